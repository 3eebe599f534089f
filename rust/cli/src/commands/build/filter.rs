//! The flags of `build` that leave files out or change their owners.

use std::{ffi::OsString, fs, os::unix::ffi::OsStrExt, path::PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use puzzlefs_builder::{Filter, IdMap, IdRange, Owner, XattrGlob};

use crate::record::Record;

#[derive(Args)]
#[group(id = "filter")]
pub struct Flags {
    /// Leave out what matches, as in .gitignore: a glob with a slash is matched from the root;
    /// may repeat
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<OsString>,

    /// Take such globs from a file, one on a line; may repeat
    #[arg(long, value_name = "FILE")]
    exclude_from: Vec<PathBuf>,

    /// Keep only the paths in this record of what a container used; may repeat
    #[arg(long, value_name = "RECORD")]
    only: Vec<PathBuf>,

    /// Keep only the xattrs that match, such as 'security.*'; may repeat
    #[arg(long, value_name = "GLOB")]
    xattrs_include: Vec<XattrGlob>,

    /// Leave out the xattrs that match; may repeat
    #[arg(long, value_name = "GLOB")]
    xattrs_exclude: Vec<XattrGlob>,

    /// Give every file this owner and group
    #[arg(long, value_name = "UID:GID", conflicts_with_all = ["uid_map", "gid_map"])]
    owner: Option<Owner>,

    /// Renumber COUNT users from SOURCE on to those from IMAGE on; may repeat
    #[arg(long, value_name = "IMAGE:SOURCE:COUNT")]
    uid_map: Vec<IdRange>,

    /// The same for groups
    #[arg(long, value_name = "IMAGE:SOURCE:COUNT")]
    gid_map: Vec<IdRange>,
}

impl Flags {
    pub fn load(&self) -> Result<Filter> {
        let mut filter = Filter::default();
        // As in git, the command line has the last word.
        for path in &self.exclude_from {
            let name = path.display();
            let list = fs::read(path).with_context(|| format!("cannot read {name}"))?;
            filter.exclude.add_list(&list).context(name.to_string())?;
        }
        for pattern in &self.exclude {
            filter.exclude.add(pattern.as_bytes())?;
        }
        if !self.only.is_empty() {
            let paths = Record::read_some(&self.only)?.paths.into_iter();
            filter.only = paths.map(|(path, _)| path[1..].into()).collect();
        }
        filter.include_xattrs = self.xattrs_include.clone();
        filter.exclude_xattrs = self.xattrs_exclude.clone();
        filter.owner = self.owner;
        filter.uid_map = IdMap::new(&self.uid_map).context("--uid-map")?;
        filter.gid_map = IdMap::new(&self.gid_map).context("--gid-map")?;
        Ok(filter)
    }
}

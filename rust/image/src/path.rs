//! Paths inside the image. Neither `..` nor a symlink can lead out of it.

use crate::format::relax;
use crate::limits::MAX_SYMLINKS;
use crate::{Error, FileType, Image, Inode, PathFault};

impl Image {
    /// The inode at `path`, from the image's root, with all symlinks followed.
    pub fn resolve(&self, path: &[u8]) -> Result<Inode<'_>, Error> {
        self.walk(path, true)
    }

    /// Like [`Image::resolve`], but a symlink at the end is itself the result.
    pub fn resolve_no_follow(&self, path: &[u8]) -> Result<Inode<'_>, Error> {
        self.walk(path, false)
    }

    fn walk(&self, path: &[u8], follow_last: bool) -> Result<Inode<'_>, Error> {
        // What is left of each path in which a symlink was met.
        let mut suspended = [None; MAX_SYMLINKS];
        let mut followed = 0..MAX_SYMLINKS;
        let mut rest = Some(path);
        let mut here = self.root();
        while let Some(path) = rest.or_else(|| suspended.iter_mut().rev().find_map(Option::take)) {
            relax()?;
            let mut parts = path.splitn(2, |&byte| byte == b'/');
            let name = parts.next().unwrap_or_default();
            rest = parts.next();
            if here.kind() != FileType::Directory {
                return Err(PathFault::NotDirectory.into());
            }
            let child = match name {
                b"" | b"." => here,
                b".." => here.parent(),
                _ => here.lookup(name).ok_or(PathFault::NotFound)?,
            };
            match child.link_target() {
                Some(target)
                    if follow_last || rest.is_some() || suspended.iter().any(Option::is_some) =>
                {
                    let place = followed.next().and_then(|at| suspended.get_mut(at));
                    *place.ok_or(PathFault::Loop)? = rest.replace(target);
                    if target.first() == Some(&b'/') {
                        here = self.root();
                    }
                }
                _ => here = child,
            }
        }
        Ok(here)
    }
}

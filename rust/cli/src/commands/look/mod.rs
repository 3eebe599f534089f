//! The commands that read an image without mounting it.

mod cat;
mod diff;
mod du;
mod extract;
mod inspect;
mod ls;
mod show;
mod tags;
mod verify;
mod verity;

use anyhow::Result;
use clap::Subcommand;

pub use show::path_object;

#[derive(Subcommand)]
pub enum Command {
    Extract(extract::Args),
    Tags(tags::Args),
    Inspect(inspect::Args),
    Ls(ls::Args),
    Cat(cat::Args),
    Diff(diff::Args),
    Du(du::Args),
    Verify(verify::Args),
    EnableFsVerity(verity::Args),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Extract(args) => args.run(),
            Self::Tags(args) => args.run(),
            Self::Inspect(args) => args.run(),
            Self::Ls(args) => args.run(),
            Self::Cat(args) => args.run(),
            Self::Diff(args) => args.run(),
            Self::Du(args) => args.run(),
            Self::Verify(args) => args.run(),
            Self::EnableFsVerity(args) => args.run(),
        }
    }
}

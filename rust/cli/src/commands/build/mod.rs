//! The commands that make and remove images: `build`, `export`, `publish`, `rm` and `gc`.

mod codec;
mod create;
mod export;
mod filter;
mod gc;
mod publish;
mod remote;
mod report;

use anyhow::Result;
use clap::Subcommand;
use puzzlefs_store::{ImageRef, Store};

const RM_EXAMPLES: &str = "\
Examples:
  puzzlefs rm ./images:v1 ./images:v2
  puzzlefs gc ./images";

#[derive(Subcommand)]
pub enum Command {
    /// Build an image from a directory, a tar archive, a container image or a Wasmer package
    #[command(after_help = create::EXAMPLES)]
    Build(Box<create::Build>),

    /// Write an image as a tar archive or as an ordinary container image
    #[command(after_help = export::EXAMPLES)]
    Export(export::Args),

    /// Send an image to a registry so that every engine can run it, and ours starts it lazily
    #[command(after_help = publish::EXAMPLES)]
    Publish(Box<publish::Args>),

    /// Remove tags; `gc` then frees their space
    #[command(after_help = RM_EXAMPLES)]
    Rm {
        /// The images, each as DIR:TAG
        #[arg(required = true, value_name = "IMAGE")]
        images: Vec<ImageRef>,
    },

    /// Remove the blobs that no image needs
    ///
    /// It keeps all that any entry of index.json leads to, ordinary OCI images too. It cannot see
    /// mounts: unmount an image before you remove its tag and collect its blobs.
    #[command(after_help = gc::EXAMPLES)]
    Gc(gc::Gc),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Build(build) => build.run(),
            Self::Export(export) => export.run(),
            Self::Publish(publish) => publish.run(),
            Self::Rm { images } => remove(&images),
            Self::Gc(gc) => gc.run(),
        }
    }
}

/// Removes nothing if a tag is unknown.
fn remove(images: &[ImageRef]) -> Result<()> {
    let mut removals = std::collections::BTreeMap::<_, (Store, Vec<&str>)>::new();
    for image in images {
        let store = Store::open(&image.dir)?;
        store.check_has_tag(&image.tag)?;
        let removal = removals.entry(image.dir.canonicalize()?);
        removal.or_insert((store, Vec::new())).1.push(&image.tag);
    }
    for (store, tags) in removals.values() {
        store.remove_tags(tags)?;
    }
    Ok(())
}

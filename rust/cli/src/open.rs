//! The options with which an image is opened to read it.

use std::ffi::OsString;

use anyhow::Result;
use puzzlefs_image::Digest;
pub use puzzlefs_rootfs::open::{Contents, blob_error, load, metadata};
use puzzlefs_store::ImageRef;

/// The options of every command that reads file data.
#[derive(clap::Args)]
pub struct Trust {
    /// Demand fs-verity on every blob, in a chain from the digest that `build` printed
    #[arg(short, long, value_name = "HEX")]
    digest: Option<Digest>,
    /// Run the image's decoders if this key signed them; may repeat
    #[arg(long, value_name = "HEX")]
    ext_key: Vec<String>,
    /// Options as for `mount`, such as ext_fuel=1G
    #[arg(short, long, value_name = "OPTIONS")]
    options: Vec<OsString>,
}

impl Trust {
    pub fn open(&self, image: &ImageRef) -> Result<Contents> {
        let trust = puzzlefs_rootfs::open::Trust {
            digest: self.digest,
            ext_keys: self.ext_key.clone(),
            options: self.options.clone(),
        };
        trust.open(image)
    }
}

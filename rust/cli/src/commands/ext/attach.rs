//! `ext attach`

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use puzzlefs_builder::Attachment;
use puzzlefs_store::ImageRef;

use super::{input, sign};
use crate::output;

/// Add signed extensions to an image, which gets new digests
#[derive(clap::Args)]
#[command(after_help = "Examples:
  puzzlefs ext attach ./images:v1 policy.wasm
  puzzlefs ext attach --optional --tag v1-traced ./images:v1 recorder.wasm")]
pub struct Args {
    /// The image, as DIR:TAG
    image: ImageRef,
    /// The signed modules
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Let the image mount without them, for those who do not name their key
    #[arg(long)]
    optional: bool,
    /// Leave the image as it is, and give the result this tag
    #[arg(long)]
    tag: Option<String>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let read = |path: &PathBuf| {
            let module = signed_module(path)?;
            let required = !self.optional;
            Ok(Attachment { module, required })
        };
        let attachments = self.files.iter().map(read).collect::<Result<Vec<_>>>()?;
        let tag = self.tag.as_ref().unwrap_or(&self.image.tag);
        let digest = puzzlefs_builder::attach(&self.image, tag, &attachments)?
            .verity
            .hex();
        Ok(output::line(format_args!(
            "puzzlefs image manifest digest: {digest}"
        ))?)
    }
}

/// Reads a module that a mount which trusts its signer would accept.
pub fn signed_module(path: &std::path::Path) -> Result<Vec<u8>> {
    let module = input::module(path)?;
    let check = || {
        let signed = puzzlefs_ext::inspect(&module)?;
        signed.verify()?;
        ensure!(
            signed.bounds.images.is_empty(),
            "it is bound to images, and this makes another; give it to the mount with ext="
        );
        Ok(sign::hooks_of(signed.code, signed.grant.hooks)?)
    };
    check().with_context(|| format!("cannot attach {}", path.display()))?;
    Ok(module)
}

//! The commands that make keys, sign images, and delegate to and revoke other keys.

mod delegation;
mod list;
mod sign;

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;

use super::ext::keys;
pub use sign::Signer;

#[derive(Subcommand)]
pub enum Command {
    /// Make a signing key, and print its public key for image_key=
    #[command(after_help = "Examples:\n  KEY=$(puzzlefs keygen key.pem)")]
    Keygen {
        /// The new Ed25519 private key, as a PEM file
        key: PathBuf,
    },
    /// Print the public key of a key file, for image_key=
    #[command(after_help = "Examples:\n  \
        openssl genpkey -algorithm ed25519 -out key.pem\n  \
        puzzlefs pubkey key.pem")]
    Pubkey {
        /// An Ed25519 key, private or public, as a PEM file
        key: PathBuf,
    },
    Sign(sign::Args),
    Signatures(list::Args),
    Delegate(delegation::Delegate),
    Revoke(delegation::Revoke),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Keygen { key } => keys::generate(&key),
            Self::Pubkey { key } => keys::show(&key),
            Self::Sign(args) => args.run(),
            Self::Signatures(args) => args.run(),
            Self::Delegate(args) => args.run(),
            Self::Revoke(args) => args.run(),
        }
    }
}

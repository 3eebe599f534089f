//! The `ext` commands, which make, check and try extensions.

mod allow_list;
mod attach;
mod bounds;
mod check;
pub mod delegation;
mod input;
pub mod keys;
mod live;
mod new;
mod run;
mod sign;
mod trial;

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;

pub use attach::signed_module;

#[derive(Subcommand)]
pub enum Command {
    /// Make, sign, check and try Wasm extensions
    #[command(subcommand, after_help = EXAMPLES)]
    Ext(Verb),
}

const EXAMPLES: &str = "\
Examples:
  KEY=$(puzzlefs ext keygen key.pem)
  puzzlefs ext sign --key key.pem policy.wat -o policy.wasm
  puzzlefs mount -o ext=policy.wasm,ext_key=$KEY ./images:v1 /mnt";

#[derive(Subcommand)]
pub enum Verb {
    /// Make a signing key, and print its public key for ext_key=
    #[command(after_help = "Examples:\n  KEY=$(puzzlefs ext keygen key.pem)")]
    Keygen {
        /// The new Ed25519 private key, as a PEM file
        key: PathBuf,
    },
    /// Print the public key of a key file, for ext_key=
    #[command(after_help = "Examples:\n  \
        openssl genpkey -algorithm ed25519 -out key.pem\n  \
        puzzlefs ext pubkey key.pem")]
    Pubkey {
        /// An Ed25519 key, private or public, as a PEM file
        key: PathBuf,
    },
    New(new::Args),
    Sign(sign::Args),
    Check(check::Args),
    Run(run::Args),
    Try(trial::Args),
    Attach(attach::Args),
    AllowList(allow_list::Args),
    /// Replace the policies of live mounts with what their ext= files hold now
    ///
    /// Each request is answered by the old policy or the new one. If a new one is refused, the
    /// old one stays.
    #[command(after_help = "Examples:\n  puzzlefs ext reload /mnt")]
    Reload(live::Mounts),
    /// Print the lines that the extensions of live mounts have output
    #[command(after_help = "Examples:\n  puzzlefs ext output /mnt >app.record")]
    Output(live::Mounts),
}

impl Command {
    pub fn run(self) -> Result<()> {
        let Self::Ext(verb) = self;
        match verb {
            Verb::Keygen { key } => keys::generate(&key),
            Verb::Pubkey { key } => keys::show(&key),
            Verb::New(args) => args.run(),
            Verb::Sign(args) => args.run(),
            Verb::Check(args) => args.run(),
            Verb::Run(args) => args.run(),
            Verb::Try(args) => args.run(),
            Verb::Attach(args) => args.run(),
            Verb::AllowList(args) => args.run(),
            Verb::Reload(mounts) => mounts.reload(),
            Verb::Output(mounts) => mounts.print_output(),
        }
    }
}

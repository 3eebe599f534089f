//! `delegate` and `revoke`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use puzzlefs_trust::{Delegation, Revocation, Uses};

use crate::calendar;
use crate::commands::ext::keys;
use crate::output;

/// Let another key sign for a root key until some time, and print the proof for --delegation
#[derive(clap::Args)]
#[command(after_help = "Examples:
  BUILD=$(puzzlefs keygen build.pem)
  puzzlefs delegate --key root.pem --expires 90d $BUILD >build.delegation
  puzzlefs delegate --key root.pem --expires 2030-01-31 --for images,extensions build.pub")]
pub struct Delegate {
    /// The private root key, as a PEM file
    #[arg(long)]
    key: PathBuf,
    /// The other key: its public key in hex, or a PEM file
    #[arg(value_name = "TO")]
    delegate: PathBuf,
    /// When mounts stop taking what it signed: a date in UTC such as 2030-01-31, or 90d or 12h from now
    #[arg(long, value_name = "WHEN", value_parser = calendar::parse_expiry)]
    expires: u64,
    /// What it may sign
    #[arg(long = "for", value_name = "WHAT", value_delimiter = ',')]
    #[arg(default_value = "images")]
    kinds: Vec<Kind>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Kind {
    Images,
    Extensions,
}

impl Delegate {
    pub fn run(self) -> Result<()> {
        let root = keys::read_private(&self.key)?;
        let key = keys::public(&self.delegate)?;
        ensure!(key != *root.pk, "a key need not delegate to itself");
        ensure!(
            self.expires > calendar::now(),
            "--expires is not in the future"
        );
        let uses = match [Kind::Images, Kind::Extensions].map(|it| self.kinds.contains(&it)) {
            [_, false] => Uses::Images,
            [false, true] => Uses::Extensions,
            [true, true] => Uses::Both,
        };
        let line = Delegation::sign(&root, &key, uses, self.expires);
        Ok(output::line(line)?)
    }
}

/// End a root key's delegations to another key, and print the line for trust files
///
/// It binds each mount that reads it: from /etc/puzzlefs/trust, or from the file of trust_file=.
/// A key that revokes itself counts for nothing there.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  puzzlefs revoke --key root.pem $BUILD | sudo tee -a /etc/puzzlefs/trust")]
pub struct Revoke {
    /// The private root key, as a PEM file
    #[arg(long)]
    key: PathBuf,
    /// The other key: its public key in hex, or a PEM file
    #[arg(value_name = "WHOM")]
    revoked: PathBuf,
}

impl Revoke {
    pub fn run(self) -> Result<()> {
        let root = keys::read_private(&self.key)?;
        let line = Revocation::sign(&root, &keys::public(&self.revoked)?);
        Ok(output::line(line)?)
    }
}

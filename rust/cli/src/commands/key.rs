//! `key`: the keys of encrypted images, and who gets them.

mod age;

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::Subcommand;
use puzzlefs_builder::{Built, change_recipients};
use puzzlefs_host::Algorithms;
use puzzlefs_image::Key;
use puzzlefs_rootfs::keys;
use puzzlefs_store::{EncryptedImage, ImageRef, Store};

pub use self::age::wrap;
use crate::open::Keys;
use crate::output::{self, Text};

#[derive(Subcommand)]
pub enum Command {
    /// Give the key of an encrypted image to recipients, or get it as one of them
    #[command(
        subcommand,
        after_help = "Examples:
  puzzlefs key wrap -o key_file=tenant.key ./images:v1 age1...
  puzzlefs key unwrap -i identity.txt ./images:v1 tenant.key"
    )]
    Key(Action),
}

#[derive(Subcommand)]
pub enum Action {
    /// Print the ID of a key, which `inspect` shows for its images
    #[command(after_help = "Examples:\n  puzzlefs key id tenant.key")]
    Id {
        /// The key
        #[arg(value_name = "KEYFILE")]
        file: PathBuf,
    },
    /// Add the key to an image, encrypted for each recipient
    #[command(after_help = "Examples:
  puzzlefs key wrap -o key_file=tenant.key ./images:v1 age1... \"$(cat ~/.ssh/id_ed25519.pub)\"")]
    Wrap {
        /// The image, as DIR:TAG
        image: ImageRef,
        /// Public keys, in any form that `age -r` takes
        #[arg(required = true, value_name = "RECIPIENT")]
        recipients: Vec<String>,
        #[command(flatten)]
        keys: Keys,
    },
    /// Remove recipients from an image. One who has unwrapped the key still has it
    #[command(after_help = "Examples:\n  puzzlefs key drop ./images:v1 age1...")]
    Drop {
        /// The image, as DIR:TAG
        image: ImageRef,
        /// Public keys, as `inspect` shows them
        #[arg(required = true, value_name = "RECIPIENT")]
        recipients: Vec<String>,
    },
    /// Get an image's key with the private key of a recipient
    #[command(after_help = "Examples:
  puzzlefs key unwrap -i identity.txt ./images:v1 tenant.key
  puzzlefs key unwrap -i ~/.ssh/id_ed25519 --keyring tenant ./images:v1")]
    Unwrap {
        /// The image, as DIR:TAG
        image: ImageRef,
        /// A new file for the key, for -o key_file=
        #[arg(value_name = "KEYFILE", required_unless_present = "keyring")]
        file: Option<PathBuf>,
        /// The private key, in any form that `age -i` takes
        #[arg(short, long, value_name = "FILE")]
        identity: PathBuf,
        /// Put the key into your keyring under this name, for -o key=
        #[arg(long, value_name = "NAME", conflicts_with = "file")]
        keyring: Option<String>,
    },
}

impl Command {
    pub fn run(self) -> Result<()> {
        let Self::Key(action) = self;
        match action {
            Action::Id { file } => Ok(output::line(keys::read(&file)?.id(&Algorithms)?)?),
            Action::Wrap {
                image,
                recipients,
                keys,
            } => {
                let keys = keys.load()?;
                let key = Key::find(&keys, &Algorithms, &encrypted(&image)?.1.key_id)?;
                report(&change_recipients(&image, &wrap(key, &recipients)?, &[])?)
            }
            Action::Drop { image, recipients } => {
                let names = recipients.iter().map(|it| age::recipient(it));
                let names = names.collect::<Result<Vec<_>>>()?;
                report(&change_recipients(&image, &[], &names)?)
            }
            Action::Unwrap {
                image,
                file,
                identity,
                keyring,
            } => {
                let key = unwrap(&image, &identity)?;
                match (file, keyring) {
                    (Some(file), _) => save(&key, &file),
                    (None, name) => {
                        let name = name.unwrap_or_default();
                        puzzlefs_host::keys::add_to_keyring(&name, key.bytes())
                            .map_err(|errno| std::io::Error::from_raw_os_error(errno.0))
                            .context("cannot add the key to your keyring")
                    }
                }
            }
        }
    }
}

fn encrypted(image: &ImageRef) -> Result<(Store, EncryptedImage)> {
    let store = Store::open(&image.dir)?;
    match EncryptedImage::tagged(&store, &image.tag)? {
        Some(encrypted) => Ok((store, encrypted)),
        None => {
            crate::open::metadata(image)?;
            bail!("{image} is not encrypted")
        }
    }
}

fn report(built: &Built) -> Result<()> {
    let digest = built.verity.hex();
    Ok(output::line(format_args!(
        "puzzlefs image manifest digest: {digest}"
    ))?)
}

fn unwrap(image: &ImageRef, identity: &Path) -> Result<Key> {
    let (store, encrypted) = encrypted(image)?;
    let mut names = Vec::new();
    for (name, layer) in encrypted.wrapped_keys() {
        if let Some(key) = age::unwrap(&store.read(&layer.digest)?, identity)? {
            let is_right = key.id(&Algorithms)? == encrypted.key_id;
            ensure!(is_right, "the key that {image} has for you is not its key");
            return Ok(key);
        }
        names.push(Text(name.as_bytes()).to_string());
    }
    ensure!(
        !names.is_empty(),
        "{image} has no recipients; ask its publisher for the key"
    );
    bail!(
        "{} is not the private key of any recipient of {image}: {}",
        identity.display(),
        names.join(", ")
    )
}

fn save(key: &Key, path: &Path) -> Result<()> {
    let name = path.display();
    let mut options = File::options();
    let mut file = match options.write(true).create_new(true).mode(0o600).open(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            bail!("{name} exists, and a key is never overwritten")
        }
        file => file.with_context(|| format!("cannot create {name}"))?,
    };
    let written = file.write_all(&age::text_of(key));
    let written = written.and_then(|()| file.sync_all());
    // Half a key would only block the next try.
    written
        .inspect_err(|_| drop(fs::remove_file(path)))
        .with_context(|| format!("cannot write {name}"))
}

//! Ed25519 keys, in the PEM files that OpenSSL reads and writes.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use ed25519_compact::{KeyPair, PublicKey};
use hex::FromHex;

use super::input;
use crate::output;

pub fn generate(path: &Path) -> Result<()> {
    let name = path.display();
    let pair = KeyPair::generate();
    let mut file = match File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)
    {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            bail!("{name} exists, and a key is never overwritten; `puzzlefs pubkey` shows it")
        }
        file => file.with_context(|| format!("cannot create {name}"))?,
    };
    let written = file.write_all(pair.sk.to_pem().as_bytes());
    if let Err(error) = written.and_then(|()| file.sync_all()) {
        // Half a key would only block the next try.
        let _ = fs::remove_file(path);
        return Err(error).with_context(|| format!("cannot write {name}"));
    }
    Ok(output::line(hex::encode(*pair.pk))?)
}

pub fn show(path: &Path) -> Result<()> {
    Ok(output::line(hex::encode(read_public(path)?))?)
}

/// A public key that is given in hex, or by the name of a PEM file.
pub fn public(given: &Path) -> Result<[u8; 32]> {
    let text = given.to_string_lossy();
    match FromHex::from_hex(text.trim()) {
        Ok(key) => Ok(key),
        Err(_) if given.exists() => read_public(given),
        Err(_) => bail!("{text:?} is neither 64 hexadecimal digits nor a file"),
    }
}

fn read_public(path: &Path) -> Result<[u8; 32]> {
    let pem = read_pem(path)?;
    let key = KeyPair::from_pem(&pem).map(|pair| pair.pk);
    let key = key.or_else(|_| PublicKey::from_pem(&pem));
    key.map(|key| *key).map_err(|_| unusable(path, &pem))
}

pub fn read_private(path: &Path) -> Result<KeyPair> {
    let pem = read_pem(path)?;
    KeyPair::from_pem(&pem).map_err(|_| unusable(path, &pem))
}

/// The text of a key, without the white space that editors and pasting add.
fn read_pem(path: &Path) -> Result<String> {
    let text = input::text(&input::bytes(path)?).unwrap_or_default();
    let words = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n";
    Ok(text.split(['\r', '\n']).map(words).collect())
}

fn unusable(path: &Path, pem: &str) -> anyhow::Error {
    let cause = if PublicKey::from_pem(pem).is_ok() {
        "is a public key; signing needs the private one"
    } else if pem.contains("ENCRYPTED") {
        "is encrypted; pass `<(openssl pkey -in FILE)` in its place"
    } else if pem.contains("OPENSSH") {
        "is an OpenSSH key; make a PEM key with `puzzlefs keygen`"
    } else if pem.contains("-----BEGIN") {
        "is damaged, or not an Ed25519 key; make one with `puzzlefs keygen`"
    } else {
        "is not a PEM file; make a key with `puzzlefs keygen`"
    };
    anyhow!("{} {cause}", path.display())
}

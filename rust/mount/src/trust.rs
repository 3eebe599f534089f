//! The signatures that the mounter and the host demand.

use crate::{Host, MountError, OptionError, Options};
use core::fmt::Display;
use puzzlefs_base::{Escaped, Vec};
use puzzlefs_image::{
    BlobFault, BlobRef, Check, Checks, Errno, Error, Role, Selector, Sha256, Store, read_index,
};
use puzzlefs_trust::limits::FILE_LEN;
use puzzlefs_trust::{HOST_FILE, Judge, Key, Revoked, read_trust_file};

const ETXTBSY: Errno = Errno(26);

/// What the options and the trust files said when a mount began.
#[derive(Default)]
pub(crate) struct Trust {
    /// One key of each list must have signed, unless that list is empty.
    host_keys: Vec<Key>,
    mounter_keys: Vec<Key>,
    revoked: Revoked,
    now: Option<u64>,
}

fn unusable(path: &[u8], errno: i32, cause: &dyn Display) -> MountError {
    let path = Escaped(path);
    MountError::refused(errno, format_args!("trust file {path}: {cause}"))
}

fn add_file(
    path: &[u8],
    file: Result<Vec<u8>, Errno>,
    keys: &mut Vec<Key>,
    revoked: &mut Revoked,
) -> Result<(), MountError> {
    let file = file.map_err(|errno| match errno {
        Errno::EINVAL => unusable(path, errno.0, &"it is empty, or not a regular file"),
        ETXTBSY => unusable(path, errno.0, &"it is being written; try again"),
        _ => unusable(path, errno.0, &errno),
    })?;
    read_trust_file(&file, keys, revoked).map_err(|error| unusable(path, error.errno(), &error))
}

impl Trust {
    /// Reads the trust files. `read_file` is that of [`Sources`](crate::Sources).
    #[inline(never)]
    pub fn load(
        options: &Options,
        host: &dyn Host,
        mut read_file: impl FnMut(&[u8], usize) -> Result<Vec<u8>, Errno>,
    ) -> Result<Self, MountError> {
        let mut trust = Self {
            mounter_keys: Vec::from_slice(&options.image_keys)?,
            now: host.unix_time(),
            ..Self::default()
        };
        let revoked = &mut trust.revoked;
        match host.read_host_file(HOST_FILE, FILE_LEN).map_err(Errno) {
            Err(Errno::ENOENT | Errno::ENOTDIR) => {}
            file => add_file(HOST_FILE.as_bytes(), file, &mut trust.host_keys, revoked)?,
        }
        for path in options.trust_files.iter() {
            let file = read_file(path, FILE_LEN);
            add_file(path, file, &mut trust.mounter_keys, revoked)?;
        }
        Ok(trust)
    }

    /// Drops the host's demand, which is about mounts. Its revocations stay.
    pub fn only_to_read(&mut self) {
        self.host_keys.clear();
    }

    pub fn demands_signature(&self) -> bool {
        !self.host_keys.is_empty() || !self.mounter_keys.is_empty()
    }

    pub fn judge<'a>(&'a self, keys: &'a [Key]) -> Judge<'a> {
        Judge {
            keys,
            revoked: &self.revoked,
            now: self.now,
        }
    }

    /// The image to open. One that must be signed is then named by its digest, so its tag cannot
    /// move meanwhile. No byte of it reaches a parser before a signature has held.
    #[inline(never)]
    pub fn select<'a>(
        &self,
        options: &'a Options,
        store: &impl Store,
        sha256: &mut dyn Sha256,
    ) -> Result<Selector<'a>, MountError> {
        let conflict = |text| Err(OptionError::Conflict(text).into());
        let selector = options.target()?.selector;
        if !self.demands_signature() {
            return match options.image_names.is_empty() {
                true => Ok(selector),
                false => conflict("image_name= needs image_key= with a signer's public key"),
            };
        }
        if options.checks() == Checks::None {
            return conflict("verify=none would leave the files of a signed image unchecked");
        }
        let digest = selector.manifest(store, sha256)?;
        if let Checks::Verity(verity) = options.checks() {
            // Under fs-verity, nothing else compares the manifest with the name that is signed.
            let role = Role::Manifest;
            let blob = BlobRef { digest, role };
            let manifest = blob.load(store, sha256, &Check::TrustRoot(verity))?;
            match sha256.sha256(&manifest) {
                Ok(found) if found == digest => {}
                Ok(_) => return Err(blob.error(BlobFault::Damaged).into()),
                Err(errno) => return Err(blob.error(BlobFault::Host(errno)).into()),
            }
        }

        let tag = match selector {
            Selector::Tag(tag) => Some(tag),
            Selector::Manifest(_) => None,
        };
        let names = match options.image_names.is_empty() {
            true => Vec::collect(tag),
            false => Vec::collect(options.image_names.iter().map(|name| &**name)),
        }?;
        let index = read_index(store)?;
        for (keys, party) in [
            (&self.host_keys, HOST_FILE),
            (&self.mounter_keys, "image_key"),
        ] {
            if keys.is_empty() {
                continue;
            }
            let verdict = self.judge(keys).search(&index, tag, &digest, &names);
            verdict.map_err(Error::BadIndex)?.map_err(|refusal| {
                let reason = format_args!("{party} refuses the image: {refusal}");
                MountError::refused(refusal.errno(), reason)
            })?;
        }
        Ok(Selector::Manifest(digest))
    }
}

//! Whether a signer counts, and whether an image has a signature that does.

use crate::file::Revoked;
use crate::key::Key;
use crate::limits::ANNOTATION_LEN;
use crate::refusal::Refusal;
use crate::statement::{Delegation, ImageSignature, Uses};
use puzzlefs_base::{Line, Vec, relax};
use puzzlefs_format::{self as format, Digest, oci};

/// How the key of each annotation that holds a signature starts. The rest only keeps them apart.
pub const ANNOTATION_PREFIX: &str = "io.puzzlefs.signature.";

/// Splits an annotation's value into its signature and, on a second line, its delegation.
pub fn split_annotation(value: &[u8]) -> (&[u8], Option<&[u8]>) {
    let mut lines = value.splitn(2, |&byte| byte == b'\n');
    (lines.next().unwrap_or_default(), lines.next())
}

/// What one party trusts, at one moment.
#[derive(Clone, Copy, Debug)]
pub struct Judge<'a> {
    /// The keys that may sign, and delegate.
    pub keys: &'a [Key],
    /// The keys that were withdrawn.
    pub revoked: &'a Revoked,
    /// The seconds since 1970. Without them, no delegation counts.
    pub now: Option<u64>,
}

impl Judge<'_> {
    /// Whether `signer` may sign for this use: it is trusted itself, or `delegation` is from a key
    /// that is. A delegated key cannot delegate further.
    pub fn admit_signer(
        &self,
        signer: &Key,
        delegation: Option<&[u8]>,
        wanted: Uses,
    ) -> Result<(), Refusal> {
        let unrevoked = |root, key: &Key| match self.revoked.has(root, key) {
            true => Err(Refusal::Revoked(*key)),
            false => Ok(()),
        };
        if self.keys.contains(signer) {
            return unrevoked(signer, signer);
        }
        let delegation = delegation.ok_or(Refusal::UnknownKey(*signer))?;
        let delegation = &Delegation::parse(delegation).ok_or(Refusal::Malformed)?;
        let root = &delegation.root;
        if !self.keys.contains(root) {
            return Err(Refusal::UnknownKey(*root));
        }
        if delegation.key != *signer || !delegation.holds() {
            return Err(Refusal::BadDelegation);
        }
        unrevoked(root, root)?;
        unrevoked(root, signer)?;
        if !delegation.uses.include(wanted) {
            return Err(Refusal::OtherUse(delegation.uses));
        }
        match self.now {
            Some(now) if now < delegation.expires => Ok(()),
            _ => Err(Refusal::Expired(*signer)),
        }
    }

    /// Whether the value of an annotation vouches for `manifest` under one of `names`, or under
    /// any name if there are none.
    pub fn admit_image(
        &self,
        annotation: &[u8],
        manifest: &Digest,
        names: &[&[u8]],
    ) -> Result<(), Refusal> {
        let (signature, delegation) = split_annotation(annotation);
        let signature = &ImageSignature::parse(signature).ok_or(Refusal::Malformed)?;
        if signature.manifest != *manifest {
            return Err(Refusal::OtherImage);
        }
        self.admit_signer(&signature.key, delegation, Uses::Images)?;
        if !signature.holds() {
            return Err(Refusal::BadSignature);
        }
        let name = signature.name.as_str();
        match names.is_empty() || names.contains(&name.as_bytes()) {
            true => Ok(()),
            false => Err(Refusal::OtherName(Line::new(name))),
        }
    }

    /// Looks in `index.json` for an annotation that [`admit_image`](Self::admit_image) takes: on
    /// the entries of `tag`, or without one on all.
    ///
    /// The outer error says that the index is malformed.
    pub fn search(
        &self,
        index: &[u8],
        tag: Option<&[u8]>,
        manifest: &Digest,
        names: &[&[u8]],
    ) -> Result<Result<(), Refusal>, format::Error> {
        // They are judged afterwards, with the scanner's frames off the stack.
        let (mut values, mut has_room) = (Vec::new(), true);
        oci::each_entry(index, &mut |entry| {
            if tag.is_some_and(|tag| !entry.tag.is_some_and(|it| it.is(tag))) {
                return;
            }
            let is_its_entry = tag.is_some() || entry.sha256().is_ok_and(|it| it == *manifest);
            let scanned = entry.each_annotation(&mut |key, value| {
                let prefix = key.bytes().take(ANNOTATION_PREFIX.len());
                if prefix.eq(ANNOTATION_PREFIX.bytes()) {
                    has_room &= values.push((value, is_its_entry)).is_ok();
                }
            });
            // The text was scanned before, so only a fatal signal ends this.
            has_room &= scanned.is_ok();
        })?;
        Ok(match has_room {
            true => self.admit_any(&values, manifest, names),
            false if relax() => Err(Refusal::OutOfMemory),
            false => Err(Refusal::Interrupted),
        })
    }

    /// A value that is not on the image's own entry is not blamed for being about something else.
    #[inline(never)]
    fn admit_any(
        &self,
        values: &[(oci::Text<'_>, bool)],
        manifest: &Digest,
        names: &[&[u8]],
    ) -> Result<(), Refusal> {
        let mut nearest = Refusal::Unsigned;
        for (value, is_its_entry) in values {
            relax().then_some(()).ok_or(Refusal::Interrupted)?;
            let value = Vec::collect(value.bytes().take(ANNOTATION_LEN));
            let value = value.map_err(|_| Refusal::OutOfMemory)?;
            match self.admit_image(&value, manifest, names) {
                Ok(()) => return Ok(()),
                Err(Refusal::Malformed | Refusal::OtherImage) if !is_its_entry => {}
                Err(refusal) if refusal.nearness() > nearest.nearness() => nearest = refusal,
                Err(_) => {}
            }
        }
        Err(nearest)
    }
}

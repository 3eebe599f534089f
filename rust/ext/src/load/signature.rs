//! The custom sections that end a signed module: its signer's delegation and its bounds if it has
//! them, its grant, and then its signature.
//!
//! All have a fixed size, so they are found without parsing bytes that are not yet trusted.

use super::{Bounds, Error, Grant};
use crate::limits;
use ed25519_compact::{KeyPair, PublicKey, Signature, sha512};
use puzzlefs_base::{OutOfMemory, Vec, relax};
use puzzlefs_trust::limits::DELEGATION_LEN;

/// Each head is the section's id and size, and then its name with that name's length.
const DELEGATION_HEAD: &[u8] = b"\0\xd4\x02\x13puzzlefs.delegation";
const BOUNDS_HEAD: &[u8] = b"\0\x98\x04\x0fpuzzlefs.bounds";
const GRANT_HEAD: &[u8] = b"\0\x47\x0epuzzlefs.grant";
const SIGNATURE_HEAD: &[u8] = b"\0\x73\x12puzzlefs.signature";
/// Starts the signed message, so that the key's signatures for other purposes mean nothing here.
const DOMAIN: &[u8] = b"puzzlefs extension 1\n";

/// The SHA-512 of a module with its grant.
pub(crate) type Digest = [u8; 64];

/// The parts of a signed module. Nothing in it is to be trusted before [`verify`](Self::verify).
#[derive(Debug)]
pub struct Signed<'a> {
    /// The module as it was before signing.
    pub code: &'a [u8],
    /// What it asks for.
    pub grant: Grant,
    /// When and where it may run.
    pub bounds: Bounds<'a>,
    /// The signer's public key.
    pub key: [u8; 32],
    /// The line by which a root key lets that one sign for it.
    pub delegation: Option<&'a [u8]>,
    covered: &'a [u8],
    signature: &'a [u8; 64],
}

/// A signed module's parts as bytes.
struct Envelope<'a> {
    code: &'a [u8],
    grant: &'a [u8; Grant::LEN],
    /// `None` if the grant announces bounds that are not there.
    bounds: Option<Bounds<'a>>,
    key: &'a [u8; 32],
    delegation: Option<&'a [u8]>,
    covered: &'a [u8],
    signature: &'a [u8; 64],
}

impl<'a> Envelope<'a> {
    fn open(bytes: &'a [u8]) -> Result<Self, Error> {
        if bytes.len() > limits::MODULE_SIZE {
            return Err(Error::TooLarge);
        }
        let parts = || {
            let (rest, signature) = bytes.split_last_chunk()?;
            let (rest, key) = rest.split_last_chunk()?;
            let covered = rest.strip_suffix(SIGNATURE_HEAD)?;
            let (rest, grant) = covered.split_last_chunk()?;
            let rest = rest.strip_suffix(GRANT_HEAD)?;
            let (code, bounds) = match Grant::has_bounds(grant) {
                true => split_bounds(rest).map_or((rest, None), |it| (it.0, Some(it.1))),
                false => (rest, Some(Bounds::default())),
            };
            let (code, delegation) =
                split_delegation(code).map_or((code, None), |it| (it.0, Some(it.1)));
            Some(Self {
                code,
                grant,
                bounds,
                key,
                delegation,
                covered,
                signature,
            })
        };
        parts().ok_or(Error::Unsigned)
    }
}

fn split_bounds(bytes: &[u8]) -> Option<(&[u8], Bounds<'_>)> {
    let (rest, bounds) = bytes.split_last_chunk::<{ Bounds::LEN }>()?;
    Some((rest.strip_suffix(BOUNDS_HEAD)?, Bounds::decode(bounds)?))
}

/// No flag announces it: a reader that knows no delegations takes it for a part of the module.
fn split_delegation(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (rest, padded) = bytes.split_last_chunk::<DELEGATION_LEN>()?;
    Some((rest.strip_suffix(DELEGATION_HEAD)?, padded.trim_ascii_end()))
}

/// The delegation that a module's signer claims to have, whatever its grant is.
pub fn delegation(bytes: &[u8]) -> Option<&[u8]> {
    Envelope::open(bytes).ok()?.delegation
}

/// Appends the delegation `line` to the module `code`, which is then to be signed.
pub fn with_delegation(code: &[u8], line: &[u8]) -> Result<Vec<u8>, OutOfMemory> {
    let mut bytes = Vec::from_slice(code)?;
    bytes.extend_from_slice(DELEGATION_HEAD)?;
    let end = bytes.len().saturating_add(DELEGATION_LEN);
    bytes.extend_from_slice(line)?;
    bytes.resize(end, b' ')?;
    Ok(bytes)
}

/// The key that a module claims to be signed by, whatever its grant is.
pub fn signer(bytes: &[u8]) -> Result<&[u8; 32], Error> {
    Envelope::open(bytes).map(|it| it.key)
}

/// Takes a signed module apart. A grant that cannot be read is blamed only if it was signed so.
pub fn inspect(bytes: &[u8]) -> Result<Signed<'_>, Error> {
    let Envelope {
        code,
        grant,
        bounds,
        key,
        delegation,
        covered,
        signature,
    } = Envelope::open(bytes)?;
    match Grant::decode(grant).and_then(|it| Ok((it, bounds.ok_or(Error::BadGrant)?))) {
        Ok((grant, bounds)) => Ok(Signed {
            code,
            grant,
            bounds,
            key: *key,
            delegation,
            covered,
            signature,
        }),
        Err(error) => verify(covered, key, signature).and(Err(error)),
    }
}

/// A module as it was before signing.
pub fn unsigned(bytes: &[u8]) -> &[u8] {
    Envelope::open(bytes).map_or(bytes, |it| it.code)
}

impl Signed<'_> {
    /// Checks that [`key`](Self::key) signed the code and the grant, and gives their digest.
    /// Whether that key is trusted is the caller's question.
    pub fn verify(&self) -> Result<[u8; 64], Error> {
        verify(self.covered, &self.key, self.signature)
    }
}

fn verify(covered: &[u8], key: &[u8; 32], signature: &[u8; 64]) -> Result<Digest, Error> {
    let digest = digest(covered).ok_or(Error::Interrupted)?;
    match holds(key, signature, &digest) {
        true => Ok(digest),
        false => Err(Error::BadSignature),
    }
}

/// Appends `grant` and its signature to the module `code`, which is not checked.
pub fn sign(code: &[u8], grant: &Grant, key: &KeyPair) -> Result<Vec<u8>, OutOfMemory> {
    sign_within(code, grant, &Bounds::default(), key)
}

/// Like [`sign`], for a grant that expires or is bound to images.
pub fn sign_within(
    code: &[u8],
    grant: &Grant,
    bounds: &Bounds<'_>,
    key: &KeyPair,
) -> Result<Vec<u8>, OutOfMemory> {
    let mut bytes = Vec::from_slice(code)?;
    let has_bounds = *bounds != Bounds::default();
    if has_bounds {
        bytes.extend_from_slice(BOUNDS_HEAD)?;
        bounds.encode(&mut bytes)?;
    }
    bytes.extend_from_slice(GRANT_HEAD)?;
    grant.encode(has_bounds, &mut bytes)?;
    let mut message = Vec::from_slice(DOMAIN)?;
    message.extend_from_slice(&sha512::Hash::hash(&*bytes))?;
    for part in [SIGNATURE_HEAD, &*key.pk, &*key.sk.sign(&*message, None)] {
        bytes.extend_from_slice(part)?;
    }
    Ok(bytes)
}

/// Gives `None` if the task is being killed.
#[inline(never)]
fn digest(mut bytes: &[u8]) -> Option<Digest> {
    let mut hash = sha512::Hash::new();
    while let Some((step, rest)) = bytes.split_at_checked(1 << 16) {
        relax().then(|| hash.update(step))?;
        bytes = rest;
    }
    hash.update(bytes);
    Some(hash.finalize())
}

fn holds(key: &[u8; 32], signature: &[u8; 64], digest: &Digest) -> bool {
    let mut holds = false;
    // It takes 7 KiB of stack, which a mount does not have to spare.
    puzzlefs_base::on_fresh_stack(|| {
        let mut check = PublicKey::new(*key).verify_incremental(&Signature::new(*signature));
        holds = check.as_mut().is_ok_and(|check| {
            check.absorb(DOMAIN);
            check.absorb(digest);
            check.verify().is_ok()
        });
    });
    holds
}

//! Signed lines of text: `KIND SIGNER FIELD... SIGNATURE`.
//!
//! The signature covers all before the last space. That starts with the kind, so a signature for
//! one purpose means nothing for another.

use crate::key::{Hex, Key, hex32, hex64, holds};
use crate::limits::{NAME_LEN, STATEMENT_LEN};
use core::fmt::{self, Write};
use ed25519_compact::KeyPair;
use puzzlefs_base::Line;
use puzzlefs_format::Digest;

const IMAGE: &str = "puzzlefs-image-1";
const DELEGATION: &str = "puzzlefs-delegation-1";
const REVOCATION: &str = "puzzlefs-revocation-1";

/// The text of a new statement.
pub type Statement = Line<STATEMENT_LEN>;

/// `str::parse` would leave overflow checks, and so panic sites, in the module.
fn decimal(word: &[u8]) -> Option<u64> {
    word.first()?;
    word.iter().try_fold(0u64, |number, &byte| {
        let digit = char::from(byte).to_digit(10)?;
        number.checked_mul(10)?.checked_add(digit.into())
    })
}

fn seal(kind: &str, pair: &KeyPair, fields: fmt::Arguments<'_>) -> Statement {
    let mut line = Statement::new(format_args!("{kind} {} {fields}", Hex(&*pair.pk)));
    let signature = pair.sk.sign(line.as_str(), None);
    // The line has room for the longest fields.
    let _ = write!(line, " {}", Hex(&*signature));
    line
}

/// What a statement's signature covers, and that signature.
#[derive(Clone, Copy, Debug)]
struct Seal<'a> {
    covered: &'a [u8],
    signature: [u8; 64],
}

impl<'a> Seal<'a> {
    /// Splits a line of this kind, with `N` fields, and gives its signer too.
    fn open<const N: usize>(kind: &str, line: &'a [u8]) -> Option<(Self, Key, [&'a [u8]; N])> {
        let (covered, signature) = line.split_last_chunk::<128>()?;
        let (covered, signature) = (covered.strip_suffix(b" ")?, hex64(signature)?);
        let mut words = covered.split(|&byte| byte == b' ');
        words.next().filter(|it| *it == kind.as_bytes())?;
        let (signer, mut fields) = (hex32(words.next()?)?, [&[][..]; N]);
        for field in &mut fields {
            *field = words.next()?;
        }
        let seal = Self { covered, signature };
        words.next().is_none().then_some((seal, signer, fields))
    }

    fn is_by(&self, key: &Key) -> bool {
        holds(key, self.covered, &self.signature)
    }
}

/// What an image is signed as. It is safe in a log and in a mount option.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Name<'a>(&'a str);

/// Text that cannot be a [`Name`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BadName;

impl BadName {
    /// What a name is made of.
    pub const RULE: &'static str = "a name of 1 to 255 letters, digits and . _ - + @ / :";
}

impl fmt::Display for BadName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a signature takes {}", Self::RULE)
    }
}

impl core::error::Error for BadName {}

impl<'a> Name<'a> {
    /// Takes the bytes that a tag may have.
    pub fn new(name: &'a [u8]) -> Result<Self, BadName> {
        let plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"._-+@/:".contains(byte);
        match str::from_utf8(name) {
            Ok(text) if (1..=NAME_LEN).contains(&name.len()) && name.iter().all(plain) => {
                Ok(Self(text))
            }
            _ => Err(BadName),
        }
    }

    /// Its text.
    pub fn as_str(self) -> &'a str {
        self.0
    }
}

impl<'a> TryFrom<&'a str> for Name<'a> {
    type Error = BadName;

    fn try_from(name: &'a str) -> Result<Self, BadName> {
        Self::new(name.as_bytes())
    }
}

/// A key's word that a manifest is the image of some name. It is a claim until it
/// [`holds`](Self::holds).
#[derive(Clone, Copy, Debug)]
pub struct ImageSignature<'a> {
    /// Who signed.
    pub key: Key,
    /// The SHA-256 of the image's manifest.
    pub manifest: Digest,
    /// The image's name.
    pub name: Name<'a>,
    seal: Seal<'a>,
}

impl<'a> ImageSignature<'a> {
    /// Makes the line.
    pub fn sign(pair: &KeyPair, manifest: &Digest, name: Name<'_>) -> Statement {
        seal(IMAGE, pair, format_args!("{manifest} {}", name.0))
    }

    /// Reads the line.
    pub fn parse(line: &'a [u8]) -> Option<Self> {
        let (seal, key, [manifest, name]) = Seal::open(IMAGE, line)?;
        Some(Self {
            key,
            manifest: Digest(hex32(manifest)?),
            name: Name::new(name).ok()?,
            seal,
        })
    }

    /// Whether [`key`](Self::key) did sign it.
    pub fn holds(&self) -> bool {
        self.seal.is_by(&self.key)
    }
}

/// What a key signs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Uses {
    /// Only images.
    Images,
    /// Only extensions.
    Extensions,
    /// Images and extensions.
    Both,
}

impl Uses {
    /// Reads what [`as_str`](Self::as_str) gives.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut all = [Self::Images, Self::Extensions, Self::Both].into_iter();
        all.find(|it| it.as_str().as_bytes() == text)
    }

    /// As a delegation spells it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Images => "images",
            Self::Extensions => "extensions",
            Self::Both => "images,extensions",
        }
    }

    /// Whether `other` is among them.
    pub fn include(self, other: Self) -> bool {
        self == Self::Both || self == other
    }
}

/// A root key's word that another key signs for it. It is a claim until it [`holds`](Self::holds).
#[derive(Clone, Copy, Debug)]
pub struct Delegation<'a> {
    /// Who delegates.
    pub root: Key,
    /// To whom.
    pub key: Key,
    /// What that key may sign.
    pub uses: Uses,
    /// From this second since 1970 on, no mount takes what it signed.
    pub expires: u64,
    seal: Seal<'a>,
}

impl<'a> Delegation<'a> {
    /// Makes the line.
    pub fn sign(root: &KeyPair, key: &Key, uses: Uses, expires: u64) -> Statement {
        let (key, uses) = (Hex(key), uses.as_str());
        seal(DELEGATION, root, format_args!("{key} {uses} {expires}"))
    }

    /// Reads the line.
    pub fn parse(line: &'a [u8]) -> Option<Self> {
        let (seal, root, [key, uses, expires]) = Seal::open(DELEGATION, line)?;
        Some(Self {
            root,
            key: hex32(key)?,
            uses: Uses::parse(uses)?,
            expires: decimal(expires)?,
            seal,
        })
    }

    /// Whether [`root`](Self::root) did sign it.
    pub fn holds(&self) -> bool {
        self.seal.is_by(&self.root)
    }
}

/// A root key's word that its delegations to another key are void. It is a claim until it
/// [`holds`](Self::holds).
#[derive(Clone, Copy, Debug)]
pub struct Revocation<'a> {
    /// Who revokes.
    pub root: Key,
    /// Whom.
    pub key: Key,
    seal: Seal<'a>,
}

impl<'a> Revocation<'a> {
    /// Makes the line.
    pub fn sign(root: &KeyPair, key: &Key) -> Statement {
        seal(REVOCATION, root, format_args!("{}", Hex(key)))
    }

    /// Reads the line.
    pub fn parse(line: &'a [u8]) -> Option<Self> {
        let (seal, root, [key]) = Seal::open(REVOCATION, line)?;
        let key = hex32(key)?;
        Some(Self { root, key, seal })
    }

    /// Whether [`root`](Self::root) did sign it.
    pub fn holds(&self) -> bool {
        self.seal.is_by(&self.root)
    }
}

//! Who vouches for an image or an extension. `docs/signing.md` specifies the formats.
//!
//! - `statement` has the three signed lines of text: an [`ImageSignature`], a [`Delegation`] and a
//!   [`Revocation`].
//! - `file` reads the keys and the [`Revoked`] ones from a trust file.
//! - A [`Judge`] decides by those whether a signer counts, and finds an image's signature in
//!   `index.json`. If none holds, a [`Refusal`] says why.
//!
//! ```
//! use ed25519_compact::{KeyPair, Seed};
//! use puzzlefs_format::Digest;
//! use puzzlefs_trust::{ImageSignature, Judge, Revoked};
//!
//! let (pair, manifest) = (KeyPair::from_seed(Seed::new([1; 32])), Digest([2; 32]));
//! let line = ImageSignature::sign(&pair, &manifest, "v1".try_into().unwrap());
//! let judge = Judge { keys: &[*pair.pk], revoked: &Revoked::default(), now: None };
//! assert!(judge.admit_image(line.as_str().as_bytes(), &manifest, &[b"v1"]).is_ok());
//! assert!(judge.admit_image(line.as_str().as_bytes(), &manifest, &[b"v2"]).is_err());
//! ```

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

mod file;
mod judge;
mod key;
pub mod limits;
mod refusal;
mod statement;

pub use file::{FileError, HOST_FILE, Revoked, read_trust_file};
pub use judge::{ANNOTATION_PREFIX, Judge, split_annotation};
pub use key::{Key, holds};
pub use refusal::Refusal;
pub use statement::{BadName, Delegation, ImageSignature, Name, Revocation, Statement, Uses};

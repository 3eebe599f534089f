//! Checks cosign's signatures of container images against public keys.
//!
//! `keys` checks a signature, and `formats` what cosign signed with it: a *simple signing* payload,
//! or an in-toto statement in a Sigstore *bundle*. Nothing here uses the network; certificates,
//! time stamps and entries of a transparency log are passed over. `puzzlefs-registry` finds the
//! signatures of an image.

#![forbid(unsafe_code)]

mod formats;
mod keys;

pub use formats::{Format, Refusal, SIGNATURE_ANNOTATION};
pub use keys::{KeyError, Keys};

//! Every limit of the crate. `docs/registry.md` lists those that users can meet.

use std::time::Duration;

/// The size of manifest that the distribution specification asks everyone to accept.
pub const MAX_MANIFEST: u64 = 4 << 20;
/// One blob of an image, or the table of packs. Blobs are held in memory to be checked.
pub const MAX_BLOB: u64 = 1 << 30;
/// An image's entry in `index.json`, without its signatures.
pub const MAX_ENTRY: usize = 4 << 10;
/// Packs in one image.
pub const MAX_PACKS: usize = 400;
/// The deltas of one image that a pull looks at.
pub const MAX_DELTAS: usize = 8;
/// A delta's index, as stored.
pub const MAX_DELTA_INDEX: u64 = 64 << 20;
/// After so many failures, a delta is given up.
pub const MAX_DELTA_FAILURES: u32 = 3;
/// Indexes that lead to a manifest.
pub const MAX_INDEX_DEPTH: usize = 4;
/// The cosign signatures of one image that are tried, and its referrers that are fetched.
pub const MAX_SIGNATURES: usize = 100;
/// One of those signatures.
pub const MAX_SIGNATURE: u64 = 1 << 20;
/// Pages of the list of an image's referrers.
pub const MAX_REFERRER_PAGES: usize = 16;

pub const MAX_REDIRECTS: usize = 10;
pub const MAX_TOKEN_BODY: u64 = 1 << 20;
pub const MAX_ERROR_BODY: u64 = 64 << 10;
/// How much of a registry's own message is shown.
pub const MAX_ERROR_TEXT: usize = 600;

pub const MAX_BACKOFF: Duration = Duration::from_secs(30);
/// A registry that asks for a longer pause gets an error instead.
pub const MAX_RETRY_AFTER: Duration = Duration::from_secs(300);

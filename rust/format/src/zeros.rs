//! The chunk of zeros, of which holes are made.
//!
//! The format has no mark for a hole. A reader knows one by the name of its blob, which proves
//! the content. So a reader that fetches the blob and one that does not see the same bytes.

use crate::{Digest, Encoding};

/// The blob of [`MAX_CHUNK_LEN`](crate::limits::MAX_CHUNK_LEN) zeros in a compressed image, at
/// any level: one zstd frame, and its seek table.
pub const COMPRESSED: [u8; 51] = *b"\
    \x28\xb5\x2f\xfd\xa0\x00\x00\x04\x00\x54\x00\x00\x10\x00\x00\x01\x00\xfb\xff\x39\xc0\x02\
    \x03\x00\x10\x00\
    \x5e\x2a\x4d\x18\x11\x00\x00\x00\x1a\x00\x00\x00\x00\x00\x04\x00\x01\x00\x00\x00\x00\
    \xb1\xea\x92\x8f";

/// The name of [`COMPRESSED`].
pub const COMPRESSED_DIGEST: Digest = Digest(
    *b"\x90\x93\xec\xcc\x3f\x7d\xd4\x71\x7c\x65\xaf\x30\x6d\x31\x5a\xae\
       \xa3\x70\x99\x71\xfb\x20\x17\xf9\xa4\xfe\x83\xc4\x76\x67\x02\xa7",
);

/// The name of the same zeros, stored as they are.
pub const RAW_DIGEST: Digest = Digest(
    *b"\x8a\x39\xd2\xab\xd3\x99\x9a\xb7\x3c\x34\xdb\x24\x76\x84\x9c\xdd\
       \xf3\x03\xce\x38\x9b\x35\x82\x68\x50\xf9\xa7\x00\x58\x9b\x4a\x90",
);

/// Whether the blob of this name decodes to the chunk of zeros.
#[inline]
pub fn is_zeros(blob: &[u8; 32], encoding: &Encoding) -> bool {
    match encoding {
        Encoding::Raw => *blob == RAW_DIGEST.0,
        Encoding::Zstd => *blob == COMPRESSED_DIGEST.0,
        Encoding::Codec(_) => false,
    }
}

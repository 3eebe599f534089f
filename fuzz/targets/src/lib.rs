//! What the targets of the three generations share.

use libfuzzer_sys::Corpus;
use puzzlefs_format::BlobKind;
use puzzlefs_specimens::replay::replay;

/// Replays an image, if its first blob is of the kind that the target is for.
pub fn replay_kind(input: &[u8], kind: BlobKind) -> Corpus {
    if BlobKind::of(input) != kind {
        return Corpus::Reject;
    }
    replay(input);
    Corpus::Keep
}

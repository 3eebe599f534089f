//! Turning old bytes into new ones.
//!
//! A rebuilt program is mostly the old one, moved about, with other addresses every few dozen
//! bytes. So [`Matcher`] finds spans that are only alike, and a patch mends the words that differ.
//! Many of those differ by the same amount. To store that amount would give the old word away, and
//! the old image may hold a secret. Instead the first such word is stored as it is now, the reader
//! works the amount out, and for later words a patch says which of the reader's guesses is right.

mod amounts;
mod matcher;
mod read;
mod write;

use amounts::Amounts;
pub use matcher::{Matcher, Span};
pub use read::apply;
pub use write::{PatchWriter, changes};

/// Steps 0 to 3 replace that many bytes and one more, and teach an amount.
const WORD: usize = 4;
/// Replaces any number of bytes.
const REPLACE: u8 = 4;
/// The same, and goes on elsewhere in the old bytes.
const JUMP: u8 = 5;
/// From this step on, each adds one of the [`Amounts`] to a word.
const FIRST_AMOUNT: u8 = 6;

/// The parts of a patch, which compress better apart.
#[derive(Default)]
struct Streams<T> {
    /// How many bytes are copied before each step, and after the last.
    copies: T,
    steps: T,
    words: T,
    lengths: T,
    jumps: T,
    literals: T,
}

fn word_at(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let words = a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0);
    let len = 8 * words.take_while(|(a, b)| a == b).count();
    len + a[len..]
        .iter()
        .zip(&b[len..])
        .take_while(|(a, b)| a == b)
        .count()
}

#[cfg(test)]
mod tests;

//! Applying a patch.

use std::io::Read;

use super::amounts::Site;
use super::{Amounts, FIRST_AMOUNT, JUMP, REPLACE, Streams, WORD, word_at};
use crate::Error;
use crate::wire::Reader;

/// No sound patch has more than three bytes for each that it gives, and a few to start with.
fn room_for(len: usize) -> usize {
    len.saturating_mul(3).saturating_add(64)
}

/// The `len` bytes that `patch` makes of `old`, in time and memory that are linear in `len`.
pub fn apply(old: &[u8], patch: &[u8], len: usize) -> Result<Vec<u8>, Error> {
    let (mut patch, mut room) = (Reader(patch), room_for(len));
    let mut next = || unpack(&mut patch, &mut room);
    let parts = [next()?, next()?, next()?, next()?, next()?, next()?];
    let [copies, steps, words, lengths, jumps, literals] = parts.each_ref().map(|it| Reader(it));
    let mut streams = Streams {
        copies,
        steps,
        words,
        lengths,
        jumps,
        literals,
    };

    let mut new = Vec::with_capacity(len.min(crate::limits::MAX_OUTPUT));
    let (mut at, mut amounts) = (0, Amounts::new());
    loop {
        let copied = streams.copies.at_most(len - new.len())?;
        if copied > 0 {
            new.extend_from_slice(Reader(old.get(at..).unwrap_or_default()).bytes(copied)?);
            at += copied;
        }
        if new.len() == len {
            return Ok(new);
        }
        let (before, [step]) = (new.len(), streams.steps.array()?);
        let site = word_at(old, at).map(|old_word| Site {
            old_word,
            old_place: at,
            new_place: before,
        });
        match step {
            ..REPLACE => {
                let bytes = streams.words.bytes(usize::from(step) + 1)?;
                let site = site.ok_or(Error::Damaged)?;
                let mut word: [u8; WORD] = site.old_word.to_le_bytes();
                word[..bytes.len()].copy_from_slice(bytes);
                amounts.learn(
                    site,
                    u32::from_le_bytes(word).wrapping_sub(site.old_word),
                    None,
                );
                new.extend_from_slice(bytes);
            }
            REPLACE | JUMP => {
                let count = streams.lengths.at_most(len - new.len())?;
                new.extend_from_slice(streams.literals.bytes(count)?);
            }
            FIRST_AMOUNT.. => {
                let (site, guess) = (
                    site.ok_or(Error::Damaged)?,
                    usize::from(step - FIRST_AMOUNT),
                );
                let amount = amounts.guess(site, guess);
                amounts.learn(site, amount, Some(guess));
                new.extend(site.old_word.wrapping_add(amount).to_le_bytes());
            }
        }
        at = at.saturating_add(new.len() - before);
        if step == JUMP {
            at = streams.jumps.step(at)?;
        }
        if new.len() > len {
            return Err(Error::Damaged);
        }
    }
}

fn unpack(patch: &mut Reader<'_>, room: &mut usize) -> Result<Vec<u8>, Error> {
    let len = patch.at_most(*room)?;
    *room -= len;
    let stored_len = patch.at_most(len)?;
    let stored = patch.bytes(stored_len)?;
    if stored_len == len {
        return Ok(stored.into());
    }
    // This allocates for the bytes that come, not for those that are promised.
    let mut bytes = Vec::with_capacity(len.min(crate::limits::MAX_OUTPUT));
    let decoder = zstd::Decoder::with_buffer(stored)?;
    match decoder.take(len as u64).read_to_end(&mut bytes) {
        Ok(read) if read == len => Ok(bytes),
        _ => Err(Error::Damaged),
    }
}

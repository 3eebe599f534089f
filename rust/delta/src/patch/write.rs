//! Writing a patch from the spans that a matcher found.

use std::io;
use std::ops::Range;

use super::amounts::Site;
use super::{Amounts, FIRST_AMOUNT, JUMP, REPLACE, Span, Streams, WORD, common_prefix, word_at};
use crate::wire::{put, put_step};

/// Streams are short as a rule, and then worth zstd's best effort.
const LEVEL: i32 = 19;
const LONG_STREAM: usize = 1 << 20;
const LONG_STREAM_LEVEL: i32 = 9;

pub struct PatchWriter {
    streams: Streams<Vec<u8>>,
    amounts: Amounts,
    /// Where the reader stands in the old bytes, after all that was added.
    at: usize,
    /// How much it has written then.
    written: usize,
    /// Not yet written: so many bytes to copy, and then so many literals.
    copied: usize,
    replaced: usize,
}

impl PatchWriter {
    pub fn new() -> Self {
        Self {
            streams: Streams::default(),
            amounts: Amounts::new(),
            at: 0,
            written: 0,
            copied: 0,
            replaced: 0,
        }
    }

    /// Appends `new`. `place` says where a byte of `old` lies in what the reader will have.
    pub fn add(&mut self, old: &[u8], new: &[u8], spans: &[Span], place: impl Fn(usize) -> usize) {
        let mut done = 0;
        for span in spans {
            self.replace(&new[done..span.new]);
            self.go_to(place(span.old));
            self.mend(&old[span.old..][..span.len], &new[span.new..][..span.len]);
            done = span.new + span.len;
        }
        self.replace(&new[done..]);
    }

    fn replace(&mut self, bytes: &[u8]) {
        self.streams.literals.extend_from_slice(bytes);
        self.replaced += bytes.len();
        self.at += bytes.len();
        self.written += bytes.len();
    }

    fn go_to(&mut self, place: usize) {
        if place == self.at && self.replaced == 0 {
            return;
        }
        self.step(if place == self.at { REPLACE } else { JUMP });
        put(
            &mut self.streams.lengths,
            std::mem::take(&mut self.replaced) as u64,
        );
        if place != self.at {
            put_step(&mut self.streams.jumps, self.at, place);
            self.at = place;
        }
    }

    fn mend(&mut self, old: &[u8], new: &[u8]) {
        let mut done = 0;
        loop {
            let equal = common_prefix(&old[done..], &new[done..]);
            self.copied += equal;
            done += equal;
            let (Some(old_word), Some(word)) = (word_at(old, done), word_at(new, done)) else {
                self.at += done;
                self.written += done;
                return self.replace(&new[done..]);
            };
            let amount = word.wrapping_sub(old_word);
            let site = Site {
                old_word,
                old_place: self.at + done,
                new_place: self.written + done,
            };
            let guess = self.amounts.find(site, amount);
            self.amounts.learn(site, amount, guess);
            if let Some(guess) = guess {
                self.step(FIRST_AMOUNT + guess as u8);
                done += WORD;
            } else {
                let len = WORD - (word ^ old_word).leading_zeros() as usize / 8;
                self.step(len as u8 - 1);
                self.streams.words.extend_from_slice(&new[done..][..len]);
                done += len;
            }
        }
    }

    fn step(&mut self, step: u8) {
        put(
            &mut self.streams.copies,
            std::mem::take(&mut self.copied) as u64,
        );
        self.streams.steps.push(step);
    }

    pub fn finish(mut self) -> io::Result<Vec<u8>> {
        self.go_to(self.at);
        put(&mut self.streams.copies, self.copied as u64);
        let Streams {
            copies,
            steps,
            words,
            lengths,
            jumps,
            literals,
        } = self.streams;
        let mut patch = Vec::new();
        for stream in [copies, steps, words, lengths, jumps, literals] {
            let level = if stream.len() > LONG_STREAM {
                LONG_STREAM_LEVEL
            } else {
                LEVEL
            };
            let packed = zstd::bulk::compress(&stream, level)?;
            let stored = if packed.len() < stream.len() {
                &packed
            } else {
                &stream
            };
            put(&mut patch, stream.len() as u64);
            put(&mut patch, stored.len() as u64);
            patch.extend_from_slice(stored);
        }
        Ok(patch)
    }
}

/// The parts of `new` that a patch has to pay for: what no span covers, and a byte of each word
/// that differs within one.
pub fn changes(old: &[u8], new: &[u8], spans: &[Span]) -> Vec<Range<usize>> {
    let (mut changes, mut done) = (Vec::new(), 0);
    for span in spans {
        changes.extend((done < span.new).then_some(done..span.new));
        let (old, new) = (&old[span.old..][..span.len], &new[span.new..][..span.len]);
        let mut at = common_prefix(old, new);
        while at < span.len {
            changes.push(span.new + at..span.new + at + 1);
            at = span.len.min(at + WORD);
            at += common_prefix(&old[at..], &new[at..]);
        }
        done = span.new + span.len;
    }
    changes.extend((done < new.len()).then_some(done..new.len()));
    changes
}

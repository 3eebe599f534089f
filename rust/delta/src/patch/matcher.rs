//! Finding the spans of old bytes that new ones are like, in linear time.

use super::{WORD, common_prefix, word_at};

/// Every match starts from this many equal bytes. Every fourth place of the old bytes is listed.
const SEED: usize = 8;
const SEED_STRIDE: usize = 4;
/// How many places with the same seed are tried.
const SEED_TRIES: usize = 8;
/// Longer seeds find the right place in text where short ones repeat too often.
const LONG_SEED: usize = 32;
const LONG_STRIDE: usize = 8;
/// Places are compared by how many of the next so many bytes are equal.
const HORIZON: usize = 64;
/// A jump costs about as much as so many literals, or so many mended bytes.
const WORTH_A_JUMP: usize = 14;
const WORTH_A_SWITCH: usize = 8;
/// A span ends where fewer than half of the next so many bytes are equal.
const NEAR: usize = 24;

/// New bytes that are mostly equal to old ones.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub new: usize,
    pub old: usize,
    pub len: usize,
}

/// A place where a seed of the new bytes is in the old ones.
#[derive(Clone, Copy)]
struct Hit {
    new: usize,
    old: usize,
    score: usize,
}

pub struct Matcher<'a> {
    old: &'a [u8],
    /// By hash, the number of the last seed plus one; and for each seed, likewise the one before.
    seeds: Vec<u32>,
    earlier: Vec<u32>,
    long_seeds: Vec<u32>,
    /// How far the old bytes lay ahead of the new ones in the last spans, the latest first.
    shifts: [isize; 4],
    /// Amounts by which words have differed lately. One that recurs shows that a span is right.
    amounts: [u32; 256],
}

fn slot(table: &[u32], seed: &[u8]) -> usize {
    let words = seed
        .as_chunks::<8>()
        .0
        .iter()
        .map(|word| u64::from_le_bytes(*word));
    let hash = words.fold(0, |hash: u64, word| {
        (hash.rotate_left(29) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    });
    (hash >> (64 - table.len().ilog2())) as usize
}

/// How many of the first `len` bytes are equal.
fn likeness(a: &[u8], b: &[u8], len: usize) -> usize {
    let len = len.min(a.len()).min(b.len());
    a[..len]
        .iter()
        .zip(&b[..len])
        .fold(0_u8, |count, (a, b)| count + u8::from(a == b))
        .into()
}

impl<'a> Matcher<'a> {
    /// `old` has less than 16 GiB. The tables take up to 4.5 times as much memory.
    pub fn new(old: &'a [u8]) -> Self {
        let table = |stride: usize| vec![0; (old.len() / stride).max(2).next_power_of_two()];
        let (mut seeds, mut long_seeds) = (table(SEED_STRIDE), table(LONG_STRIDE));
        let earlier = old
            .windows(SEED)
            .step_by(SEED_STRIDE)
            .zip(1..)
            .map(|(seed, number)| {
                let slot = slot(&seeds, seed);
                std::mem::replace(&mut seeds[slot], number)
            });
        let earlier = earlier.collect();
        for (seed, number) in old.windows(LONG_SEED).step_by(LONG_STRIDE).zip(1..) {
            let slot = slot(&long_seeds, seed);
            long_seeds[slot] = number;
        }
        Self {
            old,
            seeds,
            earlier,
            long_seeds,
            shifts: [0; _],
            amounts: [0; _],
        }
    }

    /// The spans of `new`, in order. The next call is taken to go on where `new` ends.
    pub fn spans(&mut self, new: &[u8]) -> Vec<Span> {
        let (mut spans, mut done) = (Vec::new(), 0);
        let mut next = self.seek(new, 0);
        while let Some(hit) = next {
            let shift = hit.old as isize - hit.new as isize;
            let known = self.shifts.iter().position(|&it| it == shift);
            self.shifts[..=known.unwrap_or(3)].rotate_right(1);
            self.shifts[0] = shift;

            let back = self.reach_back(&new[done..hit.new], hit.old);
            let (end, better) = self.follow(new, hit);
            spans.push(Span {
                new: hit.new - back,
                old: hit.old - back,
                len: end - hit.new + back,
            });
            done = end;
            next = better.or_else(|| self.seek(new, done));
        }
        self.shifts
            .iter_mut()
            .for_each(|shift| *shift += new.len() as isize);
        spans
    }

    /// The next place from `start` on that is worth a span.
    fn seek(&self, new: &[u8], start: usize) -> Option<Hit> {
        let mut at = start;
        while let Some(seed) = new.get(at..at + SEED) {
            let is_seed = |place: usize| self.old.get(place..place + SEED) == Some(seed);
            let onward = at
                .checked_add_signed(self.shifts[0])
                .filter(|&place| is_seed(place));
            if onward.is_some() || self.places_of(seed).take(2).any(is_seed) {
                let is_worth = |hit: &Hit| {
                    let equal = common_prefix(
                        &self.old[hit.old..],
                        &new[hit.new..][..WORTH_A_JUMP.min(new.len() - hit.new)],
                    );
                    let back = self.reach_back(&new[start..hit.new], hit.old);
                    equal + back >= WORTH_A_JUMP || hit.score >= HORIZON * 5 / 8
                };
                let onward = onward.map(|old| self.hit(new, at, old));
                let least = onward.map_or(0, |hit| hit.score + WORTH_A_SWITCH);
                let best = self.best_near(new, at).filter(|hit| hit.score >= least);
                if let Some(hit) = best.filter(is_worth).or(onward) {
                    return Some(hit);
                }
                at += SEED_STRIDE - 1;
            }
            // Wholly new data is crossed in longer steps. Odd ones still meet the listed places.
            at += 1 + 2 * ((at - start) / 512).min(7);
        }
        None
    }

    /// Where the span that starts at `hit` ends, and a better one if that is why.
    fn follow(&mut self, new: &[u8], hit: Hit) -> (usize, Option<Hit>) {
        let (old, rest) = (&self.old[hit.old..], &new[hit.new..]);
        let (mut len, mut searched_to) = (0, 0);
        loop {
            len += common_prefix(&old[len..], &rest[len..]);
            let at = hit.new + len;
            let (Some(old_word), Some(word)) = (word_at(old, len), word_at(rest, len)) else {
                return (at, None);
            };
            let amount = word.wrapping_sub(old_word);
            let noted = &mut self.amounts[(amount.wrapping_mul(0x9e37_79b1) >> 24) as usize];
            if std::mem::replace(noted, amount) != amount {
                let ahead = likeness(&old[len..], &rest[len..], HORIZON);
                if ahead + WORD < HORIZON && len >= searched_to {
                    searched_to = len + NEAR;
                    let is_better = |other: &Hit| {
                        let ours = old.get(other.new - hit.new..).unwrap_or_default();
                        other.score >= likeness(ours, &new[other.new..], HORIZON) + WORTH_A_SWITCH
                            && other.score >= HORIZON * 5 / 8
                            && other.old + hit.new != hit.old + other.new
                    };
                    if let Some(better) = self.best_near(new, at).filter(is_better) {
                        return (at, Some(better));
                    }
                }
                if likeness(&old[len..], &rest[len..], NEAR) < NEAR / 2 {
                    return (at, None);
                }
            }
            len += WORD;
        }
    }

    /// The best place for the seeds that start at `at` or just after it.
    fn best_near(&self, new: &[u8], at: usize) -> Option<Hit> {
        let mut best: Option<Hit> = None;
        let mut consider = |at: usize, place: usize| {
            let seed = new.get(at..at + SEED);
            if seed.is_some() && self.old.get(place..place + SEED) == seed {
                let hit = self.hit(new, at, place);
                best = best.filter(|best| best.score >= hit.score).or(Some(hit));
            }
        };
        for at in at..at + LONG_STRIDE {
            for shift in self.shifts {
                at.checked_add_signed(shift)
                    .into_iter()
                    .for_each(|place| consider(at, place));
            }
            if let Some(seed) = new.get(at..at + LONG_SEED)
                && let Some(number) = self.long_seeds[slot(&self.long_seeds, seed)].checked_sub(1)
            {
                consider(at, number as usize * LONG_STRIDE);
            }
        }
        for (seed, at) in new[at..].windows(SEED).zip(at..at + SEED_STRIDE) {
            self.places_of(seed)
                .take(SEED_TRIES)
                .for_each(|place| consider(at, place));
        }
        best
    }

    /// The score is the likeness, and one more for each further 16 bytes of a match that is exact.
    fn hit(&self, new: &[u8], at: usize, place: usize) -> Hit {
        let (old, rest) = (&self.old[place..], &new[at..]);
        let mut score = likeness(old, rest, HORIZON);
        if score == HORIZON {
            score += (common_prefix(old, &rest[..rest.len().min(16 * HORIZON)]) - HORIZON) / 16;
        }
        Hit {
            new: at,
            old: place,
            score,
        }
    }

    /// The places whose seeds have the hash of `seed`, the last first.
    fn places_of(&self, seed: &[u8]) -> impl Iterator<Item = usize> {
        let last = self.seeds[slot(&self.seeds, seed)].checked_sub(1);
        std::iter::successors(last, |&number| self.earlier[number as usize].checked_sub(1))
            .map(|number| number as usize * SEED_STRIDE)
    }

    /// How much of the end of `before` is best joined to a span that starts at `place`.
    fn reach_back(&self, before: &[u8], place: usize) -> usize {
        let pairs = before.iter().rev().zip(self.old[..place].iter().rev());
        let (mut score, mut best, mut len) = (0, 0, 0);
        for ((new, old), count) in pairs.zip(1..) {
            score += if new == old { 1 } else { -2 };
            if score > best {
                (best, len) = (score, count);
            } else if score < best - NEAR as isize {
                break;
            }
        }
        len
    }
}

//! Guessing by how much a word has changed. The writer and the reader of a patch guess alike.

use super::FIRST_AMOUNT;

/// The first guesses take the word as the distance to a target, as in a call. They are that it has
/// moved as the last target did in the same block of 16 KiB, of 512 bytes, or of one.
const BLOCK_BITS: [u32; 3] = [14, 9, 0];
const TABLE_BITS: u32 = 15;
const RECENT: usize = 256 - FIRST_AMOUNT as usize - BLOCK_BITS.len();

/// A word that has changed.
#[derive(Clone, Copy)]
pub struct Site {
    pub old_word: u32,
    pub old_place: usize,
    pub new_place: usize,
}

pub struct Amounts {
    /// For each size of block, by the block's hash, how far a target in it has moved.
    moves: [Vec<u32>; BLOCK_BITS.len()],
    /// The other guesses: amounts that were not foreseen so, the latest first.
    recent: [u32; RECENT],
}

impl Site {
    fn slot(self, size: usize) -> usize {
        let block = self.old_word.wrapping_add(self.old_place as u32) >> BLOCK_BITS[size];
        (block.wrapping_mul(0x9e37_79b1) >> (32 - TABLE_BITS)) as usize
    }

    fn own_move(self) -> u32 {
        self.new_place.wrapping_sub(self.old_place) as u32
    }
}

impl Amounts {
    pub fn new() -> Self {
        Self {
            moves: BLOCK_BITS.map(|_| vec![0; 1 << TABLE_BITS]),
            recent: [0; _],
        }
    }

    pub fn guess(&self, site: Site, number: usize) -> u32 {
        match self.moves.get(number) {
            Some(moves) => moves[site.slot(number)].wrapping_sub(site.own_move()),
            None => self.recent[number - BLOCK_BITS.len()],
        }
    }

    /// The number of the first guess that is right.
    pub fn find(&self, site: Site, amount: u32) -> Option<usize> {
        let recent = || Some(BLOCK_BITS.len() + self.recent.iter().position(|&it| it == amount)?);
        // Anyone knows what a table starts with, and could work the old word out from that.
        let is_secret = amount.wrapping_add(site.own_move()) != 0;
        let is_right = |&number: &usize| is_secret && self.guess(site, number) == amount;
        (0..BLOCK_BITS.len()).find(is_right).or_else(recent)
    }

    /// Notes the amount by which a word has changed, and which guess was right, if any.
    pub fn learn(&mut self, site: Site, amount: u32, guess: Option<usize>) {
        for (size, moves) in self.moves.iter_mut().enumerate() {
            moves[site.slot(size)] = amount.wrapping_add(site.own_move());
        }
        if let Some(last) = guess.map_or(Some(RECENT - 1), |it| it.checked_sub(BLOCK_BITS.len())) {
            self.recent.copy_within(..last, 1);
            self.recent[0] = amount;
        }
    }
}

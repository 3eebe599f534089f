//! Numbers in LEB128, and reading bytes that may be damaged.

use crate::Error;

pub fn put(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Writes `to - from`, with its sign in the lowest bit.
pub fn put_step(out: &mut Vec<u8>, from: usize, to: usize) {
    let step = to as i64 - from as i64;
    put(out, ((step << 1) ^ (step >> 63)) as u64);
}

pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn bytes(&mut self, len: usize) -> Result<&'a [u8], Error> {
        self.0.split_off(..len).ok_or(Error::Damaged)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        self.bytes(N)?.try_into().map_err(|_| Error::Damaged)
    }

    pub fn number(&mut self) -> Result<u64, Error> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let [byte] = self.array()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Error::Damaged)
    }

    pub fn at_most(&mut self, limit: usize) -> Result<usize, Error> {
        let number = usize::try_from(self.number()?).ok();
        number.filter(|&it| it <= limit).ok_or(Error::Damaged)
    }

    /// Undoes [`put_step`].
    pub fn step(&mut self, from: usize) -> Result<usize, Error> {
        let coded = self.number()?;
        let step = isize::try_from((coded >> 1) as i64 ^ -((coded & 1) as i64));
        step.ok()
            .and_then(|step| from.checked_add_signed(step))
            .ok_or(Error::Damaged)
    }
}

//! The maps of sparse files: GNU's old format, and its pax formats 0.0, 0.1 and 1.0.

use std::io::{self, Read};

use super::{
    header::{self, BLOCK, Header, parse_number, truncated},
    pax::{Pax, SPARSE_MAP, decimal},
};
use crate::{Error, Result, error::invalid, extent::SparseMap, limits::MAX_SPARSE_RUNS};

fn malformed() -> Error {
    invalid!("its map of holes is malformed")
}

/// Reads the map if the entry has one. `len`, its stored size, loses the part that is map.
pub fn read_map(
    header: &Header,
    pax: &Pax<'_>,
    input: &mut dyn Read,
    len: &mut u64,
) -> Result<Option<SparseMap>> {
    let pax_size = pax.number("GNU.sparse.realsize")?;
    let (size, numbers) = match pax_size.or(pax.number("GNU.sparse.size")?) {
        _ if header.kind() == b'S' => (
            header.number(header::SPARSE_SIZE)?,
            read_from_headers(header, input)?,
        ),
        None => return Ok(None),
        Some(size) => match (pax.number("GNU.sparse.major")?, pax.get(SPARSE_MAP)) {
            (Some(1), _) => (size, read_from_data(input, len)?),
            (Some(major @ 2_u64..), _) => return Err(invalid!("unknown sparse format {major}")),
            (_, None) => (size, Vec::new()),
            (_, Some(list)) => {
                let numbers = list.split(|&byte| byte == b',').map(decimal);
                (size, numbers.collect::<Option<_>>().ok_or_else(malformed)?)
            }
        },
    };
    check(size, &numbers, *len).map(Some).ok_or_else(malformed)
}

/// `numbers` are an offset and a length for each run.
fn check(size: u64, numbers: &[u64], stored_len: u64) -> Option<SparseMap> {
    let (pairs, []) = numbers.as_chunks() else {
        return None;
    };
    let (mut runs, mut end, mut total) = (Vec::new(), 0, 0);
    for &[offset, len] in pairs.iter().filter(|[_, len]| *len > 0) {
        if offset < end {
            return None;
        }
        end = offset.checked_add(len)?;
        total += len;
        runs.push(offset..end);
    }
    (end <= size && total == stored_len).then_some(SparseMap { size, runs })
}

fn read_block(input: &mut dyn Read) -> io::Result<[u8; BLOCK]> {
    let mut block = [0; BLOCK];
    match input.read_exact(&mut block) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(truncated()),
        other => other.map(|()| block),
    }
}

/// The header has four runs and each block after it 21, followed by a byte that says "more".
fn read_from_headers(header: &Header, input: &mut dyn Read) -> Result<Vec<u64>> {
    let mut numbers = Vec::new();
    let (mut block, mut place) = (header.0, 386..482);
    loop {
        for field in block[place.clone()].chunks(12) {
            numbers.push(parse_number("map of holes", field)?);
        }
        if block[place.end] == 0 {
            return Ok(numbers);
        }
        if numbers.len() > 2 * MAX_SPARSE_RUNS {
            return Err(malformed());
        }
        (block, place) = (read_block(input)?, 0..504);
    }
}

/// The data starts with the count of runs and then their numbers, one on a line, in whole blocks.
fn read_from_data(input: &mut dyn Read, len: &mut u64) -> Result<Vec<u64>> {
    let (mut numbers, mut line, mut count) = (Vec::new(), Vec::new(), None);
    loop {
        *len = len.checked_sub(BLOCK as u64).ok_or_else(malformed)?;
        for byte in read_block(input)? {
            if byte != b'\n' && line.len() < 20 {
                line.push(byte);
                continue;
            }
            let number: u64 = decimal(&line)
                .filter(|_| byte == b'\n')
                .ok_or_else(malformed)?;
            line.clear();
            match count {
                Some(_) => numbers.push(number),
                None if number > MAX_SPARSE_RUNS as u64 => return Err(malformed()),
                None => count = Some(2 * number as usize),
            }
            if count == Some(numbers.len()) {
                return Ok(numbers);
            }
        }
    }
}

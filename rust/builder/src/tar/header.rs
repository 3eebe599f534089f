//! The block that starts an entry.

use std::{io, ops::Range};

use puzzlefs_base::Escaped;

use crate::{Result, error::invalid};

pub const BLOCK: usize = 512;

/// The name and place of a number.
pub type Field = (&'static str, Range<usize>);

pub const MODE: Field = ("mode", 100..108);
pub const UID: Field = ("uid", 108..116);
pub const GID: Field = ("gid", 116..124);
pub const SIZE: Field = ("size", 124..136);
pub const MTIME: Field = ("time", 136..148);
pub const CHECKSUM: Field = ("checksum", 148..156);
pub const MAJOR: Field = ("major number", 329..337);
pub const MINOR: Field = ("minor number", 337..345);
pub const SPARSE_SIZE: Field = ("size", 483..495);

/// A block whose checksum is right.
pub struct Header(pub [u8; BLOCK]);

/// Whether these bytes start with a header.
pub fn is_header(bytes: &[u8]) -> bool {
    Header::new(bytes).is_some()
}

impl Header {
    pub fn new(bytes: &[u8]) -> Option<Self> {
        let header = Self(*bytes.first_chunk()?);
        let stated: i32 = header.number(CHECKSUM).ok()?;
        let mut blank = header.0;
        blank[CHECKSUM.1].fill(b' ');
        let sum = |value: fn(u8) -> i32| blank.iter().map(|&byte| value(byte)).sum::<i32>();
        // Some old programs summed signed bytes.
        (stated == sum(i32::from) || stated == sum(|byte| byte.cast_signed().into()))
            .then_some(header)
    }

    pub fn kind(&self) -> u8 {
        self.0[156]
    }

    pub fn path(&self) -> Vec<u8> {
        let name = until_nul(&self.0[..100]);
        // GNU's format has other fields where ustar has the prefix, and star has a shorter one.
        let prefix = match (&self.0[257..263], &self.0[508..]) {
            (b"ustar\0", b"tar\0") => until_nul(&self.0[345..476]),
            (b"ustar\0", _) => until_nul(&self.0[345..500]),
            _ => b"",
        };
        match prefix {
            b"" => name.to_vec(),
            _ => [prefix, b"/", name].concat(),
        }
    }

    pub fn target(&self) -> &[u8] {
        until_nul(&self.0[157..257])
    }

    pub fn number<T: TryFrom<i128>>(&self, (name, place): Field) -> Result<T> {
        parse_number(name, &self.0[place])
    }
}

/// Parses a field of at most twelve bytes: octal, or two's complement if its first bit is set.
pub fn parse_number<T: TryFrom<i128>>(name: &str, field: &[u8]) -> Result<T> {
    let value = match field {
        [first @ 0x80..=0xff, rest @ ..] => {
            let top = i128::from((first << 1).cast_signed() >> 1);
            rest.iter()
                .fold(top, |sum, &byte| sum << 8 | i128::from(byte))
        }
        _ => (until_nul(field).trim_ascii().iter())
            .try_fold(0, |sum, &digit| {
                Some(sum * 8 + i128::from(char::from(digit).to_digit(8)?))
            })
            .ok_or_else(|| invalid!("its {name} \"{}\" is not a number", Escaped(field)))?,
    };
    T::try_from(value).map_err(|_| invalid!("its {name} {value} is out of range"))
}

pub fn until_nul(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}

pub fn truncated() -> io::Error {
    io::Error::new(io::ErrorKind::UnexpectedEof, "the archive is cut short")
}

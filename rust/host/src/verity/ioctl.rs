//! The two ioctls of `<linux/fsverity.h>`. Neither `std` nor `rustix` has a safe form of them.

#![allow(unsafe_code)]

use super::{ALGORITHM_SHA256, BLOCK_LEN};
use puzzlefs_image::Digest;
use rustix::io::Errno;
use rustix::ioctl::{Opcode, Setter, Updater, ioctl, opcode};
use std::fs::File;
use std::io;

/// `struct fsverity_enable_arg`.
#[repr(C)]
struct EnableArgument {
    version: u32,
    algorithm: u32,
    block_size: u32,
    salt_size: u32,
    /// The salt's address, the signature's size and address, and reserved fields.
    unused: [u64; 14],
}

/// `struct fsverity_digest`, with room for SHA-256.
#[repr(C)]
struct Measurement {
    algorithm: u16,
    size: u16,
    digest: [u8; 32],
}

const ENABLE: Opcode = opcode::write::<EnableArgument>(b'f', 133);
/// The opcode counts only the fields before the digest.
const MEASURE: Opcode = opcode::read_write::<[u16; 2]>(b'f', 134);

/// Turns fs-verity on for a file that is open only for reading. It may be on already.
///
/// Where the file system lacks fs-verity, the error is `EOPNOTSUPP`.
pub fn enable(file: &File) -> io::Result<()> {
    let argument = EnableArgument {
        version: 1,
        algorithm: ALGORITHM_SHA256.into(),
        block_size: BLOCK_LEN as u32,
        salt_size: 0,
        unused: [0; 14],
    };
    // SAFETY: the opcode reads an `EnableArgument`, and this one holds no addresses.
    match unsafe { ioctl(file, Setter::<ENABLE, _>::new(argument)) } {
        Ok(()) | Err(Errno::EXIST) => Ok(()),
        Err(Errno::NOTTY) => Err(Errno::OPNOTSUPP.into()),
        Err(errno) => Err(errno.into()),
    }
}

/// The SHA-256 fs-verity digest that the kernel enforces on a file, if there is one.
pub fn measure(file: &File) -> io::Result<Option<Digest>> {
    let mut measurement = Measurement {
        algorithm: 0,
        size: 32,
        digest: [0; 32],
    };
    // SAFETY: the opcode writes the first two fields, and at most `size` bytes after them.
    match unsafe { ioctl(file, Updater::<MEASURE, _>::new(&mut measurement)) } {
        Ok(()) if measurement.algorithm == ALGORITHM_SHA256.into() => {
            Ok(Some(Digest(measurement.digest)))
        }
        Ok(()) | Err(Errno::NODATA | Errno::NOTTY | Errno::OPNOTSUPP | Errno::OVERFLOW) => Ok(None),
        Err(errno) => Err(errno.into()),
    }
}

//! Reading the text of a key from a file or from the kernel's keyring.
//!
//! Both fill the caller's buffer and make no other copy, so the caller can wipe it.

use crate::errno_of;
use linux_keyutils::{KeyError, KeyRing, KeyRingIdentifier};
use puzzlefs_image::Errno;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

/// Reads a file, which may be a pipe, until it ends or `buffer` is full. Returns the count.
pub fn read_file(path: &Path, buffer: &mut [u8]) -> Result<usize, Errno> {
    let mut file = File::open(path).map_err(|error| errno_of(&error))?;
    let mut filled = 0;
    loop {
        match file.read(&mut buffer[filled..]) {
            Ok(0) => return Ok(filled),
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::IsADirectory => return Err(Errno::EINVAL),
            Err(error) => return Err(errno_of(&error)),
        }
    }
}

/// Reads the key of type `user` with this description, from the keyrings that the driver would
/// search. Returns its length, and fills `buffer` only if that is long enough.
pub fn read_keyring(name: &str, buffer: &mut [u8]) -> Result<usize, Errno> {
    use KeyRingIdentifier::{Process, Session, Thread};
    let search = |keyring| KeyRing::from_special_id(keyring, false)?.search(name);
    let key = search(Thread)
        .or_else(|_| search(Process))
        .or_else(|_| search(Session));
    key.and_then(|key| key.read(buffer)).map_err(errno)
}

/// Adds a key of type `user` to the user's keyring, in place of any with this description.
pub fn add_to_keyring(name: &str, payload: &[u8]) -> Result<(), Errno> {
    let keyring = KeyRing::from_special_id(KeyRingIdentifier::User, true);
    let added = keyring.and_then(|keyring| keyring.add_key(name, payload));
    added.map(drop).map_err(errno)
}

fn errno(error: KeyError) -> Errno {
    match error {
        KeyError::KeyDoesNotExist | KeyError::KeyringDoesNotExist => Errno::ENOKEY,
        KeyError::KeyExpired => Errno::EKEYEXPIRED,
        KeyError::KeyRevoked => Errno::EKEYREVOKED,
        KeyError::KeyRejected => Errno::EKEYREJECTED,
        KeyError::AccessDenied => Errno::EACCES,
        KeyError::PermissionDenied => Errno::EPERM,
        KeyError::OutOfMemory => Errno::ENOMEM,
        KeyError::OperationNotSupported => Errno::EOPNOTSUPP,
        KeyError::QuotaExceeded => Errno(rustix::io::Errno::DQUOT.raw_os_error()),
        KeyError::Unknown(number) => Errno(number),
        _ => Errno::EINVAL,
    }
}

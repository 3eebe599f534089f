//! Mount arguments in, and lines out.

use crate::{Errno, sys};
use core::fmt;
use core::mem::MaybeUninit;

/// No path, argument or line is longer.
const ROOM: usize = 4096;

/// Room for any path, argument or line. It costs nothing to make.
pub struct Buffer {
    bytes: [MaybeUninit<u8>; ROOM],
    /// The bytes before this are initialised.
    len: usize,
}

impl Buffer {
    /// An empty buffer.
    #[inline]
    pub fn new() -> Self {
        let mut buffer = MaybeUninit::<Self>::uninit();
        // SAFETY: `len` is the only field that needs a value. A struct literal would zero the rest.
        unsafe {
            (&raw mut (*buffer.as_mut_ptr()).len).write(0);
            buffer.assume_init()
        }
    }

    /// Replaces the contents, or empties the buffer if `call` gives an error.
    ///
    /// # Safety
    ///
    /// `call` writes as many bytes as it returns, or as there is room for if those are fewer.
    #[inline]
    pub(crate) unsafe fn fill(&mut self, call: impl FnOnce(*mut u8, usize) -> i32) -> bool {
        let len = usize::try_from(call(self.bytes.as_mut_ptr().cast(), ROOM));
        self.len = len.unwrap_or(0).min(ROOM);
        len.is_ok()
    }

    /// Appends as much of `bytes` as fits.
    pub fn push(&mut self, bytes: &[u8]) -> &mut Self {
        let count = bytes.len().min(ROOM - self.len);
        self.bytes[self.len..][..count].write_copy_of_slice(&bytes[..count]);
        self.len += count;
        self
    }
}

impl Default for Buffer {
    fn default() -> Self {
        Self::new()
    }
}

impl core::ops::Deref for Buffer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the first `len` bytes are initialised.
        unsafe { core::slice::from_raw_parts(self.bytes.as_ptr().cast(), self.len) }
    }
}

impl fmt::Write for Buffer {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text.as_bytes());
        Ok(())
    }
}

/// The value of the `index`th mount option `ext_arg=KEY=VALUE` with this key.
pub fn arg<'a>(key: &[u8], index: u32, buffer: &'a mut Buffer) -> Option<&'a [u8]> {
    // SAFETY: the host writes within the room, as `fill` demands.
    let found =
        unsafe { buffer.fill(|to, room| sys::arg(key.as_ptr(), key.len(), index, to, room)) };
    found.then_some(buffer)
}

/// Visits the values of all mount options `ext_arg=KEY=VALUE` with this key, until one fails.
pub fn each_arg<E>(key: &[u8], mut visit: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
    let mut buffer = Buffer::new();
    let mut index = 0;
    while let Some(value) = arg(key, index, &mut buffer) {
        visit(value)?;
        index += 1;
    }
    Ok(())
}

/// The digest of the image's manifest, in hex: its fs-verity digest under `digest=`, and else its
/// SHA-256.
pub fn image_digest(buffer: &mut Buffer) -> &[u8] {
    // SAFETY: the host writes within the room, as `fill` demands.
    unsafe { buffer.fill(|to, room| sys::image_digest(to, room)) };
    buffer
}

/// Writes a line to the system's log, which drops lines that come too fast.
pub fn log(line: &[u8]) {
    sys::log(line.as_ptr(), line.len());
}

/// Appends a line to the extension's output, which the operator reads. Fails when that is full.
pub fn output(line: &[u8]) -> Result<(), Errno> {
    match sys::output(line.as_ptr(), line.len()) {
        0 => Ok(()),
        error => Err(Errno(-error)),
    }
}

//! Text for logs and terminals, made without allocating.

use core::fmt::{self, Write};

/// Shows untrusted bytes as printable ASCII: `\\`, `\"` and `\xNN` stand for the rest.
#[derive(Clone, Copy, Debug)]
pub struct Escaped<'a>(pub &'a [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|&byte| match byte {
            b'\\' | b'"' => write!(f, "\\{}", char::from(byte)),
            b' '..=b'~' => f.write_char(char::from(byte)),
            _ => write!(f, "\\x{byte:02x}"),
        })
    }
}

/// Formatted text of at most `N` bytes. What does not fit is dropped, and shown as `...`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Line<const N: usize> {
    bytes: [u8; N],
    len: usize,
    cut: bool,
}

impl<const N: usize> Line<N> {
    /// Formats `text`.
    pub fn new(text: impl fmt::Display) -> Self {
        let mut line = Self {
            bytes: [0; N],
            len: 0,
            cut: false,
        };
        // The only error is a full line, which `cut` records.
        let _ = write!(line, "{text}");
        line
    }

    /// The text that fitted.
    pub fn as_str(&self) -> &str {
        let bytes = self.bytes.get(..self.len).unwrap_or_default();
        core::str::from_utf8(bytes).unwrap_or_default()
    }
}

impl<const N: usize> Write for Line<N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for character in text.chars() {
            let mut buffer = [0; 4];
            let encoded = character.encode_utf8(&mut buffer).as_bytes();
            let end = self.len.saturating_add(encoded.len());
            let Some(room) = self.bytes.get_mut(self.len..end).filter(|_| !self.cut) else {
                self.cut = true;
                return Err(fmt::Error);
            };
            room.iter_mut()
                .zip(encoded)
                .for_each(|(to, from)| *to = *from);
            self.len = end;
        }
        Ok(())
    }
}

impl<const N: usize> fmt::Display for Line<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())?;
        f.write_str(if self.cut { "..." } else { "" })
    }
}

impl<const N: usize> fmt::Debug for Line<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

//! A JSON scanner that neither allocates nor recurses.

use crate::relax;
use crate::{Digest, Error, limits};
use core::fmt;
use puzzlefs_base::Escaped;

/// `text` without its byte-order mark and leading white space.
pub(crate) fn trim_start(text: &[u8]) -> &[u8] {
    let text = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text);
    text.trim_ascii_start()
}

/// Whether `text` starts as an object in UTF-16 would. It is refused, but by name.
pub(crate) fn is_utf16(text: &[u8]) -> bool {
    matches!(
        text,
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, b'{', ..] | [b'{', 0, ..]
    )
}

/// A JSON string, with its escapes still in it. It displays safely on a terminal.
#[derive(Clone, Copy, Debug)]
pub struct Text<'a> {
    raw: &'a [u8],
    has_escapes: bool,
}

impl<'a> Text<'a> {
    /// Text that is not from JSON, in which a backslash is a backslash.
    pub const fn plain(text: &'a str) -> Self {
        Self {
            raw: text.as_bytes(),
            has_escapes: false,
        }
    }

    /// Its bytes, with escapes decoded to UTF-8.
    pub fn bytes(&self) -> impl Iterator<Item = u8> + use<'a> {
        let (mut rest, has_escapes) = (self.raw, self.has_escapes);
        // The later bytes of the last escape, lowest first. None of them is zero.
        let mut pending = 0u32;
        core::iter::from_fn(move || {
            if pending == 0 {
                let mut bytes = [take(&mut rest)?, 0, 0, 0];
                if has_escapes && let [b'\\', ..] = bytes {
                    unescape(&mut rest)?.encode_utf8(&mut bytes);
                }
                pending = u32::from_le_bytes(bytes);
            }
            let byte = pending as u8;
            pending >>= 8;
            Some(byte)
        })
    }

    /// Whether it decodes to `text`.
    pub fn is(&self, text: impl AsRef<[u8]>) -> bool {
        if self.has_escapes {
            return self.bytes().eq(text.as_ref().iter().copied());
        }
        self.raw == text.as_ref()
    }

    /// The SHA-256 digest that it spells, if it does.
    pub fn digest(&self) -> Option<Digest> {
        if !self.has_escapes {
            return Digest::parse(self.raw);
        }
        // One byte more than a digest with its prefix, so that longer text is refused.
        let mut buffer = [0; 72];
        let mut len = 0usize;
        for (to, from) in buffer.iter_mut().zip(self.bytes()) {
            *to = from;
            len = len.wrapping_add(1);
        }
        Digest::parse(buffer.get(..len)?)
    }
}

impl PartialEq for Text<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.bytes().eq(other.bytes())
    }
}

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.bytes().try_for_each(|byte| Escaped(&[byte]).fmt(f))
    }
}

#[inline]
fn take(rest: &mut &[u8]) -> Option<u8> {
    rest.split_off_first().copied()
}

/// Decodes the escape whose backslash was just taken. Half a surrogate pair gives U+FFFD.
fn unescape(rest: &mut &[u8]) -> Option<char> {
    let unit = match take(rest)? {
        byte @ (b'"' | b'\\' | b'/') => byte.into(),
        b'b' => 8,
        b'f' => 12,
        b'n' => 10,
        b'r' => 13,
        b't' => 9,
        b'u' => code_unit(rest)?,
        _ => return None,
    };
    if let 0xd800..0xdc00 = unit
        && let Some(mut after) = rest.strip_prefix(b"\\u")
        && let Some(low @ 0xdc00..0xe000) = code_unit(&mut after)
    {
        *rest = after;
        return char::from_u32(((unit & 0x3ff) << 10 | low & 0x3ff).wrapping_add(0x10000));
    }
    Some(char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER))
}

fn code_unit(rest: &mut &[u8]) -> Option<u32> {
    (0..4).try_fold(0, |unit, _| {
        Some(unit << 4 | char::from(take(rest)?).to_digit(16)?)
    })
}

/// Pulls values out of a document. The caller takes or skips each value that it is led to.
pub(crate) struct Scanner<'a> {
    len: usize,
    rest: &'a [u8],
    /// An object or array was just entered, so no comma comes next.
    entered: bool,
}

impl<'a> Scanner<'a> {
    /// Enters the object that the document must be.
    pub fn new(text: &'a [u8]) -> Result<Self, Error> {
        let mut scanner = Self {
            len: text.len(),
            rest: trim_start(text),
            entered: true,
        };
        if is_utf16(text) {
            return Err(scanner.error("it is UTF-16; save it as UTF-8"));
        }
        match scanner.eat(b'{') {
            true => Ok(scanner),
            false => Err(scanner.error("expected an object")),
        }
    }

    /// Starts before a value that was cut out of a document.
    pub fn at_value(text: &'a [u8]) -> Self {
        Self {
            len: text.len(),
            rest: text,
            entered: false,
        }
    }

    /// The text from the next value on.
    pub fn rest(&mut self) -> &'a [u8] {
        self.rest = self.rest.trim_ascii_start();
        self.rest
    }

    /// The text that was passed since [`rest`](Self::rest) gave `start`.
    pub fn since(&self, start: &'a [u8]) -> &'a [u8] {
        let len = start.len().wrapping_sub(self.rest.len());
        start.get(..len).unwrap_or_default()
    }

    /// Skips a value, and returns its text.
    pub fn raw_value(&mut self) -> Result<&'a [u8], Error> {
        let start = self.rest();
        self.skip().map(|()| self.since(start))
    }

    pub fn offset(&self) -> u32 {
        self.len.wrapping_sub(self.rest.len()) as u32
    }

    /// Checks that nothing follows the document.
    pub fn finish(mut self) -> Result<(), Error> {
        match self.peek() {
            None => Ok(()),
            Some(_) => Err(self.error("text follows the end")),
        }
    }

    pub fn error(&self, problem: &'static str) -> Error {
        let offset = self.offset();
        Error::Json { problem, offset }
    }

    fn expected(&self, problem: &'static str) -> Error {
        self.error(if self.rest.is_empty() {
            "it is cut short"
        } else {
            problem
        })
    }

    #[inline]
    fn peek(&mut self) -> Option<u8> {
        self.rest = self.rest.trim_ascii_start();
        self.rest.first().copied()
    }

    #[inline]
    fn eat(&mut self, byte: u8) -> bool {
        self.peek() == Some(byte) && take(&mut self.rest).is_some()
    }

    /// Enters the value if it starts with `bracket`. Else skips it: tools write null for "none".
    pub fn enter(&mut self, bracket: u8) -> Result<bool, Error> {
        if self.eat(bracket) {
            self.entered = true;
            return Ok(true);
        }
        self.skip().map(|()| false)
    }

    /// Moves to the next member or element, or else past the closing bracket.
    fn advance(&mut self, bracket: u8) -> Result<bool, Error> {
        let first = core::mem::take(&mut self.entered);
        if self.eat(bracket) {
            Ok(false)
        } else if first || self.eat(b',') {
            Ok(true)
        } else {
            Err(self.expected("expected a comma or a closing bracket"))
        }
    }

    /// Moves to the next element of an array, or leaves it.
    pub fn next_element(&mut self) -> Result<bool, Error> {
        relax()?;
        self.advance(b']')
    }

    /// Moves to the next value of an object and returns its key, or leaves it.
    pub fn next_key(&mut self) -> Result<Option<Text<'a>>, Error> {
        relax()?;
        if !self.advance(b'}')? {
            return Ok(None);
        }
        let key = self.quoted()?;
        if !self.eat(b':') {
            return Err(self.expected("expected a colon"));
        }
        Ok(Some(key))
    }

    /// Takes the value if it is a string, and else skips it.
    pub fn string(&mut self) -> Result<Option<Text<'a>>, Error> {
        match self.peek() {
            Some(b'"') => self.quoted().map(Some),
            _ => self.skip().map(|()| None),
        }
    }

    fn quoted(&mut self) -> Result<Text<'a>, Error> {
        if !self.eat(b'"') {
            return Err(self.expected("expected a string"));
        }
        let start = self.rest;
        let mut has_escapes = false;
        loop {
            let mut bytes = self.rest.iter();
            let special = bytes.find(|&&byte| byte == b'"' || byte == b'\\');
            self.rest = bytes.as_slice();
            if special == Some(&b'"') {
                let len = start.len().wrapping_sub(self.rest.len()).wrapping_sub(1);
                let raw = start.get(..len).unwrap_or_default();
                return Ok(Text { raw, has_escapes });
            }
            unescape(&mut self.rest).ok_or_else(|| self.expected("unknown escape"))?;
            has_escapes = true;
        }
    }

    /// Skips a value.
    pub fn skip(&mut self) -> Result<(), Error> {
        // One bit for each open bracket, set for an object.
        let mut objects = [0u64; limits::MAX_JSON_DEPTH / 64];
        let mut depth = 0usize;
        loop {
            match self.peek() {
                Some(b'"') => drop(self.quoted()?),
                Some(bracket @ (b'{' | b'[')) => {
                    let too_deep = Error::too_large("the nesting of JSON", limits::MAX_JSON_DEPTH);
                    let bits = objects.get_mut(depth / 64).ok_or(too_deep)?;
                    *bits = *bits << 1 | u64::from(bracket == b'{');
                    depth = depth.wrapping_add(1);
                    self.entered = self.eat(bracket);
                }
                _ => self.skip_word()?,
            }
            loop {
                let Some(bits) = objects.get_mut(depth.wrapping_sub(1) / 64) else {
                    return Ok(());
                };
                let more = match *bits & 1 {
                    0 => self.next_element()?,
                    _ => self.next_key()?.is_some(),
                };
                if more {
                    break;
                }
                *bits >>= 1;
                depth = depth.wrapping_sub(1);
            }
        }
    }

    /// Skips a literal or a number. No mount uses a number, so its form is checked loosely.
    fn skip_word(&mut self) -> Result<(), Error> {
        let is_part =
            |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.');
        let len = self.rest.iter().take_while(is_part).count();
        match self.rest.split_at_checked(len) {
            Some((b"true" | b"false" | b"null" | [b'-' | b'0'..=b'9', ..], rest)) => {
                self.rest = rest;
                Ok(())
            }
            _ => Err(self.expected("expected a value")),
        }
    }
}

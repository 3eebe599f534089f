//! Text files, in whatever form an editor saved them.

use std::borrow::Cow;

/// A file's text without its byte order mark. UTF-16 that has one becomes UTF-8, and any other
/// bytes stay as they are.
pub fn decode_text(file: &[u8]) -> Cow<'_, [u8]> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, []) = bytes.as_chunks() else {
            return None;
        };
        let units: Vec<_> = pairs.iter().copied().map(unit).collect();
        Some(String::from_utf16(&units).ok()?.into_bytes().into())
    };
    let decoded = match file {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] => Some(rest.into()),
        _ => None,
    };
    decoded.unwrap_or(file.into())
}

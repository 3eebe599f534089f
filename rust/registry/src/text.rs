//! The user's text files.

use std::fs;
use std::path::Path;

use crate::Error;

/// Reads UTF-8, or UTF-16 as Windows PowerShell writes it, without byte-order marks.
pub fn read_text(path: &Path) -> Result<String, Error> {
    let failed = |cause: &str| Error::Usage(format!("cannot read {}: {cause}", path.display()));
    let bytes = fs::read(path).map_err(|error| failed(&error.to_string()))?;
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16(&units).ok()
    };
    let text = match bytes[..] {
        [0xff, 0xfe, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8(bytes).ok(),
    };
    let text = text.ok_or_else(|| failed("it is not text in UTF-8"))?;
    Ok(text.replace('\u{feff}', ""))
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_unicode_encoding_gives_the_same_text() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for bytes in [
            &b"a\xc3\xa9"[..],
            b"\xef\xbb\xbfa\xc3\xa9",
            b"\xff\xfea\0\xe9\0",
            b"\xfe\xff\0a\0\xe9",
        ] {
            std::fs::write(&file, bytes).unwrap();
            assert_eq!(super::read_text(file.path()).unwrap(), "aé");
        }
    }
}

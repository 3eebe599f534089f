//! Showing text that came from an image or a registry.

use std::fmt::{self, Display, Write as _};

/// Shows bytes from an image as text that cannot steer a terminal, and loses nothing: `\\` stands
/// for a backslash, and `\xNN` for a byte of a control character or of invalid UTF-8.
#[derive(Clone, Copy)]
pub struct Text<'a>(pub &'a [u8]);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn escape(bytes: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
            bytes.iter().try_for_each(|byte| write!(f, "\\x{byte:02x}"))
        }
        for run in self.0.utf8_chunks() {
            for character in run.valid().chars() {
                if character == '\\' {
                    f.write_str("\\\\")?;
                } else if steers_terminal(character) {
                    escape(character.encode_utf8(&mut [0; 4]).as_bytes(), f)?;
                } else {
                    f.write_char(character)?;
                }
            }
            escape(run.invalid(), f)?;
        }
        Ok(())
    }
}

/// Control characters, line separators, and the marks that reorder text.
pub fn steers_terminal(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A message with its control characters escaped, since libraries quote their input as it is.
pub fn harmless(message: &str) -> String {
    let mut safe = String::with_capacity(message.len());
    for character in message.chars() {
        if character != '\n' && steers_terminal(character) {
            safe.extend(character.escape_default());
        } else {
            safe.push(character);
        }
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::Text;

    #[test]
    fn text_keeps_letters_and_escapes_the_rest() {
        let shown = Text(b"caf\xc3\xa9 \x1b[2J\n\\\xff\xe2\x80\xae").to_string();
        assert_eq!(shown, r"café \x1b[2J\x0a\\\xff\xe2\x80\xae");
    }
}

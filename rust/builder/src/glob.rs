//! Patterns for paths, as in `.gitignore`.

use puzzlefs_base::Escaped;
use puzzlefs_host::decode_text;

use crate::{
    Result,
    error::{Context, invalid},
};

/// A list of patterns, of which the last that matches decides.
///
/// A pattern with a slash before its end is matched from the root, and any other against names at
/// any depth. A slash at the end matches only directories, and `!` at the start takes a match back.
#[derive(Clone, Debug, Default)]
pub struct Globs(Vec<Pattern>);

#[derive(Clone, Debug)]
struct Pattern {
    glob: Glob,
    is_negated: bool,
    is_anchored: bool,
    is_for_directories: bool,
}

impl Globs {
    /// Adds a pattern.
    ///
    /// # Errors
    ///
    /// If it is malformed, or names only the root.
    pub fn add(&mut self, pattern: &[u8]) -> Result<()> {
        let rest = pattern.strip_prefix(b"!").unwrap_or(pattern);
        let mut names: Vec<_> = rest.split(|&byte| byte == b'/').collect();
        while names.pop_if(|name| name.is_empty()).is_some() {}
        let is_anchored = names.len() > 1;
        // As `find` and `tar -t` print them, paths start with `./`.
        names.retain(|name| !matches!(*name, b"" | b"."));
        if names.is_empty() || names.contains(&&b".."[..]) {
            return Err(invalid!(
                "the pattern \"{}\" names nothing inside the source",
                Escaped(pattern)
            ));
        }
        self.0.push(Pattern {
            glob: Glob::new(&names.join(&b'/'))?,
            is_negated: rest.len() < pattern.len(),
            is_anchored,
            is_for_directories: rest.ends_with(b"/"),
        });
        Ok(())
    }

    /// Adds the pattern on each line of a file, without the white space around it. Blank lines and
    /// those that start with `#` have none.
    ///
    /// # Errors
    ///
    /// As for [`add`](Self::add), with the number of the line.
    pub fn add_list(&mut self, file: &[u8]) -> Result<()> {
        let text = decode_text(file);
        if text.contains(&0) {
            return Err(invalid!(
                "it is not text with one pattern on a line; save it as UTF-8"
            ));
        }
        let ending = if text.contains(&b'\n') { b'\n' } else { b'\r' };
        for (number, line) in (1..).zip(text.split(|&byte| byte == ending)) {
            let (line, mut len) = (line.trim_ascii_start(), line.trim_ascii().len());
            let backslashes = line[..len].iter().rev().take_while(|&&it| it == b'\\');
            if backslashes.count() % 2 == 1 && line.get(len) == Some(&b' ') {
                len += 1;
            }
            if len > 0 && line[0] != b'#' {
                self.add(&line[..len])
                    .within(format_args!("line {number}"))?;
            }
        }
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether the list matches a path, which has no slash at either end.
    pub(crate) fn matches(&self, path: &[u8], is_directory: bool) -> bool {
        let name = path.rsplit(|&byte| byte == b'/').next().unwrap_or(path);
        let decides = |it: &&Pattern| {
            (is_directory || !it.is_for_directories)
                && it.glob.matches(if it.is_anchored { path } else { name })
        };
        self.0
            .iter()
            .rfind(decides)
            .is_some_and(|it| !it.is_negated)
    }
}

/// `*`, `?`, `[...]` and `**`, with a backslash before a character that is to mean itself.
#[derive(Clone, Debug)]
pub struct Glob(Vec<u8>);

impl Glob {
    pub fn new(pattern: &[u8]) -> Result<Self> {
        // The crate gives these a meaning that they lack in `.gitignore`.
        let (mut glob, mut is_escaped) = (Vec::new(), false);
        for &byte in pattern {
            if !is_escaped && (b"{},".contains(&byte) || (byte == b'!' && glob.is_empty())) {
                glob.push(b'\\');
            }
            is_escaped = !is_escaped && byte == b'\\';
            glob.push(byte);
        }
        let malformed =
            |cause| invalid!("the pattern \"{}\" is malformed: {cause}", Escaped(pattern));
        if pattern.windows(3).any(|it| it == b"[[:") {
            return Err(malformed(
                "write a class as a range, such as [0-9]".to_owned(),
            ));
        }
        fast_glob::validate(&glob).map_err(|cause| malformed(cause.to_string()))?;
        Ok(Self(glob))
    }

    pub fn matches(&self, path: &[u8]) -> bool {
        fast_glob::glob_match(&self.0, path)
    }
}

//! The header and the custom sections, which can be read without validating anything.

use super::reader::Reader;
use super::{Result, at_most};
use crate::{LoadError, Reason, limits};
use core::ops::Range;

/// A section that has a name, and no meaning to the engine.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CustomSection<'a> {
    /// Its name.
    pub name: &'a str,
    /// What follows the name.
    pub data: &'a [u8],
    /// Where the whole section is in the module, from its id byte on.
    pub span: Range<usize>,
}

pub fn header(reader: &mut Reader<'_>) -> Result<()> {
    at_most(reader.bytes().len(), limits::MODULE_BYTES, "bytes")?;
    if reader.array() != Ok(*b"\0asm") {
        return Err(Reason::Malformed("not a WebAssembly binary"));
    }
    reader.mark();
    match reader.array()? {
        [1, 0, 0, 0] => Ok(()),
        [_, _, 1, 0] => Err(Reason::Unsupported("the component model")),
        _ => Err(Reason::Malformed("unknown binary version")),
    }
}

/// The custom sections of the module in `bytes`. Only the framing is checked, so a signature can be
/// found before anything else is trusted. An error is the last item.
pub fn custom_sections(
    bytes: &[u8],
) -> impl Iterator<Item = core::result::Result<CustomSection<'_>, LoadError>> {
    let mut rest = Some(Reader::new(bytes));
    core::iter::from_fn(move || {
        let mut reader = rest.take()?;
        let next = next_custom(&mut reader).transpose()?;
        rest = next.is_ok().then_some(reader);
        Some(next.map_err(|reason| reader.error(reason)))
    })
}

fn next_custom<'a>(reader: &mut Reader<'a>) -> Result<Option<CustomSection<'a>>> {
    if reader.offset() == 0 {
        header(reader)?;
    }
    while !reader.is_empty() {
        reader.mark();
        let start = reader.offset();
        if reader.byte()? == 0 {
            let (name, data) = reader.sized(|reader| Ok((reader.text()?, reader.rest())))?;
            let span = start..reader.offset();
            return Ok(Some(CustomSection { name, data, span }));
        }
        reader.span()?;
    }
    Ok(None)
}

/// Looks `func` up in the data of a name section. A damaged section just has no names.
pub fn func_name(section: &[u8], func: u32) -> Option<&str> {
    const FUNCTION_NAMES: u8 = 1;
    let mut reader = Reader::new(section);
    while reader.byte().ok()? != FUNCTION_NAMES {
        reader.span().ok()?;
    }
    let mut reader = Reader::new(reader.span().ok()?.of(section));
    for _ in 0..reader.u32().ok()?.min(limits::DEFINITIONS) {
        if reader.u32().ok()? == func {
            return reader.text().ok();
        }
        reader.span().ok()?;
    }
    None
}

//! Reads element and data segments.

use super::declarations::{Data, Elements};
use super::reader::Reader;
use super::stacks::expect;
use super::{Declarations, Mode, Result, Span, Step, constant};
use crate::limits::SEGMENT_ELEMENTS;
use crate::{Reason, ValType};

/// The mode that the low two bits of a segment's flags give.
fn mode(flags: u32, reader: &mut Reader<'_>, declared: &mut Declarations) -> Result<Mode> {
    let index = match flags & 3 {
        0 => 0,
        1 => return Ok(Mode::Passive),
        2 => reader.u32()?,
        _ => return Ok(Mode::Declared),
    };
    let offset = constant::read(reader, declared, ValType::I32)?;
    Ok(Mode::Active(index, offset))
}

pub fn elements(reader: &mut Reader<'_>, declared: &mut Declarations) -> Result<()> {
    const KIND: Reason = Reason::Malformed("malformed elements segment kind");
    let flags = Some(reader.u32()?).filter(|&it| it < 8).ok_or(KIND)?;
    let mode = mode(flags, reader, declared)?;
    let expressions = flags & 4 != 0;
    let ty = match flags & 3 {
        0 => ValType::FuncRef,
        _ if expressions => reader.reference_type()?,
        _ if reader.byte()? == 0 => ValType::FuncRef,
        _ => return Err(KIND),
    };
    if let Mode::Active(table, _) = mode {
        expect(declared.table(table)?.element, ty)?;
    }
    let start = declared.steps.len();
    reader.each(SEGMENT_ELEMENTS, "elements in a segment", |reader| {
        if expressions {
            return constant::read(reader, declared, ty).map(drop);
        }
        let func = reader.u32()?;
        declared.reference(func)?;
        Ok(declared.steps.push(Step::Func(func))?)
    })?;
    let steps = Span::new(start, declared.steps.len());
    Ok(declared.elements.push(Elements { ty, mode, steps })?)
}

pub fn data(reader: &mut Reader<'_>, declared: &mut Declarations) -> Result<()> {
    const KIND: Reason = Reason::Malformed("malformed data segment kind");
    let flags = Some(reader.u32()?).filter(|&it| it < 3).ok_or(KIND)?;
    let mode = mode(flags, reader, declared)?;
    if let Mode::Active(memory, _) = mode {
        declared.memory(memory)?;
    }
    let bytes = reader.span()?;
    Ok(declared.data.push(Data { mode, bytes })?)
}

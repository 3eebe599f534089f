//! Reads the sections of a module, in their order.

use super::body::Checker;
use super::declarations::ImportEntry;
use super::reader::{EXCEPTIONS, GC, MULTIPLE_MEMORIES, Reader, TYPED_REFERENCES};
use super::{Consumer, Declarations, Item, Result, Span};
use super::{at_most, constant, exports, framing, own, relax, require, segments};
use crate::limits::{ARITY, DEFINITIONS, TABLES};
use crate::{FuncType, GlobalType, MemoryType, Reason, TableType};

/// Section ids in the order that a module must have them.
const ORDER: [u8; 12] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 10, 11];
const CODE_MISMATCH: Reason =
    Reason::Malformed("function and code section have inconsistent lengths");

pub fn read_all(
    reader: &mut Reader<'_>,
    declared: &mut Declarations,
    consumer: &mut impl Consumer,
) -> Result<()> {
    framing::header(reader)?;
    let mut allowed = ORDER.iter();
    let mut bodies = 0;
    let mut sections = 0usize;
    while !reader.is_empty() {
        relax(sections)?;
        sections = sections.wrapping_add(1);
        reader.mark();
        let id = reader.byte()?;
        match id {
            0 => {}
            13 => return Err(EXCEPTIONS),
            14.. => return Err(Reason::Malformed("malformed section id")),
            _ if allowed.any(|&next| next == id) => {}
            _ => return Err(Reason::Malformed("section is repeated or out of order")),
        }
        if id == 10 {
            bodies = reader.sized(|reader| code(reader, declared, consumer))?;
        } else {
            reader.sized(|reader| section(id, reader, declared))?;
        }
    }
    reader.mark();
    if declared.imported_funcs.saturating_add(bodies) as usize != declared.funcs.len() {
        return Err(CODE_MISMATCH);
    }
    if (declared.data_count).is_some_and(|count| count as usize != declared.data.len()) {
        return Err(Reason::Malformed(
            "data count and data section have inconsistent lengths",
        ));
    }
    Ok(())
}

// Kept out of line, so that its stack frame and that of `code` do not add up.
#[inline(never)]
fn section(id: u8, reader: &mut Reader<'_>, declared: &mut Declarations) -> Result<()> {
    type Entry = fn(&mut Reader<'_>, &mut Declarations) -> Result<()>;
    let (what, entry): (_, Entry) = match id {
        1 => ("types", func_type),
        2 => ("imports", import),
        3 => ("functions", func),
        4 => ("tables", table),
        5 => ("memories", memory),
        6 => ("globals", global),
        7 => return exports::read(reader, declared),
        8 => return start(reader, declared),
        9 => ("element segments", segments::elements),
        11 => ("data segments", segments::data),
        12 => return reader.u32().map(|count| declared.data_count = Some(count)),
        _ => return reader.text().map(|_| _ = reader.rest()),
    };
    reader.each(DEFINITIONS, what, |reader| entry(reader, declared))?;
    Ok(())
}

fn func_type(reader: &mut Reader<'_>, declared: &mut Declarations) -> Result<()> {
    match reader.byte()? {
        0x60 => {}
        0x4e..=0x50 | 0x5e | 0x5f => return Err(GC),
        _ => return Err(Reason::Malformed("malformed function type")),
    }
    let all = &mut declared.value_types;
    let mut list = |what| -> Result<Span> {
        let start = all.len();
        reader.each(ARITY, what, |reader| Ok(all.push(reader.value_type()?)?))?;
        Ok(Span::new(start, all.len()))
    };
    let ty = (list("parameters")?, list("results")?);
    Ok(declared.types.push(ty)?)
}

fn import(reader: &mut Reader<'_>, declared: &mut Declarations) -> Result<()> {
    let (module, name) = (reader.name()?, reader.name()?);
    let item = match reader.byte()? {
        0 => func(reader, declared).map(|()| Item::Func(declared.imported_funcs)),
        1 => table(reader, declared).map(|()| Item::Table(declared.imported_tables as u32)),
        2 => memory(reader, declared).map(|()| Item::Memory),
        3 => {
            declared.globals.push(global_type(reader)?)?;
            Ok(Item::Global(declared.imported_globals as u32))
        }
        4 => Err(EXCEPTIONS),
        _ => Err(Reason::Malformed("malformed import kind")),
    }?;
    declared.imported_funcs = declared.funcs.len() as u32;
    declared.imported_tables = declared.tables.len();
    declared.imported_memory = declared.memory.is_some();
    declared.imported_globals = declared.globals.len();
    Ok(declared.imports.push(ImportEntry { module, name, item })?)
}

fn func(reader: &mut Reader<'_>, declared: &mut Declarations) -> Result<()> {
    let ty = reader.u32()?;
    declared.ty(ty)?;
    declared.funcs.push(ty)?;
    at_most(declared.funcs.len(), DEFINITIONS, "functions")
}

/// The minimum, the maximum, and whether the thing is shared.
fn size_range(reader: &mut Reader<'_>) -> Result<(u32, Option<u32>, bool)> {
    let flags = match reader.byte()? {
        flags @ 0..=3 => flags,
        4..=7 => return Err(Reason::Unsupported("memory64")),
        8..=15 => return Err(Reason::Unsupported("custom page sizes")),
        _ => return Err(Reason::Malformed("malformed limits flags")),
    };
    let min = reader.u32()?;
    let max = (flags & 1 != 0).then(|| reader.u32()).transpose()?;
    require(
        max.is_none_or(|max| min <= max),
        "size minimum must not be greater than maximum",
    )?;
    Ok((min, max, flags & 2 != 0))
}

fn table(reader: &mut Reader<'_>, declared: &mut Declarations) -> Result<()> {
    if reader.peek()? == 0x40 {
        return Err(TYPED_REFERENCES);
    }
    let element = reader.reference_type()?;
    let (min, max, shared) = size_range(reader)?;
    require(!shared, "tables cannot be shared")?;
    declared.tables.push(TableType { element, min, max })?;
    at_most(declared.tables.len(), TABLES, "tables")
}

fn memory(reader: &mut Reader<'_>, declared: &mut Declarations) -> Result<()> {
    let (min, max, shared) = size_range(reader)?;
    require(
        max.unwrap_or(min) <= MemoryType::MAX_PAGES,
        "memory size must be at most 65536 pages (4GiB)",
    )?;
    require(!shared || max.is_some(), "shared memory must have maximum")?;
    match declared.memory.replace(MemoryType { min, max, shared }) {
        Some(_) => Err(MULTIPLE_MEMORIES),
        None => Ok(()),
    }
}

fn global_type(reader: &mut Reader<'_>) -> Result<GlobalType> {
    let value = reader.value_type()?;
    let mutable = match reader.byte()? {
        0 => false,
        1 => true,
        _ => return Err(Reason::Malformed("malformed mutability")),
    };
    Ok(GlobalType { value, mutable })
}

fn global(reader: &mut Reader<'_>, declared: &mut Declarations) -> Result<()> {
    let ty = global_type(reader)?;
    let steps = constant::read(reader, declared, ty.value)?;
    declared.initializers.push(steps)?;
    declared.globals.push(ty)?;
    at_most(declared.globals.len(), DEFINITIONS, "globals")
}

fn start(reader: &mut Reader<'_>, declared: &mut Declarations) -> Result<()> {
    let func = reader.u32()?;
    declared.start = Some(func);
    require(
        declared.func(func)? == FuncType::default(),
        "start function must have no parameters or results",
    )
}

/// Returns the number of bodies.
#[inline(never)]
fn code(
    reader: &mut Reader<'_>,
    declared: &Declarations,
    consumer: &mut impl Consumer,
) -> Result<u32> {
    let mut checker = Checker::new(declared);
    let mut types = own(&declared.funcs, declared.imported_funcs as usize).iter();
    reader.each(DEFINITIONS, "functions", |reader| {
        let ty = declared.ty(*types.next().ok_or(CODE_MISMATCH)?)?;
        reader.sized(|reader| checker.function(reader, ty, consumer))
    })
}

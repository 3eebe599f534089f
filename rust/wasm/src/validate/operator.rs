//! Decodes one instruction, and checks what it refers to in the module.

use super::locals::Locals;
use super::numeric::nth;
use super::reader::{EXCEPTIONS, GC, MULTIPLE_MEMORIES, Reader, SIMD, TYPED_REFERENCES};
use super::stacks::{BlockKind, expect};
use super::{Declarations, Numeric, Result, at_most, require};
use crate::ValType::{self, ExternRef, F32, F64, FuncRef, I32, I64};
use crate::ops::Size::{self, B8, B16, B32, B64};
use crate::ops::{Atomic, Load, System, Width};
use crate::{FuncType, Reason, limits};

const ILLEGAL: Reason = Reason::Malformed("illegal opcode");

/// A Wasm instruction.
pub enum Operator<'a> {
    Unreachable,
    Nop,
    Begin(BlockKind, FuncType<'a>),
    Else,
    End,
    Br(u32),
    BrIf(u32),
    /// The labels, and the default.
    BrTable(Labels<'a>, u32),
    Return,
    Call {
        func: u32,
        tail: bool,
    },
    CallIndirect {
        ty: u32,
        table: u16,
        tail: bool,
    },
    Drop,
    Select(Option<ValType>),
    LocalGet((u32, ValType)),
    LocalSet((u32, ValType)),
    LocalTee((u32, ValType)),
    GlobalGet(u32),
    GlobalSet(u32),
    /// The last field is the offset.
    Load(ValType, Load, u32),
    Store(ValType, Size, u32),
    /// A number or a null reference, as a slot.
    Const(ValType, u64),
    RefIsNull,
    Numeric(Numeric),
    System(System, FuncType<'static>),
}

/// The labels of a `br_table`, which have been read once without error.
#[derive(Clone)]
pub struct Labels<'a> {
    reader: Reader<'a>,
    pub len: u32,
}

impl Iterator for Labels<'_> {
    type Item = u32;

    fn next(&mut self) -> Option<u32> {
        self.len = self.len.checked_sub(1)?;
        self.reader.u32().ok()
    }
}

fn system<'a>(op: System, params: &'static [ValType], results: &'static [ValType]) -> Operator<'a> {
    Operator::System(op, FuncType { params, results })
}

impl<'a> Operator<'a> {
    pub fn read<'b: 'a>(
        reader: &mut Reader<'b>,
        declared: &'a Declarations,
        locals: &Locals<'_>,
    ) -> Result<Self> {
        let opcode = reader.byte()?;
        Ok(match opcode {
            0x00 => Self::Unreachable,
            0x01 => Self::Nop,
            0x02 => Self::Begin(BlockKind::Block, block_type(reader, declared)?),
            0x03 => Self::Begin(BlockKind::Loop, block_type(reader, declared)?),
            0x04 => Self::Begin(BlockKind::If, block_type(reader, declared)?),
            0x05 => Self::Else,
            0x0b => Self::End,
            0x0c => Self::Br(reader.u32()?),
            0x0d => Self::BrIf(reader.u32()?),
            0x0e => Self::BrTable(labels(reader)?, reader.u32()?),
            0x0f => Self::Return,
            0x10 | 0x12 => Self::Call {
                func: reader.u32()?,
                tail: opcode == 0x12,
            },
            0x11 | 0x13 => {
                let ty = reader.u32()?;
                let (table, element) = table(reader, declared)?;
                expect(FuncRef, element)?;
                let tail = opcode == 0x13;
                Self::CallIndirect { ty, table, tail }
            }
            0x1a => Self::Drop,
            0x1b => Self::Select(None),
            0x1c => {
                require(reader.u32()? == 1, "invalid result arity")?;
                Self::Select(Some(reader.value_type()?))
            }
            0x20 => Self::LocalGet(locals.read_index(reader)?),
            0x21 => Self::LocalSet(locals.read_index(reader)?),
            0x22 => Self::LocalTee(locals.read_index(reader)?),
            0x23 => Self::GlobalGet(reader.u32()?),
            0x24 => Self::GlobalSet(reader.u32()?),
            0x25 => {
                let (table, element) = table(reader, declared)?;
                system(System::TableGet(table), &[I32], element.alone())
            }
            0x26 => match table(reader, declared)? {
                (table, FuncRef) => system(System::TableSet(table), &[I32, FuncRef], &[]),
                (table, _) => system(System::TableSet(table), &[I32, ExternRef], &[]),
            },
            0x28..=0x35 => {
                let (ty, kind, size) = nth(&LOADS, opcode, 0x28).ok_or(ILLEGAL)?;
                Self::Load(ty, kind, offset(reader, declared, size, false)?)
            }
            0x36..=0x3e => {
                let (ty, size) = nth(&STORES, opcode, 0x36).ok_or(ILLEGAL)?;
                Self::Store(ty, size, offset(reader, declared, size, false)?)
            }
            0x3f => memory(reader, declared).map(|()| system(System::MemorySize, &[], &[I32]))?,
            0x40 => {
                memory(reader, declared).map(|()| system(System::MemoryGrow, &[I32], &[I32]))?
            }
            0x41 => Self::Const(I32, u64::from(reader.signed(32)? as u32)),
            0x42 => Self::Const(I64, reader.signed(64)? as u64),
            0x43 => Self::Const(F32, u32::from_le_bytes(reader.array()?).into()),
            0x44 => Self::Const(F64, u64::from_le_bytes(reader.array()?)),
            0xd0 => Self::Const(reader.reference_type()?, 0),
            0xd1 => Self::RefIsNull,
            0xd2 => system(System::RefFunc(reader.u32()?), &[], &[FuncRef]),
            0xfc => bulk(reader, declared)?,
            0xfe => atomic(reader, declared)?,
            0x06..=0x0a | 0x18 | 0x19 | 0x1f => return Err(EXCEPTIONS),
            0x14 | 0x15 | 0xd4..=0xd6 => return Err(TYPED_REFERENCES),
            0xd3 | 0xfb => return Err(GC),
            0xfd => return Err(SIMD),
            _ => Self::Numeric(Numeric::decode(opcode).ok_or(ILLEGAL)?),
        })
    }
}

const LOADS: [(ValType, Load, Size); 14] = [
    (I32, Load::U32, B32),
    (I64, Load::U64, B64),
    (F32, Load::U32, B32),
    (F64, Load::U64, B64),
    (I32, Load::S8To32, B8),
    (I32, Load::U8, B8),
    (I32, Load::S16To32, B16),
    (I32, Load::U16, B16),
    (I64, Load::S8To64, B8),
    (I64, Load::U8, B8),
    (I64, Load::S16To64, B16),
    (I64, Load::U16, B16),
    (I64, Load::S32To64, B32),
    (I64, Load::U32, B32),
];

const STORES: [(ValType, Size); 9] = [
    (I32, B32),
    (I64, B64),
    (F32, B32),
    (F64, B64),
    (I32, B8),
    (I32, B16),
    (I64, B8),
    (I64, B16),
    (I64, B32),
];

fn block_type<'a>(reader: &mut Reader<'_>, declared: &'a Declarations) -> Result<FuncType<'a>> {
    match reader.peek()? {
        0x40 => reader.byte().map(|_| FuncType::default()),
        0x41..=0x7f => Ok(FuncType {
            params: &[],
            results: reader.value_type()?.alone(),
        }),
        _ => match u32::try_from(reader.signed(33)?) {
            Ok(index) => declared.ty(index),
            Err(_) => Err(Reason::Malformed("malformed block type")),
        },
    }
}

fn labels<'a>(reader: &mut Reader<'a>) -> Result<Labels<'a>> {
    let len = reader.u32()?;
    at_most(len as usize, limits::BRANCH_TABLE, "labels in a br_table")?;
    let labels = Labels {
        reader: *reader,
        len,
    };
    (0..len).try_for_each(|_| reader.u32().map(drop))?;
    Ok(labels)
}

/// A table's index, and the type of its elements.
fn table(reader: &mut Reader<'_>, declared: &Declarations) -> Result<(u16, ValType)> {
    let index = reader.u32()?;
    Ok((index as u16, declared.table(index)?.element))
}

fn memory(reader: &mut Reader<'_>, declared: &Declarations) -> Result<()> {
    if reader.byte()? != 0 {
        return Err(MULTIPLE_MEMORIES);
    }
    declared.memory(0).map(drop)
}

/// Reads the alignment and the offset of an access.
fn offset(
    reader: &mut Reader<'_>,
    declared: &Declarations,
    size: Size,
    atomic: bool,
) -> Result<u32> {
    let (align, natural) = (reader.u32()?, size.bytes().trailing_zeros());
    if (64..128).contains(&align) {
        return Err(MULTIPLE_MEMORIES);
    }
    declared.memory(0)?;
    require(
        align <= natural,
        "alignment must not be larger than natural",
    )?;
    require(
        !atomic || align == natural,
        "atomic alignment must be natural",
    )?;
    reader.u32()
}

fn data_segment(index: u32, declared: &Declarations) -> Result<u32> {
    let count = declared.data_count;
    let count = count.ok_or(Reason::Malformed("data count section required"))?;
    require(index < count, "unknown data segment").map(|()| index)
}

/// The instructions behind the prefix 0xfc.
fn bulk<'a>(reader: &mut Reader<'_>, declared: &Declarations) -> Result<Operator<'a>> {
    let ranged = |op| system(op, &[I32, I32, I32], &[]);
    Ok(match reader.u32()? {
        index @ 0..=3 => Operator::Numeric(Numeric::float_to_int(Width::W32, index as u8, true)),
        index @ 4..=7 => Operator::Numeric(Numeric::float_to_int(Width::W64, index as u8, true)),
        8 => {
            let segment = reader.u32()?;
            memory(reader, declared)?;
            ranged(System::MemoryInit(data_segment(segment, declared)?))
        }
        9 => system(
            System::DataDrop(data_segment(reader.u32()?, declared)?),
            &[],
            &[],
        ),
        10 => {
            memory(reader, declared)?;
            memory(reader, declared)?;
            ranged(System::MemoryCopy)
        }
        11 => memory(reader, declared).map(|()| ranged(System::MemoryFill))?,
        12 => {
            let segment = reader.u32()?;
            let (table, element) = table(reader, declared)?;
            expect(element, declared.element_type(segment)?)?;
            ranged(System::TableInit { table, segment })
        }
        13 => {
            let segment = reader.u32()?;
            declared.element_type(segment)?;
            system(System::ElemDrop(segment), &[], &[])
        }
        14 => {
            let (to, expected) = table(reader, declared)?;
            let (from, found) = table(reader, declared)?;
            expect(expected, found)?;
            ranged(System::TableCopy { to, from })
        }
        15 => match table(reader, declared)? {
            (table, FuncRef) => system(System::TableGrow(table), &[FuncRef, I32], &[I32]),
            (table, _) => system(System::TableGrow(table), &[ExternRef, I32], &[I32]),
        },
        16 => system(System::TableSize(table(reader, declared)?.0), &[], &[I32]),
        17 => match table(reader, declared)? {
            (table, FuncRef) => system(System::TableFill(table), &[I32, FuncRef, I32], &[]),
            (table, _) => system(System::TableFill(table), &[I32, ExternRef, I32], &[]),
        },
        19..=22 => return Err(Reason::Unsupported("wide arithmetic")),
        _ => return Err(ILLEGAL),
    })
}

/// The instructions behind the prefix 0xfe.
fn atomic<'a>(reader: &mut Reader<'_>, declared: &Declarations) -> Result<Operator<'a>> {
    use Atomic::*;
    // From 0x10 on, each operation comes in these seven forms.
    const FORMS: [(ValType, Size); 7] = [
        (I32, B32),
        (I64, B64),
        (I32, B8),
        (I32, B16),
        (I64, B8),
        (I64, B16),
        (I64, B32),
    ];
    const OPS: [Atomic; 9] = [
        Load,
        Store,
        Add,
        Sub,
        And,
        Or,
        Xor,
        Exchange,
        CompareExchange,
    ];
    let (op, (ty, size)) = match reader.u32()? {
        0 => (Notify, (I32, B32)),
        1 => (Wait, (I32, B32)),
        2 => (Wait, (I64, B64)),
        // A fence orders nothing where only one call runs at a time.
        3 if reader.byte()? == 0 => return Ok(Operator::Nop),
        opcode => {
            let index = opcode.wrapping_sub(0x10) as usize;
            let (op, form) = OPS
                .get(index / 7)
                .zip(FORMS.get(index % 7))
                .ok_or(ILLEGAL)?;
            (*op, *form)
        }
    };
    let params: &[ValType] = match (op, ty) {
        (Load, _) => &[I32],
        (Wait, I32) => &[I32, I32, I64],
        (CompareExchange, I32) => &[I32, I32, I32],
        (Wait | CompareExchange, _) => &[I32, I64, I64],
        (_, I32) => &[I32, I32],
        _ => &[I32, I64],
    };
    let results: &[ValType] = match op {
        Store => &[],
        Wait => &[I32],
        _ => ty.alone(),
    };
    let offset = offset(reader, declared, size, true)?;
    Ok(system(System::Atomic(op, size, offset), params, results))
}

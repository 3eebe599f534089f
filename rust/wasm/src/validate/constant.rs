//! Checks constant expressions, and keeps them as steps for instantiation to run.

use super::locals::Locals;
use super::reader::Reader;
use super::stacks::expect;
use super::{Declarations, Numeric, Operator, Result, Span, Step, relax, require};
use crate::ops::{Alu, System};
use crate::{Reason, ValType};

const NOT_CONSTANT: &str = "constant expression required";

/// Reads an expression of type `ty`.
pub fn read(reader: &mut Reader<'_>, declared: &mut Declarations, ty: ValType) -> Result<Span> {
    let start = declared.steps.len();
    // No constant operator changes a type, so all values have `ty` and a count is stack enough.
    let mut height = 0usize;
    loop {
        relax(declared.steps.len())?;
        reader.mark();
        let names_a_local = matches!(reader.peek()?, 0x20..=0x22);
        require(!names_a_local, NOT_CONSTANT)?;
        let (found, step) = match Operator::read(reader, declared, &Locals::default())? {
            Operator::End => break,
            Operator::Const(found, slot) => (found, Step::Slot(slot)),
            Operator::System(System::RefFunc(func), _) => {
                declared.reference(func)?;
                (ValType::FuncRef, Step::Func(func))
            }
            Operator::GlobalGet(index) => {
                let imported = (index as usize) < declared.imported_globals;
                require(imported, "unknown global: only imported ones are constant")?;
                let global = declared.global(index)?;
                require(!global.mutable, NOT_CONSTANT)?;
                (global.value, Step::Global(index))
            }
            Operator::Numeric(Numeric::Alu(width, op @ (Alu::Add | Alu::Sub | Alu::Mul))) => {
                require(height >= 2, "type mismatch: an operand is missing")?;
                height = height.wrapping_sub(2);
                (width.int(), Step::Alu(width, op))
            }
            _ => return Err(Reason::Invalid(NOT_CONSTANT)),
        };
        expect(ty, found)?;
        height = height.wrapping_add(1);
        declared.constant_height = declared.constant_height.max(height);
        declared.steps.push(step)?;
    }
    require(height == 1, "type mismatch: a constant must be one value")?;
    Ok(Span::new(start, declared.steps.len()))
}

//! Checks the types in a function's body.

use super::reader::Reader;
use super::stacks::{Stacks, expect};
use super::{BlockKind, Consumer, Declarations, Labels, Operator, Result};
use super::{at_most, relax, require};
use crate::ValType::{self, I32};
use crate::limits::LOCALS;
use crate::ops::System;
use crate::{FuncType, Reason};
use puzzlefs_base::Vec;

/// Checks one function after another, with the same buffers.
pub struct Checker<'a> {
    declared: &'a Declarations,
    ty: FuncType<'a>,
    /// Runs of locals: the index after the last, and their type. A few bytes can declare many
    /// thousands, so one entry for each would not be linear.
    locals: Vec<(u32, ValType)>,
    stacks: Stacks<'a>,
    steps: usize,
}

impl<'a> Checker<'a> {
    pub fn new(declared: &'a Declarations) -> Self {
        Self {
            declared,
            ty: FuncType::default(),
            locals: Vec::new(),
            stacks: Stacks::default(),
            steps: 0,
        }
    }

    pub fn function<'b: 'a>(
        &mut self,
        reader: &mut Reader<'b>,
        ty: FuncType<'a>,
        consumer: &mut impl Consumer,
    ) -> Result<()> {
        self.ty = ty;
        self.locals.clear();
        let mut count = ty.params.len() as u32;
        reader.each(LOCALS, "locals", |reader| {
            count = count.saturating_add(reader.u32()?);
            at_most(count as usize, LOCALS, "locals")?;
            Ok(self.locals.push((count, reader.value_type()?))?)
        })?;
        consumer.function(ty, count)?;
        let block = FuncType { params: &[], ..ty };
        self.stacks.open(BlockKind::Block, block)?;
        while self.stacks.in_function() {
            self.step()?;
            reader.mark();
            let offset = reader.offset() as u32;
            let op = Operator::read(reader, self.declared)?;
            self.operator(&op)?;
            consumer.operator(self.declared, &op, offset)?;
        }
        Ok(())
    }

    fn step(&mut self) -> Result<()> {
        self.steps = self.steps.wrapping_add(1);
        relax(self.steps)
    }

    fn local(&self, index: u32) -> Result<ValType> {
        if let Some(&ty) = self.ty.params.get(index as usize) {
            return Ok(ty);
        }
        let run = self.locals.partition_point(|&(end, _)| end <= index);
        let run = self.locals.get(run);
        Ok(run.ok_or(Reason::Invalid("unknown local"))?.1)
    }

    fn operator(&mut self, op: &Operator<'a>) -> Result<()> {
        let (declared, stacks) = (self.declared, &mut self.stacks);
        match *op {
            Operator::Unreachable => stacks.diverge(&[]),
            Operator::Nop => Ok(()),
            Operator::Begin(kind, ty) => {
                if kind == BlockKind::If {
                    stacks.pop(I32)?;
                }
                stacks.pop_all(ty.params)?;
                stacks.open(kind, ty)
            }
            Operator::Else => {
                let block = stacks.close()?;
                require(block.kind == BlockKind::If, "else without if")?;
                stacks.open(BlockKind::Block, block.ty)
            }
            Operator::End => self.end(),
            Operator::Br(depth) => stacks.diverge(stacks.label(depth)?),
            Operator::BrIf(depth) => {
                let types = stacks.label(depth)?;
                stacks.pop(I32)?;
                stacks.pop_all(types)?;
                stacks.push_all(types)
            }
            Operator::BrTable(ref labels, default) => self.br_table(labels.clone(), default),
            Operator::Return => stacks.diverge(self.ty.results),
            Operator::Call { func, tail } => self.call(declared.func(func)?, tail),
            Operator::CallIndirect { ty, tail, .. } => {
                stacks.pop(I32)?;
                self.call(declared.ty(ty)?, tail)
            }
            Operator::Drop => stacks.pop_any().map(drop),
            Operator::Select(ty) => self.select(ty),
            Operator::LocalGet(index) => self.stacks.push(Some(self.local(index)?)),
            Operator::LocalSet(index) => self.stacks.pop(self.local(index)?),
            Operator::LocalTee(index) => {
                let ty = self.local(index)?;
                self.stacks.pop(ty)?;
                self.stacks.push(Some(ty))
            }
            Operator::GlobalGet(index) => stacks.push(Some(declared.global(index)?.value)),
            Operator::GlobalSet(index) => {
                let global = declared.global(index)?;
                require(global.mutable, "global is immutable")?;
                stacks.pop(global.value)
            }
            Operator::Load(ty, ..) => stacks.pop(I32).and_then(|()| stacks.push(Some(ty))),
            Operator::Store(ty, ..) => stacks.pop_all(&[I32, ty]),
            Operator::Const(ty, _) => stacks.push(Some(ty)),
            Operator::RefIsNull => {
                let reference = stacks.pop_any()?.is_none_or(ValType::is_reference);
                require(reference, "type mismatch: expected a reference")?;
                stacks.push(Some(I32))
            }
            Operator::Numeric(numeric) => {
                let (operand, count, result) = numeric.signature();
                (0..count).try_for_each(|_| stacks.pop(operand))?;
                stacks.push(Some(result))
            }
            Operator::System(system, ty) => {
                if let System::RefFunc(func) = system {
                    declared.func(func)?;
                    let referenced = declared.referenced.get(func as usize) == Some(&true);
                    require(referenced, "undeclared function reference")?;
                }
                stacks.apply(ty)
            }
        }
    }

    fn end(&mut self) -> Result<()> {
        let block = self.stacks.close()?;
        require(
            block.kind != BlockKind::If || block.ty.params == block.ty.results,
            "type mismatch: this if needs an else",
        )?;
        if self.stacks.in_function() {
            self.stacks.push_all(block.ty.results)?;
        }
        Ok(())
    }

    fn br_table(&mut self, labels: Labels<'_>, default: u32) -> Result<()> {
        self.stacks.pop(I32)?;
        let default = self.stacks.label(default)?;
        for depth in labels {
            self.step()?;
            let types = self.stacks.label(depth)?;
            require(
                types.len() == default.len(),
                "type mismatch: the labels of a br_table differ in arity",
            )?;
            self.stacks.peek_all(types)?;
        }
        self.stacks.diverge(default)
    }

    fn call(&mut self, callee: FuncType<'_>, tail: bool) -> Result<()> {
        if !tail {
            return self.stacks.apply(callee);
        }
        require(
            callee.results == self.ty.results,
            "type mismatch: a tail call must give the caller's results",
        )?;
        self.stacks.diverge(callee.params)
    }

    fn select(&mut self, ty: Option<ValType>) -> Result<()> {
        if let Some(ty) = ty {
            self.stacks.pop_all(&[ty, ty, I32])?;
            return self.stacks.push(Some(ty));
        }
        self.stacks.pop(I32)?;
        let (second, first) = (self.stacks.pop_any()?, self.stacks.pop_any()?);
        if let (Some(first), Some(second)) = (first, second) {
            expect(first, second)?;
        }
        let ty = first.or(second);
        require(
            !ty.is_some_and(ValType::is_reference),
            "type mismatch: a select of references must name their type",
        )?;
        self.stacks.push(ty)
    }
}

//! Checks the types in a function's body.

use super::locals::Locals;
use super::reader::Reader;
use super::stacks::{Stacks, expect};
use super::{BlockKind, Consumer, Declarations, Labels, Operator, Result};
use super::{relax, require};
use crate::FuncType;
use crate::ValType::{self, I32};
use crate::ops::System;

/// Checks one function after another, with the same buffers.
pub struct Checker<'a> {
    declared: &'a Declarations,
    ty: FuncType<'a>,
    locals: Locals<'a>,
    stacks: Stacks<'a>,
    steps: usize,
}

impl<'a> Checker<'a> {
    pub fn new(declared: &'a Declarations) -> Self {
        Self {
            declared,
            ty: FuncType::default(),
            locals: Locals::default(),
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
        consumer.function(ty, self.locals.read(reader, ty.params)?)?;
        let block = FuncType { params: &[], ..ty };
        self.stacks.open(BlockKind::Block, block)?;
        while self.stacks.in_function() {
            self.step()?;
            reader.mark();
            let offset = reader.offset() as u32;
            let op = Operator::read(reader, self.declared, &self.locals)?;
            self.operator(&op)?;
            consumer.operator(self.declared, &op, offset)?;
        }
        Ok(())
    }

    fn step(&mut self) -> Result<()> {
        self.steps = self.steps.wrapping_add(1);
        relax(self.steps)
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
            Operator::LocalGet((_, ty)) => stacks.push(Some(ty)),
            Operator::LocalSet((_, ty)) => stacks.pop(ty),
            Operator::LocalTee((_, ty)) => stacks.pop(ty).and_then(|()| stacks.push(Some(ty))),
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

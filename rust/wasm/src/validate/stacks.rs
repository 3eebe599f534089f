//! The operand and control stacks of the specification's validation algorithm.

use super::{Result, at_most, require};
use crate::{FuncType, Reason, ValType, limits};
use puzzlefs_base::Vec;

const MISSING: Reason = Reason::Invalid("type mismatch: an operand is missing");
const UNKNOWN_LABEL: Reason = Reason::Invalid("unknown label");

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BlockKind {
    Block,
    Loop,
    If,
}

pub fn expect(expected: ValType, found: ValType) -> Result<()> {
    if expected != found {
        return Err(Reason::Mismatch { expected, found });
    }
    Ok(())
}

#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub kind: BlockKind,
    pub ty: FuncType<'a>,
    height: usize,
    unreachable: bool,
}

#[derive(Default)]
pub struct Stacks<'a> {
    /// `None` is any type; such values appear only in unreachable code.
    operands: Vec<Option<ValType>>,
    blocks: Vec<Block<'a>>,
}

impl<'a> Stacks<'a> {
    pub fn in_function(&self) -> bool {
        !self.blocks.is_empty()
    }

    pub fn push(&mut self, ty: Option<ValType>) -> Result<()> {
        self.operands.push(ty)?;
        at_most(self.operands.len(), limits::OPERANDS, "operands")
    }

    pub fn push_all(&mut self, types: &[ValType]) -> Result<()> {
        types.iter().try_for_each(|&ty| self.push(Some(ty)))
    }

    pub fn pop_any(&mut self) -> Result<Option<ValType>> {
        match self.blocks.last() {
            Some(block) if self.operands.len() > block.height => Ok(self.operands.pop().flatten()),
            Some(block) if block.unreachable => Ok(None),
            _ => Err(MISSING),
        }
    }

    pub fn pop(&mut self, ty: ValType) -> Result<()> {
        self.pop_any()?.map_or(Ok(()), |found| expect(ty, found))
    }

    pub fn pop_all(&mut self, types: &[ValType]) -> Result<()> {
        types.iter().rev().try_for_each(|&ty| self.pop(ty))
    }

    /// Checks the top of the stack, and leaves it.
    pub fn peek_all(&self, types: &[ValType]) -> Result<()> {
        let block = self.blocks.last().ok_or(MISSING)?;
        let present = self.operands.get(block.height..).unwrap_or_default();
        if present.len() < types.len() && !block.unreachable {
            return Err(MISSING);
        }
        let mut pairs = types.iter().rev().zip(present.iter().rev());
        pairs.try_for_each(|(&ty, found)| found.map_or(Ok(()), |found| expect(ty, found)))
    }

    pub fn apply(&mut self, ty: FuncType<'_>) -> Result<()> {
        self.pop_all(ty.params)?;
        self.push_all(ty.results)
    }

    pub fn open(&mut self, kind: BlockKind, ty: FuncType<'a>) -> Result<()> {
        at_most(self.blocks.len(), limits::NESTING, "nested blocks")?;
        self.blocks.push(Block {
            kind,
            ty,
            height: self.operands.len(),
            unreachable: false,
        })?;
        self.push_all(ty.params)
    }

    pub fn close(&mut self) -> Result<Block<'a>> {
        let block = *self.blocks.last().ok_or(UNKNOWN_LABEL)?;
        self.pop_all(block.ty.results)?;
        require(
            self.operands.len() == block.height,
            "type mismatch: values are left over at the end of a block",
        )?;
        self.blocks.pop();
        Ok(block)
    }

    /// What a branch to the label at `depth` takes along.
    pub fn label(&self, depth: u32) -> Result<&'a [ValType]> {
        let block = self.blocks.iter().nth_back(depth as usize);
        let block = block.ok_or(UNKNOWN_LABEL)?;
        Ok(match block.kind {
            BlockKind::Loop => block.ty.params,
            _ => block.ty.results,
        })
    }

    /// Control goes elsewhere with values of these types, and does not come back.
    pub fn diverge(&mut self, types: &[ValType]) -> Result<()> {
        self.pop_all(types)?;
        if let Some(block) = self.blocks.last_mut() {
            block.unreachable = true;
            self.operands.truncate(block.height);
        }
        Ok(())
    }
}

//! Turns valid Wasm operators into register instructions, in one pass.
//!
//! `operands` tracks where each value on the Wasm stack is, so that locals and constants need no
//! instruction of their own. `arithmetic` folds an instruction into the one that uses its result.
//! `control` lays out blocks, branches and calls, and prices them in fuel. Last, `quicken` puts
//! what it can into the forms that the interpreter tests for first.

mod arithmetic;
mod control;
mod operands;
mod quicken;

use crate::ir::{Body, Code, Instr, Origin, Reg};
use crate::validate::{Consumer, Declarations, Operator};
use crate::{FuncType, Reason, limits};
use control::Label;
use operands::Operand;
use puzzlefs_base::Vec;

type Result<T> = core::result::Result<T, Reason>;

/// Validation rules out what would cause this.
const UNBALANCED: Reason = Reason::Invalid("unbalanced stack");

/// Translates one function after another, with the same buffers.
#[derive(Default)]
pub struct Translator {
    code: Code,
    operands: Vec<Operand>,
    /// The operands below this height are all in their own registers.
    settled: usize,
    labels: Vec<Label>,
    /// This function's zero register.
    zero: Reg,
    /// The last branch target. Instructions before it must stay as they are.
    barrier: usize,
    /// The current position, for fuel: see [`crate::ir`].
    position: i16,
    /// Where the current operator is in the module.
    offset: u32,
    /// In unreachable code, the number of blocks that were opened inside it.
    dead: Option<u32>,
}

impl Consumer for Translator {
    fn function(&mut self, ty: FuncType<'_>, locals: u32) -> Result<()> {
        self.zero = locals as Reg;
        self.position = 0;
        self.dead = None;
        self.truncate(0);
        self.note_frame_size();
        let entry = self.target().index;
        self.code.bodies.push(Body {
            entry,
            locals: ty.params.len() as Reg,
            zero: self.zero,
        })?;
        self.begin_function(ty)
    }

    fn operator(&mut self, declared: &Declarations, op: &Operator<'_>, offset: u32) -> Result<()> {
        self.offset = offset;
        match (op, self.dead) {
            (Operator::Else, None | Some(0)) => self.begin_else(),
            (Operator::End, None | Some(0)) => self.end(),
            (_, Some(depth)) => {
                self.dead = Some(match op {
                    Operator::Begin(..) => depth.saturating_add(1),
                    Operator::End => depth.saturating_sub(1),
                    _ => depth,
                });
                Ok(())
            }
            (_, None) => {
                self.count_instruction()?;
                self.reachable(declared, op)
            }
        }
    }
}

impl Translator {
    pub fn finish(mut self) -> Code {
        quicken::all(&mut self.code);
        self.code
    }

    fn reachable(&mut self, declared: &Declarations, op: &Operator<'_>) -> Result<()> {
        match *op {
            Operator::Nop | Operator::Else | Operator::End => Ok(()),
            Operator::Unreachable => {
                self.dead = Some(0);
                self.emit(Instr::Unreachable)
            }
            Operator::Begin(kind, ty) => self.begin(kind, ty),
            Operator::Br(depth) => self.br(depth),
            Operator::BrIf(depth) => self.br_if(depth),
            Operator::BrTable(ref labels, default) => self.br_table(labels, default),
            Operator::Return => self.br(self.labels.len().saturating_sub(1) as u32),
            Operator::Call { func, tail } => {
                let body = func.checked_sub(declared.imported_funcs);
                self.call(declared.func(func)?, tail, |site| match body {
                    Some(body) => Instr::Call { site, body },
                    None => Instr::CallImport { site, func },
                })
            }
            Operator::CallIndirect { ty, table, tail } => {
                if tail {
                    // The arguments will overwrite the locals, and the index may be one of them.
                    self.settle_top(1)?;
                }
                let (table, index) = (table as u8, self.pop_register()?);
                self.call(declared.ty(ty)?, tail, |site| Instr::CallIndirect {
                    table,
                    index,
                    site,
                    ty,
                })
            }
            Operator::Drop => self.pop().map(drop),
            Operator::Select(_) => {
                let condition = self.pop_register()?;
                let (b, a) = (self.pop_register()?, self.pop_register()?);
                self.produce(|to| Instr::Select {
                    to,
                    condition,
                    a,
                    b,
                })
            }
            Operator::LocalGet((local, ty)) => self.push(Operand::Local(local as Reg, ty)),
            Operator::LocalSet((local, ty)) => self.set_local(local as Reg, ty),
            Operator::LocalTee((local, ty)) => {
                self.set_local(local as Reg, ty)?;
                self.push(Operand::Local(local as Reg, ty))
            }
            Operator::GlobalGet(global) => self.produce(|to| Instr::GlobalGet { to, global }),
            Operator::GlobalSet(global) => {
                let from = self.pop_register()?;
                self.emit(Instr::GlobalSet { from, global })
            }
            Operator::Load(_, kind, offset) => {
                let at = self.pop_address(offset)?;
                self.produce(|to| Instr::Load { kind, to, at })
            }
            Operator::Store(_, size, offset) => {
                let value = self.pop_register()?;
                let at = self.pop_address(offset)?;
                self.emit(Instr::Store { size, value, at })
            }
            Operator::Const(_, slot) => self.push(Operand::Const(slot)),
            Operator::RefIsNull => self.test_zero(),
            Operator::Numeric(numeric) => self.numeric(numeric),
            Operator::System(op, ty) => self.call(ty, false, |site| Instr::System {
                fuel: site.fuel,
                args: site.args,
                op,
            }),
        }
    }

    fn emit(&mut self, instr: Instr) -> Result<()> {
        if self.code.instrs.len() >= limits::INSTRUCTIONS as usize {
            return Err(Reason::Limit("instructions", limits::INSTRUCTIONS));
        }
        self.code.instrs.push(instr)?;
        Ok(self.code.origins.push(Origin {
            offset: self.offset,
            position: self.position,
        })?)
    }

    /// Takes the last instruction back, because the next one does its work too.
    fn retract(&mut self) {
        self.code.instrs.pop();
        self.code.origins.pop();
    }
}

//! Blocks, branches and calls.
//!
//! Where paths meet, every operand must be in the same place on all of them. So a block settles the
//! whole stack when it begins, and a branch settles what it takes along.

use super::arithmetic::Condition;
use super::{Result, Translator, UNBALANCED};
use crate::FuncType;
use crate::ir::{CallSite, Instr};
use crate::limits::STRAIGHT_RUN;
use crate::ops::Test;
use crate::validate::{BlockKind, Labels};

/// A place that branches go to.
#[derive(Clone, Copy)]
pub struct Target {
    pub index: u32,
    position: i16,
}

/// Branches whose target is not yet known: the index of the last, which holds that of the one before.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Pending(u32);

const NONE: Pending = Pending(u32::MAX);

#[derive(Clone, Copy)]
pub struct Label {
    /// The height of the stack below the block's parameters.
    height: usize,
    params: u16,
    results: u16,
    /// Set for a loop.
    head: Option<Target>,
    to_end: Pending,
    to_else: Pending,
    /// Code that moves the values of a `br_table` and then branches here.
    landing: Option<Target>,
}

impl Label {
    fn arity(&self) -> usize {
        usize::from(self.head.map_or(self.results, |_| self.params))
    }
}

impl Translator {
    /// Makes the next instruction a target.
    pub(super) fn target(&mut self) -> Target {
        self.barrier = self.code.instrs.len();
        Target {
            index: self.barrier as u32,
            position: self.position,
        }
    }

    fn always(&self) -> Condition {
        Condition {
            test: Test::Eq,
            a: self.zero,
            b: self.zero,
            imm: 0,
        }
    }

    /// Emits a branch, and adds it to `others`.
    fn branch(&mut self, condition: Condition, others: Pending) -> Result<Pending> {
        let Condition { test, a, b, imm } = condition;
        let index = self.code.instrs.len() as u32;
        self.emit(Instr::Branch {
            test,
            fuel: self.position,
            a,
            b,
            imm,
            target: others.0,
        })?;
        Ok(Pending(index))
    }

    fn resolve(&mut self, mut pending: Pending, to: Target) {
        while let Some(Instr::Branch { fuel, target, .. }) =
            self.code.instrs.get_mut(pending.0 as usize)
        {
            *fuel = fuel.wrapping_sub(to.position);
            pending = Pending(core::mem::replace(target, to.index));
        }
    }

    fn resolve_here(&mut self, pending: Pending) {
        let here = self.target();
        self.resolve(pending, here);
    }

    /// Counts one instruction, and cuts a long run of them with a branch that pays for it.
    pub(super) fn count_instruction(&mut self) -> Result<()> {
        if self.position >= STRAIGHT_RUN {
            let next = self.branch(self.always(), NONE)?;
            self.position = 0;
            self.resolve_here(next);
        }
        self.position = self.position.wrapping_add(1);
        Ok(())
    }

    fn label(&mut self, depth: u32) -> Result<&mut Label> {
        let label = self.labels.iter_mut().nth_back(depth as usize);
        label.ok_or(UNBALANCED)
    }

    fn open(&mut self, ty: FuncType<'_>, head: Option<Target>, to_else: Pending) -> Result<()> {
        Ok(self.labels.push(Label {
            height: self.below(ty.params.len()),
            params: ty.params.len() as u16,
            results: ty.results.len() as u16,
            head,
            to_end: NONE,
            to_else,
            landing: None,
        })?)
    }

    pub(super) fn begin_function(&mut self, ty: FuncType<'_>) -> Result<()> {
        self.open(FuncType { params: &[], ..ty }, None, NONE)
    }

    pub(super) fn begin(&mut self, kind: BlockKind, ty: FuncType<'_>) -> Result<()> {
        let condition = (kind == BlockKind::If).then(|| self.pop_condition());
        let condition = condition.transpose()?;
        self.settle_below(self.operands.len())?;
        let to_else = condition.map_or(Ok(NONE), |it| self.branch(it.negated(), NONE))?;
        let head = (kind == BlockKind::Loop).then(|| self.target());
        self.open(ty, head, to_else)
    }

    /// Goes on in code that `pending` reaches, with `count` values above `height`.
    fn join(&mut self, pending: Pending, height: usize, count: u16) -> Result<()> {
        self.dead = None;
        self.resolve_here(pending);
        self.truncate(height);
        self.push_own(count.into())
    }

    pub(super) fn begin_else(&mut self) -> Result<()> {
        if self.dead.is_none() {
            self.br(0)?;
        }
        let label = self.label(0)?;
        let to_else = core::mem::replace(&mut label.to_else, NONE);
        let (height, params) = (label.height, label.params);
        self.join(to_else, height, params)
    }

    pub(super) fn end(&mut self) -> Result<()> {
        if self.labels.len() == 1 && self.dead.is_none() {
            self.br(0)?;
        }
        let label = self.labels.pop().ok_or(UNBALANCED)?;
        if label.to_end == NONE && label.to_else == NONE {
            return Ok(());
        }
        if self.dead.is_none() {
            self.settle_top(label.results.into())?;
        }
        self.resolve_here(label.to_else);
        self.join(label.to_end, label.height, label.results)
    }

    fn leaves_function(&self, depth: u32) -> bool {
        self.labels.len().wrapping_sub(1) == depth as usize
    }

    /// Whether a branch to the label at `depth` has nothing to do but jump.
    fn is_direct(&mut self, depth: u32) -> Result<bool> {
        let label = *self.label(depth)?;
        let in_place = label.arity() == 0 || label.height == self.below(label.arity());
        Ok(in_place && !self.leaves_function(depth))
    }

    fn branch_to(&mut self, depth: u32, condition: Condition) -> Result<()> {
        let label = *self.label(depth)?;
        let pending = self.branch(condition, label.to_end)?;
        match label.head {
            Some(head) => self.resolve(pending, head),
            None => self.label(depth)?.to_end = pending,
        }
        Ok(())
    }

    /// Moves the label's values, which are settled, and goes there.
    fn leave(&mut self, depth: u32) -> Result<()> {
        let label = *self.label(depth)?;
        if !self.leaves_function(depth) {
            self.copy_top(label.arity(), self.own(label.height))?;
            return self.branch_to(depth, self.always());
        }
        let from = match label.arity() {
            1 => self.register(self.peek()?)?,
            arity => self.copy_top(arity, 0).map(|()| 0)?,
        };
        let fuel = self.position;
        self.emit(Instr::Return { fuel, from })
    }

    fn settle_for(&mut self, depth: u32) -> Result<()> {
        let arity = self.label(depth)?.arity();
        self.settle_top(arity)
    }

    pub(super) fn br(&mut self, depth: u32) -> Result<()> {
        // A single result is returned from wherever it is.
        if !self.leaves_function(depth) || self.label(depth)?.arity() != 1 {
            self.settle_for(depth)?;
        }
        self.dead = Some(0);
        self.leave(depth)
    }

    pub(super) fn br_if(&mut self, depth: u32) -> Result<()> {
        let condition = self.pop_condition()?;
        self.settle_for(depth)?;
        if self.is_direct(depth)? {
            return self.branch_to(depth, condition);
        }
        let skip = self.branch(condition.negated(), NONE)?;
        self.leave(depth)?;
        self.resolve_here(skip);
        Ok(())
    }

    pub(super) fn br_table(&mut self, labels: &Labels<'_>, default: u32) -> Result<()> {
        let (index, len) = (self.pop_register()?, labels.len);
        self.settle_for(default)?;
        self.emit(Instr::Switch { index, len })?;
        let first = self.code.instrs.len() as u32;
        let depths = || core::iter::once(default).chain(labels.clone());
        for depth in depths() {
            if self.is_direct(depth)? {
                self.branch_to(depth, self.always())?;
            } else {
                self.branch(self.always(), NONE)?;
                self.label(depth)?.landing = None;
            }
        }
        for (entry, depth) in (first..u32::MAX).zip(depths()) {
            if !self.is_direct(depth)? {
                let landing = self.landing(depth)?;
                self.resolve(Pending(entry), landing);
            }
        }
        self.dead = Some(0);
        Ok(())
    }

    fn landing(&mut self, depth: u32) -> Result<Target> {
        if let Some(landing) = self.label(depth)?.landing {
            return Ok(landing);
        }
        let landing = self.target();
        self.label(depth)?.landing = Some(landing);
        self.leave(depth).map(|()| landing)
    }

    /// Emits something that takes its operands, and leaves its results, in adjacent registers.
    pub(super) fn call(
        &mut self,
        ty: FuncType<'_>,
        tail: bool,
        instr: impl FnOnce(CallSite) -> Instr,
    ) -> Result<()> {
        let count = ty.params.len();
        self.settle_top(count)?;
        let fuel = self.position;
        if tail {
            self.copy_top(count, 0)?;
            self.dead = Some(0);
            let args = 0;
            return self.emit(instr(CallSite { fuel, args, tail }));
        }
        self.truncate(self.below(count));
        let args = self.own(self.operands.len());
        self.emit(instr(CallSite { fuel, args, tail }))?;
        self.position = 0;
        self.push_own(ty.results.len())
    }
}

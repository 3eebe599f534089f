//! The instructions on whole memories, tables and segments. They cost fuel by size, paid in advance.

use super::call::{Progress, Step};
use super::memory::MemoryData;
use super::table::TableData;
use super::{Call, Outcome, Store, at, at_mut, bounds, fuel_for};
use crate::ir::Reg;
use crate::ops::System;
use crate::{Memory, PAGE_SIZE, Trap, validate};

/// What a failed `grow` gives.
const REFUSED: u64 = u32::MAX as u64;
const ELEMENT: usize = size_of::<u64>();

fn pay(call: &mut Call, count: u32, size: usize) -> Progress {
    let paid = call.pay(fuel_for(count, size));
    paid.then_some(()).ok_or(Outcome::OutOfFuel)
}

impl Store {
    #[inline(never)]
    pub(super) fn system(&mut self, call: &mut Call, op: System, args: Reg) -> Progress {
        let instance = call.stack.instance.ok_or(Trap::WrongStore)?;
        let operands @ [first, second, third] = call.stack.operands(args);
        let ranges = [first as u32, second as u32, third as u32];
        let [to, from, len] = ranges;
        // A range that is longer than its whole memory or table traps, whatever fuel is left.
        let mut pay_within = |count: usize, size| match len as usize <= count {
            true => pay(call, len, size),
            false => Ok(()),
        };
        let mut result = None;
        match op {
            System::MemorySize => result = Some(self.memory_of(instance)?.pages().into()),
            System::MemoryGrow => result = Some(self.memory_grow(call, instance, to)?),
            System::MemoryFill | System::MemoryCopy | System::MemoryInit(_) => {
                pay_within(self.memory_of(instance)?.bytes.len(), 1)?;
                self.write_memory(instance, op, ranges)?;
            }
            System::DataDrop(segment) => {
                let data = at_mut(&mut self.instances, instance)?;
                *at_mut(&mut data.dropped_data, segment)? = true;
            }
            System::TableGet(table) => result = Some(self.table_of(instance, table)?.get(to)?),
            System::TableSet(table) => self.table_of(instance, table)?.range(to, 1)?.fill(second),
            System::TableSize(table) => {
                result = Some(self.table_of(instance, table)?.size().into())
            }
            System::TableGrow(table) => {
                result = Some(self.table_grow(call, instance, table, first, from)?);
            }
            System::TableFill(table) => {
                let table = self.table_of(instance, table)?;
                pay_within(table.elements.len(), ELEMENT)?;
                table.range(to, len)?.fill(second);
            }
            System::TableCopy { to, from } => {
                pay_within(self.table_of(instance, to)?.elements.len(), ELEMENT)?;
                self.table_copy(instance, to, from, ranges)?;
            }
            System::TableInit { table, segment } => {
                pay_within(self.table_of(instance, table)?.elements.len(), ELEMENT)?;
                self.table_init(instance, table, segment, ranges)?;
            }
            System::ElemDrop(segment) => {
                let data = at_mut(&mut self.instances, instance)?;
                *at_mut(&mut data.dropped_elements, segment)? = true;
            }
            System::RefFunc(func) => {
                let data = at(&self.instances, instance)?;
                result = Some(data.constant(validate::Step::Func(func), &self.globals)?);
            }
            System::Atomic(op, size, offset) => {
                call.step = Step::Interpret;
                return Ok(self.atomic(call, (op, size, offset), args, operands)?);
            }
        }
        if let Some(result) = result {
            call.stack.set(args, result);
        }
        call.step = Step::Interpret;
        Ok(())
    }

    pub(super) fn memory_index(&self, instance: u32) -> Result<u32, Trap> {
        at(&self.instances, instance)?
            .memory
            .ok_or(Trap::WrongStore)
    }

    fn memory_of(&self, instance: u32) -> Result<&MemoryData, Trap> {
        at(&self.memories, self.memory_index(instance)?)
    }

    fn table_index(&self, instance: u32, table: u16) -> Result<u32, Trap> {
        at(&at(&self.instances, instance)?.tables, table.into()).copied()
    }

    fn table_of(&mut self, instance: u32, table: u16) -> Result<&mut TableData, Trap> {
        let index = self.table_index(instance, table)?;
        at_mut(&mut self.tables, index)
    }

    fn memory_grow(&mut self, call: &mut Call, instance: u32, pages: u32) -> Result<u64, Outcome> {
        let data = self.memory_of(instance)?;
        if self.pages_after_growth(data, pages).is_err() {
            return Ok(REFUSED);
        }
        pay(call, pages, PAGE_SIZE)?;
        let before = self.grow_memory(Memory(self.memory_index(instance)?), pages);
        Ok(before.map_or(REFUSED, u64::from))
    }

    fn write_memory(&mut self, instance: u32, op: System, ranges: [u32; 3]) -> Result<(), Trap> {
        let (to, from, len) = (ranges[0].into(), ranges[1].into(), ranges[2]);
        let index = self.memory_index(instance)?;
        let memory = &mut *at_mut(&mut self.memories, index)?.bytes;
        match op {
            System::MemoryInit(segment) => {
                let data = at(&self.instances, instance)?;
                let span = at(&data.module.declared.data, segment)?.bytes;
                let dropped = *at(&data.dropped_data, segment)?;
                let bytes = if dropped {
                    &[]
                } else {
                    span.of(&data.module.bytes)
                };
                bounds::slice(bytes, from, len).and_then(|bytes| bounds::copy(memory, to, bytes))
            }
            System::MemoryCopy => bounds::copy_within(memory, to, from, len),
            _ => bounds::slice_mut(memory, to, len).map(|bytes| bytes.fill(from as u8)),
        }
        .ok_or(Trap::MemoryOutOfBounds)
    }

    fn table_grow(
        &mut self,
        call: &mut Call,
        instance: u32,
        table: u16,
        element: u64,
        more: u32,
    ) -> Result<u64, Outcome> {
        let data = at(&self.tables, self.table_index(instance, table)?)?;
        let (before, Ok(after)) = (data.size(), self.size_after_growth(data, more)) else {
            return Ok(REFUSED);
        };
        pay(call, more, ELEMENT)?;
        let grown = (self.table_of(instance, table)?.elements).resize(after as usize, element);
        Ok(grown.map_or(REFUSED, |()| before.into()))
    }

    fn table_copy(
        &mut self,
        instance: u32,
        target: u16,
        source: u16,
        [to, from, len]: [u32; 3],
    ) -> Result<(), Trap> {
        let target = self.table_index(instance, target)?;
        let source = self.table_index(instance, source)?;
        match self
            .tables
            .get_disjoint_mut([target as usize, source as usize])
        {
            Ok([target, source]) => {
                bounds::copy(&mut target.elements, to.into(), source.range(from, len)?)
            }
            Err(_) => {
                let both = &mut at_mut(&mut self.tables, target)?.elements;
                bounds::copy_within(both, to.into(), from.into(), len)
            }
        }
        .ok_or(Trap::TableOutOfBounds)
    }

    fn table_init(
        &mut self,
        instance: u32,
        table: u16,
        segment: u32,
        [to, from, len]: [u32; 3],
    ) -> Result<(), Trap> {
        let table = self.table_index(instance, table)?;
        let data = at(&self.instances, instance)?;
        let declared = &data.module.declared;
        let span = at(&declared.elements, segment)?.steps;
        let dropped = *at(&data.dropped_elements, segment)?;
        let steps = if dropped {
            &[]
        } else {
            span.of(&declared.steps)
        };
        let steps = bounds::slice(steps, from.into(), len).ok_or(Trap::TableOutOfBounds)?;
        at_mut(&mut self.tables, table)?.init(to, steps, data, &self.globals)
    }
}

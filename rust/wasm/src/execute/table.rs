//! Tables of references.

use super::memory::within;
use super::store::{GlobalData, InstanceData};
use super::{Store, at, at_mut, bounds};
use crate::validate::Step;
use crate::{Error, Func, Table, TableType, Trap, Value};
use puzzlefs_base::Vec;

pub struct TableData {
    pub elements: Vec<u64>,
    pub ty: TableType,
}

impl TableData {
    pub fn size(&self) -> u32 {
        self.elements.len() as u32
    }

    pub fn get(&self, index: u32) -> Result<u64, Trap> {
        let [slot] = bounds::read(&self.elements, index.into()).ok_or(Trap::TableOutOfBounds)?;
        Ok(slot)
    }

    pub fn range(&mut self, start: u32, len: u32) -> Result<&mut [u64], Trap> {
        bounds::slice_mut(&mut self.elements, start.into(), len).ok_or(Trap::TableOutOfBounds)
    }

    /// Sets the elements from `start` on to what `steps` give in `instance`.
    pub fn init(
        &mut self,
        start: u32,
        steps: &[Step],
        instance: &InstanceData,
        globals: &[GlobalData],
    ) -> Result<(), Trap> {
        for (element, &step) in self.range(start, steps.len() as u32)?.iter_mut().zip(steps) {
            *element = instance.constant(step, globals)?;
        }
        Ok(())
    }
}

impl Store {
    /// Makes a table of nulls for modules to import.
    pub fn new_table(&mut self, ty: TableType) -> Result<Table, Error> {
        if !ty.element.is_reference() {
            return Err(Error::Misuse("a table holds only references"));
        }
        let table = Table(self.tables.len() as u32);
        let mut data = TableData {
            elements: Vec::new(),
            ty,
        };
        let size = self.size_after_growth(&data, ty.min)?;
        data.elements.resize(size as usize, 0)?;
        self.tables.push(data)?;
        Ok(table)
    }

    /// The number of elements in `table`.
    pub fn table_size(&self, table: Table) -> u32 {
        at(&self.tables, table.0).map_or(0, TableData::size)
    }

    /// The element at `index`.
    pub fn table_get(&self, table: Table, index: u32) -> Result<Value, Error> {
        let table = at(&self.tables, table.0)?;
        Ok(Value::from_slot(table.ty.element, table.get(index)?))
    }

    /// Replaces the element at `index`.
    pub fn table_set(&mut self, table: Table, index: u32, value: Value) -> Result<(), Error> {
        let table = at_mut(&mut self.tables, table.0)?;
        if value.ty() != table.ty.element {
            return Err(Error::TypeMismatch);
        }
        table.range(index, 1)?.fill(value.to_slot());
        Ok(())
    }

    /// The function at `index`, which is what a guest's function pointer means.
    pub fn table_func(&self, table: Table, index: u32) -> Result<Func, Error> {
        match self.table_get(table, index)? {
            Value::FuncRef(func) => Ok(func.ok_or(Trap::UninitializedElement)?),
            _ => Err(Error::TypeMismatch),
        }
    }

    /// Fails unless both the table's type and the store's limit allow the growth.
    pub(super) fn size_after_growth(&self, data: &TableData, more: u32) -> Result<u32, Error> {
        let all = self.tables.iter().map(TableData::size);
        within(all, more, self.limits.table_elements, "table elements")?;
        let max = data.ty.max.unwrap_or(u32::MAX);
        within([data.size()], more, max, "elements for this table")
    }
}

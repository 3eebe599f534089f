//! How the embedder makes and reaches the memories and tables of a store.

use super::memory::{MemoryData, View};
use super::table::TableData;
use super::{Store, at, at_mut};
use crate::{Error, Func, Memory, MemoryType, Table, TableType, Trap, Value};
use puzzlefs_base::Vec;

impl Store {
    /// Makes a memory for modules to import.
    pub fn new_memory(&mut self, ty: MemoryType) -> Result<Memory, Error> {
        let memory = Memory(self.memories.len() as u32);
        self.memories.reserve(1)?;
        let mut data = MemoryData {
            bytes: Vec::new(),
            ty,
        };
        data.resize(self.pages_after_growth(&data, ty.min)?)?;
        self.memories.push(data)?;
        Ok(memory)
    }

    /// The bytes of `memory`.
    #[inline]
    pub fn view(&mut self, memory: Memory) -> View<'_> {
        let data = at_mut(&mut self.memories, memory.0);
        data.map_or(View::default(), |data| View(&mut data.bytes))
    }

    /// Adds zeroed pages to `memory`, and returns how many it had before.
    pub fn grow_memory(&mut self, memory: Memory, pages: u32) -> Result<u32, Error> {
        let data = at(&self.memories, memory.0)?;
        let (before, after) = (data.pages(), self.pages_after_growth(data, pages)?);
        at_mut(&mut self.memories, memory.0)?.resize(after)?;
        Ok(before)
    }

    /// Fails unless both the memory's type and the store's limit allow the growth.
    pub(super) fn pages_after_growth(&self, data: &MemoryData, pages: u32) -> Result<u32, Error> {
        let all = self.memories.iter().map(MemoryData::pages);
        within(all, pages, self.limits.memory_pages, "pages of memory")?;
        let max = data.ty.max.unwrap_or(u32::MAX).min(MemoryType::MAX_PAGES);
        within([data.pages()], pages, max, "pages for this memory")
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

/// The sum of `sizes` and `more`, if it is at most `max`.
fn within(
    sizes: impl IntoIterator<Item = u32>,
    more: u32,
    max: u32,
    what: &'static str,
) -> Result<u32, Error> {
    let sum = sizes.into_iter().try_fold(more, u32::checked_add);
    sum.filter(|&sum| sum <= max).ok_or(Error::Limit(what, max))
}

//! All that a module says, apart from its code.

use super::Result;
use crate::ops::{Alu, Width};
use crate::{ExternType, FuncType, GlobalType, MemoryType, Reason, TableType, ValType};
use puzzlefs_base::Vec;

/// A range of the module's bytes, or of one of the arrays in [`Declarations`].
#[derive(Clone, Copy)]
pub struct Span {
    pub start: u32,
    end: u32,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        Self {
            start: start as u32,
            end: end as u32,
        }
    }

    #[inline]
    pub fn of<T>(self, all: &[T]) -> &[T] {
        let range = self.start as usize..self.end as usize;
        all.get(range).unwrap_or_default()
    }
}

/// Something in the module, by its index.
#[derive(Clone, Copy)]
pub enum Item {
    Func(u32),
    Table(u32),
    Memory,
    Global(u32),
}

pub struct ImportEntry {
    pub module: Span,
    pub name: Span,
    pub item: Item,
}

#[derive(Clone, Copy)]
pub struct ExportEntry {
    pub name: Span,
    pub item: Item,
}

/// One step of a constant expression, in postfix order.
#[derive(Clone, Copy)]
pub enum Step {
    Slot(u64),
    Func(u32),
    Global(u32),
    Alu(Width, Alu),
}

/// When a segment is used.
#[derive(Clone, Copy)]
pub enum Mode {
    /// At instantiation: it is copied to this table, or the memory, at the offset these steps give.
    Active(u32, Span),
    /// When the guest asks.
    Passive,
    /// Never.
    Declared,
}

pub struct Elements {
    pub ty: ValType,
    pub mode: Mode,
    /// One step for each element.
    pub steps: Span,
}

pub struct Data {
    pub mode: Mode,
    pub bytes: Span,
}

/// In each array of functions, tables or globals, the imported ones come first.
#[derive(Default)]
pub struct Declarations {
    pub value_types: Vec<ValType>,
    /// The parameters and results of each function type, in `value_types`.
    pub types: Vec<(Span, Span)>,
    pub imports: Vec<ImportEntry>,
    /// The type index of each function.
    pub funcs: Vec<u32>,
    pub imported_funcs: u32,
    /// Whether each function is named outside the code, as `ref.func` demands.
    pub referenced: Vec<bool>,
    pub tables: Vec<TableType>,
    pub imported_tables: usize,
    pub memory: Option<MemoryType>,
    pub imported_memory: bool,
    pub globals: Vec<GlobalType>,
    pub imported_globals: usize,
    /// The steps that give the first value of each global that is not imported.
    pub initializers: Vec<Span>,
    /// Sorted by name.
    pub exports: Vec<ExportEntry>,
    pub start: Option<u32>,
    pub elements: Vec<Elements>,
    pub data: Vec<Data>,
    pub data_count: Option<u32>,
    pub steps: Vec<Step>,
    /// The most values that a constant expression holds at once.
    pub constant_height: usize,
}

/// The functions, tables or globals that are not imported.
pub fn own<T>(all: &[T], imported: usize) -> &[T] {
    all.get(imported..).unwrap_or_default()
}

fn lookup<'a, T>(all: &'a [T], index: u32, otherwise: &'static str) -> Result<&'a T> {
    all.get(index as usize).ok_or(Reason::Invalid(otherwise))
}

impl Declarations {
    #[inline]
    pub fn ty(&self, index: u32) -> Result<FuncType<'_>> {
        let (params, results) = lookup(&self.types, index, "unknown type")?;
        Ok(FuncType {
            params: params.of(&self.value_types),
            results: results.of(&self.value_types),
        })
    }

    pub fn func(&self, index: u32) -> Result<FuncType<'_>> {
        self.ty(*lookup(&self.funcs, index, "unknown function")?)
    }

    pub fn table(&self, index: u32) -> Result<TableType> {
        lookup(&self.tables, index, "unknown table").copied()
    }

    pub fn memory(&self, index: u32) -> Result<MemoryType> {
        lookup(self.memory.as_slice(), index, "unknown memory").copied()
    }

    pub fn global(&self, index: u32) -> Result<GlobalType> {
        lookup(&self.globals, index, "unknown global").copied()
    }

    pub fn element_type(&self, segment: u32) -> Result<ValType> {
        Ok(lookup(&self.elements, segment, "unknown elem segment")?.ty)
    }

    /// Notes that the function `index` is named outside the code.
    pub fn reference(&mut self, index: u32) -> Result<()> {
        self.func(index)?;
        self.referenced.resize(self.funcs.len(), false)?;
        if let Some(referenced) = self.referenced.get_mut(index as usize) {
            *referenced = true;
        }
        Ok(())
    }

    pub fn type_of(&self, item: Item) -> Option<ExternType<'_>> {
        match item {
            Item::Func(index) => self.func(index).ok().map(ExternType::Func),
            Item::Table(index) => self.table(index).ok().map(ExternType::Table),
            Item::Memory => self.memory.map(ExternType::Memory),
            Item::Global(index) => self.global(index).ok().map(ExternType::Global),
        }
    }
}

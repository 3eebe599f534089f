//! A loaded module, and what can be asked of it.

use crate::ir::Code;
use crate::validate::{self, Declarations, Item, Span};
use crate::{
    CustomSection, Export, ExternType, Import, LoadError, MemoryType, custom_sections, translate,
};
use core::fmt;
use puzzlefs_base::Vec;

/// A validated and translated module. One serves any number of instances, on any threads.
pub struct Module {
    pub(crate) bytes: Vec<u8>,
    pub(crate) declared: Declarations,
    pub(crate) code: Code,
}

impl Module {
    /// Validates and translates a module in the binary format.
    ///
    /// # Errors
    ///
    /// Fails unless the whole module is valid, supported and within the [`limits`](crate::limits).
    pub fn new(bytes: &[u8]) -> Result<Self, LoadError> {
        let mut translator = translate::Translator::default();
        let declared = validate::module(bytes, &mut translator)?;
        let bytes = Vec::from_slice(bytes).map_err(|error| LoadError {
            offset: 0,
            reason: error.into(),
        })?;
        Ok(Self {
            bytes,
            declared,
            code: translator.finish(),
        })
    }

    /// What it needs, in its own order.
    pub fn imports(&self) -> impl Iterator<Item = Import<'_>> {
        self.declared.imports.iter().filter_map(|import| {
            Some(Import {
                module: self.text(import.module),
                name: self.text(import.name),
                ty: self.declared.type_of(import.item)?,
            })
        })
    }

    /// What it offers, sorted by name.
    pub fn exports(&self) -> impl Iterator<Item = Export<'_>> {
        self.declared.exports.iter().filter_map(|export| {
            Some(Export {
                name: self.text(export.name),
                ty: self.declared.type_of(export.item)?,
            })
        })
    }

    /// The type of the export called `name`.
    pub fn export(&self, name: &str) -> Option<ExternType<'_>> {
        self.declared.type_of(self.exported(name)?)
    }

    /// Its memory, whether imported or its own.
    pub fn memory(&self) -> Option<MemoryType> {
        self.declared.memory
    }

    /// The elements that all its tables start with.
    pub fn table_elements(&self) -> u64 {
        let sizes = self.declared.tables.iter().map(|it| u64::from(it.min));
        sizes.fold(0, u64::saturating_add)
    }

    /// Its custom sections, in order.
    pub fn custom_sections(&self) -> impl Iterator<Item = CustomSection<'_>> {
        custom_sections(&self.bytes).flatten()
    }

    pub(crate) fn exported(&self, name: &str) -> Option<Item> {
        let exports = &self.declared.exports;
        let found = exports.binary_search_by_key(&name.as_bytes(), |it| it.name.of(&self.bytes));
        Some(exports.get(found.ok()?)?.item)
    }

    pub(crate) fn func_name(&self, func: u32) -> Option<&str> {
        let names = self.custom_sections().find(|it| it.name == "name")?;
        validate::func_name(names.data, func)
    }

    fn text(&self, span: Span) -> &str {
        str::from_utf8(span.of(&self.bytes)).unwrap_or_default()
    }
}

impl fmt::Debug for Module {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Module of {} bytes", self.bytes.len())
    }
}

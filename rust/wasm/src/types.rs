//! The types of values, and of what modules import and export.

use core::fmt;

/// The type of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValType {
    /// A 32-bit integer.
    I32,
    /// A 64-bit integer.
    I64,
    /// A 32-bit float.
    F32,
    /// A 64-bit float.
    F64,
    /// A reference to a function, or null.
    FuncRef,
    /// A reference to something of the host's, or null.
    ExternRef,
}

impl ValType {
    pub(crate) fn is_reference(self) -> bool {
        matches!(self, Self::FuncRef | Self::ExternRef)
    }

    pub(crate) fn alone(self) -> &'static [Self] {
        match self {
            Self::I32 => &[Self::I32],
            Self::I64 => &[Self::I64],
            Self::F32 => &[Self::F32],
            Self::F64 => &[Self::F64],
            Self::FuncRef => &[Self::FuncRef],
            Self::ExternRef => &[Self::ExternRef],
        }
    }
}

/// The type of a function.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FuncType<'a> {
    /// What it takes.
    pub params: &'a [ValType],
    /// What it gives.
    pub results: &'a [ValType],
}

/// The type of a memory. Sizes are in pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemoryType {
    /// Its size at the start.
    pub min: u32,
    /// The size that it never exceeds.
    pub max: Option<u32>,
    /// Whether guests may wait on it.
    pub shared: bool,
}

impl MemoryType {
    /// All that 32-bit addresses reach.
    pub(crate) const MAX_PAGES: u32 = 65536;
}

/// The type of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TableType {
    /// The type of its elements.
    pub element: ValType,
    /// Its size at the start.
    pub min: u32,
    /// The size that it never exceeds.
    pub max: Option<u32>,
}

/// The type of a global.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GlobalType {
    /// The type of its value.
    pub value: ValType,
    /// Whether it can be set.
    pub mutable: bool,
}

/// The type of an import or export.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExternType<'a> {
    /// A function.
    Func(FuncType<'a>),
    /// A table.
    Table(TableType),
    /// A memory.
    Memory(MemoryType),
    /// A global.
    Global(GlobalType),
}

impl ExternType<'_> {
    /// Whether something of this type can be imported as `wanted`.
    pub(crate) fn satisfies(self, wanted: ExternType<'_>) -> bool {
        let within = |max: Option<u32>, bound: Option<u32>| {
            bound.is_none_or(|bound| max.is_some_and(|max| max <= bound))
        };
        match (self, wanted) {
            (Self::Table(is), ExternType::Table(wanted)) => {
                is.element == wanted.element && is.min >= wanted.min && within(is.max, wanted.max)
            }
            (Self::Memory(is), ExternType::Memory(wanted)) => {
                is.shared == wanted.shared && is.min >= wanted.min && within(is.max, wanted.max)
            }
            _ => self == wanted,
        }
    }
}

/// Something that a module needs. Escape its names before showing them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Import<'a> {
    /// The first part of its name.
    pub module: &'a str,
    /// The second part of its name.
    pub name: &'a str,
    /// What it must be.
    pub ty: ExternType<'a>,
}

/// Something that a module offers. Escape its name before showing it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Export<'a> {
    /// Its name.
    pub name: &'a str,
    /// What it is.
    pub ty: ExternType<'a>,
}

impl fmt::Display for ValType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::I32 => "i32",
            Self::I64 => "i64",
            Self::F32 => "f32",
            Self::F64 => "f64",
            Self::FuncRef => "funcref",
            Self::ExternRef => "externref",
        })
    }
}

impl fmt::Display for FuncType<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (opening, types) in [("(", self.params), (") -> (", self.results)] {
            f.write_str(opening)?;
            let mut separator = "";
            for ty in types {
                write!(f, "{separator}{ty}")?;
                separator = ", ";
            }
        }
        f.write_str(")")
    }
}

impl fmt::Display for ExternType<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = |min: u32, max: Option<u32>| {
            fmt::from_fn(move |f| match max {
                Some(max) => write!(f, "{min} to {max}"),
                None => write!(f, "at least {min}"),
            })
        };
        match *self {
            Self::Func(ty) => write!(f, "func {ty}"),
            Self::Table(ty) => write!(f, "table of {} {}", size(ty.min, ty.max), ty.element),
            Self::Memory(ty) => {
                let shared = if ty.shared { "shared " } else { "" };
                write!(f, "{shared}memory of {} pages", size(ty.min, ty.max))
            }
            Self::Global(ty) => {
                let mutable = if ty.mutable { "mutable " } else { "" };
                write!(f, "{mutable}global {}", ty.value)
            }
        }
    }
}

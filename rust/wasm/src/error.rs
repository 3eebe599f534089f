//! What can go wrong: in loading a module, in using a store, and in a guest.

use crate::{State, ValType};
use core::fmt;
use puzzlefs_base::{Line, OutOfMemory};

const EINTR: i32 = 4;
const E2BIG: i32 = 7;
const ENOEXEC: i32 = 8;
const ENOMEM: i32 = 12;
const EINVAL: i32 = 22;

/// A module was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LoadError {
    /// Where in its bytes.
    pub offset: usize,
    /// Why.
    pub reason: Reason,
}

/// Why a module was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// Its bytes do not follow the binary format.
    Malformed(&'static str),
    /// It breaks a rule of validation.
    Invalid(&'static str),
    /// A value has the wrong type.
    Mismatch {
        /// The type that is needed.
        expected: ValType,
        /// The type that is there.
        found: ValType,
    },
    /// It uses the named feature.
    Unsupported(&'static str),
    /// It has more of the named things than this number from [`limits`](crate::limits).
    Limit(&'static str, u32),
    /// An allocation failed.
    OutOfMemory,
    /// The task that loads it is being killed.
    Interrupted,
}

impl LoadError {
    /// The positive error number that fits.
    pub fn errno(&self) -> i32 {
        match self.reason {
            Reason::OutOfMemory => ENOMEM,
            Reason::Interrupted => EINTR,
            Reason::Limit(..) => E2BIG,
            _ => ENOEXEC,
        }
    }
}

/// A request to a [`Store`](crate::Store) or a [`Call`](crate::Call) failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    /// An allocation failed.
    OutOfMemory,
    /// Nothing was given for the named import.
    UnknownImport(Line<96>),
    /// What was given for the named import has the wrong type.
    IncompatibleImport(Line<96>),
    /// There is no export of this kind and name.
    UnknownExport(Line<96>),
    /// The request would make more of the named things than this number.
    Limit(&'static str, u32),
    /// A segment or an index does not fit its memory or table.
    Trap(Trap),
    /// The instance takes no calls in this state.
    NotReady(State),
    /// Values do not have the types that are needed.
    TypeMismatch,
    /// The embedder broke the named rule.
    Misuse(&'static str),
}

impl Error {
    /// The positive error number that fits.
    pub fn errno(&self) -> i32 {
        match self {
            Self::OutOfMemory => ENOMEM,
            Self::Limit(..) => E2BIG,
            Self::NotReady(_) | Self::Misuse(_) => EINVAL,
            _ => ENOEXEC,
        }
    }
}

/// A guest did something that ends its call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trap {
    /// It ran `unreachable`, as a guest does when it panics.
    Unreachable,
    /// It reached outside its memory.
    MemoryOutOfBounds,
    /// It reached outside a table.
    TableOutOfBounds,
    /// It called an index beyond its table.
    UndefinedElement,
    /// It called a null reference.
    UninitializedElement,
    /// It called a function as one of another type.
    IndirectCallMismatch,
    /// It divided an integer by zero.
    DivideByZero,
    /// A quotient or a converted float does not fit its integer.
    IntegerOverflow,
    /// It converted a NaN to an integer.
    InvalidConversion,
    /// An atomic access is not aligned to its size.
    UnalignedAtomic,
    /// It waited on a memory that is not shared.
    UnsharedWait,
    /// Its calls nest deeper than the [`Limits`](crate::Limits) allow.
    StackExhausted,
    /// There was no memory for its stack.
    OutOfMemory,
    /// A host function read or returned values that its type does not have.
    HostMismatch,
    /// A call or a handle refers to something that this store does not have.
    WrongStore,
}

impl From<OutOfMemory> for Reason {
    fn from(_: OutOfMemory) -> Self {
        Self::OutOfMemory
    }
}

impl From<OutOfMemory> for Error {
    fn from(_: OutOfMemory) -> Self {
        Self::OutOfMemory
    }
}

impl From<OutOfMemory> for Trap {
    fn from(_: OutOfMemory) -> Self {
        Self::OutOfMemory
    }
}

impl From<Trap> for Error {
    fn from(trap: Trap) -> Self {
        Self::Trap(trap)
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (at offset {:#x})", self.reason, self.offset)
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Malformed(why) => write!(f, "malformed module: {why}"),
            Self::Invalid(why) => write!(f, "invalid module: {why}"),
            Self::Mismatch { expected, found } => write!(
                f,
                "invalid module: type mismatch: expected {expected}, found {found}"
            ),
            Self::Unsupported(feature) => write!(f, "unsupported feature: {feature}"),
            Self::Limit(what, max) => write!(f, "too many {what}: the limit is {max}"),
            Self::OutOfMemory => OutOfMemory.fmt(f),
            Self::Interrupted => f.write_str("interrupted"),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfMemory => OutOfMemory.fmt(f),
            Self::UnknownImport(name) => write!(f, "unknown import {name}"),
            Self::IncompatibleImport(name) => write!(f, "incompatible import type for {name}"),
            Self::UnknownExport(name) => write!(f, "the module exports no {name}"),
            Self::Limit(what, max) => Reason::Limit(what, *max).fmt(f),
            Self::Trap(trap) => trap.fmt(f),
            Self::NotReady(state) => write!(f, "the instance is {state}"),
            Self::TypeMismatch => f.write_str("the values do not have the expected types"),
            Self::Misuse(rule) => f.write_str(rule),
        }
    }
}

impl fmt::Display for Trap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unreachable => "unreachable executed",
            Self::MemoryOutOfBounds => "out of bounds memory access",
            Self::TableOutOfBounds => "out of bounds table access",
            Self::UndefinedElement => "undefined element",
            Self::UninitializedElement => "uninitialized element",
            Self::IndirectCallMismatch => "indirect call type mismatch",
            Self::DivideByZero => "integer divide by zero",
            Self::IntegerOverflow => "integer overflow",
            Self::InvalidConversion => "invalid conversion to integer",
            Self::UnalignedAtomic => "unaligned atomic",
            Self::UnsharedWait => "expected shared memory",
            Self::StackExhausted => "call stack exhausted",
            Self::OutOfMemory => "out of memory for the call stack",
            Self::HostMismatch => "a host function does not match its type",
            Self::WrongStore => "a call or handle belongs to another store",
        })
    }
}

impl core::error::Error for LoadError {}
impl core::error::Error for Error {}
impl core::error::Error for Trap {}

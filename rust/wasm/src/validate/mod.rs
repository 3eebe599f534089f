//! Decodes a module and checks all of it, in one pass.
//!
//! `framing` splits the bytes into sections, and `sections` and `segments` read those into
//! [`Declarations`]. In a function, `operator` decodes each instruction and `body` checks its
//! types, before a [`Consumer`] sees it.

mod body;
mod constant;
mod declarations;
mod exports;
mod framing;
mod locals;
mod numeric;
mod operator;
mod reader;
mod sections;
mod segments;
mod stacks;

pub use declarations::{Declarations, Item, Mode, Span, Step, own};
pub use framing::{CustomSection, custom_sections, func_name};
pub use numeric::Numeric;
pub use operator::{Labels, Operator};
pub use stacks::BlockKind;

use crate::{FuncType, LoadError, Reason};
use reader::Reader;

type Result<T> = core::result::Result<T, Reason>;

/// Receives the code of each function as it is found valid.
pub trait Consumer {
    /// A function begins. `locals` counts its parameters too.
    fn function(&mut self, ty: FuncType<'_>, locals: u32) -> Result<()>;
    /// Its next instruction, which is at `offset` in the module.
    fn operator(&mut self, declared: &Declarations, op: &Operator<'_>, offset: u32) -> Result<()>;
}

/// Validates the module in `bytes`.
pub fn module(
    bytes: &[u8],
    consumer: &mut impl Consumer,
) -> core::result::Result<Declarations, LoadError> {
    let mut reader = Reader::new(bytes);
    let mut declared = Declarations::default();
    match sections::read_all(&mut reader, &mut declared, consumer) {
        Ok(()) => Ok(declared),
        Err(reason) => Err(reader.error(reason)),
    }
}

/// Refuses `count` things if that is more than `max`.
fn at_most(count: usize, max: u32, what: &'static str) -> Result<()> {
    if count > max as usize {
        return Err(Reason::Limit(what, max));
    }
    Ok(())
}

fn require(valid: bool, otherwise: &'static str) -> Result<()> {
    valid.then_some(()).ok_or(Reason::Invalid(otherwise))
}

/// Lets other tasks run, at every so many values of `step`.
fn relax(step: usize) -> Result<()> {
    if step
        .wrapping_add(1)
        .is_multiple_of(crate::limits::RELAX_STEPS)
        && !puzzlefs_base::relax()
    {
        return Err(Reason::Interrupted);
    }
    Ok(())
}

//! Tar archives. V7, ustar, GNU and pax are read, with every form of sparse file, and pax is
//! written.
//!
//! The `tar` crate splits pax records at newlines, which binary xattrs can hold, and lacks global
//! records and the pax forms of sparse files.

mod header;
mod input;
mod pax;
mod reader;
mod sparse;
mod writer;

pub use header::{BLOCK, is_header};
pub use input::{InPlace, Input, Spooled};
pub use reader::{End, Entry, Item, Reader};
pub use writer::{Member, MemberKind, TarWriter};

//! Images that no builder writes, for tests and fuzzing.
//!
//! [`raw`] encodes any description of layers in any generation, with no checks, into a
//! [`MemStore`]. On that rest the [`malformed`] images, each with the error that it must give,
//! and seeded [`mutant`]s. [`encoded`] has those that come from the real encoder, and [`parts`] those
//! that are read a part at a time. [`walk`] uses
//! all of an open image and asserts what the reader promises, and [`replay`] does that for a
//! fuzzer's input. The `mutate` command writes these images to a directory, for the VM.

pub mod encoded;
pub mod malformed;
pub mod mutant;
pub mod parts;
pub mod raw;
pub mod replay;
mod store;
mod walk;

pub use store::{MemBlob, MemStore, compress};
pub use walk::{Walked, walk};

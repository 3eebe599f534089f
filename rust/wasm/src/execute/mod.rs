//! Runs translated code.
//!
//! `store` holds what instances own, and `instantiate` fills it. A `call` is a state machine that
//! `run` steps: it checks fuel and the `switch`, and then does the call's next step. Most steps
//! are a stretch of `interpret`, the hot loop, which stays inside one instance. What that cannot do
//! it hands back: other calls go to `transfer` and `host`, the rest to `system` and `atomic`.
//!
//! Guest frames live on the heap, in `stack`, so the native stack does not grow with the guest's.

mod access;
mod atomic;
mod backtrace;
mod bounds;
mod call;
mod host;
mod instance;
mod instantiate;
mod interpret;
mod memory;
mod numeric;
mod resources;
mod run;
mod stack;
mod store;
mod switch;
mod system;
mod table;
mod transfer;
mod waiters;
mod window;

pub use backtrace::Frame;
pub use call::{Call, Outcome};
pub use host::{Caller, Host, Stop};
pub use memory::View;
pub use store::Store;
pub use switch::Switch;

use crate::Trap;

/// The entry at an index that comes from validated code or from a handle.
#[inline]
fn at<T>(all: &[T], index: u32) -> Result<&T, Trap> {
    all.get(index as usize).ok_or(Trap::WrongStore)
}

#[inline]
fn at_mut<T>(all: &mut [T], index: u32) -> Result<&mut T, Trap> {
    all.get_mut(index as usize).ok_or(Trap::WrongStore)
}

/// The fuel for touching `count` things of `size` bytes.
#[inline]
fn fuel_for(count: u32, size: usize) -> u64 {
    u64::from(count).saturating_mul(size as u64) / crate::limits::BYTES_PER_FUEL
}

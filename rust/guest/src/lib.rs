//! Write PuzzleFS extensions in safe Rust.
//!
//! An extension is a `no_std` `cdylib` for `wasm32-unknown-unknown`. It names its hooks with the
//! macros [`authorize!`], [`generate!`] and [`decode!`], and, if it keeps [`State`], [`init!`],
//! [`on_mount!`], [`on_unmount!`] and [`on_timer!`]. A policy checks its arguments in
//! [`check_mount!`]. A panic is a trap. This is a whole policy:
//!
//! ```ignore
//! #![no_std]
//! use puzzlefs_guest::{Errno, Request, authorize};
//!
//! authorize!(|request: &Request| {
//!     if request.is_under(b"/secret") && request.caller_uid() != 0 {
//!         return Err(Errno::ACCESS);
//!     }
//!     Ok(())
//! });
//! ```
//!
//! `docs/extensions-abi.md` gives the ABI beneath this crate; `include/puzzlefs_guest.h`
//! is its C form.

#![no_std]

mod files;
#[doc(hidden)]
pub mod hooks;
mod paths;
mod request;
mod state;
mod sys;
mod text;

pub use files::{File, Stat, lstat, read_file, stat};
pub use paths::{check_path, check_path_args, is_under};
pub use request::{Access, Namespace, Operation, Request, ask_about};
pub use state::{State, cancel_timer, set_timer, wait_until, wake_all};
pub use text::{Buffer, arg, each_arg, image_digest, log, output};

/// A Linux error number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Errno(pub i32);

impl Errno {
    /// `EPERM`
    pub const PERM: Self = Self(1);
    /// `ENOENT`
    pub const NOENT: Self = Self(2);
    /// `EACCES`
    pub const ACCESS: Self = Self(13);
    /// `EINVAL`
    pub const INVAL: Self = Self(22);
    /// `EFBIG`
    pub const FBIG: Self = Self(27);
}

/// Ends the running hook at once, as if it had returned `result`.
///
/// No destructor runs, so a [`State`] that is in use stays in use, and its next use traps.
pub fn exit(result: Result<(), Errno>) -> ! {
    sys::exit(hooks::status(result))
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    core::arch::wasm32::unreachable()
}

// SPDX-License-Identifier: GPL-2.0-only

//! Stands in for the `kernel` crate where the kernel offers none, as in a headers package.
//!
//! It has only what `vfs`, its runtime and our file systems use, under the same names, so that
//! their code is the same in both builds. `standalone.c` is its C side, and `rules.mk` builds it
//! together with `core`.

#![no_std]
#![allow(internal_features)]
#![feature(core_intrinsics)]
#![deny(clippy::undocumented_unsafe_blocks)]

pub mod alloc;
mod boxed;
pub mod error;
#[doc(hidden)]
pub mod module;
mod mutex;
mod shared;
pub mod str;
pub mod types;
mod vec;

pub use module::{Module, ThisModule};

#[allow(dead_code, non_upper_case_globals)]
mod layout {
    include!(env!("VFS_LAYOUT"));
}

/// C's types as the kernel has them: `char` is unsigned, and `long` is a pointer's size.
#[allow(non_camel_case_types)]
pub mod ffi {
    pub use core::ffi::{
        c_int, c_longlong, c_schar, c_short, c_uchar, c_uint, c_ulonglong, c_ushort, c_void,
    };
    pub type c_char = u8;
    pub type c_long = isize;
    pub type c_ulong = usize;
}

/// Making values that must not move.
pub mod init {
    pub use crate::boxed::{InPlaceInit, PinInit};
}

/// Sharing between tasks.
pub mod sync {
    pub use crate::mutex::Mutex;
    #[doc(hidden)]
    pub use crate::mutex::{LockClass, NewMutex};
    pub use crate::shared::Arc;

    /// The names by which the `kernel` crate knows a mutex's guard. We have no other lock.
    pub mod lock {
        pub use crate::mutex::Guard;

        pub mod mutex {
            pub use crate::mutex::MutexBackend;
        }
    }
}

/// What nearly every file needs.
pub mod prelude {
    pub use crate::alloc::{KBox, KVBox, KVVec, KVec, flags::*};
    pub use crate::error::{Error, Result, code::*};
    pub use crate::init::InPlaceInit;
    pub use crate::str::CStr;
    pub use crate::{ThisModule, module};
    pub use core::pin::Pin;
}

unsafe extern "C" {
    fn standalone_report_panic(file: *const u8, len: ffi::c_int, line: u32);
}

/// `scripts/panic-sites` shows that this is never reached.
#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    let (file, line) = info.location().map_or(("", 0), |at| (at.file(), at.line()));
    // SAFETY: The name comes with its length.
    unsafe { standalone_report_panic(file.as_ptr(), file.len() as ffi::c_int, line) };
    // An oops. objtool would not know that a C function of ours ends in `BUG()`.
    core::intrinsics::abort()
}

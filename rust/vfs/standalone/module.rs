// SPDX-License-Identifier: GPL-2.0-only

//! A module's beginning and end, and what `modinfo` shows of it.

use crate::error::Result;
use crate::ffi::{c_int, c_void};
use core::cell::UnsafeCell;

unsafe extern "C" {
    safe fn standalone_this_module() -> *mut c_void;
}

/// A value that lives for as long as the module is loaded.
pub trait Module: Sized + Sync + Send {
    /// Runs when the module is loaded.
    fn init(module: &'static ThisModule) -> Result<Self>;
}

/// The module that this code is part of.
pub struct ThisModule(());

impl ThisModule {
    /// Its `struct module`.
    pub fn as_ptr(&self) -> *mut c_void {
        standalone_this_module()
    }
}

/// Where [`module!`](crate::module!) keeps the value.
pub struct Slot<M>(UnsafeCell<Option<M>>);

// SAFETY: Only loading and unloading touch it, one after the other.
unsafe impl<M: Module> Sync for Slot<M> {}

impl<M: Module> Slot<M> {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self(UnsafeCell::new(None))
    }

    /// # Safety
    ///
    /// Only the module's `init` may call this.
    pub unsafe fn load(&self) -> c_int {
        match M::init(&ThisModule(())) {
            Ok(module) => {
                // SAFETY: By the contract, nothing else uses the slot.
                unsafe { self.0.get().write(Some(module)) };
                0
            }
            Err(error) => error.to_errno(),
        }
    }

    /// # Safety
    ///
    /// Only the module's `exit` may call this.
    pub unsafe fn unload(&self) {
        // SAFETY: By the contract, nothing else uses the slot.
        unsafe { *self.0.get() = None };
    }
}

/// The text, which is `N` bytes long, as an array. This runs while compiling.
pub const fn to_array<const N: usize>(text: &str) -> [u8; N] {
    let mut array = [0; N];
    array.copy_from_slice(text.as_bytes());
    array
}

/// Declares the module. `standalone.c` calls the two functions.
#[macro_export]
macro_rules! module {
    (
        type: $module:ty,
        name: $name:literal,
        description: $description:literal,
        license: $license:literal,
        $(alias: [$($alias:literal),*],)?
    ) => {
        const _: () = {
            const TEXT: &str = concat!(
                "description=", $description, "\0",
                "license=", $license, "\0",
                $($("alias=", $alias, "\0",)*)?
            );
            #[used(compiler)]
            #[unsafe(link_section = ".modinfo")]
            static INFO: [u8; TEXT.len()] = $crate::module::to_array(TEXT);
            static SLOT: $crate::module::Slot<$module> = $crate::module::Slot::new();

            #[unsafe(no_mangle)]
            unsafe extern "C" fn standalone_load() -> $crate::ffi::c_int {
                // SAFETY: Only the module's `init` calls this.
                unsafe { SLOT.load() }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn standalone_unload() {
                // SAFETY: Only the module's `exit` calls this.
                unsafe { SLOT.unload() }
            }
        };
    };
}

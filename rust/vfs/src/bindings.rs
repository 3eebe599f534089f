// SPDX-License-Identifier: GPL-2.0-only

//! The output of bindgen for `shim.c`.

#![allow(
    clippy::all,
    clippy::arithmetic_side_effects,
    clippy::indexing_slicing,
    clippy::undocumented_unsafe_blocks,
    dead_code,
    improper_ctypes,
    missing_docs,
    non_camel_case_types,
    non_snake_case,
    non_upper_case_globals,
    unnecessary_transmutes,
    unreachable_pub,
    unsafe_op_in_unsafe_fn
)]

type __kernel_size_t = usize;
type __kernel_ssize_t = isize;
type __kernel_ptrdiff_t = isize;

include!(env!("VFS_BINDINGS"));

/// A C struct with no field set, as the base of an initialiser.
pub(crate) const fn empty<T: Zeroable>() -> T {
    // SAFETY: By the contract of `Zeroable`.
    unsafe { core::mem::zeroed() }
}

/// # Safety
///
/// All zero bytes must be a value of the type.
pub(crate) unsafe trait Zeroable {}

macro_rules! zeroable {
    ($($name:ty),*) => {$(
        // SAFETY: The struct holds only integers, raw pointers and optional functions.
        unsafe impl Zeroable for $name {}
    )*};
}

zeroable!(
    address_space_operations,
    bin_attribute,
    delayed_work,
    export_operations,
    file_operations,
    file_system_type,
    fs_context_operations,
    inode_operations,
    kunit_case,
    kunit_suite,
    path,
    super_operations,
    xattr_handler
);

// SPDX-License-Identifier: GPL-2.0-only

//! The output of bindgen for `shim.c`.

#![allow(
    clippy::all,
    clippy::arithmetic_side_effects,
    clippy::indexing_slicing,
    clippy::undocumented_unsafe_blocks,
    dead_code,
    improper_ctypes,
    improper_ctypes_definitions,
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

mod layout {
    include!(env!("VFS_LAYOUT"));
}

/// The build fails here if libclang and the kernel's compiler disagree about a structure.
macro_rules! same_layout {
    ($($constant:ident: $name:ident $(.$field:ident)?,)*) => {$(
        const _: () = assert!(layout::$constant == same_layout!(@ $name $($field)?));
    )*};
    (@ $name:ident) => { size_of::<$name>() };
    (@ $name:ident $field:ident) => { core::mem::offset_of!($name, $field) };
}

same_layout! {
    size_of_address_space: address_space,
    size_of_address_space_operations: address_space_operations,
    size_of_backing_dev_info: backing_dev_info,
    size_of_bin_attribute: bin_attribute,
    size_of_delayed_work: delayed_work,
    size_of_dentry: dentry,
    size_of_dentry_operations: dentry_operations,
    size_of_dir_context: dir_context,
    size_of_export_operations: export_operations,
    size_of_file: file,
    size_of_file_operations: file_operations,
    size_of_file_system_type: file_system_type,
    size_of_fs_context: fs_context,
    size_of_inode: inode,
    size_of_inode_operations: inode_operations,
    size_of_kstatfs: kstatfs,
    size_of_readahead_control: readahead_control,
    size_of_super_block: super_block,
    size_of_super_operations: super_operations,
    size_of_vfsmount: vfsmount,
    size_of_xattr_handler: xattr_handler,
    offset_of_a_ops: address_space.a_ops,
    offset_of_d_sb: dentry.d_sb,
    offset_of_f_mapping: file.f_mapping,
    offset_of_i_private: inode.i_private,
    offset_of_s_stack_depth: super_block.s_stack_depth,
}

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
    dentry_operations,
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

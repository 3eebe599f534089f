//! C's pointers as Rust's references.

use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;
use std::slice;

use crate::error::Failure;

pub fn needed<T>(argument: Option<T>) -> Result<T, Failure> {
    argument.ok_or_else(|| Failure::invalid("an argument that is needed is NULL"))
}

/// # Safety
///
/// `pointer` is null or a string that does not change during `'a`.
pub unsafe fn bytes<'a>(pointer: *const c_char) -> Result<&'a [u8], Failure> {
    // SAFETY: it is not null, so the caller vouches for it.
    needed((!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_bytes()))
}

/// # Safety
///
/// As for [`bytes`].
pub unsafe fn text<'a>(pointer: *const c_char) -> Result<&'a str, Failure> {
    // SAFETY: the caller's promise is the same.
    let bytes = unsafe { self::bytes(pointer) }?;
    str::from_utf8(bytes).map_err(|_| Failure::invalid("it is not UTF-8").about(bytes))
}

/// # Safety
///
/// `pointer` is null or points to `len` values that do not change during `'a`.
pub unsafe fn array<'a, T>(pointer: *const T, len: usize) -> Result<&'a [T], Failure> {
    if len == 0 {
        return Ok(&[]);
    }
    // SAFETY: it is not null, so the caller vouches for it.
    needed((!pointer.is_null()).then(|| unsafe { slice::from_raw_parts(pointer, len) }))
}

/// # Safety
///
/// `pointer` is null or points to room for `len` values that nothing else uses during `'a`.
pub unsafe fn room<'a, T>(
    pointer: *mut T,
    len: usize,
) -> Result<&'a mut [MaybeUninit<T>], Failure> {
    if len == 0 {
        return Ok(&mut []);
    }
    // SAFETY: it is not null, so the caller vouches for it.
    needed((!pointer.is_null()).then(|| unsafe { slice::from_raw_parts_mut(pointer.cast(), len) }))
}

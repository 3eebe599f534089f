//! `libpuzzlefs`: images and the Wasm engine for C and the languages that can call it.
//!
//! The doc comments of public items become `include/puzzlefs.h`, whose opening comment states the
//! caller's duties. Every function runs inside [`error::guard`], which turns failures and panics
//! into codes. Pointers to one value are references, so only strings and arrays need `unsafe`.

#![allow(unsafe_code, reason = "this is the boundary to C")]
#![allow(
    clippy::missing_safety_doc,
    reason = "the header states one contract for all"
)]

#[cfg(panic = "abort")]
compile_error!("a panic must unwind, so that it can be returned as an error");

mod arguments;
mod error;
mod extract;
mod host;
mod image;
mod value;
mod wasm;

use std::ffi::c_char;

/// The library's version, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn puzzlefs_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

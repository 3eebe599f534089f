// SPDX-License-Identifier: GPL-2.0-only

//! rustc links every crate to `compiler_builtins`. The real one would bring float routines, and a
//! `memcpy` that takes the place of the kernel's. We need nothing of it.

#![allow(internal_features)]
#![feature(compiler_builtins)]
#![compiler_builtins]
#![no_std]

// SPDX-License-Identifier: GPL-2.0-only

//! KUnit suites.

mod cache;
#[cfg(feature = "extensions")]
mod wasm;

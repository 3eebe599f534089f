// SPDX-License-Identifier: GPL-2.0-only

//! zstd decompression.
//!
//! C header: [`include/linux/zstd.h`](srctree/include/linux/zstd.h)

use crate::bindings;
use core::ptr::NonNull;
use kernel::prelude::*;

/// Decompresses in one step, so it needs no window, whatever a frame declares.
///
/// # Invariants
///
/// `context` lives in the spare capacity of `_workspace`, which is never touched otherwise.
pub struct Decompressor {
    context: NonNull<bindings::zstd_dctx>,
    _workspace: KVVec<u64>,
}

// SAFETY: The context is plain memory that this value owns.
unsafe impl Send for Decompressor {}

impl Decompressor {
    /// Allocates a context, about 160 KiB.
    pub fn new() -> Result<Self> {
        // SAFETY: This computes a constant.
        let size = unsafe { bindings::zstd_dctx_workspace_bound() };
        let mut workspace =
            KVVec::<u64>::with_capacity(size.div_ceil(8), GFP_KERNEL | __GFP_NOWARN)?;
        // SAFETY: The workspace has `size` bytes, aligned to 8.
        let context = unsafe { bindings::zstd_init_dctx(workspace.as_mut_ptr().cast(), size) };
        Ok(Self {
            context: NonNull::new(context).ok_or(ENOMEM)?,
            _workspace: workspace,
        })
    }

    /// Decompresses all frames of `input`, and returns the length of the result.
    ///
    /// Returns `None` if the input is invalid or the result does not fit.
    pub fn decompress(&mut self, input: &[u8], output: &mut [u8]) -> Option<usize> {
        // SAFETY: By the invariant, and each buffer comes with its length.
        unsafe {
            let len = bindings::zstd_decompress_dctx(
                self.context.as_ptr(),
                output.as_mut_ptr().cast(),
                output.len(),
                input.as_ptr().cast(),
                input.len(),
            );
            (bindings::zstd_is_error(len) == 0).then_some(len)
        }
    }
}

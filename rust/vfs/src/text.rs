// SPDX-License-Identifier: GPL-2.0-only

//! Formatting into memory.

use core::fmt::{self, Write};
use kernel::prelude::*;

struct Text(KVec<u8>);

impl Write for Text {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let appended = self.0.extend_from_slice(text.as_bytes(), GFP_KERNEL);
        appended.map_err(|_| fmt::Error)
    }
}

pub(crate) fn format(text: fmt::Arguments<'_>) -> Result<KVec<u8>> {
    let mut formatted = Text(KVec::new());
    formatted.write_fmt(text).map_err(|_| ENOMEM)?;
    Ok(formatted.0)
}

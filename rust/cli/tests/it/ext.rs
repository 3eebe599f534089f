//! The `ext` commands, which make, check and try extensions.

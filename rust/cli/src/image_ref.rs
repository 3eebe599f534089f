//! The `IMAGE` argument.

pub use puzzlefs_store::ImageRef;

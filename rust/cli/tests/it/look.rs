//! The commands that read an image without mounting it.

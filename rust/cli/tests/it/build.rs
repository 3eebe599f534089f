//! The commands that change an image directory: `build`, `rm` and `gc`.

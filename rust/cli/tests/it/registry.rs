//! The commands that talk to a registry: `push` and `pull`.

//! Tests of the engine through its public interface.

mod common;
mod spec;

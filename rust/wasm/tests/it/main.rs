//! Tests of the engine through its public interface.

mod allocation;
mod common;
mod differential;
mod floats;
mod fuel;
mod hosts;
mod instances;
mod loading;
mod spec;
mod switch;
mod waits;

//! A WebAssembly interpreter that is safe to run inside the Linux kernel.
//!
//! It runs WebAssembly 2.0 without SIMD, plus tail calls, extended constants and threads. It never
//! panics, recurses, sleeps or touches the FPU, and every allocation may fail.
//!
//! - A [`Module`] is validated and translated code. It never changes, so threads may share it.
//! - A [`Store`] holds instances of modules, with their memories, tables and globals.
//! - A [`Call`] holds one call's stacks and fuel. It lives outside the store, so the embedder can
//!   unlock the store whenever [`Store::run`] returns, and run other calls in it meanwhile.
//! - A [`Host`] answers the guest's imports. It is lent to each run, so it may borrow freely.
//!
//! ```
//! use puzzlefs_base::Arc;
//! use puzzlefs_wasm::{Call, Limits, Module, Outcome, Store};
//!
//! let bytes = wat::parse_str(
//!     r#"(func (export "double") (param i32) (result i32) (i32.shl (local.get 0) (i32.const 1)))"#,
//! )?;
//! let module = Arc::new(Module::new(&bytes)?)?;
//! let mut store = Store::new(Limits::default());
//! let instance = store.instantiate(&module, |_, _| Ok(None))?;
//! let double = store.func(instance, "double")?;
//!
//! let mut call = Call::new();
//! call.set_fuel(1000);
//! store.begin(&mut call, double, 21)?;
//! assert_eq!(store.run(&mut call, &mut ())?, Outcome::Returned);
//! assert_eq!(call.results::<i32>()?, 42);
//! assert_eq!(call.fuel_used(), 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Code goes one way: `validate` decodes and checks it, `translate` turns the checked operators
//! into the register instructions of `ir`, and `execute` runs those, with `float` for arithmetic.

#![no_std]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

mod error;
mod execute;
mod float;
mod ir;
pub mod limits;
mod module;
mod ops;
mod state;
mod translate;
mod types;
mod validate;
mod value;

pub use error::{Error, LoadError, Reason, Trap};
pub use execute::{Call, Caller, Frame, Host, Outcome, Stop, Store, Switch, View};
pub use limits::{Limits, PAGE_SIZE};
pub use module::Module;
pub use state::State;
pub use types::{Export, ExternType, FuncType, GlobalType, Import, MemoryType, TableType, ValType};
pub use validate::{CustomSection, custom_sections};
pub use value::{Extern, Func, Global, Instance, Memory, Table, Value, Values};

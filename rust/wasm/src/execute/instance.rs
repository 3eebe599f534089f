//! What a store holds of its instances, their functions and their globals.

use super::at;
use crate::{GlobalType, Module, State, Trap, ValType};
use puzzlefs_base::{Arc, Vec};

/// Its arrays turn the module's indices into the store's.
pub struct InstanceData {
    pub module: Arc<Module>,
    pub funcs: Vec<u32>,
    pub tables: Vec<u32>,
    pub memory: Option<u32>,
    pub globals: Vec<u32>,
    pub dropped_elements: Vec<bool>,
    pub dropped_data: Vec<bool>,
    /// Never `Yielded`, which `in_flight` decides.
    pub state: State,
    pub in_flight: u32,
    /// Counts resets, to tell the calls from before one.
    pub epoch: u64,
}

#[derive(Clone, Copy)]
pub enum FuncData {
    Guest(Callee),
    /// An index in `host_funcs`.
    Host(u32),
}

/// A guest's function. `body` and `ty` are indices in its module.
#[derive(Clone, Copy)]
pub struct Callee {
    pub instance: u32,
    pub body: u32,
    pub ty: u32,
}

pub struct HostFunc {
    pub id: u32,
    pub params: Vec<ValType>,
    pub results: Vec<ValType>,
}

pub struct GlobalData {
    pub slot: u64,
    pub ty: GlobalType,
}

impl InstanceData {
    /// The store's index for the function with this body.
    #[inline]
    pub fn own_func(&self, body: u32) -> Result<u32, Trap> {
        let index = body.wrapping_add(self.module.declared.imported_funcs);
        at(&self.funcs, index).copied()
    }
}

//! The store, and the way to what is in it.

use super::instance::{FuncData, GlobalData, HostFunc, InstanceData};
use super::memory::MemoryData;
use super::table::TableData;
use super::waiters::Waiters;
use super::{Call, at, at_mut};
use crate::validate::Item;
use crate::{Error, Limits, State, Trap, Value};
use crate::{Extern, Func, Global, Instance, Memory, Table};
use crate::{ExternType, FuncType, GlobalType, MemoryType, TableType};
use core::fmt;
use puzzlefs_base::{Escaped, Line, Vec};

/// Instances that may link to each other, with all that they own. Nothing is freed before the store.
pub struct Store {
    pub(super) limits: Limits,
    pub(super) instances: Vec<InstanceData>,
    pub(super) funcs: Vec<FuncData>,
    pub(super) host_funcs: Vec<HostFunc>,
    pub(super) tables: Vec<TableData>,
    pub(super) memories: Vec<MemoryData>,
    pub(super) globals: Vec<GlobalData>,
    pub(super) waiters: Waiters,
    /// How many host functions are running.
    pub(super) host_depth: u32,
    /// The stack of constant expressions, kept so that initializing allocates nothing.
    pub(super) scratch: Vec<u64>,
}

macro_rules! exports_by_kind {
    ($($method:ident: $kind:ident, $noun:literal;)*) => {$(
        #[doc = concat!("The ", $noun, " that `instance` exports as `name`.")]
        pub fn $method(&self, instance: Instance, name: &str) -> Result<$kind, Error> {
            match self.export(instance, name) {
                Some(Extern::$kind(found)) => Ok(found),
                _ => Err(unknown_export($noun, name)),
            }
        }
    )*};
}

fn unknown_export(noun: &str, name: &str) -> Error {
    let name = Escaped(name.as_bytes());
    Error::UnknownExport(Line::new(format_args!("{noun} \"{name}\"")))
}

impl Store {
    /// An empty store.
    pub const fn new(limits: Limits) -> Self {
        Self {
            limits,
            instances: Vec::new(),
            funcs: Vec::new(),
            host_funcs: Vec::new(),
            tables: Vec::new(),
            memories: Vec::new(),
            globals: Vec::new(),
            waiters: Waiters::new(),
            host_depth: 0,
            scratch: Vec::new(),
        }
    }

    /// The instance whose code `call` is in.
    #[inline]
    pub(super) fn running(&self, call: &Call) -> Result<&InstanceData, Trap> {
        at(
            &self.instances,
            call.stack.instance.ok_or(Trap::WrongStore)?,
        )
    }

    /// What `instance` exports as `name`.
    pub fn export(&self, instance: Instance, name: &str) -> Option<Extern> {
        let data = at(&self.instances, instance.0).ok()?;
        Some(match data.module.exported(name)? {
            Item::Func(index) => Extern::Func(Func(*data.funcs.get(index as usize)?)),
            Item::Table(index) => Extern::Table(Table(*data.tables.get(index as usize)?)),
            Item::Memory => Extern::Memory(Memory(data.memory?)),
            Item::Global(index) => Extern::Global(Global(*data.globals.get(index as usize)?)),
        })
    }

    exports_by_kind! {
        func: Func, "function";
        table: Table, "table";
        memory: Memory, "memory";
        global: Global, "global";
    }

    /// The type of `func`.
    #[inline]
    pub fn func_type(&self, func: Func) -> Option<FuncType<'_>> {
        match *self.funcs.get(func.0 as usize)? {
            FuncData::Guest(callee) => {
                let instance = self.instances.get(callee.instance as usize)?;
                instance.module.declared.ty(callee.ty).ok()
            }
            FuncData::Host(index) => self.host_funcs.get(index as usize).map(|host| FuncType {
                params: &host.params,
                results: &host.results,
            }),
        }
    }

    /// The type of `item`, with its present size as the minimum.
    pub(super) fn type_of(&self, item: Extern) -> Result<ExternType<'_>, Trap> {
        Ok(match item {
            Extern::Func(func) => ExternType::Func(self.func_type(func).ok_or(Trap::WrongStore)?),
            Extern::Table(table) => {
                let data = at(&self.tables, table.0)?;
                let min = data.size();
                ExternType::Table(TableType { min, ..data.ty })
            }
            Extern::Memory(memory) => {
                let data = at(&self.memories, memory.0)?;
                let min = data.pages();
                ExternType::Memory(MemoryType { min, ..data.ty })
            }
            Extern::Global(global) => ExternType::Global(at(&self.globals, global.0)?.ty),
        })
    }

    /// Makes a global for modules to import.
    pub fn new_global(&mut self, value: Value, mutable: bool) -> Result<Global, Error> {
        let global = Global(self.globals.len() as u32);
        let (slot, value) = (value.to_slot(), value.ty());
        let ty = GlobalType { value, mutable };
        self.globals.push(GlobalData { slot, ty })?;
        Ok(global)
    }

    /// The value of `global`.
    pub fn global_get(&self, global: Global) -> Result<Value, Error> {
        let data = at(&self.globals, global.0)?;
        Ok(Value::from_slot(data.ty.value, data.slot))
    }

    /// Changes the value of `global`, which must be mutable.
    pub fn global_set(&mut self, global: Global, value: Value) -> Result<(), Error> {
        let data = at_mut(&mut self.globals, global.0)?;
        if !data.ty.mutable {
            return Err(Error::Misuse("the global is immutable"));
        }
        if data.ty.value != value.ty() {
            return Err(Error::TypeMismatch);
        }
        data.slot = value.to_slot();
        Ok(())
    }

    /// What `instance` can do now.
    pub fn state(&self, instance: Instance) -> State {
        match at(&self.instances, instance.0) {
            Ok(data) if data.state == State::Ready && data.in_flight > 0 => State::Yielded,
            Ok(data) => data.state,
            Err(_) => State::Terminated,
        }
    }

    /// Lets a faulted or terminated instance go on, with its memory and globals as they are.
    pub fn revive(&mut self, instance: Instance) {
        if let Ok(data) = at_mut(&mut self.instances, instance.0)
            && data.state != State::Unstarted
        {
            data.state = State::Ready;
        }
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unstarted => "unstarted",
            Self::Ready => "ready",
            Self::Yielded => "yielded",
            Self::Faulted => "faulted",
            Self::Terminated => "terminated",
        })
    }
}

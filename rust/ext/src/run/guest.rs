//! One instance of an extension.

use super::host_calls::Wakes;
use super::timers::Timers;
use crate::Fault;
use crate::load::Verified;
use crate::load::abi::{self, ENTRIES, Entry};
use crate::{Budget, Hooks, limits};
use puzzlefs_base::Vec;
use puzzlefs_wasm::{Call, Extern, Func, Global, Instance, Limits, Memory, Store, Value, Values};

/// What an instance needs before its next call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Needs {
    Nothing,
    /// Its start function and `init`.
    Start,
    /// A reset, and then a start.
    Reset,
}

pub(super) struct Guest {
    pub store: Store,
    pub call: Call,
    pub instance: Instance,
    pub memory: Memory,
    entries: [Option<Func>; ENTRIES.len()],
    /// The stack pointer, if it is exported, and its value between calls.
    stack: Option<(Global, u32)>,
    pub needs: Needs,
    /// Counts the times that it was spoiled, so that a waiting call can tell.
    pub generation: u64,
    pub timers: Timers,
    pub wakes: Wakes,
    pub scratch: Vec<u8>,
}

/// The part of a call's stack that lies in linear memory.
pub(super) struct Frames {
    at: u32,
    bytes: Vec<u8>,
}

/// A `Call` that keeps to `budget`.
pub(super) fn metered(budget: &Budget) -> Call {
    let mut call = Call::new();
    call.set_fuel(budget.fuel);
    call.set_slice(limits::SLICE);
    call
}

impl Guest {
    /// Instantiates the module. No code runs yet.
    pub fn new(verified: &Verified) -> Result<Self, Fault> {
        let mut store = Store::new(Limits {
            memory_pages: verified.budget.memory_pages,
            table_elements: limits::TABLE_ELEMENTS,
            call_depth: limits::CALL_DEPTH,
            stack_slots: limits::STACK_SLOTS,
            ..Limits::default()
        });
        let instance = store.instantiate(&verified.module, |store, import| {
            let func = abi::host_call(&import).map(|(id, call)| store.host_func(id, call.ty));
            Ok(func.transpose()?.map(Extern::Func))
        })?;
        let mut entries = [None; _];
        for (func, entry) in entries.iter_mut().zip(&ENTRIES) {
            *func = store.func(instance, entry.name).ok();
        }
        let pointer = store.global(instance, abi::STACK_POINTER).ok();
        let stack = pointer.and_then(|pointer| Some((pointer, address(&store, pointer)?)));
        let has_paths = verified.hooks.has(Hooks::AUTHORIZE.with(Hooks::GENERATE));
        Ok(Self {
            memory: store.memory(instance, "memory")?,
            store,
            call: metered(&verified.budget),
            instance,
            entries,
            stack,
            needs: Needs::Start,
            generation: 0,
            timers: Timers::default(),
            wakes: Wakes::default(),
            scratch: Vec::filled(0, if has_paths { limits::PATH_LEN } else { 0 })?,
        })
    }

    /// Prepares a call of `entry`, and says whether the guest has that function.
    #[inline(always)]
    pub fn begin(&mut self, entry: Entry, args: impl Values) -> Result<bool, Fault> {
        let Some(&Some(func)) = self.entries.get(entry as usize) else {
            return Ok(false);
        };
        self.store.begin(&mut self.call, func, args)?;
        Ok(true)
    }

    /// Gives up the instance's state. The next caller pays for the reset.
    pub fn spoil(&mut self) {
        self.needs = Needs::Reset;
        self.generation = self.generation.wrapping_add(1);
        self.timers.clear();
    }

    /// Drops the frames that a call left behind, and says whether that was possible.
    pub fn unwind(&mut self) -> bool {
        self.stack
            .is_some_and(|(_, top)| self.move_stack(top).is_ok())
    }

    /// Takes a waiting call's frames off the stack, so that other calls can use all of it.
    pub fn save_frames(&mut self) -> Result<Option<Frames>, Fault> {
        let Some((pointer, top)) = self.stack else {
            return Ok(None);
        };
        let at = address(&self.store, pointer).unwrap_or(top);
        let len = top
            .checked_sub(at)
            .filter(|&len| len <= limits::WAITER_STACK);
        let len = len.ok_or(Fault::Misuse("a call waits with more than 16 KiB of stack"))?;
        let bytes = Vec::from_slice(self.store.view(self.memory).get(at, len)?)?;
        self.move_stack(top)?;
        Ok(Some(Frames { at, bytes }))
    }

    pub fn restore_frames(&mut self, frames: &Frames) -> Result<(), Fault> {
        self.store
            .view(self.memory)
            .write(frames.at, &frames.bytes)?;
        self.move_stack(frames.at)
    }

    fn move_stack(&mut self, to: u32) -> Result<(), Fault> {
        let Some((pointer, _)) = self.stack else {
            return Ok(());
        };
        let moved = self.store.global_set(pointer, Value::I32(to.cast_signed()));
        moved.map_err(|_| Fault::Misuse("__stack_pointer must be mutable"))
    }
}

fn address(store: &Store, pointer: Global) -> Option<u32> {
    match store.global_get(pointer) {
        Ok(Value::I32(address)) => Some(address.cast_unsigned()),
        _ => None,
    }
}

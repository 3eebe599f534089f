//! Links a module into a store, and puts an instance in its initial state.

use super::instance::{Callee, FuncData, GlobalData, InstanceData};
use super::{Store, at, at_mut, bounds};
use crate::ops::Width;
use crate::validate::{Mode, Span, Step, own};
use crate::{Error, Extern, Func, Import, Instance, Module, State, Trap, Value};
use puzzlefs_base::{Arc, Escaped, Line, Vec};

impl InstanceData {
    /// The value of a step that takes no operands.
    pub fn constant(&self, step: Step, globals: &[GlobalData]) -> Result<u64, Trap> {
        match step {
            Step::Slot(slot) => Ok(slot),
            Step::Func(func) => Ok(Value::FuncRef(Some(Func(*at(&self.funcs, func)?))).to_slot()),
            Step::Global(global) => Ok(at(globals, *at(&self.globals, global)?)?.slot),
            Step::Alu(..) => Err(Trap::WrongStore),
        }
    }
}

fn describe(import: Import<'_>) -> Line<96> {
    let (module, name) = (import.module.as_bytes(), import.name.as_bytes());
    let (module, name, ty) = (Escaped(module), Escaped(name), import.ty);
    Line::new(format_args!("\"{module}\" \"{name}\": {ty}"))
}

impl Store {
    /// Makes an instance of `module`. `resolve` gives each of its imports, or `None` for one that it
    /// does not know. No guest code runs: see [`begin_start`](Self::begin_start).
    ///
    /// # Errors
    ///
    /// Fails if an import is missing or of the wrong type, the [`Limits`](crate::Limits) do not allow
    /// the module's memory or tables, or a segment does not fit. In the last case the segments
    /// before it stay written, as the specification demands.
    pub fn instantiate(
        &mut self,
        module: &Arc<Module>,
        mut resolve: impl FnMut(&mut Self, Import<'_>) -> Result<Option<Extern>, Error>,
    ) -> Result<Instance, Error> {
        let mut data = InstanceData {
            module: module.clone(),
            funcs: Vec::with_capacity(module.declared.funcs.len())?,
            tables: Vec::new(),
            memory: None,
            globals: Vec::with_capacity(module.declared.globals.len())?,
            dropped_elements: Vec::filled(false, module.declared.elements.len())?,
            dropped_data: Vec::filled(false, module.declared.data.len())?,
            state: State::Ready,
            in_flight: 0,
            epoch: 0,
        };
        for import in module.imports() {
            let item = resolve(self, import)?;
            self.link(&mut data, import, item)?;
        }
        self.install(data)
    }

    fn link(
        &self,
        data: &mut InstanceData,
        import: Import<'_>,
        item: Option<Extern>,
    ) -> Result<(), Error> {
        let item = item.ok_or_else(|| Error::UnknownImport(describe(import)))?;
        if !self.type_of(item)?.satisfies(import.ty) {
            return Err(Error::IncompatibleImport(describe(import)));
        }
        match item {
            Extern::Func(func) => data.funcs.push(func.0)?,
            Extern::Table(table) => data.tables.push(table.0)?,
            Extern::Memory(memory) => data.memory = Some(memory.0),
            Extern::Global(global) => data.globals.push(global.0)?,
        }
        Ok(())
    }

    fn install(&mut self, data: InstanceData) -> Result<Instance, Error> {
        let index = self.instances.len() as u32;
        let (funcs, tables) = (self.funcs.len(), self.tables.len());
        let (memories, globals) = (self.memories.len(), self.globals.len());
        if let Err(error) = self.allocate(index, data) {
            self.funcs.truncate(funcs);
            self.tables.truncate(tables);
            self.memories.truncate(memories);
            self.globals.truncate(globals);
            return Err(error);
        }
        self.initialize(index).map(|()| Instance(index))
    }

    /// Adds what the module defines to the store, all zeroed, and then the instance.
    fn allocate(&mut self, instance: u32, mut data: InstanceData) -> Result<(), Error> {
        let declared = &data.module.declared;
        self.scratch.reserve(declared.constant_height)?;
        let own_funcs = own(&declared.funcs, data.funcs.len());
        for (&ty, body) in own_funcs.iter().zip(0..u32::MAX) {
            data.funcs.push(self.funcs.len() as u32)?;
            (self.funcs).push(FuncData::Guest(Callee { instance, body, ty }))?;
        }
        for &ty in own(&declared.tables, declared.imported_tables) {
            data.tables.push(self.new_table(ty)?.0)?;
        }
        if let Some(ty) = declared.memory.filter(|_| !declared.imported_memory) {
            data.memory = Some(self.new_memory(ty)?.0);
        }
        for &ty in own(&declared.globals, declared.imported_globals) {
            data.globals.push(self.globals.len() as u32)?;
            self.globals.push(GlobalData { slot: 0, ty })?;
        }
        Ok(self.instances.push(data)?)
    }

    /// Makes `instance` as it was when instantiated, in time proportional to its initial memory and
    /// with no allocation. Its start function must run again, and its calls in flight end as
    /// [`Killed`](crate::Outcome::Killed). What it imports is left alone, but for its segments.
    pub fn reset(&mut self, instance: Instance) -> Result<(), Error> {
        let data = at_mut(&mut self.instances, instance.0)?;
        data.epoch = data.epoch.wrapping_add(1);
        data.in_flight = 0;
        self.waiters.forget_instance(instance.0);
        let declared = &data.module.declared;
        for &table in own(&data.tables, declared.imported_tables) {
            let table = at_mut(&mut self.tables, table)?;
            table.elements.truncate(table.ty.min as usize);
            table.elements.fill(0);
        }
        if let Some(memory) = data.memory.filter(|_| !declared.imported_memory) {
            let memory = at_mut(&mut self.memories, memory)?;
            memory.resize(memory.ty.min)?;
            memory.bytes.fill(0);
        }
        self.initialize(instance.0)
    }

    /// Sets the globals, and copies the active segments.
    fn initialize(&mut self, instance: u32) -> Result<(), Error> {
        let data = at_mut(&mut self.instances, instance)?;
        data.state = State::Faulted;
        let declared = &data.module.declared;
        // Only passive segments are left for the guest to use.
        let modes = (declared.elements.iter().map(|it| it.mode))
            .chain(declared.data.iter().map(|it| it.mode));
        let flags = (data.dropped_elements.iter_mut()).chain(&mut data.dropped_data);
        for (dropped, mode) in flags.zip(modes) {
            *dropped = !matches!(mode, Mode::Passive);
        }

        let data = &*data;
        let (declared, scratch) = (&data.module.declared, &mut self.scratch);
        let own_globals = own(&data.globals, declared.imported_globals);
        for (&global, &steps) in own_globals.iter().zip(&declared.initializers) {
            let slot = evaluate(data, steps, &self.globals, scratch)?;
            at_mut(&mut self.globals, global)?.slot = slot;
        }
        for segment in &declared.elements {
            if let Mode::Active(table, offset) = segment.mode {
                let start = evaluate(data, offset, &self.globals, scratch)? as u32;
                let table = at_mut(&mut self.tables, *at(&data.tables, table)?)?;
                let steps = segment.steps.of(&declared.steps);
                table.init(start, steps, data, &self.globals)?;
            }
        }
        for segment in &declared.data {
            if let (Mode::Active(_, offset), Some(memory)) = (segment.mode, data.memory) {
                let start = evaluate(data, offset, &self.globals, scratch)?;
                let memory = &mut at_mut(&mut self.memories, memory)?.bytes;
                let bytes = segment.bytes.of(&data.module.bytes);
                bounds::copy(memory, start, bytes).ok_or(Trap::MemoryOutOfBounds)?;
            }
        }
        let state = declared.start.map_or(State::Ready, |_| State::Unstarted);
        at_mut(&mut self.instances, instance)?.state = state;
        Ok(())
    }
}

/// The value of a constant expression.
fn evaluate(
    instance: &InstanceData,
    steps: Span,
    globals: &[GlobalData],
    stack: &mut Vec<u64>,
) -> Result<u64, Error> {
    stack.clear();
    for &step in steps.of(&instance.module.declared.steps) {
        let value = match step {
            Step::Alu(width, op) => {
                let (b, a) = (stack.pop().unwrap_or(0), stack.pop().unwrap_or(0));
                match width {
                    Width::W32 => op.apply32(a as u32, b as u32).into(),
                    Width::W64 => op.apply64(a, b),
                }
            }
            _ => instance.constant(step, globals)?,
        };
        stack.push(value)?;
    }
    Ok(stack.pop().unwrap_or(0))
}

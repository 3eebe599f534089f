//! The hot loop. It runs code of one instance until the fuel is spent or it needs the store.

use super::access::{load, load_masked, store};
use super::call::Step;
use super::instance::{Callee, FuncData, GlobalData, InstanceData};
use super::stack::Place;
use super::table::TableData;
use super::window::Window;
use super::{at, at_mut, bounds};
use crate::Trap;
use crate::ir::{CallSite, Code, Instr};
use crate::value::referent;
use core::hint::{cold_path, select_unpredictable};
use core::sync::atomic::{Ordering, compiler_fence};

/// All that the loop may touch.
pub struct Machine<'a> {
    pub code: &'a Code,
    pub instance: &'a InstanceData,
    pub instance_index: u32,
    pub funcs: &'a [FuncData],
    pub tables: &'a [TableData],
    pub globals: &'a mut [GlobalData],
    /// As many as may be used without asking for more.
    pub callers: &'a mut [Place],
    pub depth: usize,
    /// A return at this depth leaves the instance.
    pub floor: usize,
    pub place: Place,
    /// The loop stops once this is negative.
    pub fuel: i64,
}

/// Emits nothing, but stops the compiler from merging the tests around it into one balanced tree.
#[inline(always)]
fn keep_apart() {
    compiler_fence(Ordering::SeqCst);
}

impl Machine<'_> {
    #[inline(always)]
    fn global(&mut self, index: u32) -> Result<&mut u64, Trap> {
        Ok(&mut at_mut(self.globals, *at(&self.instance.globals, index)?)?.slot)
    }

    /// The function that an indirect call names, and its body if this loop can call it.
    #[inline(always)]
    fn element(&self, table: u8, index: u32, ty: u32) -> Result<(u32, Option<u32>), Trap> {
        let table = at(self.tables, *at(&self.instance.tables, table.into())?)?;
        let [slot] = bounds::read(&table.elements, index.into()).ok_or(Trap::UndefinedElement)?;
        let func = referent(slot).ok_or(Trap::UninitializedElement)?;
        Ok(match *at(self.funcs, func)? {
            FuncData::Guest(Callee {
                instance,
                body,
                ty: actual,
            }) if (instance, actual) == (self.instance_index, ty) => (func, Some(body)),
            _ => (func, None),
        })
    }

    /// Returns the step that comes next. Frames are windows of `N` slots.
    #[inline(never)]
    pub fn run<const N: usize>(
        &mut self,
        slots: &mut [u64],
        memory: &mut [u8],
    ) -> Result<Step, Trap> {
        let instrs = &*self.code.instrs;
        let from = |pc: u32| instrs.get(pc as usize..).map(<[Instr]>::iter);
        let mut next = from(self.place.pc).ok_or(Trap::WrongStore)?;
        let mut frame = Window::<N>::at(slots, self.place.base).ok_or(Trap::WrongStore)?;
        let mut fuel = self.fuel;

        let step = 'run: loop {
            macro_rules! or_trap {
                ($option:expr, $trap:expr) => {
                    or_trap!($option.ok_or($trap))
                };
                ($result:expr) => {
                    match $result {
                        Ok(value) => value,
                        Err(trap) => {
                            cold_path();
                            break 'run Err(trap);
                        }
                    }
                };
            }
            macro_rules! jump {
                ($target:expr, $cost:expr) => {{
                    next = or_trap!(from($target), Trap::WrongStore);
                    fuel = fuel.wrapping_sub($cost.into());
                    if fuel < 0 {
                        cold_path();
                        break 'run Ok(Step::Interpret);
                    }
                }};
            }
            macro_rules! leave {
                ($cost:expr, $step:expr) => {{
                    fuel = fuel.wrapping_sub($cost.into());
                    break 'run Ok($step);
                }};
            }
            macro_rules! call {
                ($site:expr, $body:expr, $func:expr) => {{
                    let site: CallSite = $site;
                    let body = or_trap!(at(&self.code.bodies, $body));
                    let cost = i64::from(site.fuel).wrapping_add(body.fuel() as i64);
                    let base = self.place.base.wrapping_add(site.args.into());
                    let saved = self.callers.get_mut(self.depth);
                    let (Some(window), Some(saved), true) =
                        (Window::at(slots, base), saved, fuel >= cost)
                    else {
                        let func = or_trap!($func);
                        leave!(site.fuel, Step::Enter { func, site })
                    };
                    if !site.tail {
                        saved.pc = instrs.len().wrapping_sub(next.len()) as u32;
                        saved.base = self.place.base;
                        self.depth = self.depth.wrapping_add(1);
                    }
                    self.place.base = base;
                    frame = window;
                    body.clear_locals(frame.0);
                    jump!(body.entry, cost)
                }};
            }

            let instr = or_trap!(next.next(), Trap::WrongStore);
            if let Instr::Sum {
                rotate,
                to,
                a,
                b,
                add,
                mask,
            } = *instr
            {
                let b = u64::from(frame.get32(b)).rotate_left(rotate.into()) as u32;
                frame.set(to, frame.get32(a).wrapping_add(b.wrapping_add(add)) & mask);
                continue;
            }
            keep_apart();
            if let Instr::QuickBranch {
                span,
                fuel: cost,
                a,
                b,
                first,
                target,
            } = *instr
            {
                let difference = frame.get(a).wrapping_sub(frame.get(b));
                if difference.wrapping_sub(first as u64) <= span as u64 {
                    jump!(target, cost);
                }
                continue;
            }
            keep_apart();
            if let Instr::QuickLoad {
                to,
                base,
                offset,
                add,
                mask,
            } = *instr
            {
                let at = u64::from(frame.get32(base).wrapping_add(add)).wrapping_add(offset.into());
                frame.set(
                    to,
                    or_trap!(load_masked(memory, at, mask), Trap::MemoryOutOfBounds),
                );
                continue;
            }
            keep_apart();
            // `cold_path` moves the rarer instructions to the far end of the tree.
            match *instr {
                Instr::Branch {
                    test,
                    fuel: cost,
                    a,
                    b,
                    imm,
                    target,
                } => {
                    if test.holds(frame.get(a), frame.get(b) | u64::from(imm)) {
                        jump!(target, cost);
                    }
                }
                Instr::Load { kind, to, at } => {
                    let value = load(memory, kind, frame.address(at));
                    frame.set(to, or_trap!(value, Trap::MemoryOutOfBounds));
                }
                Instr::Alu32 {
                    op,
                    to,
                    a,
                    b,
                    imm,
                    mask,
                } => {
                    frame.set(to, op.apply32(frame.get32(a), frame.get32(b) | imm) & mask);
                }
                Instr::Store { size, value, at } => {
                    let stored = store(memory, size, frame.address(at), frame.get(value));
                    or_trap!(stored, Trap::MemoryOutOfBounds);
                }
                Instr::Copy { to, from, imm } => frame.set(to, frame.get(from) | imm),
                Instr::Select {
                    to,
                    condition,
                    a,
                    b,
                } => {
                    let (a, b) = (frame.get(a), frame.get(b));
                    frame.set(to, select_unpredictable(frame.get32(condition) != 0, a, b));
                }
                Instr::Alu64 { op, to, a, b, imm } => {
                    frame.set(to, op.apply64(frame.get(a), frame.get(b) | imm));
                }
                Instr::Compare {
                    test,
                    to,
                    a,
                    b,
                    imm,
                } => {
                    cold_path();
                    frame.set(to, test.holds(frame.get(a), frame.get(b) | u64::from(imm)));
                }
                Instr::Switch { index, len } => {
                    cold_path();
                    let index = frame.get32(index) as usize;
                    let entry = index.wrapping_add(1) & bounds::mask(index, len as usize);
                    let Some(&Instr::QuickBranch {
                        fuel: cost, target, ..
                    }) = next.as_slice().get(entry)
                    else {
                        break Err(Trap::WrongStore);
                    };
                    jump!(target, cost);
                }
                Instr::Call { site, body } => {
                    cold_path();
                    call!(site, body, self.instance.own_func(body));
                }
                Instr::Return { fuel: cost, from } => {
                    cold_path();
                    frame.set(0, frame.get(from));
                    if self.depth == self.floor {
                        leave!(cost, Step::Return);
                    }
                    self.depth = self.depth.wrapping_sub(1);
                    self.place = *or_trap!(self.callers.get(self.depth), Trap::WrongStore);
                    frame = or_trap!(Window::at(slots, self.place.base), Trap::WrongStore);
                    jump!(self.place.pc, cost);
                }
                Instr::GlobalGet { to, global } => {
                    cold_path();
                    frame.set(to, *or_trap!(self.global(global)));
                }
                Instr::GlobalSet { from, global } => {
                    cold_path();
                    *or_trap!(self.global(global)) = frame.get(from);
                }
                Instr::CallIndirect {
                    table,
                    index,
                    site,
                    ty,
                } => {
                    cold_path();
                    match or_trap!(self.element(table, frame.get32(index), ty)) {
                        (func, Some(body)) => call!(site, body, Ok(func)),
                        (func, None) => leave!(site.fuel, Step::Check { func, site, ty }),
                    }
                }
                Instr::CallImport { site, func } => {
                    cold_path();
                    let func = *or_trap!(at(&self.instance.funcs, func));
                    leave!(site.fuel, Step::Enter { func, site });
                }
                Instr::CopyMany { to, from, len } => {
                    cold_path();
                    for index in 0..len {
                        frame.set(to.wrapping_add(index), frame.get(from.wrapping_add(index)));
                    }
                }
                Instr::Routine { ref op, to, a, b } => {
                    cold_path();
                    frame.set(to, or_trap!(op.apply(frame.get(a), frame.get(b))));
                }
                Instr::System {
                    fuel: cost,
                    args,
                    op,
                } => {
                    cold_path();
                    leave!(cost, Step::System { op, args });
                }
                // The first three never come this far.
                Instr::Sum { .. }
                | Instr::QuickBranch { .. }
                | Instr::QuickLoad { .. }
                | Instr::Unreachable => {
                    cold_path();
                    break Err(Trap::Unreachable);
                }
            }
        };

        self.place.pc = instrs.len().wrapping_sub(next.len()) as u32;
        self.fuel = fuel;
        step
    }
}

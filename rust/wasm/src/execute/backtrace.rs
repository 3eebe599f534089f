//! The guest's call stack, for people to read.

use super::{Call, Store, at};
use core::fmt;
use puzzlefs_base::Escaped;

/// One function on a guest's call stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// Its index in its module.
    pub func: u32,
    /// Its name in the name section, if it has one.
    pub name: Option<&'a str>,
    /// Where in the module's bytes it is running.
    pub offset: u32,
}

impl Store {
    /// The functions that `call` is in, or was in when it trapped, innermost first. Each name takes
    /// a search, and the stack may be deep, so take only as many as will be shown.
    pub fn backtrace<'a>(&'a self, call: &'a Call) -> impl Iterator<Item = Frame<'a>> {
        let stack = &call.stack;
        let depths = (0..stack.depth).rev();
        let callers = depths.map_while(|depth| Some((depth, stack.callers.get(depth)?)));
        let mut crossings = stack.crossings.iter().rev().peekable();
        let mut instance = stack.instance;
        // After a jump, the instruction before `pc` is not the one that ran last.
        let innermost = stack.place.pc.wrapping_sub((!stack.jumped).into());
        let outer = callers.map(|(depth, place)| (depth, place.pc.wrapping_sub(1)));
        let all = core::iter::once((stack.depth, innermost)).chain(outer);
        all.map_while(move |(depth, pc)| {
            if let Some(crossing) = crossings.next_if(|crossing| crossing.depth > depth) {
                instance = Some(crossing.instance);
            }
            self.frame(instance?, pc)
        })
    }

    fn frame(&self, instance: u32, pc: u32) -> Option<Frame<'_>> {
        let module = &at(&self.instances, instance).ok()?.module;
        let following = module.code.bodies.partition_point(|body| body.entry <= pc);
        let func =
            (following.checked_sub(1)? as u32).checked_add(module.declared.imported_funcs)?;
        Some(Frame {
            func,
            name: module.func_name(func),
            offset: at(&module.code.origins, pc).ok()?.offset,
        })
    }
}

impl fmt::Display for Frame<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { func, name, offset } = *self;
        match name.map(|name| Escaped(name.as_bytes())) {
            Some(name) => write!(f, "{name} (function {func}, offset {offset:#x})"),
            None => write!(f, "function {func} (offset {offset:#x})"),
        }
    }
}

//! ABI 1: the functions that a guest exports and imports, and which hooks allow them.

use super::{Budget, Error, Hooks};
use crate::limits;
use puzzlefs_base::{Escaped, Line};
use puzzlefs_wasm::{ExternType, FuncType, Import, Module, Values};

/// The module that host calls are imported from. A later ABI will have another.
const IMPORTS: &str = "puzzlefs_v1";
/// The global in which LLVM keeps the top of its stack in linear memory.
pub(crate) const STACK_POINTER: &str = "__stack_pointer";

/// A row of the ABI.
pub(crate) struct Function<T> {
    pub id: T,
    pub name: &'static str,
    pub ty: FuncType<'static>,
    /// An export belongs to this hook. An import needs any one of these.
    hooks: Hooks,
}

const fn row<T, P: Values, R: Values>(id: T, name: &'static str, hooks: Hooks) -> Function<T> {
    Function {
        id,
        name,
        ty: FuncType::of::<P, R>(),
        hooks,
    }
}

/// A function that the host calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entry {
    Authorize,
    Generate,
    Reserve,
    Decode,
    Init,
    OnMount,
    OnUnmount,
    OnTimer,
    CheckMount,
}

/// In the order of [`Entry`].
pub(crate) static ENTRIES: [Function<Entry>; 9] = [
    row::<_, (), i32>(Entry::Authorize, "authorize", Hooks::AUTHORIZE),
    row::<_, (), i32>(Entry::Generate, "generate", Hooks::GENERATE),
    row::<_, u32, i32>(Entry::Reserve, "reserve", Hooks::DECODE),
    row::<_, (u32, u32, u32, u32), i32>(Entry::Decode, "decode", Hooks::DECODE),
    row::<_, (), i32>(Entry::Init, "init", Hooks::STATE),
    row::<_, (), i32>(Entry::OnMount, "on_mount", Hooks::STATE),
    row::<_, (), ()>(Entry::OnUnmount, "on_unmount", Hooks::STATE),
    row::<_, u32, ()>(Entry::OnTimer, "on_timer", Hooks::STATE),
    row::<_, (), i32>(Entry::CheckMount, "check_mount", Hooks::AUTHORIZE),
];

impl Entry {
    pub fn name(self) -> &'static str {
        ENTRIES.get(self as usize).map_or("", |row| row.name)
    }
}

/// A function that the guest calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HostCall {
    Log,
    Output,
    Exit,
    Arg,
    Request,
    RequestPath,
    TimerSet,
    TimerCancel,
    FileRead,
    FileCreate,
    FileWrite,
    FileStat,
    Sleep,
    Wake,
    Remember,
    RequestText,
    ImageDigest,
    AskAbout,
}

const NOT_DECODE: Hooks = Hooks::AUTHORIZE.with(Hooks::GENERATE).with(Hooks::STATE);

pub(crate) type Five = (u32, u32, u32, u32, u32);
pub(crate) type StatArgs = (u32, u32, u32, u32);
pub(crate) type ReadArgs = (u32, u32, u64, u32, u32);

pub(crate) static HOST_CALLS: [Function<HostCall>; 18] = [
    row::<_, (u32, u32), ()>(HostCall::Log, "log", NOT_DECODE),
    row::<_, (u32, u32), i32>(HostCall::Output, "output", NOT_DECODE),
    row::<_, i32, ()>(HostCall::Exit, "exit", NOT_DECODE),
    row::<_, Five, i32>(HostCall::Arg, "arg", NOT_DECODE),
    row::<_, u32, u64>(HostCall::Request, "request", Hooks::AUTHORIZE),
    row::<_, (u32, u32), i32>(HostCall::RequestPath, "request_path", Hooks::AUTHORIZE),
    row::<_, (u32, u32, u32), ()>(HostCall::TimerSet, "timer_set", Hooks::STATE),
    row::<_, u32, ()>(HostCall::TimerCancel, "timer_cancel", Hooks::STATE),
    row::<_, ReadArgs, i64>(HostCall::FileRead, "file_read", Hooks::GENERATE),
    row::<_, Five, ()>(HostCall::FileCreate, "file_create", Hooks::GENERATE),
    row::<_, (u32, u32), ()>(HostCall::FileWrite, "file_write", Hooks::GENERATE),
    row::<_, StatArgs, i32>(
        HostCall::FileStat,
        "file_stat",
        Hooks::GENERATE.with(Hooks::AUTHORIZE),
    ),
    row::<_, (), ()>(HostCall::Sleep, "sleep", Hooks::STATE),
    row::<_, (), ()>(HostCall::Wake, "wake", Hooks::STATE),
    row::<_, (), ()>(HostCall::Remember, "remember", Hooks::AUTHORIZE),
    row::<_, (u32, u32, u32), i32>(HostCall::RequestText, "request_text", Hooks::AUTHORIZE),
    row::<_, (u32, u32), i32>(HostCall::ImageDigest, "image_digest", NOT_DECODE),
    row::<_, u32, ()>(HostCall::AskAbout, "ask_about", Hooks::AUTHORIZE),
];

/// The host call that `import` names, and its index.
pub(crate) fn host_call(import: &Import<'_>) -> Option<(u32, &'static Function<HostCall>)> {
    let mut calls = HOST_CALLS.iter().zip(0..u32::MAX);
    let (call, index) = calls.find(|(call, _)| call.name == import.name)?;
    (import.module == IMPORTS).then_some((index, call))
}

/// Whether a module imports this host call.
pub(crate) fn imports(module: &Module, id: HostCall) -> bool {
    let is_it = |import: Import<'_>| host_call(&import).is_some_and(|(_, call)| call.id == id);
    module.imports().any(is_it)
}

/// Whether a call of the module can sleep until another wakes it.
pub(crate) fn can_wait(module: &Module) -> bool {
    module.memory().is_some_and(|memory| memory.shared) || imports(module, HostCall::Sleep)
}

/// Checks that some mount could make an instance of a module with this grant's `budget`.
pub fn check_size(module: &Module, budget: Budget) -> Result<(), Error> {
    let pages = module.memory().map_or(0, |memory| memory.min);
    if pages > limits::MOST_PAGES {
        return Err(Error::Rule(
            "it starts with more than 1G of memory, which no mount allows",
        ));
    }
    if budget.memory_pages != 0 && pages > budget.memory_pages {
        return Err(Error::OverGrant(pages, budget.memory_pages));
    }
    if module.table_elements() > limits::TABLE_ELEMENTS.into() {
        return Err(Error::Rule(
            "its tables are too large: an instance can have 16,384 elements",
        ));
    }
    Ok(())
}

/// Checks a module's exports and imports against the ABI and the `granted` hooks.
///
/// Gives the hooks that it has.
pub fn check(module: &Module, granted: Hooks) -> Result<Hooks, Error> {
    let hooks = check_exports(module, granted)?;
    let exports = |name| module.export(name).is_some();
    // Both a wait and an exit leave a call's frames on the stack.
    let mut leaves_frames = can_wait(module);
    for import in module.imports() {
        let Some((_, call)) = host_call(&import) else {
            let (from, name) = (import.module.as_bytes(), import.name.as_bytes());
            let name = Line::new(format_args!("{}.{}", Escaped(from), Escaped(name)));
            return Err(Error::UnknownImport(name));
        };
        if !hooks.has(call.hooks) {
            return Err(Error::ForbiddenImport(call.name, hooks));
        }
        check_type(call, import.ty)?;
        if call.id == HostCall::TimerSet && !exports("on_timer") {
            return Err(Error::Rule("it imports timer_set, but has no on_timer"));
        }
        if call.id == HostCall::AskAbout && !exports("check_mount") {
            return Err(Error::Rule("it imports ask_about, but has no check_mount"));
        }
        leaves_frames |= call.id == HostCall::Exit;
    }
    let compiled = module.custom_sections().any(|it| it.name == "producers");
    if hooks.has(Hooks::STATE) && leaves_frames && compiled && !exports(STACK_POINTER) {
        return Err(Error::Rule(
            "it keeps state and can wait or exit, so link it with --export=__stack_pointer",
        ));
    }
    Ok(hooks)
}

fn check_exports(module: &Module, granted: Hooks) -> Result<Hooks, Error> {
    let mut hooks = Hooks::default();
    for entry in &ENTRIES {
        if entry.id == Entry::CheckMount
            && module.export(entry.name).is_some()
            && !hooks.has(Hooks::AUTHORIZE)
        {
            return Err(Error::Rule("it exports check_mount, but not authorize"));
        }
        // Alone, `reserve` is just a name.
        if entry.id == Entry::Reserve && module.export("decode").is_none() {
            continue;
        }
        match module.export(entry.name) {
            Some(_) if !granted.has(entry.hooks) => return Err(Error::NotGranted(entry.name)),
            Some(ty) => check_type(entry, ty)?,
            None if entry.id == Entry::Reserve => {
                return Err(Error::Rule("it exports decode, but not reserve"));
            }
            None => continue,
        }
        hooks = hooks.with(entry.hooks);
    }
    if hooks == Hooks::default() {
        return Err(Error::Rule(
            "it exports no hook, such as authorize, decode or generate; in C, use PFS_EXPORT or -Wl,--export=NAME",
        ));
    }
    if hooks.has(Hooks::DECODE) && hooks != Hooks::DECODE {
        return Err(Error::Rule("a decoder can have no other hook"));
    }
    match module.export("memory") {
        Some(ExternType::Memory(_)) => Ok(hooks),
        _ => Err(Error::Rule("it does not export its memory as \"memory\"")),
    }
}

fn check_type<T>(function: &Function<T>, found: ExternType<'_>) -> Result<(), Error> {
    match found {
        ExternType::Func(ty) if ty == function.ty => Ok(()),
        _ => Err(Error::WrongType(function.name, function.ty)),
    }
}

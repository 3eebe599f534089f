//! Running Wasm modules.

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;
use std::sync::{Mutex, MutexGuard, TryLockError};

use puzzlefs_wasm::{self as wasm, Call, Extern, Limits, Outcome, Store};

use crate::arguments::{array, needed, room, text};
use crate::error::{Error, Failure, PUZZLEFS_INTERNAL, PUZZLEFS_OUT_OF_FUEL, PUZZLEFS_TRAP, guard};
use crate::host::{Callbacks, Function, Import, whole};
use crate::value::Value;

const EBUSY: c_int = 16;

/// A validated module. Threads may share it.
pub struct Module(puzzlefs_base::Arc<wasm::Module>);

/// A module with its memory and globals. Using it while a call is running in it, from a callback
/// or from another thread, gives EBUSY.
pub struct Instance(Mutex<Guest>);

struct Guest {
    store: Store,
    instance: wasm::Instance,
    call: Call,
    functions: Vec<Function>,
}

fn lock(instance: Option<&Instance>) -> Result<MutexGuard<'_, Guest>, Failure> {
    needed(instance)?.0.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => Failure::new(EBUSY, "a call is running in the instance"),
        TryLockError::Poisoned(_) => Failure::new(PUZZLEFS_INTERNAL, "an earlier call met a bug"),
    })
}

impl Guest {
    /// Runs the call that was begun to its end. The instance stays usable, whatever the end is.
    fn finish(&mut self) -> Result<(), Failure> {
        let mut host = Callbacks {
            functions: &self.functions,
            failure: None,
        };
        let (code, cause) = match self.store.run(&mut self.call, &mut host)? {
            Outcome::Returned => return Ok(()),
            Outcome::OutOfFuel => (PUZZLEFS_OUT_OF_FUEL, "the guest ran out of fuel".into()),
            Outcome::Waiting { .. } => (
                PUZZLEFS_TRAP,
                "the guest waits, and nothing can notify it".into(),
            ),
            outcome => (PUZZLEFS_TRAP, outcome.to_string()),
        };
        let place = self
            .store
            .backtrace(&self.call)
            .next()
            .map(|frame| format!(", in {frame}"));
        self.store.cancel(&mut self.call);
        self.store.revive(self.instance);
        Err(host
            .failure
            .unwrap_or_else(|| Failure::new(code, cause + &place.unwrap_or_default())))
    }
}

/// Validates a module in the binary format. A bad one gives ENOEXEC, or E2BIG if it is past a limit.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn puzzlefs_module_new(
    bytes: *const u8,
    size: usize,
    module: Option<&mut MaybeUninit<Box<Module>>>,
    error: Option<&mut MaybeUninit<Error>>,
) -> c_int {
    guard(error, || {
        // SAFETY: the header's contract.
        let bytes = unsafe { array(bytes, size) }?;
        let loaded =
            wasm::Module::new(bytes).map_err(|error| Failure::new(error.errno(), error))?;
        let shared = puzzlefs_base::Arc::new(loaded).map_err(wasm::Error::from)?;
        needed(module)?.write(Box::new(Module(shared)));
        Ok(())
    })
}

/// Frees a module. Its instances stay usable.
#[unsafe(no_mangle)]
pub extern "C" fn puzzlefs_module_free(module: Option<Box<Module>>) {
    drop(module);
}

/// Instantiates a module, and runs its start function with `fuel`.
///
/// `imports` is copied. An import that it lacks, or has with another type, gives ENOEXEC. The
/// guest's memory is limited to `max_pages` of 64 KiB.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn puzzlefs_instance_new(
    module: Option<&Module>,
    imports: *const Import,
    import_count: usize,
    max_pages: u32,
    fuel: u64,
    instance: Option<&mut MaybeUninit<Box<Instance>>>,
    error: Option<&mut MaybeUninit<Error>>,
) -> c_int {
    guard(error, || {
        let (module, out) = (needed(module)?, needed(instance)?);
        // SAFETY: the header's contract.
        let functions = unsafe {
            array(imports, import_count)?
                .iter()
                .map(|import| Function::new(import))
        };
        let functions: Vec<_> = functions.collect::<Result<_, _>>()?;
        let mut store = Store::new(Limits {
            memory_pages: max_pages,
            ..Limits::default()
        });
        let instance = store.instantiate(&module.0, |store, wanted| {
            let found = functions
                .iter()
                .zip(0..)
                .find(|(it, _)| it.is_named(wanted.module, wanted.name));
            found
                .map(|(it, id)| store.host_func(id, it.ty()).map(Extern::Func))
                .transpose()
        })?;
        let mut guest = Guest {
            store,
            instance,
            call: Call::new(),
            functions,
        };
        guest.call.set_fuel(fuel);
        guest.store.begin_start(&mut guest.call, instance)?;
        guest.finish()?;
        out.write(Box::new(Instance(Mutex::new(guest))));
        Ok(())
    })
}

/// Frees an instance.
#[unsafe(no_mangle)]
pub extern "C" fn puzzlefs_instance_free(instance: Option<Box<Instance>>) {
    drop(instance);
}

/// Calls an exported function. The arguments and `result_count` must match its type.
///
/// `*fuel` is about how many instructions it may run, and is lowered by what it used, also on
/// failure. After a failure the instance takes further calls, with its state as the guest left it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn puzzlefs_instance_call(
    instance: Option<&Instance>,
    name: *const c_char,
    args: *const Value,
    arg_count: usize,
    results: *mut Value,
    result_count: usize,
    fuel: Option<&mut u64>,
    error: Option<&mut MaybeUninit<Error>>,
) -> c_int {
    guard(error, || {
        let (guest, fuel) = (&mut *lock(instance)?, needed(fuel)?);
        // SAFETY: the header's contract.
        let (name, args) = unsafe {
            (
                text(name)?,
                array(args, arg_count)?.iter().map(|arg| arg.to_wasm()),
            )
        };
        let args: Vec<_> = args.collect::<Result<_, _>>()?;
        // SAFETY: the header's contract. The arguments were copied, so they may share this array.
        let results = unsafe { room(results, result_count) }?;

        let func = guest.store.func(guest.instance, name)?;
        if let Some(ty) = guest.store.func_type(func) {
            ty.results
                .iter()
                .try_for_each(|&ty| Value::zero(ty).map(drop))?;
            if ty.results.len() != results.len()
                || !args
                    .iter()
                    .map(|arg| arg.ty())
                    .eq(ty.params.iter().copied())
            {
                return Err(
                    Failure::invalid(format_args!("its type is {ty}")).about(name.as_bytes())
                );
            }
        }
        guest.call.set_fuel(*fuel);
        guest.store.begin_dynamic(&mut guest.call, func, &args)?;
        let ended = guest.finish();
        *fuel = fuel.saturating_sub(guest.call.fuel_used());
        ended?;
        for (slot, value) in results.iter_mut().zip(guest.call.result_values()) {
            slot.write(Value::from_wasm(value)?);
        }
        Ok(())
    })
}

/// Gets an exported memory. The pointer is valid until the next call in the instance.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn puzzlefs_instance_memory(
    instance: Option<&Instance>,
    name: *const c_char,
    data: Option<&mut MaybeUninit<*mut u8>>,
    size: Option<&mut MaybeUninit<usize>>,
    error: Option<&mut MaybeUninit<Error>>,
) -> c_int {
    guard(error, || {
        let (mut guest, data, size) = (lock(instance)?, needed(data)?, needed(size)?);
        // SAFETY: the header's contract.
        let memory = guest.store.memory(guest.instance, unsafe { text(name) }?)?;
        let (start, len) = whole(guest.store.view(memory))?;
        data.write(start);
        size.write(len);
        Ok(())
    })
}

/// Gets the value of an exported global.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn puzzlefs_instance_get_global(
    instance: Option<&Instance>,
    name: *const c_char,
    value: Option<&mut MaybeUninit<Value>>,
    error: Option<&mut MaybeUninit<Error>>,
) -> c_int {
    guard(error, || {
        let guest = lock(instance)?;
        // SAFETY: the header's contract.
        let global = guest.store.global(guest.instance, unsafe { text(name) }?)?;
        needed(value)?.write(Value::from_wasm(guest.store.global_get(global)?)?);
        Ok(())
    })
}

/// Sets an exported global, which must be mutable and of the value's kind.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn puzzlefs_instance_set_global(
    instance: Option<&Instance>,
    name: *const c_char,
    value: Option<&Value>,
    error: Option<&mut MaybeUninit<Error>>,
) -> c_int {
    guard(error, || {
        let mut guest = lock(instance)?;
        // SAFETY: the header's contract.
        let (name, value) = unsafe { (text(name)?, needed(value)?.to_wasm()?) };
        let global = guest.store.global(guest.instance, name)?;
        let refused = |error| Failure::invalid(error).about(name.as_bytes());
        guest.store.global_set(global, value).map_err(refused)
    })
}

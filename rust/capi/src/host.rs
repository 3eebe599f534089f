//! The functions that C gives to a guest.

use std::ffi::{c_char, c_int, c_void};

use puzzlefs_wasm::{Caller, FuncType, Host, Stop, ValType, View};

use crate::arguments::{needed, text};
use crate::error::{Failure, PUZZLEFS_CALLBACK_FAILED};
use crate::value::{Value, parse_signature};

/// A guest's call of an import. Its pointers are valid until the callback returns.
#[repr(C)]
pub struct HostCall {
    /// The import's `context`.
    pub context: *mut c_void,
    /// As many as the signature has parameters.
    pub args: *const Value,
    /// As many as it has results. They start as zeros of the right kinds.
    pub results: *mut Value,
    /// The guest's memory. Check every address from the guest against `memory_size`.
    pub memory: *mut u8,
    pub memory_size: usize,
}

/// Returns 0, or anything else to end the guest's call. It must not throw or `longjmp`.
pub type Callback = Option<unsafe extern "C" fn(call: *const HostCall) -> c_int>;

/// A function that a module may import.
#[repr(C)]
pub struct Import {
    pub module: *const c_char,
    pub name: *const c_char,
    /// A letter for each parameter, a colon, and a letter for each result, such as "ii:I".
    pub signature: *const c_char,
    pub callback: Callback,
    pub context: *mut c_void,
}

/// An [`Import`] that owns its strings.
pub struct Function {
    module: String,
    name: String,
    params: Vec<ValType>,
    results: Vec<ValType>,
    callback: unsafe extern "C" fn(*const HostCall) -> c_int,
    context: *mut c_void,
}

impl Function {
    /// # Safety
    ///
    /// The strings are valid, and the callback keeps to its signature for as long as this lives.
    pub unsafe fn new(import: &Import) -> Result<Self, Failure> {
        // SAFETY: the caller's promise.
        let (module, name, signature) = unsafe {
            (
                text(import.module)?,
                text(import.name)?,
                text(import.signature)?,
            )
        };
        let (params, results) = parse_signature(signature)?;
        Ok(Self {
            module: module.into(),
            name: name.into(),
            params,
            results,
            callback: needed(import.callback)?,
            context: import.context,
        })
    }

    pub fn is_named(&self, module: &str, name: &str) -> bool {
        self.module == module && self.name == name
    }

    pub fn ty(&self) -> FuncType<'_> {
        FuncType {
            params: &self.params,
            results: &self.results,
        }
    }

    fn call(&self, caller: &mut Caller<'_>) -> Result<(), Failure> {
        let args: Vec<_> = caller
            .arg_values()
            .map(Value::from_wasm)
            .collect::<Result<_, _>>()?;
        let mut results: Vec<_> = self
            .results
            .iter()
            .copied()
            .map(Value::zero)
            .collect::<Result<_, _>>()?;
        let (memory, memory_size) = whole(caller.memory())?;
        let call = HostCall {
            context: self.context,
            args: args.as_ptr(),
            results: results.as_mut_ptr(),
            memory,
            memory_size,
        };
        // SAFETY: `new`'s caller vouches for the callback. The instance is locked, so the callback
        // cannot move the memory.
        let status = unsafe { (self.callback)(&call) };
        if status != 0 {
            return Err(Failure::new(
                PUZZLEFS_CALLBACK_FAILED,
                format_args!("the callback returned {status}"),
            ));
        }
        // SAFETY: the results were zeroed in full.
        let results = results.iter().map(|result| unsafe { result.to_wasm() });
        let results: Vec<_> = results.collect::<Result<_, _>>()?;
        let wrong_kind = |_| {
            Failure::new(
                PUZZLEFS_CALLBACK_FAILED,
                "the callback changed a result's kind",
            )
        };
        caller.ret_dynamic(&results).map_err(wrong_kind)
    }
}

/// The host of one call. A function's id is its index.
pub struct Callbacks<'a> {
    pub functions: &'a [Function],
    pub failure: Option<Failure>,
}

impl Host for Callbacks<'_> {
    fn call(&mut self, id: u32, caller: &mut Caller<'_>) -> Result<(), Stop> {
        let function = &self.functions[id as usize];
        function.call(caller).map_err(|failure| {
            self.failure = Some(failure.about(function.name.as_bytes()));
            Stop::Exit(1)
        })
    }
}

/// The start and the size of a guest's memory.
pub fn whole(mut view: View<'_>) -> Result<(*mut u8, usize), Failure> {
    let size = u32::try_from(view.size()).unwrap_or(u32::MAX);
    let bytes = view.get_mut(0, size).map_err(puzzlefs_wasm::Error::Trap)?;
    Ok((bytes.as_mut_ptr(), bytes.len()))
}

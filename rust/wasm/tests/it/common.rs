//! Shortcuts for tests that run one small guest.

use puzzlefs_base::Arc;
use puzzlefs_wasm::*;
use std::io::Write;

/// Prints a count even when the test passes.
pub fn report(line: std::fmt::Arguments<'_>) {
    let line = format!("{line}\n");
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

pub fn module(text: &str) -> Arc<Module> {
    Arc::new(Module::new(&wat::parse_str(text).unwrap()).unwrap()).unwrap()
}

/// Gives an imported function whose name is a number as the host function with that id.
pub fn numbered_imports(store: &mut Store, import: Import<'_>) -> Result<Option<Extern>, Error> {
    match (import.name.parse(), import.ty) {
        (Ok(id), ExternType::Func(ty)) => Ok(Some(Extern::Func(store.host_func(id, ty)?))),
        _ => Ok(None),
    }
}

/// A host made of a closure.
pub struct With<F: FnMut(u32, &mut Caller<'_>) -> Result<(), Stop>>(pub F);

impl<F: FnMut(u32, &mut Caller<'_>) -> Result<(), Stop>> Host for With<F> {
    fn call(&mut self, id: u32, caller: &mut Caller<'_>) -> Result<(), Stop> {
        self.0(id, caller)
    }
}

pub struct Guest {
    pub store: Store,
    pub instance: Instance,
    pub call: Call,
}

impl Guest {
    pub fn new(text: &str) -> Self {
        Self::limited(text, Limits::default())
    }

    pub fn limited(text: &str, limits: Limits) -> Self {
        let mut store = Store::new(limits);
        let instance = store.instantiate(&module(text), numbered_imports).unwrap();
        let call = Call::new();
        Self {
            store,
            instance,
            call,
        }
    }

    pub fn begin(&mut self, name: &str, args: impl Values) -> &mut Self {
        let func = self.store.func(self.instance, name).unwrap();
        self.store.begin(&mut self.call, func, args).unwrap();
        self
    }

    pub fn run(&mut self) -> Outcome {
        self.run_with(&mut ())
    }

    pub fn run_with(&mut self, host: &mut dyn Host) -> Outcome {
        self.store.run(&mut self.call, host).unwrap()
    }

    /// Runs the call to its end, and gives its results.
    pub fn finish<R: Values>(&mut self) -> R {
        assert_eq!(self.run(), Outcome::Returned);
        self.call.results().unwrap()
    }

    pub fn state(&self) -> State {
        self.store.state(self.instance)
    }

    pub fn names_on_stack(&self) -> Vec<&str> {
        let frames = self.store.backtrace(&self.call);
        frames.map(|frame| frame.name.unwrap_or("?")).collect()
    }
}

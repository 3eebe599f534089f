//! Our engine, used as the driver uses it: with fuel, and in slices.

use crate::{Result, clock_ms, cpu_time};
use puzzlefs_base::Arc;
use puzzlefs_wasm::{Call, Caller, Extern, Func, FuncType, Host, Instance, Limits, Module};
use puzzlefs_wasm::{Outcome, Stop, Store, Value};

/// `(memory 17) (func (export "run") (result i32) (i32.const 0))`. Rust guests start with 17 pages.
const SMALL: &[u8] = b"\0asm\x01\0\0\0\x01\x05\x01\x60\0\x01\x7f\x03\x02\x01\0\x05\x03\x01\0\x11\
    \x07\x07\x01\x03run\0\0\x0a\x06\x01\x04\0\x41\0\x0b";

struct Guest {
    store: Store,
    instance: Instance,
    run: Func,
    call: Call,
}

struct Clock;

impl Host for Clock {
    fn call(&mut self, _: u32, caller: &mut Caller<'_>) -> std::result::Result<(), Stop> {
        caller.ret(clock_ms())
    }
}

impl Guest {
    fn new(bytes: &[u8]) -> Result<Self> {
        let mut store = Store::new(Limits::default());
        let clock = Extern::Func(store.host_func(0, FuncType::of::<(), u32>())?);
        let module = Arc::new(Module::new(bytes)?)?;
        let instance = store.instantiate(&module, |_, _| Ok(Some(clock)))?;
        let run = store.func(instance, "run")?;
        let mut call = Call::new();
        call.set_fuel(1 << 60);
        call.set_slice(100_000);
        Ok(Self {
            store,
            instance,
            run,
            call,
        })
    }

    fn run(&mut self) -> Result<Option<Value>> {
        self.store.begin(&mut self.call, self.run, ())?;
        loop {
            match self.store.run(&mut self.call, &mut Clock)? {
                Outcome::Interrupted => {}
                Outcome::Returned => return Ok(self.call.result_values().next()),
                outcome => return Err(outcome.to_string().into()),
            }
        }
    }
}

pub fn coremark(bytes: &[u8]) -> Result<f32> {
    match Guest::new(bytes)?.run()? {
        Some(Value::F32(score)) => Ok(f32::from_bits(score)),
        _ => Err("the module gave no score".into()),
    }
}

fn nanoseconds_each(count: u32, mut job: impl FnMut() -> Result<()>) -> Result<f64> {
    let start = cpu_time();
    (0..count).try_for_each(|_| job())?;
    Ok((cpu_time() - start).as_nanos() as f64 / f64::from(count))
}

pub fn call() -> Result<f64> {
    let mut guest = Guest::new(SMALL)?;
    nanoseconds_each(5_000_000, || guest.run().map(drop))
}

pub fn reset() -> Result<f64> {
    let mut guest = Guest::new(SMALL)?;
    nanoseconds_each(5_000, || Ok(guest.store.reset(guest.instance)?))
}

pub fn load(bytes: &[u8]) -> Result<f64> {
    nanoseconds_each(1_000, || Ok(Module::new(bytes).map(drop)?))
}

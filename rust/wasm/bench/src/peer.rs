//! wasmi, with fuel.

use wasmi::{CompilationMode, Config, Engine, Linker, Module, Store};

pub fn coremark(bytes: &[u8]) -> crate::Result<f32> {
    let mut config = Config::default();
    config
        .consume_fuel(true)
        .compilation_mode(CompilationMode::Eager);
    let engine = Engine::new(&config);
    let mut store = Store::new(&engine, ());
    store.set_fuel(1 << 60)?;
    let mut linker = Linker::new(&engine);
    linker.func_wrap("env", "clock_ms", crate::clock_ms)?;
    let instance = linker.instantiate_and_start(&mut store, &Module::new(&engine, bytes)?)?;
    let run = instance.get_typed_func::<(), f32>(&store, "run")?;
    Ok(run.call(&mut store, ())?)
}

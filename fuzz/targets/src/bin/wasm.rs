//! Validates, translates and instantiates a module, and runs its exports on a little fuel.

#![no_main]

use puzzlefs_base::Arc;
use puzzlefs_wasm::{
    Call, Error, Extern, ExternType, Limits, Module, Outcome, Store, ValType, Value,
};

const FUEL: u64 = 5000;
const EXPORTS: usize = 16;

fn argument(ty: &ValType) -> Value {
    match ty {
        ValType::I32 => Value::I32(3),
        ValType::I64 => Value::I64(i64::MIN),
        ValType::F32 => Value::F32(1.5f32.to_bits()),
        ValType::F64 => Value::F64((-1e300f64).to_bits()),
        ValType::FuncRef => Value::FuncRef(None),
        ValType::ExternRef => Value::ExternRef(Some(1)),
    }
}

fn finish(store: &mut Store, call: &mut Call) {
    call.set_fuel(FUEL);
    let outcome = store.run(call, &mut ()).expect("a call that began runs");
    assert!(outcome != Outcome::Returned || call.fuel_used() <= FUEL);
}

fn run(module: &Arc<Module>) -> Result<(), Error> {
    let mut store = Store::new(Limits {
        memory_pages: 4,
        table_elements: 1000,
        call_depth: 100,
        ..Limits::default()
    });
    let instance = store.instantiate(module, |store, import| match import.ty {
        ExternType::Func(ty) => Ok(Some(Extern::Func(store.host_func(0, ty)?))),
        _ => Ok(None),
    })?;
    let mut call = Call::new();
    store.begin_start(&mut call, instance)?;
    finish(&mut store, &mut call);
    for export in module.exports().take(EXPORTS) {
        if let ExternType::Func(ty) = export.ty {
            let arguments: Vec<_> = ty.params.iter().map(argument).collect();
            let func = store.func(instance, export.name)?;
            let mut call = Call::new();
            store.revive(instance);
            store.begin_dynamic(&mut call, func, &arguments)?;
            finish(&mut store, &mut call);
        }
    }
    store.reset(instance)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Ok(module) = Module::new(input) {
        let _ = run(&Arc::new(module).expect("memory"));
    }
});

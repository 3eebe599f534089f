//! Runs generated modules in our engine and in others, and compares all that can be seen.
//!
//! `WASM_MODULES` sets how many run, and `WASM_SEED` the first. `WASM_WASMTIME=N` gives every Nth to
//! wasmtime too, which needs `python3` with the `wasmtime` package.

mod engines;
mod programs;

use crate::common::report;
use engines::{Case, Wasmtime};
use fastrand::Rng;
use puzzlefs_wasm::*;

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|value| value.parse().unwrap())
}

fn smith(random: &mut Rng) -> Vec<u8> {
    let config = wasm_smith::Config {
        compact_imports_enabled: false,
        exceptions_enabled: false,
        gc_enabled: false,
        memory64_enabled: false,
        relaxed_simd_enabled: false,
        simd_enabled: false,
        threads_enabled: false,
        wide_arithmetic_enabled: false,
        // Engines may differ in how far things grow that have no maximum.
        memory_max_size_required: true,
        table_max_size_required: true,
        max_memory32_bytes: 2 << 16,
        max_table_elements: 50,
        export_everything: true,
        disallow_traps: random.u8(..4) == 0,
        const_expr_fuel: 4,
        max_imports: 0,
        min_types: 1,
        max_types: 4,
        min_funcs: 1,
        max_funcs: 3,
        min_memories: random.u32(..2),
        max_tables: 2,
        max_globals: 4,
        max_data_segments: 2,
        max_element_segments: 2,
        max_elements: 8,
        // Generating takes most of the time, so most modules are small.
        max_instructions: if random.u8(..16) == 0 { 200 } else { 25 },
        ..Default::default()
    };
    let mut entropy = vec![0; 2000];
    random.fill(&mut entropy);
    let mut entropy = arbitrary::Unstructured::new(&entropy);
    let mut module = wasm_smith::Module::new(config, &mut entropy).unwrap();
    module.ensure_termination(60).unwrap();
    module.to_bytes()
}

fn compare(source: &str, count: u64, generate: fn(&mut Rng) -> Vec<u8>) {
    let mut wasmtime = setting("WASM_WASMTIME").map(|every| (every, Wasmtime::start()));
    let (mut returns, mut traps, mut second_opinions) = (0, 0, 0);
    for seed in (setting("WASM_SEED").unwrap_or(0)..).take(count as usize) {
        let mut random = Rng::with_seed(seed);
        let case = Case::new(generate(&mut random), &mut random);
        let ours = engines::ours(&case, random.u64(..30));
        let agree = |oracle: &str, theirs: Vec<String>| {
            if ours != theirs {
                let path = format!("{}/{source}-{seed}.wasm", env!("CARGO_TARGET_TMPDIR"));
                std::fs::write(&path, &case.bytes).unwrap();
                panic!(
                    "{path}: {:?}\nours: {ours:?}\n{oracle}: {theirs:?}",
                    case.calls
                );
            }
        };
        agree("wasmi", engines::wasmi(&case));
        if let Some((_, wasmtime)) = wasmtime.as_mut().filter(|(every, _)| seed % every == 0) {
            agree("wasmtime", wasmtime.run(&case));
            second_opinions += 1;
        }
        returns += ours.iter().filter(|it| it.starts_with("returned")).count();
        traps += ours.iter().filter(|it| it.starts_with("trap")).count();
    }
    report(format_args!(
        "{source}: {count} modules agree with wasmi and {second_opinions} with wasmtime, \
         in {returns} returns and {traps} traps"
    ));
    assert!(returns as u64 > count / 2 && traps > 0);
}

#[test]
fn wasm_smith_modules_run_as_in_other_engines() {
    compare("wasm-smith", setting("WASM_MODULES").unwrap_or(5000), smith);
}

#[test]
fn programs_that_invite_fusion_run_as_in_other_engines() {
    compare(
        "programs",
        setting("WASM_MODULES").unwrap_or(2000),
        programs::generate,
    );
}

#[test]
fn damaged_modules_are_judged_as_by_wasmi_and_never_panic() {
    let (wasmi, mut accepted) = (engines::wasmi_engine(), 0);
    let count = setting("WASM_MODULES").unwrap_or(30_000);
    for seed in 0..count / 50 {
        let mut random = Rng::with_seed(seed);
        let original = smith(&mut random);
        for _ in 0..50 {
            let mut bytes = original.clone();
            for _ in 0..random.u8(1..3) {
                let at = random.usize(..bytes.len());
                bytes[at] = [random.u8(..), random.u8(..16), bytes[at] ^ 1][random.usize(..3)];
            }
            let theirs = wasmi::Module::validate(&wasmi, &bytes).map_err(|it| it.to_string());
            match (Module::new(&bytes), theirs) {
                (Ok(module), Ok(())) => accepted += run_briefly(module),
                (Ok(_), Err(why)) if why.contains("threads") => {}
                (Err(error), Ok(())) if matches!(error.reason, Reason::Limit(..)) => {}
                (ours, theirs) => assert!(
                    ours.is_err() && theirs.is_err(),
                    "{ours:?} {theirs:?} {bytes:x?}"
                ),
            }
        }
    }
    report(format_args!(
        "{count} damaged modules judged alike, and {accepted} calls in them run"
    ));
    assert!(accepted > 0);
}

/// Returns the number of calls.
fn run_briefly(module: Module) -> usize {
    let module = puzzlefs_base::Arc::new(module).unwrap();
    let mut store = Store::new(Limits {
        memory_pages: 4,
        ..Limits::default()
    });
    let Ok(instance) = store.instantiate(&module, |_, _| Ok(None)) else {
        return 0;
    };
    let (calls, mut call) = (engines::calls(&module, &mut Rng::with_seed(0)), Call::new());
    call.set_fuel(10_000);
    store.begin_start(&mut call, instance).unwrap();
    for (name, args) in &calls {
        assert_ne!(
            store.run(&mut call, &mut ()),
            Ok(Outcome::Trapped(Trap::WrongStore))
        );
        store.cancel(&mut call);
        store.revive(instance);
        store
            .begin_dynamic(&mut call, store.func(instance, name).unwrap(), args)
            .unwrap();
    }
    assert_ne!(
        store.run(&mut call, &mut ()),
        Ok(Outcome::Trapped(Trap::WrongStore))
    );
    calls.len()
}

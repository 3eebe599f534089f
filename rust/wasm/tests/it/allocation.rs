//! What is allocated, and what happens when that fails.

use crate::common::{Guest, With, numbered_imports, report};
use puzzlefs_base::{Arc, fault};
use puzzlefs_wasm::*;

/// Reaches every place that allocates. A `grow` that is refused ends in `unreachable`.
const EVERYTHING: &str = r#"(import "" "0" (func $host (param i32) (result i32)))
    (import "" "1" (func $other))
    (memory 1 4 shared) (table 2 funcref) (global (mut i32) (i32.add (i32.const 1) (i32.const 2)))
    (data (i32.const 8) "x") (data "y") (elem (i32.const 0) $deep) (elem funcref (ref.func $deep))
    (func $start (call $other)) (start $start)
    (func $deep (param i32) (result i32) (local i64 f32)
        (block (block (br_table 0 1 (local.get 0))) (return (call $host (i32.const 0))))
        (call_indirect (param i32) (result i32) (i32.sub (local.get 0) (i32.const 1)) (i32.const 0)))
    (func (export "main") (result i32)
        (if (i32.lt_s (memory.grow (i32.const 2)) (i32.const 0)) (then unreachable))
        (if (i32.lt_s (table.grow (ref.null func) (i32.const 99)) (i32.const 0)) (then unreachable))
        (drop (memory.atomic.wait32 (i32.const 0) (i32.const 0) (i64.const 1)))
        (call $deep (i32.const 1000)))"#;
const CALLER: &str = r#"(import "" "main" (func (result i32))) (import "" "g" (global i32))
    (func (export "main") (result i32) (call 0))"#;

fn scenario(everything: &[u8], caller: &[u8]) -> Result<i32, Box<dyn std::error::Error>> {
    let (mut store, mut call) = (Store::new(Limits::default()), Call::new());
    let first = store.instantiate(&Arc::new(Module::new(everything)?)?, numbered_imports)?;
    let second = store.instantiate(&Arc::new(Module::new(caller)?)?, |store, import| {
        let global = Extern::Global(store.new_global(Value::I32(0), false)?);
        Ok(store.export(first, import.name).or(Some(global)))
    })?;
    store.begin_start(&mut call, first)?;
    assert_eq!(
        store.run(&mut call, &mut With(|_, _| Ok(())))?,
        Outcome::Returned
    );
    store.begin(&mut call, store.func(second, "main")?, ())?;
    call.switch()?;
    loop {
        match store.run(&mut call, &mut With(|_, _| Err(Stop::Yield)))? {
            Outcome::Waiting { .. } => store.time_out(&mut call),
            Outcome::Yielded => call.answer(42)?,
            Outcome::Returned => return Ok(call.results()?),
            Outcome::Trapped(Trap::Unreachable) => return Err("out of memory to grow".into()),
            outcome => return Err(outcome.to_string().into()),
        }
    }
}

#[test]
fn each_failed_allocation_is_an_error_and_leaks_nothing() {
    let [everything, caller] = [EVERYTHING, CALLER].map(|text| wat::parse_str(text).unwrap());
    assert_eq!(scenario(&everything, &caller).unwrap(), 42);
    let mut failures = 0;
    let heap = allocation_counter::measure(|| {
        failures = fault::fail_each(
            || scenario(&everything, &caller),
            |result| {
                let error = result.unwrap_err().to_string();
                assert!(error.contains("out of memory"), "{error}");
            },
        );
    });
    report(format_args!("failed {failures} allocations in turn"));
    assert!(failures > 50);
    assert_eq!((heap.count_current, heap.bytes_current), (0, 0));
}

#[test]
fn a_store_is_as_good_after_a_failed_instantiation() {
    let module = crate::common::module(
        r#"(memory 1) (table 1 funcref) (global i32 (i32.const 7))
        (func (export "f") (result i32) (global.get 0))"#,
    );
    let limits = Limits {
        memory_pages: 1,
        table_elements: 1,
        ..Limits::default()
    };
    let job = || {
        let mut store = Store::new(limits);
        (store.instantiate(&module, |_, _| Ok(None)), store)
    };
    fault::fail_each(job, |(result, mut store)| {
        assert_eq!(result, Err(Error::OutOfMemory));
        let instance = store.instantiate(&module, |_, _| Ok(None)).unwrap();
        let mut guest = Guest {
            store,
            instance,
            call: Call::new(),
        };
        assert_eq!(guest.begin("f", ()).finish::<i32>(), 7);
    });
}

#[test]
fn calls_and_resets_allocate_nothing_the_second_time() {
    let mut guest = Guest::new(EVERYTHING);
    let mut host = With(|id, caller| if id == 0 { caller.ret(1) } else { Ok(()) });
    let mut round = || {
        guest
            .store
            .begin_start(&mut guest.call, guest.instance)
            .unwrap();
        assert_eq!(guest.run_with(&mut host), Outcome::Returned);
        guest.begin("main", ()).call.switch().unwrap();
        assert_ne!(guest.run(), Outcome::Returned);
        guest.store.time_out(&mut guest.call);
        assert_eq!(guest.run_with(&mut host), Outcome::Returned);
        guest.store.reset(guest.instance).unwrap();
    };
    assert_ne!(allocation_counter::measure(&mut round).count_total, 0);
    assert_eq!(allocation_counter::measure(round).count_total, 0);
}

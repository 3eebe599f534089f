//! States, resets, linking, backtraces and the limits of a store.

use crate::common::{Guest, With, module};
use puzzlefs_wasm::*;

const STATEFUL: &str = r#"(memory (export "memory") 1) (data (i32.const 0) "\01") (data $late "\07")
    (global (export "g") (mut i32) (i32.const 5))
    (table (export "table") 2 funcref) (elem (i32.const 1) $look)
    (func $look (export "look") (result i32 i32 i32 i32 i32)
        (i32.load (i32.const 0)) (memory.size) (global.get 0) (table.size)
        (ref.is_null (table.get (i32.const 0))))
    (func (export "change")
        (memory.init $late (i32.const 1) (i32.const 0) (i32.const 1)) (data.drop $late)
        (drop (memory.grow (i32.const 1)))
        (if (i32.load (i32.const 70000)) (then unreachable))
        (i32.store (i32.const 70000) (i32.const 1))
        (global.set 0 (i32.const 6))
        (table.set (i32.const 0) (ref.func $look))
        (drop (table.grow (ref.null func) (i32.const 1))))
    (func (export "trap") unreachable)
    (func (export "spin") (loop (br 0)))"#;

type Look = (i32, i32, i32, i32, i32);
const FRESH: Look = (1, 1, 5, 2, 1);

#[test]
fn a_reset_undoes_everything() {
    let mut guest = Guest::new(STATEFUL);
    for _ in 0..3 {
        assert_eq!(guest.begin("look", ()).finish::<Look>(), FRESH);
        guest.begin("change", ()).finish::<()>();
        assert_eq!(
            guest.begin("look", ()).finish::<Look>(),
            (0x701, 2, 6, 3, 0)
        );
        guest.store.reset(guest.instance).unwrap();
    }
}

#[test]
fn a_faulted_instance_takes_no_calls_until_it_is_reset() {
    let mut guest = Guest::new(STATEFUL);
    let look = guest.store.func(guest.instance, "look").unwrap();
    assert_eq!(
        guest.begin("trap", ()).run(),
        Outcome::Trapped(Trap::Unreachable)
    );
    let refused = guest.store.begin(&mut guest.call, look, ());
    assert_eq!(refused, Err(Error::NotReady(State::Faulted)));
    guest.store.reset(guest.instance).unwrap();
    assert_eq!(guest.begin("look", ()).finish::<Look>(), FRESH);
}

#[test]
fn a_call_from_before_a_reset_ends_and_leaves_the_instance_ready() {
    let mut guest = Guest::new(STATEFUL);
    guest.call.set_slice(10);
    assert_eq!(guest.begin("spin", ()).run(), Outcome::Interrupted);
    guest.store.reset(guest.instance).unwrap();
    assert_eq!(
        (guest.run(), guest.state()),
        (Outcome::Killed, State::Ready)
    );
    assert_eq!(guest.begin("spin", ()).run(), Outcome::Interrupted);
    guest.store.cancel(&mut guest.call);
    assert_eq!(guest.state(), State::Terminated);
}

#[test]
fn the_host_reaches_globals_tables_and_memory() {
    let mut guest = Guest::new(STATEFUL);
    let Guest {
        store,
        instance,
        call,
    } = &mut guest;
    let (global, table) = (
        store.global(*instance, "g").unwrap(),
        store.table(*instance, "table").unwrap(),
    );
    let memory = store.memory(*instance, "memory").unwrap();
    let look = store.table_func(table, 1).unwrap();
    assert_eq!(
        store.table_func(table, 0),
        Err(Trap::UninitializedElement.into())
    );
    assert_eq!(
        store.table_func(table, 2),
        Err(Trap::TableOutOfBounds.into())
    );
    assert_eq!(
        store.global_set(global, Value::I64(9)),
        Err(Error::TypeMismatch)
    );
    assert_eq!(
        store.table_set(table, 0, Value::I32(9)),
        Err(Error::TypeMismatch)
    );
    assert_eq!(store.begin(call, look, 1), Err(Error::TypeMismatch));
    let missing = store.func(*instance, "g").unwrap_err();
    assert_eq!(missing.to_string(), "the module exports no function \"g\"");

    store.global_set(global, Value::I32(9)).unwrap();
    store
        .table_set(table, 0, Value::FuncRef(Some(look)))
        .unwrap();
    let past_the_end = store.table_size(table);
    assert!(store.table_get(table, past_the_end - 1).is_ok());
    assert!(store.table_get(table, past_the_end).is_err());
    store.view(memory).write(0, &[3]).unwrap();
    assert_eq!(store.grow_memory(memory, 2), Ok(1));
    store.begin(call, look, ()).unwrap();
    assert_eq!(guest.finish::<Look>(), (3, 3, 9, 2, 0));
}

#[test]
fn one_module_serves_stores_on_many_threads() {
    let module = module(STATEFUL);
    let threads = [(); 3].map(|()| {
        let mut store = Store::new(Limits::default());
        let instance = store.instantiate(&module, |_, _| Ok(None)).unwrap();
        let mut guest = Guest {
            store,
            instance,
            call: Call::new(),
        };
        std::thread::spawn(move || guest.begin("change", ()).finish::<()>())
    });
    threads
        .into_iter()
        .for_each(|thread| thread.join().unwrap());
}

#[test]
fn limits_cap_memory_and_tables_over_the_whole_store() {
    let limits = Limits {
        memory_pages: 3,
        table_elements: 10,
        ..Limits::default()
    };
    let text = r#"(memory 1) (table 4 funcref)
        (func (export "grow") (param i32 i32) (result i32 i32)
            (memory.grow (local.get 0)) (table.grow (ref.null func) (local.get 1)))"#;
    let mut guest = Guest::limited(text, limits);
    let mut add = |text| {
        guest
            .store
            .instantiate(&module(text), |_, _| Ok(None))
            .map(drop)
    };
    assert_eq!(
        add("(table 6 funcref) (memory 65536)"),
        Err(Error::Limit("pages of memory", 3))
    );
    assert_eq!(
        add("(table 0xffffffff funcref)"),
        Err(Error::Limit("table elements", 10))
    );
    assert_eq!(add(text), Ok(()));
    assert_eq!(guest.begin("grow", (2, 3)).finish::<(i32, i32)>(), (-1, -1));
    assert_eq!(guest.begin("grow", (1, 2)).finish::<(i32, i32)>(), (1, 4));
}

#[test]
fn recursion_stops_exactly_at_the_limits() {
    let text = r#"(func $f (export "f") (param i32) (local i64 i64 i64 i64 i64 i64 i64 i64)
        (if (local.get 0) (then (call $f (i32.sub (local.get 0) (i32.const 1))))))"#;
    for limits in [
        Limits {
            call_depth: 300,
            ..Limits::default()
        },
        Limits {
            stack_slots: 3000,
            ..Limits::default()
        },
    ] {
        let mut guest = Guest::limited(text, limits);
        for _ in 0..2 {
            guest.begin("f", 300).finish::<()>();
            assert_eq!(
                guest.begin("f", 301).run(),
                Outcome::Trapped(Trap::StackExhausted)
            );
            assert_eq!(guest.names_on_stack(), ["f"; 301]);
            guest.store.revive(guest.instance);
        }
    }
}

#[test]
fn frames_of_every_size_near_the_small_window_keep_their_values() {
    for count in (240..262).chain([49_999]) {
        let locals = "i32 ".repeat(count);
        let mut guest = Guest::new(&format!(
            r#"(func $f (export "f") (param i32) (result i32) (local {locals})
                (local.set {count} (i32.add (local.get {count}) (local.get 0)))
                (if (result i32) (local.get 0)
                    (then (i32.add (call $f (i32.sub (local.get 0) (i32.const 1))) (local.get {count})))
                    (else (local.get 1))))"#
        ));
        for _ in 0..2 {
            assert_eq!(guest.begin("f", 4).finish::<i32>(), 10, "{count} locals");
        }
    }
}

#[test]
fn calls_and_backtraces_cross_instances() {
    let mut guest = Guest::new(
        r#"(import "" "0" (func $host (result i32)))
        (global i32 (i32.const 100)) (table (export "table") 1 funcref)
        (func $library (export "library") (result i32) (i32.add (call $relay) (global.get 0)))
        (func $relay (result i32) (return_call_indirect (result i32) (i32.const 0)))
        (func $ask (export "ask") (result i32) (i32.div_u (global.get 0) (call $host)))"#,
    );
    let (library, program) = (
        guest.instance,
        module(
            r#"(import "" "table" (table 1 funcref))
        (import "" "library" (func $library (result i32))) (import "" "ask" (func $ask (result i32)))
        (global i32 (i32.const 1000)) (elem (i32.const 0) $callback)
        (func $callback (result i32) (i32.add (call $hop) (global.get 0)))
        (func $hop (result i32) (return_call $ask))
        (func $main (export "main") (result i32) (i32.add (call $library) (global.get 0)))"#,
        ),
    );
    let linked = guest
        .store
        .instantiate(&program, |store, it| Ok(store.export(library, it.name)));
    guest.instance = linked.unwrap();
    assert_eq!(
        guest
            .begin("main", ())
            .run_with(&mut With(|_, it| it.ret(50))),
        Outcome::Returned
    );
    assert_eq!(guest.call.results(), Ok(2102));
    let outcome = guest
        .begin("main", ())
        .run_with(&mut With(|_, it| it.ret(0)));
    assert_eq!(outcome.to_string(), "trap: integer divide by zero");
    assert_eq!(
        guest.names_on_stack(),
        ["ask", "callback", "library", "main"]
    );
}

#[test]
fn a_frame_points_at_the_instruction() {
    let text = r#"(func) (func (@name "a\1b") (export "f") (loop (br 0))) (func (export "g") nop unreachable)"#;
    let (bytes, mut guest) = (wat::parse_str(text).unwrap(), Guest::new(text));
    guest.call.set_fuel(5);
    for (name, opcode, shown) in [
        ("f", 0x0c, r"a\x1b (function 1, offset 0x"),
        ("g", 0, "function 2 (offset 0x"),
    ] {
        assert_ne!(guest.begin(name, ()).run(), Outcome::Returned);
        let frame = guest.store.backtrace(&guest.call).next().unwrap();
        assert_eq!(bytes[frame.offset as usize], opcode);
        assert!(frame.to_string().starts_with(shown), "{frame}");
        guest.store.reset(guest.instance).unwrap();
    }
}

#[test]
fn a_call_in_the_wrong_store_traps() {
    let mut guest = Guest::new(STATEFUL);
    guest.call.set_slice(10);
    assert_eq!(guest.begin("spin", ()).run(), Outcome::Interrupted);
    guest.store = Guest::new("(module)").store;
    assert_eq!(guest.run(), Outcome::Trapped(Trap::WrongStore));
}

//! Host functions.

use crate::common::{Guest, With, module};
use puzzlefs_wasm::*;

const ASK: &str = r#"(import "" "7" (func $ask (param i32 i64) (result i64 i32)))
    (memory 1) (data (i32.const 8) "hello")
    (table funcref (elem $ask))
    (export "itself" (func $ask))
    (func (export "direct") (param i32 i64) (result i64 i32) (call $ask (local.get 0) (local.get 1)))
    (func (export "indirect") (param i32 i64) (result i64 i32)
        (call_indirect (param i32 i64) (result i64 i32) (local.get 0) (local.get 1) (i32.const 0)))
    (func $tail (param i32 i64) (result i64 i32) (return_call $ask (local.get 0) (local.get 1)))
    (func (export "tail") (param i32 i64) (result i64 i32) (call $tail (local.get 0) (local.get 1)))"#;
const WAYS: [&str; 4] = ["itself", "direct", "indirect", "tail"];

#[test]
fn typed_and_dynamic_functions_get_arguments_and_give_results() {
    let mut typed = With(|id, caller| {
        let (a, b): (i32, i64) = caller.args()?;
        caller.ret((b + i64::from(id), a))
    });
    let mut dynamic = With(|_, caller| {
        assert!(caller.arg_values().eq([Value::I32(-1), Value::I64(-9)]));
        caller.ret_dynamic(&[Value::I64(-2), Value::I32(-1)])
    });
    let mut guest = Guest::new(ASK);
    for way in WAYS {
        for host in [&mut typed as &mut dyn Host, &mut dynamic] {
            assert_eq!(
                guest.begin(way, (-1, -9i64)).run_with(host),
                Outcome::Returned
            );
            assert_eq!(guest.call.results(), Ok((-2i64, -1)));
        }
    }
}

#[test]
fn a_yielded_call_goes_on_with_its_answer() {
    let mut guest = Guest::new(ASK);
    for way in WAYS {
        let mut host = With(|_, _| Err(Stop::Yield));
        assert!(guest.begin(way, (1, 2i64)).call.answer((5i64, 6)).is_err());
        assert_eq!(guest.run_with(&mut host), Outcome::Yielded);
        assert_eq!(guest.run(), Outcome::Yielded);
        assert_eq!(guest.call.answer(5), Err(Error::TypeMismatch));
        guest.call.answer((5i64, 6)).unwrap();
        assert_eq!(guest.finish::<(i64, i32)>(), (5, 6));
    }
}

#[test]
fn a_host_function_ends_the_guest_with_its_own_code() {
    let mut guest = Guest::new(ASK);
    let outcome = guest
        .begin("direct", (1, 2i64))
        .run_with(&mut With(|_, _| Err(Stop::Exit(13))));
    assert_eq!(
        (outcome, guest.state()),
        (Outcome::Exited(13), State::Terminated)
    );
    assert!(guest.call.results::<(i64, i32)>().is_err());
    assert!(guest.store.run(&mut guest.call, &mut ()).is_err());
}

#[test]
fn a_function_that_breaks_its_type_traps() {
    type Function = fn(u32, &mut Caller<'_>) -> Result<(), Stop>;
    let wrong: [Function; 4] = [
        |_, _| Ok(()),
        |_, caller| caller.ret(1),
        |_, caller| caller.ret_dynamic(&[Value::F64(0), Value::I32(0)]),
        |_, caller| {
            caller
                .args::<i32>()
                .map_err(Stop::from)
                .and_then(|_| caller.ret((1i64, 1)))
        },
    ];
    for host in wrong {
        let outcome = Guest::new(ASK)
            .begin("direct", (1, 2i64))
            .run_with(&mut With(host));
        assert_eq!(outcome, Outcome::Trapped(Trap::HostMismatch));
    }
}

#[test]
fn imports_are_checked_at_link_time_and_errors_name_them() {
    let module = module(r#"(import "env" "log\1b" (func (param i32)))"#);
    let mut store = Store::new(Limits::default());
    let other = Extern::Func(store.host_func(0, FuncType::of::<i64, ()>()).unwrap());
    for (given, problem) in [
        (None, "unknown import"),
        (Some(other), "incompatible import type for"),
    ] {
        let error = store.instantiate(&module, |_, _| Ok(given)).unwrap_err();
        assert_eq!(
            error.to_string(),
            format!(r#"{problem} "env" "log\x1b": func (i32) -> ()"#)
        );
    }
}

#[test]
fn views_refuse_wild_pointers() {
    let mut host = With(|_, caller| {
        let mut memory = caller.memory();
        assert_eq!(memory.get(8, 5)?, b"hello");
        assert_eq!(memory.get(65536, 0)?, b"");
        for (at, len) in [(65535, 2), (65537, 0), (u32::MAX, 2), (1, u32::MAX)] {
            assert_eq!(memory.get(at, len), Err(Trap::MemoryOutOfBounds));
            assert!(memory.get_mut(at, len).is_err());
        }
        let mut last = [0; 2];
        memory.write(65534, b"ok")?;
        assert!(memory.write(65534, b"bad").is_err());
        memory.read(65534, &mut last)?;
        assert_eq!(&last, b"ok");
        Ok(memory.read(65535, &mut last)?)
    });
    let outcome = Guest::new(ASK)
        .begin("direct", (1, 2i64))
        .run_with(&mut host);
    assert_eq!(outcome, Outcome::Trapped(Trap::MemoryOutOfBounds));
}

const NESTED: &str = r#"(import "" "0" (func $back (param i32) (result i32)))
    (func (export "down") (param i32) (result i32)
        (if (i32.lt_s (local.get 0) (i32.const 0)) (then (loop (br 0))))
        (if (result i32) (local.get 0)
            (then (i32.add (i32.const 1) (call $back (local.get 0))))
            (else (i32.const 0))))"#;

/// Calls "down" again, with `next` of its argument.
struct Reenter<F>(F);

impl<F: FnMut(i32) -> i32> Host for Reenter<F> {
    fn call(&mut self, _: u32, caller: &mut Caller<'_>) -> Result<(), Stop> {
        let (n, instance) = (self.0(caller.args()?), caller.instance().unwrap());
        let (down, mut inner) = (caller.store().func(instance, "down").unwrap(), Call::new());
        caller.store().begin(&mut inner, down, n).unwrap();
        match caller.run(&mut inner, self).unwrap() {
            Outcome::Returned => caller.ret(inner.results::<i32>().unwrap()),
            Outcome::Trapped(trap) => Err(trap.into()),
            _ => {
                caller.store().cancel(&mut inner);
                Err(Stop::Exit(1))
            }
        }
    }
}

#[test]
fn calls_back_into_the_guest_nest_to_the_limit() {
    let (mut guest, mut host) = (Guest::new(NESTED), Reenter(|n| n - 1));
    assert_eq!(
        guest.begin("down", 4).run_with(&mut host),
        Outcome::Returned
    );
    assert_eq!(
        (guest.call.results(), guest.call.fuel_used()),
        (Ok(4), 4 * 10 + 7)
    );
    let outcome = guest.begin("down", 5).run_with(&mut host);
    assert_eq!(outcome, Outcome::Trapped(Trap::StackExhausted));
}

#[test]
fn an_inner_call_is_bound_by_the_fuel_and_the_switch_of_the_outer() {
    let mut guest = Guest::new(NESTED);
    guest.call.set_fuel(1000);
    assert_eq!(
        guest.begin("down", 1).run_with(&mut Reenter(|_| -1)),
        Outcome::Exited(1)
    );
    assert!((1001..1010).contains(&guest.call.fuel_used()));

    let mut guest = Guest::new(NESTED);
    let switch = guest.begin("down", 1).call.switch().unwrap();
    let outcome = guest.run_with(&mut Reenter(|_| -i32::from(switch.kill())));
    assert_eq!(outcome, Outcome::Killed);
}

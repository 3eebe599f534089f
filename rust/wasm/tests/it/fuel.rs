//! Fuel, slices and resuming.

use crate::common::{Guest, With};
use puzzlefs_wasm::*;

const SUM: &str = r#"(module
    (func $add (param i32 i32) (result i32) (i32.add (local.get 0) (local.get 1)))
    (func (export "sum") (param $n i32) (result i32) (local $sum i32)
        (loop $again
            (if (i32.and (local.get $n) (i32.const 1))
                (then (local.set $sum (call $add (local.get $sum) (local.get $n)))))
            (br_if $again (local.tee $n (i32.sub (local.get $n) (i32.const 1)))))
        (local.get $sum)))"#;

/// `loop` and the last `local.get`, 9 for each turn, and 7 more for each odd one.
fn cost_of_sum(n: u64) -> u64 {
    2 + 9 * n + 7 * n.div_ceil(2)
}

#[test]
fn each_instruction_that_runs_costs_one() {
    let mut guest = Guest::new(SUM);
    for n in [1, 2, 3, 100_000] {
        guest.begin("sum", n as u32).finish::<u32>();
        assert_eq!(guest.call.fuel_used(), cost_of_sum(n));
    }
}

#[test]
fn long_straight_code_and_jumps_over_it_cost_exactly() {
    let nops = "nop ".repeat(100_000);
    let mut guest = Guest::new(&format!(
        r#"(func (export "f") (param i32) (block (br_if 0 (local.get 0)) {nops}) nop unreachable)"#
    ));
    for (skip, cost) in [(1, 5), (0, 100_005)] {
        assert_eq!(
            guest.begin("f", skip).run(),
            Outcome::Trapped(Trap::Unreachable)
        );
        assert_eq!(guest.call.fuel_used(), cost);
        guest.store.revive(guest.instance);
    }
    guest.call.set_fuel(10);
    assert_eq!(guest.begin("f", 0).run(), Outcome::OutOfFuel);
    assert!(guest.call.fuel_used() <= 1024);
}

#[test]
fn a_call_returns_only_if_its_fuel_is_enough() {
    let mut guest = Guest::new(SUM);
    let cost = cost_of_sum(9);
    for fuel in 0..cost {
        guest.call.set_fuel(fuel);
        assert_eq!(guest.begin("sum", 9).run(), Outcome::OutOfFuel);
        assert_eq!(guest.run(), Outcome::OutOfFuel);
        guest.call.set_fuel(cost);
        assert_eq!(guest.finish::<i32>(), 25);
    }
}

#[test]
fn slices_change_neither_the_result_nor_the_cost() {
    let mut guest = Guest::new(SUM);
    for slice in [0, 1, 7, 100, 20_000] {
        guest.call.set_slice(slice);
        guest.begin("sum", 10_000);
        let mut stops = 0;
        while guest.run() == Outcome::Interrupted {
            assert_eq!(guest.state(), State::Yielded);
            stops += 1;
        }
        assert_eq!(guest.call.results(), Ok(25_000_000));
        assert_eq!(guest.call.fuel_used(), cost_of_sum(10_000));
        assert!(stops >= cost_of_sum(10_000) / (slice + 20));
    }
}

#[test]
fn every_way_to_run_for_ever_runs_out() {
    for body in [
        "(loop (br 0))",
        "(loop (br_table 0 0 (i32.const 5)))",
        "(return_call $f)",
        "(return_call_indirect (i32.const 0))",
        "(loop (drop (memory.size)) (br 0))",
    ] {
        let mut guest = Guest::new(&format!(
            r#"(memory 0) (table funcref (elem $f)) (func $f (export "f") {body})"#
        ));
        guest.call.set_fuel(100_000);
        assert_eq!(guest.begin("f", ()).run(), Outcome::OutOfFuel, "{body}");
        assert!((100_001..100_010).contains(&guest.call.fuel_used()));
    }
}

#[test]
fn bulk_work_costs_by_size_and_is_paid_first() {
    let range = "(i32.const 0) (i32.const 0) (local.get 0)";
    let (bytes, funcs) = ("x".repeat(1600), "$f ".repeat(1600));
    for (body, count, cost) in [
        (format!("(memory.fill {range})"), 1600, 100),
        (format!("(memory.copy {range})"), 1600, 100),
        (format!("(memory.init 0 {range})"), 1600, 100),
        (format!("(table.copy {range})"), 1600, 800),
        (format!("(table.init 0 {range})"), 1600, 800),
        (
            "(table.fill (i32.const 0) (ref.null func) (local.get 0))".into(),
            1600,
            800,
        ),
        (
            "(drop (table.grow (ref.null func) (local.get 0)))".into(),
            1600,
            800,
        ),
        ("(drop (memory.grow (local.get 0)))".into(), 2, 8192),
    ] {
        let mut guest = Guest::new(&format!(
            r#"(memory 1) (table 1600 funcref) (data "{bytes}") (elem func {funcs})
            (func $f (export "f") (param i32) {body})"#
        ));
        guest.begin("f", 0).finish::<()>();
        let flat = guest.call.fuel_used();
        guest.call.set_fuel(cost - 1);
        assert_eq!(guest.begin("f", count).run(), Outcome::OutOfFuel);
        assert!(guest.call.fuel_used() <= flat, "{body}");
        guest.call.set_fuel(flat + cost);
        guest.finish::<()>();
        assert_eq!(guest.call.fuel_used(), flat + cost, "{body}");
    }
}

#[test]
fn many_locals_cost_by_size() {
    let locals = "i64 ".repeat(10_000);
    let mut guest = Guest::new(&format!(
        r#"(func $big (local {locals})) (func (export "f") (call $big) (call $big))"#
    ));
    guest.begin("f", ()).finish::<()>();
    assert_eq!(guest.call.fuel_used(), 2 + 2 * 5000);
}

#[test]
fn a_host_function_charges_and_is_called_anew_when_fuel_comes() {
    let mut guest = Guest::new(r#"(import "" "0" (func)) (func (export "f") (call 0))"#);
    let mut done = 0;
    let mut host = With(|_, caller| caller.charge(500).map(|()| done += 1));
    guest.call.set_fuel(500);
    assert_eq!(guest.begin("f", ()).run_with(&mut host), Outcome::OutOfFuel);
    guest.call.set_fuel(501);
    assert_eq!(guest.run_with(&mut host), Outcome::Returned);
    assert_eq!((done, guest.call.fuel_used()), (1, 501));
}

#[test]
fn the_start_function_is_explicit_metered_and_resumable() {
    let mut guest = Guest::new(
        r#"(global $n (mut i32) (i32.const 0))
        (func $start (loop
            (global.set $n (i32.add (global.get $n) (i32.const 1)))
            (br_if 0 (i32.lt_u (global.get $n) (i32.const 1000)))))
        (start $start)
        (func (export "n") (result i32) (global.get $n))"#,
    );
    let n = guest.store.func(guest.instance, "n").unwrap();
    for _ in 0..2 {
        let early = guest.store.begin(&mut guest.call, n, ());
        assert_eq!(early, Err(Error::NotReady(State::Unstarted)));
        guest
            .store
            .begin_start(&mut guest.call, guest.instance)
            .unwrap();
        guest.call.set_fuel(100);
        assert_eq!(guest.run(), Outcome::OutOfFuel);
        guest.call.set_fuel(8001);
        guest.finish::<()>();
        assert_eq!(guest.begin("n", ()).finish::<i32>(), 1000);
        assert!(
            guest
                .store
                .begin_start(&mut guest.call, guest.instance)
                .is_err()
        );
        guest.store.reset(guest.instance).unwrap();
    }
}

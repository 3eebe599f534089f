//! The kill switch, at each point of a call's life and against a real thread.

use crate::common::{Guest, With};
use puzzlefs_wasm::*;
use std::sync::mpsc;

const GUEST: &str = r#"(import "" "0" (func $host))
    (func (export "spin") (call $host) (loop (br 0)))
    (func (export "return") (call $host))
    (func (export "trap") (call $host) unreachable)
    (func (export "count") (param i32) (param $trap i32)
        (loop (br_if 0 (local.tee 0 (i32.sub (local.get 0) (i32.const 1)))))
        (if (local.get $trap) (then unreachable)))"#;

fn begun(name: &str) -> (Guest, Switch) {
    let mut guest = Guest::new(GUEST);
    let switch = guest.begin(name, ()).call.switch().unwrap();
    (guest, switch)
}

#[test]
fn a_kill_before_the_first_run_runs_nothing() {
    let (mut guest, switch) = begun("return");
    assert!(switch.kill());
    assert_eq!(
        guest.run_with(&mut With(|_, _| panic!("ran"))),
        Outcome::Killed
    );
    assert_eq!(guest.state(), State::Terminated);
}

#[test]
fn a_kill_during_a_host_call_beats_all_but_a_trap() {
    for (result, outcome) in [
        (Ok(()), Outcome::Killed),
        (Err(Stop::Exit(1)), Outcome::Killed),
        (
            Err(Stop::Trap(Trap::MemoryOutOfBounds)),
            Outcome::Trapped(Trap::MemoryOutOfBounds),
        ),
    ] {
        let (mut guest, switch) = begun("return");
        let mut host = With(|_, _| {
            assert!(switch.kill());
            result
        });
        assert_eq!(guest.run_with(&mut host), outcome);
    }
}

#[test]
fn a_kill_ends_a_suspended_call() {
    for (fuel, slice, result, first) in [
        (100, u64::MAX, Ok(()), Outcome::OutOfFuel),
        (u64::MAX, 100, Ok(()), Outcome::Interrupted),
        (u64::MAX, u64::MAX, Err(Stop::Yield), Outcome::Yielded),
    ] {
        let (mut guest, switch) = begun("spin");
        guest.call.set_fuel(fuel);
        guest.call.set_slice(slice);
        assert_eq!(guest.run_with(&mut With(|_, _| result)), first);
        assert!(switch.kill());
        assert_eq!(guest.run(), Outcome::Killed);
    }
}

#[test]
fn a_late_kill_misses_the_next_call() {
    for name in ["return", "trap"] {
        let (mut guest, late) = begun(name);
        assert_ne!(guest.run_with(&mut With(|_, _| Ok(()))), Outcome::Killed);
        assert!(!late.kill());
        guest.store.revive(guest.instance);
        let _current = guest.begin("return", ()).call.switch().unwrap();
        let mut host = With(|_, _| {
            late.interrupt();
            assert!(!late.kill());
            Ok(())
        });
        assert_eq!(guest.run_with(&mut host), Outcome::Returned);
    }
}

#[test]
fn another_thread_interrupts_and_kills_an_endless_loop() {
    let (mut guest, switch) = begun("spin");
    let (spinning, wait) = mpsc::channel();
    let other = switch.clone();
    let thread = std::thread::spawn(move || wait.recv().map(|()| other.interrupt()));
    let mut host = With(|_, _| spinning.send(()).map_err(|_| Stop::Exit(1)));
    assert_eq!(guest.run_with(&mut host), Outcome::Interrupted);
    thread.join().unwrap().unwrap();

    guest.call.set_fuel(guest.call.fuel_used() + 100_000);
    assert_eq!(guest.run(), Outcome::OutOfFuel, "an interrupt fires once");
    guest.call.set_fuel(u64::MAX);
    let thread = std::thread::spawn(move || switch.kill());
    assert_eq!(guest.run(), Outcome::Killed);
    assert!(thread.join().unwrap());
}

#[test]
fn racing_kills_agree_with_the_outcomes() {
    let mut guest = Guest::new(GUEST);
    let (send, switches) = mpsc::channel::<Switch>();
    let killer = std::thread::spawn(move || Vec::from_iter(switches.iter().map(|it| it.kill())));
    let mut random = fastrand::Rng::with_seed(1);
    let outcomes = Vec::from_iter((0..4000).map(|round| {
        guest.begin("count", (random.u32(1..20_000), round % 2));
        send.send(guest.call.switch().unwrap()).unwrap();
        let outcome = guest.run();
        guest.store.revive(guest.instance);
        outcome
    }));
    drop(send);
    for (outcome, landed) in outcomes.into_iter().zip(killer.join().unwrap()) {
        match outcome {
            Outcome::Killed => assert!(landed, "killed by another call's switch"),
            Outcome::Returned => assert!(!landed, "returned after a kill"),
            _ => assert_eq!(outcome, Outcome::Trapped(Trap::Unreachable)),
        }
    }
}

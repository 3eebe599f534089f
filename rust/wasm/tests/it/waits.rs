//! Several calls in one store, which wait for each other.

use crate::common::{Guest, module};
use puzzlefs_wasm::*;

const GUEST: &str = r#"(memory (export "memory") 1 1 shared)
    (func (export "wait") (param i32 i64) (result i32)
        (memory.atomic.wait32 (local.get 0) (i32.const 0) (local.get 1)))
    (func (export "notify") (param i32 i32) (result i32) (memory.atomic.notify (local.get 0) (local.get 1)))
    (func (export "trap") unreachable)"#;
const FOR_EVER: Outcome = Outcome::Waiting { timeout_ns: None };

fn waiter(guest: &mut Guest, address: u32) -> Call {
    assert_eq!(guest.begin("wait", (address, -1i64)).run(), FOR_EVER);
    std::mem::take(&mut guest.call)
}

fn notify(guest: &mut Guest, address: u32, count: u32) -> u32 {
    guest.begin("notify", (address, count)).finish()
}

#[test]
fn notify_wakes_the_oldest_waiters_at_its_address() {
    let mut guest = Guest::new(GUEST);
    let mut calls = [0, 4, 0, 0].map(|address| waiter(&mut guest, address));
    assert_eq!(notify(&mut guest, 8, 9), 0);
    assert!(!guest.store.take_notified());
    assert_eq!(notify(&mut guest, 0, 2), 2);
    assert!(guest.store.take_notified() && !guest.store.take_notified());
    for (call, woken) in calls.iter_mut().zip([true, false, true, false]) {
        assert_eq!(guest.store.is_waiting(call), !woken);
        let outcome = guest.store.run(call, &mut ()).unwrap();
        assert_eq!(outcome, if woken { Outcome::Returned } else { FOR_EVER });
        assert_eq!(call.results::<i32>().ok(), woken.then_some(0));
        assert_eq!(call.fuel_used(), 4, "waiting is free");
    }
}

#[test]
fn a_wait_times_out_unless_it_was_notified() {
    let mut guest = Guest::new(GUEST);
    assert_eq!(guest.begin("wait", (0, 0i64)).finish::<i32>(), 2);
    let timeout_ns = Some(5);
    assert_eq!(
        guest.begin("wait", (0, 5i64)).run(),
        Outcome::Waiting { timeout_ns }
    );
    guest.store.time_out(&mut guest.call);
    assert_eq!(guest.finish::<i32>(), 2);

    let call = waiter(&mut guest, 0);
    assert_eq!(notify(&mut guest, 0, 9), 1);
    guest.call = call;
    guest.store.time_out(&mut guest.call);
    assert_eq!(guest.finish::<i32>(), 0);
}

#[test]
fn a_wait_that_is_killed_or_cancelled_takes_no_notification() {
    let mut guest = Guest::new(GUEST);
    let [mut killed, mut cancelled, last] = [0; 3].map(|address| waiter(&mut guest, address));
    assert!(killed.switch().unwrap().kill() && !guest.store.is_waiting(&killed));
    assert_eq!(guest.store.run(&mut killed, &mut ()), Ok(Outcome::Killed));
    guest.store.cancel(&mut cancelled);
    guest.store.revive(guest.instance);
    assert_eq!(notify(&mut guest, 0, 9), 1);
    guest.call = last;
    assert_eq!((guest.finish::<i32>(), guest.state()), (0, State::Ready));
}

#[test]
fn a_trap_or_a_reset_ends_the_waits() {
    for trap in [true, false] {
        let mut guest = Guest::new(GUEST);
        let mut call = waiter(&mut guest, 0);
        match trap {
            true => assert_ne!(guest.begin("trap", ()).run(), Outcome::Returned),
            false => guest.store.reset(guest.instance).unwrap(),
        }
        assert!(guest.store.take_notified() && !guest.store.is_waiting(&call));
        assert_eq!(guest.store.run(&mut call, &mut ()), Ok(Outcome::Killed));
        assert_eq!(
            guest.state(),
            if trap { State::Faulted } else { State::Ready }
        );
    }
}

#[test]
fn waiting_needs_a_shared_memory() {
    let outcome = Guest::new(&GUEST.replace(" shared", ""))
        .begin("wait", (0, 1i64))
        .run();
    assert_eq!(outcome, Outcome::Trapped(Trap::UnsharedWait));
}

#[test]
fn instances_on_one_memory_take_turns_under_a_lock() {
    let worker = module(
        r#"(import "" "" (memory 1 1 shared))
        (func $copy (param i32) (result i32) (local.get 0))
        (func (export "work") (param $left i32)
            (loop $again
                (loop $lock (if (i32.atomic.rmw.xchg (i32.const 0) (i32.const 1)) (then
                    (drop (memory.atomic.wait32 (i32.const 0) (i32.const 1) (i64.const -1)))
                    (br $lock))))
                (i32.store (i32.const 4) (call $copy (i32.add (i32.load (i32.const 4)) (i32.const 1))))
                (i32.atomic.store (i32.const 0) (i32.const 0))
                (drop (memory.atomic.notify (i32.const 0) (i32.const 1)))
                (br_if $again (local.tee $left (i32.sub (local.get $left) (i32.const 1))))))"#,
    );
    let mut store = Store::new(Limits::default());
    let memory = store.new_memory(worker.memory().unwrap()).unwrap();
    let mut calls = Vec::from_iter((0..5).map(|slice| {
        let instance = store.instantiate(&worker, |_, _| Ok(Some(Extern::Memory(memory))));
        let (work, mut call) = (store.func(instance.unwrap(), "work").unwrap(), Call::new());
        call.set_slice(slice);
        store.begin(&mut call, work, 200).unwrap();
        call
    }));
    let (mut random, mut waits) = (fastrand::Rng::with_seed(1), 0);
    while !calls.is_empty() {
        assert!(
            !calls.iter().all(|call| store.is_waiting(call)),
            "a wake-up was lost"
        );
        let index = random.usize(..calls.len());
        match store.run(&mut calls[index], &mut ()).unwrap() {
            Outcome::Returned => drop(calls.remove(index)),
            FOR_EVER => waits += 1,
            outcome => assert_eq!(outcome, Outcome::Interrupted),
        }
    }
    assert_eq!(store.view(memory).get(4, 4), Ok(&1000u32.to_le_bytes()[..]));
    assert!(waits > 0);
}

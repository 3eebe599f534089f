use crate::bench::*;
use crate::host::{MS, TestHost};
use puzzlefs_base::fault;
use puzzlefs_mount::Mount;
use std::thread::{self, Scope, ScopedJoinHandle};

const NOTIFY_ONE: u32 = 0;
const TRAP: u32 = 1000;
const WAIT_5_MS: u32 = 1001;

/// Any user but those three pushes its number on the stack, waits, and gives what it pops.
fn gate(options: &str) -> Mount<TestHost> {
    let authorize = hook(
        "authorize",
        "(local $uid i32) (local $frame i32)
        (local.set $uid (i32.wrap_i64 (call $request (i32.const 1))))
        (if (i32.eqz (local.get $uid))
          (then (return (memory.atomic.notify (i32.const 0) (i32.const 1)))))
        (if (i32.eq (local.get $uid) (i32.const 1000)) (then (unreachable)))
        (if (i32.eq (local.get $uid) (i32.const 1001))
          (then (return (memory.atomic.wait32 (i32.const 0) (i32.const 0) (i64.const 5000000)))))
        (global.set $sp (local.tee $frame (i32.sub (global.get $sp) (i32.const 16))))
        (i32.store (local.get $frame) (local.get $uid))
        (drop (memory.atomic.wait32 (i32.const 0) (i32.const 0) (i64.const -1)))
        (if (i32.ne (global.get $sp) (i32.const 4080)) (then (unreachable)))
        (global.set $sp (i32.add (local.get $frame) (i32.const 16)))
        (i32.load (local.get $frame))",
    );
    let init = hook(
        "init",
        "(call $log (i32.const 0) (i32.const 0)) (i32.const 0)",
    );
    let stack = r#"(global $sp (export "__stack_pointer") (mut i32) (i32.const 4096))"#;
    mount(&module(&format!("{stack} {init} {authorize}")), options)
}

/// Starts an open by `uid`, and returns when its call has been parked.
fn waiter<'a>(
    scope: &'a Scope<'a, '_>,
    mount: &'a Mount<TestHost>,
    uid: u32,
) -> ScopedJoinHandle<'a, Result<(), i32>> {
    let (calls, sleepers) = (
        mount.status(0).unwrap().calls,
        mount.host().world().sleepers,
    );
    let thread = scope.spawn(move || mount.authorize(&by(uid)));
    drop(
        mount
            .host()
            .until(|it| it.sleepers > sleepers && mount.status(0).unwrap().calls > calls),
    );
    thread
}

#[test]
fn waiting_calls_keep_their_own_stacks_and_spend_no_fuel() {
    let mount = gate("");
    thread::scope(|scope| {
        let waiters = [41, 42, 43].map(|uid| (uid, waiter(scope, &mount, uid)));
        for (uid, waiter) in waiters {
            assert_eq!(mount.authorize(&by(NOTIFY_ONE)), Err(1));
            assert_eq!(waiter.join().unwrap(), Err(uid as i32));
        }
    });
    assert!(mount.status(0).unwrap().fuel < 2000);
}

#[test]
fn a_wait_can_time_out() {
    let mount = gate("");
    thread::scope(|scope| {
        let waiter = waiter(scope, &mount, WAIT_5_MS);
        advance(&mount, 5 * MS);
        assert_eq!(waiter.join().unwrap(), Err(2));
    });
}

#[test]
fn a_wait_ends_on_a_signal_the_deadline_kill_or_unmount() {
    type End = fn(&Mount<TestHost>);
    let ends: [(End, i32); 4] = [
        (
            |mount| mount.host().change(|world| world.signalled = true),
            EINTR,
        ),
        (|mount| advance(mount, 1000 * MS), EACCES),
        (Mount::kill, EACCES),
        (Mount::unmount, EACCES),
    ];
    for (end, errno) in ends {
        let mount = gate("ext_deadline=1s");
        thread::scope(|scope| {
            let waiters = [41, 42].map(|uid| waiter(scope, &mount, uid));
            end(&mount);
            assert_eq!(waiters.map(|it| it.join().unwrap()), [Err(errno); 2]);
        });
    }
}

#[test]
fn a_caller_that_gave_up_takes_no_notify_and_causes_no_reset() {
    let mount = gate("ext_deadline=1s");
    thread::scope(|scope| {
        let early = waiter(scope, &mount, 41);
        advance(&mount, 600 * MS);
        let late = waiter(scope, &mount, 42);
        advance(&mount, 600 * MS);
        assert_eq!(early.join().unwrap(), Err(EACCES));
        assert_eq!(mount.authorize(&by(NOTIFY_ONE)), Err(1));
        assert_eq!(late.join().unwrap(), Err(42));
    });
    let inits = mount
        .host()
        .take_log()
        .into_iter()
        .filter(|it| it == "extension test: ");
    assert_eq!(inits.count(), 1);
}

#[test]
fn a_waiting_call_starts_again_after_another_traps() {
    let mount = gate("");
    thread::scope(|scope| {
        let waiter = waiter(scope, &mount, 41);
        assert_eq!(mount.authorize(&by(TRAP)), Err(EACCES));
        while mount.authorize(&by(NOTIFY_ONE)).is_ok() {
            thread::yield_now();
        }
        assert_eq!(waiter.join().unwrap(), Err(41));
    });
}

#[test]
fn only_authorize_with_state_can_wait() {
    let wait = "(memory.atomic.wait32 (i32.const 0) (i32.const 0) (i64.const -1))";
    Bench::with(sign(&module(&hook("init", wait)))).refuses("", "only authorize can wait");
    let mount = mount(&module(&hook("authorize", wait)), "");
    assert_eq!(mount.authorize(&by(0)), Err(EACCES));
    assert!(mount.host().take_log()[0].contains("keeps state"));
}

#[test]
fn each_allocation_of_a_wait_can_fail() {
    for successes in 0.. {
        let mount = gate("");
        mount.host().world().signalled = true;
        fault::fail_after(successes);
        let verdict = mount.authorize(&by(41));
        let all_passed = fault::disarm();
        assert_eq!(verdict, Err(if all_passed { EINTR } else { ENOMEM }));
        assert_eq!(mount.authorize(&by(NOTIFY_ONE)), Ok(()));
        if all_passed {
            return assert!(successes >= 2);
        }
    }
}

#[test]
fn a_sleep_lasts_until_the_next_wake_or_the_deadline() {
    let authorize = hook(
        "authorize",
        "(if (i64.eqz (call $request (i32.const 1))) (then (call $wake )) (else (call $sleep )))
        (i32.const 0)",
    );
    let init = hook("init", "(i32.const 0)");
    let mount = mount(&module(&format!("{init} {authorize}")), "ext_deadline=1s");
    assert!(mount.policy_can_wait());
    thread::scope(|scope| {
        let waiters = [41, 42].map(|uid| waiter(scope, &mount, uid));
        assert_eq!(mount.authorize(&by(0)), Ok(()));
        assert_eq!(waiters.map(|it| it.join().unwrap()), [Ok(()); 2]);
        let late = waiter(scope, &mount, 43);
        advance(&mount, 1000 * MS);
        assert_eq!(late.join().unwrap(), Err(EACCES));
    });
}

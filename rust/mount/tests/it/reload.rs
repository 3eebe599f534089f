//! Replacing the policies of a live mount.

use crate::bench::*;
use crate::host::MS;
use puzzlefs_base::fault;
use puzzlefs_ext::{Budget, Hooks};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

/// Gives `status` to all, and has it remembered.
fn giving(status: i32) -> Vec<u8> {
    let body = format!("(call $remember ) (i32.const {status})");
    sign(&module(&hook("authorize", &body)))
}

/// Logs `name` every `period_ms`, and `name` with a dot when it ends. Its callers sleep.
fn ticking(name: char, period_ms: u32) -> Vec<u8> {
    let start = format!(
        "(call $timer_set (i32.const 0) (i32.const {period_ms}) (i32.const {period_ms})) (i32.const 0)"
    );
    sign(&module(&format!(
        r#"(data (i32.const 0) "{name}.") {} {}
        (func (export "on_timer") (param i32) (call $log (i32.const 0) (i32.const 1)))
        (func (export "on_unmount") (call $log (i32.const 0) (i32.const 2)))"#,
        hook("init", &start),
        hook("authorize", "(call $sleep ) (i32.const 0)"),
    )))
}

#[test]
fn every_request_is_answered_by_the_old_policy_or_the_new() {
    let mut bench = Bench::with(giving(21));
    let (mount, is_over) = (bench.mount("").unwrap(), AtomicBool::new(false));
    let verdicts: Vec<_> = thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| {
                for uid in (0..).take_while(|_| !is_over.load(Ordering::SeqCst)) {
                    assert!(matches!(mount.authorize(&by(uid)), Err(21 | 22)));
                }
            });
        }
        let reload = |status| {
            bench.files[0] = giving(status);
            (bench.reload(&mount).is_ok(), mount.authorize(&by(0)))
        };
        let verdicts = [22, 21].repeat(10).into_iter().map(reload).collect();
        is_over.store(true, Ordering::SeqCst);
        verdicts
    });
    assert_eq!(verdicts, [(true, Err(22)), (true, Err(21))].repeat(10));
}

#[test]
fn one_bad_successor_leaves_all_policies_as_they_were() {
    let mut bench = Bench::with(giving(21));
    bench.files.push(giving(0));
    let mount = bench.mount("ext_arg=operation=1").unwrap();
    let allow = hook("authorize", "(i32.const 0)");
    let with = |name| sign(&module(&(allow.clone() + &hook(name, "(i32.const 5)"))));
    for (file, reason) in [
        (guest("allow"), "is not signed"),
        (
            sign_with(&guest("allow"), 2, Hooks::ALL, Budget::default()),
            "not trusted",
        ),
        (sign(&guest("lying-decoder")), "is no policy"),
        (sign(&guest("asks-about")), "asks about operations"),
        (with("generate"), "generated files cannot change"),
        (with("init"), "init: it gave error 5"),
        (with("check_mount"), "check_mount: it gave error 5"),
        (with("on_mount"), "on_mount: it gave error 5"),
    ] {
        bench.files = vec![giving(22), file];
        let error = bench.reload(&mount).unwrap_err().to_string();
        assert!(
            error.starts_with("extension 1: ") && error.contains(reason),
            "{error}"
        );
        assert_eq!(mount.authorize(&by(0)), Err(21));
    }
}

#[test]
fn a_failed_allocation_leaves_the_old_policy() {
    let mut bench = Bench::with(giving(21));
    let mount = bench.mount("").unwrap();
    bench.files[0] = giving(22);
    for count in 0.. {
        fault::fail_after(count);
        let reloaded = bench.reload(&mount).is_ok();
        fault::disarm();
        assert_eq!(mount.authorize(&by(0)), Err(21 + i32::from(reloaded)));
        if reloaded {
            return assert!(count > 5);
        }
    }
}

#[test]
fn neither_the_image_s_policy_nor_a_kill_can_be_undone() {
    let mut bench = Bench::attaching(&[(&giving(21), false)]);
    let error = bench.reload(&bench.mount("").unwrap()).unwrap_err();
    assert!(error.to_string().contains("no policy that ext= named"));

    bench.files.push(giving(0));
    let mount = bench.mount("").unwrap();
    bench.reload(&mount).unwrap();
    assert_eq!(mount.authorize(&by(0)), Err(21));

    let bench = Bench::with(giving(0));
    let mount = bench.mount("").unwrap();
    bench.reload(&mount).unwrap();
    mount.kill();
    assert!(
        bench
            .reload(&mount)
            .unwrap_err()
            .to_string()
            .contains("was stopped")
    );
    assert_eq!(mount.authorize(&by(0)), Err(EACCES));
}

#[test]
fn a_waiting_caller_is_put_to_the_successor() {
    let mut bench = Bench::with(ticking('a', 100));
    let mount = bench.mount("").unwrap();
    thread::scope(|scope| {
        let caller = scope.spawn(|| mount.authorize(&by(0)));
        mount.host().await_sleepers(1);
        bench.files[0] = giving(22);
        bench.reload(&mount).unwrap();
        assert_eq!(caller.join().unwrap(), Err(22));
    });
}

#[test]
fn timers_pass_to_a_successor_only_once_it_has_taken_over() {
    let mut bench = Bench::with(ticking('a', 100));
    bench.files.push(giving(0));
    let mount = bench.mount("").unwrap();
    let log_after = |milliseconds| {
        (0..milliseconds).for_each(|_| advance(&mount, MS));
        let lines = mount.host().take_log();
        let words = lines.iter().filter_map(|line| line.rsplit(' ').next());
        words.collect::<Vec<_>>().join(" ")
    };
    bench.files = vec![ticking('b', 300)];
    bench.reload(&mount).unwrap_err();
    assert_eq!(log_after(250), "b. a a");
    bench.files.push(giving(0));
    bench.reload(&mount).unwrap();
    assert_eq!(log_after(650), "a. reloaded reloaded b b");
    mount.unmount();
    assert_eq!(log_after(500), "b.");
}

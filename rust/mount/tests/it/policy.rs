use crate::bench::*;
use crate::host::{MS, TestHost};
use puzzlefs_base::fault;
use puzzlefs_mount::{Mount, State};
use std::thread;

pub const NO_FUEL_LIMIT: &str = "ext_fuel=1000000G";

fn policy(body: &str) -> Mount<TestHost> {
    mount(&module(&hook("authorize", body)), "")
}

#[test]
fn an_allowing_policy_allocates_nothing_and_reads_no_clock() {
    let mount = policy("(drop (call $request_path (i32.const 0) (i32.const 4096))) (i32.const 0)");
    mount.authorize(&by(0)).unwrap();
    mount.host().world().clock_reads = 0;
    fault::fail_after(0);
    (0..100).for_each(|_| mount.authorize(&by(0)).unwrap());
    assert!(fault::disarm());
    assert_eq!(mount.host().world().clock_reads, 0);
    assert_eq!(mount.status(0).unwrap().calls, 101);
}

#[test]
fn a_policy_sees_each_field() {
    for (field, value) in [1, 1000, 31, 32, 3, 0o100755, 21, 22, 13, 1]
        .into_iter()
        .enumerate()
    {
        let differs = format!("(i64.ne (call $request (i32.const {field})) (i64.const {value}))");
        assert_eq!(
            policy(&differs).authorize(&by(1000)),
            Ok(()),
            "field {field}"
        );
    }
    let unknown = policy("(drop (call $request (i32.const 18))) (i32.const 0)");
    assert_eq!(unknown.authorize(&by(0)), Err(EACCES));
}

#[test]
fn a_path_is_never_cut_unnoticed() {
    let mount = policy(
        "(local $len i32)
         (local.set $len (call $request_path (i32.const 0) (i32.const 3)))
         (drop (call $output (i32.const 0) (i32.const 4)))
         (i32.rem_u (local.get $len) (i32.const 4090))",
    );
    let ask = |path: &[u8]| mount.authorize(&Open { path, ..by(0) });
    assert_eq!(ask(b"/plain"), Err(6));
    assert_eq!(ask(&[b'x'; 4095]), Err(5));
    assert_eq!([ask(&[b'x'; 4096]), ask(&[b'x'; 5000])], [Err(36); 2]);
    assert_eq!(output(&mount), "/pl\\x00\nxxx\\x00\n");
}

#[test]
fn only_zero_allows_and_only_real_errors_pass() {
    let status = "(i32.wrap_i64 (call $request (i32.const 1)))";
    for mount in [
        policy(status),
        policy(&format!("(call $exit {status}) (unreachable)")),
    ] {
        assert_eq!(mount.authorize(&by(0)), Ok(()));
        for passed in [1, 2, 13, 133] {
            assert_eq!(mount.authorize(&by(passed)), Err(passed as i32));
        }
        for replaced in [10, 38, 116, 134, 512, 1 << 31, u32::MAX] {
            assert_eq!(mount.authorize(&by(replaced)), Err(EACCES));
        }
        assert_eq!(mount.status(0).unwrap().traps, 0);
    }
}

#[test]
fn every_policy_must_allow() {
    let mut bench = Bench::with(sign(&guest("allow")));
    let by_uid = hook("authorize", "(i32.wrap_i64 (call $request (i32.const 1)))");
    bench
        .files
        .extend([sign(&module(&by_uid)), sign(&guest("allow"))]);
    let mount = bench.mount("").unwrap();
    assert_eq!(
        (mount.authorize(&by(0)), mount.authorize(&by(2))),
        (Ok(()), Err(2))
    );
    assert_eq!(
        [0, 1, 2].map(|index| mount.status(index).unwrap().calls),
        [2, 2, 1]
    );
}

#[test]
fn a_misbehaving_policy_denies_that_caller_alone() {
    for (name, reason) in [
        ("endless-loop", "out of fuel"),
        ("deep-recursion", "stack"),
        ("endless-growth", "out of bounds"),
        ("wild-read", "out of bounds"),
        ("wild-write", "out of bounds"),
    ] {
        let mount = mount(&guest(name), "ext_fuel=2M,ext_memory=1M");
        for traps in 1..=2 {
            assert_eq!(mount.authorize(&by(1000)), Err(EACCES), "{name}");
            assert_eq!(mount.authorize(&by(0)), Ok(()), "{name}");
            assert_eq!(mount.status(0).unwrap().traps, traps);
            let log = mount.host().take_log().concat();
            assert!(
                log.starts_with("extension test: authorize: ") && log.contains(reason),
                "{log}"
            );
        }
    }
}

#[test]
fn every_pointer_is_checked() {
    let (one, zero) = ("(i32.const 1)", "(i32.const 0)");
    for (at, len) in [(65536, 1), (65535, 2), (1, -1), (-1, 2), (65537, 0)] {
        let wild = format!("(i32.const {at}) (i32.const {len})");
        for call in [
            format!("(call $log {wild})"),
            format!("(drop (call $output {wild}))"),
            format!("(drop (call $arg {wild} {zero} {zero} {one}))"),
            format!("(drop (call $arg {zero} {one} {zero} {wild}))"),
            format!("(drop (call $file_read {wild} (i64.const 0) {zero} {one}))"),
            format!("(drop (call $file_read {zero} {one} (i64.const 0) {wild}))"),
            format!("(call $file_create {wild} {zero} {zero} {zero})"),
            format!("(call $file_write {wild})"),
        ] {
            let code = module(&hook("generate", &format!("{call} {zero}")));
            Bench::with(sign(&code)).refuses(NO_FUEL_LIMIT, "out of bounds");
        }
    }
}

#[test]
fn the_deadline_ends_a_call_that_has_fuel() {
    let mount = mount(
        &guest("endless-loop"),
        &format!("{NO_FUEL_LIMIT},ext_deadline=1s"),
    );
    mount.host().world().tick = 100 * MS;
    assert_eq!(mount.authorize(&by(1000)), Err(EACCES));
    assert!(mount.host().take_log()[0].contains("deadline"));
    assert!((1_000_000..1_200_000).contains(&mount.status(0).unwrap().fuel));
}

#[test]
fn a_stuck_call_holds_up_no_other_and_kill_ends_all() {
    let mount = mount(&guest("endless-loop"), NO_FUEL_LIMIT);
    let await_calls = |calls| {
        drop(
            mount
                .host()
                .until(|_| mount.status(0).unwrap().calls == calls),
        )
    };
    thread::scope(|scope| {
        let stuck = || scope.spawn(|| mount.authorize(&by(1000)));
        let first = stuck();
        await_calls(1);
        assert_eq!(mount.authorize(&by(0)), Ok(()));
        let second = stuck();
        await_calls(3);

        // Both instances are now taken. A queued caller can be killed.
        mount.host().change(|world| world.signalled = true);
        assert_eq!(mount.authorize(&by(0)), Err(EINTR));
        mount.host().change(|world| world.signalled = false);

        let queued = scope.spawn(|| mount.authorize(&by(0)));
        mount.host().await_sleepers(1);
        mount.kill();
        assert_eq!(
            [first, second, queued].map(|it| it.join().unwrap()),
            [Err(EACCES); 3]
        );
    });
    mount.unmount();
    assert_eq!(mount.authorize(&by(0)), Err(EACCES));
    assert_eq!(mount.status(0).unwrap().state, State::Killed);
}

#[test]
fn many_callers_share_few_instances() {
    let mount = policy("(i32.wrap_i64 (call $request (i32.const 1)))");
    thread::scope(|scope| {
        for uid in 1..=6 {
            let mount = &mount;
            scope.spawn(move || {
                (0..5000).for_each(|_| assert_eq!(mount.authorize(&by(uid)), Err(uid as i32)))
            });
        }
    });
    assert_eq!(mount.status(0).unwrap().calls, 30_000);
}

#[test]
fn the_log_is_escaped_and_limited() {
    let mount = mount(&guest("log-flood"), "ext_fuel=1M");
    assert_eq!(mount.authorize(&by(1000)), Err(EACCES));
    assert_eq!(
        mount.host().take_log(),
        ["extension test: \\x1b[2J\\x0a"; 32]
    );
    advance(&mount, 500 * MS);
    assert_eq!(mount.authorize(&by(1000)), Err(EACCES));
    let log = mount.host().take_log();
    assert!(
        log.len() == 2 && log[0].contains(" dropped) \\x1b"),
        "{log:?}"
    );
}

#[test]
fn the_output_is_bounded_and_holds_whole_lines() {
    let mount = policy("(i32.sub (i32.const 0) (call $output (i32.const 0) (i32.const 8000)))");
    let verdicts: Vec<_> = (0..34).map(|_| mount.authorize(&by(0))).collect();
    assert_eq!(verdicts[31..], [Ok(()), Err(28), Err(28)]);
    assert_eq!(output(&mount), ("\\x00".repeat(8000) + "\n").repeat(32));
    assert_eq!(mount.output(0, 32 * 32001 - 3, &mut [0; 8]), 3);
}

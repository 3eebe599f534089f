use crate::bench::*;
use crate::host::MS;
use puzzlefs_mount::{Purpose, StdHost};
use std::sync::{Arc, Mutex};
use std::thread;

/// An `authorize` that gives the count of timer calls, after doing `first`.
fn counter(init: &str, first: &str, on_timer: &str) -> Vec<u8> {
    module(&format!(
        r#"(global $count (mut i32) (i32.const 0))
        {} {}
        (func (export "on_timer") (param $id i32)
          (global.set $count (i32.add (global.get $count) (i32.const 1))) {on_timer})"#,
        hook("init", &format!("{init} (i32.const 0)")),
        hook("authorize", &format!("{first} (global.get $count)")),
    ))
}

fn set(id: u32, delay_ms: u32, period_ms: u32) -> String {
    format!("(call $timer_set (i32.const {id}) (i32.const {delay_ms}) (i32.const {period_ms}))")
}

fn if_uid(uid: u32, then: &str) -> String {
    format!("(if (i64.eq (call $request (i32.const 1)) (i64.const {uid})) (then {then}))")
}

#[test]
fn timers_fire_once_or_periodically() {
    let mount = mount(&counter(&(set(0, 100, 0) + &set(1, 150, 200)), "", ""), "");
    for (step, count) in [
        (99, 0),
        (1, 1),
        (50, 2),
        (199, 2),
        (1, 3),
        (5000, 4),
        (199, 4),
        (1, 5),
    ] {
        advance(&mount, step * MS);
        assert_eq!(mount.authorize(&by(0)).err().unwrap_or(0), count);
    }
}

#[test]
fn the_host_hears_of_an_earlier_timer_but_not_while_mounting_or_after_unmount() {
    let bench = Bench::with(sign(&counter(
        &set(0, 900, 900),
        &if_uid(1, &set(1, 30, 0)),
        "",
    )));
    let armed = || bench.host.world().armed.take();
    let mount = bench
        .open(
            &bench.options(&key_option(1)),
            Purpose::Mount,
            bench.host.clone(),
        )
        .unwrap();
    assert_eq!(armed(), None);
    mount.run_timers();
    assert_eq!(armed(), Some(900 * MS));
    mount.authorize(&by(1)).unwrap();
    assert_eq!(armed(), Some(30 * MS));
    mount.unmount();
    mount.run_timers();
    assert_eq!(armed(), None);
}

#[test]
fn busy_timers_must_rest() {
    let mount = mount(&guest("busy-timers"), "");
    for _ in 0..200 {
        advance(&mount, MS);
        mount.authorize(&by(0)).unwrap();
    }
    let fuel = mount.status(0).unwrap().fuel;
    assert!((2_000_000..200 * MS / 20).contains(&fuel), "{fuel}");
}

#[test]
fn a_trap_resets_state_and_timers_and_an_exit_does_not() {
    let first = if_uid(1, "(unreachable)") + &if_uid(2, "(call $exit (i32.const 99))");
    let mount = mount(&counter(&set(0, 100, 100), &first, ""), "");
    advance(&mount, 100 * MS);
    let verdicts = [0, 2, 0, 1].map(|uid| mount.authorize(&by(uid)));
    assert_eq!(verdicts, [Err(1), Err(99), Err(1), Err(EACCES)]);
    advance(&mount, 100 * MS);
    assert_eq!(mount.authorize(&by(0)), Ok(()));
    advance(&mount, 100 * MS);
    assert_eq!(mount.authorize(&by(0)), Err(1));
}

#[test]
fn an_exit_leaves_nothing_on_the_stack() {
    let pushes_and_exits = hook(
        "authorize",
        "(global.set $sp (i32.sub (global.get $sp) (i32.const 1))) (call $exit (global.get $sp)) (unreachable)",
    );
    let exported = hook("init", "(i32.const 0)") + r#"(export "__stack_pointer" (global $sp))"#;
    for more in ["", &exported] {
        let code = module(&format!(
            "(global $sp (mut i32) (i32.const 8)) {pushes_and_exits} {more}"
        ));
        let mount = mount(&code, "");
        assert_eq!([0; 3].map(|uid| mount.authorize(&by(uid))), [Err(7); 3]);
    }
}

#[test]
fn timers_are_metered() {
    let mount = mount(
        &counter(&set(0, 10, 10), "", "(loop (br 0))"),
        "ext_fuel=1M",
    );
    (0..9).for_each(|_| advance(&mount, 100 * MS));
    assert_eq!(
        mount.host().take_log(),
        ["extension test: on_timer: out of fuel (see ext_fuel)"]
    );
    assert_eq!(mount.authorize(&by(0)), Ok(()));
    Bench::with(sign(&counter(&set(8, 1, 1), "", ""))).refuses("", "id must be below 8");
}

#[test]
fn a_refused_mount_unmounts_the_extensions_before_it() {
    let mut bench = Bench::with(sign(&guest("busy-timers")));
    bench
        .files
        .push(sign(&module(&hook("on_mount", "(i32.const 28)"))));
    assert_eq!(bench.refuses("", "on_mount: it gave error 28"), 28);
    assert_eq!(
        bench.host.take_log(),
        ["extension test: mounted", "extension test: unmounted"]
    );
    assert_eq!(bench.host.world().armed, None);
}

#[test]
fn kill_unmount_and_timers_race_with_calls() {
    let bench = Bench::with(sign(&guest("busy-timers")));
    let options = bench.options(&format!("{},ext_deadline=1000s", key_option(1)));
    for round in 0..60 {
        let log = Arc::new(Mutex::new(Vec::new()));
        let sink = log.clone();
        let host = StdHost::new(move |line| sink.lock().unwrap().push(line.to_string()));
        let mount = Arc::new(bench.open(&options, Purpose::Mount, host).unwrap());
        let timers = mount.serve_timers().unwrap();
        let kills = round % 2 == 1;
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| {
                    let verdict =
                        std::iter::repeat_with(|| mount.authorize(&by(0))).find(Result::is_err);
                    assert_eq!(verdict, Some(Err(EACCES)));
                });
            }
            while mount.status(0).unwrap().calls < round * 20 {
                thread::yield_now();
            }
            if kills {
                scope.spawn(|| mount.kill());
            }
            drop(timers);
        });
        let unmounts = log
            .lock()
            .unwrap()
            .iter()
            .filter(|it| it.ends_with("unmounted"))
            .count();
        assert!(unmounts == 1 || (kills && unmounts == 0));
        assert_eq!(mount.status(0).unwrap().traps, 0);
        assert_eq!(Arc::strong_count(&mount), 1);
    }
}

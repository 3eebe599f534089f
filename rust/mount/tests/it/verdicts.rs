//! Answers that a policy has the host remember.

use crate::bench::*;
use crate::host::TestHost;
use puzzlefs_mount::{Access, Mount};
use std::thread;

/// Gives the last digit of the user, plus 20 for an exec. User 7 is not remembered.
fn policy() -> Mount<TestHost> {
    let authorize = hook(
        "authorize",
        "(if (i64.ne (call $request (i32.const 1)) (i64.const 7)) (then (call $remember )))
        (drop (call $request_path (i32.const 0) (i32.const 0)))
        (i32.wrap_i64 (i64.add (i64.rem_u (call $request (i32.const 1)) (i64.const 10))
          (i64.mul (i64.const 20) (i64.sub (call $request (i32.const 0)) (i64.const 1)))))",
    );
    mount(&module(&authorize), "")
}

#[test]
fn an_answer_is_repeated_only_for_the_same_question_and_not_after_a_kill() {
    let mount = policy();
    for _ in 0..3 {
        assert_eq!(
            [0, 1, 7].map(|uid| mount.authorize(&by(uid))),
            [Ok(()), Err(1), Err(7)]
        );
        let access = Access::Exec;
        assert_eq!(mount.authorize(&Open { access, ..by(0) }), Err(20));
    }
    assert_eq!(mount.status(0).unwrap().calls, 3 + 3);
    mount.kill();
    assert_eq!(mount.authorize(&by(0)), Err(EACCES));
}

#[test]
fn an_answer_that_the_host_forced_is_not_remembered() {
    let (mount, path) = (policy(), &[b'x'; 5000]);
    assert_eq!(mount.authorize(&Open { path, ..by(0) }), Err(36));
    assert_eq!(mount.authorize(&by(0)), Ok(()));
}

#[test]
fn callers_who_displace_each_other_get_their_own_answers() {
    let mount = policy();
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                for uid in 0..20_000 {
                    let status = mount.authorize(&by(uid)).err().unwrap_or(0);
                    assert_eq!(status, uid as i32 % 10);
                }
            });
        }
    });
}

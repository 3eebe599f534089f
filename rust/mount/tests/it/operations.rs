//! What a policy learns of its caller, and the operations besides opens.

use crate::bench::*;
use puzzlefs_mount::{Access, Caller, Namespace, Operation, Request};

const OTHERS: [Operation; 5] = [
    Operation::Lookup,
    Operation::List,
    Operation::Stat,
    Operation::ReadLink,
    Operation::Xattr,
];

#[derive(Clone, Copy)]
struct Question {
    operation: Operation,
    ino: u64,
    xattr: &'static [u8],
    cgroup: &'static [u8],
}

fn about(operation: Operation) -> Question {
    Question {
        operation,
        ino: 3,
        xattr: b"user.note",
        cgroup: b"/pod",
    }
}

impl Request for Question {
    fn operation(&self) -> Operation {
        self.operation
    }

    fn access(&self) -> Access {
        Access::Read
    }

    fn ino(&self) -> u64 {
        self.ino
    }

    fn caller(&self) -> Caller {
        by(1000).caller()
    }

    fn path<'a>(&self, _: &'a mut [u8]) -> Option<&'a [u8]> {
        Some(b"/plain")
    }

    fn xattr(&self) -> Option<&[u8]> {
        Some(self.xattr)
    }

    fn cgroup<'a>(&self, _: &'a mut [u8]) -> Option<&'a [u8]> {
        Some(self.cgroup)
    }

    fn command<'a>(&self, _: &'a mut [u8]) -> Option<&'a [u8]> {
        Some(b"cat")
    }

    fn namespace(&self, kind: Namespace) -> Option<u64> {
        Some(70 + kind as u64)
    }
}

#[test]
fn a_policy_is_asked_only_about_what_it_chose() {
    for chosen in OTHERS {
        let argument = format!("ext_arg=operation={}", chosen as u32);
        let files = vec![sign(&guest("asks-about")), sign(&guest("allow"))];
        let mut bench = Bench::attaching(&[]);
        bench.files = files;
        let mount = bench.mount(&argument).unwrap();
        // Its remembered leave to open is no leave for anything else.
        assert_eq!(mount.authorize(&about(Operation::Open)), Ok(()));
        for operation in OTHERS {
            let is_about_names = |it| matches!(it, Operation::Lookup | Operation::List);
            let is_asked =
                operation == chosen || is_about_names(operation) && is_about_names(chosen);
            assert_eq!(mount.asks_about(operation), is_asked);
            assert_eq!(
                mount.shows(&about(operation)),
                Ok(!is_asked),
                "{operation:?}"
            );
        }
        assert_eq!(mount.status(1).unwrap().calls, 1);
    }
}

#[test]
fn a_wrong_choice_of_operations_fails_the_mount() {
    Bench::with(sign(&guest("asks-about"))).refuses("ext_arg=operation=6", "no such operation");
    let late = hook("authorize", "(call $ask_about (i32.const 1)) (i32.const 0)");
    Bench::with(sign(&module(&late))).refuses("", "has no check_mount");
    let mount = mount(&module(&(late + &hook("check_mount", "(i32.const 0)"))), "");
    assert_eq!(mount.authorize(&by(0)), Err(EACCES));
}

#[test]
fn what_the_kernel_itself_needs_is_never_refused() {
    let asking = |it: Operation| {
        mount(
            &guest("asks-about"),
            &format!("ext_arg=operation={}", it as u32),
        )
    };
    let of_root = Question {
        ino: 1,
        ..about(Operation::Stat)
    };
    assert_eq!(asking(Operation::Stat).authorize(&of_root), Ok(()));
    let mount = asking(Operation::Xattr);
    for (xattr, verdict) in [
        ("trusted.overlay.opaque", Ok(())),
        ("user.overlay.opaque", Ok(())),
        ("security.capability", Ok(())),
        ("system.posix_acl_access", Ok(())),
        ("trusted.other", Err(EPERM)),
    ] {
        let question = Question {
            xattr: xattr.as_bytes(),
            ..about(Operation::Xattr)
        };
        assert_eq!(mount.authorize(&question), verdict, "{xattr}");
    }
}

#[test]
fn a_policy_sees_its_caller_and_image_and_never_a_guess() {
    let bench = Bench::with(sign(&guest("tells-caller")));
    let mount = bench.mount("").unwrap();
    assert_eq!(mount.authorize(&about(Operation::Open)), Ok(()));
    let expected = format!("{} /pod cat 70 71 72 73 74 75 76 ", bench.rootfs);
    assert_eq!(output(&mount).replace('\n', " "), expected);
    assert_eq!(mount.authorize(&by(0)), Err(EACCES));
}

#[test]
fn an_answer_that_depends_on_the_cgroup_is_not_remembered() {
    let length = "(call $remember ) (call $request_text (i32.const 0) (i32.const 0) (i32.const 0))";
    let mount = mount(&module(&hook("authorize", length)), "");
    for cgroup in ["/a", "/ab"] {
        let question = Question {
            cgroup: cgroup.as_bytes(),
            ..about(Operation::Open)
        };
        assert_eq!(mount.authorize(&question), Err(cgroup.len() as i32));
    }
}

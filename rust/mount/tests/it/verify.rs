use crate::bench::*;
use crate::host::MS;
use puzzlefs_base::fault::fail_each;
use puzzlefs_ext::{Budget, Hooks, inspect};
use puzzlefs_mount::{Access, ModuleCache, Purpose};

const ENOKEY: i32 = 126;
const EKEYREJECTED: i32 = 129;

#[test]
fn only_a_trusted_signature_is_accepted() {
    let code = guest("allow");
    assert_eq!(
        Bench::with(code.clone()).refuses("", "is not signed"),
        EKEYREJECTED
    );

    let mut foreign = sign_with(&code, 2, Hooks::ALL, Budget::default());
    let bench = Bench::with(foreign.clone());
    assert_eq!(bench.refuses("", "signer is not trusted"), ENOKEY);
    assert!(bench.mount(&key_option(2)).unwrap().has_policy());

    let at = foreign.len() - 96;
    foreign[at..at + 32].copy_from_slice(&*key(1).pk);
    assert_eq!(
        Bench::with(foreign).refuses("", "signature is wrong"),
        EKEYREJECTED
    );
    assert_eq!(
        bench.refuses(
            &format!("{},ext=absent", key_option(2)),
            "absent: no such file"
        ),
        2
    );
}

#[test]
fn no_byte_can_be_changed_added_or_removed() {
    let signed = sign(&guest("allow"));
    let mut bench = Bench::with(signed.clone());
    bench.mount("").unwrap();
    for at in 0..signed.len() {
        let mut changed = signed.clone();
        changed[at] ^= 1 << (at % 8);
        let (mut longer, mut shorter) = (signed.clone(), signed.clone());
        longer.insert(at + 1, 0);
        shorter.remove(at);
        for bytes in [changed, longer, shorter, signed[..at].into()] {
            bench.files = vec![bytes];
            assert!(bench.mount("").is_err(), "byte {at}");
        }
    }
}

#[test]
fn the_key_and_the_signature_come_before_the_grant() {
    let signed = sign(&guest("allow"));
    let grant = signed.len() - 96 - 21 - 56;
    for at in [grant, grant + 4, grant + 24] {
        let mut changed = signed.clone();
        changed[at] = b' ';
        let bench = Bench::with(changed.clone());
        assert_eq!(bench.refuses("", "signature is wrong"), EKEYREJECTED);
        let stranger = bench.open(
            &bench.options(&key_option(2)),
            Purpose::Mount,
            bench.host.clone(),
        );
        assert_eq!(stranger.err().unwrap().errno(), ENOKEY);
        let optional = Bench::attaching(&[(&changed, false)]);
        assert_eq!(optional.refuses("", "signature is wrong"), EKEYREJECTED);
    }
    let bench = Bench::attaching(&[(&guest("allow"), false)]);
    assert!(!bench.mount("").unwrap().has_policy());
    assert!(bench.host.take_log()[0].contains("left out, as it is not signed"));
}

#[test]
fn a_grant_that_is_too_small_for_its_module_is_blamed() {
    let code = wat::parse_str(format!(
        r#"(module (memory (export "memory") 5) {})"#,
        hook("authorize", "(i32.const 0)")
    ));
    let budget = Budget {
        memory_pages: 1,
        ..Budget::default()
    };
    let bench = Bench::with(sign_with(&code.unwrap(), 1, Hooks::ALL, budget));
    assert_eq!(
        bench.refuses("ext_memory=1G", "320K of memory, and its grant allows 64K"),
        EPERM
    );
}

#[test]
fn each_instance_has_the_whole_deadline_to_start() {
    let count = "(local $n i32) (loop (br_if 0 (i32.ne (i32.const 200000) (local.tee $n (i32.add (local.get $n) (i32.const 1))))))";
    let allow = hook("authorize", "(i32.const 0)");
    let bench = Bench::with(sign(&module(&format!(
        "(func $start {count}) (start $start) {allow}"
    ))));
    bench.host.change(|world| world.tick = MS);
    bench.mount("").unwrap();
    // The pool has two instances, and each look at the clock takes a millisecond.
    let each = bench.host.world().clock_reads / 2;
    assert!(each > 4);
    bench
        .mount(&format!("ext_deadline={}ms", each + 1))
        .unwrap();
    bench.refuses(
        &format!("ext_deadline={}ms", each / 2),
        "the start function: past its deadline",
    );
}

#[test]
fn a_module_must_keep_to_the_abi() {
    let allow = hook("authorize", "(i32.const 0)");
    let with = |more: &str| module(&format!("{more} {allow}"));
    let decode = r#"(func (export "decode") (param i32 i32 i32 i32) (result i32) (i32.const 0))"#;
    let reserve = r#"(func (export "reserve") (param i32) (result i32) (i32.const 0))"#;
    let chatty = "(func (call $log (i32.const 0) (i32.const 0)))";
    let exits = hook("init", "(call $exit (i32.const 0)) (i32.const 0)");
    for (code, reason) in [
        (
            guest("asks-import"),
            "imports file_write, which its hooks (authorize) do not allow",
        ),
        (
            guest("asks-memory"),
            "needs ext_memory=4194304K, and the limit is 16384K",
        ),
        (
            module(&format!("{decode} {reserve} {chatty}")),
            "its hooks (decode) do not allow",
        ),
        (
            with(r#"(import "env" "log\1b" (func))"#),
            "imports env.log\\x1b, which is no host call",
        ),
        (
            with(r#"(import "puzzlefs_v2" "log" (func (param i32 i32)))"#),
            "no host call",
        ),
        (
            with(r#"(import "puzzlefs_v1" "log" (func))"#),
            "log must be a function of type",
        ),
        (
            with(r#"(import "puzzlefs_v1" "log" (global i32))"#),
            "log must be a function",
        ),
        (
            with(&format!("{decode} {reserve}")),
            "a decoder can have no other hook",
        ),
        (with("(table 100000 funcref)"), "tables are too large"),
        (
            with("(func $start (unreachable)) (start $start)"),
            "the start function: trap",
        ),
        (
            with("(func $start (loop (br 0))) (start $start)"),
            "the start function: out of fuel",
        ),
        (with("(func (result i32))"), "type mismatch"),
        (
            with(&format!(r#"{exits} (@custom "producers" "\00")"#)),
            "--export=__stack_pointer",
        ),
        (with("(func (param v128))"), "; build with -mno-simd128"),
        (with("(tag)"), "; build with -fno-exceptions"),
        (
            with(r#"(import "env" "memset" (func))"#),
            "; build with -mbulk-memory",
        ),
        (
            with(r#"(import "wasi_snapshot_preview1" "fd_write" (func))"#),
            "not for WASI",
        ),
        (
            module(&hook("check_mount", "(i32.const 0)")),
            "but not authorize",
        ),
        (module(decode), "but not reserve"),
        (module(reserve), "exports no hook"),
        (
            module(r#"(func (export "authorize"))"#),
            "authorize must be a function of type",
        ),
        (
            wat::parse_str(format!("(module {allow})")).unwrap(),
            "does not export its memory",
        ),
    ] {
        Bench::with(sign(&code)).refuses("ext_fuel=1M", reason);
    }
}

#[test]
fn a_grant_binds_the_module_and_must_fit_the_mount() {
    let granted = |hooks, budget| Bench::with(sign_with(&guest("endless-loop"), 1, hooks, budget));
    granted(Hooks::GENERATE, Budget::default()).refuses("", "its grant does not allow");
    let budget = Budget {
        fuel: 5000,
        memory_pages: 2,
        deadline_ms: 300,
    };
    let bench = granted(Hooks::AUTHORIZE, budget);
    for (option, reason) in [
        ("ext_fuel=4999", "ext_fuel=5000, and the limit is 4999"),
        ("ext_memory=64K", "ext_memory=128K, and the limit is 64K"),
        (
            "ext_deadline=299ms",
            "ext_deadline=300ms, and the limit is 299ms",
        ),
    ] {
        assert_eq!(bench.refuses(option, reason), EPERM);
    }
    let mount = bench.mount("ext_memory=128K,ext_deadline=300ms").unwrap();
    assert_eq!(mount.authorize(&by(1000)), Err(EACCES));
    assert!((4900..=6100).contains(&mount.status(0).unwrap().fuel));
}

#[test]
fn the_cache_is_bounded_and_vouches_for_nothing() {
    let numbered = |n: usize| sign(&module(&hook("authorize", &format!("(i32.const {n})"))));
    let mut bench = Bench::with(numbered(0));
    bench.mount("").unwrap();
    bench.mount("").unwrap();
    assert_eq!(bench.cache.hits(), 1);
    let options = bench.options(&key_option(2));
    assert!(
        bench
            .open(&options, Purpose::Mount, bench.host.clone())
            .is_err()
    );
    for (n, hits) in (1..=16).map(|n| (n, 1)).chain([(1, 2), (0, 2), (1, 3)]) {
        bench.files = vec![numbered(n)];
        let verdict = bench.mount("").unwrap().authorize(&by(0));
        assert_eq!((verdict.is_ok(), bench.cache.hits()), (n == 0, hits));
    }
}

#[test]
fn an_image_runs_no_code_without_a_key_and_needs_what_it_requires() {
    let deny = sign(&module(&hook("authorize", "(i32.const 1)")));
    for (required, keys, policy) in [
        (true, String::new(), Err(ENOKEY)),
        (true, key_option(2), Err(ENOKEY)),
        (true, key_option(1), Ok(true)),
        (false, String::new(), Ok(false)),
        (false, key_option(2), Ok(false)),
        (false, key_option(1), Ok(true)),
    ] {
        let bench = Bench::attaching(&[(&deny, required)]);
        let mount = bench.open(&bench.options(&keys), Purpose::Mount, bench.host.clone());
        assert_eq!(
            mount.map(|it| it.has_policy()).map_err(|it| it.errno()),
            policy
        );
    }
}

#[test]
fn a_module_that_the_first_release_signed_still_works() {
    let pinned = guest_file("abi-1.wasm");
    let signed = inspect(&pinned).unwrap();
    let budget = Budget {
        fuel: 1_000_000,
        memory_pages: 2,
        deadline_ms: 5000,
    };
    assert_eq!(signed.grant.budget, budget);
    assert_eq!(signed.grant.hooks.to_string(), "authorize,generate,state");
    assert_eq!(
        *puzzlefs_ext::sign(signed.code, &signed.grant, &key(1)).unwrap(),
        *pinned
    );

    let bench = Bench::with(pinned.clone());
    let mount = bench
        .mount("ext_arg=who=a,ext_arg=whom=b,ext_arg=who=c=d")
        .unwrap();
    assert_eq!(bench.read(&mount, "/made").unwrap(), b"llo, world\nc=d");
    let made = mount.image().resolve(b"/made").unwrap().attributes();
    assert_eq!((made.mode(), made.uid, made.gid), (0o100640, 5, 6));
    let exec = Open {
        access: Access::Exec,
        path: b"/a\nb",
        uid: 0,
    };
    assert_eq!(
        (mount.authorize(&exec), mount.authorize(&by(0))),
        (Err(EPERM), Ok(()))
    );
    assert_eq!(output(&mount), "/a\\x0ab\n/plain\n");
    (0..4).for_each(|_| advance(&mount, 50 * MS));
    mount.unmount();
    let stages = ["init", "mount", "timer", "unmount"];
    assert_eq!(
        bench.host.take_log(),
        stages.map(|it| format!("extension abi-1: {it}"))
    );
    let status = mount.status(0).unwrap().to_string();
    assert!(
        status.starts_with("name=abi-1 state=unmounted calls=7 traps=0 fuel="),
        "{status}"
    );
}

#[test]
fn each_allocation_of_a_mount_can_fail() {
    let mut bench = Bench::attaching(&[(&sign(&crate::decode::inverter("")), true)]);
    bench.files = vec![guest_file("abi-1.wasm"), sign(&guest("allow"))];
    let options = bench.options(&format!("{},ext_arg=who=a,ext_arg=who=b", key_option(1)));
    let life = || {
        bench.cache = ModuleCache::new().map_err(|_| ENOMEM)?;
        let mount = bench.open(&options, Purpose::Mount, bench.host.clone());
        let mount = mount.map_err(|error| error.errno())?;
        mount.authorize(&by(0))?;
        let read = bench.read(&mount, "/coded").map_err(|errno| {
            assert_eq!(bench.read(&mount, "/coded").unwrap(), TEXT);
            // To the guest, a failed `memory.grow` is a result like any other.
            let blamed = bench
                .host
                .take_log()
                .concat()
                .contains("reserve gave no room");
            if blamed { ENOMEM } else { errno }
        });
        assert_eq!(read?, TEXT);
        // The guest ignores a failure to output.
        (output(&mount) == "/plain\n").then_some(()).ok_or(ENOMEM)
    };
    let runs = fail_each(life, |result| assert_eq!(result, Err(ENOMEM)));
    assert!(runs > 100, "{runs}");
}

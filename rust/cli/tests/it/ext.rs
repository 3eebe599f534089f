//! The `ext` commands, which make, check and try extensions.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use crate::common::Run;
use crate::sandbox::Sandbox;

const MATH: &str = r#"(module
  (global $base (mut i32) (i32.const 0))
  (func $setup (global.set $base (i32.const 100)))
  (start $setup)
  (func (export "add") (param i32 i32) (result i32) (i32.add (local.get 0) (local.get 1)))
  (func (export "many") (param i64 f64) (result i64 f64 i32) (local.get 0) (local.get 1) (global.get $base))
  (func $inner (unreachable))
  (func $outer (export "crash") (call $inner))
  (func $dive (export "dive") (call $dive))
  (func (export "spin") (loop (br 0))))"#;

/// A sandbox with the guests of `tests/extensions`, and the public key of its `key.pem`.
fn workshop() -> (Sandbox, String) {
    let sandbox = Sandbox::new();
    let guests = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/extensions");
    symlink(guests, sandbox.path("guests")).unwrap();
    sandbox.write("math.wat", MATH);
    let key = sandbox
        .run("ext keygen key.pem")
        .succeeds()
        .trim()
        .to_owned();
    (sandbox, key)
}

#[track_caller]
fn has(text: String, part: &str) {
    assert!(text.contains(part), "no {part:?} in:\n{text}");
}

/// A text as Windows' editors may save it.
fn other_forms(text: &str) -> [Vec<u8>; 3] {
    let text = format!("\u{feff}{}\r\n", text.replace('\n', " \r\n"));
    let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    [
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        text.clone().into(),
    ]
}

#[test]
fn a_key_is_private_and_never_overwritten() {
    let (sandbox, key) = workshop();
    let mode = fs::metadata(sandbox.path("key.pem"))
        .unwrap()
        .permissions()
        .mode();
    assert_eq!((key.len(), mode & 0o777), (64, 0o600));
    has(
        sandbox.run("ext keygen key.pem").fails(),
        "never overwritten",
    );
    has(
        sandbox
            .run("ext sign --key key.pem guests/allow.wat -o ./key.pem")
            .fails(),
        "is the key",
    );
    assert_eq!(sandbox.run("ext pubkey key.pem").succeeds().trim(), key);
}

#[test]
fn keys_and_signatures_interoperate_with_openssl() {
    let (sandbox, _) = workshop();
    sandbox
        .shell("openssl genpkey -algorithm ed25519 -out theirs.pem")
        .succeeds();
    for key in ["key.pem", "theirs.pem"] {
        let script = r#"
            openssl pkey -in "$0" -pubout -out public.pem
            openssl pkey -in "$0" -pubout -outform DER | tail -c 32 | od -An -v -tx1 | tr -d ' \n'; echo
            "$PUZZLEFS" ext pubkey "$0"
            "$PUZZLEFS" ext pubkey public.pem
            "$PUZZLEFS" ext sign --key "$0" guests/allow.wat -o signed.wasm
            tail -c 64 signed.wasm >signature
            { echo puzzlefs extension 1; head -c -117 signed.wasm | openssl dgst -sha512 -binary; } >message
            openssl pkeyutl -verify -pubin -inkey public.pem -rawin -in message -sigfile signature"#;
        let printed = sandbox.shell(script).arg(key).succeeds();
        let lines: Vec<_> = printed.lines().collect();
        assert_eq!(
            lines[1..],
            [lines[0], lines[0], "Signature Verified Successfully"]
        );
    }
}

#[test]
fn an_unusable_key_is_explained() {
    let (sandbox, _) = workshop();
    for (make, reason) in [
        ("openssl pkey -in key.pem -pubout", "is a public key"),
        (
            "openssl pkey -in key.pem -aes128 -passout pass:secret",
            "is encrypted",
        ),
        ("openssl genpkey -algorithm x25519", "not an Ed25519 key"),
        ("head -c 60 key.pem", "is damaged"),
        ("true", "is not a PEM file"),
    ] {
        sandbox.shell(&format!("{make} >bad.pem")).succeeds();
        has(
            sandbox
                .run("ext sign --key bad.pem guests/allow.wat -o out")
                .fails(),
            reason,
        );
    }
}

#[test]
fn keys_and_wat_can_be_in_other_encodings() {
    let (sandbox, key) = workshop();
    let pem = fs::read_to_string(sandbox.path("key.pem")).unwrap();
    for (pem, wat) in other_forms(&pem).into_iter().zip(other_forms(MATH)) {
        sandbox.write("other.pem", pem);
        sandbox.write("other.wat", wat);
        assert_eq!(sandbox.run("ext pubkey other.pem").succeeds().trim(), key);
        assert_eq!(
            sandbox.run("ext run other.wat --invoke add 1 2").succeeds(),
            "3\n"
        );
    }
}

#[test]
fn check_shows_the_grant_and_notices_changes() {
    let (sandbox, key) = workshop();
    has(
        sandbox.run("ext check math.wat").succeeds(),
        "none, as it exports no hook",
    );
    sandbox
        .run("ext sign --key key.pem guests/allow.wat -o a.wasm")
        .succeeds();
    let size = fs::read(sandbox.path("a.wasm")).unwrap().len();
    let again = "ext sign --key key.pem --name gate --fuel 5k --memory 1M a.wasm -o a.wasm";
    sandbox.run(again).succeeds();
    let report = sandbox
        .run(&format!(
            "ext check --ext-key {} a.wasm",
            key.to_uppercase()
        ))
        .succeeds();
    has(report.clone(), &format!("valid, {size} bytes"));
    has(
        report,
        &format!(
            "hooks:     authorize\nsigned by: {key}\nname:      gate\nfuel:      5000\n\
             memory:    1024K\ndeadline:  as the mount allows\n"
        ),
    );
    has(
        sandbox.run("ext check --ext-key 00 a.wasm").fails(),
        "another key",
    );
    has(
        sandbox.run("ext check --ext-key 00 math.wat").fails(),
        "not signed",
    );
    let mut bytes = fs::read(sandbox.path("a.wasm")).unwrap();
    bytes[20] ^= 1;
    sandbox.write("a.wasm", bytes);
    has(
        sandbox.run("ext check a.wasm").fails(),
        "signature is wrong",
    );
}

#[test]
fn bad_modules_are_refused_with_the_reason() {
    let (sandbox, _) = workshop();
    for (bytes, reason) in [
        (&b"(module (func (result i32)))"[..], "type mismatch"),
        (b"(module (func (param v128)))", "SIMD"),
        (b"(module\n(func", "bad:2:"),
        (b"\0asm\x01\0\0\0\x01", "offset"),
        (b"\x7fELF\xff", "neither Wasm nor WAT"),
        (b"", "is empty"),
    ] {
        sandbox.write("bad", bytes);
        for command in [
            "check bad",
            "run bad --invoke f",
            "sign --key key.pem bad -o out",
        ] {
            has(sandbox.run(&format!("ext {command}")).fails(), reason);
        }
    }
    let sign = |args: &str| sandbox.run(&format!("ext sign --key key.pem -o out {args}"));
    has(sign("guests/asks-import.wat").fails(), "imports file_write");
    has(
        sign("--hooks decode guests/allow.wat").fails(),
        "grant does not allow",
    );
    has(
        sign("--memory 1K guests/allow.wat").fails(),
        "from 64K to 1G",
    );
    assert!(!sandbox.path("out").exists());
}

#[test]
fn run_prints_results_or_the_trap_and_its_stack() {
    let (sandbox, _) = workshop();
    let run = |args: &str| sandbox.run(&format!("ext run math.wat --invoke {args}"));
    assert_eq!(run("add 2 -5 --fuel 100").succeeds(), "-3\n");
    assert_eq!(run("add 0x7FFFFFFF 1").succeeds(), "-2147483648\n");
    assert_eq!(run("add -- 4294967295 -0x10").succeeds(), "-17\n");
    assert_eq!(
        run("many 18446744073709551615 -0.25").succeeds(),
        "-1\n-0.25\n100\n"
    );
    let trap = run("crash").fails();
    let at = |part| trap.find(part).expect(&trap);
    assert!(at("trap: unreachable") < at("inner") && at("inner") < at("outer"));
    assert!(run("dive").fails().lines().count() < 40);
    has(run("spin --fuel 1000").fails(), "fuel");
    has(run("add 1").fails(), "takes 2 arguments, not 1");
    has(run("add 1 4294967296").fails(), "not a value of type i32");
    has(run("sub").fails(), "it has: add, ");
    has(
        sandbox
            .run("ext run guests/wild-read.wat --invoke authorize")
            .fails(),
        "imports puzzlefs_v1",
    );
}

#[test]
fn try_runs_the_hooks_on_an_image() {
    let (sandbox, _) = workshop();
    sandbox.write("tree/plain", "--text\n");
    sandbox.write("tree/usr/bin/tool", "");
    sandbox
        .shell("ln -s usr/bin tree/bin; ln -s tool tree/usr/bin/alias")
        .succeeds();
    sandbox.run("build tree images:v1").succeeds();
    let args = "images:v1 -o ext_arg=who=a,ext_arg=who=b --exec bin/alias /bin/.. /";
    has(
        sandbox
            .run(&format!("ext try guests/abi-1.wat {args}"))
            .succeeds(),
        "generated /made (mode 0640, 6 bytes):\n  text\n  b\n\
         /usr/bin/tool: denied: Operation not permitted (os error 1)\n\
         /usr: denied: Operation not permitted (os error 1)\n\
         /: denied: Operation not permitted (os error 1)\n\
         /usr/bin/tool\n/usr\n/\nname=abi-1 ",
    );
    has(
        sandbox
            .run("ext try guests/asks-memory.wat images:v1")
            .fails(),
        "asks-memory.wat: it needs",
    );
    let decode = |guest| {
        sandbox.run(&format!(
            "ext try guests/{guest}.wat --decode math.wat --size 3 -o ext_fuel=1M"
        ))
    };
    assert_eq!(decode("lying-decoder").succeeds(), "\0\0\0");
    has(decode("endless-decoder").fails(), "out of fuel");
}

#[test]
fn an_attached_extension_is_needed_unless_it_is_optional() {
    let (sandbox, key) = workshop();
    sandbox.write("tree/file", "text");
    sandbox.run("build tree images:v1").succeeds();
    has(
        sandbox.run("ext attach images:v1 guests/allow.wat").fails(),
        "not signed",
    );
    sandbox
        .run("ext sign --key key.pem guests/wild-read.wat -o wild.wasm")
        .succeeds();
    sandbox
        .run("ext attach --optional --tag optional images:v1 wild.wasm")
        .succeeds();
    sandbox.run("ext attach images:v1 wild.wasm").succeeds();
    let open =
        |args: &str| sandbox.run(&format!("ext try guests/allow.wat --uid 1000 {args} /file"));
    has(open("images:v1").fails(), "signer is not trusted");
    has(open("images:optional").succeeds(), "/file: allowed");
    for tag in ["v1", "optional"] {
        has(
            open(&format!("-o ext_key={key} images:{tag}")).succeeds(),
            "/file: denied",
        );
    }
}

#[test]
fn what_no_mount_could_load_is_neither_signed_nor_passed() {
    let (sandbox, _) = workshop();
    for (fields, flags, cause) in [
        ("5)", "--memory 64K ", "its grant allows 64K"),
        ("1) (table 20000 funcref)", "", "tables are too large"),
        ("20000)", "", "no mount allows"),
    ] {
        let hook = r#"(func (export "authorize") (result i32) (i32.const 0))"#;
        sandbox.write(
            "m.wat",
            format!(r#"(module (memory (export "memory") {fields} {hook})"#),
        );
        let sign = format!("ext sign --key key.pem {flags}m.wat -o m.wasm");
        has(sandbox.run(&sign).fails(), cause);
        sandbox.run(&format!("{sign} --force")).succeeds();
        has(sandbox.run("ext check m.wasm").fails(), cause);
    }
}

#[test]
fn a_key_may_be_indented_and_have_blank_lines() {
    let (sandbox, key) = workshop();
    let pem = fs::read_to_string(sandbox.path("key.pem")).unwrap();
    for ending in ["\r", " \n\n\t", "\u{a0}\r\n  "] {
        sandbox.write("other.pem", format!("\n {}", pem.replace('\n', ending)));
        assert_eq!(sandbox.run("ext pubkey other.pem").succeeds().trim(), key);
    }
}

/// Root's opens are allowed and wake the others, which sleep until then.
const GATE: &str = r#"(module
  (import "puzzlefs_v1" "request" (func $request (param i32) (result i64)))
  (import "puzzlefs_v1" "sleep" (func $sleep))
  (import "puzzlefs_v1" "wake" (func $wake))
  (memory (export "memory") 1)
  (global $asleep (mut i32) (i32.const 0))
  (func (export "init") (result i32) (i32.const 0))
  (func (export "authorize") (result i32)
    (if (i64.ne (call $request (i32.const 1)) (i64.const 0)) (then
      (global.set $asleep (i32.add (global.get $asleep) (i32.const 1)))
      (call $sleep)
      (return (i32.const 0))))
    (if (i32.lt_u (global.get $asleep) (i32.const 40)) (then (return (i32.const 11))))
    (call $wake)
    (i32.const 0)))"#;

#[test]
fn under_fuse_waiting_opens_hold_no_thread_and_arguments_stay_secret_as_root() {
    let (sandbox, key) = workshop();
    sandbox.write("gate.wat", GATE);
    sandbox.write("tree/file", "x");
    let script = format!(
        r#"chmod -R a+rX tree; $PUZZLEFS build tree images:v1 >/dev/null
        $PUZZLEFS ext sign --key key.pem gate.wat -o gate.wasm
        $PUZZLEFS mount --fuse -o ext=gate.wasm,ext_key={key},ext_deadline=100s,ext_arg=PW=sword$$ images:v1 mnt
        cat /proc/[0-9]*/cmdline 2>/dev/null | tr '\0' '\n' | grep -a '^ext=gate.wasm,ext_key={key}' >seen
        for n in $(seq 40); do setpriv --reuid=1000 cat mnt/file & done
        for n in $(seq 1000); do cat mnt/file 2>/dev/null && break; sleep 0.1; done
        wait"#
    );
    assert_eq!(sandbox.shell(&script).succeeds(), "x".repeat(41));
    let seen = fs::read_to_string(sandbox.path("seen")).unwrap();
    assert!(
        seen.contains("ext_arg=***") && !seen.contains("sword"),
        "{seen}"
    );
}

#[test]
fn a_grant_can_expire_and_be_bound_to_an_image_as_root() {
    let (sandbox, key) = workshop();
    for tag in ["v1", "v2"] {
        sandbox.write("tree/file", tag);
        sandbox.run(&format!("build tree images:{tag}")).succeeds();
    }
    let sign = |flags: &str| {
        sandbox.run(&format!(
            "ext sign --key key.pem guests/allow.wat -o m.wasm {flags}"
        ))
    };
    let mount = |tag| {
        sandbox.run(&format!(
            "mount --fuse -o ext=m.wasm,ext_key={key} images:{tag} mnt"
        ))
    };
    sign("--expires 2400-02-29 --image images:v1").succeeds();
    let shown = sandbox.run("ext check m.wasm").succeeds();
    assert_eq!(shown.matches("image:").count(), 2);
    has(shown, "expires:   2400-02-29 00:00 UTC");
    has(mount("v2").fails(), "its grant is for other images");
    has(
        sandbox.run("ext attach images:v1 m.wasm").fails(),
        "bound to images",
    );
    mount("v1").succeeds();
    sandbox.run("umount mnt").succeeds();

    assert_eq!(
        sign("--expires 2100-02-29").output().unwrap().status.code(),
        Some(2)
    );
    has(sign("--expires 2001-01-01").fails(), "not in the future");
    sign("--expires 2001-01-01 --force").succeeds();
    has(mount("v1").fails(), "its grant has expired");
    has(
        sandbox.run("ext check m.wasm").fails(),
        "its grant has expired",
    );
    sign("--expires 1d").succeeds();
    mount("v1").succeeds();
}

//! `check_mount`, and the exits that the host forces.

use crate::bench::*;

const EINVAL: i32 = 22;
const ENAMETOOLONG: i32 = 36;

/// Reads `ext_arg=path=`, and refuses the mount with the error of finding that path.
fn checker() -> Vec<u8> {
    let check = hook(
        "check_mount",
        "(i32.sub (i32.const 0) (call $file_stat (i32.const 64)
          (call $arg (i32.const 0) (i32.const 4) (i32.const 0) (i32.const 64) (i32.const 64))
          (i32.const 0) (i32.const 32)))
        (drop (call $output (i32.const 32) (i32.const 32)))",
    );
    let allow = hook("authorize", "(i32.const 0)");
    sign(&module(&format!(
        r#"(data (i32.const 0) "path") {check} {allow}"#
    )))
}

#[test]
fn a_policy_sees_the_image_once_and_can_refuse_the_mount() {
    let bench = Bench::with(checker());
    assert_eq!(
        bench.refuses("ext_arg=path=/absent", "check_mount: it gave error 2"),
        2
    );
    let mount = bench.mount("ext_arg=path=/plain").unwrap();
    let words = [3, 13, 0o100_755 | 1 << 32, 21 | 22 << 32].map(u64::to_le_bytes);
    assert_eq!(
        output(&mount),
        format!("{}\n", puzzlefs_base::Escaped(words.as_flattened()))
    );
}

#[test]
fn an_argument_that_nobody_reads_fails_the_mount_without_its_value() {
    let (mut bench, options) = (Bench::with(checker()), "ext_arg=path=/,ext_arg=paht=secret");
    assert_eq!(
        bench.refuses(options, "does not know ext_arg=paht, nor"),
        EINVAL
    );
    // This one may read it later.
    let arg = "(call $arg (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 0) (i32.const 0))";
    bench.files.push(sign(&module(&hook("authorize", arg))));
    bench.mount(options).unwrap();
}

#[test]
fn a_forced_exit_resets_an_instance_whose_stack_is_out_of_reach() {
    // It gives the depth of its stack, which only a call that ends well takes back.
    let authorize = hook(
        "authorize",
        "(global.set $depth (i32.add (global.get $depth) (i32.const 1)))
        (drop (call $request_path (i32.const 0) (i32.const 0)))
        (global.set $depth (i32.sub (global.get $depth) (i32.const 1)))
        (global.get $depth)",
    );
    let init = hook("init", "(i32.const 0)");
    let fields = format!("(global $depth (mut i32) (i32.const 0)) {init} {authorize}");
    let mount = mount(&module(&fields), "");
    let path = &[b'x'; 5000];
    assert_eq!(mount.authorize(&Open { path, ..by(0) }), Err(ENAMETOOLONG));
    assert_eq!(mount.authorize(&by(0)), Ok(()));
}

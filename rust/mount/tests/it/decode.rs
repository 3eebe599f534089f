use crate::bench::*;
use puzzlefs_ext::{Budget, Hooks};
use puzzlefs_mount::Purpose;

/// The decoder of `/coded`, which does `first` first.
pub fn inverter(first: &str) -> Vec<u8> {
    module(&format!(
        r#"(global $used (mut i32) (i32.const 0))
        (func (export "reserve") (param i32) (result i32)
          (i32.shl (memory.grow (i32.const 1)) (i32.const 16)))
        (func (export "decode") (param $from i32) (param $len i32) (param $to i32) (param i32) (result i32)
          (local $at i32)
          {first}
          (loop $next
            (i32.store8 (i32.add (local.get $to) (local.get $at))
              (i32.xor (i32.const -1) (i32.load8_u (i32.add (local.get $from) (local.get $at)))))
            (br_if $next (i32.lt_u (local.tee $at (i32.add (local.get $at) (i32.const 1))) (local.get $len))))
          (local.get $len))"#
    ))
}

#[test]
fn a_decoder_keeps_nothing_between_chunks() {
    let traps_if_used = inverter(
        "(if (i32.or (global.get $used) (i32.load (i32.const 8))) (then (unreachable)))
         (if (i32.or (i32.load (local.get $to)) (i32.ne (memory.size) (i32.const 2))) (then (unreachable)))
         (global.set $used (i32.const 1))
         (i32.store (i32.const 8) (i32.const 1))",
    );
    let bench = Bench::attaching(&[(&sign(&traps_if_used), true)]);
    let mount = bench.mount("").unwrap();
    (0..5).for_each(|_| assert_eq!(bench.read(&mount, "/coded").unwrap(), TEXT));
    assert!(!mount.has_policy());
    assert_eq!(mount.status(0).unwrap().calls, 5);
    mount.kill();
    assert_eq!(bench.read(&mount, "/coded"), Err(EIO));
}

#[test]
fn a_bad_decoder_gives_eio_for_its_chunks_alone() {
    for (code, options) in [
        (guest("lying-decoder"), "verify=none"),
        (guest("endless-decoder"), "ext_fuel=1M"),
        (guest("allow"), ""),
        (inverter(""), "ext_memory=64K"),
        (inverter("(unreachable)"), ""),
        (inverter("(return (i32.const -1))"), ""),
        (inverter("(local.set $len (i32.const 14))"), ""),
    ] {
        let bench = Bench::attaching(&[(&sign(&code), true)]);
        let mount = bench.mount(options).unwrap();
        assert_eq!(bench.read(&mount, "/coded"), Err(EIO));
        assert_eq!(bench.read(&mount, "/plain").unwrap(), TEXT);
    }
}

#[test]
fn a_reading_tool_starts_only_decoders_and_needs_only_their_key() {
    let decoder = sign_with(&inverter(""), 1, Hooks::DECODE, Budget::default());
    let policy = sign_with(&guest("allow"), 2, Hooks::AUTHORIZE, Budget::default());
    let bench = Bench::attaching(&[(&decoder, true), (&policy, true)]);
    let open = |keys: &str| bench.open(&bench.options(keys), Purpose::Read, bench.host.clone());
    assert!(open("").is_err());
    let mount = open(&key_option(1)).unwrap();
    assert_eq!(mount.extension_count(), 1);
    assert_eq!(bench.read(&mount, "/coded").unwrap(), TEXT);
}

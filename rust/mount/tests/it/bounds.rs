//! Grants that expire, or are bound to images.

use crate::bench::*;
use crate::host::MS;
use puzzlefs_ext::{Bounds, inspect, sign_within, unsigned};

const EKEYEXPIRED: i32 = 127;
const EKEYREJECTED: i32 = 129;

fn signed(expires: Option<u64>, images: &[[u8; 32]]) -> Vec<u8> {
    let grant = inspect(&sign(&guest("allow"))).unwrap().grant;
    let signed = sign_within(
        &guest("allow"),
        &grant,
        &Bounds { expires, images },
        &key(1),
    );
    signed.unwrap().to_vec()
}

#[test]
fn a_grant_that_has_expired_starts_no_mount_and_ends_none() {
    let module = signed(Some(100), &[]);
    for bench in [
        Bench::with(module.clone()),
        Bench::attaching(&[(&module, false)]),
    ] {
        bench.host.change(|world| world.now = 99_999 * MS);
        let mount = bench.mount("").unwrap();
        bench.host.change(|world| world.now += MS);
        assert_eq!(bench.refuses("", "its grant has expired"), EKEYEXPIRED);
        assert_eq!(mount.authorize(&by(0)), Ok(()));
    }
}

#[test]
fn a_bound_grant_runs_only_on_its_images() {
    let mut images = [[7; 32]; 16];
    assert_eq!(
        Bench::with(signed(None, &images)).refuses("", "for other images"),
        EKEYREJECTED
    );
    images[15] = Bench::attaching(&[]).rootfs.0;
    let module = signed(None, &images);
    assert!(Bench::with(module.clone()).mount("").unwrap().has_policy());
    Bench::attaching(&[(&module, true)]).refuses("", "for other images");
}

#[test]
fn bounds_cannot_be_changed_or_taken_off() {
    let module = signed(Some(100), &[]);
    assert_eq!(unsigned(&module), guest("allow"));
    let (code, grant) = (guest("allow").len(), module.len() - 96 - 21 - 56 - 17);
    let mut later = module.clone();
    later[code + 19 + 1] = 1;
    assert_eq!(inspect(&later).unwrap().bounds.expires, Some(356));
    for changed in [later, [&module[..code], &module[grant..]].concat()] {
        assert_eq!(
            Bench::with(changed).refuses("", "signature is wrong"),
            EKEYREJECTED
        );
    }
}

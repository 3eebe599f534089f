//! Modules whose signer has a delegation. Key 1 is the root, and key 2 the build key.

use crate::bench::*;
use crate::host::MS;
use puzzlefs_ext::{unsigned, with_delegation};
use puzzlefs_format::Digest;
use puzzlefs_mount::Purpose;
use puzzlefs_trust::{Delegation, Revocation, Uses};

const ENOKEY: i32 = 126;
const EKEYEXPIRED: i32 = 127;
const EKEYREVOKED: i32 = 128;
const EKEYREJECTED: i32 = 129;

fn delegated(root: u8, to: u8, uses: Uses) -> Vec<u8> {
    let line = Delegation::sign(&key(root), &key(to).pk, uses, 100);
    let code = with_delegation(&guest("allow"), line.as_str().as_bytes()).unwrap();
    sign_with(&code, 2, puzzlefs_ext::Hooks::ALL, Default::default())
}

/// Its second file, which `ext=` does not name, is a trust file.
fn with_trust_file(module: Vec<u8>, text: String) -> Result<bool, i32> {
    let mut bench = Bench::with(module);
    let options = bench.options(&format!("{},trust_file=1", key_option(1)));
    bench.files.push(text.into());
    let mount = bench.open(&options, Purpose::Mount, bench.host.clone());
    mount.map(|it| it.has_policy()).map_err(|it| it.errno())
}

#[test]
fn a_module_runs_for_its_root_until_the_delegation_ends() {
    let module = delegated(1, 2, Uses::Extensions);
    assert_eq!(unsigned(&module), guest("allow"));
    for bench in [
        Bench::with(module.clone()),
        Bench::attaching(&[(&module, false)]),
    ] {
        assert!(bench.mount("").unwrap().has_policy());
        bench.host.change(|world| world.now = 100_000 * MS);
        assert_eq!(bench.refuses("", "has expired"), EKEYEXPIRED);
        assert!(bench.mount(&key_option(2)).unwrap().has_policy());
    }
}

#[test]
fn a_delegation_of_another_root_key_or_use_does_not_count() {
    for (module, reason, errno) in [
        (
            delegated(3, 2, Uses::Both),
            "which no ext_key names",
            ENOKEY,
        ),
        (
            delegated(1, 3, Uses::Both),
            "altered or forged",
            EKEYREJECTED,
        ),
        (delegated(1, 2, Uses::Images), "only images", EKEYREJECTED),
    ] {
        assert_eq!(Bench::with(module).refuses("", reason), errno);
    }
    let optional = Bench::attaching(&[(&delegated(3, 2, Uses::Both), false)]);
    assert!(!optional.mount("").unwrap().has_policy());
}

#[test]
fn a_revocation_holds_with_a_delegation_and_without() {
    let revocation = |whom| Revocation::sign(&key(1), &key(whom).pk).to_string();
    let module = delegated(1, 2, Uses::Both);
    assert_eq!(with_trust_file(module.clone(), revocation(3)), Ok(true));
    assert_eq!(with_trust_file(module, revocation(2)), Err(EKEYREVOKED));
    let banned = format!("revoked_key={}", Digest(*key(1).pk));
    assert_eq!(
        with_trust_file(sign(&guest("allow")), banned),
        Err(EKEYREVOKED)
    );
}

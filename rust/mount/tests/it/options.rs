use puzzlefs_base::fault::fail_each;
use puzzlefs_image::{Checks, Digest};
use puzzlefs_mount::{OptionError, Options, Selector, Value};

fn parse(source: &str, list: &str) -> Result<Options, OptionError> {
    let mut options = Options::default();
    options.set_source(source.as_bytes())?;
    options.set_list(list.as_bytes())?;
    options.target()?;
    Ok(options)
}

#[test]
fn every_way_to_name_an_image_works() {
    let by_digest = format!("oci_root_dir=/d,image_manifest={}", "ab".repeat(32));
    let prefixed = format!("image_manifest=sha256:{}", "AB".repeat(32));
    for (source, list, dir, selector) in [
        ("/d:t", "", "/d", Selector::Tag(b"t")),
        ("/d:debian:12", "ro,,", "/d", Selector::Tag(b"debian:12")),
        ("/d", "tag=t,tag=t", "/d", Selector::Tag(b"t")),
        (
            "none",
            "oci_root_dir=/a:b,tag=t",
            "/a:b",
            Selector::Tag(b"t"),
        ),
        (
            "none",
            &by_digest,
            "/d",
            Selector::Manifest(Digest([0xab; 32])),
        ),
        (
            "/d",
            &prefixed,
            "/d",
            Selector::Manifest(Digest([0xab; 32])),
        ),
    ] {
        let options = parse(source, list).unwrap();
        let target = options.target().unwrap();
        assert_eq!((target.dir, target.selector), (dir.as_bytes(), selector));
    }
}

#[test]
fn errors_name_the_cause() {
    let long_key = format!("ext_key={}", "0".repeat(65));
    let many: String = (0..17).map(|n| format!("ext=/{n},")).collect();
    for (source, list, message) in [
        ("none", "tag=t", "no image directory"),
        (":t", "", "no image directory"),
        ("/d:", "", "no image is named"),
        ("/d:t", "tag=u", "named twice"),
        ("/d", "tag=t,tag=u", "tag is given twice"),
        ("/d", "tag", "tag takes a value"),
        ("/d:t", "colour\x1b=1", "unknown option \"colour\\x1b\""),
        ("/d:t", "verify=md5", "sha256 or none"),
        ("/d:t", "digest=12", "64 hexadecimal digits"),
        ("/d:t", &long_key, "64 hexadecimal digits"),
        ("/d:t", "share_cache=0", "takes no value"),
        ("/d:t", "ext=/p.wasm", "needs ext_key="),
        ("/d:t", &many, "more than 16 times"),
        ("/d:t", "ext_arg==1", "KEY=VALUE"),
        ("/d:t", "ext_fuel=0", "a positive number"),
        ("/d:t", "ext_fuel=99999999999999999999", "a positive number"),
        ("/d:t", "ext_memory=2G", "from 64K to 1G"),
        ("/d:t", "ext_deadline=1h", "such as 500ms"),
        ("/d:t", "ext_deadline=10", "with its unit"),
    ] {
        let error = parse(source, list).unwrap_err();
        assert!(error.to_string().contains(message), "{list}: {error}");
        assert_eq!(error.errno(), 22);
    }
}

#[test]
fn options_are_shown_once_and_without_secrets() {
    let list = "ro,verify=none,share_cache,ext_arg=password=x,ext_memory=2m,verify=none";
    let options = parse("/d:t", list).unwrap();
    assert!(options.share_cache() && options.checks() == Checks::None);
    assert_eq!(
        options.shown().collect::<Vec<_>>(),
        [
            ("verify", Value::Text(b"none")),
            ("share_cache", Value::Flag),
            ("ext_memory", Value::Text(b"2m"))
        ]
    );
}

#[test]
fn each_allocation_can_fail() {
    let runs = fail_each(
        || parse("/d", "tag=t,ext_arg=a=b"),
        |result| assert_eq!(result.unwrap_err(), OptionError::OutOfMemory),
    );
    assert!(runs >= 5);
}

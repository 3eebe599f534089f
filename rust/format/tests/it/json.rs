use puzzlefs_format::oci::{self, Manifest, find_tag};
use puzzlefs_format::{BlobKind, Digest, Error};

const DIGEST: Digest = Digest([0xab; 32]);
const ENTRY: &str = r#"{"annotations":{"$NAME":"v1"},"digest":"sha256:$HEX"}"#;

fn expand(template: &str) -> Vec<u8> {
    let hex = DIGEST.to_string();
    let text = template
        .replace("$ENTRY", ENTRY)
        .replace("$NAME", oci::TAG_ANNOTATION)
        .replace("$ROOTFS", oci::ROOTFS_MEDIA_TYPE)
        .replace("$VERITY", oci::VERITY_ANNOTATION)
        .replace("$HEX", &hex)
        .replace("$UPPER", &hex.to_uppercase())
        .replace("$TAIL", &hex[1..])
        .replace("$OTHER", &Digest::default().to_string());
    text.into()
}

#[test]
fn an_index_may_be_rewritten_by_other_tools() {
    for template in [
        r#"{"manifests":[$ENTRY]}"#,
        "\u{feff}\r\n{\r\n\t\"manifests\" : [ $ENTRY\r\n ] \r\n}\r\n",
        r#"{"manifests":[{"digest":"sha256:$UPPER","size":1e3,"annotations":{"a":"b","$NAME":"v1"}}]}"#,
        r#"{"m\u0061nifests":[{"annotations":{"$NAME":"\u00761"},"digest":"sha256\u003A\u0061$TAIL"}]}"#,
        r#"{"a":[[],{},{"manifests":[1]},"]\"}\\",-0.5E+2,true,false,null],"manifests":[$ENTRY],"z":{}}"#,
        r#"{"manifests":[null,7,{},{"annotations":null},{"annotations":{"$NAME":5}},$ENTRY]}"#,
        r#"{"manifests":[$ENTRY,{"annotations":{"$NAME":"v2"},"digest":"sha512:00"}]}"#,
        r#"{"manifests":[{"annotations":{"$NAME":"v1"},"digest":"sha256:$OTHER"},$ENTRY]}"#,
        r#"{"manifests":[$ENTRY,{"x":{"annotations":{"$NAME":"v1"}},"digest":"sha256:$OTHER"}]}"#,
    ] {
        assert_eq!(
            find_tag(&expand(template), b"v1"),
            Ok(Some(DIGEST)),
            "{template}"
        );
        assert_eq!(find_tag(&expand(template), b"v"), Ok(None), "{template}");
    }
    assert_eq!(find_tag(br#"{"manifests":null}"#, b"v1"), Ok(None));
}

#[test]
fn escapes_in_a_tag_are_decoded() {
    for (escaped, tag) in [
        (r#"\"\\\/\b\f\n\r\t"#, "\"\\/\x08\x0c\n\r\t"),
        (r"\u00e9é\u20AC\ud83e\udde9", "éé€🧩"),
        (r"\ud83e\u0041\udde9", "\u{fffd}A\u{fffd}"),
    ] {
        let index = expand(&format!(
            r#"{{"manifests":[{}]}}"#,
            ENTRY.replace("v1", escaped)
        ));
        assert_eq!(
            find_tag(&index, tag.as_bytes()),
            Ok(Some(DIGEST)),
            "{escaped}"
        );
    }
}

#[test]
fn a_bad_index_gets_its_cause() {
    for (template, cause) in [
        ("", "byte 0: expected an object"),
        ("[]", "expected an object"),
        ("{\0}\0", "UTF-16"),
        (r#"{"manifests":[$ENTRY]}}"#, "text follows"),
        (r#"{"manifests":[$ENTRY,]}"#, "expected a value"),
        (r#"{"manifests":[$ENTRY $ENTRY]}"#, "expected a comma"),
        (r#"{"a":[{]}}"#, "expected a string"),
        (r#"{"a":[1}}"#, "byte 7: expected a comma"),
        (r#"{"a" 1}"#, "expected a colon"),
        (r#"{"a":nul}"#, "expected a value"),
        (r#"{"a":"\q"}"#, "unknown escape"),
        (
            r#"{"manifests":[{"annotations":{"$NAME":"v1"},"digest":"sha256:$TAIL"}]}"#,
            "no SHA-256",
        ),
        (
            r#"{"manifests":[{"annotations":{"$NAME":"v1"},"digest":"sha256:$HEX\u0030"}]}"#,
            "no SHA-256",
        ),
    ] {
        let error = find_tag(&expand(template), b"v1").unwrap_err().to_string();
        assert!(error.contains(cause), "{template}: {error}");
    }
}

#[test]
fn an_index_that_is_cut_anywhere_is_refused() {
    let index = expand(r#"{"a":[true,{"b":"\u0041"}],"manifests":[$ENTRY]}"#);
    assert!((0..index.len()).all(|len| find_tag(&index[..len], b"v1").is_err()));
}

#[test]
fn nesting_is_tracked_up_to_its_limit() {
    let nested = |depth: usize| {
        let mut rng = fastrand::Rng::with_seed(1);
        let wrap = |inner, _| match rng.bool() {
            true => format!("[0,{inner},0]"),
            false => format!(r#"{{"a":{inner},"b":0}}"#),
        };
        let value = (0..depth).fold("0".to_owned(), wrap);
        find_tag(
            &expand(&format!(r#"{{"a":{value},"manifests":[$ENTRY]}}"#)),
            b"v1",
        )
    };
    assert_eq!(nested(1024), Ok(Some(DIGEST)));
    assert!(matches!(
        nested(1025),
        Err(Error::TooLarge { limit: 1024, .. })
    ));
}

#[test]
fn a_manifests_rootfs_is_its_first_layer_of_that_type() {
    let rootfs =
        r#"{"annotations":{"$VERITY":"$UPPER"},"digest":"sha256:$HEX","mediaType":"$ROOTFS"}"#;
    let second = r#"{"digest":"sha256:$OTHER","mediaType":"$ROOTFS"}"#;
    let (chunk, config) = (
        r#"{"mediaType":"other"}"#,
        r#""config":{"digest":"sha256:$OTHER"}"#,
    );
    let escaped = rootfs.replace("$ROOTFS", &oci::ROOTFS_MEDIA_TYPE.replace('/', r"\/"));
    for template in [
        format!(r#"{{{config},"layers":[{rootfs},{chunk},{second}]}}"#),
        format!("\u{feff} {{\"layers\":[{chunk},{escaped},{second}],\r\n{config}}}\n"),
    ] {
        let expected = Manifest {
            rootfs: DIGEST,
            rootfs_verity: Some(DIGEST),
            config: Some(Digest::default()),
        };
        assert_eq!(BlobKind::of(&expand(&template)), BlobKind::Json);
        assert_eq!(Manifest::parse(&expand(&template)), Ok(Some(expected)));
    }
    assert_eq!(
        Manifest::parse(&expand(r#"{"manifests":[$ENTRY]}"#)),
        Ok(None)
    );
}

#[test]
fn a_manifest_in_utf16_is_refused_by_name() {
    for text in ["\u{feff}{\"a\":1}", "{\"a\":1}"] {
        for unit in [u16::to_le_bytes, u16::to_be_bytes] {
            let blob: Vec<_> = text.encode_utf16().flat_map(unit).collect();
            assert_eq!(BlobKind::of(&blob), BlobKind::Json);
            let error = Manifest::parse(&blob).unwrap_err().to_string();
            assert!(error.contains("UTF-16"), "{error}");
        }
    }
}

#[test]
fn no_segment_count_looks_like_json_or_cbor() {
    assert!((0..512u32).all(|count| BlobKind::of(&count.to_le_bytes()) == BlobKind::Capnp));
}

#[test]
fn a_digest_is_its_hex_digits() {
    let digest = Digest(core::array::from_fn(|index| index as u8 * 8 + 7));
    let hex = "070f171f272f373f474f575f676f777f878f979fa7afb7bfc7cfd7dfe7eff7ff";
    assert_eq!(
        (digest.to_string().as_str(), hex.parse()),
        (hex, Ok(digest))
    );
    for bad in [
        "",
        &hex[1..],
        &format!("sha512:{hex}"),
        &hex.replace('f', "g"),
    ] {
        assert!(bad.parse::<Digest>().is_err());
    }
}

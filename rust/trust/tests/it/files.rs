//! Trust files.

use crate::{key, pair};
use puzzlefs_trust::{FileError, Key, Revocation, Revoked, read_trust_file};

pub fn read(file: impl AsRef<[u8]>) -> Result<(Vec<Key>, Revoked), FileError> {
    let (mut keys, mut revoked) = Default::default();
    read_trust_file(file.as_ref(), &mut keys, &mut revoked)?;
    Ok((keys.to_vec(), revoked))
}

#[test]
fn a_file_means_the_same_however_it_was_saved() {
    let text = format!(
        "# Zoë's keys \u{10a}\nimage_key={}\n\n\timage_key = {}  # second\nrevoked_key={}\n{}",
        hex::encode(key(1)),
        hex::encode_upper(key(2)),
        hex::encode(key(3)),
        Revocation::sign(&pair(1), &key(4)),
    );
    let utf16 = |encode: fn(u16) -> [u8; 2]| {
        let text = format!("\u{feff}{}\r\n", text.replace('\n', "\r\n"));
        Vec::from_iter(text.encode_utf16().flat_map(encode))
    };
    for file in [
        text.clone().into_bytes(),
        format!("\u{feff}{text}\n").into(),
        text.replace('\n', " \r\n").into(),
        text.replace('\n', "\r").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ] {
        let (keys, revoked) = read(file).unwrap();
        assert_eq!(keys, [key(1), key(2)]);
        assert!(revoked.has(&key(1), &key(3)) && revoked.has(&key(3), &key(3)));
        assert!(revoked.has(&key(1), &key(4)) && !revoked.has(&key(2), &key(4)));
    }
}

#[test]
fn a_line_that_is_not_understood_is_named() {
    let revocation = Revocation::sign(&pair(1), &key(2)).to_string();
    let forged = revocation.replace(&hex::encode(key(2)), &hex::encode(key(3)));
    for (line, fault) in [
        ("image_key=abc", "needs a key of 64"),
        ("revoked_key=", "needs a key of 64"),
        ("image_keys=abc", "is not image_key=HEX"),
        (&revocation[..200], "is not image_key=HEX"),
        (&forged, "is a revocation that was altered"),
    ] {
        let error = read(format!("# first\r\n{line}\r\n")).unwrap_err();
        let expected = format!("line 2 {fault}");
        assert!(error.to_string().starts_with(&expected), "{error}");
    }
}

//! The algorithms against their published vectors, and the framing around them.

use puzzlefs_format::capnp::Message;
use puzzlefs_format::encrypted::{self, FRAME_LEN};
use puzzlefs_format::limits::{MAX_CHUNK_LEN, MAX_STORED_CHUNK_LEN};
use puzzlefs_format::schema::RootfsIndex;
use puzzlefs_host::{Algorithms, Sealer, open_with_keys};
use puzzlefs_image::{BlobFault, Checks, Cipher, Crypto, Error, Key, Selector};
use puzzlefs_specimens::{MemStore, encoded};

fn hex(text: &str) -> Vec<u8> {
    let byte = |at| u8::from_str_radix(&text[at..at + 2], 16).unwrap();
    (0..text.len()).step_by(2).map(byte).collect()
}

fn key(byte: u8) -> Key {
    Key::parse(&[byte; 32]).unwrap().unwrap()
}

/// Test case 15 of McGrew and Viega, "The Galois/Counter Mode of Operation".
#[test]
fn aes_gcm_gives_its_published_vector() {
    let key = hex(&"feffe9928665731c6d6a8f9467308308".repeat(2));
    let cipher = Algorithms.aes_256_gcm(&key.try_into().unwrap()).unwrap();
    let nonce = hex("cafebabefacedbaddecaf888").try_into().unwrap();
    let mut message = hex(
        "522dc1f099567d07f47f37a32a84427d643a8cdcbfe5c0c97598a2bd2555d1aa\
        8cb08e48590dbb3da7b08b1056828838c5f61e6393ba7a0abcc9f662898015ad\
        b094dac5d93471bdec1a502270e3cc6c",
    );
    cipher.open(&nonce, &mut message).unwrap();
    let plaintext = "d9313225f88406e5a55909c5aff5269a86a7a9531534f7da2e4c303d8a318a72\
        1c3c0c95956809532fcf0e2449a6b525b16aedf5aa0de657ba637b391aafd255";
    assert_eq!(message[..64], hex(plaintext));
}

/// The first test cases of RFC 4231 and of RFC 5869.
#[test]
fn hmac_and_hkdf_give_their_published_vectors() {
    let mut mac = [0; 32];
    Algorithms
        .hmac_sha256(&[0x0b; 20], b"Hi There", &mut mac)
        .unwrap();
    let expected = "b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7";
    assert_eq!(mac[..], hex(expected));

    let (salt, block) = (
        hex("000102030405060708090a0b0c"),
        hex("f0f1f2f3f4f5f6f7f8f901"),
    );
    let derived = Key::hkdf(&Algorithms, &salt, &[0x0b; 22], &block).unwrap();
    let expected = "3cb25f25faacd57a90434f64d0362f2a2d2d0a90cf1a5a4c5db02d56ecc4c5bf";
    assert_eq!(derived.bytes()[..], hex(expected));
}

#[test]
fn a_key_is_read_however_it_was_saved() {
    let digits = "ab".repeat(32);
    let utf16 = |unit: fn(u16) -> [u8; 2]| {
        Vec::from_iter(
            format!("\u{feff}{digits}\r\n")
                .encode_utf16()
                .flat_map(unit),
        )
    };
    let texts = [
        digits.clone(),
        format!("{digits}\n"),
        format!("\u{feff} {}\r\n\r\n", digits.to_uppercase()),
        format!("{}\n{}\n", &digits[..60], &digits[60..]),
    ];
    let others = [
        vec![0xab; 32],
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ];
    for text in texts.map(String::into_bytes).into_iter().chain(others) {
        assert_eq!(Key::parse(&text).unwrap().unwrap().bytes(), &[0xab; 32]);
    }
    let short = format!("{}\n", &digits[..32]);
    for text in [
        "",
        &digits[1..],
        &format!("{digits}0"),
        &format!("g{}", &digits[1..]),
        &short,
    ] {
        assert!(Key::parse(text.as_bytes()).unwrap().is_none(), "{text}");
    }
    assert_eq!(format!("{:?}", key(1)), "Key");
}

#[test]
fn padding_costs_little_and_hides_the_low_bits() {
    let len = |content| encrypted::sealed_len(content, 1024).unwrap();
    assert_eq!(
        [0, 992, 993, 20_000, 100_000].map(len),
        [1024, 1024, 2048, 20_480, 100_352]
    );
    assert!((16 << 10..MAX_CHUNK_LEN).all(|it| len(it) - it <= it / 15));
    // With room for a frame that did not shrink, and its seek table.
    assert!(len(MAX_CHUNK_LEN + 2048) <= MAX_STORED_CHUNK_LEN);
}

#[test]
fn a_message_opens_only_whole_and_with_its_own_key() {
    let [ours, theirs] = [1, 2].map(|byte| Sealer::new(&key(byte)).unwrap());
    let blob = ours.seal_chunk(b"content");
    assert_eq!(blob, ours.seal_chunk(b"content"));
    assert_ne!(blob[1012..], ours.seal_chunk(b"Content")[1012..]);
    assert_eq!(ours.open_chunk(&blob).unwrap(), b"content");
    assert_eq!(
        (theirs.open_chunk(&blob), ours.open_delta(&blob)),
        (None, None)
    );
    for at in 0..blob.len() {
        let mut altered = blob.clone();
        altered[at] ^= 1;
        assert_eq!(
            (ours.open_chunk(&altered), ours.open_chunk(&blob[..at])),
            (None, None)
        );
    }
}

#[test]
fn a_rootfs_of_any_number_of_frames_comes_back() {
    let sealer = Sealer::new(&key(1)).unwrap();
    for len in [0, 1, FRAME_LEN, 2 * FRAME_LEN + 1] {
        let rootfs = Vec::from_iter((0..len).map(|at| (at >> 12) as u8));
        assert!(sealer.open_rootfs(&sealer.seal_rootfs(&rootfs).unwrap()) == Some(rootfs));
    }
}

/// The manifest is made anew each time, so only the cipher stands in the way.
#[test]
fn no_altered_byte_of_the_metadata_passes() {
    let mut store = MemStore::default();
    let (keys, rootfs) = ([key(2), key(1)], encoded::plain(&mut store));
    let blob = Sealer::new(&keys[1]).unwrap().seal_rootfs(&rootfs).unwrap();
    let mut open = |blob: &[u8], keys| {
        let manifest = Selector::Manifest(store.put_rootfs(blob));
        open_with_keys(&store, manifest, Checks::Sha256, keys).map(drop)
    };
    open(&blob, &keys).unwrap();
    assert_eq!(open(&blob, &[]).unwrap_err().errno(), 126);
    assert_eq!(open(&blob, &keys[..1]).unwrap_err().errno(), 129);
    for at in 0..blob.len() {
        let mut altered = blob.clone();
        altered[at] ^= 1;
        match (at, open(&altered, &keys).unwrap_err()) {
            (..40, Error::Format(_)) | (40..72, Error::WrongKey(_)) => {}
            (72.., Error::Blob { fault, .. }) => assert_eq!(fault, BlobFault::Unauthentic),
            (_, error) => panic!("byte {at}: {error}"),
        }
    }
}

/// This is all that release 0.1.0 does with a rootfs before it judges the version.
#[test]
fn a_reader_that_knows_no_encryption_sees_a_newer_version() {
    let blob = Sealer::new(&key(1)).unwrap().seal_rootfs(b"").unwrap();
    let message = Message::new(puzzlefs_base::Vec::from_slice(&blob).unwrap()).unwrap();
    let error = RootfsIndex::parse(&message).unwrap_err();
    assert_eq!(error, puzzlefs_format::Error::Version(8_589_934_595));
}

#[test]
fn each_allocation_of_an_encrypted_open_can_fail() {
    let mut store = MemStore::default();
    let (keys, rootfs) = ([key(1)], encoded::plain(&mut store));
    let blob = Sealer::new(&keys[0]).unwrap().seal_rootfs(&rootfs).unwrap();
    let manifest = Selector::Manifest(store.put_rootfs(&blob));
    let failures = puzzlefs_base::fault::fail_each(
        || open_with_keys(&store, manifest, Checks::Sha256, &keys).map(drop),
        |result| assert_eq!(result.unwrap_err().errno(), 12),
    );
    assert!(failures > 10);
}

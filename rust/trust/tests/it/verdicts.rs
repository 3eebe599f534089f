//! Which signatures count. Key 1 is the root, and key 2 the build key.

use crate::{files, key, pair};
use puzzlefs_base::{Line, fault};
use puzzlefs_format::Digest;
use puzzlefs_trust::{
    ANNOTATION_PREFIX, Delegation, ImageSignature, Judge, Refusal, Revocation, Revoked, Uses,
};

const IMAGE: Digest = Digest([7; 32]);
const OTHER: Digest = Digest([8; 32]);
const EXPIRES: u64 = 1000;

fn signature(signer: u8, manifest: &Digest, name: &str) -> String {
    ImageSignature::sign(&pair(signer), manifest, name.try_into().unwrap()).to_string()
}

fn delegated(root: u8, to: u8, uses: Uses) -> String {
    let delegation = Delegation::sign(&pair(root), &key(to), uses, EXPIRES);
    format!("{}\n{delegation}", signature(2, &IMAGE, "v1"))
}

fn verdict(annotation: &[u8], trust_file: &str, now: Option<u64>) -> Result<(), Refusal> {
    let judge = Judge {
        keys: &[key(9), key(1)],
        revoked: &files::read(trust_file).unwrap().1,
        now,
    };
    judge.admit_image(annotation, &IMAGE, &[b"stable", b"v1"])
}

#[test]
fn a_signature_counts_for_one_image_one_name_and_one_use() {
    let other_name = Refusal::OtherName(Line::new("v2"));
    let revocation = Revocation::sign(&pair(1), &IMAGE.0).to_string();
    let other_use = Refusal::OtherUse(Uses::Extensions);
    for (annotation, expected) in [
        (signature(1, &IMAGE, "v1"), Ok(())),
        (signature(1, &IMAGE, "v2"), Err(other_name)),
        (signature(1, &OTHER, "v1"), Err(Refusal::OtherImage)),
        (signature(2, &IMAGE, "v1"), Err(Refusal::UnknownKey(key(2)))),
        (revocation, Err(Refusal::Malformed)),
        (delegated(1, 2, Uses::Images), Ok(())),
        (delegated(1, 2, Uses::Both), Ok(())),
        (delegated(1, 2, Uses::Extensions), Err(other_use)),
        (delegated(1, 3, Uses::Both), Err(Refusal::BadDelegation)),
        (
            delegated(3, 2, Uses::Both),
            Err(Refusal::UnknownKey(key(3))),
        ),
    ] {
        let found = verdict(annotation.as_bytes(), "", Some(0));
        assert_eq!(found, expected, "{annotation}");
    }
}

#[test]
fn a_delegated_key_cannot_delegate() {
    let first = Delegation::sign(&pair(1), &key(3), Uses::Both, EXPIRES);
    let chain = format!("{}\n{first}", delegated(3, 2, Uses::Both));
    assert!(verdict(chain.as_bytes(), "", Some(0)).is_err());
}

#[test]
fn a_delegation_ends_at_its_second_and_needs_a_clock() {
    let annotation = delegated(1, 2, Uses::Images);
    let at = |now| verdict(annotation.as_bytes(), "", now);
    assert_eq!(at(Some(EXPIRES - 1)), Ok(()));
    assert_eq!(at(Some(EXPIRES)), Err(Refusal::Expired(key(2))));
    assert_eq!(at(None), Err(Refusal::Expired(key(2))));
}

#[test]
fn a_key_is_revoked_by_its_root_by_itself_or_by_the_file() {
    let revocation = |by, whom| Revocation::sign(&pair(by), &key(whom)).to_string();
    let banned = |whom| format!("revoked_key={}", hex::encode(key(whom)));
    let (direct, delegated) = (signature(1, &IMAGE, "v1"), delegated(1, 2, Uses::Images));
    for (file, revoked) in [
        (revocation(1, 2), Some(2)),
        (revocation(2, 2), Some(2)),
        (banned(2), Some(2)),
        (revocation(1, 1), Some(1)),
        (banned(1), Some(1)),
        (revocation(9, 2), None),
        (revocation(2, 1), None),
        (revocation(1, 3), None),
    ] {
        let expect = |whom: Option<u8>| whom.map_or(Ok(()), |it| Err(Refusal::Revoked(key(it))));
        let judge = |annotation: &str| verdict(annotation.as_bytes(), &file, Some(0));
        assert_eq!(judge(&delegated), expect(revoked), "{file}");
        assert_eq!(judge(&direct), expect(revoked.filter(|&it| it == 1)));
    }
}

#[test]
fn no_byte_can_be_changed_added_or_dropped() {
    let sound = delegated(1, 2, Uses::Images).into_bytes();
    for at in 0..sound.len() {
        let (before, after) = (&sound[..at], &sound[at + 1..]);
        for middle in [
            &[sound[at] ^ 1][..],
            &[sound[at] ^ 32],
            &[sound[at]; 2],
            &[],
        ] {
            let changed = [before, middle, after].concat();
            assert!(verdict(&changed, "", Some(0)).is_err(), "byte {at}");
        }
    }
}

fn entry(tag: &str, manifest: &Digest, signatures: &[String]) -> String {
    let annotation = |(number, value): (usize, &String)| {
        // Some programs escape all that JSON lets them.
        let value = value.replace('\n', "\\n").replace('/', "\\/");
        format!(r#""{ANNOTATION_PREFIX}{number}": "{value}","#)
    };
    let annotations = String::from_iter(signatures.iter().enumerate().map(annotation));
    let tag = format!(r#""org.opencontainers.image.ref.name": "{tag}""#);
    format!(r#"{{"digest": "sha256:{manifest}", "annotations": {{{annotations} {tag}}}}}"#)
}

#[test]
fn one_sound_signature_is_enough_and_else_the_nearest_is_blamed() {
    let unsound = [
        "junk".into(),
        signature(1, &IMAGE, "a/b"),
        signature(3, &IMAGE, "v1"),
    ];
    let sound = [&unsound[..], &[delegated(1, 2, Uses::Images)]].concat();
    let entries = [
        entry("v1", &IMAGE, &sound),
        entry("v2", &IMAGE, &unsound),
        entry("bare", &OTHER, &[]),
        entry("moved", &OTHER, &[signature(1, &IMAGE, "moved")]),
    ];
    let index = format!(r#"{{"manifests": [{}]}}"#, entries.join(","));
    let judge = Judge {
        keys: &[key(1)],
        revoked: &Revoked::default(),
        now: Some(0),
    };
    let by_tag = |tag: &str, manifest| {
        let tag = tag.as_bytes();
        judge.search(index.as_bytes(), Some(tag), manifest, &[tag])
    };
    let other_name = Refusal::OtherName(Line::new("a/b"));
    assert_eq!(by_tag("v1", &IMAGE), Ok(Ok(())));
    assert_eq!(by_tag("v2", &IMAGE), Ok(Err(other_name)));
    assert_eq!(by_tag("bare", &OTHER), Ok(Err(Refusal::Unsigned)));
    assert_eq!(by_tag("moved", &OTHER), Ok(Err(Refusal::OtherImage)));

    let by_digest = |manifest| judge.search(index.as_bytes(), None, manifest, &[]);
    assert_eq!(by_digest(&IMAGE), Ok(Ok(())));
    assert_eq!(by_digest(&Digest([9; 32])), Ok(Err(Refusal::Unsigned)));

    let check = |verdict| assert_eq!(verdict, Ok(Err(Refusal::OutOfMemory)));
    assert!(fault::fail_each(|| by_tag("v1", &IMAGE), check) > 4);
}

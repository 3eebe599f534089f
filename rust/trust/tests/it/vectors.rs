//! Known answers.

use ed25519_compact::{KeyPair, Seed};
use hex::FromHex;
use puzzlefs_format::Digest;
use puzzlefs_trust::{Delegation, ImageSignature, Name, Revocation, Uses, holds, limits};

/// Tests 1 to 3 of RFC 8032, section 7.1: secret key, public key, message and signature.
const RFC_8032: [[&str; 4]; 3] = [
    [
        "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60",
        "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a",
        "",
        "e5564300c360ac729086e2cc806e828a84877f1eb8e5d974d873e06522490155\
         5fb8821590a33bacc61e39701cf9b46bd25bf5f0595bbe24655141438e7a100b",
    ],
    [
        "4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb",
        "3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c",
        "72",
        "92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da\
         085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00",
    ],
    [
        "c5aa8df43f9f837bedb7442f31dcb7b166d38535076f094b85ce3a2e0b4458f7",
        "fc51cd8e6218a1a38da47ed00230f0580816ed13ba3303ac5deb911548908025",
        "af82",
        "6291d657deec24024827e69c3abe01a30ce548a284743a445e3680d7db5ac3ac\
         18ff9b538d16f290ae67f760984dc6594a7c15e9716ed28dc027beceea1ec40a",
    ],
];

fn pair(secret: &str) -> KeyPair {
    KeyPair::from_seed(Seed::new(FromHex::from_hex(secret).unwrap()))
}

#[test]
fn the_vectors_of_rfc_8032_hold_and_nothing_near_them_does() {
    for [secret, public, message, signature] in RFC_8032 {
        let (key, message) = (*pair(secret).pk, hex::decode(message).unwrap());
        let signature = <[u8; 64]>::from_hex(signature).unwrap();
        assert_eq!(hex::encode(key), public);
        assert_eq!(*pair(secret).sk.sign(&message, None), signature);
        assert!(holds(&key, &message, &signature));
        assert!(!holds(&key, &[&message[..], b"\0"].concat(), &signature));

        // Section 5.1.7 demands that S is less than the order of the group.
        let order = "edd3f55c1a631258d69cf7a2def9de1400000000000000000000000000000010";
        let (mut larger, mut sum) = (signature, 0);
        for (byte, add) in larger[32..].iter_mut().zip(hex::decode(order).unwrap()) {
            sum = (sum >> 8) + u16::from(*byte) + u16::from(add);
            *byte = sum as u8;
        }
        assert!(!holds(&key, &message, &larger));
    }
}

/// With such a key, one signature would hold for every message.
#[test]
fn a_key_of_small_order_signs_nothing() {
    let (mut neutral, mut signature) = ([0; 32], [0; 64]);
    (neutral[0], signature[0]) = (1, 1);
    assert!(!holds(&neutral, b"any", &signature));
    assert!(!holds(&[0; 32], b"any", &[0; 64]));
}

/// OpenSSL made the signatures in the fixture. Images that are signed already depend on its bytes.
#[test]
fn statements_of_version_1_never_change() {
    let [root, build] = [0, 1].map(|it| pair(RFC_8032[it][0]));
    let made = [
        ImageSignature::sign(&build, &Digest([0xab; 32]), "app:v1".try_into().unwrap()),
        Delegation::sign(&root, &build.pk, Uses::Both, 1_900_000_000),
        Revocation::sign(&root, &build.pk),
    ];
    let stored = Vec::from_iter(include_str!("statements-1.txt").lines());
    assert_eq!(stored, made.each_ref().map(|it| it.as_str()));
    assert!(ImageSignature::parse(stored[0].as_bytes()).unwrap().holds());
    assert!(Delegation::parse(stored[1].as_bytes()).unwrap().holds());
    assert!(Revocation::parse(stored[2].as_bytes()).unwrap().holds());
}

#[test]
fn the_longest_statements_fit_their_limits() {
    let (pair, name) = (crate::pair(1), "n".repeat(limits::NAME_LEN));
    let signature = ImageSignature::sign(&pair, &Digest([1; 32]), name[..].try_into().unwrap());
    let delegation = Delegation::sign(&pair, &pair.pk, Uses::Both, u64::MAX);
    let [signature, delegation] = [&signature, &delegation].map(|it| it.as_str().as_bytes());
    assert!(ImageSignature::parse(signature).unwrap().holds());
    assert!(delegation.len() <= limits::DELEGATION_LEN);
    assert!(signature.len() + 1 + delegation.len() <= limits::ANNOTATION_LEN);
    for bad in ["", "a b", "a,b", "a\n", "é", &(name + "n")] {
        assert!(Name::try_from(bad).is_err(), "{bad}");
    }
}

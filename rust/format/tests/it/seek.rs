use puzzlefs_format::seek::{SeekTable, table_for_frame};

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

#[test]
fn our_table_is_in_the_seekable_format() {
    let expected = [
        words(&[0x184d_2a5e, 17, 5, 900, 1]),
        vec![0],
        words(&[0x8f92_eab1]),
    ];
    assert_eq!(table_for_frame(5, 900)[..], expected.concat());
}

#[test]
fn entries_with_checksums_are_summed() {
    let entries = words(&[0x184d_2a5e, 33, 2, u32::MAX, 77, 3, 4096, 77, 2]);
    let blob = [
        b"frame".to_vec(),
        entries,
        vec![0x80],
        words(&[0x8f92_eab1]),
    ]
    .concat();
    let expected = SeekTable {
        frames: b"frame",
        decoded_len: (1 << 32) + 4095,
    };
    assert_eq!(SeekTable::parse(&blob), Some(expected));
}

#[test]
fn a_table_must_account_for_its_whole_blob() {
    let blob = [&b"frame"[..], &table_for_frame(5, 900)].concat();
    assert_eq!(
        SeekTable::parse(&blob).map(|table| table.decoded_len),
        Some(900)
    );
    assert!((1..blob.len()).all(|at| SeekTable::parse(&blob[at..]).is_none()));
    // The magic, the length, the stored length, the count, the flag and the other magic.
    for at in [5, 9, 13, 24, 25, 26] {
        let mut changed = blob.clone();
        changed[at] ^= 0x80;
        assert_eq!(SeekTable::parse(&changed), None, "byte {at}");
    }
}

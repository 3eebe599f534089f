use fastrand::Rng;

use super::{Matcher, PatchWriter, apply};

fn noise(rng: &mut Rng, len: usize) -> Vec<u8> {
    std::iter::repeat_with(|| rng.u8(..)).take(len).collect()
}

/// The patch, having checked that it works.
fn patch(old: &[u8], new: &[u8]) -> Vec<u8> {
    let (mut matcher, mut writer) = (Matcher::new(old), PatchWriter::new());
    for part in new.chunks(5000) {
        writer.add(old, part, &matcher.spans(part), |place| place);
    }
    let patch = writer.finish().unwrap();
    assert!(apply(old, &patch, new.len()).unwrap() == new);
    patch
}

/// Old bytes from a small or a large alphabet, and new ones after some edits of every kind.
fn edited(seed: u64) -> (Vec<u8>, Vec<u8>) {
    let rng = &mut Rng::with_seed(seed);
    let (len, letters) = (
        rng.usize(..30_000) >> rng.u8(..14),
        rng.u8(1..) >> rng.u8(..8),
    );
    let old: Vec<_> = std::iter::repeat_with(|| rng.u8(..=letters))
        .take(len)
        .collect();
    let mut new = old.clone();
    for _ in 0..rng.usize(..60) {
        let (start, len) = (rng.usize(..=new.len()), rng.usize(..300) >> rng.u8(..8));
        let range = start..new.len().min(start + len);
        match rng.u8(..4) {
            0 => drop(new.drain(range)),
            1 => drop(new.splice(start..start, noise(rng, len))),
            2 => new[range]
                .iter_mut()
                .step_by(rng.usize(1..9))
                .for_each(|byte| *byte ^= 1),
            _ => new.extend_from_within(range),
        }
    }
    (old, new)
}

#[test]
fn any_edit_round_trips() {
    for (old, new) in (0..400).map(edited) {
        patch(&old, &new);
    }
}

#[test]
fn a_damaged_patch_gives_an_error_or_the_promised_length() {
    let (mut rng, mut errors) = (Rng::with_seed(0), 0);
    for (old, new) in (0..60).map(edited) {
        let sound = patch(&old, &new);
        assert!((0..sound.len()).all(|len| apply(&old, &sound[..len], new.len()).is_err()));
        for _ in 0..100 {
            let mut damaged = sound.clone();
            damaged[rng.usize(..sound.len())] = rng.u8(..);
            match apply(&old, &damaged, new.len()) {
                Ok(bytes) => assert_eq!(bytes.len(), new.len()),
                Err(_) => errors += 1,
            }
        }
    }
    assert!(errors > 1000);
}

#[test]
fn addresses_that_moved_by_one_amount_cost_less_than_a_byte_each() {
    let old = noise(&mut Rng::with_seed(1), 400_000);
    let mut new = old.clone();
    for record in new.chunks_exact_mut(40) {
        let address = record.last_chunk_mut().unwrap();
        *address = u32::from_le_bytes(*address)
            .wrapping_add(0x1230)
            .to_le_bytes();
    }
    new.rotate_left(123_456);
    assert!(patch(&old, &new).len() < 5000);
}

#[test]
fn a_patch_is_the_same_whatever_secret_was_overwritten() {
    let text = noise(&mut Rng::with_seed(2), 4000);
    for len in [1, 3, 4, 6, 40] {
        let with = |seed: u64, high_bit: u8| {
            let value = noise(&mut Rng::with_seed(seed), len)
                .into_iter()
                .map(|it| it >> 1 | high_bit);
            [&text[..2000], &Vec::from_iter(value), &text[2000..]].concat()
        };
        let new = with(0, 0x80);
        assert_eq!(patch(&with(3, 0), &new), patch(&with(4, 0), &new), "{len}");
    }
}

#[test]
fn calls_cost_little_however_far_their_callers_moved() {
    const FUNCTION_LEN: usize = 200;
    let rng = &mut Rng::with_seed(5);
    let functions = Vec::from_iter((0..2000).map(|_| (noise(rng, FUNCTION_LEN), rng.usize(..50))));
    // Each function calls one of the first, and `padding` moves each by another amount.
    let link = |padding: usize| {
        let mut program = Vec::new();
        for (code, callee) in &functions {
            let distance = (callee * (FUNCTION_LEN + padding)).wrapping_sub(program.len() + 100);
            program.extend(
                [
                    &code[..100],
                    &(distance as u32).to_le_bytes(),
                    &code[104..],
                    &vec![0; padding],
                ]
                .concat(),
            );
        }
        program
    };
    assert!(patch(&link(0), &link(3)).len() < 2 * functions.len());
}

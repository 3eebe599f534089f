//! Writes stores of test images.

use puzzlefs_host::read_chunk;
use puzzlefs_specimens::{MemStore, encoded, malformed, mutant::mutant, parts, walk};
use std::error::Error;
use std::path::Path;
use std::process::ExitCode;

const USAGE: &str = "\
usage: mutate malformed DIR [COUNT [SEED]]
           Hand-made malformed images, and COUNT mutants (200) from SEED (0) on.
       mutate parts DIR COUNT
           COUNT mutants of an image in parts. `expected` is for a reader of the whole.
       mutate scale DIR
           million  /000000/000000 to /000999/000999, each holding \"hello\\n\"
           wide     /000000/000000 to /000000/199999, likewise
           huge     /file of 5 GiB: runs of 256 KiB of a, b and c in turn
           blobs    /file is the output of `seq 5000`, a blob for each line
       mutate versions DIR
           One image of each format version that we write.

Each also writes DIR/expected, with a line for each tag:
    TAG  ERRNO-OF-MOUNT-OR-0  NAMES-WITH-THE-ROOT  UNREADABLE-INODES";

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let arguments: Vec<_> = arguments.iter().map(String::as_str).collect();
    match run(&arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: &[&str]) -> Result<(), Box<dyn Error>> {
    let mut store = MemStore::default();
    match arguments {
        ["malformed", _, numbers @ ..] if numbers.len() <= 2 => {
            let number =
                |index: usize, default| numbers.get(index).map_or(Ok(default), |it| it.parse());
            let (count, first): (u64, u64) = (number(0, 200)?, number(1, 0)?);
            for case in malformed::cases(&mut store) {
                store.tags.push((case.name, case.manifest));
            }
            for seed in first..first.saturating_add(count) {
                let manifest = mutant(&mut store, seed);
                store.tags.push((format!("mutant-{seed}"), manifest));
            }
        }
        ["parts", _, count] => {
            for seed in 0..count.parse()? {
                let manifest = parts::mutant(&mut store, seed);
                store.tags.push((format!("mutant-{seed}"), manifest));
            }
        }
        ["scale", _] => {
            add(&mut store, "million", |store| {
                encoded::grid(store, 1000, 1000)
            });
            add(&mut store, "wide", |store| encoded::grid(store, 1, 200_000));
            add(&mut store, "huge", encoded::huge_file);
            add(&mut store, "blobs", |store| {
                encoded::many_blobs(store, 5000)
            });
        }
        ["versions", _] => {
            add(&mut store, "plain", encoded::plain);
            add(&mut store, "exclusive", encoded::exclusive);
            let rootfs = parts::sample(&mut store, |_, _| {});
            let manifest = parts::seal(&mut store, rootfs, parts::SAMPLE_PARTS);
            store.tags.push(("parts".into(), manifest));
        }
        _ => return Err(USAGE.into()),
    }
    let directory = Path::new(arguments[1]);
    store.save(directory)?;
    Ok(std::fs::write(
        directory.join("expected"),
        expectations(&store),
    )?)
}

fn add(store: &mut MemStore, tag: &str, encode: impl FnOnce(&mut MemStore) -> Vec<u8>) {
    let rootfs = encode(store);
    let manifest = store.put_rootfs(&rootfs);
    store.tags.push((tag.into(), manifest));
}

fn expectations(store: &MemStore) -> String {
    let mut chunks = std::collections::HashMap::new();
    let line = |(tag, manifest): &(String, _)| match store.open(*manifest) {
        Err(error) => format!("{tag} {} 0 0\n", error.errno()),
        Ok(image) => {
            let walked = walk(&image, &mut |chunk| {
                let read = || read_chunk(store, chunk, None);
                chunks.entry(*chunk).or_insert_with(read).clone()
            });
            format!("{tag} 0 {} {}\n", walked.names, walked.unreadable.len())
        }
    };
    store.tags.iter().map(line).collect()
}

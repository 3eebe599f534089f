use crate::{read, walk_all};
use puzzlefs_image::{Checks, Errno};
use puzzlefs_specimens::mutant::mutant;
use puzzlefs_specimens::replay::{record, replay};
use puzzlefs_specimens::{MemStore, malformed};

#[test]
fn each_malformed_image_gives_its_errno_and_names_the_cause() {
    let mut store = MemStore::default();
    for case in malformed::cases(&mut store) {
        for checks in [Checks::Sha256, Checks::None] {
            let opened = store.open_with(case.manifest, checks);
            let error = match case.errno {
                Errno::EIO => read(&opened.unwrap(), &store, "/bad").err(),
                _ => opened.err(),
            };
            let error = error.unwrap_or_else(|| panic!("{} passes", case.name));
            assert!(
                error.to_string().contains(case.cause),
                "{}: {error}",
                case.name
            );
            assert_eq!(error.errno(), case.errno.0, "{}: {error}", case.name);
            assert!(!error.is_host_failure());
        }
    }
}

#[test]
fn a_mutant_is_refused_or_keeps_every_promise() {
    let (mut refused, mut damaged, mut readable) = (0, 0, 0);
    for seed in 0..3000 {
        let mut store = MemStore::default();
        let manifest = mutant(&mut store, seed);
        let opened = store.open(manifest);
        match &opened {
            Err(_) => refused += 1,
            Ok(image) if walk_all(image, &store).unreadable.is_empty() => readable += 1,
            Ok(_) => damaged += 1,
        }
        if opened.is_ok() {
            assert!(replay(&record(&store, manifest)), "seed {seed}");
        }
    }
    assert!(
        refused > 300 && damaged > 100 && readable > 300,
        "{refused} {damaged} {readable}"
    );
}

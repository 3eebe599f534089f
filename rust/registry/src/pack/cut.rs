//! Where packs end.

use puzzlefs_store::Digest;

/// With this reach, a pack has 17 blobs on average.
const MIN_REACH: usize = 8;

/// Cuts `blobs` into at most `max_runs` runs, which must be at least 1.
///
/// A run ends with a blob whose digest is the least within some *reach* on both sides, so a change
/// moves only the ends near it. The reach is the least power of two that gives few enough runs.
pub fn cut(blobs: &[Digest], max_runs: usize) -> Vec<&[Digest]> {
    let mut reach = MIN_REACH;
    loop {
        let runs = cut_with_reach(blobs, reach);
        if runs.len() <= max_runs || reach > blobs.len() {
            return runs;
        }
        reach *= 2;
    }
}

fn cut_with_reach(blobs: &[Digest], reach: usize) -> Vec<&[Digest]> {
    let is_least = |at: usize| {
        (1..=reach).all(|step| blobs[at] < blobs[at - step] && blobs[at] < blobs[at + step])
    };
    let (mut runs, mut start) = (Vec::new(), 0);
    for at in (reach..blobs.len().saturating_sub(reach)).filter(|&at| is_least(at)) {
        runs.push(&blobs[start..=at]);
        start = at + 1;
    }
    runs.extend(Some(&blobs[start..]).filter(|rest| !rest.is_empty()));
    runs
}

#[cfg(test)]
mod tests {
    use super::{Digest, cut};

    fn digests(range: std::ops::Range<u32>) -> Vec<Digest> {
        range
            .map(|number| Digest::of(&number.to_le_bytes()))
            .collect()
    }

    #[test]
    fn runs_are_few_and_hold_every_blob() {
        let all = digests(0..20_000);
        for len in [0, 1, 16, 17, 18, 100, 20_000] {
            for max_runs in [1, 2, 400] {
                let runs = cut(&all[..len], max_runs);
                assert!(runs.len() <= max_runs && runs.iter().all(|run| !run.is_empty()));
                assert_eq!(runs.concat(), all[..len]);
            }
        }
    }

    #[test]
    fn an_insertion_changes_only_the_runs_near_it() {
        let old = digests(0..2000);
        let old_runs = cut(&old, 400);
        assert_eq!(
            old_runs.len(),
            116,
            "packs must keep their ends from release to release"
        );
        for at in (0..old.len()).step_by(37) {
            let new = [&old[..at], &digests(5000..5003), &old[at..]].concat();
            let changed = cut(&new, 400)
                .into_iter()
                .filter(|run| !old_runs.contains(run));
            assert!((1..=3).contains(&changed.count()), "at {at}");
        }
    }
}

//! The flags of `ext sign` that say until when, and for which images, a grant holds.

use std::time::UNIX_EPOCH;

use anyhow::{Context, Result, bail, ensure};
use puzzlefs_ext::limits::BOUND_DIGESTS;
use puzzlefs_image::{BlobRef, Digest, Role};

use crate::open;

const DAY: u64 = 24 * 60 * 60;

pub fn now() -> u64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}

/// A date, which starts at midnight UTC, or a time from now.
pub fn parse_expiry(text: &str) -> Result<u64> {
    let from_now = |(unit, seconds)| {
        let count: u32 = text.strip_suffix(unit)?.parse().ok()?;
        Some(now() + u64::from(count) * seconds)
    };
    let relative = [('d', DAY), ('h', 60 * 60)].into_iter().find_map(from_now);
    let expiry = relative.or_else(|| midnight(text));
    expiry.context("write a date such as 2030-01-31, or a time from now such as 90d or 12h")
}

fn midnight(date: &str) -> Option<u64> {
    let numbers: Option<Vec<u64>> = date.split('-').map(|it| it.parse().ok()).collect();
    let [year @ 1970..=9999, month @ 1..=12, day] = numbers?[..] else {
        return None;
    };
    let leap_day = |year: u64| {
        u64::from(year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400)))
    };
    let months = [
        31,
        28 + leap_day(year),
        31,
        30,
        31,
        30,
        31,
        31,
        30,
        31,
        30,
        31,
    ];
    let (before, rest) = months.split_at(month as usize - 1);
    let days = (1970..year)
        .map(|it| 365 + leap_day(it))
        .chain(before.iter().copied());
    (1..=rest[0])
        .contains(&day)
        .then(|| (days.sum::<u64>() + day - 1) * DAY)
}

/// A mount with `digest=` knows an image by one digest, and any other mount by another.
pub fn digests(images: &[String]) -> Result<Vec<[u8; 32]>> {
    let mut digests = Vec::new();
    for name in images {
        match name.parse::<Digest>() {
            Ok(Digest(digest)) if digest == [0; 32] => bail!("no image has the digest {name}"),
            Ok(Digest(digest)) => digests.push(digest),
            Err(_) => {
                let (store, image) = open::metadata(&name.parse()?)?;
                let (digest, role) = (*image.manifest_digest(), Role::Manifest);
                let manifest = open::load(&store, &BlobRef { digest, role })?;
                digests.extend([digest.0, puzzlefs_host::verity::digest(&manifest).0]);
            }
        }
    }
    ensure!(
        digests.len() <= BOUND_DIGESTS,
        "a grant holds {BOUND_DIGESTS} digests, and each DIR:TAG has two"
    );
    Ok(digests)
}

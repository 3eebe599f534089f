//! Fetches a whole image.

use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use puzzlefs_host::parallel;
use puzzlefs_image::Role;

use crate::remote::{Observer, Remote};
use crate::{Digest, Error, Options, Progress, Reference, Transfer};

/// About how much work is lost if the process is killed.
const FLUSH_INTERVAL: Duration = Duration::from_secs(2);

/// Fetches the blobs of `source` that `dir` lacks or has damaged, and then sets `tag`.
///
/// What has arrived stays in the store after a failure, so the next pull goes on from there.
pub fn pull(
    source: &Reference,
    dir: &Path,
    tag: &str,
    options: &Options,
    progress: Progress,
) -> Result<Transfer, Error> {
    let (remote, contents) = Remote::open(source, dir, tag, options)?;
    let mut chunks = contents.chunks;
    chunks.extend(
        contents
            .hidden
            .iter()
            .filter(|chunk| remote.cost(chunk).is_some()),
    );
    let lacks = |chunk: &Digest| Ok::<_, Error>((!remote.writer.has(chunk)).then_some(*chunk));
    let lacking: Vec<_> = parallel::map(options.jobs, &chunks, lacks)?
        .into_iter()
        .flatten()
        .collect();

    let tracker = Tracker {
        remote: &remote,
        progress,
        done: AtomicU64::new(0),
        total: lacking.iter().filter_map(|chunk| remote.cost(chunk)).sum(),
        last_flush: Mutex::new(Instant::now()),
    };
    progress(0, tracker.total);
    let fetched = remote.fetch(&lacking, Role::Chunk, &tracker);
    fetched.and(remote.writer.flush().map_err(Error::from))?;
    remote.writer.tag(tag, &remote.entry)?;
    Ok(Transfer {
        image: remote.entry.digest,
        manifest: remote.manifest,
        transferred: remote.repository.transferred(),
    })
}

struct Tracker<'a> {
    remote: &'a Remote,
    progress: Progress<'a>,
    done: AtomicU64,
    total: u64,
    last_flush: Mutex<Instant>,
}

impl Observer for Tracker<'_> {
    fn arrived(&self, blob: &Digest) -> Result<(), Error> {
        let cost = self.remote.cost(blob).unwrap_or(0);
        (self.progress)(
            self.done.fetch_add(cost, Ordering::Relaxed) + cost,
            self.total,
        );
        if let Ok(mut last_flush) = self.last_flush.try_lock()
            && last_flush.elapsed() >= FLUSH_INTERVAL
        {
            self.remote.writer.flush()?;
            *last_flush = Instant::now();
        }
        Ok(())
    }
}

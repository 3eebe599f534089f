//! Fetches a whole image.

use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use puzzlefs_host::parallel;
use puzzlefs_store::{ImageRef, Store, Writer};

use crate::local::check_tag;
use crate::remote::{Remote, Sink};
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
    check_tag(dir, tag)?;
    copy(
        Remote::in_registry(source, options)?,
        dir,
        tag,
        options,
        progress,
    )
}

/// Like [`pull`], from an OCI directory: one that skopeo has copied a pushed image into, or a store.
pub fn pull_from_layout(
    source: &ImageRef,
    dir: &Path,
    tag: &str,
    options: &Options,
    progress: Progress,
) -> Result<Transfer, Error> {
    check_tag(dir, tag)?;
    copy(
        Remote::in_layout(source, options)?,
        dir,
        tag,
        options,
        progress,
    )
}

fn copy(
    mut remote: Remote,
    dir: &Path,
    tag: &str,
    options: &Options,
    progress: Progress,
) -> Result<Transfer, Error> {
    let writer = Store::create(dir)?.writer()?;
    let contents = remote.fetch_metadata(&writer)?;
    let mut chunks = contents.chunks;
    for chunk in contents.hidden {
        chunks.extend(remote.cost(&chunk)?.map(|_| chunk));
    }
    let lacks = |chunk: &Digest| Ok::<_, Error>((!writer.has(chunk)).then_some(*chunk));
    let lacking = Vec::from_iter(
        parallel::map(options.jobs, &chunks, lacks)?
            .into_iter()
            .flatten(),
    );

    let costs = lacking
        .iter()
        .map(|chunk| Ok(remote.cost(chunk)?.unwrap_or(0)));
    let tracker = Tracker {
        remote: &remote,
        writer: &writer,
        progress,
        done: AtomicU64::new(0),
        total: costs.sum::<Result<_, Error>>()?,
        last_flush: Mutex::new(Instant::now()),
    };
    progress(0, tracker.total);
    let fetched = remote.fetch(&lacking, &tracker);
    fetched.and(writer.flush().map_err(Error::from))?;
    writer.tag(tag, &remote.entry)?;
    Ok(remote.transfer())
}

struct Tracker<'a> {
    remote: &'a Remote,
    writer: &'a Writer,
    progress: Progress<'a>,
    done: AtomicU64,
    total: u64,
    last_flush: Mutex<Instant>,
}

impl Sink for Tracker<'_> {
    fn take(&self, blob: &Digest, bytes: Vec<u8>) -> Result<(), Error> {
        self.writer.take(blob, bytes)?;
        let cost = self.remote.cost(blob)?.unwrap_or(0);
        (self.progress)(
            self.total
                .min(self.done.fetch_add(cost, Ordering::Relaxed) + cost),
            self.total,
        );
        if let Ok(mut last_flush) = self.last_flush.try_lock()
            && last_flush.elapsed() >= FLUSH_INTERVAL
        {
            self.writer.flush()?;
            *last_flush = Instant::now();
        }
        Ok(())
    }
}

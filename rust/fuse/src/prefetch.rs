//! Threads that load chunks before a reader waits for them.

use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Mutex};
use std::{io, thread};

use puzzlefs_host::Threads;
use puzzlefs_read::SharedSlot;

use crate::Volume;

/// They mostly wait for the disk.
const THREADS: usize = 4;
/// Chunks that may wait for a thread. Further ones are left to their readers.
const QUEUED: usize = 32;

pub struct Prefetcher(SyncSender<SharedSlot<Threads>>);

impl Prefetcher {
    /// Starts the threads, which end when this is dropped.
    pub fn start(volume: &Arc<Volume>) -> io::Result<Self> {
        let (queue, receiver) = mpsc::sync_channel(QUEUED);
        let receiver = Arc::new(Mutex::new(receiver));
        for _ in 0..THREADS {
            let (volume, receiver) = (volume.clone(), receiver.clone());
            thread::Builder::new().spawn(move || {
                let next = || receiver.lock().ok()?.recv().ok();
                while let Some(slot) = next() {
                    // A failure is not kept, so the reader meets it again and logs it.
                    volume.fill(&slot);
                }
            })?;
        }
        Ok(Self(queue))
    }

    pub fn offer(&self, slot: SharedSlot<Threads>) {
        let _ = self.0.try_send(slot);
    }
}

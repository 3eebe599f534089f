//! Loading chunks before they are asked for, as the driver does.
//!
//! The first read of a chunk notes which one follows. A reader who comes to a noted chunk is
//! following the image's stream, and threads load further chunks ahead of it.

use std::collections::VecDeque;
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Mutex, PoisonError};
use std::{io, thread};

use puzzlefs_image::{Chunk, Digest, Inode, Pieces};

use crate::Volume;

/// They mostly wait for the disk.
const THREADS: usize = 4;
/// Chunks that may wait for a thread. Further ones are left to their readers.
const QUEUED: usize = 32;
/// Chunks that are remembered.
const NOTES: usize = 128;

pub struct Prefetcher {
    notes: Mutex<VecDeque<Note>>,
    queue: SyncSender<Chunk>,
}

struct Note {
    digest: Digest,
    /// How many chunks before it were read in the order of the stream.
    streak: u32,
    demanded: bool,
    queued: bool,
}

impl Prefetcher {
    /// Starts the threads, which end when this is dropped.
    pub fn start(volume: &Arc<Volume>) -> io::Result<Self> {
        let (queue, receiver) = mpsc::sync_channel(QUEUED);
        let receiver = Arc::new(Mutex::new(receiver));
        for _ in 0..THREADS {
            let (volume, receiver) = (volume.clone(), receiver.clone());
            thread::Builder::new().spawn(move || {
                let next = || receiver.lock().ok()?.recv().ok();
                while let Some(chunk) = next() {
                    // A failure is not kept, so the reader meets it again and logs it.
                    let _ = volume.chunk(&chunk);
                }
            })?;
        }
        let notes = Mutex::default();
        Ok(Self { notes, queue })
    }

    /// Tells of a read of `current`, the chunk of the extent of `file` that comes before `rest`.
    pub fn after<'a>(&self, current: &Chunk, file: Inode<'a>, rest: Pieces<'a>) {
        let mut notes = self.notes.lock().unwrap_or_else(PoisonError::into_inner);
        let read = note(&mut notes, current, 0);
        if std::mem::replace(&mut read.demanded, true) {
            return;
        }
        let streak = read.streak;
        for chunk in file.chunks_ahead(current, rest, streak) {
            let ahead = note(&mut notes, &chunk, streak.saturating_add(1));
            if streak > 0 && !ahead.queued && !ahead.demanded {
                ahead.queued = self.queue.try_send(chunk).is_ok();
            }
        }
    }
}

/// The chunk's note; a new one gets `streak`.
fn note<'a>(notes: &'a mut VecDeque<Note>, chunk: &Chunk, streak: u32) -> &'a mut Note {
    let digest = chunk.digest;
    let known = notes.iter().position(|note| note.digest == digest);
    if known.is_none() {
        notes.truncate(NOTES - 1);
        notes.push_front(Note {
            digest,
            streak,
            demanded: false,
            queued: false,
        });
    }
    &mut notes[known.unwrap_or(0)]
}

//! The threads that encode, hash and store chunks.

use std::{
    borrow::Cow,
    collections::HashSet,
    panic::resume_unwind,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::{self, Receiver},
    },
    thread,
};

use puzzlefs_format::{
    self as format, Encoding, limits::MAX_CHUNK_LEN, oci::ENCRYPTED_CHUNK_MEDIA_TYPE, seek, zeros,
};
use puzzlefs_host::{Sealer, sha256, verity};
use puzzlefs_store::{Descriptor, Digest, Writer};

use crate::{
    Codec, Compression, Options, Result,
    chunker::{Chunker, Cut, Cuts, Gear},
    error::{Context, invalid},
    publish::chunk_descriptor,
};

/// Chunks that may wait for each thread.
const QUEUED_PER_THREAD: usize = 8;

/// From this size on, most blobs are synced and named while the last ones are being made.
const LEAST_LEN_TO_FLUSH_EARLY: u64 = 32 << 20;

/// A shorter chunk of zeros would save no page as a hole.
const MIN_HOLE_LEN: usize = 4096;

/// For an encrypted image that names no level.
const USUAL_LEVEL: i32 = 3;

/// A chunk in the store.
pub struct Chunk {
    pub blob: format::Digest,
    pub verity: format::Digest,
    pub encoding: Encoding,
    pub len: u32,
    stored_len: u32,
}

/// The content of all files, as chunks.
pub struct Stream {
    pub chunks: Vec<Chunk>,
    /// How many times in a row each chunk occurs.
    pub repeats: Vec<u32>,
    is_encrypted: bool,
}

impl Stream {
    /// Describes each blob once, in the order of first use.
    pub fn into_descriptors(self) -> impl Iterator<Item = Descriptor> {
        let mut seen = HashSet::new();
        let chunks = self.chunks.into_iter();
        chunks
            .filter(move |chunk| seen.insert(chunk.blob))
            .filter_map(move |chunk| {
                let (blob, size) = (chunk.blob, chunk.stored_len.into());
                match self.is_encrypted {
                    false => Some(chunk_descriptor(blob, &chunk.encoding, size)),
                    true if blob == zeros::COMPRESSED_DIGEST => None,
                    true => Some(Descriptor::new(
                        ENCRYPTED_CHUNK_MEDIA_TYPE,
                        Digest(blob.0),
                        size,
                    )),
                }
            })
    }
}

type Job = (usize, Vec<u8>);

/// Stores the `len` bytes that `feed` gives to the chunker.
pub fn store_chunks(
    writer: &Writer,
    options: &Options<'_>,
    sealer: Option<&Sealer>,
    len: u64,
    feed: impl FnOnce(&mut Chunker<'_>) -> Result<()>,
) -> Result<Stream> {
    let threads = options.threads.get();
    let failed = AtomicBool::new(false);
    thread::scope(|scope| {
        let (sender, receiver) = mpsc::sync_channel::<Job>(threads * QUEUED_PER_THREAD);
        // The threads own the receiver, so sending fails once they have all ended.
        let queue = Arc::new(Mutex::new(receiver));
        let workers = std::iter::repeat_n(queue, threads)
            .map(|queue| {
                let failed = &failed;
                thread::Builder::new().spawn_scoped(scope, move || {
                    work(&queue, writer, options, sealer)
                        .inspect_err(|_| failed.store(true, Relaxed))
                })
            })
            .collect::<Result<Vec<_>, _>>()
            .within("cannot start a thread")?;

        let mut repeats = Vec::new();
        let (mut left, mut early_flush) = (len, None);
        let mut emit = |cut: Cut<'_>| {
            match (cut, repeats.last_mut()) {
                (Cut::Chunk(bytes), _) => {
                    let job = (repeats.len(), bytes.to_vec());
                    if failed.load(Relaxed) || sender.send(job).is_err() {
                        return Err(invalid!("a thread failed"));
                    }
                    repeats.push(1);
                    left = left.saturating_sub(bytes.len() as u64);
                    if len >= LEAST_LEN_TO_FLUSH_EARLY && left < len / 6 && early_flush.is_none() {
                        let flusher = thread::Builder::new().spawn_scoped(scope, || writer.flush());
                        early_flush = Some(flusher.within("cannot start a thread")?);
                    }
                }
                (Cut::Repeat(times), last) => {
                    last.into_iter().for_each(|count| *count += times);
                    options
                        .observer
                        .advance(u64::from(times) * MAX_CHUNK_LEN as u64);
                }
            }
            Ok(())
        };
        let cuts = match (options.compression, sealer) {
            (Compression::None, None) => Cuts::Upstream,
            _ => Cuts::AroundLargeFiles,
        };
        let gear = sealer.map_or_else(Gear::public, |it| Gear::keyed(|byte| it.gear(byte)));
        let mut chunker = Chunker::new(cuts, gear, &mut emit);
        let fed = feed(&mut chunker).and_then(|()| chunker.finish());
        drop(sender);

        // A thread's error comes first, because it makes the feeding fail too.
        let mut stored = Vec::with_capacity(repeats.len());
        for worker in workers {
            stored.extend(worker.join().unwrap_or_else(|panic| resume_unwind(panic))?);
        }
        fed?;
        if let Some(flusher) = early_flush {
            flusher
                .join()
                .unwrap_or_else(|panic| resume_unwind(panic))?;
        }
        stored.sort_unstable_by_key(|(index, _)| *index);
        let chunks = stored.into_iter().map(|(_, chunk)| chunk).collect();
        Ok(Stream {
            chunks,
            repeats,
            is_encrypted: sealer.is_some(),
        })
    })
}

fn work(
    queue: &Mutex<Receiver<Job>>,
    writer: &Writer,
    options: &Options<'_>,
    sealer: Option<&Sealer>,
) -> Result<Vec<(usize, Chunk)>> {
    let mut encoder = ChunkEncoder::new(match (options.compression, sealer) {
        (Compression::None, Some(_)) => Compression::Zstd(USUAL_LEVEL),
        (compression, _) => compression,
    })?;
    let mut stored = Vec::new();
    let next = || queue.lock().ok()?.recv().ok();
    while let Some((index, plain)) = next() {
        let (mut bytes, encoding) = encoder.encode(&plain, sealer.is_none())?;
        let blob = match sealer {
            None => writer.put(&bytes)?.0.into(),
            // No reader of ours opens it, and in the store it would give the hole away.
            Some(_) if *bytes == zeros::COMPRESSED && encoding == Encoding::Zstd => {
                zeros::COMPRESSED_DIGEST
            }
            Some(sealer) => {
                bytes = sealer.seal_chunk(&bytes).into();
                writer.put(&bytes)?.0.into()
            }
        };
        let chunk = Chunk {
            blob,
            verity: verity::digest(&bytes),
            encoding,
            len: plain.len() as u32,
            stored_len: bytes.len() as u32,
        };
        stored.push((index, chunk));
        options.observer.advance(plain.len() as u64);
    }
    Ok(stored)
}

enum ChunkEncoder<'a> {
    Raw,
    Zstd(zstd::bulk::Compressor<'static>),
    Codec(&'a dyn Codec, format::Digest),
}

impl<'a> ChunkEncoder<'a> {
    fn new(compression: Compression<'a>) -> Result<Self> {
        Ok(match compression {
            Compression::None => Self::Raw,
            Compression::Zstd(level) => Self::Zstd(zstd::bulk::Compressor::new(level)?),
            Compression::Codec(codec) => Self::Codec(codec, sha256(codec.decoder_module())),
        })
    }

    /// Unless it `may_be_raw`, a chunk that does not shrink is a zstd frame all the same.
    fn encode<'p>(
        &mut self,
        plain: &'p [u8],
        may_be_raw: bool,
    ) -> Result<(Cow<'p, [u8]>, Encoding)> {
        match self {
            Self::Raw => {}
            // Readers know holes by this blob, so it must not depend on the level or the codec.
            _ if plain.len() >= MIN_HOLE_LEN && plain.iter().all(|&byte| byte == 0) => {
                return Ok((zeros::COMPRESSED[..].into(), Encoding::Zstd));
            }
            Self::Zstd(compressor) => {
                let mut bytes = compressor.compress(plain)?;
                // Upstream reads only the seekable format.
                bytes.extend(seek::table_for_frame(
                    bytes.len() as u32,
                    plain.len() as u32,
                ));
                if bytes.len() < plain.len() || !may_be_raw {
                    return Ok((bytes.into(), Encoding::Zstd));
                }
            }
            Self::Codec(codec, decoder) => {
                let bytes = codec.encode(plain).within("the encoder failed")?;
                if bytes.len() <= plain.len() {
                    check_round_trip(*codec, plain, &bytes)?;
                    let encoding = Encoding::Codec(format::Codec {
                        decoder: *decoder,
                        decoded_len: plain.len() as u32,
                        decoded_sha256: sha256(plain),
                    });
                    return Ok((bytes.into(), encoding));
                }
                if !may_be_raw {
                    return Self::new(Compression::Zstd(USUAL_LEVEL))?.encode(plain, false);
                }
            }
        }
        Ok((plain.into(), Encoding::Raw))
    }
}

fn check_round_trip(codec: &dyn Codec, plain: &[u8], stored: &[u8]) -> Result<()> {
    let mismatch = "the decoder does not undo the encoder";
    let mut decoded = vec![0; plain.len()];
    let len = codec.decode(stored, &mut decoded).within(mismatch)?;
    if len != plain.len() || decoded != plain {
        return Err(invalid!("{mismatch}: a chunk came back changed"));
    }
    Ok(())
}

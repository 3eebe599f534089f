//! What `puzzlefs-image` asks of its host, for user space.
//!
//! [`DirStore`] is an OCI layout directory, [`Hasher`] and [`Decompressor`] are SHA-256 and
//! zstd, and [`verity`] computes, measures and enables fs-verity. [`Reader`] joins an image to
//! any store and a bounded chunk cache, and can be shared between threads. [`parallel`] spreads
//! work over them.
//!
//! For encrypted images, [`keys`] finds a key, [`Algorithms`] reads with it and a [`Sealer`] writes.
//!
//! ```no_run
//! use puzzlefs_host::{DirStore, Reader};
//! use puzzlefs_image::{Checks, Selector};
//!
//! let store = DirStore::open("/var/lib/images")?;
//! let reader = Reader::open_image(store, Selector::Tag(b"latest"), Checks::Sha256)?;
//! let inode = reader.image().resolve(b"/etc/os-release")?;
//! reader.copy_to(inode, &mut std::io::stdout())?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cache;
mod crypto;
pub mod keys;
pub mod parallel;
mod reader;
mod reencode;
mod sealer;
mod store;
mod text;
mod tools;
pub mod verity;
mod zeros;

pub use cache::{ChunkCache, SharedChunk, Threads};
pub use crypto::{AesGcm, Algorithms, open_with_keys};
pub use reader::{DEFAULT_CACHE_BYTES, File, Reader};
pub use reencode::reencode;
pub use sealer::Sealer;
pub use store::{DirStore, FileBlob, errno_of};
pub use text::decode_text;
pub use tools::{Decompressor, Hasher, read_chunk, sha256};
pub use zeros::{chunk_or_zeros, hole_blob};

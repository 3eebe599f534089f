//! What bounds the memory and time that one patch can take. `docs/updates.md` lists them.

/// The old chunks that a patch may use.
pub const MAX_SOURCES: usize = 512;
/// The bytes of all the chunks that a patch gives, uncompressed.
pub const MAX_OUTPUT: usize = 4 << 20;
/// The chunks that a patch gives.
pub const MAX_TARGETS: usize = 1024;
/// An index, decompressed. One for 10 GB of changed chunks has about 2 MiB.
pub const MAX_INDEX: usize = 64 << 20;
/// The strongest level of zstd.
pub const MAX_LEVEL: u8 = 22;
/// Each thread holds a patch's sources, so more processors than this stay unused.
const MAX_THREADS: usize = 8;

pub fn threads() -> usize {
    puzzlefs_host::parallel::cpus().min(MAX_THREADS)
}

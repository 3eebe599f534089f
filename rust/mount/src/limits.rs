//! Bounds on mount options.

/// Bytes in an option's value.
pub const VALUE_LEN: usize = 4095;
/// Uses of `ext_key`, and of `image_key`.
pub const KEYS: usize = 16;
/// Uses of `image_name`.
pub const NAMES: usize = 16;
/// Uses of `trust_file`.
pub const FILES: usize = 16;
/// Uses of `ext_arg`.
pub const ARGUMENTS: usize = 256;
/// The most that `ext_memory` can allow, in bytes.
pub const MEMORY: u64 = 1 << 30;
/// The most that `ext_deadline` can allow, in milliseconds: a day.
pub const DEADLINE_MS: u64 = 86_400_000;
/// Uses of `key_file` and `key` together.
pub const SECRET_KEYS: usize = 64;

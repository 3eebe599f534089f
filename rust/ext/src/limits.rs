//! What extensions can use. `docs/extensions-abi.md` lists these.

/// Bytes in a signed module.
pub const MODULE_SIZE: usize = 8 << 20;
/// Bytes in an extension's name.
pub const NAME_LEN: usize = 32;
/// Extensions in one mount.
pub const EXTENSIONS: usize = 16;

/// Fuel for each call, unless `ext_fuel` says otherwise.
pub const DEFAULT_FUEL: u64 = 100_000_000;
/// Bytes of memory for each instance, unless `ext_memory` says otherwise.
pub const DEFAULT_MEMORY: u64 = 16 << 20;
/// Pages of 64 KiB that `ext_memory` can allow.
pub const MOST_PAGES: u32 = 16_384;
/// Milliseconds for each call, waits included, unless `ext_deadline` says otherwise.
pub const DEFAULT_DEADLINE_MS: u64 = 10_000;
/// Fuel between two looks at the scheduler, signals, the deadline and the kill switch.
pub const SLICE: u64 = 100_000;

/// Table elements in an instance.
pub const TABLE_ELEMENTS: u32 = 16_384;
/// Nested guest functions in a call.
pub const CALL_DEPTH: u32 = 1024;
/// Locals and operands in a call.
pub const STACK_SLOTS: u32 = 32_768;

/// Instances in a pool. It has one for each CPU, and at least two.
pub const POOL: usize = 64;
/// A pool of more than two instances starts with no more pages than this in all.
pub const POOL_PAGES: u32 = 512;
/// Calls that wait at once, in one extension.
pub const WAITERS: usize = 1024;
/// Bytes of its stack in linear memory that a call can hold while it waits.
pub const WAITER_STACK: u32 = 16 << 10;

/// Answers that are remembered for a policy.
pub const VERDICTS: usize = 4096;
/// Digests of images that a grant can be bound to.
pub const BOUND_DIGESTS: usize = 16;

/// Timers in an extension.
pub const TIMERS: usize = 8;
/// The least pause after an extension's timers have run.
pub const TIMER_REST_NS: u64 = 10_000_000;
/// What each unit of fuel that they spent adds to that pause.
pub const TIMER_REST_NS_PER_FUEL: u64 = 20;

/// A path is shorter than this.
pub const PATH_LEN: usize = 4096;
/// Bytes in a string from the guest, such as a line of output.
pub const STRING_LEN: usize = 8192;
/// Bytes of a line that reach the log.
pub const LOG_LINE: usize = 200;
/// Lines that an extension can log at once.
pub const LOG_BURST: u64 = 32;
/// After a burst, it can log a line this often.
pub const LOG_INTERVAL_NS: u64 = 250_000_000;
/// Bytes in an extension's output.
pub const OUTPUT_SIZE: usize = 1 << 20;

/// Generated files in one mount.
pub const GENERATED_FILES: usize = 256;
/// Bytes in all generated files of one mount.
pub const GENERATED_SIZE: usize = 4 << 20;

/// Modules in the cache.
pub const CACHED_MODULES: usize = 16;
/// Bytes of Wasm that the cached modules were made from.
pub const CACHED_SIZE: usize = 8 << 20;

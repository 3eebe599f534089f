//! Every limit of the engine: fixed ones on modules, and the embedder's on a store.

/// The bytes in a page of guest memory.
pub const PAGE_SIZE: usize = 65536;
/// The bytes that one unit of fuel copies, fills or zeroes. A local or table element counts as 8.
pub const BYTES_PER_FUEL: u64 = 16;

/// The most bytes in a module.
pub const MODULE_BYTES: u32 = 16 << 20;
/// The most types, functions, globals, imports, exports or segments, of each kind.
pub const DEFINITIONS: u32 = 100_000;
/// The most tables in a module.
pub const TABLES: u32 = 100;
/// The most items in an element segment.
pub const SEGMENT_ELEMENTS: u32 = 1_000_000;
/// The most parameters, and the most results, of a function or block.
pub const ARITY: u32 = 128;
/// The most parameters and locals of a function.
pub const LOCALS: u32 = 50_000;
/// The most values on a function's operand stack.
pub const OPERANDS: u32 = 15_000;
/// The deepest nesting of blocks.
pub const NESTING: u32 = 20_000;
/// The most labels in a `br_table`.
pub const BRANCH_TABLE: u32 = 65_536;
/// The most translated instructions in a module. Each takes 24 bytes.
pub const INSTRUCTIONS: u32 = 4 << 20;

/// The most instructions that run between two chances to stop.
pub(crate) const STRAIGHT_RUN: i16 = 1024;
/// The fuel spent between two looks at the kill switch.
pub(crate) const QUANTUM: u64 = 16_384;
/// The steps of loading between two calls of `relax`.
pub(crate) const RELAX_STEPS: usize = 1024;

/// What the guests of one [`Store`](crate::Store) may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Pages in all memories together.
    pub memory_pages: u32,
    /// Elements in all tables together.
    pub table_elements: u32,
    /// Nested guest functions in one call.
    pub call_depth: u32,
    /// Locals and operands, of 8 bytes each, in one call.
    pub stack_slots: u32,
    /// Host functions that may be calling back into a guest at once. Each uses native stack.
    pub host_depth: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            memory_pages: 1024,
            table_elements: 1 << 20,
            call_depth: 10_000,
            stack_slots: 1 << 18,
            host_depth: 4,
        }
    }
}

//! The register instructions that functions are translated to.
//!
//! The kernel is built without jump tables, so a `match` is a tree of compares, and its depth is
//! what each instruction costs. Hence there are few instructions, and each is general: it is
//! cheaper to add a zero than to find out that there is nothing to add.
//!
//! A frame is a run of 64-bit registers: parameters, locals, one that is always zero, and then one
//! for each height of the operand stack. The zero register stands for an absent operand. A callee's
//! frame begins at its arguments in the caller's, and its results end up there.
//!
//! Fuel is paid only where control moves. Each point in a function has a *position*: the number of
//! Wasm instructions between it and the last call. A call or return pays its position, and a taken
//! branch pays its own less its target's. The sum along any path is exact.

use crate::ops::{Alu, Load, Routine, Size, System, Test};
use puzzlefs_base::Vec;

/// A register's index in its frame.
pub type Reg = u16;

/// The registers that an instruction can reach in a module whose frames are all small. An index is
/// cut to its low byte, so it needs no bounds check.
pub const NARROW: usize = 1 << 8;
/// The same for any other module.
pub const WIDE: usize = 1 << 16;
/// Locals are zeroed in groups of this size, so every frame leaves as many registers spare.
pub const ZEROED_AT_ONCE: Reg = 4;

/// One instruction. The interpreter tests for the first three in turn, which covers three quarters
/// of what runs, and only then enters the tree.
#[derive(Clone, Copy)]
#[repr(u8)]
pub enum Instr {
    /// `to = (a + shifted(b) + add) & mask`, in 32 bits. `b` is rotated left as 64 bits, so
    /// `rotate` gives a shift in either direction.
    Sum {
        rotate: u8,
        to: Reg,
        a: Reg,
        b: Reg,
        add: u32,
        mask: u32,
    },
    /// Goes to `target` if `a - b - first <= span`, all wrapped to 64 bits and compared unsigned.
    QuickBranch {
        span: i8,
        fuel: i16,
        a: Reg,
        b: Reg,
        first: i32,
        target: u32,
    },
    /// Loads the bits in `mask`, which are the low 8, 16 or 32.
    QuickLoad {
        to: Reg,
        base: Reg,
        offset: u16,
        add: u32,
        mask: u32,
    },
    Load {
        kind: Load,
        to: Reg,
        at: Address,
    },
    /// `to = op(a, b | imm) & mask`, in 32 bits.
    Alu32 {
        op: Alu,
        to: Reg,
        a: Reg,
        b: Reg,
        imm: u32,
        mask: u32,
    },
    Store {
        size: Size,
        value: Reg,
        at: Address,
    },
    /// `to = from | imm`.
    Copy {
        to: Reg,
        from: Reg,
        imm: u64,
    },
    /// `to = if condition != 0 { a } else { b }`.
    Select {
        to: Reg,
        condition: Reg,
        a: Reg,
        b: Reg,
    },
    /// `to = op(a, b | imm)`.
    Alu64 {
        op: Alu,
        to: Reg,
        a: Reg,
        b: Reg,
        imm: u64,
    },
    /// Goes to `target` if `test(a, b | imm)`.
    Branch {
        test: Test,
        fuel: i16,
        a: Reg,
        b: Reg,
        imm: u32,
        target: u32,
    },
    /// `to = test(a, b | imm)`.
    Compare {
        test: Test,
        to: Reg,
        a: Reg,
        b: Reg,
        imm: u32,
    },
    /// Takes one of the `len + 1` quick branches that follow. The first is the default.
    Switch {
        index: Reg,
        len: u32,
    },
    /// Calls the module's own function with this index in [`Code::bodies`].
    Call {
        site: CallSite,
        body: u32,
    },
    /// Copies `from` to register 0, and returns.
    Return {
        fuel: i16,
        from: Reg,
    },
    GlobalGet {
        to: Reg,
        global: u32,
    },
    GlobalSet {
        from: Reg,
        global: u32,
    },
    CallIndirect {
        table: u8,
        index: Reg,
        site: CallSite,
        ty: u32,
    },
    CallImport {
        site: CallSite,
        func: u32,
    },
    /// Copies `len` registers downwards.
    CopyMany {
        to: Reg,
        from: Reg,
        len: u16,
    },
    Routine {
        op: Routine,
        to: Reg,
        a: Reg,
        b: Reg,
    },
    /// The operands start at `args`, and so does the result.
    System {
        fuel: i16,
        args: Reg,
        op: System,
    },
    Unreachable,
}

const _: () = assert!(size_of::<Instr>() == 16);

/// `base + index + add`, wrapped to 32 bits, plus `offset`.
#[derive(Clone, Copy)]
pub struct Address {
    pub base: Reg,
    pub index: Reg,
    pub add: u32,
    pub offset: u32,
}

#[derive(Clone, Copy)]
pub struct CallSite {
    pub fuel: i16,
    /// Where the callee's frame begins.
    pub args: Reg,
    /// Whether the callee takes the caller's place. Then `args` is 0.
    pub tail: bool,
}

impl Instr {
    /// The register that receives the result, if there is just one and it may be any.
    pub fn destination(&mut self) -> Option<&mut Reg> {
        match self {
            Self::Sum { to, .. }
            | Self::Load { to, .. }
            | Self::Alu32 { to, .. }
            | Self::Copy { to, .. }
            | Self::Select { to, .. }
            | Self::Alu64 { to, .. }
            | Self::Compare { to, .. }
            | Self::GlobalGet { to, .. }
            | Self::Routine { to, .. } => Some(to),
            _ => None,
        }
    }
}

/// Where an instruction came from. It is read only for a trap or a backtrace.
#[derive(Clone, Copy)]
pub struct Origin {
    /// The offset in the module's bytes.
    pub offset: u32,
    /// The fuel that is still to pay if it traps.
    pub position: i16,
}

/// A translated function.
#[derive(Clone, Copy)]
pub struct Body {
    /// The index of its first instruction.
    pub entry: u32,
    /// The first local that is no parameter.
    pub locals: Reg,
    /// The zero register, which follows the last local.
    pub zero: Reg,
}

/// All translated functions of a module.
#[derive(Default)]
pub struct Code {
    pub instrs: Vec<Instr>,
    /// One for each instruction.
    pub origins: Vec<Origin>,
    pub bodies: Vec<Body>,
    /// Whether a frame is too large for [`NARROW`].
    pub wide: bool,
}

impl Code {
    /// The registers that must exist from the beginning of each frame on.
    #[inline]
    pub fn window(&self) -> usize {
        if self.wide { WIDE } else { NARROW }
    }
}

//! The names of operations, which validation, translation and execution share.

use crate::ValType;

/// The size of an integer or float.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Width {
    W32,
    W64,
}

impl Width {
    pub fn int(self) -> ValType {
        match self {
            Self::W32 => ValType::I32,
            Self::W64 => ValType::I64,
        }
    }

    pub fn float(self) -> ValType {
        match self {
            Self::W32 => ValType::F32,
            Self::W64 => ValType::F64,
        }
    }

    pub fn bits(self) -> u32 {
        match self {
            Self::W32 => 32,
            Self::W64 => 64,
        }
    }

    /// The largest unsigned integer.
    pub fn mask(self) -> u64 {
        match self {
            Self::W32 => u32::MAX.into(),
            Self::W64 => u64::MAX,
        }
    }
}

/// An integer operation that is cheap and cannot trap.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Alu {
    Mul,
    Xor,
    Or,
    Sub,
    And,
    /// Shifts left and back with the sign, which extends the sign of the low bits.
    Extend,
    Add,
    Shl,
    ShrU,
    ShrS,
    Rotl,
    Rotr,
}

/// A comparison of integers. Slots are zero-extended, so only signed ones depend on the width.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Test {
    Eq,
    Ne,
    LtU,
    GeU,
    Lt32,
    Ge32,
    Lt64,
    Ge64,
}

impl Test {
    pub fn negated(self) -> Self {
        match self {
            Self::Eq => Self::Ne,
            Self::Ne => Self::Eq,
            Self::LtU => Self::GeU,
            Self::GeU => Self::LtU,
            Self::Lt32 => Self::Ge32,
            Self::Ge32 => Self::Lt32,
            Self::Lt64 => Self::Ge64,
            Self::Ge64 => Self::Lt64,
        }
    }
}

/// What a load reads, and to which width it extends a sign.
#[derive(Clone, Copy)]
pub enum Load {
    U32,
    U8,
    S16To32,
    U64,
    U16,
    S8To32,
    S8To64,
    S16To64,
    S32To64,
}

/// How many bits a store or an atomic access touches.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Size {
    B8,
    B16,
    B32,
    B64,
}

impl Size {
    pub fn bytes(self) -> u32 {
        match self {
            Self::B8 => 1,
            Self::B16 => 2,
            Self::B32 => 4,
            Self::B64 => 8,
        }
    }
}

/// A numeric operation that is slow or rare enough to be a function call.
#[derive(Clone, Copy)]
pub enum Routine {
    Count(Width, Count),
    Divide {
        width: Width,
        signed: bool,
        remainder: bool,
    },
    FloatUnary(Width, FloatUnary),
    FloatBinary(Width, FloatBinary),
    FloatTest(Width, FloatTest),
    FloatToInt {
        from: Width,
        to: Width,
        signed: bool,
        saturate: bool,
    },
    IntToFloat {
        from: Width,
        to: Width,
        signed: bool,
    },
    FloatToFloat {
        from: Width,
        to: Width,
    },
}

#[derive(Clone, Copy)]
pub enum Count {
    LeadingZeros,
    TrailingZeros,
    Ones,
}

#[derive(Clone, Copy)]
pub enum FloatUnary {
    Abs,
    Neg,
    Ceil,
    Floor,
    Trunc,
    Nearest,
    Sqrt,
}

#[derive(Clone, Copy)]
pub enum FloatBinary {
    Add,
    Sub,
    Mul,
    Div,
    Min,
    Max,
    Copysign,
}

#[derive(Clone, Copy)]
pub enum FloatTest {
    Eq,
    Ne,
    Lt,
    Gt,
    Le,
    Ge,
}

/// An operation that needs the whole store, and so runs outside the interpreter's loop.
#[derive(Clone, Copy)]
pub enum System {
    MemorySize,
    MemoryGrow,
    MemoryFill,
    MemoryCopy,
    MemoryInit(u32),
    DataDrop(u32),
    TableGet(u16),
    TableSet(u16),
    TableSize(u16),
    TableGrow(u16),
    TableFill(u16),
    TableCopy { to: u16, from: u16 },
    TableInit { table: u16, segment: u32 },
    ElemDrop(u32),
    RefFunc(u32),
    Atomic(Atomic, Size, u32),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Atomic {
    Load,
    Store,
    Add,
    Sub,
    And,
    Or,
    Xor,
    Exchange,
    CompareExchange,
    Wait,
    Notify,
}

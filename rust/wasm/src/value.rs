//! Values and handles, and their form in a 64-bit slot.
//!
//! In a slot, a 32-bit value is zero-extended, and a reference is its index plus one, or 0 for null.

use crate::{FuncType, ValType};

macro_rules! handles {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        ///
        /// A handle has meaning only in the [`Store`](crate::Store) that made it.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name(pub(crate) u32);
    )*};
}

handles! {
    /// An instance of a module.
    Instance,
    /// A function of a guest or of the host.
    Func,
    /// A table of references.
    Table,
    /// A linear memory.
    Memory,
    /// A global variable.
    Global,
}

/// Something that can be imported or exported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extern {
    /// A function.
    Func(Func),
    /// A table.
    Table(Table),
    /// A memory.
    Memory(Memory),
    /// A global.
    Global(Global),
}

/// A value whose type is known only at run time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    /// A 32-bit integer.
    I32(i32),
    /// A 64-bit integer.
    I64(i64),
    /// The bits of a 32-bit float.
    F32(u32),
    /// The bits of a 64-bit float.
    F64(u64),
    /// A function, or null.
    FuncRef(Option<Func>),
    /// A number that the guest can only pass around, or null.
    ExternRef(Option<u32>),
}

impl Value {
    /// Its type.
    pub fn ty(self) -> ValType {
        match self {
            Self::I32(_) => ValType::I32,
            Self::I64(_) => ValType::I64,
            Self::F32(_) => ValType::F32,
            Self::F64(_) => ValType::F64,
            Self::FuncRef(_) => ValType::FuncRef,
            Self::ExternRef(_) => ValType::ExternRef,
        }
    }

    pub(crate) fn to_slot(self) -> u64 {
        let reference = |index: Option<u32>| index.map_or(0, |i| u64::from(i).wrapping_add(1));
        match self {
            Self::I32(value) => u64::from(value as u32),
            Self::I64(value) => value as u64,
            Self::F32(bits) => u64::from(bits),
            Self::F64(bits) => bits,
            Self::FuncRef(func) => reference(func.map(|func| func.0)),
            Self::ExternRef(index) => reference(index),
        }
    }

    pub(crate) fn from_slot(ty: ValType, slot: u64) -> Self {
        match ty {
            ValType::I32 => Self::I32(slot as i32),
            ValType::I64 => Self::I64(slot as i64),
            ValType::F32 => Self::F32(slot as u32),
            ValType::F64 => Self::F64(slot),
            ValType::FuncRef => Self::FuncRef(referent(slot).map(Func)),
            ValType::ExternRef => Self::ExternRef(referent(slot)),
        }
    }
}

/// The index that the reference in `slot` holds, unless it is null.
#[inline]
pub(crate) fn referent(slot: u64) -> Option<u32> {
    slot.checked_sub(1).map(|index| index as u32)
}

pub(crate) fn read_values(types: &[ValType], slots: &[u64]) -> impl Iterator<Item = Value> {
    let pairs = types.iter().zip(slots);
    pairs.map(|(&ty, &slot)| Value::from_slot(ty, slot))
}

/// `==` on the slices would call `memcmp`, for a byte or two.
#[inline(always)]
pub(crate) fn have_types<V: Values>(types: &[ValType]) -> bool {
    V::TYPES.len() == types.len() && V::TYPES.iter().zip(types).all(|(a, b)| a == b)
}

/// Values on their way to a guest, whether typed or dynamic.
pub(crate) trait Outgoing {
    /// Writes them to `slots` if they have these types.
    fn send(self, types: &[ValType], slots: &mut [u64]) -> Option<()>;
}

impl<V: Values> Outgoing for V {
    #[inline]
    fn send(self, types: &[ValType], slots: &mut [u64]) -> Option<()> {
        have_types::<V>(types).then(|| self.write(&mut slots.iter_mut()))
    }
}

impl Outgoing for &[Value] {
    fn send(self, types: &[ValType], slots: &mut [u64]) -> Option<()> {
        let given = self.iter().map(|value| value.ty());
        given.eq(types.iter().copied()).then(|| {
            for (slot, value) in slots.iter_mut().zip(self) {
                *slot = value.to_slot();
            }
        })
    }
}

/// Arguments or results whose types are known at compile time: `()`, an integer of 32 or 64 bits,
/// or a tuple of up to 8 of those.
pub trait Values: Sized {
    /// Their types.
    const TYPES: &'static [ValType];
    #[doc(hidden)]
    fn write(self, slots: &mut core::slice::IterMut<'_, u64>);
    #[doc(hidden)]
    fn read(slots: &mut core::slice::Iter<'_, u64>) -> Self;
}

/// One integer.
pub trait Scalar: Values {
    const TYPE: ValType;
}

macro_rules! scalars {
    ($($rust:ty as $unsigned:ty: $wasm:ident,)*) => {$(
        impl Scalar for $rust {
            const TYPE: ValType = ValType::$wasm;
        }

        impl Values for $rust {
            const TYPES: &'static [ValType] = &[Self::TYPE];

            #[inline]
            fn write(self, slots: &mut core::slice::IterMut<'_, u64>) {
                if let Some(slot) = slots.next() {
                    *slot = u64::from(self as $unsigned);
                }
            }

            #[inline]
            fn read(slots: &mut core::slice::Iter<'_, u64>) -> Self {
                slots.next().map_or(0, |&slot| slot as Self)
            }
        }
    )*};
}

scalars! {
    i32 as u32: I32,
    u32 as u32: I32,
    i64 as u64: I64,
    u64 as u64: I64,
}

impl Values for () {
    const TYPES: &'static [ValType] = &[];

    #[inline]
    fn write(self, _: &mut core::slice::IterMut<'_, u64>) {}

    #[inline]
    fn read(_: &mut core::slice::Iter<'_, u64>) {}
}

macro_rules! tuples {
    ($(($($ty:ident $field:tt),*))*) => {$(
        impl<$($ty: Scalar),*> Values for ($($ty,)*) {
            const TYPES: &'static [ValType] = &[$($ty::TYPE),*];

            #[inline]
            fn write(self, slots: &mut core::slice::IterMut<'_, u64>) {
                $(self.$field.write(slots);)*
            }

            #[inline]
            fn read(slots: &mut core::slice::Iter<'_, u64>) -> Self {
                ($($ty::read(slots),)*)
            }
        }
    )*};
}

tuples! {
    (A 0)
    (A 0, B 1)
    (A 0, B 1, C 2)
    (A 0, B 1, C 2, D 3)
    (A 0, B 1, C 2, D 3, E 4)
    (A 0, B 1, C 2, D 3, E 4, F 5)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6)
    (A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7)
}

impl FuncType<'static> {
    /// The type of a function from `P` to `R`.
    pub const fn of<P: Values, R: Values>() -> Self {
        Self {
            params: P::TYPES,
            results: R::TYPES,
        }
    }
}

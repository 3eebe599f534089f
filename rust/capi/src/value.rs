//! Wasm's numbers and function types as C sees them.

use puzzlefs_wasm as wasm;
use puzzlefs_wasm::ValType;

use crate::error::Failure;

/// A value's kind: a 32-bit integer, "i" in a signature.
pub const PUZZLEFS_I32: u32 = 0;
/// A value's kind: a 64-bit integer, "I" in a signature.
pub const PUZZLEFS_I64: u32 = 1;
/// A value's kind: a 32-bit float, "f" in a signature.
pub const PUZZLEFS_F32: u32 = 2;
/// A value's kind: a 64-bit float, "F" in a signature.
pub const PUZZLEFS_F64: u32 = 3;

/// The content of a value.
#[repr(C)]
#[derive(Clone, Copy)]
pub union Number {
    pub i32: i32,
    pub i64: i64,
    pub f32: f32,
    pub f64: f64,
}

/// An argument, a result or a global. `kind` says which member of `of` is set.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Value {
    pub kind: u32,
    pub of: Number,
}

impl Value {
    /// # Safety
    ///
    /// The member that `kind` names is initialised.
    pub unsafe fn to_wasm(self) -> Result<wasm::Value, Failure> {
        // SAFETY: the caller's promise.
        unsafe {
            match self.kind {
                PUZZLEFS_I32 => Ok(wasm::Value::I32(self.of.i32)),
                PUZZLEFS_I64 => Ok(wasm::Value::I64(self.of.i64)),
                PUZZLEFS_F32 => Ok(wasm::Value::F32(self.of.f32.to_bits())),
                PUZZLEFS_F64 => Ok(wasm::Value::F64(self.of.f64.to_bits())),
                kind => Err(Failure::invalid(format_args!(
                    "{kind} is not a kind of value"
                ))),
            }
        }
    }

    pub fn zero(ty: ValType) -> Result<Self, Failure> {
        let kind = match ty {
            ValType::I32 => PUZZLEFS_I32,
            ValType::I64 => PUZZLEFS_I64,
            ValType::F32 => PUZZLEFS_F32,
            ValType::F64 => PUZZLEFS_F64,
            _ => return Err(Failure::invalid("references cannot be passed to C")),
        };
        Ok(Self {
            kind,
            of: Number { i64: 0 },
        })
    }

    pub fn from_wasm(value: wasm::Value) -> Result<Self, Failure> {
        let mut result = Self::zero(value.ty())?;
        match value {
            wasm::Value::I32(number) => result.of.i32 = number,
            wasm::Value::I64(number) => result.of.i64 = number,
            wasm::Value::F32(bits) => result.of.f32 = f32::from_bits(bits),
            wasm::Value::F64(bits) => result.of.f64 = f64::from_bits(bits),
            wasm::Value::FuncRef(_) | wasm::Value::ExternRef(_) => {}
        }
        Ok(result)
    }
}

/// The types of the parameters and of the results in a signature such as `ii:I`.
pub fn parse_signature(signature: &str) -> Result<(Vec<ValType>, Vec<ValType>), Failure> {
    let types = |letters: &str| -> Option<Vec<ValType>> {
        let of_letter = |letter| match letter {
            'i' => Some(ValType::I32),
            'I' => Some(ValType::I64),
            'f' => Some(ValType::F32),
            'F' => Some(ValType::F64),
            _ => None,
        };
        letters.chars().map(of_letter).collect()
    };
    let parsed = signature
        .split_once(':')
        .and_then(|(params, results)| types(params).zip(types(results)));
    parsed.ok_or_else(|| {
        Failure::invalid("a signature is PARAMS:RESULTS, in the letters iIfF")
            .about(signature.as_bytes())
    })
}

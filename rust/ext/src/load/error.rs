//! Why an extension cannot be mounted.

use super::hooks::{ABI, Hooks};
use crate::{Fault, errno, limits};
use core::fmt;
use puzzlefs_base::{Line, OutOfMemory};
use puzzlefs_wasm::{FuncType, LoadError, Reason};

/// Why an extension cannot be mounted. Its text follows the extension's name.
#[derive(Debug)]
pub enum Error {
    /// An allocation failed.
    OutOfMemory,
    /// The task is being killed.
    Interrupted,
    /// The module is larger than [`limits::MODULE_SIZE`].
    TooLarge,
    /// It does not end with a signature.
    Unsigned,
    /// It is signed by this key, which the mount does not name.
    UnknownKey([u8; 32]),
    /// Its signature is wrong.
    BadSignature,
    /// Its grant has ended.
    Expired,
    /// Its grant is bound to other images.
    OtherImage,
    /// It is for this other ABI.
    Abi(u32),
    /// Its grant cannot be read.
    BadGrant,
    /// It is not valid Wasm.
    Load(LoadError),
    /// It exports this function of a hook that it was not granted.
    NotGranted(&'static str),
    /// It imports something that the ABI lacks.
    UnknownImport(Line<48>),
    /// It imports this host call, which these hooks do not allow.
    ForbiddenImport(&'static str, Hooks),
    /// This import or export should have this type.
    WrongType(&'static str, FuncType<'static>),
    /// It breaks another rule of the ABI.
    Rule(&'static str),
    /// It needs more than it may have: the mount option, what is asked, what is allowed, the unit.
    OverLimit(&'static str, u64, u64, &'static str),
    /// It starts with so many pages of memory, and its own grant allows so many.
    OverGrant(u32, u32),
    /// Its `check_mount` succeeded, but no extension reads the `ext_arg` with this key.
    UnknownArgument(Line<48>),
    /// This function failed while mounting.
    Failed(&'static str, Fault),
}

impl Error {
    pub(super) fn memory(asked_pages: u32, allowed_pages: u32) -> Self {
        let kib = |pages| u64::from(pages) << 6;
        Self::OverLimit("ext_memory", kib(asked_pages), kib(allowed_pages), "K")
    }

    /// The positive error number for `mount(2)`.
    pub fn errno(&self) -> i32 {
        match self {
            Self::OutOfMemory => errno::ENOMEM,
            Self::Interrupted => errno::EINTR,
            Self::TooLarge => errno::EFBIG,
            Self::UnknownKey(_) => errno::ENOKEY,
            Self::Expired => errno::EKEYEXPIRED,
            Self::Unsigned | Self::BadSignature | Self::OtherImage => errno::EKEYREJECTED,
            Self::Load(error) => error.errno(),
            Self::NotGranted(_)
            | Self::ForbiddenImport(..)
            | Self::OverLimit(..)
            | Self::OverGrant(..) => errno::EPERM,
            Self::UnknownArgument(_) => errno::EINVAL,
            Self::Failed(_, fault) => fault.errno(errno::EINVAL),
            _ => errno::ENOEXEC,
        }
    }
}

impl From<OutOfMemory> for Error {
    fn from(_: OutOfMemory) -> Self {
        Self::OutOfMemory
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OutOfMemory => OutOfMemory.fmt(f),
            Self::Interrupted => f.write_str("interrupted"),
            Self::TooLarge => write!(f, "it is larger than {} MiB", limits::MODULE_SIZE >> 20),
            Self::Unsigned => f.write_str("it is not signed; use `puzzlefs ext sign`"),
            Self::UnknownKey(key) => {
                f.write_str("its signer is not trusted; it claims the key ")?;
                key.iter().try_for_each(|byte| write!(f, "{byte:02x}"))?;
                f.write_str(", which no ext_key names")
            }
            Self::BadSignature => f.write_str("its signature is wrong: it was altered or forged"),
            Self::Expired => f.write_str("its grant has expired; see `puzzlefs ext check`"),
            Self::OtherImage => {
                f.write_str("its grant is for other images; see `puzzlefs ext check`")
            }
            Self::Abi(abi) => write!(f, "it is for ABI {abi}, and this PuzzleFS has ABI {ABI}"),
            Self::BadGrant => f.write_str("its grant is damaged, or has a hook that is unknown"),
            Self::Load(error) => write!(f, "{error}{}", cure_for(error)),
            Self::NotGranted(name) => {
                write!(f, "it exports {name}, which its grant does not allow")
            }
            Self::UnknownImport(name) => {
                let cure = cure_for_import(name.as_str());
                write!(f, "it imports {name}, which is no host call{cure}")
            }
            Self::ForbiddenImport(name, hooks) => {
                write!(
                    f,
                    "it imports {name}, which its hooks ({hooks}) do not allow"
                )
            }
            Self::WrongType(name, ty) => write!(f, "{name} must be a function of type {ty}"),
            Self::Rule(rule) => f.write_str(rule),
            Self::OverLimit(option, asked, allowed, unit) => {
                write!(
                    f,
                    "it needs {option}={asked}{unit}, and the limit is {allowed}{unit}"
                )
            }
            Self::OverGrant(pages, allowed) => write!(
                f,
                "it starts with {}K of memory, and its grant allows {}K; sign it with a larger --memory",
                u64::from(*pages) << 6,
                u64::from(*allowed) << 6
            ),
            Self::UnknownArgument(key) => {
                write!(f, "it does not know ext_arg={key}, nor does another")
            }
            Self::Failed(function, fault) => write!(f, "{function}: {fault}"),
        }
    }
}

/// The flag of clang or rustc that avoids a feature which the engine lacks.
fn cure_for(error: &LoadError) -> &'static str {
    match error.reason {
        Reason::Unsupported("SIMD") => "; build with -mno-simd128, or -Ctarget-feature=-simd128",
        Reason::Unsupported("exception handling") => {
            "; build with -fno-exceptions, or -Cpanic=abort"
        }
        Reason::Unsupported("memory64") => "; build for wasm32",
        Reason::Unsupported("the component model") => "; build for wasm32-unknown-unknown",
        Reason::Unsupported(_) => "; build with -mcpu=mvp, or -Ctarget-cpu=mvp",
        _ => "",
    }
}

fn cure_for_import(name: &str) -> &'static str {
    match name.as_bytes() {
        [b'w', b'a', b's', b'i', ..] => "; build for wasm32-unknown-unknown, not for WASI",
        b"env.memory" => "; link without --import-memory",
        b"env.memcpy" | b"env.memmove" | b"env.memset" => "; build with -mbulk-memory",
        [b'e', b'n', b'v', b'.', ..] => "; define it, or declare it as the SDK does",
        _ => "",
    }
}

impl core::error::Error for Error {}

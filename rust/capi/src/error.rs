//! Failures, and how they reach the caller.

use std::ffi::{c_char, c_int};
use std::fmt::Display;
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};

use puzzlefs_image::Errno;

/// The guest trapped.
pub const PUZZLEFS_TRAP: c_int = -1;
/// The guest used up its fuel.
pub const PUZZLEFS_OUT_OF_FUEL: c_int = -2;
/// A callback ended the call.
pub const PUZZLEFS_CALLBACK_FAILED: c_int = -3;
/// The library has a bug. Release the handle that was used.
pub const PUZZLEFS_INTERNAL: c_int = -4;

/// Why a function failed.
#[repr(C)]
pub struct Error {
    /// What the function returned.
    pub code: c_int,
    /// One line of UTF-8 that names the cause.
    pub message: [c_char; 508],
}

pub struct Failure {
    code: c_int,
    message: String,
}

impl Failure {
    pub fn new(code: c_int, message: impl Display) -> Self {
        let message = message.to_string();
        Self { code, message }
    }

    pub fn invalid(message: impl Display) -> Self {
        Self::new(Errno::EINVAL.0, message)
    }

    /// Names the thing that the failure is about.
    pub fn about(self, thing: &[u8]) -> Self {
        // The end of a long path says more, and the cause must not be cut off.
        let shown = puzzlefs_base::Escaped(&thing[thing.len().saturating_sub(100)..]);
        Self::new(self.code, format_args!("{shown}: {}", self.message))
    }
}

impl From<puzzlefs_image::Error> for Failure {
    fn from(error: puzzlefs_image::Error) -> Self {
        Self::new(error.errno(), error)
    }
}

impl From<puzzlefs_wasm::Error> for Failure {
    fn from(error: puzzlefs_wasm::Error) -> Self {
        Self::new(error.errno(), error)
    }
}

/// Runs the body of an exported function.
pub fn guard(
    error: Option<&mut MaybeUninit<Error>>,
    body: impl FnOnce() -> Result<(), Failure>,
) -> c_int {
    let Failure { code, message } = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => return 0,
        Ok(Err(failure)) => failure,
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref().copied()).unwrap_or_default();
            Failure::new(
                PUZZLEFS_INTERNAL,
                format_args!("internal error: {}", text.escape_debug()),
            )
        }
    };
    if let Some(error) = error {
        let room = size_of::<Error>() - size_of::<c_int>() - 1;
        let message = c_string(&message.as_bytes()[..message.floor_char_boundary(room)]);
        error.write(Error { code, message });
    }
    code
}

/// `bytes`, which are fewer than `N`, and then zeros.
pub fn c_string<const N: usize>(bytes: &[u8]) -> [c_char; N] {
    std::array::from_fn(|at| bytes.get(at).map_or(0, |&byte| byte as c_char))
}

#[cfg(test)]
mod tests {
    use super::{MaybeUninit, PUZZLEFS_INTERNAL, guard};

    #[test]
    fn a_panic_becomes_a_code_and_a_message_that_fits() {
        let mut error = MaybeUninit::zeroed();
        let code = guard(Some(&mut error), || panic!("{}", "\u{e9}".repeat(1000)));
        // SAFETY: all bits are valid for an `Error`.
        let error = unsafe { error.assume_init() };
        assert_eq!((code, error.code), (PUZZLEFS_INTERNAL, PUZZLEFS_INTERNAL));
        let bytes = error.message.map(|byte| byte.to_ne_bytes()[0]);
        let message = std::ffi::CStr::from_bytes_until_nul(&bytes).unwrap();
        assert!(
            message
                .to_str()
                .unwrap()
                .starts_with("internal error: \u{e9}")
        );
    }
}

// SPDX-License-Identifier: GPL-2.0-only

//! KUnit suites, which run when the module is loaded. A case fails by returning, never by a panic.
//!
//! C header: [`include/kunit/test.h`](srctree/include/kunit/test.h)

use crate::bindings;
use core::cell::UnsafeCell;
use core::panic::Location;

/// Where a case failed.
pub struct Failure(&'static Location<'static>);

/// The result of a case.
pub type Outcome = Result<(), Failure>;

/// Fails the case unless `condition` holds.
#[track_caller]
pub fn check(condition: bool) -> Outcome {
    if condition {
        Ok(())
    } else {
        Err(Failure(Location::caller()))
    }
}

/// Fails the case unless `result` is a success.
#[track_caller]
pub fn ok<T, E>(result: Result<T, E>) -> Result<T, Failure> {
    let caller = Location::caller();
    result.map_err(|_| Failure(caller))
}

#[doc(hidden)]
pub trait Run {
    fn run() -> Outcome;
}

#[doc(hidden)]
#[repr(transparent)]
pub struct Case(UnsafeCell<bindings::kunit_case>);

// SAFETY: Only KUnit touches it.
unsafe impl Sync for Case {}

impl Case {
    pub const fn end() -> Self {
        Self(UnsafeCell::new(bindings::empty()))
    }

    pub const fn new<R: Run>(name: &'static kernel::str::CStr) -> Self {
        /// # Safety
        ///
        /// It must be called as `kunit_case::run_case`.
        unsafe extern "C" fn run<R: Run>(test: *mut bindings::kunit) {
            if let Err(Failure(location)) = R::run() {
                let (file, line) = (location.file(), location.line());
                // SAFETY: KUnit passes the running test, and the name comes with its length.
                unsafe { bindings::shim_kunit_fail(test, file.as_ptr(), file.len() as _, line) };
            }
        }
        Self(UnsafeCell::new(bindings::kunit_case {
            name: name.as_char_ptr(),
            run_case: Some(run::<R>),
            ..bindings::empty()
        }))
    }
}

#[doc(hidden)]
#[repr(transparent)]
pub struct Suite(UnsafeCell<bindings::kunit_suite>);

// SAFETY: Only KUnit touches it.
unsafe impl Sync for Suite {}

impl Suite {
    /// Runs while compiling. The cases must end with [`Case::end`].
    pub const fn new(name: &str, cases: *const Case) -> Self {
        let mut suite = bindings::kunit_suite {
            test_cases: cases.cast_mut().cast(),
            ..bindings::empty()
        };
        suite
            .name
            .split_at_mut(name.len())
            .0
            .copy_from_slice(name.as_bytes());
        Self(UnsafeCell::new(suite))
    }
}

/// Declares a suite of functions `fn() -> Outcome`.
#[macro_export]
macro_rules! kunit_suite {
    ($name:literal: $($case:ident),+ $(,)?) => {
        const _: () = {
            use $crate::kunit::{Case, Outcome, Run, Suite};

            static CASES: [Case; [$(stringify!($case)),+].len() + 1] = [
                $({
                    struct This;
                    impl Run for This {
                        fn run() -> Outcome {
                            $case()
                        }
                    }
                    Case::new::<This>(::kernel::c_str!(stringify!($case)))
                },)+
                Case::end(),
            ];
            static SUITE: Suite = Suite::new($name, CASES.as_ptr());

            #[used]
            #[unsafe(link_section = ".kunit_test_suites")]
            static ENTRY: &Suite = &SUITE;
        };
    };
}

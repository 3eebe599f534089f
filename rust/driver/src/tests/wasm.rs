// SPDX-License-Identifier: GPL-2.0-only

//! KUnit cases that run guests on the kernel's stack and allocator, and without its FPU.

use kernel::prelude::*;
use puzzlefs_base::Arc;
use puzzlefs_wasm::{Call, Limits, Module, Outcome as Stop, Store, Trap};
use vfs::kunit::{check, ok, Failure, Outcome};
use vfs::task;
use vfs::work::Workers;

/// Four functions from `i64` to `i64`.
const GUEST: &[u8] = b"\0asm\x01\0\0\0\
    \x01\x06\x01\x60\x01\x7e\x01\x7e\
    \x03\x05\x04\0\0\0\0\
    \x07\x23\x04\x04root\0\0\x06divide\0\x01\x07recurse\0\x02\x05count\0\x03\
    \x0a\x2e\x04\
    \x07\0\x20\0\xb9\x9f\xbd\x0b\
    \x07\0\x42\x01\x20\0\x7f\x0b\
    \x06\0\x20\0\x10\x02\x0b\
    \x15\x01\x01\x7e\x03\x40\x20\x01\x42\x01\x7c\x22\x01\x20\0\x52\x0d\0\x0b\x20\x01\x0b";
/// `i64.reinterpret_f64 (f64.sqrt (f64.convert_i64_s n))`
const ROOT: &str = "root";
/// `i64.div_s 1 n`
const DIVIDE: &str = "divide";
/// Calls itself.
const RECURSE: &str = "recurse";
/// Counts from 1 until it reaches `n`.
const COUNT: &str = "count";

fn begin(name: &str, argument: i64) -> Result<(Store, Call), Failure> {
    let module = ok(Arc::new(ok(Module::new(GUEST))?))?;
    let mut store = Store::new(Limits::default());
    let instance = ok(store.instantiate(&module, |_, _| Ok(None)))?;
    let function = ok(store.func(instance, name))?;
    let mut call = Call::new();
    call.set_fuel(u64::MAX);
    ok(store.begin(&mut call, function, argument))?;
    Ok((store, call))
}

fn a_square_root_is_exact() -> Outcome {
    let (mut store, mut call) = begin(ROOT, 2)?;
    check(ok(store.run(&mut call, &mut ()))? == Stop::Returned)?;
    check(ok(call.results::<i64>())? == 0x3ff6_a09e_667f_3bcd)
}

fn a_division_by_zero_traps() -> Outcome {
    let (mut store, mut call) = begin(DIVIDE, 0)?;
    check(ok(store.run(&mut call, &mut ()))? == Stop::Trapped(Trap::DivideByZero))
}

fn endless_recursion_exhausts_only_the_guest_stack() -> Outcome {
    let (mut store, mut call) = begin(RECURSE, 0)?;
    check(ok(store.run(&mut call, &mut ()))? == Stop::Trapped(Trap::StackExhausted))
}

fn an_endless_loop_runs_out_of_fuel() -> Outcome {
    let (mut store, mut call) = begin(COUNT, 0)?;
    call.set_fuel(10_000);
    check(ok(store.run(&mut call, &mut ()))? == Stop::OutOfFuel)
}

fn an_endless_loop_is_killed_by_another_task() -> Outcome {
    let (mut store, mut call) = begin(COUNT, 0)?;
    call.set_slice(10_000);
    let switch = ok(call.switch())?;
    let workers = ok(Workers::new(kernel::c_str!("puzzlefs-test"), 1))?;
    ok(workers.spawn(move || {
        switch.kill();
    }))?;
    loop {
        match ok(store.run(&mut call, &mut ()))? {
            Stop::Interrupted => check(task::relax())?,
            stop => return check(stop == Stop::Killed),
        }
    }
}

fn a_resumed_call_gives_the_same_result() -> Outcome {
    let (mut store, mut call) = begin(COUNT, 5000)?;
    call.set_slice(1000);
    let mut slices = 0u32;
    while ok(store.run(&mut call, &mut ()))? == Stop::Interrupted {
        slices = slices.saturating_add(1);
    }
    check(slices > 10 && ok(call.results::<i64>())? == 5000)
}

vfs::kunit_suite!(
    "puzzlefs_wasm":
    a_square_root_is_exact,
    a_division_by_zero_traps,
    endless_recursion_exhausts_only_the_guest_stack,
    an_endless_loop_runs_out_of_fuel,
    an_endless_loop_is_killed_by_another_task,
    a_resumed_call_gives_the_same_result,
);

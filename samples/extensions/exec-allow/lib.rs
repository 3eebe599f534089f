//! Lets only the programs at or beneath an `ext_arg=exec=PATH` be executed, and logs the others.
//!
//! The kernel also executes a program's loader (`ld.so`) and a script's interpreter: list them.

#![no_std]

use puzzlefs_guest::{
    Access, Buffer, Errno, Request, arg, authorize, check_mount, check_path_args, log,
};

check_mount!(|| check_path_args(b"exec"));

authorize!(|request: &Request| {
    if request.access() != Access::Exec {
        request.remember();
        return Ok(());
    }
    let mut buffer = Buffer::new();
    let mut index = 0;
    while let Some(allowed) = arg(b"exec", index, &mut buffer) {
        if request.is_under(allowed) {
            return Ok(());
        }
        index += 1;
    }
    log(Buffer::new().push(b"denied exec of ").push(request.path()));
    Err(Errno::PERM)
});

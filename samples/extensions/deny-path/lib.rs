//! Denies opening each `ext_arg=deny=PATH` and all that lies beneath it, even to root.

#![no_std]

use puzzlefs_guest::{Errno, Request, authorize, check_mount, check_path_args, each_arg};

check_mount!(|| check_path_args(b"deny"));

authorize!(|request: &Request| {
    if request.has_one_path() {
        request.remember();
    }
    each_arg(b"deny", |path| match request.is_under(path) {
        true => Err(Errno::ACCESS),
        false => Ok(()),
    })
});

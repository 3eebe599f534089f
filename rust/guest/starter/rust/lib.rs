//! Lets only root open each `ext_arg=private=PATH` and what is below it.

#![no_std]

use puzzlefs_guest::{Errno, Request, authorize, check_mount, check_path_args, each_arg};

// A path that could never match fails the mount.
check_mount!(|| check_path_args(b"private"));

authorize!(|request: &Request| {
    each_arg(b"private", |path| {
        match request.is_under(path) && request.caller_uid() != 0 {
            true => Err(Errno::ACCESS),
            false => Ok(()),
        }
    })
});

//! Hides each `ext_arg=hide=PATH` from lookups and listings, but not from callers in or beneath a
//! cgroup that an `ext_arg=except=CGROUP` names.

#![no_std]

use puzzlefs_guest::{
    Buffer, Errno, Operation, Request, ask_about, authorize, check_mount, check_path_args,
    each_arg, is_under, log,
};

check_mount!(|| {
    ask_about(Operation::Lookup);
    check_path_args(b"hide")?;
    each_arg(b"except", |cgroup| {
        if cgroup.starts_with(b"/") {
            return Ok(());
        }
        log(Buffer::new().push(cgroup).push(b": a cgroup starts with /"));
        Err(Errno::INVAL)
    })
});

authorize!(|request: &Request| {
    if request.has_one_path() {
        request.remember();
    }
    let is_hidden = any_arg(b"hide", |path| request.is_under(path));
    let is_excepted = |cgroup: &[u8]| is_under(request.caller_cgroup(&mut Buffer::new()), cgroup);
    match is_hidden && !any_arg(b"except", is_excepted) {
        true => Err(Errno::NOENT),
        false => Ok(()),
    }
});

fn any_arg(key: &[u8], holds: impl Fn(&[u8]) -> bool) -> bool {
    each_arg(key, |value| if holds(value) { Err(()) } else { Ok(()) }).is_err()
}

//! Comparing paths, and checking those that a policy is given.

use crate::files::lstat;
use crate::{Buffer, Errno, arg, each_arg, log};

/// Whether `path` is `top`, or lies beneath it. The two are compared as bytes.
pub fn is_under(path: &[u8], top: &[u8]) -> bool {
    let rest = path.strip_prefix(top.strip_suffix(b"/").unwrap_or(top));
    !top.is_empty() && matches!(rest, Some([] | [b'/', ..]))
}

/// Demands at least one `ext_arg=KEY=PATH` with this key, and does [`check_path`] on each.
pub fn check_path_args(key: &[u8]) -> Result<(), Errno> {
    if arg(key, 0, &mut Buffer::new()).is_none() {
        log(Buffer::new().push(b"no ext_arg sets: ").push(key));
        return Err(Errno::INVAL);
    }
    each_arg(key, check_path)
}

/// Fails, and logs why, unless [`Request::is_under`](crate::Request::is_under) can hold for `path`.
pub fn check_path(path: &[u8]) -> Result<(), Errno> {
    let Some((part, problem)) = find_problem(path) else {
        return Ok(());
    };
    let mut line = Buffer::new();
    line.push(b"'").push(part).push(b"' ");
    log(line.push(problem.as_bytes()));
    Err(Errno::INVAL)
}

fn find_problem(path: &[u8]) -> Option<(&[u8], &'static str)> {
    let Some(names) = path.strip_prefix(b"/") else {
        return Some((path, "does not start with /"));
    };
    let mut end = 0;
    for name in names.split_inclusive(|&byte| byte == b'/') {
        let name = name.strip_suffix(b"/").unwrap_or(name);
        if matches!(name, b"" | b"." | b"..") {
            return Some((path, "has //, . or .. in it"));
        }
        end += 1 + name.len();
        let problem = match lstat(&path[..end]) {
            Ok(it) if it.is_directory() || it.is_file() => continue,
            Ok(it) if it.is_symlink() => "is a symbolic link; name where it leads",
            Ok(_) => "is a special file, about which no policy is asked",
            Err(_) => "is not in the image",
        };
        return Some((&path[..end], problem));
    }
    None
}

//! Gives each container its own configuration from one shared image.
//!
//! For each `ext_arg=template=PATH.in` it generates `PATH`, in which every `${NAME}` is replaced
//! by the value of `ext_arg=NAME=VALUE`, and `$$` by `$`. The result has the template's mode and
//! owner, or those of the file that it replaces if fewer can read that.

#![no_std]

use puzzlefs_guest::{
    Buffer, Errno, File, Stat, State, arg, each_arg, generate, log, read_file, stat,
};

const MAX_LEN: usize = 1 << 18;

static TEMPLATE: State<[u8; MAX_LEN]> = State::new([0; MAX_LEN]);

generate!(|| each_arg(b"template", |path| TEMPLATE.with(|room| render(path, room))));

fn render(path: &[u8], room: &mut [u8]) -> Result<(), Errno> {
    let Some(target) = path.strip_suffix(b".in") else {
        return Err(fail(
            b"a template's name must end in .in",
            path,
            Errno::INVAL,
        ));
    };
    let len = read_file(path, 0, room).map_err(|errno| fail(b"cannot read", path, errno))?;
    if len > MAX_LEN as u64 {
        return Err(fail(b"larger than 256 KiB", path, Errno::FBIG));
    }
    let template = stat(path)?;
    let is_stricter = |old: &Stat| old.is_file() && readers(old) < readers(&template);
    let model = stat(target).ok().filter(is_stricter).unwrap_or(template);
    File::create(target, model.mode & 0o777, (model.uid, model.gid), |file| {
        expand(&room[..len as usize], file)
    })
}

/// Whether all users can read it, and then whether its group can.
fn readers(file: &Stat) -> (bool, bool) {
    (file.mode & 0o004 != 0, file.mode & 0o040 != 0)
}

fn expand(mut text: &[u8], file: &mut File) -> Result<(), Errno> {
    let mut buffer = Buffer::new();
    while let Some((plain, rest)) = split(text, b'$') {
        file.write(plain);
        text = match rest.strip_prefix(b"{").and_then(|rest| split(rest, b'}')) {
            Some((name, rest)) => {
                let value = arg(name, 0, &mut buffer);
                file.write(value.ok_or_else(|| fail(b"no ext_arg sets", name, Errno::INVAL))?);
                rest
            }
            None => {
                file.write(b"$");
                rest.strip_prefix(b"$").unwrap_or(rest)
            }
        };
    }
    file.write(text);
    Ok(())
}

fn split(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = text.iter().position(|&byte| byte == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

fn fail(problem: &[u8], subject: &[u8], errno: Errno) -> Errno {
    log(Buffer::new().push(problem).push(b": ").push(subject));
    errno
}

//! Wrapping a key with the program `age`, which knows every kind of recipient and of plugin.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::io::{ErrorKind, Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;

use anyhow::{Context, Result, bail, ensure};
use puzzlefs_builder::WrappedKey;
use puzzlefs_image::Key;
use zeroize::Zeroizing;

use crate::output::Text;

/// Far more than a key that is wrapped for one recipient takes.
const MAX_OUTPUT: usize = 64 << 10;
/// How `age` and `rage` say that the file is for someone else.
const NOT_FOR_US: [&str; 2] = ["no identity matched", "No matching keys"];

/// A key as `openssl rand -hex 32` writes it.
pub fn text_of(key: &Key) -> Zeroizing<Vec<u8>> {
    let mut text = Zeroizing::new(vec![b'\n'; 2 * Key::LEN + 1]);
    hex::encode_to_slice(key.bytes(), &mut text[..2 * Key::LEN]).expect("the length is right");
    text
}

/// A public key, without the comment that an SSH key may have.
pub fn recipient(text: &str) -> Result<String> {
    // Anything else is not repeated, since it may be a secret.
    match text.split_whitespace().collect::<Vec<_>>()[..] {
        [key] if key.starts_with("age1") => Ok(key.into()),
        [kind, key, ..] if kind.starts_with("ssh-") => Ok(format!("{kind} {key}")),
        _ => bail!(
            "a recipient is a public key that starts with age1 or ssh-; \
             `age-keygen -y FILE` prints that of a private key"
        ),
    }
}

/// One file for each recipient, so that one can be dropped without the key.
pub fn wrap(key: &Key, recipients: &[String]) -> Result<Vec<WrappedKey>> {
    let recipients = recipients.iter().map(|text| recipient(text));
    let wrap = |recipient: String| {
        let file = run(&["-e", "-r", &recipient].map(OsStr::new), &text_of(key))?;
        let file = file.map_err(anyhow::Error::msg);
        let file = file.with_context(|| format!("cannot wrap the key for {recipient:?}"))?;
        let file = file.to_vec();
        Ok(WrappedKey { recipient, file })
    };
    let recipients = recipients.collect::<Result<BTreeSet<_>>>()?;
    recipients.into_iter().map(wrap).collect()
}

/// The key in `file`, unless that is for someone else.
pub fn unwrap(file: &[u8], identity: &Path) -> Result<Option<Key>> {
    ensure!(
        identity.is_file(),
        "the identity must be a regular file, such as `age-keygen -o FILE` writes"
    );
    let identity = std::path::absolute(identity)?;
    match run(&["-d".as_ref(), "-i".as_ref(), identity.as_ref()], file)? {
        Ok(text) => Ok(Some(
            Key::parse(&text)?.context("what was wrapped is no key")?,
        )),
        Err(cause) if NOT_FOR_US.iter().any(|words| cause.contains(words)) => Ok(None),
        Err(cause) => bail!("cannot unwrap the key: {cause}"),
    }
}

/// What `age` writes, or the first line of its complaint. Keys pass only through pipes.
fn run(arguments: &[&OsStr], input: &[u8]) -> Result<Result<Zeroizing<Vec<u8>>, String>> {
    let mut command = Command::new("age");
    command.args(arguments).stdin(Stdio::piped());
    let mut age = match command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
    {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            bail!("wrapped keys need the program age; on Debian, install the package of that name")
        }
        child => child.context("cannot start age")?,
    };
    let pipes = age.stdin.take().zip(age.stdout.take());
    let (mut stdin, stdout) = pipes.context("no pipes to age")?;
    // With all the room that it can need, it leaves no copy behind by growing.
    let mut output = Zeroizing::new(Vec::with_capacity(2 * MAX_OUTPUT));
    let ended = thread::scope(|scope| {
        // If age stops reading, its status says why.
        scope.spawn(move || drop(stdin.write_all(input)));
        let ended = scope.spawn(|| age.wait_with_output());
        stdout.take(MAX_OUTPUT as u64).read_to_end(&mut output)?;
        ended.join().expect("waiting does not panic")
    });
    let ended = ended.context("cannot run age")?;
    if ended.status.success() {
        return Ok(Ok(output));
    }
    Ok(Err(
        match ended.stderr.split(|&byte| byte == b'\n').next() {
            Some(line @ [_, ..]) => Text(line).to_string(),
            _ => format!("age ended with {}", ended.status),
        },
    ))
}

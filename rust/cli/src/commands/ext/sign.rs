//! `ext sign`

use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use puzzlefs_ext::{Bounds, Budget, Error, Grant, Hooks, Name, limits};
use puzzlefs_mount::Options;
use puzzlefs_trust::Uses;
use puzzlefs_wasm::Module;

use super::{bounds, delegation, input, keys};
use crate::calendar;

/// Check a module, and sign it with what it may do
///
/// The result is still a valid Wasm file. A limit that is given here binds the extension, and a
/// mount that allows less refuses it; one that is not given is the mounter's.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  puzzlefs ext sign --key key.pem policy.wat -o policy.wasm
  puzzlefs ext sign --key key.pem --hooks decode --memory 2M lz4.wasm -o signed/lz4.wasm")]
pub struct Args {
    /// The private key, as a PEM file
    #[arg(long)]
    key: PathBuf,
    /// The module, as Wasm or WAT; an earlier signature is replaced
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// Where to write the signed module
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// Its name in logs and status [default: the name of IN]
    #[arg(long, value_parser = parse_name)]
    name: Option<Name>,
    /// Allow only these of decode, authorize, generate and state [default: those it exports]
    #[arg(long, value_delimiter = ',', value_parser = parse_hook)]
    hooks: Vec<Hooks>,
    /// Fuel for each call, such as 5M
    #[arg(long, value_name = "N")]
    fuel: Option<String>,
    /// Memory for each instance, such as 256K
    #[arg(long, value_name = "SIZE")]
    memory: Option<String>,
    /// Time for each call, such as 500ms
    #[arg(long, value_name = "TIME")]
    deadline: Option<String>,
    /// When mounts stop taking it: a date in UTC such as 2030-01-31, or 90d or 12h from now
    #[arg(long, value_name = "WHEN", value_parser = calendar::parse_expiry)]
    expires: Option<u64>,
    /// Let it run only on this image, as DIR:TAG or a digest of its manifest; may repeat
    #[arg(long)]
    image: Vec<String>,
    /// Sign for a root key, with this output of `puzzlefs delegate --for extensions`
    #[arg(long, value_name = "FILE")]
    delegation: Option<PathBuf>,
    /// Sign even a module that no mount will accept, to test that
    #[arg(long)]
    force: bool,
}

fn parse_name(text: &str) -> Result<Name> {
    Name::new(text).context("a name is 1 to 32 letters, digits and ._-, and starts with no dot")
}

fn parse_hook(text: &str) -> Result<Hooks> {
    Hooks::named(text).context("the hooks are decode, authorize, generate and state")
}

/// The nearest valid name to a file's.
pub fn name_of(path: &Path) -> Result<Name> {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let plain = |c: char| {
        if c.is_ascii_alphanumeric() || "_-".contains(c) {
            c
        } else {
            '_'
        }
    };
    parse_name(
        &stem
            .chars()
            .map(plain)
            .take(limits::NAME_LEN)
            .collect::<String>(),
    )
}

/// The hooks that `code` has, if it keeps to the ABI and has only `allowed` ones.
pub fn hooks_of(code: &[u8], allowed: Hooks) -> Result<Hooks, Error> {
    puzzlefs_ext::check(&Module::new(code).map_err(Error::Load)?, allowed)
}

impl Args {
    pub fn run(self) -> Result<()> {
        let key = keys::read_private(&self.key)?;
        let module = input::module(&self.input)?;
        let code = puzzlefs_ext::unsigned(&module);
        let cannot = || format!("cannot sign {}", self.input.display());
        let allowed = self
            .hooks
            .iter()
            .copied()
            .reduce(Hooks::with)
            .unwrap_or(Hooks::ALL);
        let grant = Grant {
            name: self.name.map_or_else(|| name_of(&self.input), Ok)?,
            hooks: match hooks_of(code, allowed) {
                Err(_) if self.force => allowed,
                hooks => hooks.with_context(cannot)?,
            },
            budget: self.budget()?,
        };
        let bounds = Bounds {
            expires: self.expires,
            images: &bounds::digests(&self.image)?,
        };
        let body = match &self.delegation {
            Some(file) => {
                let line = delegation::read(file, &key.pk, Uses::Extensions)?;
                &puzzlefs_ext::with_delegation(code, line.as_bytes())?
            }
            None => code,
        };
        let signed = puzzlefs_ext::sign_within(body, &grant, &bounds, &key)?;
        if !self.force {
            ensure!(
                self.expires.is_none_or(|end| end > calendar::now()),
                "--expires is not in the future"
            );
            puzzlefs_ext::inspect(&signed).with_context(cannot)?;
            puzzlefs_ext::check_size(&Module::new(code)?, grant.budget).with_context(cannot)?;
        }
        let name = self.output.display();
        let is_key = self
            .output
            .canonicalize()
            .is_ok_and(|it| self.key.canonicalize().ok() == Some(it));
        ensure!(!is_key, "{name} is the key; give -o another name");
        replace(&self.output, &signed).with_context(|| format!("cannot write {name}"))
    }

    /// The limits are written as in mount options, and so parsed by the same code.
    fn budget(&self) -> Result<Budget> {
        let parse = |flag: &str, value: &Option<String>| -> Result<Budget> {
            let Some(value) = value else {
                return Ok(Budget::default());
            };
            let mut options = Options::default();
            let set = options.set(format!("ext_{flag}").as_bytes(), Some(value.as_bytes()));
            set.with_context(|| format!("--{flag} {value}"))?;
            Ok(options.budget())
        };
        Ok(Budget {
            fuel: parse("fuel", &self.fuel)?.fuel,
            memory_pages: parse("memory", &self.memory)?.memory_pages,
            deadline_ms: parse("deadline", &self.deadline)?.deadline_ms,
        })
    }
}

/// A failure leaves the old file whole, which matters when that is the input.
fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    if path.symlink_metadata().is_ok_and(|old| !old.is_file()) {
        return Ok(std::fs::write(path, bytes)?);
    }
    let mut file = tempfile::Builder::new()
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(path.parent().unwrap_or(path))?;
    file.write_all(bytes)?;
    file.persist(path)?;
    Ok(())
}

//! `ext check`

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use hex::FromHex;
use puzzlefs_ext::{Error, Hooks, Signed};
use puzzlefs_trust::{Delegation, Judge, Refusal, Revoked, Uses};
use puzzlefs_wasm::Module;

use super::{delegation, input};
use crate::calendar;
use crate::output::{Text, line};

/// Validate a module, and show its imports, exports, hooks and signature
///
/// Any valid module passes, unless it is an extension that is too large for every mount. A signed
/// one must also have a right signature and keep to its grant.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  puzzlefs ext check policy.wat
  puzzlefs ext check --ext-key $KEY policy.wasm")]
pub struct Args {
    /// The module, as Wasm or WAT
    file: PathBuf,
    /// Demand a signature by this public key, or by one that it delegated to
    #[arg(long, value_name = "HEX")]
    ext_key: Option<String>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let bytes = input::module(&self.file)?;
        self.check(&bytes)
            .with_context(|| self.file.display().to_string())
    }

    fn check(&self, bytes: &[u8]) -> Result<()> {
        let signed = match puzzlefs_ext::inspect(bytes) {
            Err(Error::Unsigned | Error::TooLarge) if self.ext_key.is_none() => None,
            signed => Some(signed?),
        };
        if let Some(signed) = &signed {
            signed.verify()?;
            if let Some(wanted) = &self.ext_key {
                check_signer(signed, wanted)?;
            }
        }
        let module = Module::new(bytes).map_err(Error::Load)?;
        let hooks = match &signed {
            Some(signed) => puzzlefs_ext::check(&module, signed.grant.hooks)?.to_string(),
            None => match puzzlefs_ext::check(&module, Hooks::ALL) {
                Ok(hooks) => hooks.to_string(),
                Err(error) => format!("none, as {error}"),
            },
        };
        if puzzlefs_ext::check(&module, Hooks::ALL).is_ok() {
            let budget = signed.as_ref().map(|it| it.grant.budget);
            puzzlefs_ext::check_size(&module, budget.unwrap_or_default())?;
        }
        line(format_args!("module:    valid, {} bytes", bytes.len()))?;
        for import in module.imports() {
            let (from, name) = (Text(import.module.as_bytes()), Text(import.name.as_bytes()));
            line(format_args!("import:    {from}.{name}: {}", import.ty))?;
        }
        for export in module.exports() {
            line(format_args!(
                "export:    {}: {}",
                Text(export.name.as_bytes()),
                export.ty
            ))?;
        }
        line(format_args!("hooks:     {hooks}"))?;
        match &signed {
            Some(signed) => show_grant(signed),
            None => Ok(line("signed by: nobody")?),
        }
    }
}

fn check_signer(signed: &Signed<'_>, wanted: &str) -> Result<()> {
    let wanted = FromHex::from_hex(wanted).ok();
    let judge = Judge {
        keys: wanted.as_slice(),
        revoked: &Revoked::default(),
        now: Some(calendar::now()),
    };
    match judge.admit_signer(&signed.key, signed.delegation, Uses::Extensions) {
        Err(Refusal::UnknownKey(key)) => bail!("it is signed by another key, {}", hex::encode(key)),
        verdict => Ok(verdict?),
    }
}

fn show_grant(signed: &Signed<'_>) -> Result<()> {
    let budget = signed.grant.budget;
    line(format_args!("signed by: {}", hex::encode(signed.key)))?;
    if let Some(text) = signed.delegation {
        let sound = Delegation::parse(text).filter(|it| it.key == signed.key && it.holds());
        let sound = sound.ok_or(Refusal::BadDelegation)?;
        line(format_args!("for:       {}", delegation::describe(&sound)))?;
    }
    line(format_args!("name:      {}", signed.grant.name))?;
    for (label, amount, unit) in [
        ("fuel:", budget.fuel, ""),
        ("memory:", u64::from(budget.memory_pages) * 64, "K"),
        ("deadline:", budget.deadline_ms.into(), "ms"),
    ] {
        match amount {
            0 => line(format_args!("{label:10} as the mount allows"))?,
            _ => line(format_args!("{label:10} {amount}{unit}"))?,
        }
    }
    for image in signed.bounds.images {
        line(format_args!("image:     {}", hex::encode(image)))?;
    }
    if let Some(end) = signed.bounds.expires {
        let secs = end.try_into().unwrap_or(i64::MAX);
        line(format_args!("expires:   {} UTC", calendar::show(secs)))?;
        ensure!(end > calendar::now(), "its grant has expired");
    }
    Ok(())
}

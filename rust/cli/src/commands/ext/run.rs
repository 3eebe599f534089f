//! `ext run`

use std::fmt::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use puzzlefs_base::Arc;
use puzzlefs_wasm::{Call, ExternType, Limits, Module, Outcome, Store, ValType, Value};

use super::input;
use crate::output::{self, Text};

/// How many frames of a call stack are shown.
const FRAMES: usize = 32;

/// Call a function of a module that has no imports, and print each result on a line
#[derive(clap::Args)]
#[command(after_help = "Examples:
  puzzlefs ext run math.wat --invoke add 2 -3
  puzzlefs ext run loop.wasm --invoke spin --fuel 1000000")]
pub struct Args {
    /// The module, as Wasm or WAT
    file: PathBuf,
    /// The exported function
    #[arg(long, value_name = "NAME")]
    invoke: String,
    /// Stop the start function, or the call, after this much fuel: about one for each instruction
    #[arg(long, value_name = "N")]
    fuel: Option<u64>,
    /// Its arguments: numbers, of which integers may be hexadecimal, or `null`
    #[arg(value_name = "ARG", allow_negative_numbers = true)]
    args: Vec<String>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let name = self.file.display();
        let module = Module::new(&input::module(&self.file)?).with_context(|| name.to_string())?;
        if let Some(import) = module.imports().next() {
            bail!(
                "{name} imports {}.{}, and `ext run` supplies no imports; `ext try` runs hooks",
                import.module,
                import.name
            );
        }
        let args = self.arguments(&module)?;
        let mut store = Store::new(Limits::default());
        let instance = store.instantiate(&Arc::new(module)?, |_, _| Ok(None))?;
        let mut call = Call::new();
        call.set_fuel(self.fuel.unwrap_or(u64::MAX));
        store.begin_start(&mut call, instance)?;
        finish(&mut store, &mut call)?;
        let func = store.func(instance, &self.invoke)?;
        store.begin_dynamic(&mut call, func, &args)?;
        finish(&mut store, &mut call)?;
        Ok(call
            .result_values()
            .try_for_each(|value| output::line(show(value)))?)
    }

    fn arguments(&self, module: &Module) -> Result<Vec<Value>> {
        let name = &self.invoke;
        let Some(ExternType::Func(ty)) = module.export(name) else {
            let functions = module
                .exports()
                .filter(|it| matches!(it.ty, ExternType::Func(_)));
            let names: Vec<_> = functions.map(|export| export.name).collect();
            ensure!(!names.is_empty(), "the module exports no function");
            bail!(
                "the module exports no function \"{name}\"; it has: {}",
                names.join(", ")
            );
        };
        let (wanted, given) = (ty.params.len(), self.args.len());
        ensure!(
            wanted == given,
            "{name} has the type {ty}, so it takes {wanted} arguments, not {given}"
        );
        let parse = |(&ty, text): (_, &String)| {
            parse(ty, text).with_context(|| format!("\"{text}\" is not a value of type {ty}"))
        };
        ty.params.iter().zip(&self.args).map(parse).collect()
    }
}

fn finish(store: &mut Store, call: &mut Call) -> Result<()> {
    let mut message = loop {
        match store.run(call, &mut ())? {
            Outcome::Returned => return Ok(()),
            Outcome::Interrupted => {}
            Outcome::Waiting {
                timeout_ns: Some(time),
            } => {
                std::thread::sleep(Duration::from_nanos(time));
                store.time_out(call);
            }
            Outcome::Waiting { timeout_ns: None } => {
                break "it waits, and nothing can wake it".into();
            }
            Outcome::Trapped(trap) => break format!("trap: {trap}"),
            outcome => break outcome.to_string(),
        }
    };
    let mut frames = store.backtrace(call);
    for frame in frames.by_ref().take(FRAMES) {
        write!(message, "\n  in {}", Text(frame.to_string().as_bytes()))?;
    }
    match frames.count() {
        0 => bail!(message),
        more => bail!("{message}\n  and {more} more"),
    }
}

/// Takes both the signed and the unsigned range of `bits` bits, as WAT does.
fn integer(text: &str, bits: u32) -> Option<i128> {
    let text = text.to_ascii_lowercase();
    let value = match text.split_once("0x") {
        Some((sign @ ("" | "+" | "-"), digits)) if !digits.starts_with(['+', '-']) => {
            i128::from_str_radix(&format!("{sign}{digits}"), 16).ok()?
        }
        _ => text.parse().ok()?,
    };
    (-(1 << (bits - 1))..1 << bits)
        .contains(&value)
        .then_some(value)
}

fn parse(ty: ValType, text: &str) -> Option<Value> {
    Some(match (ty, text) {
        (ValType::I32, _) => Value::I32(integer(text, 32)? as i32),
        (ValType::I64, _) => Value::I64(integer(text, 64)? as i64),
        (ValType::F32, _) => Value::F32(text.parse::<f32>().ok()?.to_bits()),
        (ValType::F64, _) => Value::F64(text.parse::<f64>().ok()?.to_bits()),
        (ValType::FuncRef, "null") => Value::FuncRef(None),
        (ValType::FuncRef, _) => return None,
        (ValType::ExternRef, "null") => Value::ExternRef(None),
        (ValType::ExternRef, _) => Value::ExternRef(Some(text.parse().ok()?)),
    })
}

fn show(value: Value) -> String {
    match value {
        Value::I32(value) => value.to_string(),
        Value::I64(value) => value.to_string(),
        Value::F32(bits) => f32::from_bits(bits).to_string(),
        Value::F64(bits) => f64::from_bits(bits).to_string(),
        Value::FuncRef(None) | Value::ExternRef(None) => "null".into(),
        Value::FuncRef(Some(_)) => "function".into(),
        Value::ExternRef(Some(value)) => value.to_string(),
    }
}

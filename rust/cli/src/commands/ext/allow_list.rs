//! `ext allow-list`

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use puzzlefs_ext::limits::MODULE_SIZE;

use crate::record::Record;

/// The module's code. It describes the table that is added here.
const CODE: &str = include_str!("allow_list.wat");
const BUCKETS_AT: usize = 8192;
/// Enough for what the policy adds while it records.
const FEWEST_BUCKETS: usize = 4096;
/// Leaves room for the code and a signature.
const LARGEST_TABLE: usize = MODULE_SIZE - (8 << 10);

/// Write a policy that hides and denies all that is not in the records
///
/// The policy outputs each use that is not on its list as a line of a record, which `ext output`
/// prints. So with --audit and no RECORD it is the recorder. Sign it with `ext sign`.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  puzzlefs ext allow-list --audit -o recorder.wasm
  puzzlefs ext allow-list web.record -o web.wasm")]
pub struct Args {
    /// Files with lines of `look PATH`, `read PATH` and `exec PATH`
    #[arg(value_name = "RECORD", required_unless_present = "audit")]
    records: Vec<PathBuf>,
    /// Only report what is not on the list, and allow it
    #[arg(long)]
    audit: bool,
    /// Where to write the module
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let name = self.output.display();
        let out = self.output.canonicalize().ok();
        let is_record = |it: &PathBuf| out.is_some() && it.canonicalize().ok() == out;
        ensure!(
            !self.records.iter().any(is_record),
            "{name} is a record; give -o another name"
        );
        let record = match self.audit {
            true => Record::read(&self.records)?,
            false => Record::read_some(&self.records)?,
        };
        std::fs::write(&self.output, assemble(&record, self.audit)?)
            .with_context(|| format!("cannot write {name}"))
    }
}

fn assemble(record: &Record, audits: bool) -> Result<Vec<u8>> {
    let mask = record.paths.len().next_power_of_two().max(FEWEST_BUCKETS) - 1;
    let mut table = vec![0; 4 * (mask + 1)];
    for (path, uses) in &record.paths {
        let start = 4 * (fnv1a(path) as usize & mask);
        let (bucket, address) = (start..start + 4, u32::try_from(BUCKETS_AT + table.len())?);
        table.extend_from_within(bucket.clone());
        table[bucket].copy_from_slice(&address.to_le_bytes());
        table.extend(u16::try_from(path.len())?.to_le_bytes());
        table.extend([*uses, 0]);
        table.extend(path);
    }
    ensure!(
        table.len() <= LARGEST_TABLE,
        "the record's {} paths do not fit into a module of {} MiB",
        record.paths.len(),
        MODULE_SIZE >> 20
    );
    let end = BUCKETS_AT + table.len();
    let (pages, audits) = (end.div_ceil(1 << 16), u8::from(audits));
    let data: String = table.iter().map(|byte| format!("\\{byte:02x}")).collect();
    Ok(wat::parse_str(format!(
        r#"(module {CODE}
            (global $audits i32 (i32.const {audits}))
            (global $mask i32 (i32.const {mask}))
            (global $end (mut i32) (i32.const {end}))
            (memory (export "memory") {pages})
            (data (i32.const {BUCKETS_AT}) "{data}"))"#
    ))?)
}

fn fnv1a(bytes: &[u8]) -> u32 {
    let step = |hash: u32, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    bytes.iter().fold(0x811c_9dc5, step)
}

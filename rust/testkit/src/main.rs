//! The test kit as a command, for shell tests and the VM.

use std::error::Error;
use std::io::{self, Write};
use std::process::ExitCode;

use puzzlefs_testkit::{Detail, listing, random_tree};

const USAGE: &str = "usage: testkit list [--times] DIR | testkit random-tree SEED DIR";

fn run(args: &[&str]) -> Result<(), Box<dyn Error>> {
    let list = |dir, detail| io::stdout().write_all(listing(dir, detail)?.as_bytes());
    match *args {
        ["list", dir] => list(dir, Detail::Basic)?,
        ["list", "--times", dir] => list(dir, Detail::Times)?,
        ["random-tree", seed, dir] => random_tree(seed.parse()?, dir)?,
        _ => return Err(USAGE.into()),
    }
    Ok(())
}

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    match run(&args.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("testkit: {error}");
            ExitCode::FAILURE
        }
    }
}

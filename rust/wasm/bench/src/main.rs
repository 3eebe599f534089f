//! Measures one engine, in CPU time, and prints one number. `scripts/coremark` builds and runs it.

mod ours;
#[cfg(any(feature = "wasmi-threaded", feature = "wasmi-loop"))]
mod peer;

use rustix::time::{ClockId, clock_gettime};
use std::time::Duration;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// CoreMark runs for at least ten seconds of its clock, so a fast clock shortens the run.
const CLOCK_RATE: u32 = 5;

fn cpu_time() -> Duration {
    let now = clock_gettime(ClockId::ThreadCPUTime);
    Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
}

/// CoreMark's only import.
fn clock_ms() -> u32 {
    (cpu_time() * CLOCK_RATE).as_millis() as u32
}

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().collect();
    let [_, measure, file] = &args[..] else {
        return Err("expected a measure and the path of CoreMark".into());
    };
    let bytes = std::fs::read(file)?;
    let score = |score: f32| match score > 0.0 {
        true => Ok(f64::from(score) * f64::from(CLOCK_RATE)),
        false => Err("CoreMark found a wrong checksum, or its run was too short"),
    };
    let figure = match measure.as_str() {
        "ours" => score(ours::coremark(&bytes)?)?,
        #[cfg(any(feature = "wasmi-threaded", feature = "wasmi-loop"))]
        "wasmi" => score(peer::coremark(&bytes)?)?,
        "call" => ours::call()?,
        "reset" => ours::reset()?,
        "load" => ours::load(&bytes)?,
        _ => return Err(format!("unknown measure {measure}").into()),
    };
    println!("{figure:.0}");
    Ok(())
}

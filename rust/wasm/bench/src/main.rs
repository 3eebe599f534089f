//! Measures one engine, in CPU time, and prints one number. `scripts/coremark` builds and runs it.

mod ours;
#[cfg(any(feature = "wasmi-threaded", feature = "wasmi-loop"))]
mod peer;

use rustix::time::{ClockId, clock_gettime};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// What CoreMark runs under [`clock_ms`]: 10, 100 and 1,000 to calibrate, and then 1,000 more.
const ITERATIONS: u32 = 2110;
/// Its score for the last 1,000 if their checksums are right.
const SCORE: f32 = 50.0;

fn cpu_time() -> Duration {
    let now = clock_gettime(ClockId::ThreadCPUTime);
    Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
}

/// CoreMark's only import. Two intervals take no time, and each later one 20 seconds. With a true
/// clock, CoreMark would refuse its own run whenever the machine sped up after the calibration.
fn clock_ms() -> u32 {
    static READS: AtomicU32 = AtomicU32::new(0);
    match READS.fetch_add(1, Ordering::Relaxed) {
        0..4 => 0,
        read => read * 20_000,
    }
}

fn iterations_per_second(coremark: fn(&[u8]) -> Result<f32>, bytes: &[u8]) -> Result<f64> {
    let start = cpu_time();
    if coremark(bytes)? != SCORE {
        return Err("CoreMark found a wrong checksum".into());
    }
    Ok(f64::from(ITERATIONS) / (cpu_time() - start).as_secs_f64())
}

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().collect();
    let [_, measure, file] = &args[..] else {
        return Err("expected a measure and the path of CoreMark".into());
    };
    let bytes = std::fs::read(file)?;
    let figure = match measure.as_str() {
        "ours" => iterations_per_second(ours::coremark, &bytes)?,
        #[cfg(any(feature = "wasmi-threaded", feature = "wasmi-loop"))]
        "wasmi" => iterations_per_second(peer::coremark, &bytes)?,
        "call" => ours::call()?,
        "reset" => ours::reset()?,
        "load" => ours::load(&bytes)?,
        _ => return Err(format!("unknown measure {measure}").into()),
    };
    println!("{figure:.0}");
    Ok(())
}

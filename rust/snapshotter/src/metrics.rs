//! Counting, and answering Prometheus. No text from an image or an engine gets in here.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::log;

const TIMEOUT: Duration = Duration::from_secs(2);
const LONGEST_REQUEST: u64 = 16 << 10;

#[derive(Clone, Copy)]
pub enum Event {
    Converted,
    Skipped,
    Fallback,
}

const EVENT_NAMES: [&str; 3] = [
    "layers_converted_total",
    "layers_skipped_total",
    "fallbacks_total",
];

/// A method, and the status that it returned.
type Outcome = (&'static str, String);

#[derive(Default)]
pub struct Metrics {
    events: [AtomicU64; EVENT_NAMES.len()],
    /// How many calls there were, and how long they took.
    calls: Mutex<BTreeMap<Outcome, (u64, Duration)>>,
}

impl Metrics {
    pub fn count(&self, event: Event) {
        self.events[event as usize].fetch_add(1, Ordering::Relaxed);
    }

    pub fn count_call(&self, method: &'static str, code: tonic::Code, time: Duration) {
        let mut calls = self.calls.lock().unwrap_or_else(PoisonError::into_inner);
        let totals = calls.entry((method, format!("{code:?}"))).or_default();
        *totals = (totals.0 + 1, totals.1 + time);
    }

    /// The counters, and these gauges. Those of one name must be next to each other.
    pub fn render(&self, gauges: &[(&str, u64)]) -> String {
        let (mut text, mut family) = (String::new(), String::new());
        let mut add = |kind: &str, series: &str, value: f64| {
            let name = series.split('{').next().unwrap_or_default();
            if name != family {
                family = name.into();
                let _ = writeln!(text, "# TYPE puzzlefs_{name} {kind}");
            }
            let _ = writeln!(text, "puzzlefs_{series} {value}");
        };
        for (series, value) in gauges {
            add("gauge", series, *value as f64);
        }
        for (name, count) in EVENT_NAMES.iter().zip(&self.events) {
            add("counter", name, count.load(Ordering::Relaxed) as f64);
        }
        let calls = self
            .calls
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone();
        let labels = |(method, code): &Outcome| format!("{{method=\"{method}\",code=\"{code}\"}}");
        for (call, (count, _)) in &calls {
            add(
                "counter",
                &format!("calls_total{}", labels(call)),
                *count as f64,
            );
        }
        for (call, (_, time)) in &calls {
            add(
                "counter",
                &format!("call_seconds_total{}", labels(call)),
                time.as_secs_f64(),
            );
        }
        text
    }
}

/// Answers `GET /metrics` from a thread of its own.
pub fn serve(address: &str, report: impl Fn() -> String + Send + 'static) -> Result<()> {
    let listener =
        TcpListener::bind(address).with_context(|| format!("cannot listen on {address}"))?;
    log!("metrics are at http://{}/metrics", listener.local_addr()?);
    thread::Builder::new().spawn(move || {
        for stream in listener.incoming() {
            match stream {
                // A scraper that goes away is no concern of ours.
                Ok(stream) => drop(answer(&stream, &report)),
                Err(_) => thread::sleep(TIMEOUT),
            }
        }
    })?;
    Ok(())
}

fn answer(mut stream: &TcpStream, report: &impl Fn() -> String) -> io::Result<()> {
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    let mut lines = BufReader::new(stream.take(LONGEST_REQUEST)).lines();
    let request = lines.next().transpose()?.unwrap_or_default();
    while lines
        .next()
        .transpose()?
        .is_some_and(|header| !header.is_empty())
    {}
    let (status, body) = match request.split([' ', '?']).collect::<Vec<_>>()[..] {
        ["GET", "/metrics", ..] => ("200 OK", report()),
        _ => ("404 Not Found", "see /metrics\n".into()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n",
        body.len()
    );
    stream.write_all((head + &body).as_bytes())
}

//! Progress bars. They are drawn on standard error if that is a terminal, and vanish when dropped.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar that counts bytes. Without a total, it shows only the amount and the rate.
pub fn bytes(action: &'static str, total: Option<u64>) -> ProgressBar {
    let template = match total {
        Some(_) => "{msg} [{wide_bar}] {bytes}/{total_bytes}, {bytes_per_sec}, {eta}",
        None => "{msg} {spinner} {bytes}, {bytes_per_sec}",
    };
    bar(action, total, template)
}

/// A bar that counts things, such as blobs.
pub fn items(action: &'static str, total: u64) -> ProgressBar {
    bar(action, Some(total), "{msg} [{wide_bar}] {pos}/{len}, {eta}")
}

fn bar(action: &'static str, total: Option<u64>, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates are constants");
    total
        .map_or_else(ProgressBar::no_length, ProgressBar::new)
        .with_style(style.progress_chars("=> "))
        .with_message(action)
        .with_finish(ProgressFinish::AndClear)
}

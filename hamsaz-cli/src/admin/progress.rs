//! Shows long work on standard error, if that is a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::time::Duration;

pub const REDRAW_EVERY: Duration = Duration::from_millis(100);

/// For work whose length is not known. It is gone from the screen once it is dropped.
pub fn spinner(doing: &'static str) -> ProgressBar {
    let bar = ProgressBar::new_spinner().with_style(style("{spinner} {msg} ({elapsed})"));
    let bar = bar.with_message(doing).with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(REDRAW_EVERY);
    bar
}

pub async fn spin<V>(doing: &'static str, work: impl Future<Output = V>) -> V {
    let _shown = spinner(doing);
    work.await
}

/// Turns a spinner into a bar.
pub fn count_bytes(bar: &ProgressBar, doing: &'static str, total: usize) {
    bar.set_style(style("{msg} [{bar:30}] {bytes}/{total_bytes} ({eta} left)"));
    bar.set_message(doing);
    bar.set_length(total as u64);
}

fn style(template: &str) -> ProgressStyle {
    let style = ProgressStyle::with_template(template);
    style.unwrap_or_else(|_| ProgressStyle::default_spinner()).progress_chars("=> ")
}

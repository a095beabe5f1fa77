//! Picks the rows to run, and prints them.

use crate::plot::Plot;
use crate::tally::{Spread, Summary};
use anyhow::Result;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

pub struct Report {
    filters: Vec<String>,
    repeats: u32,
    /// The length of a repeat.
    pub length: Duration,
    plots: PathBuf,
    /// It is printed before the next row, so that a filter leaves no empty section.
    heading: Option<String>,
    has_rows: bool,
    ratios: Vec<(&'static str, f64)>,
}

/// About three digits.
pub fn figure(value: f64) -> String {
    let decimals = (2.0 - value.log10().floor()).clamp(0.0, 4.0) as usize;
    format!("{value:.decimals$}")
}

/// The median, and half the distance between the extremes.
pub fn with_spread(Spread { low, median, high }: Spread) -> String {
    format!("{} ±{:>2.0}%", figure(median), (high - low) / median * 50.0)
}

fn line(name: &str, cells: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let cells = cells.into_iter().map(|cell| format!("{:>14}", cell.as_ref()));
    format!("{name:<44}{}", cells.collect::<String>())
}

impl Report {
    pub fn new(filters: Vec<String>, repeats: u32, length: Duration, plots: PathBuf) -> Self {
        Self { filters, repeats, length, plots, heading: None, has_rows: false, ratios: Vec::new() }
    }

    pub fn wants(&self, row: &str) -> bool {
        self.filters.is_empty() || self.filters.iter().any(|filter| row.contains(filter))
    }

    /// Runs once to warm up, and then once for each repeat.
    pub fn repeat<V>(&self, mut run: impl FnMut() -> Result<V>) -> Result<Vec<V>> {
        run()?;
        (0..self.repeats).map(|_| run()).collect()
    }

    pub fn section(&mut self, title: &str, columns: &[&str]) {
        self.heading = Some(format!("\n{title}\n{}", line("", columns)));
    }

    /// Starts a section whose rows are summaries.
    pub fn load_section(&mut self, title: &str) {
        let columns =
            ["calls/s", "p50 ms", "p99 ms", "local", "rejected", "CPU µs/call", "+ client's"];
        self.section(title, &columns);
    }

    pub fn row(&mut self, name: &str, cells: &[String]) {
        self.heading.take().inspect(|heading| println!("{heading}"));
        println!("{}", line(name, cells));
        self.has_rows = true;
    }

    pub fn load_row(&mut self, name: &str, summary: &Summary) {
        let Summary { per_second, p50_millis, calls, server_micros, client_micros } = summary;
        let share = |part: u64| format!("{:.0}%", part as f64 * 100.0 / calls.count() as f64);
        let cpu = |micros: &Option<f64>| micros.map_or("-".into(), figure);
        let cells = [
            with_spread(*per_second),
            with_spread(*p50_millis),
            figure(calls.millis_at(0.99)),
            share(calls.local),
            share(calls.rejected),
            cpu(server_micros),
            cpu(client_micros),
        ];
        self.row(name, &cells);
    }

    pub fn has_rows(&self) -> bool {
        self.has_rows
    }

    /// Notes a ratio, unless a filter has left out one of its rows.
    pub fn ratio(&mut self, name: &'static str, value: Option<f64>) {
        self.ratios.extend(value.map(|value| (name, value)));
    }

    pub fn print_ratios(&self) {
        println!();
        self.ratios.iter().for_each(|(name, value)| println!("ratio {name} {value:.2}"));
    }

    pub fn save(&self, name: &str, plot: &Plot) -> Result<()> {
        if !plot.is_empty() {
            fs::create_dir_all(&self.plots)?;
            let path = fs::canonicalize(&self.plots)?.join(name).with_extension("svg");
            plot.draw(&path)?;
            println!("plotted in {}", path.display());
        }
        Ok(())
    }
}

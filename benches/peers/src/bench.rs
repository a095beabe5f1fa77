//! Measures hamsaz against Valkey, PostgreSQL, etcd and its own strong policy, all on this machine.
//!
//! docs/performance.md gives the method and the figures.

mod certificates;
mod delay;
mod etcd;
mod experiments;
mod host;
mod load;
mod nodes;
mod plot;
mod postgres;
mod report;
mod side;
mod tally;
mod valkey;

use anyhow::{Result, ensure};
use clap::Parser;
use report::Report;
use std::path::PathBuf;
use std::time::Duration;

/// Runs every row, or those that a filter picks, and ends with the ratios that they give.
#[derive(Parser)]
struct Arguments {
    /// Runs only the rows whose name contains one of these, such as `wan/` or `free/1024`
    filters: Vec<String>,
    /// Where the plots go
    #[arg(long, default_value = concat!(env!("CARGO_TARGET_TMPDIR"), "/plots"))]
    plots: PathBuf,
    /// The repeats of each row, after one to warm up
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    repeats: u32,
    /// The length of a repeat, in milliseconds
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u64).range(100..))]
    millis: u64,
    /// Serves as one node of a row
    #[arg(long, hide = true)]
    worker: bool,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<()> {
    let Arguments { filters, plots, repeats, millis, worker, bench } = Arguments::parse();
    if worker {
        return nodes::worker::serve();
    }
    if !bench {
        println!("This is a benchmark: run it with `cargo bench --bench peers`.");
        return Ok(());
    }
    // Cargo starts a benchmark in its own package, and the user means the repository's root.
    let plots = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../..").join(plots);
    let mut report = Report::new(filters, repeats, Duration::from_millis(millis), plots);
    println!("{}", host::describe()?);
    for experiment in experiments::ALL {
        experiment(&mut report)?;
    }
    ensure!(report.has_rows(), "no row matches; docs/performance.md names the rows");
    report.print_ratios();
    Ok(())
}

//! The sections of the benchmark. Each prints its rows, and notes its ratios.

mod against_peers;
mod contended;
mod growth;
mod optimistic;
mod paper;
mod timers;
mod tpcc;
mod wide_area;

use crate::nodes::workload::{Mode, Workload};
use crate::nodes::{Load, Nodes, Sites};
use crate::report::Report;
use crate::tally::{Summary, Tally};
use anyhow::Result;
use std::time::Duration;

pub const ALL: [fn(&mut Report) -> Result<()>; 8] = [
    against_peers::run,
    wide_area::run,
    tpcc::run,
    contended::run,
    optimistic::run,
    paper::run,
    growth::run,
    timers::run,
];

/// Repeats a load, and checks that the replicas agree afterwards.
fn measure(report: &Report, nodes: &mut Nodes, load: Load, length: Duration) -> Result<Vec<Tally>> {
    let repeats = report.repeat(|| nodes.run(load, length))?;
    nodes.check_agreement().map(|()| repeats)
}

/// Runs a row on three new nodes, if it is wanted, and prints it.
fn throughput(
    report: &mut Report,
    name: &str,
    (workload, mode): (Workload, Mode),
    in_flight: u32,
) -> Result<Option<Summary>> {
    if !report.wants(name) {
        return Ok(None);
    }
    let mut nodes = Nodes::start(Sites::Nearby(3), workload, mode)?;
    let repeats = measure(report, &mut nodes, Load::InFlight(in_flight), report.length)?;
    let summary = Summary::of(&repeats, None);
    report.load_row(name, &summary);
    Ok(Some(summary))
}

fn rate_ratio(ours: Option<&Summary>, theirs: Option<&Summary>) -> Option<f64> {
    Some(ours?.per_second.median / theirs?.per_second.median)
}

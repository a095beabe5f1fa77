//! TPC-C between three regions, with a family of permits for each warehouse and with none.

use super::measure;
use super::wide_area::{LOAD, SETTLING_REPEATS};
use crate::nodes::workload::{Mode, Workload};
use crate::nodes::{Nodes, Sites};
use crate::report::Report;
use crate::tally::Summary;
use anyhow::Result;

pub fn run(report: &mut Report) -> Result<()> {
    report.load_section("TPC-C, with round trips of 44, 79 and 122 ms");
    let fast = median_millis(report, Mode::Families)?;
    let slow = median_millis(report, Mode::Strong)?;
    report.ratio("wan_tpcc", slow.zip(fast).map(|(slow, fast)| slow / fast));
    Ok(())
}

/// Prints a row for each transaction, and one for New-Order and Payment together. Gives its p50.
fn median_millis(report: &mut Report, mode: Mode) -> Result<Option<f64>> {
    let name = |method| format!("tpcc/{method}/{}", mode.name());
    let methods = Workload::Tpcc.methods();
    let both = name("new_order+payment");
    if !report.wants(&both) && !methods.iter().any(|method| report.wants(&name(method))) {
        return Ok(None);
    }
    let mut nodes = Nodes::start(Sites::ThreeRegions, Workload::Tpcc, mode)?;
    if mode == Mode::Families {
        nodes.run(LOAD, report.length * SETTLING_REPEATS)?;
    }
    let repeats = measure(report, &mut nodes, LOAD, report.length * 3)?;
    for (position, method) in methods.iter().enumerate() {
        report.load_row(&name(method), &Summary::of(&repeats, Some(position)));
    }
    let summary = Summary::of_methods(&repeats, Some(&[0, 1]));
    report.load_row(&both, &summary);
    Ok(Some(summary.p50_millis.median))
}

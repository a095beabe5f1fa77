//! Response times between three regions, under the policy that suits each workload and a baseline.

use super::measure;
use crate::nodes::workload::{Banking, Mode, Teaching, Workload};
use crate::nodes::{Load, Nodes, Sites};
use crate::plot::Plot;
use crate::report::Report;
use crate::tally::{Spread, Summary};
use anyhow::Result;

pub const LOAD: Load = Load::PerSecond(300.0);
/// Permits take some calls on every key to find their lasting pattern.
pub const SETTLING_REPEATS: u32 = 6;

/// The ratio, its workload, the suitable policy and the baseline.
const CONTESTS: [(&str, Workload, Mode, Mode); 3] = [
    ("wan_free", Workload::Bank(Banking::Deposits), Mode::NonBlocking, Mode::Strong),
    ("wan_keyed", Workload::Bank(Banking::WithdrawalsMostlyAtHome), Mode::Migrating, Mode::Strong),
    (
        "wan_blocking",
        Workload::Courseware(Teaching::EnrolmentsWithRareDeletes),
        Mode::Blocking,
        Mode::NonBlocking,
    ),
];

pub fn run(report: &mut Report) -> Result<()> {
    report.load_section("Round trips of 44, 79 and 122 ms");
    let mut plot =
        Plot::new("Response time between three regions", "milliseconds", &["p50", "p99"]);
    for (ratio, workload, suitable, baseline) in CONTESTS {
        let fast = median_millis(report, &mut plot, workload, suitable)?;
        let slow = median_millis(report, &mut plot, workload, baseline)?;
        report.ratio(ratio, slow.zip(fast).map(|(slow, fast)| slow / fast));
    }
    report.save("wide-area", &plot)?;
    let mut plot = Plot::new("RUBiS between three regions", "milliseconds", &["p50", "p99"]);
    median_millis(report, &mut plot, Workload::ReorderedRubis, Mode::Resolve)?;
    for mode in [Mode::NonBlocking, Mode::Migrating, Mode::Strong] {
        median_millis(report, &mut plot, Workload::Rubis, mode)?;
    }
    report.save("rubis", &plot)
}

/// Prints a row for each method, and gives the p50 of the first.
fn median_millis(
    report: &mut Report,
    plot: &mut Plot,
    workload: Workload,
    mode: Mode,
) -> Result<Option<f64>> {
    let site = if matches!(workload, Workload::Rubis | Workload::ReorderedRubis) {
        "rubis"
    } else {
        "wan"
    };
    let name = |method| format!("{site}/{method}/{}", mode.name());
    if !workload.methods().iter().any(|method| report.wants(&name(method))) {
        return Ok(None);
    }
    let mut nodes = Nodes::start(Sites::ThreeRegions, workload, mode)?;
    if mode == Mode::Migrating {
        nodes.run(LOAD, report.length * SETTLING_REPEATS)?;
    }
    let repeats = measure(report, &mut nodes, LOAD, report.length * 3 / 2)?;
    for (position, method) in workload.methods().iter().enumerate() {
        let summary = Summary::of(&repeats, Some(position));
        report.load_row(&name(method), &summary);
        let row = format!("{method}, {}", mode.name());
        plot.add(&row, "p50", summary.p50_millis);
        plot.add(&row, "p99", Spread::of([summary.calls.millis_at(0.99)]));
    }
    Ok(Some(Summary::of(&repeats, Some(0)).p50_millis.median))
}

//! The experiment of Houshmand and Lesani, "Hamsaz: Replication Coordination Analysis and
//! Synthesis": four replicas, and 500 calls a millisecond apart, split evenly over the methods.

use super::measure;
use crate::nodes::workload::{Mode, Teaching, Workload};
use crate::nodes::{Load, Nodes, Sites};
use crate::plot::Plot;
use crate::report::Report;
use crate::tally::Summary;
use anyhow::Result;
use std::time::Duration;

const MODES: [Mode; 3] = [Mode::NonBlocking, Mode::Blocking, Mode::Strong];
const SERIES: &[&str] = &[MODES[0].name(), MODES[1].name(), MODES[2].name()];
const OBJECTS: [(&str, Workload); 2] =
    [("bank", Workload::Account), ("courseware", Workload::Courseware(Teaching::EachMethodInTurn))];
const PAPERS_LOAD: Load = Load::PerSecond(1000.0);
const PAPERS_LENGTH: Duration = Duration::from_millis(500);
const FULL_LOAD: Load = Load::InFlight(256);

pub fn run(report: &mut Report) -> Result<()> {
    report.load_section("Four replicas: each method at 1,000 calls/s, then all at 256 in flight");
    let mut times = Plot::new("Response time on four replicas", "milliseconds, p50", SERIES);
    let mut rates = Plot::new("Throughput on four replicas", "calls per second", SERIES);
    for (object, workload) in OBJECTS {
        for mode in MODES {
            let name = format!("paper/{object}/{}", mode.name());
            if !report.wants(&name) {
                continue;
            }
            let mut nodes = Nodes::start(Sites::Nearby(4), workload, mode)?;
            let repeats = measure(report, &mut nodes, PAPERS_LOAD, PAPERS_LENGTH)?;
            for (position, method) in workload.methods().iter().enumerate() {
                let summary = Summary::of(&repeats, Some(position));
                report.load_row(&format!("{name} {method}"), &summary);
                times.add(&format!("{object}: {method}"), mode.name(), summary.p50_millis);
            }
            let repeats = measure(report, &mut nodes, FULL_LOAD, report.length / 2)?;
            let summary = Summary::of(&repeats, None);
            report.load_row(&format!("{name} all"), &summary);
            rates.add(object, mode.name(), summary.per_second);
        }
    }
    report.save("paper-response", &times)?;
    report.save("paper-throughput", &rates)
}

//! The worst case for migrating permits: every replica wants the same key.

use super::{rate_ratio, throughput};
use crate::nodes::workload::{Banking, Mode, Workload};
use crate::report::Report;
use anyhow::Result;

const IN_FLIGHT: [u32; 2] = [3, 1024];

pub fn run(report: &mut Report) -> Result<()> {
    report.load_section("Withdrawals from one account at all three nodes, by calls in flight");
    let mut ratios = Vec::new();
    for in_flight in IN_FLIGHT {
        let mut under = |mode: Mode| {
            let name = format!("contended/{in_flight}/{}", mode.name());
            let calls = (Workload::Bank(Banking::WithdrawalsFromOneAccount), mode);
            throughput(report, &name, calls, in_flight)
        };
        ratios.extend(rate_ratio(
            under(Mode::Migrating)?.as_ref(),
            under(Mode::NonBlocking)?.as_ref(),
        ));
    }
    report.ratio("contended", ratios.into_iter().reduce(f64::min));
    Ok(())
}

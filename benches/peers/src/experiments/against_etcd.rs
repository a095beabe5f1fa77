//! Durable calls against etcd's writes.

use super::{rate_ratio, throughput};
use crate::etcd::{self, Entry, Etcd, Write};
use crate::nodes::workload::{Banking, Mode, Workload};
use crate::plot::Plot;
use crate::report::Report;
use crate::tally::Summary;
use anyhow::Result;
use std::sync::Once;

const IN_FLIGHT: [u32; 3] = [1, 64, 1024];

/// A ratio, and what each side does for it, with the name of its rows.
struct Contest {
    ratio: &'static str,
    hamsaz: (&'static str, Banking),
    etcd: (&'static str, Write),
}

const CONTESTS: [Contest; 2] = [
    Contest {
        ratio: "free_vs_etcd",
        hamsaz: ("free", Banking::Deposits),
        etcd: ("put", Write::Put),
    },
    Contest {
        ratio: "ordered_vs_etcd",
        hamsaz: ("ordered", Banking::Withdrawals),
        etcd: ("swap", Write::CompareAndSwap),
    },
];

pub fn run(report: &mut Report) -> Result<()> {
    report.load_section("Three processes a side, by calls in flight");
    let mut plot =
        Plot::new("Durable writes on three nodes", "calls per second", &["hamsaz", "etcd"]);
    for Contest { ratio, hamsaz: (path, banking), etcd: (operation, write) } in CONTESTS {
        let mut at_most_in_flight = None;
        for in_flight in IN_FLIGHT {
            let theirs =
                best_of_etcd(report, &format!("etcd/{operation}/{in_flight}"), write, in_flight)?;
            let calls = (Workload::Bank(banking), Mode::NonBlocking);
            let ours = throughput(report, &format!("hamsaz/{path}/{in_flight}"), calls, in_flight)?;
            for (side, summary) in [("hamsaz", &ours), ("etcd", &theirs)] {
                let row = format!("{path} or {operation}, {in_flight} in flight");
                summary.iter().for_each(|summary| plot.add(&row, side, summary.per_second));
            }
            at_most_in_flight = rate_ratio(ours, theirs);
        }
        report.ratio(ratio, at_most_in_flight);
    }
    report.save("etcd", &plot)
}

/// Tries both ways into a new cluster, and gives the faster.
fn best_of_etcd(
    report: &mut Report,
    name: &str,
    write: Write,
    in_flight: u32,
) -> Result<Option<Summary>> {
    static ANNOUNCED: Once = Once::new();
    let entries = [("leader", Entry::Leader), ("all", Entry::AllMembers)];
    let mut summaries = Vec::new();
    // One caller has only one way in.
    for (way, entry) in entries.into_iter().take(in_flight as usize) {
        let name = format!("{name}/{way}");
        if report.wants(&name) {
            let version = etcd::version()?;
            ANNOUNCED.call_once(|| println!("{version}"));
            let summary =
                Summary::of(&Etcd::start(write)?.measure(report, entry, in_flight)?, None);
            report.load_row(&name, &summary);
            summaries.push(summary);
        }
    }
    Ok(summaries.into_iter().max_by(|a, b| a.per_second.median.total_cmp(&b.per_second.median)))
}

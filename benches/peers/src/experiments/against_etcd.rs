//! Durable calls against etcd's writes.

use super::{rate_ratio, throughput};
use crate::etcd::{self, Etcd, Write};
use crate::load::Entry;
use crate::nodes::workload::{Banking, Mode, Workload};
use crate::nodes::{Nodes, Sites};
use crate::plot::Plot;
use crate::report::Report;
use crate::tally::{Summary, Tally};
use anyhow::Result;
use std::sync::Once;

const IN_FLIGHT: [u32; 3] = [1, 64, 1024];

/// What each side does for a pair of ratios, with the name of its rows.
struct Contest {
    /// For callers inside the nodes, and for clients.
    ratios: [&'static str; 2],
    hamsaz: (&'static str, Banking),
    client: &'static str,
    etcd: (&'static str, Write),
}

const CONTESTS: [Contest; 2] = [
    Contest {
        ratios: ["free_vs_etcd", "client_vs_put"],
        hamsaz: ("free", Banking::Deposits),
        client: "deposit",
        etcd: ("put", Write::Put),
    },
    Contest {
        ratios: ["ordered_vs_etcd", "client_vs_swap"],
        hamsaz: ("ordered", Banking::Withdrawals),
        client: "withdraw",
        etcd: ("swap", Write::CompareAndSwap),
    },
];

const SIDES: [&str; 3] = ["hamsaz", "hamsaz client", "etcd"];

pub fn run(report: &mut Report) -> Result<()> {
    static ANNOUNCED: Once = Once::new();
    report.load_section("Three processes a side, by calls in flight");
    let mut plot = Plot::new("Durable writes on three nodes", "calls per second", &SIDES);
    for Contest { ratios, hamsaz: (path, banking), client, etcd: (operation, write) } in CONTESTS {
        let workload = Workload::Bank(banking);
        let mut at_most_in_flight = [None; 2];
        for in_flight in IN_FLIGHT {
            let theirs =
                best_way(report, &format!("etcd/{operation}"), in_flight, |report, entry| {
                    let version = etcd::version()?;
                    ANNOUNCED.call_once(|| println!("{version}"));
                    Etcd::start(write)?.measure(report, entry, in_flight)
                })?;
            let remote =
                best_way(report, &format!("client/{client}"), in_flight, |report, entry| {
                    let mut nodes = Nodes::start(Sites::Nearby(3), workload, Mode::NonBlocking)?;
                    nodes.measure_clients(report, (banking, entry), in_flight)
                })?;
            let calls = (workload, Mode::NonBlocking);
            let ours = throughput(report, &format!("hamsaz/{path}/{in_flight}"), calls, in_flight)?;
            for (side, summary) in SIDES.into_iter().zip([&ours, &remote, &theirs]) {
                let row = format!("{client} or {operation}, {in_flight} in flight");
                summary.iter().for_each(|summary| plot.add(&row, side, summary.per_second));
            }
            at_most_in_flight =
                [ours, remote].map(|ours| rate_ratio(ours.as_ref(), theirs.as_ref()));
        }
        ratios.into_iter().zip(at_most_in_flight).for_each(|(name, it)| report.ratio(name, it));
    }
    report.save("etcd", &plot)
}

/// Tries both ways into a new cluster, and gives the faster.
fn best_way(
    report: &mut Report,
    name: &str,
    in_flight: u32,
    measure: impl Fn(&Report, Entry) -> Result<Vec<Tally>>,
) -> Result<Option<Summary>> {
    let entries = [("leader", Entry::Leader), ("all", Entry::AllMembers)];
    let mut summaries = Vec::new();
    // One caller has only one way in.
    for (way, entry) in entries.into_iter().take(in_flight as usize) {
        let name = format!("{name}/{in_flight}/{way}");
        if report.wants(&name) {
            let summary = Summary::of(&measure(report, entry)?, None);
            report.load_row(&name, &summary);
            summaries.push(summary);
        }
    }
    Ok(summaries.into_iter().max_by(|a, b| a.per_second.median.total_cmp(&b.per_second.median)))
}

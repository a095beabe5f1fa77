//! Durable calls against the writes of Valkey, PostgreSQL and etcd.

use super::rate_ratio;
use crate::etcd::{self, Etcd, Write};
use crate::load::Entry;
use crate::nodes::workload::{Banking, Mode, Workload};
use crate::nodes::{ClientLoad, Load, Nodes, Sites};
use crate::plot::Plot;
use crate::postgres::{self, Postgres};
use crate::report::Report;
use crate::side::{Contest, Results};
use crate::valkey::{self, Valkey};
use anyhow::Result;
use std::collections::BTreeSet;

const MOST_IN_FLIGHT: u32 = 1024;
const IN_FLIGHT: [u32; 3] = [1, 64, MOST_IN_FLIGHT];
const ENTRIES: [(&str, Entry); 2] = [("leader", Entry::Leader), ("all", Entry::AllMembers)];
/// Valkey gets a row for each of these numbers of connections, and the best counts.
const VALKEY_CONNECTIONS: [u32; 2] = [4, 16];
/// PostgreSQL has a process for each caller, so it gets no row with more.
const POSTGRES_CALLERS_LIMIT: u32 = 64;

/// One kind of call, with the name of each side's rows for it.
struct Kind {
    banking: Banking,
    in_process: &'static str,
    client: &'static str,
    valkey: &'static str,
    etcd: Option<(&'static str, Write)>,
    in_flight: &'static [u32],
}

const KINDS: [Kind; 3] = [
    Kind {
        banking: Banking::Deposits,
        in_process: "free",
        client: "deposit",
        valkey: "incr",
        etcd: Some(("put", Write::Put)),
        in_flight: &IN_FLIGHT,
    },
    Kind {
        banking: Banking::Withdrawals,
        in_process: "ordered",
        client: "withdraw",
        valkey: "withdraw",
        etcd: Some(("swap", Write::CompareAndSwap)),
        in_flight: &IN_FLIGHT,
    },
    Kind {
        banking: Banking::Transfers,
        in_process: "transfer",
        client: "transfer",
        valkey: "transfer",
        etcd: None,
        in_flight: &[MOST_IN_FLIGHT],
    },
];

/// Each ratio's name, its calls in flight, and the start of the names of its two sides' rows.
const RATIOS: [(&str, u32, &str, &str); 8] = [
    ("client_vs_incr", MOST_IN_FLIGHT, "client/deposit/", "valkey/incr/"),
    ("client_vs_put", MOST_IN_FLIGHT, "client/deposit/", "etcd/put/"),
    ("free_vs_etcd", MOST_IN_FLIGHT, "hamsaz/free/", "etcd/put/"),
    ("one_caller_vs_postgres", 1, "client/withdraw/", "postgres/withdraw/"),
    ("client_vs_valkey", MOST_IN_FLIGHT, "client/withdraw/", "valkey/withdraw/"),
    ("client_vs_swap", MOST_IN_FLIGHT, "client/withdraw/", "etcd/swap/"),
    ("ordered_vs_etcd", MOST_IN_FLIGHT, "hamsaz/ordered/", "etcd/swap/"),
    ("transfer_vs_valkey", MOST_IN_FLIGHT, "client/transfer/", "valkey/transfer/"),
];

/// The start of the names of each side's rows, and its name in the plot.
const PLOTTED: [(&str, &str); 5] = [
    ("hamsaz/", "hamsaz"),
    ("client/", "hamsaz client"),
    ("valkey/", "Valkey"),
    ("postgres/", "PostgreSQL"),
    ("etcd/", "etcd"),
];

/// Prints the version of each peer when it is first started.
#[derive(Default)]
struct Versions(BTreeSet<String>);

impl Versions {
    fn announce(&mut self, version: String) {
        if self.0.insert(version.clone()) {
            println!("{version}");
        }
    }
}

pub fn run(report: &mut Report) -> Result<()> {
    report.load_section("Three processes a side, by calls in flight");
    let sides = PLOTTED.map(|(_, name)| name);
    let mut plot = Plot::new("Durable writes on three nodes", "calls per second", &sides);
    let mut versions = Versions::default();
    for kind in &KINDS {
        for &in_flight in kind.in_flight {
            let results = kind.measure(report, in_flight, &mut versions)?;
            for (prefix, side) in PLOTTED {
                let row = format!("{}, {in_flight} in flight", kind.client);
                results
                    .best(prefix)
                    .iter()
                    .for_each(|summary| plot.add(&row, side, summary.per_second));
            }
            for (name, _, ours, theirs) in RATIOS.into_iter().filter(|it| it.1 == in_flight) {
                report.ratio(name, rate_ratio(results.best(ours), results.best(theirs)));
            }
        }
    }
    report.save("peers", &plot)
}

impl Kind {
    fn measure(
        &self,
        report: &mut Report,
        in_flight: u32,
        versions: &mut Versions,
    ) -> Result<Results> {
        let mut contest = Contest::default();
        self.add_own_sides(&mut contest, report, in_flight)?;
        self.add_peers(&mut contest, report, in_flight, versions)?;
        contest.run(report)
    }

    fn add_own_sides(&self, contest: &mut Contest, report: &Report, in_flight: u32) -> Result<()> {
        let Self { banking, in_process, client, .. } = *self;
        let nodes = || Nodes::start(Sites::Nearby(3), Workload::Bank(banking), Mode::NonBlocking);
        contest.add(report, format!("hamsaz/{in_process}/{in_flight}"), || {
            let mut nodes = nodes()?;
            Ok(move |length| {
                let tally = nodes.run(Load::InFlight(in_flight), length)?;
                nodes.check_agreement().map(|()| tally)
            })
        })?;
        let load =
            ClientLoad { banking, entry: Entry::Leader, callers: in_flight, local_calls: false };
        // One caller has only one way in.
        for (way, entry) in ENTRIES.into_iter().take(in_flight as usize) {
            contest.add(report, format!("client/{client}/{in_flight}/{way}"), || {
                nodes()?.under_clients(ClientLoad { entry, ..load })
            })?;
        }
        if matches!(banking, Banking::Deposits) {
            let load = ClientLoad { entry: Entry::AllMembers, local_calls: true, ..load };
            contest.add(report, format!("local-calls/{client}/{in_flight}"), || {
                nodes()?.under_clients(load)
            })?;
        }
        Ok(())
    }

    fn add_peers(
        &self,
        contest: &mut Contest,
        report: &Report,
        in_flight: u32,
        versions: &mut Versions,
    ) -> Result<()> {
        // A lone `WAITAOF` can take a second, so Valkey has no row with one caller.
        for connections in VALKEY_CONNECTIONS.into_iter().filter(|&it| it <= in_flight) {
            contest.add(
                report,
                format!("valkey/{}/{in_flight}/{connections}", self.valkey),
                || {
                    versions.announce(valkey::version()?);
                    Valkey::start()?.under_load(self.banking, in_flight, connections)
                },
            )?;
        }
        if matches!(self.banking, Banking::Withdrawals) && in_flight <= POSTGRES_CALLERS_LIMIT {
            contest.add(report, format!("postgres/withdraw/{in_flight}"), || {
                versions.announce(postgres::version()?);
                Ok(Postgres::start()?.under_load(in_flight))
            })?;
        }
        let Some((operation, write)) = self.etcd else { return Ok(()) };
        for (way, entry) in ENTRIES.into_iter().take(in_flight as usize) {
            contest.add(report, format!("etcd/{operation}/{in_flight}/{way}"), || {
                versions.announce(etcd::version()?);
                Etcd::start(write)?.under_load(entry, in_flight)
            })?;
        }
        Ok(())
    }
}

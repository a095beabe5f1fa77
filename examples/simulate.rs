//! Runs a range of seeds through the simulator, over several objects.
//!
//! `cargo run --release --example simulate -- --seeds 0..1000`

use clap::{Parser, ValueEnum};
use hamsaz::Replicated;
use hamsaz::sim::{Bug, Coverage, Run, Simulation, Violation};
use hamsaz_objects::{apps, escrow, reference, reordered, versions};
use std::num::NonZero;
use std::ops::Range;
use std::process::ExitCode;
use std::sync::{Mutex, mpsc};
use std::thread;

/// How many violations are printed. The rest are only counted.
const PRINTED_LIMIT: u64 = 10;

/// Runs seeds through the simulator. A seed also picks the object, so it always replays alike.
#[derive(Parser)]
struct Arguments {
    /// The seeds to run: `A..B` (without B), or just one
    #[arg(long, value_parser = parse_seeds, default_value = "0..1000")]
    seeds: Range<u64>,
    /// Which kind of object to run
    #[arg(long, value_enum, default_value = "coordinated")]
    mode: Mode,
    /// Plant a bug in the protocol, to see the simulator find it
    #[arg(long, value_parser = BUGS.map(|(name, _)| name))]
    plant: Option<String>,
    /// How many runs to make at once [default: the number of cores]
    #[arg(long)]
    threads: Option<NonZero<usize>>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Mode {
    Coordinated,
    Resolve,
    Search,
    ResolveVote,
    SearchVote,
    ResolveMajority,
    SearchMajority,
    Upgrade,
}

const BUGS: [(&str, Bug); 14] = [
    ("no-sync-before-reply", Bug::NoSyncBeforeReply),
    ("no-dependency-wait", Bug::NoDependencyWait),
    ("no-retry-table", Bug::NoRetryTable),
    ("no-wait-for-recall", Bug::NoWaitForRecall),
    ("no-pause-for-loan", Bug::NoPauseForLoan),
    ("no-wait-for-own-requests", Bug::NoWaitForOwnRequests),
    ("no-share-limit", Bug::NoShareLimit),
    ("no-drain-before-upgrade", Bug::NoDrainBeforeUpgrade),
    ("no-fork-check", Bug::NoForkCheck),
    ("no-ticket-kept", Bug::NoTicketKept),
    ("no-timer-check", Bug::NoTimerCheck),
    ("no-atomic-undo", Bug::NoAtomicUndo),
    ("no-lingering", Bug::NoLingering),
    ("no-fresh-object-id", Bug::NoFreshObjectId),
];

fn parse_seeds(text: &str) -> Result<Range<u64>, String> {
    let number =
        |text: &str| text.trim().parse::<u64>().map_err(|_| format!("`{text}` is not a seed"));
    let seeds = match text.split_once("..") {
        Some((start, end)) => number(start)?..number(end)?,
        None => number(text)?..number(text)?.saturating_add(1),
    };
    if seeds.is_empty() { Err("the range holds no seed".into()) } else { Ok(seeds) }
}

type Object = (&'static str, Box<dyn Fn(u64) -> Result<Run, Violation> + Sync>);

fn object<T: Replicated>(initial: T, bug: Option<Bug>) -> Object {
    erased(Simulation::new(initial), bug)
}

fn upgraded<Old: Replicated + Default, New: Replicated>(bug: Option<Bug>) -> Object {
    erased(Simulation::new(Old::default()).upgrading_to::<New>(), bug)
}

fn erased<T: Replicated>(simulation: Simulation<T>, bug: Option<Bug>) -> Object {
    let simulation = bug.into_iter().fold(simulation, Simulation::with_bug);
    let name = std::any::type_name::<T>().rsplit("::").next().unwrap_or_default();
    (name, Box::new(move |seed| simulation.run(seed)))
}

impl Mode {
    fn objects(self, plant: Option<Bug>) -> Vec<Object> {
        match self {
            Self::Coordinated => vec![
                object(reference::BankAccount::default(), plant),
                object(reference::Courseware::default(), plant),
                object(reference::NNCounter::default(), plant),
                object(reference::Register::default(), plant),
                object(reference::ClassicalSet::default(), plant),
                object(reference::TwoPhaseCourseware::default(), plant),
                object(reference::Auction::default(), plant),
                object(reference::Payroll::default(), plant),
                object(reference::Tournament::default(), plant),
                object(reference::Rubis::default(), plant),
                object(reference::SmallBank::default(), plant),
                object(apps::ledger::Ledger::default(), plant),
                object(apps::jobs::JobQueue::default(), plant),
                object(escrow::Pot::default(), plant),
                object(escrow::Wallet::default(), plant),
                object(escrow::BoxOffice::default(), plant),
            ],
            Self::Resolve => vec![
                object(reordered::AuctionSite::default(), plant),
                object(reordered::AddWins::default(), plant),
                object(reordered::DeleteWins::default(), plant),
                object(reordered::DisableWins::default(), plant),
                object(reordered::SynchronisedArray::default(), plant),
                object(reordered::Pile::default(), plant),
                object(reordered::List::default(), plant),
                object(reordered::VotingGame::default(), plant),
                object(reordered::SavingsBank::default(), plant),
                object(reordered::Carrier::default(), plant),
                object(reordered::Dashboard::default(), plant),
                object(reordered::Shelf::default(), plant),
                object(reordered::Tally::default(), plant),
                object(reordered::Text::default(), plant),
            ],
            Self::Search => vec![
                object(reordered::ListEditor::default(), plant),
                object(reordered::TreeEditor::default(), plant),
                object(reordered::Groceries::default(), plant),
            ],
            Self::ResolveVote => vec![
                object(reordered::Calendar::default(), plant),
                object(reordered::Purse::default(), plant),
            ],
            Self::SearchVote => vec![object(reordered::Store::default(), plant)],
            Self::ResolveMajority => vec![object(reordered::Kitty::default(), plant)],
            Self::SearchMajority => vec![object(reordered::Draft::default(), plant)],
            Self::Upgrade => vec![
                upgraded::<versions::v1::Till, versions::Till>(plant),
                upgraded::<versions::v1::Board, versions::Board>(plant),
            ],
        }
    }
}

fn main() -> ExitCode {
    let Arguments { seeds, mode, plant, threads } = Arguments::parse();
    let plant =
        BUGS.into_iter().find(|(name, _)| plant.as_deref() == Some(name)).map(|(_, bug)| bug);
    let objects = mode.objects(plant);
    let threads = threads.or(thread::available_parallelism().ok()).map_or(1, NonZero::get);
    let seeds = Mutex::new(seeds);
    let (sender, results) = mpsc::channel();
    let mut runs = 0_u64;
    let mut violations = 0;
    let mut coverage = Coverage::default();
    thread::scope(|scope| {
        for sender in vec![sender; threads] {
            let seeds = &seeds;
            let objects = &objects;
            scope.spawn(move || {
                while let Some(seed) = seeds.lock().ok().and_then(|mut seeds| seeds.next()) {
                    let (name, run) = &objects[(seed % objects.len() as u64) as usize];
                    let _ = sender.send((name, run(seed)));
                }
            });
        }
        for (name, result) in results {
            runs += 1;
            match result {
                Ok(run) => coverage += run.coverage,
                Err(violation) => {
                    violations += 1;
                    if violations <= PRINTED_LIMIT {
                        println!("{name}: {violation}");
                    }
                }
            }
            if runs.is_multiple_of(10_000) {
                eprintln!("... {runs} runs so far");
            }
        }
    });
    for (name, count) in coverage.counts() {
        println!("{count:>10} {}", name.replace('_', " "));
    }
    println!("{runs} runs, {violations} violations");
    if violations == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

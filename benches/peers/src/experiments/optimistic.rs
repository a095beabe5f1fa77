//! Objects with an `order`: the cost of a call, the time until it is settled, and merging a partition.

use super::wide_area::LOAD;
use super::{measure, throughput};
use crate::host;
use crate::nodes::tags::{METHODS, Until};
use crate::nodes::workload::{Mode, Workload};
use crate::nodes::{Nodes, Sites};
use crate::report::{Report, figure, with_spread};
use crate::tally::{Spread, Summary};
use anyhow::{Context, Result};
use fastrand::Rng;
use hamsaz::sim::{Accepted, Partitioned};
use hamsaz::types::Stamp;
use hamsaz::{Int, Replicated};
use hamsaz_objects::reordered::{
    AddWins, AuctionSite, Draft, Groceries, Kitty, Purse, Store, Text, TreeEditor,
};
use std::process;

const MODES: [Mode; 3] = [Mode::Resolve, Mode::Vote, Mode::Majority];
const IN_FLIGHT: [u32; 2] = [128, 1024];
const MERGED_CALLS: [usize; 2] = [2_500, 10_000];
const RACING_CALLS: [usize; 3] = [10, 100, 1000];
/// Each cell of the drops is of about so many calls.
const CALLS_FOR_A_RATE: usize = 6000;
const REPLICAS: usize = 3;
/// The replicas that make calls, one on each side of the partition.
const CALLERS: [usize; 2] = [0, 2];

pub fn run(report: &mut Report) -> Result<()> {
    report.load_section("Racing calls on an add-wins set, until their receipts");
    for mode in MODES {
        for in_flight in IN_FLIGHT {
            let name = format!("receipt/{}/{in_flight}", mode.name());
            throughput(report, &name, (Workload::Tags(mode, Until::Receipt), mode), in_flight)?;
        }
    }
    report.load_section("The same until they are settled, with round trips of 44, 79 and 122 ms");
    MODES.into_iter().try_for_each(|mode| time_until_settled(report, mode))?;
    merges(report)?;
    drops(report);
    Ok(())
}

fn time_until_settled(report: &mut Report, mode: Mode) -> Result<()> {
    let names = METHODS.map(|method| format!("settled/{method}/{}", mode.name()));
    if names.iter().any(|name| report.wants(name)) {
        let mut nodes =
            Nodes::start(Sites::ThreeRegions, Workload::Tags(mode, Until::Settled), mode)?;
        let repeats = measure(report, &mut nodes, LOAD, report.length * 3 / 2)?;
        for (position, name) in names.iter().enumerate() {
            report.load_row(name, &Summary::of(&repeats, Some(position)));
        }
    }
    Ok(())
}

/// One attempt at a call, at one side of a partition.
struct Turn<'a, T> {
    cluster: &'a mut Partitioned<T>,
    replica: usize,
    /// How many calls this side has made.
    number: usize,
    rng: &'a mut Rng,
}

impl<T: Replicated> Turn<'_, T> {
    fn make<R, E>(self, call: hamsaz::Call<T, R, E>) -> Option<Accepted> {
        self.cluster.call(self.replica, &call)
    }

    /// An id after the one that this side made last, and that one.
    fn next_stamps(&self) -> (Stamp, Stamp) {
        let id = |counter| Stamp::new(counter as u64, self.replica as u64 + 1);
        (if self.number == 0 { Stamp::MIN } else { id(self.number) }, id(self.number + 1))
    }
}

type Script<T> = fn(Turn<'_, T>) -> Option<Accepted>;

/// A cluster whose two sides have each accepted so many calls.
fn diverged<T: Replicated>(
    (initial, script): &(T, Script<T>),
    calls: usize,
    seed: u64,
) -> (Partitioned<T>, Vec<Accepted>) {
    let rng = &mut Rng::with_seed(seed);
    let mut cluster = Partitioned::new(initial.clone(), REPLICAS);
    cluster.split([0, 0, 1]);
    let mut accepted = Vec::new();
    for replica in CALLERS {
        for number in 0..calls {
            let attempt = || script(Turn { cluster: &mut cluster, replica, number, rng });
            accepted.extend(std::iter::repeat_with(attempt).flatten().next());
        }
        cluster.tick();
    }
    (cluster, accepted)
}

fn merge_row<T: Replicated>(report: &mut Report, name: &str, load: (T, Script<T>)) -> Result<()> {
    let name = format!("merge/{name}");
    if !report.wants(&name) {
        return Ok(());
    }
    let cpu = || host::cpu_time([process::id()]).context("this system shows no CPU time");
    let mut cells = Vec::new();
    for calls in MERGED_CALLS {
        let repeats = report.repeat(|| {
            let (mut cluster, _) = diverged(&load, calls, 0);
            let before = cpu()?;
            cluster.settle();
            Ok((cpu()? - before).as_secs_f64() * 1000.0 / REPLICAS as f64)
        })?;
        cells.push(with_spread(Spread::of(repeats)));
    }
    report.row(&name, &cells);
    Ok(())
}

fn on_one_tag(turn: Turn<'_, AddWins>) -> Option<Accepted> {
    let adds = turn.rng.bool();
    turn.make(if adds { AddWins::calls().add(0) } else { AddWins::calls().remove(0) })
}

fn merges(report: &mut Report) -> Result<()> {
    let columns = MERGED_CALLS.map(|calls| calls.to_string());
    let title = "Milliseconds of CPU for a replica to merge and settle, by calls on each side";
    report.section(title, &columns.each_ref().map(String::as_str));
    merge_row(report, "resolve/one-key", (AddWins::default(), on_one_tag))?;
    let typing: Script<Text> = |turn| {
        let (anchor, id) = turn.next_stamps();
        turn.make(Text::calls().insert_after(anchor, id, 'x'))
    };
    merge_row(report, "resolve/text", (Text::default(), typing))?;
    let writing: Script<Store> = |turn| {
        let written = vec![(0, turn.number as u32)];
        turn.make(Store::calls().commit(Vec::new(), written))
    };
    merge_row(report, "search-vote/one-key", (Store::default(), writing))?;
    let typing: Script<Draft> = |turn| {
        let (anchor, id) = turn.next_stamps();
        turn.make(Draft::calls().insert_after(anchor, id, 'x'))
    };
    merge_row(report, "search-majority/text", (Draft::default(), typing))?;
    let rich = Kitty { balance: Int::from(u32::MAX), ..Kitty::default() };
    merge_row(report, "resolve-majority/one-key", (rich, |it| it.make(Kitty::calls().withdraw(1))))
}

fn drops_row<T: Replicated>(report: &mut Report, name: &str, load: (T, Script<T>)) {
    let name = format!("drops/{name}");
    if !report.wants(&name) {
        return;
    }
    let rate = |calls: usize| {
        let histories = CALLS_FOR_A_RATE / (CALLERS.len() * calls);
        let mut dropped = 0;
        for seed in 0..histories {
            let (mut cluster, accepted) = diverged(&load, calls, seed as u64);
            cluster.settle();
            dropped += accepted.iter().filter(|call| cluster.is_dropped(call)).count();
        }
        match dropped {
            0 => "0".to_owned(),
            _ => figure(dropped as f64 * 100.0 / CALLS_FOR_A_RATE as f64),
        }
    };
    report.row(&name, &RACING_CALLS.map(rate));
}

/// Both sides bid in the same few auctions, close them, and open the next ones.
fn bidding(turn: Turn<'_, AuctionSite>) -> Option<Accepted> {
    let calls = AuctionSite::calls();
    let auction = turn.number as u32 / 10 + turn.rng.u32(..8);
    match turn.rng.u8(..10) {
        0 => turn.make(calls.close(auction)),
        1..4 => turn.make(calls.open(auction)),
        price => turn.make(calls.bid(auction, 0, price.into())),
    }
}

fn shopping(turn: Turn<'_, Groceries>) -> Option<Accepted> {
    let calls = Groceries::calls();
    let item = turn.rng.u8(..20).to_string();
    match turn.rng.u8(..5) {
        0 => turn.make(calls.delete(&item)),
        1 | 2 => turn.make(calls.bought(&item, 1)),
        _ => turn.make(calls.add(&item, 1)),
    }
}

const EDITED_LETTERS: u64 = 1000;

/// Each side types words at random places of one text, and deletes letters of it.
fn editing(turn: Turn<'_, TreeEditor>) -> Option<Accepted> {
    let calls = TreeEditor::calls();
    let id = EDITED_LETTERS + 1 + (turn.number * REPLICAS + turn.replica) as u64;
    let old = turn.rng.u64(..EDITED_LETTERS);
    match turn.rng.u8(..10) {
        0 | 1 => turn.make(calls.delete(old)),
        2 | 3 => turn.make(calls.insert_after(Some(old), id, 'x')),
        _ => turn.make(calls.insert_after(Some(id - REPLICAS as u64), id, 'x')),
    }
}

fn spending(turn: Turn<'_, Purse>) -> Option<Accepted> {
    let amount = turn.rng.u8(1..10);
    match turn.rng.bool() {
        true => turn.make(Purse::calls().deposit(amount)),
        false => turn.make(Purse::calls().withdraw(amount)),
    }
}

fn drops(report: &mut Report) {
    let columns = RACING_CALLS.map(|calls| calls.to_string());
    let title = "Percent of accepted calls that a merge drops, by calls on each side";
    report.section(title, &columns.each_ref().map(String::as_str));
    drops_row(report, "resolve/add-wins", (AddWins::default(), on_one_tag));
    let site = AuctionSite { users: [0].into(), ..AuctionSite::default() };
    drops_row(report, "resolve/auctions", (site, bidding));
    drops_row(report, "resolve-vote/purse", (Purse { balance: Int::new(20) }, spending));
    drops_row(report, "search/groceries", (Groceries::default(), shopping));
    let mut editor = TreeEditor::default();
    (0..EDITED_LETTERS).for_each(|id| editor.insert_after(id.checked_sub(1), id, 'x'));
    drops_row(report, "search/editor", (editor, editing));
}

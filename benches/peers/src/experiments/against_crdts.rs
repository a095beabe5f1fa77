//! The protocol's own cost, against a CRDT that has no log, invariants or causal delivery.

use crate::report::{Report, figure, with_spread};
use crate::tally::Spread;
use anyhow::{Result, ensure};
use crdts::{CmRDT, PNCounter};
use hamsaz::Replicated;
use hamsaz::sim::BareCores;
use hamsaz_objects::reference::Counter;
use std::hint::black_box;
use std::time::Instant;

const REPLICAS: usize = 3;
/// How many calls are made before any is delivered.
const BATCHES: [usize; 3] = [1, 64, 1024];
/// The clock is read once in this many calls.
const STRIDE: usize = 4096;

/// Three counters. Each batch is made at one of them, in turn, and then applied at the others.
trait Counters {
    fn count_up(&mut self, origin: usize, calls: usize);

    fn all_show(&self, total: u64) -> bool;
}

impl Counters for BareCores<Counter> {
    fn count_up(&mut self, origin: usize, calls: usize) {
        (0..calls).for_each(|_| self.call(origin, black_box(Counter::calls().increment())));
        self.settle();
    }

    fn all_show(&self, total: u64) -> bool {
        (0..REPLICAS).all(|replica| self.state(replica).value == total as i64)
    }
}

#[derive(Default)]
struct Crdts {
    replicas: [PNCounter<u64>; REPLICAS],
    in_transit: Vec<crdts::pncounter::Op<u64>>,
}

impl Counters for Crdts {
    fn count_up(&mut self, origin: usize, calls: usize) {
        for _ in 0..calls {
            let op = black_box(self.replicas[origin].inc(origin as u64));
            self.replicas[origin].apply(op.clone());
            self.in_transit.push(op);
        }
        for (_, replica) in (0..).zip(&mut self.replicas).filter(|(it, _)| *it != origin) {
            self.in_transit.iter().for_each(|op| replica.apply(op.clone()));
        }
        self.in_transit.clear();
    }

    fn all_show(&self, total: u64) -> bool {
        self.replicas.iter().all(|replica| replica.read() == total.into())
    }
}

fn nanos_per_call(report: &Report, mut counters: impl Counters, batch: usize) -> Result<Spread> {
    let length = report.length / 4;
    let mut total = 0;
    let repeats = report.repeat(|| {
        let started = Instant::now();
        let mut calls = 0;
        while started.elapsed() < length {
            for origin in (0..REPLICAS).cycle().take(REPLICAS * STRIDE / batch) {
                counters.count_up(origin, batch);
                calls += batch as u64;
            }
        }
        total += calls;
        Ok(started.elapsed().as_nanos() as f64 / calls as f64)
    })?;
    ensure!(counters.all_show(total), "a counter has missed calls");
    Ok(Spread::of(repeats))
}

pub fn run(report: &mut Report) -> Result<()> {
    let title = "Nanoseconds to make a counter call and apply it at three replicas, by batch";
    report.section(title, &["hamsaz", "PNCounter", "ratio"]);
    let mut at_largest_batch = None;
    for batch in BATCHES {
        let name = format!("core/{batch}");
        at_largest_batch = None;
        if report.wants(&name) {
            let cores = BareCores::new(Counter::default(), REPLICAS as u64);
            let ours = nanos_per_call(report, cores, batch)?;
            let theirs = nanos_per_call(report, Crdts::default(), batch)?;
            let ratio = ours.median / theirs.median;
            report.row(&name, &[with_spread(ours), with_spread(theirs), figure(ratio)]);
            at_largest_batch = Some(ratio);
        }
    }
    report.ratio("core_vs_crdts", at_largest_batch);
    Ok(())
}

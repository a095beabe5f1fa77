//! Rows that are compared with each other. They take turns, as the machine's speed drifts.

use crate::report::Report;
use crate::tally::{Summary, Tally};
use anyhow::{Context, Result};
use std::time::Duration;

/// A running cluster with its callers.
pub trait Side {
    /// Makes calls for about this long. It leaves the cluster idle, so that the next side has the machine.
    fn repeat(&mut self, length: Duration) -> Result<Tally>;
}

impl<F: FnMut(Duration) -> Result<Tally>> Side for F {
    fn repeat(&mut self, length: Duration) -> Result<Tally> {
        self(length)
    }
}

#[derive(Default)]
pub struct Contest(Vec<(String, Box<dyn Side>)>);

/// The summary of each row of a contest, by name.
pub struct Results(Vec<(String, Summary)>);

impl Contest {
    /// Starts a side, if its row is wanted.
    pub fn add<S: Side + 'static>(
        &mut self,
        report: &Report,
        name: String,
        start: impl FnOnce() -> Result<S>,
    ) -> Result<()> {
        if report.wants(&name) {
            let side = start().with_context(|| format!("cannot start {name}"))?;
            self.0.push((name, Box::new(side)));
        }
        Ok(())
    }

    /// Gives each side one repeat after the other, again and again, and prints their rows.
    pub fn run(mut self, report: &mut Report) -> Result<Results> {
        let turn = |(name, side): &mut (String, Box<dyn Side>)| {
            side.repeat(report.length).context(name.clone())
        };
        let mut rounds =
            report.repeat(|| self.0.iter_mut().map(turn).collect::<Result<Vec<_>>>())?;
        let mut results = Vec::new();
        for (name, _) in self.0 {
            let repeats = Vec::from_iter(rounds.iter_mut().map(|round| round.remove(0)));
            let summary = Summary::of(&repeats, None);
            report.load_row(&name, &summary);
            results.push((name, summary));
        }
        Ok(Results(results))
    }
}

impl Results {
    /// The fastest of the rows whose names start with `prefix`.
    pub fn best(&self, prefix: &str) -> Option<&Summary> {
        let rows =
            self.0.iter().filter(|(name, _)| name.starts_with(prefix)).map(|(_, summary)| summary);
        rows.max_by(|a, b| a.per_second.median.total_cmp(&b.per_second.median))
    }
}

//! Counts verdicts.

use crate::verdict::{Evidence, Kind, Verdict};
use std::collections::BTreeMap;
use std::fmt;

/// A run in which more of the valid programs are refused tests too little, and fails.
const REFUSAL_LIMIT_PERCENT: f64 = 5.0;

/// How many of the commonest refusals are printed.
const SHOWN_REFUSALS: usize = 12;

/// The verdicts of a run.
#[derive(Default)]
pub struct Tally {
    invalid: usize,
    agreeing: usize,
    /// The agreeing programs that rejected every call.
    always_rejected: usize,
    evidence: Evidence,
    /// By message, with the first seed.
    refusals: BTreeMap<String, (usize, u64)>,
    disagreements: BTreeMap<Kind, usize>,
}

impl Tally {
    /// Counts the verdict on the program of a seed.
    pub fn add(&mut self, seed: u64, verdict: &Verdict) {
        match verdict {
            Verdict::Invalid(_) => self.invalid += 1,
            Verdict::Refused(why) => self.refusals.entry(why.clone()).or_insert((0, seed)).0 += 1,
            Verdict::Disagrees(found) => *self.disagreements.entry(found.kind).or_default() += 1,
            Verdict::Agrees(evidence) => {
                self.agreeing += 1;
                self.always_rejected += usize::from(evidence.accepted == 0);
                self.evidence.calls += evidence.calls;
                self.evidence.accepted += evidence.accepted;
                self.evidence.solved += evidence.solved;
                self.evidence.exact += evidence.exact;
            }
        }
    }

    /// How many programs were valid and not refused.
    pub fn compared(&self) -> usize {
        self.agreeing + self.disagreeing()
    }

    fn disagreeing(&self) -> usize {
        self.disagreements.values().sum()
    }

    fn refused(&self) -> usize {
        self.refusals.values().map(|(count, _)| count).sum()
    }

    fn refused_percent(&self) -> f64 {
        100.0 * self.refused() as f64 / (self.refused() + self.compared()).max(1) as f64
    }

    /// Whether nothing disagrees, and little is refused.
    pub fn passes(&self) -> bool {
        self.disagreeing() == 0 && self.refused_percent() <= REFUSAL_LIMIT_PERCENT
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Evidence { calls, accepted, solved, exact } = self.evidence;
        writeln!(
            f,
            "{} bodies agree, of which {} reject every call",
            self.agreeing, self.always_rejected
        )?;
        writeln!(
            f,
            "    {calls} calls ran directly and on a replica, and {accepted} were accepted"
        )?;
        writeln!(f, "    {solved} were put to the solver, which was exact about {exact}")?;
        writeln!(f, "{} disagree", self.disagreeing())?;
        for (kind, count) in &self.disagreements {
            writeln!(f, "    {count}: {kind}")?;
        }
        writeln!(
            f,
            "{} are refused, which is {:.1}% of the valid ones (the limit is {REFUSAL_LIMIT_PERCENT}%)",
            self.refused(),
            self.refused_percent()
        )?;
        let mut refusals: Vec<_> = self.refusals.iter().collect();
        refusals.sort_by_key(|(_, (count, _))| std::cmp::Reverse(*count));
        for (why, (count, seed)) in refusals.into_iter().take(SHOWN_REFUSALS) {
            writeln!(f, "    {count}, such as seed {seed}: {why}")?;
        }
        write!(f, "{} more were no valid Rust, and were dropped", self.invalid)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_fails_on_one_disagreement_or_on_many_refusals() {
        let passes = |verdict: Verdict, count| {
            let mut tally = Tally::default();
            (0..100).for_each(|seed| tally.add(seed, &Verdict::Agrees(Evidence::default())));
            (0..count).for_each(|seed| tally.add(seed, &verdict));
            tally.passes()
        };
        assert!(passes(Verdict::Refused("odd".to_owned()), 5));
        assert!(!passes(Verdict::Refused("odd".to_owned()), 6));
        assert!(!passes(Verdict::disagrees(Kind::Trace, ""), 1));
    }
}

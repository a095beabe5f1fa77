//! Checks the programs of consecutive seeds, and reports on them.

use crate::check::{Case, check};
use crate::generate::Program;
use crate::shrink::shrink;
use crate::solver::Meaning;
use crate::source::listing;
use crate::tally::Tally;
use crate::toolchain::Toolchain;
use crate::verdict::{Disagreement, Kind, Verdict};
use std::io;

/// The most seeds for one build. Fewer spend more on the prelude, and more on a build that fails.
const BATCH: usize = 1000;

/// A run over many seeds.
pub struct Campaign {
    /// Where it starts.
    pub first_seed: u64,
    /// It ends when it has compared this many programs, or has tried twice as many seeds.
    pub bodies: usize,
    /// How many programs that disagree are shrunk and printed.
    pub shrunk: usize,
    /// Whether the seed and the reason of each invalid or refused program are printed.
    pub is_verbose: bool,
}

impl Campaign {
    /// Prints what it finds, and says whether the compiler passed.
    pub fn run(&self) -> io::Result<bool> {
        let toolchain = Toolchain::find()?;
        let mut tally = Tally::default();
        let mut found = Vec::new();
        let mut seeds = (self.first_seed..).take(2 * self.bodies);
        while tally.compared() < self.bodies {
            // Some will be dropped, and a few too many cost less than another build.
            let count = ((self.bodies - tally.compared()) * 5 / 4).min(BATCH);
            let programs: Vec<_> = seeds.by_ref().take(count).map(Program::new).collect();
            let Some(last) = programs.last().map(|program| program.seed) else { break };
            let cases: Vec<_> = (0..programs.len()).map(Case::of).collect();
            let verdicts = check(&toolchain, &programs, &cases)?;
            for (program, verdict) in programs.into_iter().zip(verdicts) {
                let verdict = with_analysis(&program, verdict);
                tally.add(program.seed, &verdict);
                self.announce(program.seed, &verdict);
                found.extend(verdict.disagreement().map(|it| (program, it.clone())));
            }
            println!("up to seed {last}: {} compared, {} disagree", tally.compared(), found.len());
        }
        println!("{tally}");
        found.truncate(self.shrunk);
        for (program, Disagreement { kind, details }) in shrink(&toolchain, found)? {
            println!("\nseed {}, shrunk: {kind}\n{details}\n\n{}", program.seed, listing(&program));
        }
        Ok(tally.passes() && tally.compared() >= self.bodies)
    }

    fn announce(&self, seed: u64, verdict: &Verdict) {
        match verdict {
            Verdict::Disagrees(Disagreement { kind, details }) => {
                let summary = details.lines().next().filter(|line| !line.starts_with("before"));
                println!("seed {seed}: {kind}: {}", summary.unwrap_or("see the shrunk program"));
            }
            Verdict::Invalid(why) if self.is_verbose => println!("seed {seed} is invalid: {why}"),
            Verdict::Refused(why) if self.is_verbose => println!("seed {seed} is refused: {why}"),
            Verdict::Invalid(_) | Verdict::Refused(_) | Verdict::Agrees(_) => {}
        }
    }
}

/// A batch skips the analysis. What that refuses would never have been built, so it cannot run wrongly.
fn with_analysis(program: &Program, verdict: Verdict) -> Verdict {
    match verdict.disagreement().map(|it| it.kind) {
        None | Some(Kind::Crash | Kind::Build) => verdict,
        Some(Kind::Replica | Kind::Trace | Kind::Solver) => {
            Meaning::of(program).and_then(|meaning| meaning.analyse()).err().unwrap_or(verdict)
        }
    }
}

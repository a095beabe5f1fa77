//! Takes a batch of programs through every leg.

use crate::generate::Program;
use crate::legs::{self, Request, Trial};
use crate::samples::samples;
use crate::solver::Meaning;
use crate::source::{Form, Source};
use crate::toolchain::{Goal, Toolchain};
use crate::verdict::{Kind, Verdict};
use std::collections::BTreeMap;
use std::io;

/// The program that each leg gets, as a position in the batch.
#[derive(Clone, Copy, Debug)]
pub struct Case {
    /// It also decides the states and the arguments.
    pub direct: usize,
    /// What replicas run.
    pub replica: usize,
    /// What the solver reads.
    pub solver: usize,
}

impl Case {
    /// Every leg gets the same program, as it does unless a fault is planted.
    pub fn of(position: usize) -> Self {
        Self { direct: position, replica: position, solver: position }
    }
}

/// Gives a verdict for each case.
pub fn check(
    toolchain: &Toolchain,
    programs: &[Program],
    cases: &[Case],
) -> io::Result<Vec<Verdict>> {
    let mut verdicts = vec![None; cases.len()];
    for is_in_macro in [false, true] {
        let members = (0..programs.len()).filter(|&at| programs[at].is_in_macro() == is_in_macro);
        let mut batch = Batch {
            toolchain,
            programs,
            members: members.collect(),
            dropped: BTreeMap::new(),
            meanings: BTreeMap::new(),
        };
        let (positions, own): (Vec<_>, Vec<_>) = cases
            .iter()
            .enumerate()
            .filter(|(_, case)| batch.members.contains(&case.direct))
            .unzip();
        batch.build()?;
        for (position, verdict) in positions.into_iter().zip(batch.judge(&own)?) {
            verdicts[position] = Some(verdict);
        }
    }
    Ok(verdicts.into_iter().flatten().collect())
}

/// Programs that can stand in one file.
struct Batch<'b> {
    toolchain: &'b Toolchain,
    programs: &'b [Program],
    /// The positions of those that are still in it, in order.
    members: Vec<usize>,
    /// Why each of the others is not.
    dropped: BTreeMap<usize, Verdict>,
    meanings: BTreeMap<usize, Meaning>,
}

impl Batch<'_> {
    fn drop_member(&mut self, position: usize, verdict: Verdict) {
        self.members.retain(|&member| member != position);
        self.dropped.insert(position, verdict);
    }

    /// The first error of each program that has one. One error may hide those of other programs.
    fn errors(&self, members: &[usize], form: Form) -> io::Result<BTreeMap<usize, String>> {
        if members.is_empty() {
            return Ok(BTreeMap::new());
        }
        let programs: Vec<_> = members.iter().map(|&position| &self.programs[position]).collect();
        let source = Source::new(&programs, form);
        let goal = if form == Form::Plain { Goal::Check } else { Goal::Executable };
        let diagnostics = self.toolchain.compile(&source.text(), goal)?;
        let mut errors = BTreeMap::new();
        for diagnostic in &diagnostics {
            if let Some(owner) = diagnostic.lines.iter().find_map(|&line| source.owner(line)) {
                errors.entry(members[owner]).or_insert_with(|| diagnostic.message.clone());
            }
        }
        let Some(unplaced) = diagnostics.first().filter(|_| errors.is_empty()) else {
            return Ok(errors);
        };
        // A panic of the macro points at no program, so the one to blame is found by halving.
        if let [only] = members {
            let empty = self.toolchain.compile(&Source::new(&[], form).text(), goal)?;
            return match empty.first() {
                Some(error) => Err(io::Error::other(format!("the prelude: {}", error.message))),
                None => Ok(BTreeMap::from([(*only, unplaced.message.clone())])),
            };
        }
        let (left, right) = members.split_at(members.len() / 2);
        for half in [left, right] {
            let errors = self.errors(half, form)?;
            if !errors.is_empty() {
                return Ok(errors);
            }
        }
        Err(io::Error::other(format!("only the whole batch fails: {}", unplaced.message)))
    }

    /// Drops those of some members that are no valid Rust, and gives the others.
    fn sift(&mut self, mut suspects: Vec<usize>) -> io::Result<Vec<usize>> {
        loop {
            let errors = self.errors(&suspects, Form::Plain)?;
            if errors.is_empty() {
                return Ok(suspects);
            }
            suspects.retain(|position| !errors.contains_key(position));
            for (position, message) in errors {
                self.drop_member(position, Verdict::Invalid(message));
            }
        }
    }

    /// Drops members until the rest are built.
    fn build(&mut self) -> io::Result<()> {
        for position in self.sift(self.members.clone())? {
            match Meaning::of(&self.programs[position]) {
                Ok(meaning) => drop(self.meanings.insert(position, meaning)),
                Err(verdict) => self.drop_member(position, verdict),
            }
        }
        loop {
            let errors = self.errors(&self.members, Form::Runnable)?;
            if errors.is_empty() {
                return Ok(());
            }
            for (position, message) in errors {
                self.drop_member(position, Verdict::disagrees(Kind::Build, message));
            }
        }
    }

    fn judge(&self, cases: &[&Case]) -> io::Result<Vec<Verdict>> {
        let dropped = |case: &Case| {
            [case.direct, case.replica, case.solver].iter().find_map(|leg| self.dropped.get(leg))
        };
        let place = |position| self.members.binary_search(&position).expect("it was built");
        let request = |case: &&Case| Request {
            direct: place(case.direct),
            replica: place(case.replica),
            samples: samples(self.programs[case.direct].seed),
        };
        let built = cases.iter().filter(|case| dropped(case).is_none());
        let requests: Vec<_> = built.map(request).collect();
        let mut answers = legs::run(&self.toolchain.executable(), &requests)?.into_iter();
        let verdict = |case: &&Case| match dropped(case) {
            Some(verdict) => verdict.clone(),
            None => judge(&self.meanings[&case.solver], answers.next().expect("it was run")),
        };
        Ok(cases.iter().map(verdict).collect())
    }
}

fn judge(meaning: &Meaning, answer: Result<Vec<Trial>, String>) -> Verdict {
    match answer {
        Ok(trials) => match trials.iter().find_map(Trial::disagreement) {
            Some(disagreement) => Verdict::Disagrees(disagreement),
            None => meaning.judge(&trials),
        },
        Err(ending) => Verdict::disagrees(Kind::Replica, ending),
    }
}

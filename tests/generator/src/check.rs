//! Takes a batch of programs through every leg.

use crate::generate::Program;
use crate::legs::{self, Request, Trial};
use crate::samples::samples;
use crate::solver::Meaning;
use crate::source::{Form, Source};
use crate::toolchain::{Diagnostic, Goal, Toolchain};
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

    fn compile(
        &self,
        members: &[usize],
        form: Form,
        goal: Goal,
    ) -> io::Result<(Source, Vec<Diagnostic>)> {
        let programs: Vec<_> = members.iter().map(|&position| &self.programs[position]).collect();
        let source = Source::new(&programs, form);
        let diagnostics = self.toolchain.compile(&source.text(), goal)?;
        Ok((source, diagnostics))
    }

    /// The first error of each program that has one. One error may hide those of other programs.
    fn errors(&self, members: &[usize], form: Form) -> io::Result<BTreeMap<usize, String>> {
        let mut errors = BTreeMap::new();
        if members.is_empty() {
            return Ok(errors);
        }
        let goal = if form == Form::Plain { Goal::Check } else { Goal::Executable };
        let (source, diagnostics) = self.compile(members, form, goal)?;
        for diagnostic in &diagnostics {
            if let Some(owner) = diagnostic.lines.iter().find_map(|&line| source.owner(line)) {
                errors.entry(members[owner]).or_insert_with(|| diagnostic.message.clone());
            }
        }
        if let Some(unplaced) = diagnostics.first().filter(|_| errors.is_empty()) {
            let goal = if unplaced.is_found_by_check() { Goal::Check } else { goal };
            errors.extend([self.culprit(members, form, goal)?]);
        }
        Ok(errors)
    }

    /// An error in generated code may point at no program. Halving finds the one to blame.
    fn culprit(
        &self,
        mut suspects: &[usize],
        form: Form,
        goal: Goal,
    ) -> io::Result<(usize, String)> {
        let error = |members: &[usize]| -> io::Result<_> {
            Ok(self.compile(members, form, goal)?.1.into_iter().next().map(|it| it.message))
        };
        if let Some(message) = error(&[])? {
            return Err(io::Error::other(format!("the prelude does not compile: {message}")));
        }
        while suspects.len() > 1 {
            let (left, right) = suspects.split_at(suspects.len() / 2);
            suspects = if error(left)?.is_some() { left } else { right };
        }
        let alone = || io::Error::other("a batch does not compile, and no one program is to blame");
        Ok((suspects[0], error(suspects)?.ok_or_else(alone)?))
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
            reads_clock: self.programs[case.direct].reads_clock(),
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

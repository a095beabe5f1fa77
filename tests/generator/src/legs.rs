//! Has a built batch make calls, and compares the direct call with the replica's code.

use crate::prelude::{Input, Output, State};
use crate::process;
use crate::runner::{APPLY, ATTEMPT, DIRECT, read_frame, write_frame};
use crate::samples::{CALLS, Sample, shown};
use crate::verdict::{Disagreement, Kind};
use hamsaz::__private::Writer;
use std::io;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

const RUN_LIMIT: Duration = Duration::from_secs(120);

/// The calls of one case. The two positions in the batch differ only if a fault is planted.
pub struct Request {
    pub direct: usize,
    pub replica: usize,
    /// A direct call would read the real clock, so a replica's run stands in for it.
    pub reads_clock: bool,
    pub samples: [Sample; CALLS],
}

/// What a call did.
#[derive(Clone, PartialEq, Eq)]
pub struct Outcome {
    pub state: Vec<u8>,
    /// `None` if it was rejected.
    pub value: Option<Vec<u8>>,
}

/// One sample, run in each way.
pub struct Trial {
    pub sample: Sample,
    pub direct: Outcome,
    pub attempted: Outcome,
    pub applied: Outcome,
}

impl Request {
    fn write(&self, input: &mut Vec<u8>) {
        let direct = if self.reads_clock { ATTEMPT } else { DIRECT };
        for sample in &self.samples {
            for (way, body) in
                [(direct, self.direct), (ATTEMPT, self.replica), (APPLY, self.replica)]
            {
                let which = Writer::of::<(), _>(&(body as u16)).into_bytes();
                write_frame(input, &[way]);
                write_frame(input, sample.state);
                write_frame(input, &[&which, sample.input].concat());
            }
        }
    }

    fn read(&self, output: &mut &[u8]) -> Option<Vec<Trial>> {
        let mut outcome = || {
            let state = read_frame(output)?.to_vec();
            let value = read_frame(output)?;
            Some(Outcome { state, value: (!value.is_empty()).then(|| value.to_vec()) })
        };
        let trial = |&sample| {
            Some(Trial { sample, direct: outcome()?, attempted: outcome()?, applied: outcome()? })
        };
        self.samples.iter().map(trial).collect()
    }
}

/// For each request, its trials or how the program ended during it.
pub fn run(executable: &Path, requests: &[Request]) -> io::Result<Vec<Result<Vec<Trial>, String>>> {
    let mut answers = Vec::new();
    while answers.len() < requests.len() {
        let open = &requests[answers.len()..];
        let mut input = Vec::new();
        open.iter().for_each(|request| request.write(&mut input));
        let finished = process::run(&mut Command::new(executable), &input, RUN_LIMIT)?;
        let mut output = &finished.output[..];
        answers.extend(open.iter().map_while(|request| request.read(&mut output)).map(Ok));
        if answers.len() < requests.len() {
            let ending = finished.status.map_or("no end".to_owned(), |status| status.to_string());
            let reason = finished.errors.lines().last().unwrap_or_default();
            answers.push(Err(format!("a call stopped the batch ({ending}): {reason}")));
        }
    }
    Ok(answers)
}

impl Outcome {
    fn shown(&self) -> String {
        match &self.value {
            Some(value) => format!("{}, {}", shown::<Output>(value), shown::<State>(&self.state)),
            None => "rejected".to_owned(),
        }
    }

    /// Only the replica that judges a call undoes it, so the others' states do not count.
    fn agrees_with(&self, other: &Self) -> bool {
        self.value == other.value && (self.value.is_none() || self.state == other.state)
    }
}

impl Trial {
    /// The call, and what it does directly.
    pub fn shown(&self) -> String {
        let state = shown::<State>(self.sample.state);
        let input = shown::<Input>(self.sample.input);
        format!("before: {state}\ninput: {input}\ndirect: {}", self.direct.shown())
    }

    pub fn disagreement(&self) -> Option<Disagreement> {
        let (kind, seen) = if !self.direct.agrees_with(&self.attempted) {
            (Kind::Replica, format!("replica: {}", self.attempted.shown()))
        } else if self.direct.value.is_some() && self.direct != self.applied {
            (Kind::Replica, format!("other replicas: {}", self.applied.shown()))
        } else if self.attempted.value.is_none() && self.attempted.state != self.sample.state {
            (Kind::Trace, format!("left: {}", shown::<State>(&self.attempted.state)))
        } else {
            return None;
        };
        Some(Disagreement { kind, details: format!("{}\n{seen}", self.shown()) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::samples;

    /// No change to a program's source can make a replica do these.
    #[test]
    fn faults_of_the_journal_are_noticed() {
        let [sample, other, ..] = samples(0);
        let outcome = |sample: Sample, value| Outcome { state: sample.state.to_vec(), value };
        let kind = |direct: Outcome, attempted, applied| {
            Trial { sample, direct, attempted, applied }.disagreement().map(|it| it.kind)
        };
        let undone = outcome(sample, None);
        let half_done = outcome(other, None);
        assert_eq!(kind(half_done.clone(), undone, half_done.clone()), None);
        assert_eq!(kind(half_done.clone(), half_done.clone(), half_done), Some(Kind::Trace));

        let done = outcome(other, Some(vec![0, 0]));
        let skipped = outcome(sample, Some(vec![0, 0]));
        assert_eq!(kind(done.clone(), done, skipped), Some(Kind::Replica));
    }
}

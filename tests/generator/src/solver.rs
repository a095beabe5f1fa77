//! The solver's leg: lowers a program in this process, and holds its meaning up against real calls.

use crate::generate::Program;
use crate::legs::Trial;
use crate::prelude::Input;
use crate::samples::{atoms, field_atoms};
use crate::source::{Form, Source};
use crate::verdict::{Evidence, Kind, Verdict};
use hamsaz_core::analysis::analyse;
use hamsaz_core::analysis::compare::{Agreement, Observation, compare_with_decoys};
use hamsaz_core::lower::{LoweredObject, lower_file};
use hamsaz_core::plan::Atom;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::Duration;

/// How many accepted and how many rejected calls of a program are put to the solver.
const ACCEPTED: usize = 2;
const REJECTED: usize = 1;

/// Lowering walks syntax by recursion, and rustc gives a macro this much.
const STACK_BYTES: usize = 8 << 20;

const TIME_LIMIT: Duration = Duration::from_secs(300);

/// Ends every message by which the compiler reports a fault of its own.
const BUG: &str = "bug in hamsaz";

/// Starts the refusal of a program that takes more than the budget of work.
const OVER_BUDGET: &str = "this is too large to analyse";

type Question = Box<dyn FnOnce(&LoweredObject) + Send>;

/// A lowered program. It holds tokens, which cannot leave their thread, and so has one of its own.
/// That also keeps a panic or a hang from ending the run.
pub struct Meaning {
    questions: Sender<Question>,
    /// The fields of the state that the program mentions.
    fields: Vec<String>,
}

fn refusal(message: String) -> Verdict {
    if message.contains(BUG) {
        Verdict::disagrees(Kind::Crash, message)
    } else {
        Verdict::Refused(message)
    }
}

fn lower(source: &str) -> Result<LoweredObject, Verdict> {
    let lowered = lower_file(source, "State").map_err(|error| refusal(error.to_string()))?;
    if let Some(error) = lowered.errors.first() {
        return Err(refusal(error.to_string()));
    }
    lowered.object.ok_or_else(|| Verdict::disagrees(Kind::Build, "refused without an error"))
}

fn wait<T>(answer: &Receiver<T>) -> Result<T, Verdict> {
    answer.recv_timeout(TIME_LIMIT).map_err(|why| match why {
        RecvTimeoutError::Timeout => Verdict::disagrees(Kind::Crash, "it does not end"),
        RecvTimeoutError::Disconnected => Verdict::disagrees(Kind::Crash, "it panics"),
    })
}

impl Meaning {
    pub fn of(program: &Program) -> Result<Self, Verdict> {
        let source = Source::new(&[program], Form::Expanded);
        let text = source.text();
        let (questions, asked) = mpsc::channel::<Question>();
        let (reply, answer) = mpsc::channel();
        let serve = move || match lower(&text) {
            Ok(object) => {
                reply.send(Ok(())).ok();
                asked.into_iter().for_each(|question| question(&object));
            }
            Err(verdict) => drop(reply.send(Err(verdict))),
        };
        thread::Builder::new().stack_size(STACK_BYTES).spawn(serve).expect("a thread can start");
        wait(&answer)?.map(|()| Self { questions, fields: source.fields })
    }

    fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&LoweredObject) -> T + Send + 'static,
    ) -> Result<T, Verdict> {
        let (reply, answer) = mpsc::channel();
        self.questions.send(Box::new(move |object| drop(reply.send(question(object))))).ok();
        wait(&answer)
    }

    /// Runs the whole analysis, as a build does. Some refusals come only from that.
    pub fn analyse(&self) -> Result<(), Verdict> {
        let refusals = self.ask(|object| analyse(object, None).err())?;
        refusals.into_iter().flatten().next().map_or(Ok(()), |first| Err(refusal(first.message)))
    }

    /// The direct call and the replica must agree on the trials.
    pub fn judge(&self, trials: &[Trial]) -> Verdict {
        let (mut accepted, rejected): (Vec<_>, Vec<_>) =
            trials.iter().partition(|trial| trial.direct.value.is_some());
        let mut evidence =
            Evidence { calls: trials.len(), accepted: accepted.len(), ..Evidence::default() };
        // A call that changes the state says more than one that leaves early.
        accepted.sort_by_key(|trial| trial.direct.state == trial.sample.state);
        let chosen: Vec<_> = accepted
            .into_iter()
            .take(ACCEPTED)
            .chain(rejected.into_iter().take(REJECTED))
            .collect();
        let observations: Vec<_> =
            chosen.iter().map(|trial| observation(trial, &self.fields)).collect();
        let agreements = match self.ask(move |object| compare(object, &observations)) {
            Ok(agreements) => agreements,
            Err(verdict) => return verdict,
        };
        for (agreement, trial) in agreements.into_iter().zip(chosen) {
            if let Agreement::Wrong(why) = agreement {
                // The evaluator gave up, so there is no meaning to compare.
                if why.contains(OVER_BUDGET) {
                    return Verdict::Refused(OVER_BUDGET.to_owned());
                }
                let kind = if why.contains(BUG) { Kind::Crash } else { Kind::Solver };
                return Verdict::disagrees(kind, format!("{why}\n{}", trial.shown()));
            }
            evidence.solved += 1;
            evidence.exact += usize::from(agreement == Agreement::Exact);
        }
        Verdict::Agrees(evidence)
    }
}

fn observation(trial: &Trial, fields: &[String]) -> Observation {
    let which = vec![Atom::Unsigned(0)];
    Observation {
        update: 0,
        state: field_atoms(trial.sample.state, fields),
        arguments: [which, atoms::<Input>(trial.sample.input)].concat(),
        outcome: trial
            .direct
            .value
            .clone()
            .map(|value| (field_atoms(&trial.direct.state, fields), value)),
    }
}

/// The first call is evaluated on known inputs, and each other one beside the first as a decoy.
fn compare(object: &LoweredObject, observations: &[Observation]) -> Vec<Agreement> {
    let decoys = [None].into_iter().chain(std::iter::repeat(observations.first()));
    compare_with_decoys(object, &observations.iter().zip(decoys).collect::<Vec<_>>())
}

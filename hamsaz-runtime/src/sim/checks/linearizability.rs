//! Checks that the answers to ordered calls are those of one object that takes calls in turn.
//!
//! An ordered call may take effect anywhere between its invocation and its answer. A local call, or
//! one whose answer never came, is pinned to the moment at which it entered the log.

use super::history::{CallRecord, ClientHistory, UPGRADE};
use crate::format::ids::CodeVersion;
use crate::protocol::code::Code;
use crate::protocol::retries::Verdict;
use crate::sim::world::subject::Subject;
use crate::sim::{Check, Fault, Finding};
use hamsaz_core::plan::MethodId;
use porcupine_rs::{Model, Operation};
use std::fmt;
use std::sync::Arc;

#[derive(Clone)]
struct Sequential;

#[derive(Clone)]
struct Step {
    /// A model has no fields, so each step brings the code and the initial state along.
    subject: Arc<Subject>,
    /// `None` for the upgrade.
    method: Option<(CodeVersion, MethodId)>,
    arguments: Vec<u8>,
    /// `None` stands for any value.
    answer: Option<Verdict>,
}

/// Whether the object is upgraded, and its encoded state.
type State = (bool, Vec<u8>);

impl Step {
    fn take(&self, (is_upgraded, state): &State) -> Option<State> {
        let Subject { old, new, .. } = &*self.subject;
        let Some((version, method)) = self.method else {
            let (_, migrate) = new.as_ref()?.migration.as_ref()?;
            return Some((true, migrate(state).ok()?));
        };
        let running: &Code = if *is_upgraded { new.as_ref()? } else { old };
        let callers = if version == old.signature().version { old } else { new.as_ref()? };
        let method = callers.signature().counterpart(method, running.signature())?;
        let mut machine = (running.decode)(state).ok()?;
        let verdict = machine.attempt(method, &self.arguments);
        let agrees = self.answer.as_ref().map_or(verdict.is_ok(), |answer| *answer == verdict);
        agrees.then(|| (*is_upgraded, machine.encode_state()))
    }
}

impl fmt::Debug for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} -> {:?}", self.method, self.answer)
    }
}

impl Model for Sequential {
    /// `None` for the initial one.
    type State = Option<State>;
    type Op = Step;
    type Metadata = ();

    fn init() -> Self::State {
        None
    }

    fn step(state: &Self::State, step: &Step) -> (bool, Self::State) {
        let initial = || (false, step.subject.initial.encode_state());
        let next = step.take(&state.clone().unwrap_or_else(initial));
        (next.is_some(), next)
    }
}

pub fn check(history: &ClientHistory, subject: &Subject) -> Finding {
    let subject = Arc::new(subject.clone());
    let operations = (0..).zip(&history.calls).filter_map(|(id, call): (_, &CallRecord)| {
        let (call_time, return_time, answer) = match (&call.verdict, call.answered_locally_by) {
            (Some((verdict, answered)), None) => (call.invoked, *answered, Some(verdict.clone())),
            _ => (call.logged?, call.logged?, None),
        };
        let is_upgrade = id == UPGRADE && subject.new.is_some();
        let method = (!is_upgrade).then_some((call.version, call.method));
        let op =
            Step { subject: subject.clone(), method, arguments: call.arguments.clone(), answer };
        let call_time = 2 * call_time;
        let return_time = 2 * return_time + 1;
        Some(Operation::<Sequential> {
            client_id: None,
            call_time,
            return_time,
            op,
            metadata: None,
        })
    });
    if porcupine_rs::check_operations(&operations.collect::<Vec<_>>()) {
        return Ok(());
    }
    Fault::at(Check::Linearizability, "no order of the calls explains their answers".into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::tally;
    use crate::fixtures::tally::TAKE;
    use crate::fixtures::tally::Tally;
    use crate::format::ids::ReplicaId;
    use crate::object::Rejection;
    use crate::object::codec::Encoded;
    use crate::protocol::op::Consistency;
    use crate::protocol::op::Outcome;
    use crate::protocol::op::Path;
    use crate::sim::checks::history::Expectation;
    use crate::sim::world::traced::Traced;

    /// Whether two calls in turn, each of which takes a tally's last unit, can be answered so.
    fn passes(are_accepted: [bool; 2]) -> bool {
        let mut history = ClientHistory::default();
        let node = ReplicaId(1);
        let mut shown = Traced { inner: Box::new(Tally(1)), applied: Vec::new() };
        for is_accepted in are_accepted {
            let id = history.new_call(tally::VERSION, (TAKE, vec![1]));
            let op = history.begin(node, Expectation::Call(id, Consistency::Ordered(None)));
            shown.applied.extend(is_accepted.then_some(id));
            history.observe_log(node, &shown.applied).unwrap();
            let verdict = is_accepted.then(|| Encoded::from_slice(&[0]));
            let verdict = verdict.ok_or(Rejection::Invariant("not_negative".into()));
            history.end(op, Outcome::Judged(verdict, Path::Ordered), Some(&shown)).unwrap();
        }
        let (new, policy, permit_limits, weights) = Default::default();
        let initial = Arc::new(Tally(1));
        let old = tally::catalog().iter().next().unwrap().clone();
        check(&history, &Subject { initial, old, new, policy, permit_limits, weights }).is_ok()
    }

    #[test]
    fn answers_against_the_order_in_time_are_found() {
        assert!(passes([true, false]));
        assert!(!passes([false, true]));
    }
}

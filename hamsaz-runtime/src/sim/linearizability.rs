//! Checks that the answers to ordered calls are those of one object that takes calls in turn.
//!
//! An ordered call may take effect anywhere between its invocation and its answer. A local call, or
//! one whose answer never came, is pinned to the moment at which it entered the log.

use super::history::History;
use super::{Check, Fault, Finding};
use crate::object::Machine;
use crate::protocol::retries::Verdict;
use hamsaz_core::plan::MethodId;
use porcupine_rs::{Model, Operation};
use std::fmt;
use std::sync::Arc;

#[derive(Clone)]
struct Sequential;

#[derive(Clone)]
struct Step {
    /// A model has no fields, so each step brings the initial state along.
    initial: Arc<dyn Machine>,
    method: MethodId,
    arguments: Vec<u8>,
    /// `None` stands for any value.
    answer: Option<Verdict>,
}

impl fmt::Debug for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} -> {:?}", self.method, self.answer)
    }
}

impl Model for Sequential {
    /// The encoded state, or `None` for the initial one.
    type State = Option<Vec<u8>>;
    type Op = Step;
    type Metadata = ();

    fn init() -> Self::State {
        None
    }

    fn step(state: &Self::State, step: &Step) -> (bool, Self::State) {
        let mut machine = step.initial.duplicate();
        let restored = state.as_ref().is_none_or(|bytes| machine.restore(bytes).is_ok());
        let verdict = machine.attempt(step.method, &step.arguments);
        let agrees = step.answer.as_ref().map_or(verdict.is_ok(), |answer| *answer == verdict);
        (restored && agrees, Some(machine.encode_state()))
    }
}

pub fn check(history: &History, initial: &Arc<dyn Machine>) -> Finding {
    let operations = history.calls.iter().filter_map(|call| {
        let (call_time, return_time, answer) = match (&call.verdict, call.answered_locally_by) {
            (Some((verdict, answered)), None) => (call.invoked, *answered, Some(verdict.clone())),
            _ => (call.logged?, call.logged?, None),
        };
        let (method, arguments) = (call.method, call.arguments.clone());
        let op = Step { initial: initial.clone(), method, arguments, answer };
        let (call_time, return_time) = (2 * call_time, 2 * return_time + 1);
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
    use crate::object::Rejection;
    use crate::object::codec::{DecodeError, Encoded};
    use crate::protocol::ids::ReplicaId;
    use crate::protocol::op::{Outcome, Path, Route};
    use crate::sim::history::Promise;
    use crate::sim::traced::Traced;
    use hamsaz_core::plan::Plan;

    /// Answers each call with the number of calls before it.
    struct Turnstile(u8);

    impl Machine for Turnstile {
        fn baked_plan(&self) -> &'static Plan {
            unimplemented!()
        }
        fn attempt(&mut self, _: MethodId, _: &[u8]) -> Result<Encoded, Rejection> {
            self.0 += 1;
            Ok(vec![self.0 - 1].into())
        }
        fn apply(&mut self, method: MethodId, arguments: &[u8]) -> Result<Encoded, Rejection> {
            self.attempt(method, arguments)
        }
        fn split_arguments(&self, _: MethodId, _: &[u8]) -> Result<Vec<Encoded>, DecodeError> {
            Ok(Vec::new())
        }
        fn broken_invariant(&self) -> Option<String> {
            None
        }
        fn encode_state(&self) -> Vec<u8> {
            vec![self.0]
        }
        fn restore(&mut self, state: &[u8]) -> Result<(), DecodeError> {
            self.0 = state[0];
            Ok(())
        }
        fn duplicate(&self) -> Box<dyn Machine> {
            Box::new(Self(self.0))
        }
    }

    fn passes(answers_one_after_another: [u8; 2]) -> bool {
        let (mut history, node) = (History::default(), ReplicaId(1));
        let mut shown = Traced { inner: Box::new(Turnstile(0)), applied: Vec::new() };
        for answer in answers_one_after_another {
            let id = history.new_call(MethodId(0), Vec::new());
            let op = history.begin(node, Promise::Call(id, Route::Ordered(None)));
            shown.applied.push(id);
            history.observe_log(node, &shown.applied).unwrap();
            history
                .end(op, Outcome::Judged(Ok(vec![answer].into()), Path::Ordered), Some(&shown))
                .unwrap();
        }
        check(&history, &(Arc::new(Turnstile(0)) as _)).is_ok()
    }

    #[test]
    fn answers_against_the_order_in_time_are_found() {
        assert!(passes([0, 1]));
        assert!(!passes([1, 0]));
    }
}

//! Checks that the answers to ordered calls are those of one object that takes calls in turn.
//!
//! An ordered call may take effect anywhere between its invocation and its answer. A local call, or
//! one whose answer never came, is pinned to the moment at which it entered the log. A local call must
//! give there the very value that its own replica answered, unless that is allowed to be stale.

use super::history::{ClientHistory, Moment, UPGRADE};
use crate::format::ids::CodeVersion;
use crate::format::snapshot::Verdict;
use crate::object::codec::StateBytes;
use crate::protocol::code::Code;
use crate::sim::world::subject::Subject;
use crate::sim::{Check, Fault, Finding};
use hamsaz_core::plan::MethodId;
use std::collections::BTreeSet;

/// One call, with the span of time in which it may have taken effect.
struct Operation<'a> {
    earliest: Moment,
    latest: Moment,
    /// `None` for the upgrade.
    method: Option<(CodeVersion, MethodId)>,
    arguments: &'a [u8],
    /// `None` stands for any value.
    answer: Option<&'a Verdict>,
}

/// Whether the object is upgraded, and its encoded state.
type State = (bool, Vec<u8>);

impl Operation<'_> {
    /// The state after it, if it gets its answer in this one.
    fn take(&self, subject: &Subject, (is_upgraded, state): &State) -> Option<State> {
        let Subject { old, new, .. } = subject;
        let Some((version, method)) = self.method else {
            let (_, migrate) = new.as_ref()?.migration.as_ref()?;
            return Some((true, migrate(state).ok()?));
        };
        let running: &Code = if *is_upgraded { new.as_ref()? } else { old };
        let callers = if version == old.signature().version { old } else { new.as_ref()? };
        let method = callers.signature().counterpart(method, running.signature())?;
        let mut machine = (running.decode)(StateBytes::Whole(state)).ok()?;
        let verdict = machine.attempt(method, self.arguments);
        let agrees = self.answer.map_or(verdict.is_ok(), |answer| *answer == verdict);
        agrees.then(|| (*is_upgraded, machine.encode_state()))
    }
}

/// The search of Wing and Gong, depth first. As Lowe suggested, it visits each pair of a state and
/// the operations that are left only once.
fn has_linearization(operations: &[Operation<'_>], subject: &Subject) -> bool {
    let start = (Vec::from_iter(0..operations.len()), (false, subject.initial.encode_state()));
    let mut seen = BTreeSet::from([start.clone()]);
    let mut stack = vec![start];
    while let Some((left, state)) = stack.pop() {
        // An operation can come next unless another had ended before it began.
        let Some(first_end) = left.iter().map(|&it| operations[it].latest).min() else {
            return true;
        };
        for &next in left.iter().rev().filter(|&&it| operations[it].earliest <= first_end) {
            let Some(after) = operations[next].take(subject, &state) else { continue };
            let step = (Vec::from_iter(left.iter().copied().filter(|&it| it != next)), after);
            if seen.insert(step.clone()) {
                stack.push(step);
            }
        }
    }
    false
}

pub fn check(history: &ClientHistory, subject: &Subject) -> Finding {
    let stamped = subject.stamped.all();
    let mut operations = Vec::new();
    for (id, call) in (0..).zip(&history.calls) {
        let (earliest, latest, answer) =
            match (&call.verdict, call.answered_locally_by, call.logged) {
                (Some((verdict, answered)), None, _) => (call.invoked, *answered, Some(verdict)),
                (Some((verdict, _)), Some(_), Some(logged))
                    if !subject.allows_stale(call.version, call.method) =>
                {
                    (logged, logged, Some(verdict))
                }
                (_, _, Some(logged)) => (logged, logged, None),
                (_, _, None) => continue,
            };
        let is_upgrade = id == UPGRADE && subject.new.is_some();
        let method = (!is_upgrade).then_some((call.version, call.method));
        let arguments = stamped.get(&id).unwrap_or(&call.arguments);
        operations.push(Operation { earliest, latest, method, arguments, answer });
    }
    // The order in which they ended is nearly always right, so it is tried first.
    operations.sort_by_key(|it| it.latest);
    if has_linearization(&operations, subject) {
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
    use crate::format::client::{Consistency, Path, Reply};
    use crate::format::ids::ReplicaId;
    use crate::object::Rejection;
    use crate::object::codec::Encoded;
    use crate::sim::checks::history::Expectation;
    use crate::sim::world::traced::Traced;

    /// Whether two calls, each of which takes a tally's last unit, can be answered so.
    fn passes(are_accepted: [bool; 2], do_overlap: bool) -> bool {
        let mut history = ClientHistory::default();
        let node = ReplicaId(1);
        let mut shown =
            Traced { inner: Box::new(Tally(1)), applied: Vec::new(), stamped: Default::default() };
        let invoke =
            |history: &mut ClientHistory| history.new_call(tally::VERSION, (TAKE, vec![1]));
        let mut invoked_early =
            if do_overlap { vec![invoke(&mut history), invoke(&mut history)] } else { Vec::new() };
        for is_accepted in are_accepted {
            let id = invoked_early.pop().unwrap_or_else(|| invoke(&mut history));
            let op = history.begin(node, Expectation::Call(id, Consistency::Ordered(None)));
            shown.applied.extend(is_accepted.then_some(id));
            history.observe_log(node, &shown.applied).unwrap();
            let verdict = is_accepted.then(|| Encoded::from_slice(&[0]));
            let verdict = verdict.ok_or(Rejection::Invariant("not_negative".into()));
            history.end(op, Ok(Reply::Judged(verdict, Path::Ordered)), Some(&shown)).unwrap();
        }
        let code = tally::catalog().iter().next().unwrap().clone();
        check(&history, &Subject::with_code(std::sync::Arc::new(Tally(1)), code)).is_ok()
    }

    #[test]
    fn calls_that_overlap_may_take_effect_in_either_order_but_not_both_succeed() {
        assert!(passes([false, true], true));
        assert!(!passes([true, true], true));
        assert!(!passes([false, false], true));
    }

    #[test]
    fn a_local_call_must_return_what_it_would_at_its_place_in_the_log() {
        for (value, is_right) in [(0, true), (9, false)] {
            let mut history = ClientHistory::default();
            let node = ReplicaId(1);
            let id = history.new_call(tally::VERSION, (tally::ADD, vec![1]));
            let op = history.begin(node, Expectation::Call(id, Consistency::Local));
            let shown = Traced {
                inner: Box::new(Tally(2)),
                applied: vec![id],
                stamped: Default::default(),
            };
            let reply = Reply::Judged(Ok(Encoded::from_slice(&[value])), Path::Free);
            history.end(op, Ok(reply), Some(&shown)).unwrap();
            history.observe_log(node, &[id]).unwrap();
            let code = tally::catalog().iter().next().unwrap().clone();
            let subject = Subject::with_code(std::sync::Arc::new(Tally(1)), code);
            assert_eq!(check(&history, &subject).is_ok(), is_right);
        }
    }

    #[test]
    fn answers_against_the_order_in_time_are_found() {
        assert!(passes([true, false], false));
        assert!(!passes([false, true], false));
    }
}

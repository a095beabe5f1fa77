//! Tells a result that may safely be stale from one that hands something out.
//!
//! A count of likes only reports the state that the call left, which a query at that replica would
//! do as well. The item that `pop_front` gives, or the `true` of a lock, is the only record of what
//! the call did, and two replicas would both give it.

use super::obligation::Edge;
use super::prover::{Prover, SMALL, View};
use super::witness;
use crate::plan::{Side, Witness};
use crate::smt::{Effort, Equality, Op, Solver, Symbol, Term, Verdict, dump};

/// What the result of an update is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    /// In all small states, it follows from the arguments and the state after the call.
    Report,
    /// Two runs can end alike and give other results, or it is an entry that the call moves on from.
    Claim,
}

/// `None` if the solver cannot tell. Small states decide, as it can seldom prove that two
/// collections with the same members have the same length.
pub fn answer_of(prover: &mut Prover<'_>, side: usize) -> Option<Answer> {
    let race = prover.race(View::Proof).ok()?;
    let outcome = &race.calls[side].alone.outcome;
    let leaves = race.state.leaves().into_iter().zip(outcome.state.leaves());
    let written = leaves.filter(|(old, new)| old.term != new.term);
    let written: Vec<_> = written.flat_map(|(old, _)| old.term.symbols()).collect();
    if outcome.value.terms().into_iter().any(|term| looks_up_by(term, &written)) {
        return Some(Answer::Claim);
    }

    let update = race.calls[side].update;
    let growth = prover.growth;
    let world = prover.world(View::Search(*SMALL.end())).ok()?;
    let call = world.call(update, [Side::First, Side::Second][side]).ok()?;
    let (state, is_valid) = world.another_state(&|path| growth.limit(path)).ok()?;
    let other = world.step(&state, update, &call.arguments, call.side).ok()?;
    let one = &call.alone;
    let limits = world.limits.constraints.iter().chain(&call.limits.constraints).copied();
    let runs = [one, &other].map(|step| step.is_permissible & !step.is_past_bound());
    let both_run = Term::all(limits.chain(runs).chain([world.invariants.hold(), is_valid]));
    let end_alike = one.outcome.state.equals(&other.outcome.state, Equality::Exact);
    let answer_alike = one.outcome.value.equals(&other.outcome.value, Equality::Exact);
    dump::set_topic(|| "whether a result only reports the state".to_owned());
    let mut solver = Solver::new(both_run, Effort::Search);
    match solver.check(end_alike & !answer_alike) {
        Verdict::Possible => Some(Answer::Claim),
        // That says nothing if the call cannot run on a small state at all.
        Verdict::Impossible => {
            (solver.check(Term::TRUE) == Verdict::Possible).then_some(Answer::Report)
        }
        Verdict::GaveUp => None,
    }
}

/// Whether a term reads an entry whose key depends on these unknowns, as that under a cursor does.
fn looks_up_by(term: Term, symbols: &[Symbol]) -> bool {
    let mut is_found = false;
    term.walk(&mut |_, node| {
        let is_entry = matches!(node.op, Op::Apply(it) if it.declaration().approximates.is_none());
        is_found |= is_entry && node.arguments.iter().any(|key| key.applies(symbols));
        !is_found
    });
    is_found
}

/// Two calls of the update in question that get the same thing, while they use up two.
pub fn duplication(prover: &mut Prover<'_>) -> Option<Witness> {
    if prover.obligation(View::Proof, Edge::Duplication).ok()?.formula() == Term::FALSE
        || answer_of(prover, 0) != Some(Answer::Claim)
    {
        return None;
    }
    witness::find(prover, SMALL, Edge::Duplication)
}

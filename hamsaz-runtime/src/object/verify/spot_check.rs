//! The short form of [`verify`](super::verify) that a durable node runs on a new plan.
//!
//! It runs inside the user's program, so it does less. It looks only for what would harm a cluster:
//! two unordered calls that conflict, and a shortened check of the invariants that differs from a
//! full one. It runs no query, no method as the user wrote it, and no `#[coordinated]` body, since
//! those may have effects outside the state. What it cannot sample, it leaves out.

use crate::object::sample::Sampler;
use crate::object::verify::{self, Drawn, Verified};
use crate::object::{Machine, Samples, StateMachine};
use hamsaz_core::plan::{Atom, Evidence, MethodId, Plan};
use std::time::Instant;

const ROUNDS: u64 = 60;
const CALLS_PER_ROUND: usize = 8;

/// Looks for a counterexample to a plan until it is done or the time is up.
pub type SpotCheck = fn(Instant) -> Result<(), Counterexample>;

/// A state and calls on which the real code does not do what its plan says.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{problem}\n  state, as its numbers, lengths and strings in order: {state}")]
pub struct Counterexample {
    problem: String,
    state: String,
}

/// The [`SpotCheck`] of `T`.
pub fn spot_check<T: StateMachine>(deadline: Instant) -> Result<(), Counterexample> {
    let methods = analysed_updates(T::plan());
    if methods.is_empty() {
        return Ok(());
    }
    let samples = Samples::new();
    let mut known_states = witness_states::<T>(&methods, &samples);
    for seed in (0..ROUNDS).take_while(|_| Instant::now() < deadline) {
        let mut sampler = Sampler::new(seed, &samples).without_large_numbers();
        // Few random states satisfy strong invariants, so known good ones stand in for the rest.
        let state = match T::decode(&mut sampler) {
            Ok(drawn) if drawn.broken_invariant().is_none() => drawn,
            _ if known_states.is_empty() => continue,
            _ => known_states[sampler.below(known_states.len())].clone(),
        };
        let draw_call = |_| {
            let method = methods[sampler.below(methods.len())];
            Drawn::sample::<T>(method, &mut sampler).ok()
        };
        let calls: Vec<_> = (0..CALLS_PER_ROUND).filter_map(draw_call).collect();
        let reached = verify::check_in_turn(&state, &calls, &mut Verified::default())
            .and_then(|()| race(&state, &calls))
            .map_err(|problem| Counterexample { problem, state: describe(&state) })?;
        known_states.extend(reached);
    }
    Ok(())
}

/// The updates of which the solver has proved something.
fn analysed_updates(plan: &Plan) -> Vec<MethodId> {
    let conflicts = &plan.report().conflicts;
    let is_unanalysed = |method| {
        let mut with_itself = conflicts.iter().filter(|it| it.left == method && it.right == method);
        with_itself.any(|it| matches!(it.evidence, Evidence::Coordinated | Evidence::Searched))
    };
    plan.table().methods().filter(|&method| !is_unanalysed(method)).collect()
}

/// The states of the plan's witnesses. They satisfy the invariants, and lie close to breaking them.
fn witness_states<T: StateMachine>(methods: &[MethodId], samples: &Samples) -> Vec<T> {
    let state_of = |conflict: &hamsaz_core::plan::Conflict| {
        let Evidence::Witness(witness) = &conflict.evidence else { return None };
        let pair = [conflict.left, conflict.right];
        // A witness of an overflow has huge numbers, which `without_large_numbers` keeps out.
        let examples = [&witness.state, &witness.first, &witness.second];
        let is_safe_to_run = pair.iter().all(|method| methods.contains(method))
            && examples.iter().flat_map(|it| &it.atoms).all(is_small);
        is_safe_to_run.then(|| verify::replay::<T>(witness, pair, samples).ok())?
    };
    T::plan().report().conflicts.iter().filter_map(state_of).collect()
}

fn is_small(atom: &Atom) -> bool {
    match *atom {
        Atom::Unsigned(number) => number <= u16::MAX.into(),
        Atom::Signed(number) => number.unsigned_abs() <= u16::MAX.into(),
        Atom::Text(_) | Atom::Opaque(_) => true,
    }
}

/// Checks each pair of calls that replicas may make at the same time. Gives a state that one leads to.
fn race<T: StateMachine>(state: &T, calls: &[Drawn]) -> Result<Option<T>, String> {
    let permissible = calls.iter().filter_map(|call| Some((call, call.on(state)?)));
    let mut permissible: Vec<_> = permissible.collect();
    for (position, (first, first_alone)) in permissible.iter().enumerate() {
        // A call also races with itself, and then has another seed.
        let again = first.again();
        let again = again.on(state).map(|alone| (&again, alone));
        for (second, second_alone) in again.iter().chain(&permissible[position + 1..]) {
            if is_ordered(state, [first, second]) {
                continue;
            }
            if let Some(fault) =
                verify::faults([first, second], [first_alone, second_alone]).first()
            {
                return Err(format!(
                    "the plan does not order two calls that conflict ({fault:?})\n  first: {}\n  second: {}",
                    first.describe::<T>(),
                    second.describe::<T>()
                ));
            }
        }
    }
    Ok(permissible.pop().map(|(_, (reached, _))| reached))
}

/// Whether all replicas apply the two calls in one order.
fn is_ordered<T: StateMachine>(state: &T, [first, second]: [&Drawn; 2]) -> bool {
    let table = T::plan().table();
    match &T::plan().report().reordering {
        Some(reordering) => first.is_ordered_with(second, &reordering.related, state),
        None => {
            first.is_ordered_with(second, table, state)
                && !verify::are_covered(table, state, [first, second])
        }
    }
}

fn describe<T: StateMachine>(state: &T) -> String {
    verify::scalars(&state.encode_state(), |source| T::decode(source).map(drop))
}

//! One symbolic state with a call of every update, and what running them in turn gives.

use super::keys::{Case, narrowed};
use crate::ir::{Object, Refusal, Update, UpdateBody};
use crate::limits::ARGUMENT_INT_BITS;
use crate::plan::Side;
use crate::smt::{
    Evaluator, Fault, FaultKind, Inputs, IntPath, Invariants, Measure, Outcome, Semantics, Term,
    Value, name_input,
};
use num_bigint::BigInt;
use std::collections::BTreeMap;
use std::rc::Rc;

pub struct World<'p> {
    pub semantics: Semantics<'p>,
    object: &'p Object,
    pub state: Value<'p>,
    pub invariants: Invariants,
    /// What a small state must satisfy, and what would make it easy to read.
    pub limits: Limits,
    pub measures: Vec<Measure>,
    /// If there are promises, two more states to make them in and test them on, and that each is valid.
    pub other_states: Option<[(Value<'p>, Term); 2]>,
    calls: BTreeMap<(usize, bool), Rc<Call<'p>>>,
}

#[derive(Clone, Default)]
pub struct Limits {
    pub constraints: Vec<Term>,
    pub wishes: Vec<Term>,
}

/// A call of an update with unknown arguments.
pub struct Call<'p> {
    pub update: usize,
    pub side: Side,
    pub arguments: Vec<Value<'p>>,
    pub limits: Limits,
    /// Its run on the world's own state.
    pub alone: Step<'p>,
}

/// A call's run on some state.
pub struct Step<'p> {
    pub outcome: Outcome<'p>,
    pub invariants: Invariants,
    pub is_permissible: Term,
}

/// Two calls, and each one's run after the other.
pub struct Race<'p> {
    pub semantics: Semantics<'p>,
    pub state: Value<'p>,
    pub calls: [Rc<Call<'p>>; 2],
    pub after_other: [Step<'p>; 2],
}

/// What the clock and the random values of a call depend on.
fn stamp(update: &Update, side: Side) -> Option<Term> {
    update.draws.then(|| Term::from(side == Side::Second).indicator())
}

impl Step<'_> {
    /// Whether a search for a witness could not follow it.
    pub fn is_past_bound(&self) -> Term {
        let faults = self
            .outcome
            .faults
            .iter()
            .filter(|fault| !fault.is_real())
            .map(|fault| fault.condition);
        Term::any(faults.chain(self.invariants.past_bound.iter().copied()))
    }

    pub fn can_overflow(&self) -> bool {
        self.invariants.can_overflow
            || self.outcome.faults.iter().any(|fault: &Fault| fault.kind == FaultKind::Overflow)
    }
}

impl<'p> World<'p> {
    /// `int_limit` gives the largest magnitude of each stored `Int`.
    pub fn new(
        semantics: Semantics<'p>,
        object: &'p Object,
        int_limit: &dyn Fn(&IntPath) -> BigInt,
    ) -> Result<Self, Refusal> {
        let mut inputs = Inputs::new(&semantics, int_limit);
        let state = inputs.any(&object.state);
        name_input(semantics.program, &state, &object.state, "self");
        let mut limits = Limits { constraints: inputs.constraints, wishes: inputs.wishes };
        let mut evaluator = Evaluator::new(&semantics);
        evaluator.admit(&object.state)?;
        let invariants = evaluator.invariants(&state, &object.state)?;
        limits.constraints.extend(invariants.past_bound.iter().map(|&past| !past));
        let mut another = || {
            let mut inputs = Inputs::new(&semantics, int_limit);
            let state = inputs.any(&object.state);
            limits.constraints.extend(inputs.constraints);
            let is_valid = Evaluator::new(&semantics).invariants(&state, &object.state)?.hold();
            Ok((state, is_valid))
        };
        let other_states = if object.has_promises { Some([another()?, another()?]) } else { None };
        Ok(Self {
            semantics,
            object,
            state,
            invariants,
            limits,
            measures: evaluator.measures,
            other_states,
            calls: BTreeMap::new(),
        })
    }

    /// Refuses an update if the analysis cannot tell the keys in its arguments apart.
    pub fn admit(&self, update: usize) -> Result<(), Refusal> {
        let mut evaluator = Evaluator::new(&self.semantics);
        self.object.updates[update].parameters.iter().try_for_each(|(_, of)| evaluator.admit(of))
    }

    /// A further state, and that it is valid.
    pub fn another_state(
        &self,
        int_limit: &dyn Fn(&IntPath) -> BigInt,
    ) -> Result<(Value<'p>, Term), Refusal> {
        let of = &self.object.state;
        let mut inputs = Inputs::new(&self.semantics, int_limit);
        let state = inputs.any(of);
        let is_valid = Evaluator::new(&self.semantics).invariants(&state, of)?.hold();
        Ok((state, is_valid & Term::all(inputs.constraints)))
    }

    /// The call of an update on one side of a race. The update must be an analysed one.
    pub fn call(&mut self, update: usize, side: Side) -> Result<Rc<Call<'p>>, Refusal> {
        let key = (update, side == Side::First);
        if let Some(known) = self.calls.get(&key) {
            return Ok(known.clone());
        }
        self.admit(update)?;
        let mut inputs = Inputs::new(&self.semantics, &|_| BigInt::from(1) << ARGUMENT_INT_BITS);
        let arguments: Vec<_> =
            self.object.updates[update].parameters.iter().map(|(_, of)| inputs.any(of)).collect();
        let prime = if side == Side::First { "" } else { "'" };
        let Update { name, parameters, .. } = &self.object.updates[update];
        for (value, (parameter, of)) in arguments.iter().zip(parameters) {
            name_input(self.semantics.program, value, of, &format!("{name}{prime}.{parameter}"));
        }
        let limits = Limits { constraints: inputs.constraints, wishes: inputs.wishes };
        let alone = self.step(&self.state.clone(), update, &arguments, side)?;
        Ok(self
            .calls
            .entry(key)
            .or_insert(Rc::new(Call { update, side, arguments, limits, alone }))
            .clone())
    }

    pub fn step(
        &mut self,
        state: &Value<'p>,
        update: usize,
        arguments: &[Value<'p>],
        side: Side,
    ) -> Result<Step<'p>, Refusal> {
        let of = &self.object.state;
        let update = &self.object.updates[update];
        let UpdateBody::Analysed(function) = update.body else {
            unreachable!("a coordinated update is never run")
        };
        let mut evaluator = Evaluator::new(&self.semantics);
        let outcome = evaluator.update(
            function,
            (state, of),
            (arguments, stamp(update, side)),
            &update.result,
        )?;
        self.measures.append(&mut evaluator.measures);
        let invariants = evaluator.invariants(&outcome.state, of)?;
        Ok(Step { is_permissible: outcome.completes() & invariants.hold(), outcome, invariants })
    }

    /// Whether the promises that a call makes when it runs on `origin` hold in `probe`.
    pub fn upholds(
        &self,
        call: &Call<'p>,
        origin: &Value<'p>,
        probe: &Value<'p>,
    ) -> Result<Term, Refusal> {
        let of = &self.object.state;
        let update = &self.object.updates[call.update];
        let (UpdateBody::Analysed(function), true) = (&update.body, self.object.has_promises)
        else {
            return Ok(Term::TRUE);
        };
        let mut evaluator = Evaluator::new(&self.semantics);
        evaluator.probe = Some(probe.clone());
        let outcome = evaluator.update(
            *function,
            (origin, of),
            (&call.arguments, stamp(update, call.side)),
            &update.result,
        )?;
        let (broken, others): (Vec<_>, Vec<_>) =
            outcome.faults.into_iter().partition(|it| it.kind == FaultKind::Promise);
        // A call that fails promises nothing.
        Ok(Fault::any(&others) | outcome.returns_error | !Fault::any(&broken))
    }

    pub fn race(
        &mut self,
        left: usize,
        right: usize,
        cases: &[Case; 2],
    ) -> Result<Race<'p>, Refusal> {
        let mut calls = [self.call(left, Side::First)?, self.call(right, Side::Second)?];
        for (call, case) in calls.iter_mut().zip(cases) {
            let Some(part) = case else { continue };
            let arguments = narrowed(&call.arguments, part);
            let alone = self.step(&self.state.clone(), call.update, &arguments, call.side)?;
            *call = Rc::new(Call {
                update: call.update,
                side: call.side,
                arguments,
                limits: call.limits.clone(),
                alone,
            });
        }
        let mut after = |own: &Call<'p>, other: &Call<'p>| {
            self.step(&other.alone.outcome.state, own.update, &own.arguments, own.side)
        };
        let after_other = [after(&calls[0], &calls[1])?, after(&calls[1], &calls[0])?];
        Ok(Race {
            semantics: self.semantics.clone(),
            state: self.state.clone(),
            calls,
            after_other,
        })
    }
}

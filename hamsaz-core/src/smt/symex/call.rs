//! The meaning of a whole call, and of the invariants.

use super::eval::{Evaluator, Flow, Stop, pointer_to};
use super::iterators::hides_hash_order;
use super::traits::Need;
use crate::ir::{AdtId, FunctionId, Head, Refusal, Type};
use crate::smt::logic::rewrite::assumption;
use crate::smt::logic::term::Term;
use crate::smt::values::fault::{Fault, FaultKind};
use crate::smt::values::value::Value;
use std::sync::PoisonError;

/// What a call does to a state.
#[derive(Clone)]
pub struct Outcome<'p> {
    pub faults: Vec<Fault>,
    pub returns_error: Term,
    /// What it then returns in its `Err`.
    pub error: Value<'p>,
    /// The new state and the value, simplified on the assumption that the call completes.
    pub state: Value<'p>,
    pub value: Value<'p>,
}

/// Whether each invariant holds, for all the values that it is about.
#[derive(Clone, Default)]
pub struct Invariants {
    pub verdicts: Vec<(FunctionId, Term)>,
    /// Whether a search for a witness could not follow them.
    pub past_bound: Vec<Term>,
    pub can_overflow: bool,
}

impl Outcome<'_> {
    /// Whether it passes its guards, does not panic, and returns no `Err`.
    pub fn completes(&self) -> Term {
        !Fault::any(&self.faults) & !self.returns_error
    }
}

impl Invariants {
    pub fn hold(&self) -> Term {
        Term::all(self.verdicts.iter().map(|&(_, holds)| holds))
    }
}

impl<'p> Evaluator<'p> {
    /// Refuses a type of an input if the analysis cannot tell its keys apart.
    pub fn admit(&mut self, of: &Type) -> Result<(), Refusal> {
        self.run(|this| this.require(Need::Keys, of)).map(drop)
    }

    /// Runs an update or an invariant. If that is refused, it tries again with hash collections in
    /// a fixed order, and notes that replicas must keep to it.
    fn run_in_some_order<T>(
        &mut self,
        function: FunctionId,
        code: impl Fn(&mut Self) -> Flow<T>,
    ) -> Result<Option<T>, Refusal> {
        let program = self.program();
        let mut second = self.clone();
        match self.run(&code) {
            Err(_) if !program.sortable.is_empty() => second.is_order_fixed = true,
            outcome => return outcome,
        }
        let outcome = second.run(&code)?;
        second.is_order_fixed = false;
        *self = second;
        if self.semantics.bound.is_none() {
            self.semantics.facts.borrow_mut().in_fixed_order.insert(function);
            program.in_fixed_order.lock().unwrap_or_else(PoisonError::into_inner).insert(function);
        }
        Ok(outcome)
    }

    /// Runs an update that returns a `result` on a `state` of type `of`. If it draws, `stamp` tells the call from others.
    pub fn update(
        &mut self,
        function: FunctionId,
        (state, of): (&Value<'p>, &Type),
        (arguments, stamp): (&[Value<'p>], Option<Term>),
        result: &Type,
    ) -> Result<Outcome<'p>, Refusal> {
        let program = self.program();
        self.store = vec![state.clone()];
        self.store.extend(stamp.map(|stamp| Value::tuple([stamp.into(), Term::int(0).into()])));
        self.can_draw = stamp.is_some();
        self.is_in_update = true;
        let arguments = [&[pointer_to(0)], arguments].concat();
        let end = self.run_in_some_order(function, |this| {
            let value = this.call(function, of.arguments.clone().into(), arguments.clone())?;
            let (value, state) =
                (value.conformed(program, result), this.store[0].conformed(program, of));
            hides_hash_order([&value, &state]).map_err(Stop::Refused)?;
            Ok((value, state))
        })?;
        self.can_draw = false;
        self.is_in_update = false;
        let (mut value, state) =
            end.unwrap_or_else(|| (Value::blank(program, result), state.clone()));

        let mut returns_error = Term::FALSE;
        let mut error = Value::unit();
        if result.head == Head::Adt(AdtId::RESULT) {
            returns_error = value.is_variant(1);
            error = value.part(1).part(0);
            value = value.part(0).part(0);
        }
        let faults = std::mem::take(&mut self.faults);
        let mut outcome = Outcome { faults, returns_error, error, state, value };
        let mut assume = assumption(outcome.completes());
        outcome.state = outcome.state.map_terms(&mut |term| assume.apply(term));
        outcome.value = outcome.value.map_terms(&mut |term| assume.apply(term));
        Ok(outcome)
    }

    /// Runs a method that only looks at a `state`. Gives its value, and whether it fails.
    pub fn query(
        &mut self,
        function: FunctionId,
        (state, of): (&Value<'p>, &Type),
        arguments: &[Value<'p>],
    ) -> Result<(Value<'p>, Term), Refusal> {
        let arguments = [std::slice::from_ref(state), arguments].concat();
        let value = self.run(|this| this.call(function, of.arguments.clone().into(), arguments))?;
        Ok((value.unwrap_or(Value::Dead), Fault::any(&std::mem::take(&mut self.faults))))
    }

    /// Checks the invariants of a value and of all the values inside it.
    pub fn invariants(&mut self, value: &Value<'p>, of: &Type) -> Result<Invariants, Refusal> {
        let program = self.program();
        let has_own =
            |of: &Type| matches!(of.head, Head::Adt(id) if !program.adt(id).invariants.is_empty());
        let mut found = Invariants::default();
        if !program.holds(of, &has_own) {
            return Ok(found);
        }
        let mut add = |inner: Invariants, all: &dyn Fn(Term) -> Term| {
            found.can_overflow |= inner.can_overflow;
            found.verdicts.extend(inner.verdicts.into_iter().map(|(id, holds)| (id, all(holds))));
            found.past_bound.extend(inner.past_bound.into_iter().map(|past| !all(!past)));
        };
        match (value, &of.head) {
            (Value::Table(table), _) if let Some((key, element)) = of.entries() => {
                let keys = table.typed_keys(program, of);
                let all = |holds| keys.domain.all(keys.member, holds);
                add(self.invariants(&keys.item, &key)?, &all);
                add(self.invariants(&table.get(&keys.domain.variables), &element)?, &all);
            }
            (Value::Enum(..), Head::Adt(id)) => {
                for (index, variant) in program.adt(*id).variants.iter().enumerate() {
                    let fields = Head::Tuple.of(variant.field_types(&of.arguments));
                    let inner = self.invariants(&value.part(index), &fields)?;
                    add(inner, &|holds| value.is_variant(index).implies(holds));
                }
            }
            _ => {
                for (index, part) in program.parts(of).iter().enumerate() {
                    add(self.invariants(&value.part(index), part)?, &|holds| holds);
                }
            }
        }
        let Head::Adt(id) = of.head else { return Ok(found) };
        for &invariant in &program.adt(id).invariants {
            let name = &program.functions[invariant.0].name;
            if self.scans.only_invariant.as_ref().is_some_and(|wanted| wanted != name) {
                continue;
            }
            let holds = self.run_in_some_order(invariant, |this| {
                Ok(this.call(invariant, of.arguments.clone().into(), vec![value.clone()])?.truth())
            })?;
            let holds = holds.unwrap_or(Term::FALSE);
            let (real, past): (Vec<_>, Vec<_>) = self.faults.drain(..).partition(Fault::is_real);
            found.can_overflow |= real.iter().any(|fault| fault.kind == FaultKind::Overflow);
            found.verdicts.push((invariant, holds & !Fault::any(&real)));
            found.past_bound.push(Fault::any(&past));
        }
        Ok(found)
    }
}

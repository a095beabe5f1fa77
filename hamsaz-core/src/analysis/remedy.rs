//! Suggests the types of `hamsaz::types` that would make two calls commute.

use super::obligation::Edge;
use super::prover::{Prover, View};
use crate::ir::{Head, Program, Type};
use crate::smt::{Effort, Op, Symbol, Term, Value};

/// Advice for each field in which the two orders differ. There is none unless that is all that is
/// wrong, and both calls write those fields without reading them.
pub fn library_types(prover: &mut Prover<'_>) -> Vec<String> {
    let program = prover.program;
    let of = &prover.object.state;
    let (Ok(race), Ok(world)) = (prover.race(View::Proof), prover.world(View::Proof)) else {
        return Vec::new();
    };
    let stored: Vec<_> = world.state.terms().into_iter().flat_map(Term::symbols).collect();
    let place = Place {
        name: "self".to_owned(),
        of: of.clone(),
        before: world.state.clone(),
        alone: race.calls.each_ref().map(|call| call.alone.outcome.state.clone()),
        ends: race.after_other.each_ref().map(|step| step.outcome.state.clone()),
    };
    let is_all = |_: &Vec<String>| {
        prover.refutes(View::Proof, Edge::ConflictBesideStates, Effort::Matching, |_| Term::TRUE)
    };
    place.advice(program, &stored).filter(is_all).unwrap_or_default()
}

/// A part of the state: at first, after each call alone, and after each order of the two.
struct Place<'p> {
    name: String,
    of: Type,
    before: Value<'p>,
    alone: [Value<'p>; 2],
    ends: [Value<'p>; 2],
}

impl<'p> Place<'p> {
    fn inside(&self, step: &str, of: &Type, part: impl Fn(&Value<'p>) -> Value<'p>) -> Self {
        Self {
            name: format!("{}{step}", self.name),
            of: of.clone(),
            before: part(&self.before),
            alone: self.alone.each_ref().map(&part),
            ends: self.ends.each_ref().map(&part),
        }
    }

    /// `None` if no type would help here.
    fn advice(&self, program: &Program, stored: &[Symbol]) -> Option<Vec<String>> {
        let leaves =
            |value: &Value<'_>| -> Vec<_> { value.leaves().iter().map(|leaf| leaf.term).collect() };
        let before = leaves(&self.before);
        let ends = self.ends.each_ref().map(leaves);
        if ends[0] == ends[1] {
            return Some(Vec::new());
        }
        let is_flat = |of: &Type| !program.holds(of, &Type::is_growable);
        let keeps_keys = || self.alone.iter().all(|after| leaves(after)[0] == before[0]);
        let remedy = match &self.of.head {
            Head::Adt(id) if !program.adt(*id).is_enum => {
                let fields =
                    program.adt(*id).variants[0].fields.iter().zip(program.parts(&self.of));
                let field = |(at, ((name, _), of)): (usize, (&(String, _), _))| {
                    self.inside(&format!(".{name}"), &of, |value| value.part(at))
                        .advice(program, stored)
                };
                return Some(fields.enumerate().map(field).collect::<Option<Vec<_>>>()?.concat());
            }
            Head::Map(_) if keeps_keys() => {
                let element = |map: &Value<'p>| {
                    if let Value::Table(map) = map { map.element.clone() } else { Value::Unset }
                };
                let keys = before[0].symbols();
                let stored: Vec<_> =
                    stored.iter().copied().filter(|symbol| !keys.contains(symbol)).collect();
                return self
                    .inside("[..]", &self.of.arguments[1], element)
                    .advice(program, &stored);
            }
            Head::Set(_) => {
                "`hamsaz::types::OrSet`, where an insertion wins, or `TwoPhaseSet`, where removal is final"
            }
            Head::Map(_) if is_flat(&self.of.arguments[1]) => {
                "`hamsaz::types::LwwMap`, where the greatest stamp wins"
            }
            _ if is_flat(&self.of) => "`hamsaz::types::LwwRegister`, where the greatest stamp wins",
            _ => return None,
        };
        let writes_blindly = |after: &Value<'_>| {
            leaves(after).iter().zip(&before).all(|(&new, &old)| is_blind(new, old, stored))
        };
        let name = self.name.strip_prefix("self.")?;
        self.alone.iter().all(writes_blindly).then(|| vec![format!("for `{name}`, use {remedy}")])
    }
}

/// Whether the arguments alone decide if `new` is still `old`, and what it is otherwise.
fn is_blind(new: Term, old: Term, stored: &[Symbol]) -> bool {
    let node = new.node();
    match (&node.op, &node.arguments[..]) {
        _ if new == old || !new.applies(stored) => true,
        (Op::Ite, &[condition, then, otherwise]) => {
            !condition.applies(stored)
                && is_blind(then, old, stored)
                && is_blind(otherwise, old, stored)
        }
        (Op::And, parts) => parts.iter().all(|&part| is_blind(part, old, stored)),
        (Op::Not, &[denied]) => {
            denied.node().op == Op::And
                && denied.conjuncts().into_iter().all(|part| is_blind(!part, old, stored))
        }
        _ => false,
    }
}

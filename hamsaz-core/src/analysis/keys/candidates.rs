//! Finds the expressions of a call's arguments that say which places it touches.
//!
//! They are read off the terms of its run, so helpers, closures and loops make no difference. This
//! only suggests: whatever comes of it is proved before it goes into a plan.

use super::layout::layout;
use super::terms::type_after;
use crate::analysis::world::Call;
use crate::ir::{Head, Integer, Object, Program, Type};
use crate::plan::computed::{
    Access, ComputedKey, Form, FreshId, Part, Step, TextOperation, is_supported_template,
};
use crate::smt::{Op, Semantics, Symbol, Term, Texts, Value, template_named};
use num_traits::ToPrimitive;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// The most steps of one key.
const STEPS_LIMIT: usize = 64;

/// The most candidates of one call. The simplest are kept.
const CANDIDATES_LIMIT: usize = 12;

/// The elements of a longer array, or of one of bytes, are taken to make up one id.
const SEPARATE_ELEMENTS_LIMIT: usize = 4;

/// An expression that may be a key.
#[derive(Clone)]
pub struct Candidate {
    pub key: ComputedKey,
    /// Its type, unless it is a number that was computed.
    pub of: Option<Type>,
}

/// What a step gives.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Number,
    Text,
    /// Something that can only be compared.
    Opaque,
    /// A fresh id, which a template can also write out.
    Id,
}

/// Turns the terms of one call back into expressions of its arguments.
pub struct Finder<'a> {
    program: &'a Program,
    texts: &'a Texts,
    parameters: &'a [(String, Type)],
    /// The part that each symbol of an argument stands for.
    parts: FxHashMap<Symbol, Part>,
    /// For each set or map in an argument, the symbol of its members and the part that is its key.
    members: FxHashMap<Symbol, Part>,
    visited: FxHashSet<Term>,
    found: Vec<Candidate>,
}

/// The terms in which a call's effects, result and failures show.
pub fn outcome_terms(call: &Call<'_>) -> Vec<Term> {
    let outcome = &call.alone.outcome;
    [vec![outcome.completes()], outcome.state.terms(), outcome.value.terms()].concat()
}

impl<'a> Finder<'a> {
    pub fn new(semantics: &Semantics<'a>, object: &'a Object, call: &Call<'_>) -> Self {
        let parameters = &object.updates[call.update].parameters;
        let mut finder = Self {
            program: semantics.program,
            texts: semantics.texts,
            parameters,
            parts: FxHashMap::default(),
            members: FxHashMap::default(),
            visited: FxHashSet::default(),
            found: Vec::new(),
        };
        for ((argument, value), (_, of)) in (0..).zip(&call.arguments).zip(parameters) {
            if layout(semantics.program, object, of).is_some() {
                finder.note_symbols(value, of, Part { argument, path: Vec::new() });
            }
        }
        finder
    }

    /// The expressions that these terms look something up by, or compare with the state.
    pub fn candidates(mut self, terms: &[Term]) -> Vec<Candidate> {
        let mut seen = FxHashSet::default();
        for term in terms {
            term.walk(&mut |term, node| {
                if !seen.insert(term) {
                    return false;
                }
                match node.op {
                    Op::Apply(symbol) if let Some(key) = self.members.get(&symbol).cloned() => {
                        self.add_scalars_of(key);
                    }
                    Op::Apply(symbol) if self.parts.contains_key(&symbol) => {}
                    Op::Apply(_) | Op::Equal if self.expression(term).is_some() => return false,
                    Op::Apply(_) | Op::Equal => {
                        node.arguments.iter().for_each(|&operand| self.add_within(operand));
                    }
                    _ => {}
                }
                true
            });
        }
        let by_key = self.found.into_iter().map(|it| ((it.key.steps.len(), it.key.clone()), it));
        BTreeMap::from_iter(by_key).into_values().take(CANDIDATES_LIMIT).collect()
    }

    fn type_of(&self, part: &Part) -> Type {
        let root = self.parameters[usize::from(part.argument)].1.clone();
        part.path.iter().fold(root, |of, &access| type_after(self.program, &of, access))
    }

    fn note_symbols(&mut self, value: &Value<'_>, of: &Type, part: Part) {
        let symbol_of = |term: Term| match term.node().op {
            Op::Apply(symbol) => Some(symbol),
            _ => None,
        };
        let enter = |this: &mut Self, value: &Value<'_>, access: Access| {
            this.note_symbols(value, &type_after(this.program, of, access), part.then(access));
        };
        match value {
            Value::Scalar(term) => self.parts.extend(symbol_of(*term).zip(Some(part))),
            Value::Tuple(fields) => {
                (0..).zip(fields.iter()).for_each(|(at, it)| enter(self, it, Access::Field(at)));
            }
            Value::Enum(tag, payloads) => {
                enter(self, &(*tag).into(), Access::Tag);
                (0..)
                    .zip(payloads.iter())
                    .for_each(|(at, it)| enter(self, it, Access::Variant(at)));
            }
            Value::Table(array) if let Some((_, number)) = array.packed() => {
                self.parts.extend(symbol_of(number).zip(Some(part)));
            }
            Value::Table(table) if of.is_sequence() => enter(self, &table.element, Access::Each),
            Value::Table(table) => {
                let mut key = part.then(Access::Each);
                if let Head::Map(_) = of.head {
                    self.note_symbols(&table.element, &of.arguments[1], key.then(Access::Field(1)));
                    key = key.then(Access::Field(0));
                }
                self.members.extend(symbol_of(table.member).zip(Some(key)));
            }
            _ => {}
        }
    }

    /// Adds a term that is an expression of the arguments, or those that it chooses between.
    fn add_within(&mut self, term: Term) {
        let node = term.node();
        if node.symbols == 0 || !self.visited.insert(term) {
            return;
        }
        match (self.candidate(term), &node.op) {
            (Some(candidate), _) => self.found.push(candidate),
            (None, Op::Ite) => node.arguments[1..].iter().for_each(|&it| self.add_within(it)),
            (None, _) => {}
        }
    }

    /// A term as a key, if it follows from the arguments and is no constant.
    pub fn candidate(&self, term: Term) -> Option<Candidate> {
        let (steps, kind) = self.expression(term).filter(|_| term.node().symbols != 0)?;
        if let [Step::Read(part)] = &steps[..] {
            return self.of_part(part.clone());
        }
        let mut key = ComputedKey { steps, form: Form::Unsigned };
        let types: Vec<_> = key.parts().map(|part| self.type_of(part)).collect();
        // Steps compare opaque values by their bytes. A conversion may be no step at all in logic,
        // as from one `NonZero` to another, and still give a value other bytes.
        let mut opaque = types.iter().filter(|of| matches!(of.head, Head::Opaque(_)));
        if opaque.next().is_some_and(|first| opaque.any(|of| of != first)) {
            return None;
        }
        if kind == Kind::Number && types.iter().filter_map(Type::integer).any(|it| it.is_signed()) {
            key.form = Form::Signed;
        }
        let of = match kind {
            Kind::Number => None,
            Kind::Text => Some(Type::TEXT),
            Kind::Opaque => Some(types.into_iter().find(|of| matches!(of.head, Head::Opaque(_)))?),
            Kind::Id => {
                let mut used = self.program.functions.iter().flat_map(|function| &function.types);
                Some(used.find(|of| of.is_known_as("Uuid"))?.clone())
            }
        };
        Some(Candidate { key, of })
    }

    fn add_scalars_of(&mut self, part: Part) {
        let of = self.type_of(&part);
        let is_product = match of.head {
            Head::Adt(id) => !self.program.adt(id).is_enum,
            ref head => *head == Head::Tuple,
        };
        if !is_product {
            return self.found.extend(self.of_part(part));
        }
        for field in 0..self.program.parts(&of).len() as u32 {
            self.add_scalars_of(part.then(Access::Field(field)));
        }
    }

    /// A part, or the id that it is a piece of: the newtype around it, or its array.
    fn of_part(&self, mut part: Part) -> Option<Candidate> {
        while let Some((&last, path)) = part.path.split_last() {
            let outer = Part { argument: part.argument, path: path.to_vec() };
            let of = self.type_of(&outer);
            let is_piece = match (last, &of.head) {
                (Access::Field(_), Head::Adt(_)) => self.program.parts(&of).len() == 1,
                (Access::Index(_), &Head::Array(length)) => {
                    length > SEPARATE_ELEMENTS_LIMIT || of.item() == Integer::U8.into()
                }
                _ => false,
            };
            if !is_piece {
                break;
            }
            part = outer;
        }
        let of = self.type_of(&part);
        let is_key = of != Type::BOOL && !self.program.holds(&of, &Type::is_growable);
        is_key.then(|| Candidate { key: ComputedKey::of(part), of: Some(of) })
    }

    /// A term as steps, if it follows from the arguments alone.
    fn expression(&self, term: Term) -> Option<(Vec<Step>, Kind)> {
        let mut steps = Vec::new();
        let kind = self.write(term, None, &mut steps)?;
        Some((steps, kind))
    }

    /// Appends the steps of a term. A constant is a string only where one is `wanted`.
    fn write(&self, term: Term, wanted: Option<Kind>, steps: &mut Vec<Step>) -> Option<Kind> {
        let node = term.node();
        if steps.len() > STEPS_LIMIT {
            return None;
        }
        let mut numbers = |operands: &[Term], step: Step| {
            operands
                .iter()
                .try_for_each(|&it| self.write(it, Some(Kind::Number), steps).map(drop))?;
            Some((step, Kind::Number))
        };
        let (step, kind) = match (&node.op, &node.arguments[..]) {
            (Op::Int(number), _) if wanted == Some(Kind::Text) => {
                (Step::Text(self.texts.text(number)?.to_owned()), Kind::Text)
            }
            (Op::Int(number), _) => (Step::Number(number.to_i128()?), Kind::Number),
            (Op::Multiply, both) => numbers(both, Step::Multiply)?,
            (Op::Divide, both) => numbers(both, Step::Divide)?,
            (Op::Modulo, both) => numbers(both, Step::Modulo)?,
            (Op::AtLeastZero, only) => numbers(only, Step::AtLeastZero)?,
            (Op::Not, only) => numbers(only, Step::Not)?,
            (Op::And, all) => {
                let operands = all.iter().map(|&it| Some(self.expression(it)?.0));
                (joined(operands.collect::<Option<_>>()?, Step::And, steps), Kind::Number)
            }
            (Op::Linear(factors, constant), all) => {
                let mut operands = Vec::new();
                for (factor, &operand) in factors.iter().zip(all) {
                    let (mut scaled, Kind::Number) = self.expression(operand)? else { return None };
                    if factor.to_i128()? != 1 {
                        scaled.extend([Step::Number(factor.to_i128()?), Step::Multiply]);
                    }
                    operands.push(scaled);
                }
                operands.extend(
                    Some(constant.to_i128()?)
                        .filter(|&it| it != 0)
                        .map(|it| vec![Step::Number(it)]),
                );
                (joined(operands, Step::Add, steps), Kind::Number)
            }
            (Op::Equal, &[a, b]) => {
                self.write_alike([a, b], None, steps)
                    .filter(|kind| matches!(kind, Kind::Number | Kind::Text))?;
                (Step::Equal, Kind::Number)
            }
            (Op::Ite, &[condition, then, otherwise]) => {
                self.write(condition, Some(Kind::Number), steps)?;
                (Step::Choose, self.write_alike([then, otherwise], wanted, steps)?)
            }
            (Op::Apply(symbol), indexes) if let Some(part) = self.parts.get(symbol) => {
                self.read(self.indexed(part, indexes))
            }
            (Op::Apply(symbol), operands) => self.function(&symbol.name()?, operands, steps)?,
            // Inside a function, a variable may be the element of the call's only set or map.
            (Op::Bound { .. } | Op::Variable(_), _)
                if wanted.is_some() && self.members.len() == 1 =>
            {
                let key = self.members.values().next()?;
                self.program.parts(&self.type_of(key)).is_empty().then(|| self.read(key.clone()))?
            }
            _ => return None,
        };
        steps.push(step);
        wanted.is_none_or(|wanted| wanted == kind).then_some(kind)
    }

    /// Appends two terms of one kind, either of which may be a constant.
    fn write_alike(
        &self,
        both: [Term; 2],
        wanted: Option<Kind>,
        steps: &mut Vec<Step>,
    ) -> Option<Kind> {
        let [first, second] = both;
        if first.as_int().is_none() {
            let kind = self.write(first, wanted, steps)?;
            let is_variable = matches!(second.node().op, Op::Bound { .. } | Op::Variable(_));
            return self.write(second, Some(kind), steps).filter(|_| !is_variable);
        }
        let mut later = Vec::new();
        let kind = self.write(second, wanted, &mut later)?;
        self.write(first, Some(kind), steps)?;
        steps.append(&mut later);
        Some(kind)
    }

    fn function(
        &self,
        name: &str,
        operands: &[Term],
        steps: &mut Vec<Step>,
    ) -> Option<(Step, Kind)> {
        if let Some(id) = drawn(name, operands) {
            return Some((Step::Fresh(id), Kind::Id));
        }
        let kind = |letter| match letter {
            't' => Kind::Text,
            'u' => Kind::Id,
            _ => Kind::Number,
        };
        let (step, kinds, result) = match (TextOperation::named(name), template_named(name)) {
            (Some(operation), _) => {
                let kinds = operation.kinds();
                (Step::Apply(operation), kinds, kind(kinds.chars().last()?))
            }
            (_, Some((kinds, template))) if is_supported_template(template, kinds) => {
                (Step::Format(template.to_owned(), kinds.len().try_into().ok()?), kinds, Kind::Text)
            }
            _ => return None,
        };
        for (&operand, letter) in operands.iter().zip(kinds.chars()) {
            self.write(operand, Some(kind(letter)), steps)?;
            if letter == 'u' {
                let Some(Step::Fresh(id)) = steps.last_mut() else { return None };
                id.is_text = true;
            }
        }
        Some((step, result))
    }

    fn read(&self, part: Part) -> (Step, Kind) {
        let kind = match self.type_of(&part).head {
            Head::Text => Kind::Text,
            Head::Integer(_) | Head::Bool | Head::Char => Kind::Number,
            _ => Kind::Opaque,
        };
        (Step::Read(part), kind)
    }

    /// A part that is read at these keys, with its last index in place if that is a constant.
    fn indexed(&self, part: &Part, keys: &[Term]) -> Part {
        let mut part = part.clone();
        if let Some(index) = keys.last().and_then(|key| key.as_int()?.to_u32())
            && let Some(mut collection) = part.elements().last()
        {
            collection.path.pop();
            if self.type_of(&collection).is_sequence() {
                part.path[collection.path.len()] = Access::Index(index);
            }
        }
        part
    }
}

/// The id that the symbol of this name stands for, given a stamp and a turn.
fn drawn(name: &str, operands: &[Term]) -> Option<FreshId> {
    let function = name.strip_prefix("fresh ")?;
    let turn = operands.get(1)?.as_int()?.to_u8()?;
    let ids = [false, true].map(|is_timed| FreshId { turn, is_timed, is_text: false });
    ids.into_iter().find(|id| id.function() == function)
}

/// Appends operands joined by an operator, but for its last use, which it gives back. They are
/// sorted, as the order of terms differs between runs. Constants come last.
fn joined(mut operands: Vec<Vec<Step>>, operator: Step, steps: &mut Vec<Step>) -> Step {
    operands.sort();
    for (position, operand) in operands.into_iter().enumerate() {
        steps.extend(operand);
        steps.extend((position > 0).then(|| operator.clone()));
    }
    steps.pop().unwrap_or(operator)
}

//! The parts of a state that advice can name: fields, and the fields of a map's values.

use crate::ir::{Head, Program, Type};
use crate::smt::{Op, Symbol, Term, Value};

#[derive(Clone, Debug)]
pub struct Place {
    /// As in `users[..].age`. That of the whole state is empty.
    pub name: String,
    pub of: Type,
    path: Vec<Step>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Field(usize),
    /// Every value of a map.
    Element,
}

impl Place {
    pub fn whole(state: &Type) -> Self {
        Self { name: String::new(), of: state.clone(), path: Vec::new() }
    }

    /// The fields of a struct of the user's, or the values of a map.
    pub fn parts(&self, program: &Program) -> Vec<Self> {
        let inside = |name, of, step| Self { name, of, path: [&self.path[..], &[step]].concat() };
        match self.of.head {
            Head::Adt(id) if self.is_struct(program) => {
                let dot = if self.name.is_empty() { "" } else { "." };
                let fields = program.adt(id).variants[0].fields.iter().zip(program.parts(&self.of));
                let field = |(at, ((name, _), of)): (usize, (&(String, _), _))| {
                    inside(format!("{}{dot}{name}", self.name), of, Step::Field(at))
                };
                fields.enumerate().map(field).collect()
            }
            Head::Map(_) => {
                let of = self.of.arguments[1].clone();
                vec![inside(format!("{}[..]", self.name), of, Step::Element)]
            }
            _ => Vec::new(),
        }
    }

    pub fn is_struct(&self, program: &Program) -> bool {
        matches!(self.of.head, Head::Adt(id) if !program.adt(id).is_enum && !program.adt(id).is_std)
    }

    /// The position of the state's field that it lies in.
    pub fn outermost_field(&self) -> Option<usize> {
        if let Some(&Step::Field(position)) = self.path.first() { Some(position) } else { None }
    }

    pub fn read<'p>(&self, state: &Value<'p>) -> Value<'p> {
        self.path.iter().fold(state.clone(), |value, step| match (step, value) {
            (Step::Field(position), value) => value.part(*position),
            (Step::Element, Value::Table(map)) => map.element.clone(),
            (Step::Element, _) => Value::Dead,
        })
    }

    /// `state`, with `new` in this place.
    pub fn replaced<'p>(&self, state: &Value<'p>, new: Value<'p>) -> Value<'p> {
        fn replace<'p>(value: &Value<'p>, path: &[Step], new: Value<'p>) -> Value<'p> {
            match (path.split_first(), value) {
                (None, _) => new,
                (Some((&Step::Field(position), rest)), Value::Tuple(fields)) => {
                    let mut fields = fields.to_vec();
                    fields[position] = replace(&fields[position], rest, new);
                    Value::tuple(fields)
                }
                (Some((Step::Element, rest)), Value::Table(map)) => {
                    let mut map = (**map).clone();
                    map.element = replace(&map.element, rest, new);
                    map.into()
                }
                (Some(_), _) => value.clone(),
            }
        }
        replace(state, &self.path, new)
    }

    /// Its terms, in an order that depends only on its type.
    pub fn terms(&self, state: &Value<'_>) -> Vec<Term> {
        self.read(state).leaves().iter().map(|leaf| leaf.term).collect()
    }

    /// The unknowns that it is made of in a state that nothing has changed.
    pub fn symbols(&self, state: &Value<'_>) -> Vec<Symbol> {
        self.terms(state).into_iter().flat_map(Term::symbols).collect()
    }

    /// The unknowns that say which keys the maps around it have.
    pub fn symbols_around(&self, state: &Value<'_>) -> Vec<Symbol> {
        let maps = self.path.iter().enumerate().filter(|(_, step)| **step == Step::Element);
        let member = |(length, _)| {
            let map = Self { path: self.path[..length].to_vec(), ..self.clone() };
            map.terms(state).first().map(|member| member.symbols())
        };
        maps.filter_map(member).flatten().collect()
    }

    /// Whether a call that turns `before` into `after` decides what to write here without
    /// looking at any of `unseen`.
    pub fn is_written_blindly(&self, [before, after]: [&Value<'_>; 2], unseen: &[Symbol]) -> bool {
        let mut pairs = self.terms(after).into_iter().zip(self.terms(before));
        pairs.all(|(new, old)| is_blind(new, old, unseen))
    }
}

/// Whether `unseen` has no part in deciding if `new` is still `old`, and what it is otherwise.
fn is_blind(new: Term, old: Term, unseen: &[Symbol]) -> bool {
    let node = new.node();
    match (&node.op, &node.arguments[..]) {
        _ if new == old || !new.applies(unseen) => true,
        (Op::Ite, &[condition, then, otherwise]) => {
            !condition.applies(unseen)
                && is_blind(then, old, unseen)
                && is_blind(otherwise, old, unseen)
        }
        (Op::And, parts) => parts.iter().all(|&part| is_blind(part, old, unseen)),
        (Op::Not, &[denied]) => {
            denied.node().op == Op::And
                && denied.conjuncts().into_iter().all(|part| is_blind(!part, old, unseen))
        }
        _ => false,
    }
}

//! Rust values made of terms.

use super::bytes::packed_length;
use super::stream::Stream;
use super::table::Table;
use crate::ir::{Body, Head, Program, Type};
use crate::smt::logic::abort::expected;
use crate::smt::logic::budget;
use crate::smt::logic::build::pairs;
use crate::smt::logic::domain::{Domain, Support, union};
use crate::smt::logic::rewrite::substitution;
use crate::smt::logic::term::{Sort, Term};
use std::rc::Rc;

#[derive(Clone, Debug, PartialEq)]
pub enum Value<'p> {
    /// A variable that has not been given a value. To read it is a refusal.
    Unset,
    /// A value that no run has: a `&mut` in a variant that is not the live one, what it points to,
    /// or the result of code that always panics. Whatever is computed from it is dead too.
    Dead,
    Scalar(Term),
    Tuple(Rc<[Value<'p>]>),
    /// The variant's position, and a tuple for every variant.
    Enum(Term, Rc<[Value<'p>]>),
    Table(Rc<Table<'p>>),
    /// A `&mut`: the locations that it may point to, under exclusive conditions.
    Pointer(Rc<[(Term, Location)]>),
    Stream(Rc<Stream<'p>>),
    Closure(Rc<Closure<'p>>),
    /// One of several closures, or an iterator whose rest is not known.
    Ambiguous,
}

/// A variable, or a part of one.
#[derive(Clone, Debug, PartialEq)]
pub struct Location {
    pub cell: usize,
    pub path: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    /// A field of a tuple, or the payload of a variant.
    Part(usize),
    Element(Vec<Term>),
}

#[derive(Debug)]
pub struct Closure<'p> {
    pub body: &'p Body,
    pub frame: Frame<'p>,
}

/// One activation of a function.
#[derive(Clone, Debug)]
pub struct Frame<'p> {
    /// The cell of its first local.
    pub base: usize,
    pub types: &'p [Type],
    pub generics: Rc<[Type]>,
}

/// A term of a value, with the keys of the collections around it, which it is a function of.
#[derive(Clone, Debug)]
pub struct Leaf {
    pub term: Term,
    pub keys: Vec<Term>,
    /// How many of `keys` lead to it. The others are those of the collection that it describes.
    pub around: usize,
}

impl Leaf {
    pub fn new(term: Term, keys: &[Term]) -> Self {
        Self { term, keys: keys.to_vec(), around: keys.len() }
    }
}

/// How sequences are compared.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Equality {
    Exact,
    /// Also position by position. That implies exact equality, and is far easier to prove.
    Sufficient,
}

impl PartialEq for Closure<'_> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.body, other.body) && self.frame.base == other.frame.base
    }
}

impl From<Term> for Value<'_> {
    fn from(term: Term) -> Self {
        Self::Scalar(term)
    }
}

impl Location {
    pub fn then(&self, step: Step) -> Self {
        Self { cell: self.cell, path: [&self.path[..], &[step]].concat() }
    }
}

impl<'p> Value<'p> {
    pub fn tuple(fields: impl IntoIterator<Item = Self>) -> Self {
        Self::Tuple(fields.into_iter().collect())
    }

    pub fn unit() -> Self {
        Self::tuple([])
    }

    /// `Some(value)` if `present`, else `None`.
    pub fn option(present: Term, value: Self) -> Self {
        Self::Enum(present.indicator(), [Self::unit(), Self::tuple([value])].into())
    }

    /// A value of this type, given the tags of its enums and all that is no tuple, struct or enum.
    pub fn shaped(
        program: &Program,
        of: &Type,
        leaf: &mut dyn FnMut(&Type) -> Self,
        tag: &mut dyn FnMut(&Type) -> Term,
    ) -> Self {
        budget::spend(1);
        let tuple = |types: &[Type],
                     leaf: &mut dyn FnMut(&Type) -> Self,
                     tag: &mut dyn FnMut(&Type) -> Term| {
            Self::tuple(types.iter().map(|part| Self::shaped(program, part, leaf, tag)))
        };
        match of.head {
            Head::Adt(id) if program.adt(id).is_enum => {
                let chosen = tag(of);
                let variants = program.adt(id).variants.iter();
                let payloads = variants.map(|v| tuple(&v.field_types(&of.arguments), leaf, tag));
                Self::Enum(chosen, payloads.collect())
            }
            Head::Tuple | Head::Adt(_) => tuple(&program.parts(of), leaf, tag),
            _ => leaf(of),
        }
    }

    /// A value of this type that is never looked at.
    pub fn blank(program: &Program, of: &Type) -> Self {
        let mut leaf = |of: &Type| match of.head {
            Head::Bool => Term::dont_care(Sort::Bool).into(),
            Head::Mut | Head::Closure | Head::Iterator => Self::Dead,
            _ if of.entries().is_some() => Table::blank(program, of).into(),
            _ => Term::dont_care(Sort::Int).into(),
        };
        Self::shaped(program, of, &mut leaf, &mut |_| Term::dont_care(Sort::Int))
    }

    /// The same value with a blank for each dead part. It must be of this type.
    pub fn conformed(&self, program: &Program, of: &Type) -> Self {
        let each = |parts: &[Self], types: &[Type]| {
            pairs(parts, types).map(|(part, of)| part.conformed(program, of)).collect()
        };
        let is_enum = matches!(of.head, Head::Adt(id) if program.adt(id).is_enum);
        match (self, &of.head) {
            (Self::Dead, _) => Self::blank(program, of),
            (_, Head::Closure)
            | (Self::Pointer(_), Head::Mut)
            | (Self::Stream(_) | Self::Ambiguous, Head::Iterator) => self.clone(),
            (_, Head::Bool) => self.truth().into(),
            (
                _,
                Head::Char
                | Head::Integer(_)
                | Head::Float(_)
                | Head::Text
                | Head::Versions
                | Head::Opaque(_),
            ) => self.int().into(),
            (Self::Tuple(parts), Head::Tuple | Head::Adt(_)) if !is_enum => {
                Self::Tuple(each(parts, &program.parts(of)))
            }
            (Self::Enum(tag, payloads), Head::Adt(id)) if is_enum => {
                let variants = program.adt(*id).variants.iter();
                let types = variants.map(|it| Head::Tuple.of(it.field_types(&of.arguments)));
                Self::Enum(*tag, each(payloads, &types.collect::<Vec<_>>()))
            }
            (Self::Table(table), _) if let Some((_, element)) = of.entries() => {
                let element = table.element.conformed(program, &element);
                Table { element, ..(**table).clone() }.into()
            }
            _ => expected("a value of the type that was inferred"),
        }
    }

    pub fn has_dead_part(&self) -> bool {
        self.find(&|part| matches!(part, Self::Dead).then_some(())).is_some()
    }

    fn term(&self, sort: Sort) -> Term {
        match (self, sort) {
            (Self::Scalar(term), _) if term.sort() == sort => *term,
            (Self::Dead, _) => Term::dont_care(sort),
            (_, Sort::Bool) => expected("a `bool`"),
            (_, Sort::Int) => expected("a number or a string"),
        }
    }

    pub fn int(&self) -> Term {
        self.term(Sort::Int)
    }

    pub fn truth(&self) -> Term {
        self.term(Sort::Bool)
    }

    /// A field of a tuple, or the payload of a variant.
    pub fn part(&self, index: usize) -> Self {
        match self {
            Self::Tuple(parts) | Self::Enum(_, parts) if index < parts.len() => {
                parts[index].clone()
            }
            Self::Dead => Self::Dead,
            _ => expected("a value with this field"),
        }
    }

    pub fn is_variant(&self, index: usize) -> Term {
        match self {
            Self::Enum(tag, payloads) if index < payloads.len() => tag.equals(Term::int(index)),
            Self::Dead => Term::FALSE,
            _ => expected("an enum with this variant"),
        }
    }

    pub fn choose(condition: Term, then: &Self, otherwise: &Self) -> Self {
        let each = |a: &Rc<[Self]>, b: &Rc<[Self]>| match Rc::ptr_eq(a, b) {
            true => a.clone(),
            false => pairs(a, b).map(|(a, b)| Self::choose(condition, a, b)).collect(),
        };
        match (then, otherwise) {
            _ if condition == Term::TRUE => then.clone(),
            _ if condition == Term::FALSE => otherwise.clone(),
            // Rust lets a variable be read only on the paths that set it.
            (Self::Unset, only) | (only, Self::Unset) => only.clone(),
            (Self::Dead, only) | (only, Self::Dead) => only.clone(),
            (Self::Scalar(a), Self::Scalar(b)) if a == b => then.clone(),
            (Self::Scalar(a), Self::Scalar(_)) => {
                condition.pick(*a, otherwise.term(a.sort())).into()
            }
            (Self::Tuple(a), Self::Tuple(b)) => Self::Tuple(each(a, b)),
            (Self::Enum(s, a), Self::Enum(t, b)) => Self::Enum(condition.pick(*s, *t), each(a, b)),
            (Self::Table(a), Self::Table(b)) if Rc::ptr_eq(a, b) => then.clone(),
            (Self::Table(a), Self::Table(b)) => Table::choose(condition, a, b).into(),
            _ if then == otherwise => then.clone(),
            (Self::Pointer(a), Self::Pointer(b)) => {
                let mut targets: Vec<_> =
                    a.iter().map(|(when, at)| (condition & *when, at.clone())).collect();
                // One entry for each location, or the list would double with each choice.
                for (when, at) in b.iter() {
                    let when = !condition & *when;
                    match targets.iter_mut().find(|(_, known)| known == at) {
                        Some((known, _)) => *known = *known | when,
                        None => targets.push((when, at.clone())),
                    }
                }
                Self::Pointer(targets.into())
            }
            (Self::Stream(a), Self::Stream(b)) => Stream::choose(condition, a, b).into(),
            (Self::Closure(_) | Self::Ambiguous, _) | (_, Self::Closure(_) | Self::Ambiguous) => {
                Self::Ambiguous
            }
            _ => expected("values of one type on both sides of a choice"),
        }
    }

    pub fn map_terms(&self, change: &mut dyn FnMut(Term) -> Term) -> Self {
        match self {
            Self::Unset | Self::Dead | Self::Closure(_) | Self::Ambiguous => self.clone(),
            Self::Scalar(term) => change(*term).into(),
            Self::Tuple(parts) => Self::tuple(parts.iter().map(|part| part.map_terms(change))),
            Self::Enum(tag, parts) => {
                Self::Enum(change(*tag), parts.iter().map(|part| part.map_terms(change)).collect())
            }
            Self::Table(table) => table.map_terms(change).into(),
            Self::Stream(stream) => stream.map_terms(change).into(),
            Self::Pointer(targets) => {
                let mut targets = targets.to_vec();
                for (when, location) in &mut targets {
                    *when = change(*when);
                    for step in &mut location.path {
                        if let Step::Element(key) = step {
                            key.iter_mut().for_each(|term| *term = change(*term));
                        }
                    }
                }
                Self::Pointer(targets.into())
            }
        }
    }

    pub fn substitute(&self, variables: &[Term], values: &[Term]) -> Self {
        let mut substitute = substitution(variables, values);
        self.map_terms(&mut |term| substitute.apply(term))
    }

    /// The first answer that `test` gives for it or for a value inside it.
    pub fn find<T>(&self, test: &impl Fn(&Self) -> Option<T>) -> Option<T> {
        test(self).or_else(|| match self {
            Self::Tuple(parts) | Self::Enum(_, parts) => parts.iter().find_map(|it| it.find(test)),
            Self::Table(table) => table.element.find(test),
            Self::Stream(stream) => stream.item.find(test),
            _ => None,
        })
    }

    /// Every term in it.
    pub fn terms(&self) -> Vec<Term> {
        let mut terms = Vec::new();
        self.map_terms(&mut |term| {
            terms.push(term);
            term
        });
        terms
    }

    /// Changes the terms that make up its data, in an order that depends only on its type.
    pub fn map_leaves(&self, keys: &[Term], change: &mut dyn FnMut(Leaf) -> Term) -> Self {
        match self {
            Self::Scalar(term) => change(Leaf::new(*term, keys)).into(),
            Self::Tuple(parts) => Self::tuple(parts.iter().map(|p| p.map_leaves(keys, change))),
            Self::Enum(tag, parts) => Self::Enum(
                change(Leaf::new(*tag, keys)),
                parts.iter().map(|part| part.map_leaves(keys, change)).collect(),
            ),
            Self::Table(table) => table.map_leaves(keys, change).into(),
            // Which items are left is all that `next` changes.
            Self::Stream(stream) => {
                let own = [keys, &stream.domain.variables].concat();
                let member = change(Leaf { term: stream.member, keys: own, around: keys.len() });
                let run = stream.run.filter(|_| member == stream.member);
                Stream { member, run, ..(**stream).clone() }.into()
            }
            _ => self.clone(),
        }
    }

    pub fn leaves(&self) -> Vec<Leaf> {
        let mut leaves = Vec::new();
        self.map_leaves(&[], &mut |leaf| {
            leaves.push(leaf.clone());
            leaf.term
        });
        leaves
    }

    pub fn read(&self, path: &[Step]) -> Self {
        match (path.split_first(), self) {
            (_, Self::Unset) => expected("a variable that has been given a value"),
            (None, _) | (_, Self::Dead) => self.clone(),
            (Some((Step::Part(index), rest)), _) => self.part(*index).read(rest),
            (Some((Step::Element(key), rest)), Self::Table(table)) => table.get(key).read(rest),
            (Some(_), _) => expected("a collection"),
        }
    }

    /// This value, with `new` at `path` if `condition` holds.
    pub fn written(&self, path: &[Step], condition: Term, new: &Self) -> Self {
        let replace = |parts: &[Self], index: usize, rest| {
            let mut parts = parts.to_vec();
            parts[index] = self.part(index).written(rest, condition, new);
            parts.into()
        };
        match (path.split_first(), self) {
            // The model of a slice's method may have built it anew.
            (None, Self::Table(array)) if array.is_packed => {
                Self::choose(condition, &new.clone().with_packing(true), self)
            }
            (None, _) => Self::choose(condition, new, self),
            (Some((Step::Part(index), rest)), Self::Tuple(parts)) => {
                Self::Tuple(replace(parts, *index, rest))
            }
            (Some((Step::Part(index), rest)), Self::Enum(tag, parts)) => {
                Self::Enum(*tag, replace(parts, *index, rest))
            }
            (Some((Step::Element(key), rest)), Self::Table(table)) => {
                let here = condition & Term::equal_all(&table.keys, key);
                Table { element: table.element.written(rest, here, new), ..(**table).clone() }
                    .into()
            }
            (Some(_), Self::Dead) => Self::Dead,
            (Some(_), _) => expected("a place that can be written"),
        }
    }

    /// Integers that are equal only for identical values. They compare as a derived `Ord` does.
    pub fn flatten(&self) -> Vec<Term> {
        match self {
            Self::Scalar(term) if term.sort() == Sort::Bool => vec![term.indicator()],
            Self::Scalar(term) => vec![*term],
            Self::Tuple(parts) => parts.iter().flat_map(Self::flatten).collect(),
            Self::Enum(tag, parts) => {
                let payloads = parts.iter().enumerate().flat_map(|(index, payload)| {
                    let is_live = self.is_variant(index);
                    payload.flatten().into_iter().map(move |term| is_live.pick(term, Term::int(0)))
                });
                [*tag].into_iter().chain(payloads).collect()
            }
            Self::Table(array) if array.is_packed => {
                vec![array.packed().map_or_else(|| array.repacked(), |(_, number)| number)]
            }
            Self::Table(array) => array.array_elements().iter().flat_map(Self::flatten).collect(),
            _ => expected("plain data"),
        }
    }

    /// The value of this type that flattens to the next terms.
    pub fn unflatten(program: &Program, of: &Type, terms: &mut dyn Iterator<Item = Term>) -> Self {
        let terms = std::cell::RefCell::new(terms);
        let next = || terms.borrow_mut().next().unwrap_or_else(|| expected("a key of this type"));
        let mut leaf = |of: &Type| match of.head {
            Head::Bool => next().equals(Term::int(1)).into(),
            _ if let Some(length) = packed_length(program, of) => {
                Table::unpacked(program, of, length, next()).into()
            }
            Head::Array(length) => {
                let element = |_| Self::unflatten(program, &of.arguments[0], *terms.borrow_mut());
                Table::sequence(program, of, (0..length).map(element).collect()).into()
            }
            Head::Char
            | Head::Integer(_)
            | Head::Float(_)
            | Head::Text
            | Head::Versions
            | Head::Opaque(_) => next().into(),
            _ => expected("a key that is plain data"),
        };
        Self::shaped(program, of, &mut leaf, &mut |_| next())
    }

    /// Whether the two are identical, which is what a derived `==` asks.
    pub fn equals(&self, other: &Self, equality: Equality) -> Term {
        match (self, other) {
            (Self::Dead, _) | (_, Self::Dead) => Term::TRUE,
            (Self::Scalar(a), Self::Scalar(b)) if a == b => Term::TRUE,
            (Self::Scalar(a), _) => a.equals(other.term(a.sort())),
            (Self::Tuple(a), Self::Tuple(b)) => {
                Term::all(pairs(a, b).map(|(a, b)| a.equals(b, equality)))
            }
            (Self::Enum(s, a), Self::Enum(t, b)) if a.len() == b.len() => {
                let payload = |index: usize| {
                    let both = self.is_variant(index) & other.is_variant(index);
                    both.implies(a[index].equals(&b[index], equality))
                };
                s.equals(*t) & Term::all((0..a.len()).map(payload))
            }
            (Self::Table(a), Self::Table(b)) if a == b => Term::TRUE,
            (Self::Table(a), Self::Table(b))
                if let Some(((length, a), (other_length, b))) = a.packed().zip(b.packed()) =>
            {
                Term::from(length == other_length) & a.equals(b)
            }
            (Self::Table(a), Self::Table(b)) if a.is_keyed_like(b) => {
                let comparable = a.span.is_none() || equality == Equality::Sufficient;
                if !comparable {
                    return a.equals_by_index(b);
                }
                let support: Support = union(&a.support, &b.support);
                let variables = Term::fresh_variables(a.keys.len());
                let in_a = a.has(&variables);
                let in_b = b.has(&variables);
                let same = a.get(&variables).equals(&b.get(&variables), equality);
                let domain = Domain { variables, support };
                !domain.exists(!in_a.equals(in_b)) & domain.all(in_a & in_b, same)
            }
            _ => expected("plain data of one type on both sides of a comparison"),
        }
    }
}

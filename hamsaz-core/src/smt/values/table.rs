//! Maps, sets and sequences, as formulas over a key.

use super::bytes::packed_length;
use super::stream::Stream;
use super::value::{Equality, Leaf, Value};
use crate::ir::{Head, Order, Program, Site, Type};
use crate::smt::logic::abort::expected;
use crate::smt::logic::budget;
use crate::smt::logic::domain::{Domain, Support, union};
use crate::smt::logic::term::{Binder, Op, Sort, Term, Variable};
use num_traits::ToPrimitive;
use std::rc::Rc;

/// A collection. A set's elements are units, and a sequence's keys are positions.
#[derive(Clone, Debug, PartialEq)]
pub struct Table<'p> {
    /// The variables that `member` and `element` are over. Every table of one type has the same,
    /// and a table inside it has others.
    pub keys: Rc<[Term]>,
    pub member: Term,
    pub element: Value<'p>,
    pub span: Option<Span>,
    pub support: Support,
    /// Its length, where counting its source is easier than counting its keys.
    pub length: Option<Term>,
    /// If it is a collection of the state after a call, the keys that the call surely touched.
    pub changed: Term,
    /// Whether it is an array that flattens to [one number](super::bytes).
    pub is_packed: bool,
    /// If it is a sequence whose real order is a hash collection's, where it was collected.
    pub unordered: Option<Option<Site>>,
    /// The type of its keys, if two of them can be equal and still differ.
    pub loose_key: Option<Rc<Type>>,
}

/// Where a sequence's positions lie. Removing an element leaves a gap rather than moving the
/// others, so that two removals plainly commute.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub start: Term,
    pub end: Term,
    /// Whether it certainly has no gaps.
    pub is_dense: bool,
}

impl<'p> From<Table<'p>> for Value<'p> {
    fn from(table: Table<'p>) -> Self {
        Self::Table(Rc::new(table))
    }
}

/// The longest array that is made element by element.
pub const SHORT_ARRAY_LIMIT: usize = 256;

fn height(program: &Program, of: &Type) -> u32 {
    budget::spend(1);
    let inside = program.parts(of).iter().map(|part| height(program, part)).max().unwrap_or(0);
    inside + u32::from(of.entries().is_some())
}

/// How many integers a key of this type flattens to.
pub fn width(program: &Program, of: &Type) -> usize {
    budget::spend(1);
    let parts: usize = program.parts(of).iter().map(|part| width(program, part)).sum();
    match of.head {
        Head::Adt(id) => parts + usize::from(program.adt(id).is_enum),
        _ if packed_length(program, of).is_some() => 1,
        Head::Array(length) => {
            budget::spend(parts.saturating_mul(length));
            parts * length
        }
        Head::Tuple => parts,
        _ => 1,
    }
}

impl<'p> Table<'p> {
    pub fn empty(program: &Program, of: &Type) -> Self {
        let (key, element) = of.entries().unwrap_or_else(|| expected("a collection"));
        let height = height(program, of);
        let variable = |index| Variable::Key { height, index }.term();
        let zero = Term::int(0);
        Self {
            keys: (0..width(program, &key) as u32).map(variable).collect(),
            member: Term::FALSE,
            element: Value::blank(program, &element),
            span: of.is_sequence().then_some(Span { start: zero, end: zero, is_dense: true }),
            support: Some(Vec::new()),
            length: None,
            changed: Term::FALSE,
            is_packed: packed_length(program, of).is_some(),
            unordered: None,
            loose_key: program.has_loose_keys(of).then(|| Rc::new(key)),
        }
    }

    /// A table that is never looked at.
    pub fn blank(program: &Program, of: &Type) -> Self {
        let unread = Term::dont_care(Sort::Int);
        Self { member: Term::dont_care(Sort::Bool), ..Self::empty(program, of) }
            .with_span(|span| Span { start: unread, end: unread, ..span })
            .fixed(of)
    }

    /// An array's positions follow from its type. Every array of one type has the same terms for
    /// them, so no loop changes those, and a list of them that a loop keeps must have them all.
    pub fn fixed(self, of: &Type) -> Self {
        let Head::Array(length) = of.head else { return self };
        let start = Term::int(0);
        let end = Term::int(length);
        let position = self.keys[0];
        Self {
            member: start.at_most(position) & position.below(end),
            span: Some(Span { start, end, is_dense: true }),
            support: self.support.map(|_| (0..length).map(|at| vec![Term::int(at)]).collect()),
            ..self
        }
    }

    pub fn sequence(program: &Program, of: &Type, elements: Vec<Value<'p>>) -> Self {
        elements.iter().fold(Self::empty(program, of), |table, it| table.push_back(it)).fixed(of)
    }

    /// An array with one value at every position. A long one costs no more than a short one.
    pub fn filled(program: &Program, of: &Type, element: &Value<'p>) -> Self {
        match of.head {
            Head::Array(length @ ..=SHORT_ARRAY_LIMIT) => {
                Self::sequence(program, of, vec![element.clone(); length])
            }
            _ => Self { element: element.clone(), ..Self::empty(program, of) }.fixed(of),
        }
    }

    /// Whether both are sequences, or both have keys of one width.
    pub fn is_keyed_like(&self, other: &Self) -> bool {
        self.keys.len() == other.keys.len() && self.span.is_some() == other.span.is_some()
    }

    pub fn has(&self, key: &[Term]) -> Term {
        self.member.substitute(&self.keys, key)
    }

    pub fn get(&self, key: &[Term]) -> Value<'p> {
        self.element.substitute(&self.keys, key)
    }

    pub fn put(&self, key: &[Term], element: &Value<'p>) -> Self {
        let here = Term::equal_all(&self.keys, key);
        Self {
            member: here | self.member,
            element: Value::choose(here, element, &self.element),
            support: union(&self.support, &Some(vec![key.to_vec()])),
            length: None,
            ..self.clone()
        }
    }

    pub fn without(&self, key: &[Term]) -> Self {
        Self {
            member: !Term::equal_all(&self.keys, key) & self.member,
            span: self.span.map(|span| Span { is_dense: false, ..span }),
            length: None,
            ..self.clone()
        }
    }

    /// A sequence without the element at this index. An element that a search found leaves a gap.
    /// Otherwise the later ones move down, so that indexes stay easy to compare.
    pub fn removed(&self, index: Term) -> Self {
        let span = self.ends();
        let (_, position) = self.position(index);
        if !span.is_dense || index.binds(|binder| matches!(binder, Binder::Pick(_))) {
            return self.without(&[position]);
        }
        let key = self.keys[0];
        let end = span.end - Term::int(1);
        let next = self.get(&[key + Term::int(1)]);
        Self {
            member: span.start.at_most(key) & key.below(end),
            element: Value::choose(key.below(position), &self.element, &next),
            span: Some(Span { end, ..span }),
            length: None,
            ..self.clone()
        }
    }

    /// Its keys in order, each as the only field of a tuple of integers.
    pub fn key_stream(&self) -> Stream<'p> {
        let variables = Term::fresh_variables(self.keys.len());
        let item = Value::tuple(variables.iter().map(|&variable| variable.into()));
        let member = self.has(&variables);
        let run = self.span.filter(|span| span.is_dense).map(|span| (span.start, span.end));
        Stream::new(Domain { variables, support: self.support.clone() }, member, item, run)
    }

    /// The keys of a table of type `of`, as values.
    pub fn typed_keys(&self, program: &Program, of: &Type) -> Stream<'p> {
        let stream = self.key_stream();
        let (key, _) = of.entries().unwrap_or_else(|| expected("a collection"));
        let item = Value::unflatten(program, &key, &mut stream.domain.variables.iter().copied());
        let is_unordered = matches!(of.head, Head::Map(Order::Hashed) | Head::Set(Order::Hashed));
        Stream { item, is_unordered: is_unordered || self.unordered.is_some(), ..stream }
    }

    pub fn len(&self) -> Term {
        self.length.unwrap_or_else(|| self.key_stream().count())
    }

    /// Whether a sequence has an element with this index, and its position.
    pub fn position(&self, index: Term) -> (Term, Term) {
        let keys = self.key_stream();
        match self.found_at(&keys, index) {
            Some(position) => (Term::TRUE, position),
            None => (index.below(self.len()), keys.nth(index)[0]),
        }
    }

    /// The element that an index came from, if it counts those before one that a search found.
    /// The result of a search is read only where it found something.
    fn found_at(&self, keys: &Stream<'p>, index: Term) -> Option<Term> {
        let rank = keys.index();
        let mut found = None;
        index.walk(&mut |part, node| {
            if node.loose == 0 && node.op == Op::Bind(Binder::Pick(0), 1) {
                let searched = part.open(&keys.domain.variables)[0].conjuncts();
                let is_element = keys.member.conjuncts().iter().all(|test| searched.contains(test));
                found = found.or(Some(part)
                    .filter(|_| is_element && keys.domain.at(&[rank], &[part]) == [index]));
            }
            found.is_none()
        });
        found
    }

    fn with_span(self, change: impl FnOnce(Span) -> Span) -> Self {
        Self { span: self.span.map(change), ..self }
    }

    fn ends(&self) -> Span {
        self.span.unwrap_or_else(|| expected("a sequence"))
    }

    pub fn push_back(&self, element: &Value<'p>) -> Self {
        let end = self.ends().end;
        self.put(&[end], element).with_span(|span| Span { end: end + Term::int(1), ..span })
    }

    pub fn push_front(&self, element: &Value<'p>) -> Self {
        let start = self.ends().start - Term::int(1);
        self.put(&[start], element).with_span(|span| Span { start, ..span })
    }

    /// Whether a sequence has an element, and the position of the first or the last.
    pub fn end(&self, is_back: bool) -> (Term, Term) {
        let span = self.ends();
        if span.is_dense {
            return (
                span.start.below(span.end),
                if is_back { span.end - Term::int(1) } else { span.start },
            );
        }
        let keys = self.key_stream();
        let (found, point) = if is_back { keys.reversed() } else { keys }.first();
        (found, point[0])
    }

    /// The rest, and the first or the last element as an `Option`.
    pub fn pop(&self, from_back: bool) -> (Self, Value<'p>) {
        let span = self.ends();
        let one = Term::int(1);
        let (found, position) = self.end(from_back);
        let shorter = match from_back {
            true => Span { end: found.pick(position, span.end), ..span },
            false => Span { start: found.pick(position + one, span.start), ..span },
        };
        (
            self.without(&[position]).with_span(|_| shorter),
            Value::option(found, self.get(&[position])),
        )
    }

    /// This table with the entries of another, which win. A sequence's go at its end.
    pub fn extended(&self, other: &Self) -> Self {
        self.expect_same_type(other);
        let mut other = other.clone();
        let mut span = self.span;
        if let (Some(own), Some(theirs)) = (&mut span, other.span) {
            let offset = own.end - theirs.start;
            let shifted = [self.keys[0] - offset];
            other.member = other.has(&shifted);
            other.element = other.get(&shifted);
            other.support.iter_mut().flatten().for_each(|point| point[0] = point[0] + offset);
            own.end = theirs.end + offset;
            own.is_dense &= theirs.is_dense;
        }
        Self {
            keys: self.keys.clone(),
            member: other.member | self.member,
            element: Value::choose(other.member, &other.element, &self.element),
            span,
            support: union(&self.support, &other.support),
            length: None,
            changed: Term::FALSE,
            is_packed: false,
            unordered: None,
            loose_key: self.loose_key.clone(),
        }
    }

    /// The elements of an array.
    pub fn array_elements(&self) -> Vec<Value<'p>> {
        if self.unordered.is_some() {
            expected("a sequence that is not in the order of a hash collection");
        }
        let length = self.len().as_int().and_then(|length| length.to_usize());
        (0..length.unwrap_or_else(|| expected("an array")))
            .map(|index| self.get(&[self.position(Term::int(index)).1]))
            .collect()
    }

    pub fn equals_by_index(&self, other: &Self) -> Term {
        let keys = self.key_stream();
        let theirs = other.get(&[other.position(keys.index()).1]);
        let same = self.get(&keys.domain.variables).equals(&theirs, Equality::Exact);
        self.len().equals(other.len()) & keys.domain.all(keys.member, same)
    }

    /// The formulas of two tables can be combined only if they are over the same variables.
    fn expect_same_type(&self, other: &Self) {
        if self.keys != other.keys || !self.is_keyed_like(other) {
            expected("two collections of one type");
        }
    }

    pub fn choose(condition: Term, a: &Self, b: &Self) -> Self {
        a.expect_same_type(b);
        let span = a.span.zip(b.span).map(|(a, b)| Span {
            start: condition.pick(a.start, b.start),
            end: condition.pick(a.end, b.end),
            is_dense: a.is_dense && b.is_dense,
        });
        // Point by point, so that the support is no longer than the longer of the two.
        let support = a.support.as_ref().zip(b.support.as_ref()).map(|(a, b)| {
            let point = |index: usize| match (a.get(index), b.get(index)) {
                (Some(a), Some(b)) => {
                    a.iter().zip(b).map(|(&a, &b)| condition.pick(a, b)).collect()
                }
                (a, b) => a.or(b).cloned().unwrap_or_default(),
            };
            (0..a.len().max(b.len())).map(point).collect()
        });
        Self {
            keys: a.keys.clone(),
            member: condition.pick(a.member, b.member),
            element: Value::choose(condition, &a.element, &b.element),
            span,
            support,
            length: a.length.zip(b.length).map(|(a, b)| condition.pick(a, b)),
            changed: condition.pick(a.changed, b.changed),
            is_packed: a.is_packed || b.is_packed,
            unordered: a.unordered.or(b.unordered),
            loose_key: a.loose_key.clone(),
        }
    }

    pub fn map_terms(&self, change: &mut dyn FnMut(Term) -> Term) -> Self {
        let mut support = self.support.clone();
        support.iter_mut().flatten().flatten().for_each(|term| *term = change(*term));
        Self {
            keys: self.keys.clone(),
            member: change(self.member),
            element: self.element.map_terms(change),
            span: self.span.map(|s| Span { start: change(s.start), end: change(s.end), ..s }),
            support,
            changed: change(self.changed),
            is_packed: self.is_packed,
            unordered: self.unordered,
            loose_key: self.loose_key.clone(),
            length: self.length.map(change),
        }
    }

    /// What is known beside the leaves is forgotten if the set of keys changes.
    pub fn map_leaves(&self, outer: &[Term], change: &mut dyn FnMut(Leaf) -> Term) -> Self {
        let keys = [outer, &self.keys].concat();
        let member = change(Leaf { term: self.member, keys: keys.clone(), around: outer.len() });
        let is_kept = member == self.member;
        let span = self.span.map(|span| {
            let mut end = |term| change(Leaf::new(term, outer));
            let start = end(span.start);
            let end = end(span.end);
            let is_dense = span.is_dense && is_kept && (start, end) == (span.start, span.end);
            Span { start, end, is_dense }
        });
        Self {
            keys: self.keys.clone(),
            member,
            element: self.element.map_leaves(&keys, change),
            span,
            support: self.support.clone().filter(|_| is_kept),
            length: self.length.filter(|_| is_kept),
            changed: self.changed,
            is_packed: self.is_packed,
            unordered: self.unordered,
            loose_key: self.loose_key.clone(),
        }
    }
}

//! What the impls of std say of each [`Bound`].

use super::foreign::can_be_summed;
use super::obligations::Progress;
use super::{Checker, is_textual};
use crate::ir::{AdtId, Derive, Head, Integer, Type};
use crate::lower::bounds::{Bound, key_obstacle, lending_obstacle};
use crate::lower::refusals;
use crate::tree::{Mutability, NodeId};

fn unless(obstacle: Option<String>) -> Progress {
    obstacle.map_or(Progress::Done, Progress::Failed)
}

impl Checker<'_, '_> {
    pub(super) fn same(&mut self, expected: &Type, found: &Type) -> Progress {
        unless((!self.unifier.unify(expected, found)).then(|| self.mismatch(expected, found)))
    }

    pub(super) fn no_model(&self, what: &str, of: &Type) -> Progress {
        Progress::Failed(format!("the analysis has no model of {what} `{}`", self.name_of(of)))
    }

    /// Whether the function's own signature states a bound, which its callers then answer for.
    pub(super) fn assumes(&self, bound: &Bound) -> bool {
        self.signature.bounds.contains(bound)
    }

    fn later(&mut self, bound: Bound, at: NodeId) -> Progress {
        self.require(bound, at);
        Progress::Done
    }

    /// Tries a bound whose types are resolved. With `is_last`, it takes the usual choice if it has one.
    pub(super) fn attempt(&mut self, bound: &Bound, at: NodeId, is_last: bool) -> Progress {
        let program = &self.lowerer.program;
        let is_open = |of: &Type| self.unifier.is_open(of.peeled());
        // A model takes its caller's word for a type parameter.
        let is_trusted = |of: &Type| self.is_erased() && matches!(of.head, Head::Parameter(_));
        match bound {
            Bound::Derives(of, derive) => unless(derive.obstacle(program, of)),
            Bound::Keyed(of) => unless(key_obstacle(program, of)),
            Bound::Implements(of, source) => self.attempt_impl(of, *source),
            Bound::LendsNothing(of) => unless(lending_obstacle(of)),
            Bound::Compares(left, right, derive) => {
                self.attempt_comparison(at, [left, right], *derive, is_last)
            }
            Bound::Operands(_, right) if is_open(right) && !is_last => Progress::Waiting,
            Bound::Operands(left, right) => self.attempt_operands(left, right),
            Bound::Converts(from, to) => self.attempt_conversion(at, from, to, is_last),
            Bound::Borrows(key, borrowed) => self.attempt_borrow(key, borrowed, is_last),
            Bound::Element(element, item) => self.attempt_element(at, element, item, is_last),
            Bound::Totals(total, item) if is_open(total) && (is_open(item) || !is_last) => {
                Progress::Waiting
            }
            Bound::Totals(total, item) if is_open(total) => self.same(total, item.peeled()),
            Bound::Totals(_, item) if is_open(item) && !is_last => Progress::Waiting,
            Bound::Totals(total, item) => {
                if !can_be_summed(total) {
                    self.require(Bound::Integer(total.clone()), at);
                }
                if self.is_marked(total) { Progress::Done } else { self.same(total, item.peeled()) }
            }
            Bound::Yields(of, _)
            | Bound::Collects(of, _)
            | Bound::Extends(of, _)
            | Bound::RangeOf(of, _)
            | Bound::Parsed(of)
            | Bound::Random(of)
            | Bound::Integer(of)
            | Bound::Text(of)
            | Bound::TextPiece(of)
                if is_open(of) =>
            {
                Progress::Waiting
            }
            Bound::Target(of, _) | Bound::Derefs(of, _) | Bound::Owned(of, _)
                if self.unifier.is_open(of) =>
            {
                Progress::Waiting
            }
            Bound::Collects(of, _)
            | Bound::Integer(of)
            | Bound::Parsed(of)
            | Bound::Random(of)
            | Bound::Castable(of)
            | Bound::Text(of)
            | Bound::TextPiece(of)
                if is_trusted(of) =>
            {
                Progress::Done
            }
            Bound::Parsed(of) => self.attempt_parsed(of),
            Bound::Random(of) => self.attempt_random(of),

            Bound::Yields(of, item) => match self.item_type(of) {
                Some(actual) => self.same(item, &actual),
                None => self.no_model("iterating over", of),
            },
            Bound::Collects(into, item) => self.attempt_collection(at, into, item),
            Bound::Extends(into, item) => match self.item_type(into) {
                Some(element) if into.is_growable() => {
                    self.require(Bound::Keyed(into.clone()), at);
                    self.later(Bound::Element(element, item.clone()), at)
                }
                _ => self.attempt_collection(at, into, item),
            },
            Bound::RangeOf(range, item) => self.attempt_range(range, item, is_last),
            Bound::Target(of, target) | Bound::Derefs(of, target) if self.is_erased() => {
                self.same(target, of.peeled())
            }
            Bound::Target(of, target) | Bound::Derefs(of, target)
                if let Some(it) = of.pointee() =>
            {
                self.same(target, it)
            }
            Bound::Derefs(of, target) if of.head == Head::Boxed => {
                self.same(target, &of.arguments[0])
            }
            Bound::Derefs(of, target) if of.head == Head::Text => {
                self.same(target, &Head::Str.into())
            }
            Bound::Derefs(of, target) if of.head == Head::Vec => {
                self.same(target, &Head::Slice.of(of.arguments.clone()))
            }
            Bound::Target(of, _) | Bound::Derefs(of, _) => self.no_model("dereferencing", of),
            Bound::Joined(part, _) if self.unifier.is_open(part.peeled()) => Progress::Waiting,
            Bound::Joined(part, whole) => match part.peeled() {
                Type { head: Head::Str | Head::Text, .. } => self.same(whole, &Type::TEXT),
                part if part.is_sequence() || part.head == Head::Slice => {
                    self.same(whole, &Head::Vec.of(part.arguments.clone()))
                }
                part => self.no_model("`concat` of", part),
            },
            Bound::Owned(of, owned) => {
                self.require(Bound::Derives(of.clone(), Derive::Clone), at);
                match of.head {
                    Head::Str => self.same(owned, &Type::TEXT),
                    Head::Slice => self.same(owned, &Head::Vec.of(of.arguments.clone())),
                    _ => self.same(owned, of),
                }
            }
            Bound::Integer(of) | Bound::Castable(of) => match of.head {
                Head::Integer(_) | Head::Variable(_) => Progress::Done,
                Head::Bool | Head::Char | Head::Float(_) if matches!(bound, Bound::Castable(_)) => {
                    Progress::Done
                }
                Head::Adt(id)
                    if matches!(bound, Bound::Castable(_))
                        && program.adt(id).is_enum
                        && program.parts(of).is_empty() =>
                {
                    Progress::Done
                }
                _ if self.is_marked(of) => Progress::Failed(format!(
                    "the analysis cannot see a trait impl of `{}`: work on its fields, or call a method of its #[replicated(nested)] impl",
                    self.name_of(of)
                )),
                _ => self.no_model("this operation on", of),
            },
            Bound::TextPiece(of) if of.peeled().head == Head::Char => Progress::Done,
            Bound::Text(of) | Bound::TextPiece(of) => {
                let of = of.peeled();
                let is_text = is_textual(of) || self.assumes(&Bound::Text(of.clone()));
                if is_text { Progress::Done } else { self.no_model("the text of", of) }
            }
        }
    }

    fn attempt_impl(&mut self, of: &Type, source: usize) -> Progress {
        if self.assumes(&Bound::Implements(of.clone(), source))
            || self.lowerer.implements(of, source)
        {
            return Progress::Done;
        }
        let of_trait = self.lowerer.sources[source].ident().map(ToString::to_string);
        Progress::Failed(refusals::unmarked_impl(&of_trait.unwrap_or_default(), &self.name_of(of)))
    }

    /// Every key borrows as itself. A few also borrow as something else, so the argument decides.
    fn attempt_borrow(&mut self, key: &Type, borrowed: &Type, is_last: bool) -> Progress {
        let other_form = match key.head {
            Head::Text => Some(Head::Str.into()),
            Head::Vec | Head::Array(_) => Some(Head::Slice.of(key.arguments.clone())),
            _ => key.pointee().cloned(),
        };
        let has_choice = other_form.is_some() && self.unifier.is_open(borrowed);
        if (has_choice || self.unifier.is_open(key)) && !is_last {
            return Progress::Waiting;
        }
        if self.unifier.unify(key, borrowed) {
            return Progress::Done;
        }
        self.same(other_form.as_ref().unwrap_or(key), borrowed)
    }

    fn attempt_range(&mut self, range: &Type, item: &Type, is_last: bool) -> Progress {
        let (Head::Range(_), [end]) = (&range.head, &range.arguments[..]) else {
            return self.no_model("a range given as", range);
        };
        if self.unifier.is_open(item) && end.head == Head::Ref && !is_last {
            return Progress::Waiting;
        }
        if self.unifier.unify(item, end) {
            return Progress::Done;
        }
        // std has no impl for a range of `&mut`s, so that would be a user's.
        self.same(item, end.pointee().filter(|_| end.head == Head::Ref).unwrap_or(end))
    }

    /// A collection of `Copy` elements can also be extended with references to them.
    fn attempt_element(
        &mut self,
        at: NodeId,
        element: &Type,
        item: &Type,
        is_last: bool,
    ) -> Progress {
        let copied = match (&item.head, &item.arguments[..]) {
            (Head::Ref, [target]) => Some(target.clone()),
            (Head::Tuple, [key, value]) if key.head == Head::Ref && value.head == Head::Ref => {
                Some(Head::Tuple.of([key.arguments[0].clone(), value.arguments[0].clone()]))
            }
            _ => None,
        };
        let may_copy = copied.as_ref().is_some_and(|of| self.unifier.can_unify(element, of));
        let has_choice = may_copy && self.unifier.can_unify(element, item);
        if (has_choice || self.unifier.is_open(item)) && !is_last {
            return Progress::Waiting;
        }
        match copied {
            Some(copied) if may_copy && !has_choice => {
                self.require(Bound::Derives(copied.clone(), Derive::Clone), at);
                self.same(element, &copied)
            }
            _ => self.same(element, item),
        }
    }

    fn attempt_collection(&mut self, at: NodeId, into: &Type, item: &Type) -> Progress {
        match (&into.head, &into.arguments[..]) {
            (Head::Array(_), [element]) if self.is_erased() => self.same(element, item),
            (Head::Text, _) => self.later(Bound::TextPiece(item.clone()), at),
            (Head::Adt(AdtId::OPTION | AdtId::RESULT), [inner, error @ ..]) => {
                let each = self.unifier.fresh();
                self.require(Bound::Collects(inner.clone(), each.clone()), at);
                self.same(item, &into.head.clone().of([each].into_iter().chain(error.to_vec())))
            }
            _ if (into.is_growable() || self.lowerer.program.is_heap(into))
                && let Some(element) = self.item_type(into) =>
            {
                self.require(Bound::Keyed(into.clone()), at);
                self.same(&element, item)
            }
            _ => self.no_model("collecting into", into),
        }
    }

    pub(super) fn attempt_conversion(
        &mut self,
        at: NodeId,
        from: &Type,
        to: &Type,
        is_last: bool,
    ) -> Progress {
        let is_parameter = |of: &Type| matches!(of.head, Head::Parameter(_));
        if self.is_erased() && (is_parameter(from) || is_parameter(to)) {
            return Progress::Done;
        }
        let stated = self.signature.bounds.iter().find_map(|bound| match bound {
            Bound::Converts(source, target) if source == from && is_parameter(from) => Some(target),
            Bound::Converts(source, target) if source == from && target == to => Some(target),
            _ => None,
        });
        if let Some(target) = stated.cloned()
            && self.unifier.unify(&target, to)
        {
            return Progress::Done;
        }
        if self.unifier.is_open(from.peeled()) || self.unifier.is_open(to) {
            return Progress::Waiting;
        }
        match self.marked_impls("From", to, Some(from))[..] {
            [] => {}
            [only] => {
                let signature = self.signature_of(only);
                let generics = self.fresh_generics(&signature);
                let declared = signature.parameters.iter().chain([&signature.result]).cloned();
                let declared = Head::Tuple.of(declared).instantiate(&generics);
                return self.same(&declared, &Head::Tuple.of([from.clone(), to.clone()]));
            }
            _ => return Progress::Waiting,
        }
        if let Some(progress) = self.foreign_conversion(from, to) {
            return progress;
        }
        if self.unifier.is_some_integer(from) {
            return self.convert_literal(from, to, is_last);
        }
        let source = from.peeled();
        match (&from.head, &to.head) {
            _ if from.head == to.head && self.unifier.unify(from, to) => Progress::Done,
            (Head::Integer(_) | Head::Bool | Head::Char, Head::Integer(_) | Head::Char) => {
                Progress::Done
            }
            (Head::Mut, _) => self.unseen_conversion(from, to),
            (_, Head::Text) if is_textual(source) || source.head == Head::Char => Progress::Done,
            (_, Head::Adt(AdtId::OPTION)) if self.unifier.unify(from, &to.arguments[0]) => {
                Progress::Done
            }
            (Head::Ref, Head::Adt(AdtId::OPTION)) if from.arguments[0].head == to.head => {
                self.same(&to.arguments[0], &Head::Ref.of(source.arguments.clone()))
            }
            _ if (to.is_growable() || self.lowerer.program.is_heap(to)) && source.is_sequence() => {
                if from.head == Head::Ref {
                    self.require(Bound::Derives(source.clone(), Derive::Clone), at);
                }
                self.later(Bound::Collects(to.clone(), source.arguments[0].clone()), at)
            }
            _ => self.unseen_conversion(from, to),
        }
    }

    /// A conversion from an integer literal decides its type only if one impl fits.
    fn convert_literal(&mut self, from: &Type, to: &Type, is_last: bool) -> Progress {
        match &to.head {
            Head::Adt(AdtId::OPTION) => self.same(&to.arguments[0], from),
            Head::Char | Head::Integer(Integer::U8) => self.same(&Integer::U8.into(), from),
            Head::Integer(Integer::Primitive { name: "i8", .. }) => self.same(to, from),
            Head::Integer(_) | Head::Variable(_) => Progress::Waiting,
            _ if is_last => self.unseen_conversion(from, to),
            _ => Progress::Waiting,
        }
    }

    fn unseen_conversion(&self, from: &Type, to: &Type) -> Progress {
        let is_users = self.is_marked(from.peeled()) || self.is_marked(to);
        let [from, to] = [from, to].map(|of| self.name_of(of));
        Progress::Failed(match is_users {
            true => refusals::unmarked_impl(&format!("From<{from}>"), &to),
            false => format!(
                "the analysis cannot see the conversion from `{from}` to `{to}`: build the value directly, or in a #[replicated] function"
            ),
        })
    }

    /// What iterating over a value of a resolved type gives.
    pub(super) fn item_type(&self, of: &Type) -> Option<Type> {
        let borrow = Mutability::of(of);
        let collection = of.pointee().unwrap_or(of);
        let element = |of: &Type| borrow.map_or_else(|| of.clone(), |it| it.to(of.clone()));
        let key = |key: &Type| match borrow {
            Some(_) if !self.is_erased() => Mutability::Shared.to(key.clone()),
            _ => key.clone(),
        };
        match (&collection.head, &collection.arguments[..]) {
            (Head::Iterator | Head::Range(_) | Head::Adt(AdtId::RANGE), [item]) => {
                (of.head != Head::Ref).then(|| item.clone())
            }
            (Head::Set(_), [item]) => (of.head != Head::Mut || self.is_erased()).then(|| key(item)),
            (Head::Map(_), [first, value]) => Some(Head::Tuple.of([key(first), element(value)])),
            (Head::Slice, _) if borrow.is_none() => None,
            (Head::Adt(AdtId::OPTION | AdtId::RESULT), [item, ..]) => Some(element(item)),
            (_, [item]) if collection.is_sequence() => Some(element(item)),
            (_, [item]) if self.lowerer.program.is_heap(collection) => Some(element(item)),
            _ => self.signature.bounds.iter().find_map(|bound| match bound {
                Bound::Yields(subject, item) if subject == of => Some(item.clone()),
                _ => None,
            }),
        }
    }
}

//! Lowers a pattern to a test and to assignments.
//!
//! The assignments run whether or not the test passes. One that reads the wrong variant gives a
//! value that nothing looks at.

use super::body::BodyLowerer;
use super::copy::{Address, Note};
use super::path::Meaning;
use super::place::member_name;
use super::tokens::{is_capitalised, name_of};
use crate::ir::{Expr, Head, Integer, Intrinsic, Local, Place, Type};
use quote::ToTokens;
use std::collections::BTreeSet;
use syn::Pat;

/// What is being matched.
#[derive(Clone)]
struct Subject {
    place: Place,
    of: Type,
    /// Whether a `&mut` was followed on the way, so that names borrow.
    binds_by_reference: bool,
}

struct Matching<'a> {
    is_refutable: bool,
    /// Where this pattern's names start. Alternatives share them.
    first_name: usize,
    steps: &'a mut Vec<Expr>,
    /// Under a guard, the `|`s whose alternatives may overlap.
    choices: Option<&'a mut Vec<Choice>>,
}

/// A `|` that matches only the alternative whose flag is set.
type Choice = Vec<Local>;

/// How many ways of matching one guard may be tried on.
const COMBINATION_LIMIT: usize = 64;

impl BodyLowerer<'_, '_> {
    /// Binds a pattern that cannot fail to a variable that has its value.
    pub fn bind(&mut self, pattern: &Pat, local: Local) -> Vec<Expr> {
        let (mut steps, of) = (Vec::new(), self.variables[local.0].of.clone());
        match pattern {
            Pat::Ident(name) if name.by_ref.is_none() && name.subpat.is_none() => {
                self.name(name_of(&name.ident), local, name.mutability.is_some())
            }
            _ => drop(self.pattern(pattern, &Place::Local(local), &of, false, &mut steps)),
        }
        steps
    }

    /// The test of a pattern on a pinned place.
    pub fn pattern(
        &mut self,
        pattern: &Pat,
        place: &Place,
        of: &Type,
        is_refutable: bool,
        steps: &mut Vec<Expr>,
    ) -> Expr {
        let subject = Subject { place: place.clone(), of: of.clone(), binds_by_reference: false };
        self.test(
            pattern,
            subject,
            &mut Matching { is_refutable, first_name: self.names.len(), steps, choices: None },
        )
    }

    fn looked_through(&mut self, subject: Subject) -> Subject {
        let binds_by_reference =
            subject.binds_by_reference || self.known(&subject.of).head == Head::Mut;
        let (place, of) = self.followed((subject.place, subject.of));
        Subject { place, of, binds_by_reference }
    }

    fn test(&mut self, pattern: &Pat, subject: Subject, matching: &mut Matching<'_>) -> Expr {
        match pattern {
            Pat::Wild(_) | Pat::Rest(_) => Expr::Bool(true),
            Pat::Paren(inner) => self.test(&inner.pat, subject, matching),
            Pat::Type(typed) => {
                let of = self.reader().read(&typed.ty);
                let is_shared =
                    matches!(&*typed.ty, syn::Type::Reference(to) if to.mutability.is_none());
                let subject = if is_shared {
                    Subject { binds_by_reference: false, ..self.looked_through(subject) }
                } else {
                    subject
                };
                self.unify(&of, &subject.of, typed);
                self.test(&typed.pat, subject, matching)
            }
            Pat::Ident(name)
                if matching.is_refutable
                    && is_capitalised(&name_of(&name.ident))
                    && name.mutability.is_none() =>
            {
                self.path_test(pattern, &None, &name.ident.clone().into(), subject)
            }
            Pat::Ident(name) => {
                self.binding(name, &subject, matching);
                name.subpat
                    .as_ref()
                    .map_or(Expr::Bool(true), |(_, inner)| self.test(inner, subject, matching))
            }
            Pat::Reference(inner) => {
                let (place, of) = match self.known(&subject.of) {
                    of if of.head == Head::Mut && inner.mutability.is_some() => {
                        (subject.place.target(), of.arguments[0].clone())
                    }
                    of => (subject.place, of),
                };
                self.test(&inner.pat, Subject { place, of, binds_by_reference: false }, matching)
            }
            Pat::Or(alternatives) => self.alternatives(alternatives, &subject, matching),
            Pat::Lit(literal) => {
                let value = self.literal(&literal.lit);
                self.compare(Intrinsic::Equal, subject, value, false, pattern)
            }
            Pat::Range(range) => {
                let bound = |this: &mut Self, end: &syn::Expr, is_flipped| {
                    let value = this.infer(end);
                    this.compare(Intrinsic::Less, subject.clone(), value, is_flipped, pattern)
                };
                let low = range
                    .start
                    .as_ref()
                    .map_or(Expr::Bool(true), |start| bound(self, start, false).negated());
                low.and(match (&range.end, range.limits) {
                    (None, _) => Expr::Bool(true),
                    (Some(end), syn::RangeLimits::Closed(_)) => bound(self, end, true).negated(),
                    (Some(end), syn::RangeLimits::HalfOpen(_)) => bound(self, end, false),
                })
            }
            Pat::Path(path) => self.path_test(pattern, &path.qself, &path.path, subject),
            Pat::Tuple(tuple) => {
                let subject = self.looked_through(subject);
                if matches!(subject.of.head, Head::Variable(_) | Head::Refused) {
                    let fields: Vec<_> =
                        tuple.elems.iter().map(|_| self.inference.fresh()).collect();
                    self.unify(&Head::Tuple.of(fields), &subject.of, pattern);
                }
                let of = self.known(&subject.of);
                let types = if of.head == Head::Tuple { of.arguments } else { Vec::new() };
                self.fields(positional(&tuple.elems, types.len()), &subject, &types, matching)
            }
            Pat::TupleStruct(syn::PatTupleStruct { qself, path, .. })
            | Pat::Struct(syn::PatStruct { qself, path, .. }) => {
                let mut subject = self.looked_through(subject);
                let (test, names, types) = match self.meaning(qself, path) {
                    Meaning::Constructor(of, variant) => {
                        self.variant_test(&mut subject, &of, variant, pattern)
                    }
                    Meaning::Refused => (Expr::Bool(true), Vec::new(), Vec::new()),
                    _ => (
                        self.refuse(path, "this is not a struct or a variant").0,
                        Vec::new(),
                        Vec::new(),
                    ),
                };
                let position = |member| {
                    names.iter().position(|name| *name == member_name(member)).unwrap_or(usize::MAX)
                };
                let fields = match pattern {
                    Pat::Struct(named) => named
                        .fields
                        .iter()
                        .map(|field| (position(&field.member), &*field.pat))
                        .collect(),
                    Pat::TupleStruct(tuple) => positional(&tuple.elems, types.len()),
                    _ => Vec::new(),
                };
                test.and(self.fields(fields, &subject, &types, matching))
            }
            Pat::Guard(guarded) => self.guarded_test(guarded, subject, matching),
            Pat::Slice(slice) => self.slice_test(slice, subject, matching),
            _ => {
                self.refuse(pattern, "the analysis cannot read this pattern: write it more plainly")
                    .0
            }
        }
    }

    fn alternatives(
        &mut self,
        written: &syn::PatOr,
        subject: &Subject,
        matching: &mut Matching<'_>,
    ) -> Expr {
        let mut cases = Vec::new();
        for case in &written.cases {
            let (mut steps, choices) = (Vec::new(), matching.choices.as_deref_mut());
            let test = self.test(
                case,
                subject.clone(),
                &mut Matching { steps: &mut steps, choices, ..*matching },
            );
            cases.push((test, Expr::Block(steps)));
        }
        let of = self.known(&subject.of);
        let is_enum =
            matches!(of.target().head, Head::Adt(id) if self.lowerer.program.adt(id).is_enum);
        let are_disjoint = written.cases.iter().all(|case| matches!(case, Pat::Lit(_)))
            || (is_enum && are_of_different_variants(&cases));
        if let (Some(choices), false) = (matching.choices.as_deref_mut(), are_disjoint) {
            let flags: Choice = cases.iter().map(|_| self.variable(Type::BOOL)).collect();
            for ((test, _), &flag) in cases.iter_mut().zip(&flags) {
                *test = Expr::local(flag).and(std::mem::take(test));
            }
            choices.push(flags);
        }
        let any = cases.iter().map(|(test, _)| test.clone()).reduce(Expr::or);
        let last = cases.pop().map(|(_, steps)| steps).unwrap_or_default();
        let first_that_matches = |rest, (test, steps)| Expr::branch(test, steps, rest);
        matching.steps.push(cases.into_iter().rfold(last, first_that_matches));
        any.unwrap_or(Expr::Bool(false))
    }

    /// Rust tries a guard on each way in which its pattern matches, from left to right.
    fn guarded_test(
        &mut self,
        guarded: &syn::PatGuard,
        subject: Subject,
        matching: &mut Matching<'_>,
    ) -> Expr {
        let (mut steps, mut choices) = (Vec::new(), Vec::new());
        let mut inner = Matching { steps: &mut steps, choices: Some(&mut choices), ..*matching };
        let test = self.test(&guarded.pat, subject, &mut inner);
        let test = test.and(self.check(&guarded.guard, &Type::BOOL));
        if choices.is_empty() {
            matching.steps.append(&mut steps);
            return test;
        }
        if choices.iter().map(Vec::len).fold(1, usize::saturating_mul) > COMBINATION_LIMIT {
            let message = format!(
                "a guard may follow at most {COMBINATION_LIMIT} alternatives that can overlap: split the arm"
            );
            return self.refuse(&guarded.pat, message).0;
        }
        steps.push(test);
        choices.iter().rfold(Expr::Block(steps), |attempt, flags| {
            let with = |chosen: &Local| {
                let set = flags.iter().map(|flag| Expr::Bool(flag == chosen).store(*flag));
                Expr::Block(set.chain([attempt.clone()]).collect())
            };
            flags.iter().map(with).reduce(Expr::or).unwrap_or(Expr::Bool(false))
        })
    }

    /// Names bind copies of the elements, so a pattern that would borrow them mutably is refused.
    fn slice_test(
        &mut self,
        slice: &syn::PatSlice,
        subject: Subject,
        matching: &mut Matching<'_>,
    ) -> Expr {
        let subject = self.looked_through(subject);
        let names_rest = |pattern: &Pat| matches!(pattern, Pat::Ident(syn::PatIdent { subpat: Some((_, inner)), .. }) if matches!(**inner, Pat::Rest(_)));
        if subject.binds_by_reference
            || !subject.of.is_sequence()
            || slice.elems.iter().any(names_rest)
        {
            for element in &slice.elems {
                self.test(element, Subject { of: Type::REFUSED, ..subject.clone() }, matching);
            }
            if subject.of.head != Head::Refused {
                self.refuse(slice, "the analysis has no model of a slice pattern that names the rest or borrows mutably: use `first_mut`, `iter().skip(..)` or an index");
            }
            return Expr::default();
        }
        let ask = |this: &mut Self, model, number: usize, flag| {
            let items = (Expr::Read(subject.place.clone()), subject.of.clone());
            let number = (Expr::Integer(number.into()), Integer::USIZE.into());
            this.model_function(model, vec![items, number, (Expr::Bool(flag), Type::BOOL)], slice)
        };
        let (count, rest) =
            (slice.elems.len(), slice.elems.iter().position(|part| matches!(part, Pat::Rest(_))));
        let mut test =
            ask(self, "model_has_length", count - usize::from(rest.is_some()), rest.is_some()).0;
        for (at, pattern) in slice.elems.iter().enumerate().filter(|&(at, _)| Some(at) != rest) {
            let is_from_end = rest.is_some_and(|rest| at > rest);
            let (value, of) = ask(
                self,
                "model_element",
                if is_from_end { count - 1 - at } else { at },
                is_from_end,
            );
            let local = self.variable(of.clone());
            self.variables[local.0].is_mutable = false;
            matching.steps.push(value.store(local));
            let element = Subject { place: Place::Local(local), of, binds_by_reference: false };
            test = test.and(self.test(pattern, element, matching));
        }
        test
    }

    fn binding(&mut self, name: &syn::PatIdent, subject: &Subject, matching: &mut Matching<'_>) {
        let is_borrow = match (name.by_ref, name.mutability) {
            (Some(_), mutability) => mutability.is_some(),
            (None, mutability) => subject.binds_by_reference && mutability.is_none(),
        };
        let (value, of) = if is_borrow {
            if name.by_ref.is_some() {
                self.lend(&subject.place, name);
            }
            (Expr::Borrow(subject.place.clone()), Head::Mut.of([subject.of.clone()]))
        } else {
            (Expr::Read(subject.place.clone()), subject.of.clone())
        };
        let text = name_of(&name.ident);
        let shared = self.names[matching.first_name..]
            .iter()
            .find(|(known, _)| *known == text)
            .map(|&(_, local)| local);
        let local = shared.unwrap_or_else(|| self.variable(of.clone()));
        self.unify(&self.variables[local.0].of.clone(), &of, name);
        self.name(text, local, name.by_ref.is_none() && name.mutability.is_some());
        matching.steps.push(value.store(local));
    }

    fn fields(
        &mut self,
        fields: Vec<(usize, &Pat)>,
        subject: &Subject,
        types: &[Type],
        matching: &mut Matching<'_>,
    ) -> Expr {
        fields.into_iter().fold(Expr::Bool(true), |all, (position, pattern)| {
            let of = types.get(position).cloned().unwrap_or_else(|| {
                if self.errors.is_empty() && subject.of.head != Head::Refused {
                    self.refuse(pattern, "the analysis finds no such field");
                }
                Type::REFUSED
            });
            all.and(self.test(
                pattern,
                Subject { place: subject.place.clone().field(position), of, ..*subject },
                matching,
            ))
        })
    }

    /// Tests for a variant, moves the subject to its fields, and gives their names and types.
    fn variant_test(
        &mut self,
        subject: &mut Subject,
        of: &Type,
        index: usize,
        at: impl ToTokens,
    ) -> (Expr, Vec<String>, Vec<Type>) {
        self.unify(&subject.of, of, at);
        let Head::Adt(id) = of.head else { return (Expr::Bool(true), Vec::new(), Vec::new()) };
        let (adt, mut test) = (self.lowerer.program.adt(id), Expr::Bool(true));
        if adt.is_enum {
            test = Expr::Is(subject.place.clone(), index);
            subject.place = subject.place.clone().payload(index);
        }
        let variant = &adt.variants[index];
        (
            test,
            variant.fields.iter().map(|(name, _)| name.clone()).collect(),
            variant.field_types(&of.arguments),
        )
    }

    fn path_test(
        &mut self,
        pattern: &Pat,
        qualified: &Option<syn::QSelf>,
        path: &syn::Path,
        subject: Subject,
    ) -> Expr {
        let mut subject = self.looked_through(subject);
        let value = match self.local_named(path) {
            Some(constant) => (Expr::local(constant), self.variables[constant.0].of.clone()),
            None => match self.meaning(qualified, path) {
                Meaning::Constructor(of, variant) => {
                    return self.variant_test(&mut subject, &of, variant, path).0;
                }
                meaning => {
                    if self.is_held_constant(&meaning) {
                        self.notes.push((Address::of_pattern(pattern), Note::HeldConstant));
                    }
                    self.value_of(meaning, path)
                }
            },
        };
        self.compare(Intrinsic::Equal, subject, value, false, path)
    }

    fn compare(
        &mut self,
        operation: Intrinsic,
        subject: Subject,
        value: (Expr, Type),
        is_flipped: bool,
        at: impl ToTokens,
    ) -> Expr {
        let subject = self.looked_through(subject);
        self.unify(&subject.of, &value.1, at);
        let subject = (Expr::Read(subject.place), subject.of);
        self.intrinsic(
            operation,
            if is_flipped { vec![value, subject] } else { vec![subject, value] },
            Type::BOOL,
            None,
        )
        .0
    }
}

/// Whether each test of an enum starts by asking for another variant.
fn are_of_different_variants(cases: &[(Expr, Expr)]) -> bool {
    fn variant(test: &Expr) -> Option<usize> {
        match test {
            Expr::Is(_, variant) => Some(*variant),
            Expr::If(parts) if matches!(parts[2], Expr::Bool(false)) => variant(&parts[0]),
            _ => None,
        }
    }
    let variants: Option<BTreeSet<_>> = cases.iter().map(|(test, _)| variant(test)).collect();
    variants.is_some_and(|variants| variants.len() == cases.len())
}

/// The position of each pattern among `count` fields, where `..` stands for those in the middle.
fn positional<'p>(
    patterns: impl IntoIterator<Item = &'p Pat>,
    count: usize,
) -> Vec<(usize, &'p Pat)> {
    let patterns: Vec<_> = patterns.into_iter().collect();
    let rest =
        patterns.iter().position(|pattern| matches!(pattern, Pat::Rest(_))).unwrap_or(usize::MAX);
    let position =
        |at: usize| if at < rest { at } else { (count + at).saturating_sub(patterns.len()) };
    patterns
        .iter()
        .enumerate()
        .filter(|&(at, _)| at != rest)
        .map(|(at, &pattern)| (position(at), pattern))
        .collect()
}

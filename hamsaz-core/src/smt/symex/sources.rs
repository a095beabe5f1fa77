//! The streams that values give when they are iterated over.

use super::eval::{Evaluator, Flow, Stop, step_into};
use super::input::Inputs;
use super::traits::Need;
use crate::ir::{AdtId, Head, Type};
use crate::smt::logic::domain::Domain;
use crate::smt::logic::term::{Declaration, Symbol, Term};
use crate::smt::logic::text::LENGTH_LIMIT;
use crate::smt::values::fault::FaultKind;
use crate::smt::values::stream::Stream;
use crate::smt::values::table::{Span, Table};
use crate::smt::values::value::{Step, Value};
use num_bigint::BigInt;
use num_traits::ToPrimitive;

/// The longest range whose items are listed one by one.
const LISTED_RANGE_LIMIT: i128 = 8;

/// The code points from here on are surrogates, which a range of `char`s leaves out.
const FIRST_SURROGATE: i128 = 0xd800;
const SURROGATES: i128 = 0x800;

/// A number moved by `distance` if it is not below the first surrogate.
fn across_surrogates(number: Term, distance: i128) -> Term {
    number.below(Term::int(FIRST_SURROGATE)).pick(number, number + Term::int(distance))
}

/// What [`Stream::most`] is for a range over a type, given what its form says of its length.
fn most_items(of: &Type, longest: Option<i128>, may_be_inclusive: bool) -> u128 {
    // A range over the length of a string or of a collection is as good as that in memory.
    if longest == Some(LENGTH_LIMIT.into()) {
        return 0;
    }
    let by_type = match of.head {
        Head::Char => Some(BigInt::from(u32::from(char::MAX))),
        _ => of.integer().and_then(|it| it.range()).map(|(low, high)| high - low),
    };
    // Only the models count in mathematical integers, and only over what is in memory.
    let Some(by_type) = by_type else { return 0 };
    let by_type = (by_type + u8::from(may_be_inclusive)).to_u128().unwrap_or(u128::MAX);
    longest.map_or(by_type, |longest| by_type.min(longest.max(0).unsigned_abs()))
}

impl<'p> Evaluator<'p> {
    /// `IntoIterator::into_iter`, for items of type `item`.
    pub(super) fn iterate(
        &mut self,
        value: &Value<'p>,
        of: &Type,
        item: &Type,
    ) -> Flow<Stream<'p>> {
        let target = of.target();
        let is_mutable = of.head == Head::Mut;
        let whole = if is_mutable { self.read(value) } else { value.clone() };
        if matches!(whole, Value::Dead) {
            return Err(Stop::DeadOperand);
        }
        let part = |path: &[Step]| match is_mutable {
            true => path.iter().fold(value.clone(), |pointer, step| step_into(&pointer, step)),
            false => value.read(path),
        };
        Ok(match target.head {
            Head::Iterator | Head::Adt(AdtId::RANGE) if is_mutable => {
                return self.refuse("a borrowed iterator cannot be analysed: pass it by value");
            }
            Head::Iterator => self.stream(value)?,
            Head::Adt(AdtId::RANGE) => self.range(&whole, &target.item())?,
            Head::Adt(AdtId::OPTION | AdtId::RESULT) => {
                let variant = Self::success(target);
                let item = part(&[Step::Part(variant), Step::Part(0)]);
                Stream::single(whole.is_variant(variant), item)
            }
            Head::Opaque(_) if self.semantics.generics.contains(of) => {
                self.opaque_items(value.int(), of, item)?
            }
            _ if target.entries().is_some() => {
                let keys = self.scan(&*self.table_in_any_order(&whole)?, target)?;
                let element = || part(&[Step::Element(keys.domain.variables.clone())]);
                let item = match target.head {
                    Head::Set(_) => keys.item.clone(),
                    Head::Map(_) => Value::tuple([keys.item.clone(), element()]),
                    _ => element(),
                };
                Stream { item, ..keys }
            }
            _ if self.program().is_heap(target) => {
                return self.refuse(
                    "generic code would get the items of this `BinaryHeap` in an order that differs \
                     between replicas: pass it `heap.iter()` or `heap.into_sorted_vec()`",
                );
            }
            _ => return self.refuse_impl("`IntoIterator`", of),
        })
    }

    fn range(&mut self, range: &Value<'p>, of: &Type) -> Flow<Stream<'p>> {
        if !matches!(of.head, Head::Integer(_) | Head::Char) {
            return self.refuse("the analysis iterates over a range only of integers or `char`s");
        }
        if range.part(0).is_variant(1) & range.part(1).is_variant(1) != Term::TRUE {
            return self.refuse("a range without an end cannot be iterated here: give it one");
        }
        let mut ends = [0, 1].map(|field| range.part(field).part(1).part(0).int());
        // Such a range runs over the positions of its characters among all characters.
        let skips_surrogates = of.head == Head::Char
            && ends.iter().any(|end| end.below(Term::int(FIRST_SURROGATE)) != Term::TRUE);
        if skips_surrogates {
            ends = ends.map(|end| across_surrogates(end, -SURROGATES));
        }
        let is_inclusive = range.part(2).truth();
        let start = ends[0];
        let end = ends[1] + is_inclusive.indicator();

        let longest = (end - start).node().interval.high;
        let most = most_items(of, longest, is_inclusive != Term::FALSE);
        let longest = longest.filter(|&count| count <= LISTED_RANGE_LIMIT);
        if longest.is_none() && self.semantics.bound.is_some() {
            self.fail_if(Term::int(LISTED_RANGE_LIMIT).below(end - start), FaultKind::PastBound);
        }
        let listed = longest.or(self.semantics.bound.map(|_| LISTED_RANGE_LIMIT));
        let support = listed.map(|count| (0..count).map(|n| vec![start + Term::int(n)]).collect());

        let variables = Term::fresh_variables(1);
        let position = variables[0];
        let run = (start, start.below(end).pick(end, start));
        let member = start.at_most(position) & position.below(end);
        let item =
            if skips_surrogates { across_surrogates(position, SURROGATES) } else { position };
        let stream = Stream::new(Domain { variables, support }, member, item.into(), Some(run));
        Ok(Stream { most, ..stream })
    }

    /// The items of a value of a type parameter: a sequence that is some fixed function of it.
    fn opaque_items(&mut self, value: Term, of: &Type, item: &Type) -> Flow<Stream<'p>> {
        if !self.program().is_data(item) {
            return self.refuse("the items of a type parameter must be plain data, without `&mut`");
        }
        self.require(Need::Keys, item)?;
        let mut facts = self.semantics.facts.borrow_mut();
        let entry = facts.items.entry((of.clone(), item.clone()));
        let (variable, items) = entry.or_insert_with(|| self.any_items(of, item));
        let table = self.table(&items.substitute(&[*variable], &[value]))?;
        let positions = table.key_stream();
        Ok(Stream { item: table.get(&positions.domain.variables), ..positions })
    }

    /// A variable, and a sequence that is an unknown function of it.
    fn any_items(&self, of: &Type, item: &Type) -> (Term, Value<'p>) {
        let variable = Term::fresh_variables(1)[0];
        let empty = Table::empty(self.program(), &Head::Vec.of([item.clone()]));
        let position = empty.keys[0];
        let general = self.semantics.with_bound(None);
        let element = Inputs::of_any_size(&general).value(item, &None, &[variable, position]);
        let length = Declaration::within(Some((BigInt::ZERO, LENGTH_LIMIT.into())))
            .approximating(format!("the items of a `{}`", self.program().type_name(of)));
        let start = Term::int(0);
        let end = Symbol::fresh(length).of(&[variable]);
        let table = Table {
            member: start.at_most(position) & position.below(end),
            element,
            span: Some(Span { start, end, is_dense: true }),
            support: None,
            ..empty
        };
        (variable, table.into())
    }
}

//! The meaning of the intrinsics on iterators, and the rules that keep hash order from showing.

use super::domain::Domain;
use super::eval::{Evaluator, Flow, Stop, step_into};
use super::fault::{Fault, FaultKind};
use super::stream::Stream;
use super::table::Table;
use super::term::{Binder, Declaration, Symbol, Term};
use super::text::Texts;
use super::value::{Step, Value};
use crate::ir::{AdtId, Head, Integer, Intrinsic, Type};

/// The longest range whose items are listed one by one.
const LISTED_RANGE_LIMIT: i128 = 8;

impl<'p> Evaluator<'p> {
    pub(super) fn refuse_hash_order<T>(&self, how: &str) -> Flow<T> {
        self.refuse(format!(
            "{how}, so the iteration order of a hash collection would show, and it differs between \
             replicas: use a BTreeMap or a BTreeSet"
        ))
    }

    /// The stream in a value, over variables of its own.
    pub(super) fn stream(&self, value: &Value<'p>) -> Flow<Stream<'p>> {
        match value {
            Value::Stream(stream) => Ok(stream.renamed()),
            Value::Pointer(_) => self.stream(&self.read(value)),
            _ => Err(Stop::Diverged),
        }
    }

    fn in_order(&self, stream: Stream<'p>) -> Flow<Stream<'p>> {
        if stream.is_unordered {
            self.refuse_hash_order("this picks items by their place")
        } else {
            Ok(stream)
        }
    }

    fn without_faults(&self, stream: Stream<'p>) -> Flow<Stream<'p>> {
        if stream.faults.iter().any(Fault::is_real) {
            return self.refuse(
                "an earlier closure of this chain can panic, and std does not say whether it runs \
                 on the items that are skipped here: `collect` the items first",
            );
        }
        Ok(stream)
    }

    /// `IntoIterator::into_iter`.
    pub(super) fn iterate(&mut self, value: &Value<'p>, of: &Type) -> Flow<Stream<'p>> {
        let (target, is_mutable) = (of.target(), of.head == Head::Mut);
        let whole = if is_mutable { self.read(value) } else { value.clone() };
        let part = |path: &[Step]| match is_mutable {
            true => path.iter().fold(value.clone(), |pointer, step| step_into(&pointer, step)),
            false => value.read(path),
        };
        Ok(match target.head {
            Head::Iterator if is_mutable => {
                return self.refuse("a borrowed iterator cannot be analysed: pass it by value");
            }
            Head::Iterator => self.stream(value)?,
            Head::Adt(AdtId::RANGE) => self.range(&whole)?,
            Head::Adt(id) => {
                let variant = usize::from(id == AdtId::OPTION);
                Stream::single(
                    whole.is_variant(variant),
                    part(&[Step::Part(variant), Step::Part(0)]),
                )
            }
            _ => {
                let keys = self.scan(&*self.table(&whole)?, target);
                let element = || part(&[Step::Element(keys.domain.variables.clone())]);
                let item = match target.head {
                    Head::Set(_) => keys.item.clone(),
                    Head::Map(_) => Value::tuple([keys.item.clone(), element()]),
                    _ => element(),
                };
                Stream { item, ..keys }
            }
        })
    }

    fn range(&mut self, range: &Value<'p>) -> Flow<Stream<'p>> {
        if range.part(0).is_variant(1) & range.part(1).is_variant(1) != Term::TRUE {
            return self.refuse("a range without an end cannot be iterated here: give it one");
        }
        let [start, end] = [0, 1].map(|field| range.part(field).part(1).part(0).int());
        let end = end + range.part(2).truth().indicator();
        let longest = (end - start).node().interval.high.filter(|&n| n <= LISTED_RANGE_LIMIT);
        if longest.is_none() && self.semantics.bound.is_some() {
            self.fail_if(Term::int(LISTED_RANGE_LIMIT).below(end - start), FaultKind::PastBound);
        }
        let listed = longest.or(self.semantics.bound.map(|_| LISTED_RANGE_LIMIT));
        let support = listed.map(|count| (0..count).map(|n| vec![start + Term::int(n)]).collect());
        let variables = Term::fresh_variables(1);
        let (item, run) = (variables[0], (start, start.below(end).pick(end, start)));
        let member = start.at_most(item) & item.below(end);
        Ok(Stream::new(Domain { variables, support }, member, item.into(), Some(run)))
    }

    /// Calls a closure on the item, and adds its faults to the stream's.
    fn each(&mut self, stream: &mut Stream<'p>, closure: &Value<'p>) -> Flow<Value<'p>> {
        let call = |this: &mut Self| this.invoke(closure, vec![stream.item.clone()]);
        let (value, faults) = self.purely("a closure in an iterator chain", call)?;
        stream.add_faults(&faults);
        Ok(value)
    }

    /// Raises the faults of the points that satisfy `is_reached`.
    pub(super) fn consume(&mut self, stream: &Stream<'p>, is_reached: impl FnOnce() -> Term) {
        if !stream.faults.is_empty() {
            let is_reached = is_reached();
            for fault in &stream.faults {
                self.raise(fault.when(stream.domain.exists(fault.condition & is_reached)));
            }
        }
    }

    pub(super) fn iterator_intrinsic(
        &mut self,
        operation: Intrinsic,
        types: &[Type],
        arguments: &[Value<'p>],
    ) -> Flow<Value<'p>> {
        if operation == Intrinsic::Iterate {
            return Ok(self.iterate(&arguments[0], &types[0])?.into());
        }
        let (mut stream, result) = (self.stream(&arguments[0])?, &types[types.len() - 1]);
        Ok(match operation {
            Intrinsic::Map => {
                stream.item = self.each(&mut stream, &arguments[1])?;
                stream.into()
            }
            Intrinsic::Filter => {
                let keep = self.each(&mut stream, &arguments[1])?.truth();
                stream.filtered(keep).into()
            }
            Intrinsic::FlatMap => {
                let inner = self.each(&mut stream, &arguments[1])?;
                stream.flat_map(&self.stream(&inner)?).into()
            }
            Intrinsic::Chain => stream.chain(&self.stream(&arguments[1])?).into(),
            Intrinsic::Reverse if stream.skips_items => {
                self.without_faults(stream)?.reversed().into()
            }
            Intrinsic::Reverse => stream.reversed().into(),
            Intrinsic::Total => self.without_faults(stream)?.into(),
            Intrinsic::Enumerate => {
                let stream = self.in_order(stream)?;
                Stream {
                    item: Value::tuple([stream.index().into(), stream.item.clone()]),
                    ..stream
                }
                .into()
            }
            Intrinsic::Take => self.in_order(stream)?.take(arguments[1].int()).into(),
            Intrinsic::TakeWhile => {
                let mut stream = self.in_order(stream)?;
                let keep = self.each(&mut stream, &arguments[1])?.truth();
                stream.only_if(!stream.any_earlier(!keep)).filtered(keep).into()
            }
            Intrinsic::SortBy => {
                let key = self.each(&mut stream, &arguments[1])?.flatten();
                self.without_faults(stream)?.sorted(&key).into()
            }
            Intrinsic::First | Intrinsic::Next => {
                let stream = self.in_order(stream)?;
                let (found, point) = stream.first();
                self.consume(&stream, || !stream.any_earlier(Term::TRUE));
                if operation == Intrinsic::Next {
                    let rest = stream.filtered(!Term::equal_all(&stream.domain.variables, &point));
                    self.write(&arguments[0], &rest.into());
                }
                Value::option(found, stream.item_at(&point))
            }
            Intrinsic::All => {
                let call = |this: &mut Self| this.invoke(&arguments[1], vec![stream.item.clone()]);
                let Some((holds, faults)) = self.if_pure(call)? else {
                    return Ok(self.variant(result, 0, Vec::new()));
                };
                let holds = holds.truth();
                stream.add_faults(&faults);
                if stream.is_unordered && stream.faults.iter().any(Fault::is_real) {
                    return self
                        .refuse_hash_order("this stops early, and a closure of it can panic");
                }
                self.consume(&stream, || !stream.any_earlier(!holds));
                Value::option(Term::TRUE, stream.domain.all(stream.member, holds).into())
            }
            Intrinsic::Count => {
                self.consume(&stream, || Term::TRUE);
                stream.count().into()
            }
            Intrinsic::Sum => self.sum(&stream, result.integer().unwrap_or(Integer::Wide))?.into(),
            Intrinsic::Least | Intrinsic::Greatest => {
                let key = self.each(&mut stream, &arguments[1])?;
                let key = self.owned(&key).flatten();
                let ties_are_equal = stream.is_told_apart_by(&key)
                    || is_determined_by(&stream.item, &key, &stream.domain.variables);
                if stream.is_unordered && !ties_are_equal {
                    return self.refuse_hash_order("different items can tie here");
                }
                self.consume(&stream, || Term::TRUE);
                let sorted = stream.sorted(&key);
                let (found, point) =
                    if operation == Intrinsic::Least { sorted } else { sorted.reversed() }.first();
                Value::option(found, stream.item_at(&point))
            }
            _ => self.collect(stream, result)?,
        })
    }

    fn sum(&mut self, stream: &Stream<'p>, integer: Integer) -> Flow<Term> {
        self.consume(stream, || Term::TRUE);
        let term = stream.item.int();
        if integer.is_signed() && integer != Integer::Int {
            let earlier = stream.earlier();
            let partial = earlier.domain.sum(earlier.member, earlier.item.int()) + term;
            let (_, faults) =
                self.purely("a sum", |this| Ok(this.checked(partial, integer).into()))?;
            if stream.is_unordered {
                return self.refuse_hash_order("a partial sum of signed integers can overflow");
            }
            let faults = faults.iter().map(|fault| fault.under(stream.member)).collect();
            self.consume(&Stream { faults, ..stream.clone() }, || Term::TRUE);
            return Ok(stream.domain.sum(stream.member, term));
        }
        Ok(self.checked(stream.domain.sum(stream.member, term), integer))
    }

    pub(super) fn collect(&mut self, stream: Stream<'p>, into: &Type) -> Flow<Value<'p>> {
        if let Head::Adt(id) = into.head {
            let good = usize::from(id == AdtId::OPTION);
            let is_bad = !stream.item.is_variant(good);
            if stream.is_unordered {
                return self.refuse_hash_order("this stops at the first failure");
            }
            let (fails, point) = stream.filtered(is_bad).first();
            self.consume(&stream, || !stream.any_earlier(is_bad));
            let values = Stream {
                item: stream.item.part(good).part(0),
                faults: Vec::new(),
                ..stream.clone()
            };
            let all = self.collect(values, &into.arguments[0])?;
            let mut payloads = vec![stream.item_at(&point).part(1 - good); 2];
            payloads[good] = Value::tuple([all]);
            return Ok(Value::Enum(
                fails.pick(Term::int(1 - good), Term::int(good)),
                payloads.into(),
            ));
        }
        self.consume(&stream, || Term::TRUE);
        let empty = || Table::empty(self.program(), into);
        if let Head::Set(_) | Head::Map(_) = into.head {
            let (key, element) = match into.head {
                Head::Set(_) => (stream.item.clone(), Value::unit()),
                _ => (stream.item.part(0), stream.item.part(1)),
            };
            let (flat, empty) = (key.flatten(), empty());
            if stream.is_unordered
                && !stream.is_told_apart_by(&flat)
                && !is_determined_by(&element, &flat, &stream.domain.variables)
            {
                return self
                    .refuse_hash_order("two items can have the same key, and the later wins");
            }
            self.note_key(&key, &into.arguments[0]);
            return Ok(stream.into_entries(empty, &flat, &element).into());
        }
        if stream.is_unordered {
            return self.refuse_hash_order("this keeps the items in the order in which they come");
        }
        if into.head == Head::Text {
            let declare =
                || Declaration::within(Some(Texts::range())).approximating("collected text");
            let symbol = Symbol::named(format!("collect {:?}", self.site), declare).0;
            let parts = [&[stream.member, stream.item.int()], &stream.rank[..]].concat();
            return Ok(Term::bind(Binder::Unknown(symbol), &stream.domain.variables, &parts).into());
        }
        Ok(stream.into_sequence(empty()).into())
    }
}

/// Whether two items with the same `key` must have the same `value`, going by its form.
fn is_determined_by(value: &Value, key: &[Term], variables: &[Term]) -> bool {
    let varies = |term: &Term| !key.contains(term) && term.mentions(variables);
    let is_data = !value.leaves().iter().any(|leaf| leaf.is_member)
        && value.terms().len() == value.leaves().len();
    let terms = if is_data { value.flatten() } else { value.terms() };
    !terms.iter().any(varies)
}

//! The meaning of the intrinsics on iterators, and the rules that keep hash order from showing.

use super::domain::Domain;
use super::eval::{Evaluator, Flow, Stop, step_into};
use super::fault::{Fault, FaultKind};
use super::loops::is_impossible;
use super::stream::Stream;
use super::table::Table;
use super::term::{Binder, Declaration, Sort, Symbol, Term};
use super::text::Texts;
use super::value::{Step, Value};
use crate::ir::{AdtId, Head, Integer, Intrinsic, Refusal, Site, Type};
use std::mem;

/// The longest range whose items are listed one by one.
const LISTED_RANGE_LIMIT: i128 = 8;

fn hash_order_shows(how: &str) -> String {
    format!(
        "{how}, so the iteration order of a hash collection would show, and it differs between \
         replicas: use a BTreeMap or a BTreeSet"
    )
}

/// Refuses the `collect` at a site, once the order of what it made turns out to matter.
pub(super) fn kept_in_hash_order(site: Option<Site>) -> Refusal {
    Refusal {
        site,
        message: hash_order_shows("this keeps the items in the order in which they come"),
    }
}

/// Refuses values that are compared, kept or returned, if a sequence in them is in hash order.
pub(super) fn hides_hash_order(values: [&Value; 2]) -> Result<(), Refusal> {
    let site = |value: &Value| if let Value::Table(table) = value { table.unordered } else { None };
    values.iter().find_map(|value| value.find(&site)).map(kept_in_hash_order).map_or(Ok(()), Err)
}

impl<'p> Evaluator<'p> {
    pub(super) fn refuse_hash_order<T>(&self, how: &str) -> Flow<T> {
        self.refuse(hash_order_shows(how))
    }

    /// The stream in a value, over variables of its own.
    pub(super) fn stream(&self, value: &Value<'p>) -> Flow<Stream<'p>> {
        match value {
            Value::Stream(stream) => Ok(stream.renamed()),
            Value::Pointer(_) => self.stream(&self.read(value)),
            Value::Ambiguous => self.refuse(
                "the analysis does not know what is left of this iterator, which was lent out or \
                 may go on after a `None`: `collect` the items first",
            ),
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
            Head::Iterator | Head::Adt(AdtId::RANGE) if is_mutable => {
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
                let keys = self.scan(&*self.table_in_any_order(&whole)?, target);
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
            Intrinsic::Unfused => Stream { may_resume: true, ..stream }.into(),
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
                let key = self.each(&mut stream, &arguments[1])?;
                let key = self.owned(&key).flatten();
                self.without_faults(stream)?.sorted_by(&key).into()
            }
            Intrinsic::SortWith => {
                let key = self.key_of_comparator(&stream, &arguments[1])?;
                let sorted = key.map(|key| stream.sorted_by(&key));
                match (sorted, result.head == Head::Iterator) {
                    (Some(sorted), true) => self.without_faults(sorted)?.into(),
                    (None, true) => return self.refuse(
                        "the analysis finds no key that this comparator sorts by: compare the same \
                         parts of both items with `cmp`, in code that cannot panic, or use `sort_by_key`",
                    ),
                    (Some(sorted), false) if !sorted.is_unordered && sorted.faults.is_empty() => {
                        Value::option(Term::TRUE, sorted.into())
                    }
                    (_, false) => self.variant(result, 0, Vec::new()),
                }
            }
            Intrinsic::First | Intrinsic::Next => {
                let stream = self.in_order(stream)?;
                let (found, point) = stream.first();
                self.consume(&stream, || !stream.any_earlier(Term::TRUE));
                if operation == Intrinsic::Next {
                    let rest = stream.filtered(!Term::equal_all(&stream.domain.variables, &point));
                    let rest = if rest.may_resume { Value::Ambiguous } else { rest.into() };
                    self.write(&arguments[0], &rest);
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
                let sorted = stream.sorted_by(&key);
                if sorted.is_unordered {
                    return self.refuse_hash_order("different items can tie here");
                }
                self.consume(&stream, || Term::TRUE);
                let (found, point) =
                    if operation == Intrinsic::Least { sorted } else { sorted.reversed() }.first();
                Value::option(found, stream.item_at(&point))
            }
            _ => self.collect(stream, result)?,
        })
    }

    /// A key that is proved to order any two items as a comparator does, which is then a total
    /// order. Its parts are looked for among what the comparator compares.
    fn key_of_comparator(
        &mut self,
        stream: &Stream<'p>,
        comparator: &Value<'p>,
    ) -> Flow<Option<Vec<Term>>> {
        let (other, outer) = (stream.renamed(), self.compared.replace(Vec::new()));
        let items = vec![stream.item.clone(), other.item.clone()];
        let run = self.if_pure(|this| this.invoke(comparator, items));
        let compared = mem::replace(&mut self.compared, outer).unwrap_or_default();
        let Some((order, _)) = run?.filter(|(_, faults)| faults.is_empty()) else {
            return Ok(None);
        };
        let (own, theirs) = (&stream.domain.variables, &other.domain.variables);
        let [less, equal, greater] = [0, 1, 2].map(|variant| order.is_variant(variant));
        let in_scope = [less, equal, greater].map(Term::variables).concat();
        let is_about_one = |term: &Term| {
            term.mentions(own)
                && !term.mentions(theirs)
                && term
                    .variables()
                    .iter()
                    .all(|it| in_scope.contains(it) || own.contains(&it.term()))
        };
        let (mut key, mut tie) = (Vec::new(), Term::TRUE);
        for part in compared.concat().concat().into_iter().filter(is_about_one) {
            if key.contains(&part) || key.contains(&-part) {
                continue;
            }
            let decides = |&part: &Term| {
                let twin = part.substitute(own, theirs);
                is_impossible(tie & (part.below(twin) & !less | twin.below(part) & !greater))
            };
            if let Some(part) = [part, -part].into_iter().find(decides) {
                key.push(part);
                tie = tie & part.equals(part.substitute(own, theirs));
            }
        }
        Ok(is_impossible(tie & !equal).then_some(key))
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
            let empty = empty();
            let flat = self.key_in(&empty, &key)?;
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
        if let Head::Array(length) = into.head {
            let element = |index| stream.item_at(&stream.nth(Term::int(index)));
            let elements = (0..length).map(element).collect();
            return Ok(Table::sequence(self.program(), into, elements).into());
        }
        if into.head == Head::Text {
            if stream.is_unordered {
                return Err(Stop::Refused(kept_in_hash_order(self.site)));
            }
            let declare =
                || Declaration::within(Some(Texts::range())).approximating("collected text");
            let symbol = Symbol::named(format!("collect {:?}", self.site), declare).0;
            let parts = [&[stream.member, stream.item.int()], &stream.rank[..]].concat();
            return Ok(Term::bind(Binder::Unknown(symbol), &stream.domain.variables, &parts).into());
        }
        let unordered = stream.is_unordered.then_some(self.site);
        Ok(Table { unordered, ..stream.into_sequence(empty()) }.into())
    }
}

impl Stream<'_> {
    /// A stable sort. It leaves nothing of a hash order if items that tie are equal.
    fn sorted_by(&self, key: &[Term]) -> Self {
        let is_unordered = self.is_unordered
            && !self.is_told_apart_by(key)
            && !is_determined_by(&self.item, key, &self.domain.variables);
        Self { is_unordered, ..self.sorted(key) }
    }
}

/// Whether two items with the same `key` must have the same `value`, going by its form.
fn is_determined_by(value: &Value, key: &[Term], variables: &[Term]) -> bool {
    let varies = |&term: &Term| {
        term.mentions(variables)
            && !key.contains(&term)
            && (term.sort() == Sort::Bool || !key.contains(&-term))
    };
    let is_data = !value.leaves().iter().any(|leaf| leaf.is_member)
        && value.terms().len() == value.leaves().len();
    let terms = if is_data { value.flatten() } else { value.terms() };
    !terms.iter().any(varies)
}

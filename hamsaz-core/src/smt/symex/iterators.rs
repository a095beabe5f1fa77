//! The meaning of the intrinsics on iterators, and the rules that keep hash order from showing.

use super::eval::{Evaluator, Flow, Stop};
use super::traits::Need;
use crate::ir::{AdtId, Head, Integer, Intrinsic, Refusal, Site, Type};
use crate::smt::logic::abort::expected;
use crate::smt::logic::term::{Binder, Declaration, Sort, Symbol, Term};
use crate::smt::logic::text::Texts;
use crate::smt::values::fault::Fault;
use crate::smt::values::stream::Stream;
use crate::smt::values::table::Table;
use crate::smt::values::value::Value;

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
pub(super) fn hides_hash_order<const N: usize>(values: [&Value; N]) -> Result<(), Refusal> {
    let site = |value: &Value| if let Value::Table(table) = value { table.unordered } else { None };
    values.iter().find_map(|value| value.find(&site)).map(kept_in_hash_order).map_or(Ok(()), Err)
}

impl<'p> Evaluator<'p> {
    pub(super) fn refuse_hash_order<T>(&self, how: &str) -> Flow<T> {
        self.refuse(hash_order_shows(how))
    }

    /// The stream in a value, over variables of its own, up to its first `None`.
    pub(super) fn stream(&self, value: &Value<'p>) -> Flow<Stream<'p>> {
        Ok(self.stream_with_stops(value)?.until_stop())
    }

    fn stream_with_stops(&self, value: &Value<'p>) -> Flow<Stream<'p>> {
        match value {
            Value::Stream(stream) => Ok(stream.renamed()),
            Value::Pointer(_) => self.stream_with_stops(&self.read(value)),
            Value::Ambiguous => self.refuse(
                "the analysis does not know what is left of this iterator, which was lent out or \
                 may go on after a `None`: `collect` the items first",
            ),
            Value::Dead => Err(Stop::DeadOperand),
            _ => expected("an iterator"),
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

    fn skipping(&self, stream: Stream<'p>) -> Flow<Stream<'p>> {
        if stream.may_skip_faults { self.without_faults(stream) } else { Ok(stream) }
    }

    /// Calls a closure of type `of` on the item.
    fn on_item(
        &mut self,
        stream: &Stream<'p>,
        (closure, of): (&Value<'p>, &Type),
    ) -> Flow<(Value<'p>, Vec<Fault>)> {
        let call = |this: &mut Self| this.invoke(closure, vec![stream.item.clone()]);
        let (mut value, faults) = self.purely("a closure in an iterator chain", call)?;
        if value.has_dead_part() {
            value = value.conformed(self.program(), returned_by(of));
        }
        Ok((value, faults))
    }

    /// The same, and adds its faults to the stream's.
    fn each(&mut self, stream: &mut Stream<'p>, closure: (&Value<'p>, &Type)) -> Flow<Value<'p>> {
        let (value, faults) = self.on_item(stream, closure)?;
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
        let result = &types[types.len() - 1];
        let is_iterator = types[0].head == Head::Iterator || arguments[0] == Value::Ambiguous;
        if operation == Intrinsic::Iterate && !is_iterator {
            return Ok(self.iterate(&arguments[0], &types[0], &result.item())?.into());
        }
        let closure = || (&arguments[1], &types[1]);
        let mut stream = self.stream_with_stops(&arguments[0])?;
        if !passes_stops(operation) {
            stream = stream.until_stop();
        }
        Ok(match operation {
            Intrinsic::Iterate => stream.into(),
            Intrinsic::Map => {
                stream.item = self.each(&mut stream, closure())?;
                stream.into()
            }
            Intrinsic::Filter => {
                let keep = self.each(&mut stream, closure())?.truth();
                stream.filtered(keep).into()
            }
            Intrinsic::FilterMap | Intrinsic::MapWhile => {
                let option = self.each(&mut stream, closure())?;
                let is_some = option.is_variant(1);
                if operation == Intrinsic::MapWhile {
                    stream = self.in_order(stream)?;
                    stream.stop = stream.stop | (stream.member & !is_some);
                }
                Stream { item: option.part(1).part(0), ..stream.filtered(is_some) }.into()
            }
            Intrinsic::FlatMap => {
                let inner = match self.each(&mut stream, closure())? {
                    Value::Dead => {
                        Stream::single(Term::FALSE, Value::blank(self.program(), &result.item()))
                    }
                    inner => self.stream(&inner)?,
                };
                stream.flat_map(&inner).into()
            }
            Intrinsic::Chain => {
                // std fuses the first half alone.
                let first = Stream { may_resume: false, ..stream };
                first.chain(&self.stream_with_stops(&arguments[1])?).into()
            }
            Intrinsic::Reverse if stream.skips_items => {
                self.without_faults(stream)?.reversed().into()
            }
            Intrinsic::Reverse => stream.reversed().into(),
            Intrinsic::Total => self.without_faults(stream)?.into(),
            Intrinsic::Skipping if stream.may_overshoot => {
                return self.refuse(
                    "this skips items a second time after a `map_while` or a closure that can \
                     panic, and std does not say how far that runs them: `collect` the items first",
                );
            }
            Intrinsic::Skipping => {
                let may_overshoot = stream.may_resume || stream.faults.iter().any(Fault::is_real);
                Stream { may_overshoot, ..self.skipping(stream)? }.into()
            }
            Intrinsic::ResumingLike => {
                stream.may_resume |= self.stream(&arguments[1])?.may_resume;
                stream.into()
            }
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
                let keep = self.each(&mut stream, closure())?.truth();
                stream.only_if(!stream.any_earlier(!keep)).filtered(keep).into()
            }
            Intrinsic::SkipWhile => {
                let mut stream = self.in_order(stream)?;
                let (skips, faults) = self.on_item(&stream, closure())?;
                let is_past = stream.any_earlier(!skips.truth());
                stream.add_faults(&Vec::from_iter(faults.iter().map(|it| it.under(!is_past))));
                // It has no shortcuts: whatever skips its items must first ask it for each.
                stream.may_skip_faults = false;
                stream.filtered(is_past | !skips.truth()).into()
            }
            Intrinsic::SortBy => {
                let key = self.each(&mut stream, closure())?;
                let key = self.sort_key(&key, returned_by(&types[1]))?;
                // A sort looks at every item, unless there is only one.
                self.consume(&stream, || Term::int(2).at_most(stream.count()));
                Stream { faults: Vec::new(), may_skip_faults: false, ..stream }
                    .sorted_by(&key)
                    .into()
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
            Intrinsic::First => {
                let stream = self.in_order(stream)?;
                let (found, point) = stream.first();
                self.consume(&stream, || !stream.any_earlier(Term::TRUE));
                Value::option(found, stream.item_at(&point))
            }
            Intrinsic::Next => self.next(stream, &arguments[0])?,
            Intrinsic::Last => {
                let stream = self.in_order(self.skipping(stream)?)?;
                self.consume(&stream, || Term::TRUE);
                let (found, point) = stream.reversed().first();
                Value::option(found, stream.item_at(&point))
            }
            Intrinsic::IsPure => {
                let call = |this: &mut Self| this.invoke(&arguments[1], vec![stream.item.clone()]);
                Term::from(self.if_pure(call)?.is_some()).into()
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
                match stream.most > u64::MAX.into() {
                    true => self.checked(stream.count(), Integer::USIZE).into(),
                    false => stream.count().into(),
                }
            }
            Intrinsic::Sum => {
                self.integer(&types[0].target().item())?;
                self.sum(&stream, self.integer(result)?)?.into()
            }
            Intrinsic::Least | Intrinsic::Greatest => {
                let key = self.each(&mut stream, closure())?;
                let key = self.sort_key(&key, returned_by(&types[1]))?;
                let sorted = stream.sorted_by(&key);
                if sorted.is_unordered {
                    return self.refuse_hash_order("different items can tie here");
                }
                self.consume(&stream, || Term::TRUE);
                let (found, point) =
                    if operation == Intrinsic::Least { sorted } else { sorted.reversed() }.first();
                Value::option(found, stream.item_at(&point))
            }
            Intrinsic::Collect => self.collect(stream, &types[0].target().item(), result)?,
            _ => expected("an operation on iterators"),
        })
    }

    /// Takes the first item or stop off the stream that `pointer` leads to.
    fn next(&mut self, stream: Stream<'p>, pointer: &Value<'p>) -> Flow<Value<'p>> {
        let stream = self.in_order(stream)?;
        let answers = Stream { member: stream.member | stream.stop, ..stream.clone() };
        let (found, point) = answers.first();
        self.consume(&stream, || !answers.any_earlier(Term::TRUE));
        let is_other = !Term::equal_all(&stream.domain.variables, &point);
        let Value::Stream(stored) = self.read(pointer) else {
            expected("an iterator behind one `&mut`")
        };
        let rest = Stream { stop: stream.stop & is_other, ..stream.filtered(is_other) };
        let rest = match stream.may_resume {
            true => Value::Ambiguous,
            false => rest.over(&stored.domain.variables).into(),
        };
        self.write(pointer, &rest);
        let is_stop = stream.domain.at(&[stream.stop], &point)[0];
        Ok(Value::option(found & !is_stop, stream.item_at(&point)))
    }

    /// The stream keeps its variables and its flags, so that a loop can go on doing this to it.
    pub(super) fn narrow(&mut self, pointer: &Value<'p>, rest: &Value<'p>) -> Value<'p> {
        let narrowed = match (self.read(pointer), rest) {
            (Value::Stream(stored), Value::Stream(rest)) if stored.stop == Term::FALSE => {
                stored.filtered(rest.over(&stored.domain.variables).member).into()
            }
            _ => Value::Ambiguous,
        };
        self.write(pointer, &narrowed);
        Value::unit()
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

    /// Whether an item holds a failure for an `Option` or a `Result` that is nested in `into`.
    fn fails_inside(item: &Value<'p>, into: &Type) -> Term {
        let inner = &into.arguments[0];
        if !matches!(inner.head, Head::Adt(AdtId::OPTION | AdtId::RESULT)) {
            return Term::FALSE;
        }
        let good = Self::success(into);
        let payload = item.part(good).part(0);
        let fails = !payload.is_variant(Self::success(inner)) | Self::fails_inside(&payload, inner);
        item.is_variant(good) & fails
    }

    pub(super) fn collect(
        &mut self,
        stream: Stream<'p>,
        item: &Type,
        into: &Type,
    ) -> Flow<Value<'p>> {
        if let Head::Adt(AdtId::OPTION | AdtId::RESULT) = into.head {
            // An inner collector that fails asks for no more items, so the outer one never sees them.
            let fails_inside = Self::fails_inside(&stream.item, into);
            let stream = match fails_inside == Term::FALSE {
                true => stream,
                false => stream.only_if(!stream.any_earlier(fails_inside)),
            };
            let good = Self::success(into);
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
            let all = self.collect(values, &item.item(), &into.arguments[0])?;
            let mut payloads = vec![stream.item_at(&point).part(1 - good); 2];
            payloads[good] = Value::tuple([all]);
            return Ok(Value::Enum(
                fails.pick(Term::int(1 - good), Term::int(good)),
                payloads.into(),
            ));
        }
        if into.entries().is_none() && into.head != Head::Text {
            return self.refuse_impl("`FromIterator`", into);
        }
        self.require(Need::Keys, into)?;
        self.consume(&stream, || Term::TRUE);
        let empty = || Table::empty(self.program(), into);
        if let Head::Set(_) | Head::Map(_) = into.head {
            let (key, element) = match into.head {
                Head::Set(_) => (stream.item.clone(), Value::unit()),
                _ => (stream.item.part(0), stream.item.part(1)),
            };
            let empty = empty();
            if let Some(key) = &empty.loose_key {
                return self.refuse_loose_keys("filling a collection", key);
            }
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
            // One site may collect both characters and strings, and their numbers overlap.
            let name = format!("collect {:?} {item:?}", self.site);
            let symbol = Symbol::named(name, declare).0;
            let parts = [&[stream.member, stream.item.int()], &stream.rank[..]].concat();
            return Ok(Term::bind(Binder::Unknown(symbol), &stream.domain.variables, &parts).into());
        }
        let unordered = stream.is_unordered.then_some(self.site);
        Ok(Table { unordered, ..stream.into_sequence(empty()) }.into())
    }
}

/// Whether an operation hands on a `None` of its source and goes on afterwards, whichever way it
/// is driven. What the others do after a `None` differs between `next` and `find`.
fn passes_stops(operation: Intrinsic) -> bool {
    use Intrinsic::*;
    matches!(
        operation,
        Iterate | Map | Filter | FilterMap | MapWhile | TakeWhile | SkipWhile | Enumerate | Next
    )
}

fn returned_by(closure: &Type) -> &Type {
    match closure.target() {
        Type { head: Head::Closure, arguments } if let Some(result) = arguments.last() => result,
        _ => expected("a closure"),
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
    let is_opaque = |part: &Value| {
        (!matches!(part, Value::Scalar(_) | Value::Tuple(_) | Value::Enum(..))).then_some(())
    };
    let is_data = value.find(&is_opaque).is_none();
    let terms = if is_data { value.flatten() } else { value.terms() };
    !terms.iter().any(varies)
}

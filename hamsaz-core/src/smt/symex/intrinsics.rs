//! The meaning of the intrinsics on scalars and collections.

use super::arithmetic::{ones, wrap};
use super::eval::{Evaluator, Flow, Measure, Role, Stop, step_into};
use super::floats;
use super::input::{Inputs, int_leaves};
use super::iterators::hides_hash_order;
use super::semantics::Overflow;
use super::traits::Need;
use crate::ir::{
    AdtId, Arithmetic, Foreign, ForeignKind, Head, Integer, Intrinsic, TextFunction, Type,
};
use crate::plan::computed::is_supported_template;
use crate::smt::logic::abort::expected;
use crate::smt::logic::template::formatted;
use crate::smt::logic::term::{Declaration, Sort, Symbol, Term};
use crate::smt::logic::text::Texts;
use crate::smt::values::table::Table;
use crate::smt::values::value::{Step, Value};

impl<'p> Evaluator<'p> {
    /// `types` holds the arguments' types and then the result's.
    pub(super) fn intrinsic(
        &mut self,
        operation: Intrinsic,
        types: &[Type],
        arguments: &[Value<'p>],
    ) -> Flow<Value<'p>> {
        let program = self.program();
        let first = &types[0];
        let result = &types[types.len() - 1];
        let int = |index: usize| arguments[index].int();
        let key = |this: &mut Self| {
            let table = this.table(&arguments[0])?;
            this.key_in(&table, &arguments[1])
        };
        let has_float = || types.iter().any(|of| of.float().is_some());
        let has_known = || types.iter().any(|of| of.known().is_some());
        Ok(match operation {
            Intrinsic::Identity
                if let Some(from @ Integer::Primitive { .. }) = first.integer()
                    && result.integer() == Some(Integer::Int) =>
            {
                self.widened(int(0), from).into()
            }
            Intrinsic::Identity => arguments[0].clone(),
            Intrinsic::Owned => self.owned(&arguments[0]),
            Intrinsic::Propagate if first == result => arguments[0].clone(),
            Intrinsic::Propagate => {
                hides_hash_order([&arguments[0]]).map_err(Stop::Refused)?;
                self.converted_error(&arguments[0], first, result)
            }
            Intrinsic::Clone => {
                self.require(Need::Clone, first)?;
                arguments[0].clone()
            }
            Intrinsic::Displayed => {
                self.require(Need::Display, first)?;
                arguments[0].clone()
            }
            Intrinsic::Default => self.default(result)?,
            Intrinsic::Equal => self.equal_operands(arguments, types)?.into(),
            Intrinsic::Less => self.less_operands(arguments, types, Need::PartialOrd)?.into(),
            Intrinsic::Precedes => self.less_operands(arguments, types, Need::Ord)?.into(),
            Intrinsic::Not if first.head == Head::Bool => (!arguments[0].truth()).into(),
            Intrinsic::Not => {
                let range = self.integer(first)?.range();
                let (low, high) = range.unwrap_or_else(|| expected("a bounded integer"));
                (Term::int(low + high) - int(0)).into()
            }
            Intrinsic::Foreign(function) => self.foreign(function, types, arguments)?,
            Intrinsic::Negate if has_float() => floats::negated(int(0)).into(),
            Intrinsic::Negate => {
                self.known_operation("neg", ForeignKind::Total, types, arguments)?
            }
            Intrinsic::Arithmetic(operator) if let Some(float) = result.float() => {
                self.float_arithmetic(operator, int(0), int(1), float).into()
            }
            Intrinsic::Arithmetic(operator) if has_known() => {
                self.known_operation(operator.symbol(), ForeignKind::Partial, types, arguments)?
            }
            Intrinsic::Cast if has_float() => {
                floats::converted(self.number(&arguments[0], first), first, result).into()
            }
            Intrinsic::EitherKey => match &self.table(&arguments[0])?.loose_key {
                Some(key) => return self.refuse_loose_keys("combining two sets", key),
                None => Value::unit(),
            },
            Intrinsic::StoredKey => {
                let table = self.table(&arguments[0])?;
                self.stored_key(&table, &arguments[1])?
            }
            Intrinsic::Cast if result.head == Head::Char => int(0).into(),
            Intrinsic::Cast => {
                wrap(self.number(&arguments[0], first), self.integer(result)?).into()
            }
            Intrinsic::Convert => self.convert(&arguments[0], first, result)?,
            Intrinsic::Fits => {
                let range = self.integer(&types[1])?.range();
                range.map_or(Term::TRUE, |range| int(0).between(&range)).into()
            }
            Intrinsic::FormatOrPanic => {
                let text = self.format(None, arguments, types)?;
                self.foreign(
                    Foreign { name: "format!", kind: ForeignKind::Partial, is_known_by_site: true },
                    types,
                    arguments,
                )?;
                text.into()
            }
            Intrinsic::Format => {
                let template = self.site.and_then(|site| program.templates.get(&site));
                self.format(template.map(String::as_str), arguments, types)?.into()
            }
            Intrinsic::Written => self.format(Some("{0}"), arguments, types)?.into(),
            Intrinsic::Power => {
                let integer = self.integer(first)?;
                self.arithmetic(Arithmetic::Power, int(0), int(1), integer).into()
            }
            Intrinsic::CountOnes => ones(int(0), self.integer(first)?).into(),
            Intrinsic::Success => self.variant(result, Self::success(result), arguments.to_vec()),
            Intrinsic::Arithmetic(operator) if first.head == Head::Bool => {
                let a = arguments[0].truth();
                let b = arguments[1].truth();
                match operator {
                    Arithmetic::BitAnd => a & b,
                    Arithmetic::BitOr => a | b,
                    Arithmetic::BitXor => !a.equals(b),
                    _ => expected("a number"),
                }
                .into()
            }
            Intrinsic::Arithmetic(operator) => {
                let integer = self.integer(first)?;
                let right = match (integer, self.integer(&types[1])?) {
                    (Integer::Int, from) => self.widened(int(1), from),
                    _ => int(1),
                };
                self.arithmetic(operator, int(0), right, integer).into()
            }
            Intrinsic::Text(function) => {
                let arguments: Vec<_> = arguments.iter().map(Value::int).collect();
                self.text(function, &arguments).into()
            }
            Intrinsic::ForAll => self.for_all(&arguments[0], &first.arguments[0])?.into(),
            Intrinsic::CallValue | Intrinsic::SideEffect => {
                hides_hash_order([&Value::tuple(arguments.to_vec())]).map_err(Stop::Refused)?;
                if operation == Intrinsic::SideEffect {
                    self.note_side_effect()?;
                }
                Value::unit()
            }
            Intrinsic::Assumed => {
                self.note_assumed();
                Value::unit()
            }
            Intrinsic::VersionOf
            | Intrinsic::WithVersion
            | Intrinsic::JoinVersions
            | Intrinsic::CoversVersions => {
                let arguments: Vec<_> = arguments.iter().map(Value::int).collect();
                self.versions(operation, &arguments).into()
            }
            Intrinsic::Unknown => Value::Ambiguous,
            Intrinsic::Refused => Value::Dead,
            Intrinsic::Narrow => self.narrow(&arguments[0], &arguments[1]),
            Intrinsic::Sequence => Table::sequence(program, result, arguments.to_vec()).into(),
            Intrinsic::Filled => Table::filled(program, result, &arguments[0]).into(),
            Intrinsic::Length => self.table_in_any_order(&arguments[0])?.len().into(),
            Intrinsic::IsEmpty => (!self.table_in_any_order(&arguments[0])?.end(false).0).into(),
            Intrinsic::LastPosition => self.table(&arguments[0])?.end(true).1.into(),
            Intrinsic::Has => self.table(&arguments[0])?.has(&key(self)?).into(),
            Intrinsic::Get => self.table(&arguments[0])?.get(&key(self)?),
            Intrinsic::GetMut => step_into(&arguments[0], &Step::Element(key(self)?)),
            Intrinsic::Keys => self.scan(&*self.table(&arguments[0])?, first.target())?.into(),
            Intrinsic::Position => self.table(&arguments[0])?.position(int(1)).1.into(),
            Intrinsic::Put => {
                self.note_key(&arguments[1], &types[1]);
                let element = arguments.get(2).cloned().unwrap_or_else(Value::unit);
                let key = key(self)?;
                self.change(&arguments[0], |table| table.put(&key, &element))?
            }
            Intrinsic::Drop => {
                let key = key(self)?;
                self.change(&arguments[0], |table| table.without(&key))?
            }
            // A loop has a closed form only if its passes leave other positions alone.
            Intrinsic::Remove if self.loop_depth > 0 => {
                self.change(&arguments[0], |t| t.without(&[t.position(int(1)).1]))?
            }
            Intrinsic::Remove => self.change(&arguments[0], |t| t.removed(int(1)))?,
            Intrinsic::PushBack => self.change(&arguments[0], |t| t.push_back(&arguments[1]))?,
            Intrinsic::PushFront => self.change(&arguments[0], |t| t.push_front(&arguments[1]))?,
            Intrinsic::PopBack | Intrinsic::PopFront => {
                let (rest, popped) =
                    self.table_at(&arguments[0])?.pop(operation == Intrinsic::PopBack);
                self.write(&arguments[0], &rest.into());
                popped
            }
            Intrinsic::Extend => {
                let item = first.target().item();
                let items = self.iterate(&arguments[1], &types[1], &item)?;
                let more = self.collect(items, &item, first.target())?;
                let more = self.table(&more)?;
                self.change(&arguments[0], |table| table.extended(&more))?
            }
            Intrinsic::Iterate
            | Intrinsic::Map
            | Intrinsic::Filter
            | Intrinsic::FilterMap
            | Intrinsic::MapWhile
            | Intrinsic::SkipWhile
            | Intrinsic::FlatMap
            | Intrinsic::Chain
            | Intrinsic::Reverse
            | Intrinsic::Enumerate
            | Intrinsic::Take
            | Intrinsic::TakeWhile
            | Intrinsic::Total
            | Intrinsic::Skipping
            | Intrinsic::ResumingLike
            | Intrinsic::Last
            | Intrinsic::SortBy
            | Intrinsic::SortWith
            | Intrinsic::Next
            | Intrinsic::First
            | Intrinsic::IsPure
            | Intrinsic::All
            | Intrinsic::Count
            | Intrinsic::Sum
            | Intrinsic::Least
            | Intrinsic::Greatest
            | Intrinsic::Collect => self.iterator_intrinsic(operation, types, arguments)?,
        })
    }

    /// Generic code can bring any type to an operator, through a bound of the user's own.
    pub(super) fn integer(&self, of: &Type) -> Flow<Integer> {
        of.integer().map_or_else(|| self.refuse_impl("an operator", of), Ok)
    }

    /// The position of `Some` or `Ok`.
    pub(super) fn success(of: &Type) -> usize {
        match of.head {
            Head::Adt(AdtId::OPTION) => 1,
            Head::Adt(AdtId::RESULT) => 0,
            _ => expected("an `Option` or a `Result`"),
        }
    }

    /// What an unread `From` makes of an error. Where calls are reordered, their errors are
    /// compared, so two must not pass for the same unless they came from the same.
    fn converted_error(&self, error: &Value<'p>, from: &Type, to: &Type) -> Value<'p> {
        let program = self.program();
        if !program.is_data(to) {
            return Value::blank(program, to);
        }
        let general = self.semantics.with_bound(None);
        let unknown = |keys: &[Term]| Inputs::of_any_size(&general).value(to, &None, keys);
        if !program.is_data(from) || program.holds(from, &Type::is_growable) {
            return unknown(&[]);
        }
        let parts = error.conformed(program, from).flatten();
        let mut facts = self.semantics.facts.borrow_mut();
        let entry = facts.conversions.entry((from.clone(), to.clone()));
        let (variables, converted) = entry.or_insert_with(|| {
            let variables = Term::fresh_variables(parts.len());
            let converted = unknown(&variables);
            (variables, converted)
        });
        converted.substitute(variables, &parts)
    }

    fn format(
        &mut self,
        template: Option<&str>,
        arguments: &[Value<'p>],
        types: &[Type],
    ) -> Flow<Term> {
        types[..arguments.len()].iter().try_for_each(|of| self.require(Need::Debug, of))?;
        let parts = self.digests(arguments, types)?;
        let kind = |of: &Type| match of.target().head {
            Head::Text => Some('t'),
            Head::Integer(_) => Some('n'),
            _ => of.target().is_known_as("Uuid").then_some('u'),
        };
        if let Some(template) = template
            && let Some(kinds) =
                types[..arguments.len()].iter().map(kind).collect::<Option<String>>()
            && is_supported_template(template, &kinds)
        {
            return Ok(formatted(template, &kinds, &parts));
        }
        let declare = || Declaration::within(Some(Texts::range())).approximating("formatted text");
        Ok(Symbol::named(format!("format {:?} {types:?}", self.site), declare).0.of(&parts))
    }

    fn text(&self, function: TextFunction, arguments: &[Term]) -> Term {
        self.semantics.texts.apply(function, arguments, self.semantics.bound.is_some())
    }

    fn change(
        &mut self,
        pointer: &Value<'p>,
        change: impl FnOnce(&Table<'p>) -> Table<'p>,
    ) -> Flow<Value<'p>> {
        let changed = change(&*self.table_at(pointer)?);
        self.write(pointer, &changed.into());
        Ok(Value::unit())
    }

    pub(super) fn note_key(&mut self, key: &Value<'p>, of: &Type) {
        if matches!(self.semantics.overflow, Overflow::Measured) {
            let leaves = int_leaves(self.program(), key, of).into_iter();
            self.measures
                .extend(leaves.map(|leaf| Measure { term: leaf.term, role: Role::StoredAsKey }));
        }
    }

    /// What `as` reads from a value.
    pub(super) fn number(&self, value: &Value<'p>, of: &Type) -> Term {
        match of.head {
            Head::Bool => value.truth().indicator(),
            Head::Adt(id) => {
                let variants = self.program().adt(id).variants.iter().enumerate();
                variants.fold(Term::dont_care(Sort::Int), |rest, (index, variant)| {
                    value.is_variant(index).pick(Term::int(variant.discriminant), rest)
                })
            }
            _ => value.int(),
        }
    }

    fn convert(&mut self, value: &Value<'p>, from: &Type, to: &Type) -> Flow<Value<'p>> {
        Ok(match (&from.head, &to.head) {
            _ if from == to => value.clone(),
            (Head::Integer(from), Head::Integer(Integer::Int)) => {
                self.widened(value.int(), *from).into()
            }
            (Head::Integer(_) | Head::Bool | Head::Float(_), Head::Float(_)) => {
                floats::converted(self.number(value, from), from, to).into()
            }
            (_, Head::Integer(_)) if from.non_zero().is_some() => value.clone(),
            (Head::Integer(_) | Head::Opaque(_), Head::Opaque(_) | Head::Text)
                if from.known().or(to.known()).is_some() =>
            {
                // A `Decimal` does not hold every 128-bit integer, and a `DateTime` not every `SystemTime`.
                let is_narrow =
                    matches!(from.integer(), Some(Integer::Primitive { bits: ..=64, .. }));
                let kind = if is_narrow || to.head == Head::Text {
                    ForeignKind::Total
                } else {
                    ForeignKind::Partial
                };
                self.known_operation(
                    "from",
                    kind,
                    &[from.clone(), to.clone()],
                    std::slice::from_ref(value),
                )?
            }
            (Head::Char, Head::Text) => {
                self.text(TextFunction::FromCharacter, &[value.int()]).into()
            }
            (Head::Integer(_) | Head::Bool | Head::Char, Head::Integer(_) | Head::Char) => {
                self.number(value, from).into()
            }
            (_, Head::Adt(AdtId::OPTION)) if to.arguments[0] == *from => {
                self.variant(to, 1, vec![value.clone()])
            }
            _ if from.is_sequence() && to.is_sequence() => value.clone(),
            (_, Head::Map(_) | Head::Set(_)) if from.is_sequence() => {
                let items = self.iterate(value, from, &to.item())?;
                self.collect(items, &to.item(), to)?
            }
            _ => {
                let from = self.program().type_name(from);
                return self.refuse_impl(&format!("`From<{from}>`"), to);
            }
        })
    }
}

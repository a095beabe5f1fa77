//! The meaning of the intrinsics on scalars and collections.

use super::arithmetic::{ones, wrap};
use super::eval::{Evaluator, Flow, Measure, Overflow, Role, Stop, step_into};
use super::input::int_leaves;
use super::iterators::hides_hash_order;
use super::table::Table;
use super::term::{Declaration, Symbol, Term};
use super::text::Texts;
use super::value::{Equality, Step, Value};
use crate::ir::{AdtId, Arithmetic, Head, Integer, Intrinsic, TextFunction, Type};

impl<'p> Evaluator<'p> {
    /// `types` holds the arguments' types and then the result's.
    pub(super) fn intrinsic(
        &mut self,
        operation: Intrinsic,
        types: &[Type],
        arguments: &[Value<'p>],
    ) -> Flow<Value<'p>> {
        let (program, first, result) = (self.program(), &types[0], &types[types.len() - 1]);
        let int = |index: usize| arguments[index].int();
        let integer = |of: &Type| of.integer().unwrap_or(Integer::Wide);
        let key = |this: &Self| this.key_in(&*this.table(&arguments[0])?, &arguments[1]);
        Ok(match operation {
            Intrinsic::Identity => arguments[0].clone(),
            Intrinsic::Owned => self.owned(&arguments[0]),
            Intrinsic::Propagate if first == result => arguments[0].clone(),
            Intrinsic::Propagate => Value::blank(program, result),
            Intrinsic::Default => self.default(result),
            Intrinsic::Equal => {
                let [a, b] = [0, 1].map(|index| self.owned(&arguments[index]));
                hides_hash_order([&a, &b]).map_err(Stop::Refused)?;
                a.equals(&b, Equality::Exact).into()
            }
            Intrinsic::Less => {
                let [a, b] = [0, 1].map(|index| self.owned(&arguments[index]).flatten());
                if a.len() != b.len() {
                    return self.refuse("the analysis cannot compare a `Reverse` that may be absent: compare the values the other way round");
                }
                let is_less = Term::precedes(&a, &b);
                if let Some(compared) = &mut self.compared {
                    compared.push([a, b]);
                }
                is_less.into()
            }
            Intrinsic::Not => match first.integer().and_then(Integer::range) {
                Some((low, high)) => (Term::int(low + high) - int(0)).into(),
                None => (!arguments[0].truth()).into(),
            },
            Intrinsic::Cast => wrap(self.number(&arguments[0], first), integer(result)).into(),
            Intrinsic::Convert => self.convert(&arguments[0], first, result)?,
            Intrinsic::Fits => {
                integer(&types[1]).range().map_or(Term::TRUE, |range| int(0).between(&range)).into()
            }
            Intrinsic::Format => {
                let parts: Vec<_> =
                    arguments.iter().flat_map(|a| self.owned(a).flatten()).collect();
                let declare =
                    || Declaration::within(Some(Texts::range())).approximating("formatted text");
                Symbol::named(format!("format {:?} {types:?}", self.site), declare)
                    .0
                    .of(&parts)
                    .into()
            }
            Intrinsic::Power => {
                self.arithmetic(Arithmetic::Power, int(0), int(1), integer(first)).into()
            }
            Intrinsic::CountOnes => ones(int(0), integer(first)).into(),
            Intrinsic::Success => {
                let is_option = result.head == Head::Adt(AdtId::OPTION);
                self.variant(result, usize::from(is_option), arguments.to_vec())
            }
            Intrinsic::Negated => {
                let terms = self.owned(&arguments[0]).flatten();
                Value::tuple([Value::tuple(terms.into_iter().map(|term| (-term).into()))])
            }
            Intrinsic::Arithmetic(operator) if first.head == Head::Bool => {
                let (a, b) = (arguments[0].truth(), arguments[1].truth());
                match operator {
                    Arithmetic::BitAnd => a & b,
                    Arithmetic::BitOr => a | b,
                    _ => !a.equals(b),
                }
                .into()
            }
            Intrinsic::Arithmetic(operator) => {
                let right = match (first.integer(), types[1].integer()) {
                    (Some(Integer::Int), Some(from)) => self.widened(int(1), from),
                    _ => int(1),
                };
                self.arithmetic(operator, int(0), right, integer(first)).into()
            }
            Intrinsic::Text(function) => {
                let arguments: Vec<_> = arguments.iter().map(Value::int).collect();
                self.text(function, &arguments).into()
            }
            Intrinsic::ForAll => self.for_all(&arguments[0], &first.arguments[0])?.into(),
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
            Intrinsic::Sequence => Table::sequence(program, result, arguments.to_vec()).into(),
            Intrinsic::Length => self.table_in_any_order(&arguments[0])?.len().into(),
            Intrinsic::IsEmpty => (!self.table_in_any_order(&arguments[0])?.end(false).0).into(),
            Intrinsic::LastPosition => self.table(&arguments[0])?.end(true).1.into(),
            Intrinsic::Has => self.table(&arguments[0])?.has(&key(self)?).into(),
            Intrinsic::Get => self.table(&arguments[0])?.get(&key(self)?),
            Intrinsic::GetMut => step_into(&arguments[0], &Step::Element(key(self)?)),
            Intrinsic::Keys => self.scan(&*self.table(&arguments[0])?, first.target()).into(),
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
                    self.table(&arguments[0])?.pop(operation == Intrinsic::PopBack);
                self.write(&arguments[0], &rest.into());
                popped
            }
            Intrinsic::Extend => {
                let items = self.iterate(&arguments[1], &types[1])?;
                let more = self.collect(items, first.target())?;
                let more = self.table(&more)?;
                self.change(&arguments[0], |table| table.extended(&more))?
            }
            Intrinsic::Iterate
            | Intrinsic::Map
            | Intrinsic::Filter
            | Intrinsic::FlatMap
            | Intrinsic::Chain
            | Intrinsic::Reverse
            | Intrinsic::Enumerate
            | Intrinsic::Take
            | Intrinsic::TakeWhile
            | Intrinsic::Total
            | Intrinsic::Unfused
            | Intrinsic::SortBy
            | Intrinsic::SortWith
            | Intrinsic::Next
            | Intrinsic::First
            | Intrinsic::All
            | Intrinsic::Count
            | Intrinsic::Sum
            | Intrinsic::Least
            | Intrinsic::Greatest
            | Intrinsic::Collect => self.iterator_intrinsic(operation, types, arguments)?,
        })
    }

    fn text(&self, function: TextFunction, arguments: &[Term]) -> Term {
        self.semantics.texts.apply(function, arguments, self.semantics.bound.is_some())
    }

    fn change(
        &mut self,
        pointer: &Value<'p>,
        change: impl FnOnce(&Table<'p>) -> Table<'p>,
    ) -> Flow<Value<'p>> {
        let changed = change(&*self.table(pointer)?);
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
    fn number(&self, value: &Value<'p>, of: &Type) -> Term {
        match of.head {
            Head::Bool => value.truth().indicator(),
            Head::Adt(id) => {
                let variants = self.program().adt(id).variants.iter().enumerate();
                variants.fold(Self::unread().int(), |rest, (index, variant)| {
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
            (Head::Char, Head::Text) => {
                self.text(TextFunction::FromCharacter, &[value.int()]).into()
            }
            (_, Head::Integer(_) | Head::Char) => self.number(value, from).into(),
            (_, Head::Adt(_)) => self.variant(to, 1, vec![value.clone()]),
            _ if to.is_sequence() => value.clone(),
            _ => {
                let items = self.iterate(value, from)?;
                self.collect(items, to)?
            }
        })
    }

    fn default(&self, of: &Type) -> Value<'p> {
        let program = self.program();
        let each =
            |types: Vec<Type>| types.iter().map(|part| self.default(part)).collect::<Vec<_>>();
        match of.head {
            Head::Bool => Term::FALSE.into(),
            Head::Adt(id) if program.adt(id).is_enum => {
                let adt = program.adt(id);
                let fields = each(adt.variants[adt.default_variant].field_types(&of.arguments));
                self.variant(of, adt.default_variant, fields)
            }
            Head::Tuple | Head::Adt(_) => Value::tuple(each(program.parts(of))),
            Head::Array(length) => {
                Table::sequence(program, of, vec![self.default(&of.arguments[0]); length]).into()
            }
            _ if of.entries().is_some() => Table::empty(program, of).into(),
            _ => Term::int(0).into(),
        }
    }
}

//! What a type must be able to do, checked once inference knows the type.

use super::body::BodyLowerer;
use crate::ir::{AdtId, Head, Integer, Order, Program, Type};

/// A trait whose meaning the analysis takes to be that of its derive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Derive {
    Clone,
    Default,
    PartialEq,
    PartialOrd,
    Ord,
    Hash,
    Debug,
    Display,
}

#[derive(Clone, Debug)]
pub enum Bound {
    Derives(Type, Derive),
    /// Its maps and sets have keys that the analysis can compare.
    Keyed(Type),
    /// The first is `IntoIterator` with the second as its item.
    Yields(Type, Type),
    /// The first is `FromIterator` of the second.
    Collects(Type, Type),
    Converts(Type, Type),
    /// The first is the sum of items of the second.
    Totals(Type, Type),
    /// The second is the first without its `&mut`.
    Target(Type, Type),
    Integer(Type),
    /// An integer or a `bool`.
    Bits(Type),
    Scalar(Type),
    /// The two sides of an operator.
    Operands(Type, Type),
    /// The error that `?` finds, and the one that it returns.
    Propagates(Type, Type),
    /// The same in a closure, where the two must be one type.
    KeepsError(Type, Type),
}

pub enum Progress {
    Done,
    /// Inference does not know enough yet.
    Waiting,
    Failed(String),
}

impl Derive {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "Clone" | "Copy" | "ToOwned" => Self::Clone,
            "Default" => Self::Default,
            "PartialEq" | "Eq" => Self::PartialEq,
            "PartialOrd" => Self::PartialOrd,
            "Ord" => Self::Ord,
            "Hash" => Self::Hash,
            "Debug" => Self::Debug,
            "Display" | "ToString" => Self::Display,
            _ => return None,
        })
    }

    /// Why the analysis does not know what this trait does on a type.
    pub fn obstacle(self, program: &Program, of: &Type) -> Option<String> {
        let name = || program.type_name(of);
        let is_flat = !matches!(self, Self::Clone | Self::Default | Self::PartialEq);
        match of.head {
            Head::Opaque(_) if self == Self::Default => {
                return Some(format!(
                    "the analysis cannot see the `Default` of the opaque type `{}`: pass the value in",
                    name()
                ));
            }
            Head::Iterator | Head::Adt(AdtId::RANGE)
                if matches!(self, Self::PartialOrd | Self::Ord)
                    || (of.head == Head::Iterator && self != Self::Clone) =>
            {
                return Some(format!(
                    "the analysis cannot order or print a whole `{}`: work on its items",
                    name()
                ));
            }
            Head::Adt(_) if self == Self::Display => {
                return Some(format!(
                    "the analysis cannot see how `{}` is displayed: derive `Debug`, and write `{{:?}}`",
                    name()
                ));
            }
            Head::Adt(AdtId::OPTION) | Head::Vec | Head::Deque | Head::Map(_) | Head::Set(_)
                if self == Self::Default =>
            {
                return None;
            }
            Head::Vec | Head::Deque | Head::Map(_) | Head::Set(_) if is_flat => {
                return Some(format!(
                    "the analysis cannot order, hash or print a whole `{}`: use a `String`, a number, an array, or a tuple or struct of them",
                    name()
                ));
            }
            Head::Adt(id) if program.adt(id).is_std => {}
            Head::Adt(id) => {
                let adt = program.adt(id);
                let needed: &[Self] = match self {
                    Self::Ord => &[Self::Ord, Self::PartialOrd, Self::PartialEq],
                    Self::PartialOrd | Self::Hash => &[self, Self::PartialEq],
                    _ => &[self],
                };
                if let Some(missing) =
                    needed.iter().find(|need| !adt.derives.contains(&format!("{need:?}")))
                {
                    return Some(format!(
                        "the analysis knows what `{missing:?}` does only if it is derived: put `#[derive({missing:?})]` on `{}`, below #[replicated]",
                        adt.name
                    ));
                }
                if matches!(self, Self::Ord | Self::PartialOrd)
                    && !adt.variants.is_sorted_by_key(|v| v.discriminant)
                {
                    return Some(format!(
                        "to compare values of `{}`, list its variants in the order of their discriminants",
                        adt.name
                    ));
                }
                if self == Self::Default && adt.is_enum {
                    return None;
                }
            }
            _ => {}
        }
        program.parts(of).iter().find_map(|part| self.obstacle(program, part))
    }
}

/// Why the analysis cannot compare the keys of some map or set in a type.
pub fn key_obstacle(program: &Program, of: &Type) -> Option<String> {
    let own = match of.head {
        Head::Map(Order::Sorted) | Head::Set(Order::Sorted) => {
            Derive::Ord.obstacle(program, &of.arguments[0])
        }
        Head::Map(Order::Hashed) | Head::Set(Order::Hashed) => {
            Derive::Hash.obstacle(program, &of.arguments[0])
        }
        _ => None,
    };
    own.or_else(|| program.parts(of).iter().find_map(|part| key_obstacle(program, part)))
}

impl Bound {
    pub fn map(&self, mut change: impl FnMut(&Type) -> Type) -> Self {
        match self {
            Self::Derives(of, derive) => Self::Derives(change(of), *derive),
            Self::Keyed(of) => Self::Keyed(change(of)),
            Self::Yields(a, b) => Self::Yields(change(a), change(b)),
            Self::Collects(a, b) => Self::Collects(change(a), change(b)),
            Self::Converts(a, b) => Self::Converts(change(a), change(b)),
            Self::Totals(a, b) => Self::Totals(change(a), change(b)),
            Self::Target(a, b) => Self::Target(change(a), change(b)),
            Self::Integer(of) => Self::Integer(change(of)),
            Self::Bits(of) => Self::Bits(change(of)),
            Self::Scalar(of) => Self::Scalar(change(of)),
            Self::Operands(a, b) => Self::Operands(change(a), change(b)),
            Self::KeepsError(a, b) => Self::KeepsError(change(a), change(b)),
            Self::Propagates(a, b) => Self::Propagates(change(a), change(b)),
        }
    }
}

fn is_unknown(of: &Type) -> bool {
    matches!(of.head, Head::Variable(_))
}

impl BodyLowerer<'_, '_> {
    fn same(&mut self, a: &Type, b: &Type) -> Progress {
        if self.inference.unify(a, b) {
            Progress::Done
        } else {
            Progress::Failed(self.mismatch(a, b))
        }
    }

    fn unless(obstacle: Option<String>) -> Progress {
        obstacle.map_or(Progress::Done, Progress::Failed)
    }

    /// Tries a bound whose types are resolved. `is_last` says that nothing more will be learnt.
    pub(super) fn attempt(&mut self, bound: &Bound, is_last: bool) -> Progress {
        let is_model = self.is_model();
        let cannot = |this: &Self, what: &str, of: &Type| {
            Progress::Failed(format!(
                "the analysis has no model of {what} `{}`",
                this.lowerer.program.type_name(of)
            ))
        };
        match bound {
            Bound::Derives(of, Derive::Default) if is_unknown(of) => Progress::Waiting,
            Bound::Derives(..) | Bound::Keyed(_) if !is_last => Progress::Waiting,
            Bound::Derives(of, derive) => Self::unless(derive.obstacle(&self.lowerer.program, of)),
            Bound::Keyed(of) => Self::unless(key_obstacle(&self.lowerer.program, of)),
            Bound::Operands(left, right) => match (&left.head, &right.head) {
                (Head::Integer(Integer::Int), _) if self.inference.is_some_integer(right) => self.same(right, &Integer::I64.into()),
                (Head::Integer(Integer::Int), Head::Integer(Integer::I64)) => Progress::Done,
                (Head::Integer(Integer::Int), Head::Variable(_)) if !is_last => Progress::Waiting,
                (Head::Variable(_), _) if !is_last && !self.inference.is_some_integer(left) => Progress::Waiting,
                _ if left.is_sequence() && right.is_sequence() => self.same(&left.arguments[0], &right.arguments[0]),
                _ => self.same(left, right),
            },
            Bound::Propagates(found, returned) => {
                let is_open = |of: &Type| of.mentions(&|head| matches!(head, Head::Variable(_)));
                if !is_last && (is_open(found) || is_open(returned)) {
                    return Progress::Waiting;
                }
                self.converts_error |= !self.inference.unify(found, returned);
                Progress::Done
            }
            Bound::KeepsError(found, returned) => Self::unless((!self.inference.unify(found, returned)).then(|| {
                "this `?` converts its error with a `From` that the analysis cannot see: use `map_err`".to_owned()
            })),
            Bound::Totals(total, item) if is_unknown(total) && !is_unknown(item) => self.same(total, item),
            Bound::Yields(of, _) | Bound::Collects(of, _) | Bound::Totals(of, _) | Bound::Target(of, _) | Bound::Integer(of) | Bound::Bits(of) | Bound::Scalar(of)
                if is_unknown(of.target()) => Progress::Waiting,
            Bound::Converts(from, to) if is_unknown(from) || is_unknown(to) => Progress::Waiting,
            Bound::Target(of, target) => self.same(of.target(), target),
            Bound::Totals(total, item) if total.integer().is_some() => self.same(total, item),
            Bound::Integer(of) | Bound::Bits(of) | Bound::Scalar(of) | Bound::Totals(of, _) => match (&of.head, bound) {
                (Head::Integer(_), _) | (Head::Bool, Bound::Bits(_)) | (Head::Text | Head::Char | Head::Opaque(_), Bound::Scalar(_)) => Progress::Done,
                (Head::Parameter(_), _) if is_model => Progress::Done,
                (Head::Adt(id), _) if !self.lowerer.program.adt(*id).is_std => Progress::Failed(format!(
                    "the analysis cannot see a trait impl of `{}`: work on its fields, or call a method of its #[replicated(nested)] impl",
                    self.lowerer.program.type_name(of)
                )),
                _ => cannot(self, "this operation on", of),
            },
            Bound::Yields(of, _) if of.head == Head::Mut && !is_model => {
                Progress::Failed("call `.iter_mut()` on this `&mut` collection, or pass the iterator by value".to_owned())
            }
            Bound::Yields(of, item) => match self.item_type(of) {
                Some(actual) => self.same(&actual, item),
                None => cannot(self, "iterating over", of),
            },
            Bound::Collects(into, item) => match (&into.head, &into.arguments[..]) {
                (Head::Parameter(_), _) if is_model => Progress::Done,
                (Head::Array(_), [element]) if is_model => self.same(element, item),
                (Head::Text, _) => self.later(Bound::Scalar(item.clone())),
                (&Head::Adt(id @ (AdtId::OPTION | AdtId::RESULT)), [inner, error @ ..]) => {
                    let each = self.inference.fresh();
                    self.later(Bound::Collects(inner.clone(), each.clone()));
                    self.same(item, &Head::Adt(id).of([each].into_iter().chain(error.iter().cloned())))
                }
                (Head::Vec | Head::Deque | Head::Set(_) | Head::Map(_), _) => {
                    self.later(Bound::Keyed(into.clone()));
                    let element = self.item_type(into).unwrap_or(Type::REFUSED);
                    self.same(&element, item)
                }
                _ => cannot(self, "collecting into", into),
            },
            Bound::Converts(from, to) => match (&from.head, &to.head) {
                (Head::Parameter(_), _) | (_, Head::Parameter(_)) if is_model => Progress::Done,
                (Head::Integer(_) | Head::Bool | Head::Char, Head::Integer(_) | Head::Char) | (Head::Text | Head::Char, Head::Text) => Progress::Done,
                (Head::Adt(AdtId::OPTION), Head::Adt(AdtId::OPTION)) => self.same(from, to),
                (_, Head::Adt(AdtId::OPTION)) => self.same(from, &to.arguments[0]),
                (_, Head::Vec | Head::Deque | Head::Set(_) | Head::Map(_)) if from.is_sequence() => {
                    self.later(Bound::Collects(to.clone(), from.arguments[0].clone()))
                }
                _ => {
                    let [from, to] = [from, to].map(|of| self.lowerer.program.type_name(of));
                    Progress::Failed(format!("the analysis cannot see the conversion from `{from}` to `{to}`: build the value directly, or in a #[replicated] function"))
                }
            },
        }
    }

    fn later(&mut self, bound: Bound) -> Progress {
        self.derived.push(bound);
        Progress::Done
    }

    /// What iterating over a value of a resolved type gives.
    pub(super) fn item_type(&self, of: &Type) -> Option<Type> {
        let element = |inner: &Type| {
            if of.head == Head::Mut { Head::Mut.of([inner.clone()]) } else { inner.clone() }
        };
        match (&of.target().head, &of.target().arguments[..]) {
            (Head::Iterator | Head::Set(_) | Head::Adt(AdtId::RANGE), [item]) => Some(item.clone()),
            (Head::Map(_), [key, value]) => Some(Head::Tuple.of([key.clone(), element(value)])),
            (
                Head::Vec | Head::Deque | Head::Array(_) | Head::Adt(AdtId::OPTION | AdtId::RESULT),
                [item, ..],
            ) => Some(element(item)),
            _ => self.signature.bounds.iter().find_map(|bound| match bound {
                Bound::Yields(subject, item) if subject == of => Some(item.clone()),
                _ => None,
            }),
        }
    }
}

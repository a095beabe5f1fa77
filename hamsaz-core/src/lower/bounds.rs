//! What a type must be able to do.

use crate::ir::{AdtId, Head, Order, Program, RangeKind, Type};

/// A trait of std that the analysis knows the derive of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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

/// A fact about types, which a signature or an expression asks for. Many also decide a type.
#[derive(Clone, Debug, PartialEq)]
pub enum Bound {
    Derives(Type, Derive),
    /// Its maps and sets have keys that the analysis can compare.
    Keyed(Type),
    /// It has an impl of the marked trait at this source.
    Implements(Type, usize),
    /// The first is `IntoIterator` with the second as its item.
    Yields(Type, Type),
    /// It is no `&mut` to a collection, through which items could change without an undo record.
    LendsNothing(Type),
    /// The first is `FromIterator` of the second.
    Collects(Type, Type),
    /// The first is `Extend` of the second.
    Extends(Type, Type),
    /// An element of the first type can be made of the second, which is it or borrows it.
    Element(Type, Type),
    Converts(Type, Type),
    /// The first is the sum of items of the second.
    Totals(Type, Type),
    /// The first is a key that can be looked up by the second.
    Borrows(Type, Type),
    /// The first is a range of the second.
    RangeOf(Type, Type),
    /// The first is a reference to the second.
    Target(Type, Type),
    /// The first is `Deref` to the second.
    Derefs(Type, Type),
    /// The second is what `to_owned` makes of the first.
    Owned(Type, Type),
    /// The first has this trait of comparison with the second.
    Compares(Type, Type, Derive),
    /// The two sides of an arithmetic operator of std's.
    Operands(Type, Type),
    Integer(Type),
    /// An integer, a `bool`, a `char`, or an enum without fields.
    Castable(Type),
    /// It is `AsRef<str>`.
    Text(Type),
    /// A `String` can be collected from it.
    TextPiece(Type),
}

impl Bound {
    pub fn types_mut(&mut self) -> Vec<&mut Type> {
        match self {
            Self::Derives(only, _)
            | Self::Keyed(only)
            | Self::Implements(only, _)
            | Self::LendsNothing(only)
            | Self::Integer(only)
            | Self::Castable(only)
            | Self::Text(only)
            | Self::TextPiece(only) => vec![only],
            Self::Yields(first, second)
            | Self::Collects(first, second)
            | Self::Extends(first, second)
            | Self::Element(first, second)
            | Self::Converts(first, second)
            | Self::Totals(first, second)
            | Self::Borrows(first, second)
            | Self::RangeOf(first, second)
            | Self::Target(first, second)
            | Self::Derefs(first, second)
            | Self::Owned(first, second)
            | Self::Compares(first, second, _)
            | Self::Operands(first, second) => vec![first, second],
        }
    }

    pub fn instantiate(&self, generics: &[Type]) -> Self {
        let mut bound = self.clone();
        for of in bound.types_mut() {
            *of = of.instantiate(generics);
        }
        bound
    }

    /// The type that it makes a kind of string, as `Into<String>` and `AsRef<str>` do.
    pub fn text_parameter(&self) -> Option<&Type> {
        match self {
            Self::Text(subject) => Some(subject),
            Self::Converts(subject, target) if *target == Type::TEXT => Some(subject),
            _ => None,
        }
    }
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

    /// It, and the traits that std takes to agree with it.
    pub fn with_implied(self) -> Vec<Self> {
        match self {
            Self::Ord => vec![Self::Ord, Self::PartialOrd, Self::PartialEq],
            Self::PartialOrd | Self::Hash => vec![self, Self::PartialEq],
            _ => vec![self],
        }
    }

    /// What to say when a type neither derives this trait nor has a marked impl of it.
    fn unseen(self, type_name: &str) -> String {
        let derive = format!("put `#[derive({self:?})]` on `{type_name}`, below #[replicated]");
        match self {
            Self::Default | Self::PartialEq | Self::PartialOrd | Self::Ord => format!(
                "the analysis cannot see an unmarked `impl {self:?} for {type_name}`: put #[replicated] on it, or {derive}"
            ),
            Self::Clone | Self::Hash | Self::Debug | Self::Display => {
                format!("the analysis knows what `{self:?}` does only if it is derived: {derive}")
            }
        }
    }

    /// Why the analysis does not know what this trait does on a type.
    pub fn obstacle(self, program: &Program, of: &Type) -> Option<String> {
        let name = || program.type_name(of);
        let is_flat = !matches!(self, Self::Clone | Self::Default | Self::PartialEq);
        match of.head {
            Head::Phantom => return None,
            // Cloning a reference copies it, and the default of one is empty.
            Head::Ref if matches!(self, Self::Clone | Self::Default) => return None,
            Head::Opaque(_) if self == Self::Default => {
                return Some(format!(
                    "the analysis cannot see the `Default` of the opaque type `{}`: pass the value in",
                    name()
                ));
            }
            Head::Range(kind) if self == Self::Default && kind != RangeKind::HalfOpen => {
                return Some(
                    "the analysis has no model of the default of this range: write the range out"
                        .to_owned(),
                );
            }
            Head::Iterator | Head::Range(_) | Head::Adt(AdtId::RANGE)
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
            Head::Vec | Head::Slice | Head::Deque | Head::Map(_) | Head::Set(_) if is_flat => {
                return Some(format!(
                    "the analysis cannot order, hash or print a whole `{}`: use a `String`, a number, an array, or a tuple or struct of them",
                    name()
                ));
            }
            Head::Adt(id) if program.adt(id).is_std => {}
            Head::Adt(id) => {
                let adt = program.adt(id);
                let needed = self.with_implied();
                let is_marked = |need: &Self| adt.marked_traits.contains(&format!("{need:?}"));
                let is_derived = |need: &Self| adt.derives.contains(&format!("{need:?}"));
                if let Some(missing) = needed.iter().find(|it| !is_derived(it) && !is_marked(it)) {
                    return Some(missing.unseen(&adt.name));
                }
                // Its own code says what it does with the fields.
                if is_marked(&self) {
                    return None;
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

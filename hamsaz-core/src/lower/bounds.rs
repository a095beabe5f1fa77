//! What a type must be able to do.

use crate::ir::{Derive, Head, Order, Program, Type};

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
    /// `concat` makes the second of a slice of the first.
    Joined(Type, Type),
    /// The first has this trait of comparison with the second.
    Compares(Type, Type, Derive),
    /// The two sides of an arithmetic operator of std's.
    Operands(Type, Type),
    Integer(Type),
    /// `parse` has a model for it.
    Parsed(Type),
    /// A call can draw a random value of it.
    Random(Type),
    /// A number, a `bool`, a `char`, or an enum without fields.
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
            | Self::Parsed(only)
            | Self::Random(only)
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
            | Self::Joined(first, second)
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

/// Why the analysis cannot compare the keys of some map or set in a type.
pub fn key_obstacle(program: &Program, of: &Type) -> Option<String> {
    let own = match of.head {
        Head::Adt(_) if program.is_heap(of) => {
            let item = &of.arguments[0];
            let holds_collection = program.holds(item, &Type::is_growable).then(|| format!(
                "the analysis has no model of a `BinaryHeap` whose items hold a collection, as `{}` does: keep the items in a map, and their keys in the heap",
                program.type_name(item)
            ));
            holds_collection.or_else(|| Derive::Ord.obstacle(program, item))
        }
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

/// Why a type does not meet [`Bound::LendsNothing`].
pub fn lending_obstacle(of: &Type) -> Option<String> {
    (of.head == Head::Mut).then(|| {
        "call `.iter_mut()` on this `&mut` collection, or pass the iterator by value".to_owned()
    })
}

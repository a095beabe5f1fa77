//! Describes the encoding of a type with the names of its fields, so that two versions can be matched.

use crate::object::codec::Writer;
use crate::object::data::Data;
use std::marker::PhantomData;

/// Writes a default value.
pub type WriteDefault = fn(&mut Writer);

/// How the values of a type are encoded. A `Box` has the shape of its content.
pub enum Shape {
    /// An integer, which is one number whatever its width.
    Integer {
        /// As Rust spells it.
        name: &'static str,
        /// Whether it is zigzagged.
        is_signed: bool,
        /// Its width.
        bits: u32,
    },
    /// Any other type of this name that is one number, such as `bool` or `f64`.
    Scalar(&'static str),
    /// A string.
    Text,
    /// A length and bytes, which only the type itself can read.
    Opaque {
        /// As the source has it.
        name: &'static str,
        /// As the compiler has it, after aliases.
        type_name: fn() -> &'static str,
    },
    /// Some values in a row.
    Tuple(&'static [&'static Shape]),
    /// A filler, and so many elements.
    Array(usize, &'static Shape),
    /// A length, and that many elements. Those of a map are pairs.
    Collection(Collection, &'static Shape),
    /// Its fields, or a filler if it has none.
    Struct(Record),
    /// The position of a variant, and its fields.
    Enum(&'static str, &'static [Record]),
    /// A type that no state holds, such as a boxed error.
    Unknown,
}

/// The collections of one kind can be read from each other's bytes, and nothing is lost.
#[derive(Clone, Copy)]
pub enum Collection {
    /// `Vec` and `VecDeque`.
    Sequence,
    /// `BTreeSet` and `HashSet`.
    Set,
    /// `BTreeMap` and `HashMap`.
    Map,
    /// `BinaryHeap`.
    Heap,
}

/// A struct or a variant.
pub struct Record {
    /// Its own name.
    pub name: &'static str,
    /// In the order of the encoding.
    pub fields: &'static [Field],
    /// That of a struct with a `Default`.
    pub default: Option<WriteDefault>,
}

/// One field.
pub struct Field {
    /// Its position, if it has no name.
    pub name: &'static str,
    /// That of its type.
    pub shape: &'static Shape,
    /// That of its type.
    pub default: Option<WriteDefault>,
}

/// `DefaultOf::<T, Site>::WRITE` is `None` unless `T` has a `Default`. It needs [`NoDefault`] in scope.
pub struct DefaultOf<T, Site>(PhantomData<(T, Site)>);

impl<T: Default + Data<Site>, Site> DefaultOf<T, Site> {
    /// Rust prefers this to the constant of the trait, wherever the bounds hold.
    pub const WRITE: Option<WriteDefault> = Some(|writer| T::default().encode(writer));
}

/// What [`DefaultOf`] falls back on.
pub trait NoDefault {
    /// There is nothing to write.
    const WRITE: Option<WriteDefault> = None;
}

impl<T, Site> NoDefault for DefaultOf<T, Site> {}

/// `==` cannot be used in a constant.
pub(super) const fn are_same(a: &str, b: &str) -> bool {
    let [mut a, mut b] = [a.as_bytes(), b.as_bytes()];
    while let ([first_of_a, rest_of_a @ ..], [first_of_b, rest_of_b @ ..]) = (a, b)
        && *first_of_a == *first_of_b
    {
        a = rest_of_a;
        b = rest_of_b;
    }
    a.is_empty() && b.is_empty()
}

impl Shape {
    /// What a message calls it.
    pub(super) const fn name(&self) -> &'static str {
        match self {
            Self::Integer { name, .. }
            | Self::Scalar(name)
            | Self::Opaque { name, .. }
            | Self::Struct(Record { name, .. })
            | Self::Enum(name, _) => name,
            Self::Text => "String",
            Self::Tuple(_) => "(..)",
            Self::Array(..) => "[..]",
            Self::Collection(Collection::Sequence, _) => "Vec",
            Self::Collection(Collection::Set, _) => "Set",
            Self::Collection(Collection::Map, _) => "Map",
            Self::Collection(Collection::Heap, _) => "BinaryHeap",
            Self::Unknown => "_",
        }
    }
}

impl Record {
    /// The position of the one with this name.
    pub(super) const fn position(records: &[Self], name: &str) -> Option<usize> {
        let mut position = 0;
        while position < records.len() {
            if are_same(records[position].name, name) {
                return Some(position);
            }
            position += 1;
        }
        None
    }

    /// The position of its field of this name.
    pub(super) const fn position_of_field(&self, name: &str) -> Option<usize> {
        let mut position = 0;
        while position < self.fields.len() {
            if are_same(self.fields[position].name, name) {
                return Some(position);
            }
            position += 1;
        }
        None
    }
}

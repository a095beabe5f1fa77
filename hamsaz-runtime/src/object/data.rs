//! The types that a state, an argument or an answer can be made of.

use super::Int;
use super::codec::{DecodeError, Source, Writer};
use super::facts::{Facts, Known};
use super::incremental::{Scanned, touched_or_all};
use super::journal::Seek;
use super::lineage::shape::{Collection, Field, Record, Shape};
use std::any::{Any, TypeId};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, VecDeque};
use std::convert::Infallible;
use std::hash::Hash;
use std::marker::PhantomData;
use std::sync::{Mutex, PoisonError};

/// A value that replicas can store, send, check and restore.
///
/// `Site` is a marker that belongs to one `#[replicated]` item. It lets that item implement this
/// trait for an opaque type of another crate, which the orphan rule would otherwise forbid.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be part of replicated state, arguments or results",
    note = "mark its definition #[replicated], or name it in #[replicated(opaque(..))]"
)]
pub trait Data<Site>: Sized + 'static {
    /// What the macro saw of it and of everything inside it.
    const FACTS: Facts = Facts::OPAQUE;

    /// What its encoding is made of.
    const SHAPE: &'static Shape = &Shape::Unknown;

    /// Appends its encoding.
    fn encode(&self, writer: &mut Writer);

    /// Builds a value from a source's scalars.
    fn decode(source: &mut dyn Source) -> Result<Self, DecodeError>;

    /// A copy that is made part by part. It runs no `Clone` but that of an opaque type.
    #[must_use]
    fn duplicate(&self) -> Self;

    /// Adds how to copy it, and every type inside it.
    fn list_copiers(copiers: &mut Copiers) {
        copiers.add(Self::duplicate);
    }

    /// Offers itself and then its parts to an undo record that is looking for its place.
    fn seek(&mut self, seek: &mut Seek<'_>) {
        seek.offer(self);
    }

    /// Raises a fault if an invariant of it, or of anything inside it, does not hold.
    fn check_invariants(&self) {}
}

/// How to copy each type in a state, for code that does not know it to be [`Data`].
#[derive(Default)]
pub struct Copiers(BTreeMap<TypeId, Box<dyn Any + Send + Sync>>);

impl Copiers {
    /// Returns whether the type is new.
    pub fn add<T: 'static>(&mut self, copy: fn(&T) -> T) -> bool {
        self.0.insert(TypeId::of::<T>(), Box::new(copy)).is_none()
    }

    /// How to copy a `T`, unless the state holds none.
    pub fn get<T: 'static>(&self) -> Option<fn(&T) -> T> {
        self.0.get(&TypeId::of::<T>())?.downcast_ref().copied()
    }
}

/// The `list_copiers` of a type with these parts.
macro_rules! copiers {
    ($($part:ident)*) => {
        fn list_copiers(copiers: &mut Copiers) {
            if copiers.add(<Self as Data<Site>>::duplicate) {
                $($part::list_copiers(copiers);)*
            }
        }
    };
}

/// The [`Record`] of a struct or a variant of std that has one field.
macro_rules! wrapper {
    ($name:literal, $content:ident) => {
        Record {
            name: $name,
            fields: &[Field { name: "0", shape: $content::SHAPE, default: None }],
            default: None,
        }
    };
}

/// Names the two sides of a `Result` that an alias hides.
pub trait Outcome {
    /// What `Ok` holds.
    type Value;
    /// What `Err` holds.
    type Error;
}

impl<T, E> Outcome for Result<T, E> {
    type Value = T;
    type Error = E;
}

macro_rules! scalars {
    ($($type:ty: $shape:expr, |$value:ident, $writer:ident| $encode:expr, |$source:ident| $decode:expr;)*) => {$(
        impl<Site> Data<Site> for $type {
            const FACTS: Facts = Facts::SCALAR;
            const SHAPE: &'static Shape = &$shape;

            #[inline]
            fn duplicate(&self) -> Self {
                Clone::clone(self)
            }

            #[inline]
            fn encode(&self, $writer: &mut Writer) {
                let $value = self;
                $encode
            }

            #[inline]
            fn decode($source: &mut dyn Source) -> Result<Self, DecodeError> {
                $decode
            }
        }
    )*};
}

macro_rules! integers {
    ($method:ident as $wide:ty: $($type:ty)*) => {
        scalars! {$(
            $type: Shape::Integer { name: stringify!($type), is_signed: <$type>::MIN != 0, bits: <$type>::BITS },
                |n, writer| writer.$method(*n as $wide),
                |source| source.$method(<$type>::MAX as $wide).map(|n| n as $type);
        )*}
    };
}

integers!(unsigned as u128: u8 u16 u32 u64 u128 usize);
integers!(signed as i128: i8 i16 i32 i64 i128 isize);

scalars! {
    (): Shape::Scalar("()"), |_unit, writer| writer.count(0), |source| source.variant(1).map(drop);
    bool: Shape::Scalar("bool"),
        |flag, writer| writer.count(usize::from(*flag)), |source| Ok(source.variant(2)? == 1);
    char: Shape::Scalar("char"),
        |c, writer| writer.unsigned(u128::from(*c)), |source| source.character();
    Int: Shape::Integer { name: "Int", is_signed: true, bits: 128 },
        |n, writer| writer.int(n.raw()), |source| source.int().map(Int::from_raw);
    String: Shape::Text, |text, writer| writer.bytes(text.as_bytes()), |source| source.text();
    &'static str: Shape::Text,
        |text, writer| writer.bytes(text.as_bytes()), |source| intern(source.text()?);
    Infallible: Shape::Enum("Infallible", &[]),
        |never, _writer| match *never {}, |_source| Err(DecodeError::Invalid("error"));
}

/// How many bytes of distinct `&'static str` answers a process keeps. They are literals of the
/// program, so only a faulty peer can reach this.
const INTERNED_BYTES_LIMIT: usize = 1 << 20;

fn intern(text: String) -> Result<&'static str, DecodeError> {
    static INTERNED: Mutex<(BTreeSet<&str>, usize)> = Mutex::new((BTreeSet::new(), 0));
    let (known, bytes) = &mut *INTERNED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(known) = known.get(text.as_str()) {
        return Ok(known);
    }
    if *bytes + text.len() > INTERNED_BYTES_LIMIT {
        return Err(DecodeError::Invalid("&'static str"));
    }
    *bytes += text.len();
    let leaked = &*text.leak();
    known.insert(leaked);
    Ok(leaked)
}

fn check_each<'a, Site, T: Data<Site>>(values: impl IntoIterator<Item = &'a T>) {
    if T::FACTS.has_invariants {
        values.into_iter().for_each(T::check_invariants);
    }
}

fn check_touched<'a, Site, T: Data<Site>>(collection: &'a impl Scanned<'a, Item = &'a T>) {
    if T::FACTS.has_invariants {
        check_each(touched_or_all(collection));
    }
}

fn decode_many<Site, T: Data<Site>, C: FromIterator<T>>(
    source: &mut dyn Source,
) -> Result<C, DecodeError> {
    (0..source.length()?).map(|_| T::decode(source)).collect()
}

impl<Site, T: 'static> Data<Site> for PhantomData<T> {
    const FACTS: Facts = Facts::PRODUCT;
    const SHAPE: &'static Shape = &Shape::Scalar("PhantomData");

    fn duplicate(&self) -> Self {
        Self
    }

    fn encode(&self, writer: &mut Writer) {
        writer.count(0);
    }

    fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
        source.variant(1).map(|_| Self)
    }
}

impl<Site, T: Data<Site>> Data<Site> for Option<T> {
    const FACTS: Facts = T::FACTS.in_order();
    const SHAPE: &'static Shape = &Shape::Enum(
        "Option",
        &[Record { name: "None", fields: &[], default: None }, wrapper!("Some", T)],
    );

    copiers!(T);

    fn duplicate(&self) -> Self {
        self.as_ref().map(T::duplicate)
    }

    fn encode(&self, writer: &mut Writer) {
        writer.sequence(self.iter(), T::encode);
    }

    fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
        (source.variant(2)? == 1).then(|| T::decode(source)).transpose()
    }

    fn seek(&mut self, seek: &mut Seek<'_>) {
        if let (false, Some(value)) = (seek.offer(self), self) {
            value.seek(seek);
        }
    }

    fn check_invariants(&self) {
        check_each(self);
    }
}

impl<Site, T: Data<Site>, E: Data<Site>> Data<Site> for Result<T, E> {
    const FACTS: Facts = T::FACTS.and(E::FACTS).in_array();
    const SHAPE: &'static Shape = &Shape::Enum("Result", &[wrapper!("Ok", T), wrapper!("Err", E)]);

    copiers!(T E);

    fn duplicate(&self) -> Self {
        self.as_ref().map(T::duplicate).map_err(E::duplicate)
    }

    fn encode(&self, writer: &mut Writer) {
        writer.count(usize::from(self.is_err()));
        match self {
            Ok(value) => value.encode(writer),
            Err(error) => error.encode(writer),
        }
    }

    fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
        if source.variant(2)? == 0 { T::decode(source).map(Ok) } else { E::decode(source).map(Err) }
    }

    fn seek(&mut self, seek: &mut Seek<'_>) {
        match (seek.offer(self), self) {
            (true, _) => {}
            (false, Ok(value)) => value.seek(seek),
            (false, Err(error)) => error.seek(seek),
        }
    }

    fn check_invariants(&self) {
        self.as_ref().map_or_else(E::check_invariants, T::check_invariants);
    }
}

impl<Site, T: Data<Site>, const N: usize> Data<Site> for [T; N] {
    const FACTS: Facts = T::FACTS.in_array();
    const SHAPE: &'static Shape = &Shape::Array(N, T::SHAPE);

    copiers!(T);

    fn duplicate(&self) -> Self {
        self.each_ref().map(T::duplicate)
    }

    fn encode(&self, writer: &mut Writer) {
        writer.count(0);
        self.iter().for_each(|element| element.encode(writer));
    }

    fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
        source.variant(1)?;
        let elements: Vec<T> = (0..N).map(|_| T::decode(source)).collect::<Result<_, _>>()?;
        elements.try_into().map_err(|_| DecodeError::Invalid("array"))
    }

    fn seek(&mut self, seek: &mut Seek<'_>) {
        if !seek.offer(self) {
            self.iter_mut().for_each(|element| element.seek(seek));
        }
    }

    fn check_invariants(&self) {
        check_each(self);
    }
}

macro_rules! tuples {
    ($(($($index:tt $part:ident)*))*) => {$(
        impl<Site, $($part: Data<Site>),*> Data<Site> for ($($part,)*) {
            const FACTS: Facts = Facts::PRODUCT$(.and($part::FACTS))*;
            const SHAPE: &'static Shape = &Shape::Tuple(&[$($part::SHAPE),*]);

            copiers!($($part)*);

            fn duplicate(&self) -> Self {
                ($(self.$index.duplicate(),)*)
            }

            fn encode(&self, writer: &mut Writer) {
                $(self.$index.encode(writer);)*
            }

            fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
                Ok(($($part::decode(source)?,)*))
            }

            fn seek(&mut self, seek: &mut Seek<'_>) {
                if !seek.offer(self) {
                    $(self.$index.seek(seek);)*
                }
            }

            fn check_invariants(&self) {
                $(self.$index.check_invariants();)*
            }
        }
    )*};
}

tuples! {
    (0 A) (0 A 1 B) (0 A 1 B 2 C) (0 A 1 B 2 C 3 D) (0 A 1 B 2 C 3 D 4 E) (0 A 1 B 2 C 3 D 4 E 5 F)
    (0 A 1 B 2 C 3 D 4 E 5 F 6 G) (0 A 1 B 2 C 3 D 4 E 5 F 6 G 7 H)
}

macro_rules! sequences {
    ($($sequence:ident)*) => {$(
        impl<Site, T: Data<Site>> Data<Site> for $sequence<T> {
            const FACTS: Facts = T::FACTS.in_order();
            const SHAPE: &'static Shape = &Shape::Collection(Collection::Sequence, T::SHAPE);

            copiers!(T);

            fn duplicate(&self) -> Self {
                self.iter().map(T::duplicate).collect()
            }

            fn encode(&self, writer: &mut Writer) {
                writer.sequence(self.iter(), T::encode);
            }

            fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
                decode_many::<Site, T, Self>(source)
            }

            fn seek(&mut self, seek: &mut Seek<'_>) {
                seek.descend(self, |sequence, &index: &usize| sequence.get_mut(index), T::seek);
            }

            fn check_invariants(&self) {
                check_touched(self);
            }
        }
    )*};
}

sequences!(Vec VecDeque);

macro_rules! keyed {
    ($($set:ident $map:ident $write:ident $facts:ident [$($bound:tt)*])*) => {$(
        impl<Site, K: Data<Site> + $($bound)*> Data<Site> for $set<K> {
            const FACTS: Facts = K::FACTS.$facts();
            const SHAPE: &'static Shape = &Shape::Collection(Collection::Set, K::SHAPE);

            copiers!(K);

            fn duplicate(&self) -> Self {
                self.iter().map(K::duplicate).collect()
            }

            fn encode(&self, writer: &mut Writer) {
                writer.$write(self.iter(), K::encode);
            }

            fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
                decode_many::<Site, K, Self>(source)
            }

            fn check_invariants(&self) {
                check_touched(self);
            }
        }

        impl<Site, K: Data<Site> + $($bound)*, V: Data<Site>> Data<Site> for $map<K, V> {
            const FACTS: Facts = K::FACTS.and(V::FACTS).$facts();
            const SHAPE: &'static Shape = &Shape::Collection(Collection::Map, <(K, V)>::SHAPE);

            copiers!(K V);

            fn duplicate(&self) -> Self {
                self.iter().map(|(key, value)| (key.duplicate(), value.duplicate())).collect()
            }

            fn encode(&self, writer: &mut Writer) {
                writer.$write(self.iter(), |(key, value), writer| {
                    key.encode(writer);
                    value.encode(writer);
                });
            }

            fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
                decode_many::<Site, (K, V), Self>(source)
            }

            fn seek(&mut self, seek: &mut Seek<'_>) {
                seek.descend(self, |map, key: &K| map.get_mut(key), V::seek);
            }

            fn check_invariants(&self) {
                if <Self as Data<Site>>::FACTS.has_invariants {
                    check_each(touched_or_all(self).map(|(key, _)| key));
                    check_each(touched_or_all(self).map(|(_, value)| value));
                }
            }
        }
    )*};
}

keyed! {
    BTreeSet BTreeMap sequence in_order [Ord]
    HashSet HashMap unordered in_hash_order [Hash + Eq]
}

/// It is encoded as its content is.
impl<Site, T: Data<Site>> Data<Site> for Box<T> {
    const FACTS: Facts = T::FACTS.without(Known::IntoIterator);
    const SHAPE: &'static Shape = T::SHAPE;

    copiers!(T);

    fn duplicate(&self) -> Self {
        Self::new(T::duplicate(self))
    }

    fn encode(&self, writer: &mut Writer) {
        T::encode(self, writer);
    }

    fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
        T::decode(source).map(Self::new)
    }

    fn seek(&mut self, seek: &mut Seek<'_>) {
        seek.descend(self, |boxed, (): &()| Some(&mut **boxed), T::seek);
    }

    fn check_invariants(&self) {
        T::check_invariants(self);
    }
}

/// A site whose item does not name a `Reverse` in `opaque(..)`. One that does has its own impl for it.
pub trait ReadsReverse {}

impl ReadsReverse for () {}

impl<Site: ReadsReverse, T: Data<Site>> Data<Site> for Reverse<T> {
    const FACTS: Facts = Facts::PRODUCT.and(T::FACTS);
    const SHAPE: &'static Shape = &Shape::Struct(wrapper!("Reverse", T));

    copiers!(T);

    fn duplicate(&self) -> Self {
        Self(self.0.duplicate())
    }

    fn encode(&self, writer: &mut Writer) {
        self.0.encode(writer);
    }

    fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
        T::decode(source).map(Self)
    }

    fn seek(&mut self, seek: &mut Seek<'_>) {
        if !seek.offer(self) {
            self.0.seek(seek);
        }
    }

    fn check_invariants(&self) {
        self.0.check_invariants();
    }
}

impl<Site, T: Data<Site> + Ord> Data<Site> for BinaryHeap<T> {
    const FACTS: Facts = T::FACTS.in_hash_order();
    const SHAPE: &'static Shape = &Shape::Collection(Collection::Heap, T::SHAPE);

    copiers!(T);

    fn duplicate(&self) -> Self {
        self.iter().map(T::duplicate).collect()
    }

    fn encode(&self, writer: &mut Writer) {
        writer.unordered(self.iter(), T::encode);
    }

    fn decode(source: &mut dyn Source) -> Result<Self, DecodeError> {
        decode_many::<Site, T, Self>(source)
    }

    fn check_invariants(&self) {
        check_each(self);
    }
}

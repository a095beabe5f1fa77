//! Finds out by method lookup which traits a type of another crate has.

use serde::Serialize;
use serde::de::DeserializeOwned;
use std::fmt::Display;
use std::marker::PhantomData;
use std::str::FromStr;

/// How deeply a self-describing value may nest, so that no bytes can overflow the stack.
const DEPTH_LIMIT: usize = 128;

/// Stands for `T` in method lookup.
pub struct Lookup<T>(pub PhantomData<T>);

/// A way to encode `T`.
pub struct Codec<T> {
    pub(super) encode: fn(&T) -> Option<Vec<u8>>,
    pub(super) decode: fn(&[u8]) -> Option<T>,
}

/// The ways that serde gives.
pub struct SerdeCodecs<T> {
    pub(super) postcard: Codec<T>,
    pub(super) message_pack: Codec<T>,
}

/// The `==` of `T`.
pub type Equality<T> = fn(&T, &T) -> bool;

/// What a lookup found.
pub struct Has<V>(V);

/// It found nothing.
pub struct Lacks;

/// [`Has`] or [`Lacks`].
pub trait Found<V> {
    /// What was found, if anything.
    fn get(self) -> Option<V>;
}

impl<V> Found<V> for Has<V> {
    fn get(self) -> Option<V> {
        Some(self.0)
    }
}

impl<V> Found<V> for Lacks {
    fn get(self) -> Option<V> {
        None
    }
}

/// Finds serde.
pub trait WithSerde<T> {
    /// The ways.
    fn by_serde(&self) -> Has<SerdeCodecs<T>>;
}

impl<T: Serialize + DeserializeOwned> WithSerde<T> for Lookup<T> {
    fn by_serde(&self) -> Has<SerdeCodecs<T>> {
        Has(SerdeCodecs {
            postcard: Codec {
                encode: |value| postcard::to_stdvec(value).ok(),
                decode: from_postcard,
            },
            message_pack: Codec { encode: to_message_pack, decode: from_message_pack },
        })
    }
}

pub(super) fn from_postcard<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (value, rest) = postcard::take_from_bytes(bytes).ok()?;
    rest.is_empty().then_some(value)
}

/// Types that need a self-describing format are written for JSON, so this one has fields by name
/// and says that it is human-readable. Unlike JSON, it takes any key and keeps every float.
fn to_message_pack<T: Serialize>(value: &T) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    let serializer = rmp_serde::Serializer::new(&mut bytes);
    value.serialize(&mut serializer.with_struct_map().with_human_readable()).ok()?;
    Some(bytes)
}

fn from_message_pack<T: DeserializeOwned>(mut bytes: &[u8]) -> Option<T> {
    let mut deserializer = rmp_serde::Deserializer::new(&mut bytes).with_human_readable();
    deserializer.set_max_depth(DEPTH_LIMIT);
    let value = T::deserialize(&mut deserializer).ok()?;
    bytes.is_empty().then_some(value)
}

/// Finds `Display` with `FromStr`.
pub trait WithText<T> {
    /// The way.
    fn by_text(&self) -> Has<Codec<T>>;
}

impl<T: Display + FromStr> WithText<T> for Lookup<T> {
    fn by_text(&self) -> Has<Codec<T>> {
        Has(Codec {
            encode: |value| Some(value.to_string().into_bytes()),
            decode: |bytes| str::from_utf8(bytes).ok()?.parse().ok(),
        })
    }
}

/// Finds `PartialEq`.
pub trait WithEquality<T> {
    /// Its `==`.
    fn equality(&self) -> Has<Equality<T>>;
}

impl<T: PartialEq> WithEquality<T> for Lookup<T> {
    fn equality(&self) -> Has<Equality<T>> {
        Has(T::eq)
    }
}

/// What lookup finds otherwise.
pub trait Without {
    /// No way.
    fn by_serde(&self) -> Lacks {
        Lacks
    }

    /// No way.
    fn by_text(&self) -> Lacks {
        Lacks
    }

    /// No `==`.
    fn equality(&self) -> Lacks {
        Lacks
    }
}

impl<T> Without for &Lookup<T> {}

/// A pair of lookups of which one succeeded.
#[diagnostic::on_unimplemented(
    message = "an opaque type must be sent between replicas, and this one has no encoding",
    label = "needs serde's `Serialize` and `Deserialize`, or else `Display` and `FromStr`",
    note = "many crates have a `serde` feature; for a type of your own, use #[replicated]"
)]
pub trait Encodable {}

impl<T, Other> Encodable for (Has<T>, Other) {}

impl<T> Encodable for (Lacks, Has<T>) {}

/// Compiles only if there is a way.
pub fn require(_: impl Encodable) {}

//! Encodes a type of another crate: with serde if it has that, and otherwise as text.
//!
//! Method lookup finds out which it has. A first byte says which was used, so that turning on a
//! crate's serde feature leaves stored values readable.

use super::codec::{DecodeError, Foreign, Source, Writer};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::any::{TypeId, type_name};
use std::fmt::Display;
use std::marker::PhantomData;
use std::str::FromStr;

const SERDE: u8 = 0;
const TEXT: u8 = 1;

/// Stands for `T` in method lookup.
pub struct Lookup<T>(pub PhantomData<T>);

/// A way to encode `T`.
pub struct Has<T> {
    encode: fn(&T) -> Option<Vec<u8>>,
    decode: fn(&[u8]) -> Option<T>,
}

/// No way.
pub struct Lacks;

/// [`Has`] or [`Lacks`].
pub trait Way<T> {
    /// The way, if there is one.
    fn get(self) -> Option<Has<T>>;
}

impl<T> Way<T> for Has<T> {
    fn get(self) -> Option<Has<T>> {
        Some(self)
    }
}

impl<T> Way<T> for Lacks {
    fn get(self) -> Option<Has<T>> {
        None
    }
}

/// Finds serde.
pub trait WithSerde<T> {
    /// The way.
    fn by_serde(&self) -> Has<T>;
}

impl<T: Serialize + DeserializeOwned> WithSerde<T> for Lookup<T> {
    fn by_serde(&self) -> Has<T> {
        let decode = |bytes: &[u8]| {
            postcard::take_from_bytes(bytes)
                .ok()
                .filter(|(_, rest)| rest.is_empty())
                .map(|(value, _)| value)
        };
        Has { encode: |value| postcard::to_stdvec(value).ok(), decode }
    }
}

/// Finds `Display` with `FromStr`.
pub trait WithText<T> {
    /// The way.
    fn by_text(&self) -> Has<T>;
}

impl<T: Display + FromStr> WithText<T> for Lookup<T> {
    fn by_text(&self) -> Has<T> {
        Has {
            encode: |value| Some(value.to_string().into_bytes()),
            decode: |bytes| str::from_utf8(bytes).ok()?.parse().ok(),
        }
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

/// Writes a value the first way that there is.
pub fn encode<T>(value: &T, (serde, text): (impl Way<T>, impl Way<T>), writer: &mut Writer) {
    let way = serde.get().map(|way| (SERDE, way)).or(text.get().map(|way| (TEXT, way)));
    let bytes = way.and_then(|(tag, way)| Some([vec![tag], (way.encode)(value)?].concat()));
    if bytes.is_none() {
        writer.fail(DecodeError::Opaque(format!("a `{}` could not be encoded", type_name::<T>())));
    }
    writer.bytes(&bytes.unwrap_or_default());
}

/// Reads a value the way that it was written.
pub fn decode<T: Clone + 'static>(
    (serde, text): (impl Way<T>, impl Way<T>),
    source: &mut dyn Source,
) -> Result<T, DecodeError> {
    let value = match source.opaque(TypeId::of::<T>(), type_name::<T>())? {
        Foreign::Sample(sample) => sample.downcast_ref().cloned(),
        Foreign::Encoded([SERDE, bytes @ ..]) => serde.get().and_then(|way| (way.decode)(bytes)),
        Foreign::Encoded([TEXT, bytes @ ..]) => text.get().and_then(|way| (way.decode)(bytes)),
        Foreign::Encoded(_) => None,
    };
    value.ok_or_else(|| {
        DecodeError::Opaque(format!(
            "the bytes are not a `{}` that this build can read",
            type_name::<T>()
        ))
    })
}

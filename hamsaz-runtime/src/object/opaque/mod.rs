//! Encodes a value of another crate's type, in the first way that it survives. This is a stored format.
//!
//! A type can have serde and still not be readable from postcard, or lose something on the way. So
//! each value is read back as it is written, and a first byte says which way was used. That byte
//! also keeps stored values readable when a crate's serde feature is turned on.

mod any_error;
pub mod known;
mod lookup;

pub use lookup::{Lookup, WithEquality, WithSerde, WithText, Without, require};

use super::codec::{DecodeError, Foreign, Source, Writer};
use lookup::{Codec, Equality, Found, SerdeCodecs, from_postcard};
use std::any::{TypeId, type_name};

const POSTCARD: u8 = 0;
const TEXT: u8 = 1;
const MESSAGE_PACK: u8 = 2;
const NUMBERED: u8 = 3;

/// The ways that a type has.
struct Codecs<T> {
    serde: Option<SerdeCodecs<T>>,
    text: Option<Codec<T>>,
}

impl<T: 'static> Codecs<T> {
    fn new((serde, text): (impl Found<SerdeCodecs<T>>, impl Found<Codec<T>>)) -> Self {
        Self { serde: serde.get(), text: text.get() }
    }

    /// In the order in which they are tried. It must stay, as permits hold hashes of encoded keys.
    fn tagged(&self) -> impl Iterator<Item = (u8, &Codec<T>)> {
        let postcard = self.serde.as_ref().map(|it| (POSTCARD, &it.postcard));
        let text = self.text.as_ref().map(|it| (TEXT, it));
        let message_pack = self.serde.as_ref().map(|it| (MESSAGE_PACK, &it.message_pack));
        let numbered = known::ways().map(|(codec, _)| (NUMBERED, codec));
        [postcard, text, message_pack, numbered].into_iter().flatten()
    }

    fn encode(&self, value: &T, equality: Option<Equality<T>>) -> Option<Vec<u8>> {
        // A value with a NaN inside is not equal even to itself.
        let is_same = |copy: &T| match equality {
            Some(equals) if equals(value, copy) => true,
            Some(equals) if equals(value, value) => false,
            _ => self.encode_alike(value, copy),
        };
        self.tagged().find_map(|(tag, codec)| {
            let mut bytes = (codec.encode)(value)?;
            (codec.decode)(&bytes).filter(is_same)?;
            bytes.insert(0, tag);
            Some(bytes)
        })
    }

    /// Stands in for `==`. The bytes are sorted, as the copy of a hash map has another order.
    fn encode_alike(&self, value: &T, copy: &T) -> bool {
        self.tagged().all(|(_, codec)| {
            let sorted = |value| {
                let mut bytes = (codec.encode)(value)?;
                bytes.sort_unstable();
                Some(bytes)
            };
            sorted(value) == sorted(copy)
        })
    }

    fn decode(&self, encoded: &[u8]) -> Option<T> {
        let (tag, bytes) = encoded.split_first()?;
        let (_, codec) = self.tagged().find(|(it, _)| it == tag)?;
        (codec.decode)(bytes)
    }

    /// Reads what format 1 wrote with postcard although the type cannot read that, as with `Decimal`.
    ///
    /// postcard's bytes do not say what they are. So this takes only the two kinds of type whose
    /// bytes leave no doubt: one that serde writes as its text, and one that it writes as a float.
    fn recover(&self, encoded: &[u8]) -> Option<T> {
        let bytes = encoded.strip_prefix(&[POSTCARD])?;
        let postcard = &self.serde.as_ref()?.postcard;
        let text = self.text.as_ref()?;
        let one = (text.decode)(b"1").and_then(|one| (postcard.encode)(&one));
        if one.and_then(|one| from_postcard(&one)) == Some(1.0_f64) {
            return (text.decode)(from_postcard::<f64>(bytes)?.to_string().as_bytes());
        }
        let value = (text.decode)(&from_postcard::<Vec<u8>>(bytes)?)?;
        let written = from_postcard::<Vec<u8>>(&(postcard.encode)(&value)?)?;
        (written == (text.encode)(&value)?).then_some(value)
    }
}

fn does_not_survive<T>() -> DecodeError {
    DecodeError::Opaque(format!(
        "a `{}` does not survive encoding: neither serde nor `Display` with `FromStr` gives the \
         same value back",
        type_name::<T>()
    ))
}

/// Writes a value. One that does not survive fails the writer, and leaves bytes that fail a reader.
pub fn encode<T: 'static>(
    value: &T,
    ways: (impl Found<SerdeCodecs<T>>, impl Found<Codec<T>>),
    equality: impl Found<Equality<T>>,
    writer: &mut Writer,
) {
    // `==` takes `1.0` for `1.00`.
    let equality = known::ways().map(|&(_, is_identical)| is_identical).or(equality.get());
    let encoded = Codecs::new(ways).encode(value, equality);
    if encoded.is_none() {
        writer.fail(does_not_survive::<T>());
    }
    writer.bytes(&encoded.unwrap_or_default());
}

/// Reads a value the way that it was written.
pub fn decode<T: Clone + 'static>(
    ways: (impl Found<SerdeCodecs<T>>, impl Found<Codec<T>>),
    source: &mut dyn Source,
) -> Result<T, DecodeError> {
    let codecs = Codecs::new(ways);
    let value = match source.opaque(TypeId::of::<T>(), type_name::<T>())? {
        Foreign::Sample(sample) => sample.downcast_ref().cloned(),
        Foreign::Encoded([]) => return Err(does_not_survive::<T>()),
        Foreign::Encoded(encoded) => codecs.decode(encoded).or_else(|| codecs.recover(encoded)),
        // Format 1 rejected a call that it could not read, and a replay of its log must do so too.
        Foreign::Argument(encoded) => codecs.decode(encoded),
    };
    value.ok_or_else(|| {
        DecodeError::Opaque(format!(
            "the bytes are not a `{}` that this build can read",
            type_name::<T>()
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::object::codec::Reader;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};
    use serde_json::{Value, json};
    use std::collections::HashSet;
    use std::fmt;
    use std::marker::PhantomData;
    use std::str::FromStr;

    macro_rules! ways {
        ($type:ty) => {{
            let lookup = &Lookup::<$type>(PhantomData);
            (lookup.by_serde(), lookup.by_text())
        }};
    }

    /// The tag that a value gets and what is read back, or why it is refused.
    macro_rules! round_trip {
        ($type:ty, $value:expr) => {{
            let mut writer = Writer::new();
            let lookup = &Lookup::<$type>(PhantomData);
            encode(&$value, ways!($type), lookup.equality(), &mut writer);
            let refusal = writer.check_as_arguments().err();
            let bytes = writer.into_bytes();
            let read = Reader::new(&bytes).whole(|it| decode::<$type>(ways!($type), it));
            assert_eq!(refusal.as_ref(), read.as_ref().err());
            read.map(|value| (Reader::new(&bytes).whole(tag).unwrap(), value))
        }};
    }

    fn tag(source: &mut dyn Source) -> Result<u8, DecodeError> {
        let Foreign::Encoded(bytes) = source.opaque(TypeId::of::<()>(), "")? else { panic!() };
        Ok(bytes[0])
    }

    /// What format 1 wrote for a value with serde.
    fn in_format_1(value: &impl Serialize) -> Vec<u8> {
        let mut writer = Writer::new();
        writer.bytes(&[vec![POSTCARD], postcard::to_stdvec(value).unwrap()].concat());
        writer.into_bytes()
    }

    /// Like `Decimal`, it is written as text or as a float, and needs to be told which.
    #[derive(Clone, Debug, PartialEq)]
    struct Amount<const IS_FLOAT: bool>(u64);

    impl<const IS_FLOAT: bool> fmt::Display for Amount<IS_FLOAT> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            self.0.fmt(f)
        }
    }

    impl<const IS_FLOAT: bool> FromStr for Amount<IS_FLOAT> {
        type Err = std::num::ParseIntError;

        fn from_str(text: &str) -> Result<Self, Self::Err> {
            text.parse().map(Self)
        }
    }

    impl<const IS_FLOAT: bool> Serialize for Amount<IS_FLOAT> {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            if IS_FLOAT {
                (self.0 as f64).serialize(serializer)
            } else {
                serializer.collect_str(self)
            }
        }
    }

    impl<'de, const IS_FLOAT: bool> Deserialize<'de> for Amount<IS_FLOAT> {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            match Value::deserialize(deserializer)? {
                Value::String(text) => text.parse().map_err(serde::de::Error::custom),
                number => Ok(Self(number.as_f64().unwrap() as u64)),
            }
        }
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Host {
        Address(std::net::Ipv4Addr),
        Numbered { number: u8 },
    }

    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Forgetful {
        #[serde(skip)]
        note: u8,
    }

    #[derive(Clone, Debug, Serialize, Deserialize)]
    struct Incomparable(HashSet<u16>);

    #[test]
    fn a_value_is_written_the_first_way_that_it_survives() {
        assert_eq!(round_trip!(u32, 7), Ok((POSTCARD, 7)));
        assert_eq!(round_trip!(Amount<false>, Amount(7)), Ok((TEXT, Amount(7))));
        assert_eq!(
            round_trip!(Amount<true>, Amount(u64::MAX - 1)),
            Ok((TEXT, Amount(u64::MAX - 1)))
        );
        let document = json!({ "a": [1, -2, null, "b", 0.1 + 0.2, 1e-320] });
        assert_eq!(round_trip!(Value, document).unwrap().1, document);
        for host in [Host::Address([10, 0, 0, 1].into()), Host::Numbered { number: 3 }] {
            assert_eq!(round_trip!(Host, host), Ok((MESSAGE_PACK, host.clone())));
        }
    }

    #[test]
    fn a_value_that_equals_nothing_is_judged_by_its_bytes() {
        let (tag, read) = round_trip!(f64, f64::NAN).unwrap();
        assert!(tag == POSTCARD && read.is_nan());
        let (tag, read) = round_trip!(Incomparable, Incomparable((0..300).collect())).unwrap();
        assert_eq!((tag, read.0.len()), (POSTCARD, 300));
    }

    #[test]
    fn a_value_that_survives_no_way_is_refused_by_name() {
        assert_eq!(round_trip!(Forgetful, Forgetful { note: 0 }).unwrap().0, POSTCARD);
        let refusal = round_trip!(Forgetful, Forgetful { note: 1 }).unwrap_err().to_string();
        assert!(refusal.contains("Forgetful` does not survive encoding"), "{refusal}");
    }

    #[test]
    fn what_format_1_could_not_read_back_is_read_in_a_state_where_it_leaves_no_doubt() {
        let text = in_format_1(&Amount::<false>(150));
        let as_text = |it: &mut dyn Source| decode(ways!(Amount<false>), it);
        assert_eq!(Reader::new(&text).whole(as_text), Ok(Amount::<false>(150)));
        assert!(Reader::for_arguments(&text).whole(as_text).is_err());
        let float = in_format_1(&Amount::<true>(150));
        let read = Reader::new(&float).whole(|it| decode(ways!(Amount<true>), it));
        assert_eq!(read, Ok(Amount::<true>(150)));
        for doubtful in [json!(0), json!("5"), json!("\"a\""), json!("1234567"), json!([53])] {
            let bytes = in_format_1(&doubtful);
            assert!(Reader::new(&bytes).whole(|it| decode::<Value>(ways!(Value), it)).is_err());
        }
    }

    #[test]
    fn endless_nesting_is_refused() {
        let mut writer = Writer::new();
        writer.bytes(&[vec![MESSAGE_PACK], vec![0x91; 100_000]].concat());
        let bytes = writer.into_bytes();
        assert!(Reader::new(&bytes).whole(|it| decode::<Value>(ways!(Value), it)).is_err());
    }
}

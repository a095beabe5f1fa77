//! How the types of the formats become bytes. None is recursive, so decoding has a fixed depth.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// How many bytes of missing fields a reader supplies. A missing number, list or option takes one.
const MISSING_FIELDS_BYTES: usize = 64;

pub const CHECKSUM_BYTES: usize = 4;
const LENGTH_BYTES: usize = 4;
const USUAL_SEALED_BYTES: usize = 128;

/// Why bytes from a peer or a disk were not understood.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub String);

/// Why this program cannot use some stored data.
#[derive(Debug, thiserror::Error)]
pub enum Unusable {
    #[error(transparent)]
    Damaged(#[from] Malformed),
    /// It is sound, but of other code or a later format.
    #[error("{0}")]
    Foreign(String),
}

/// Lets a struct in the middle of other data gain fields, by storing its length before it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Open<V>(pub V);

impl<V: Serialize> Serialize for Open<V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&encode(&self.0))
    }
}

impl<'de, V: DeserializeOwned> Deserialize<'de> for Open<V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        decode_open(<&[u8]>::deserialize(deserializer)?).map(Self).map_err(serde::de::Error::custom)
    }
}

/// Writes a slice in one piece. serde would otherwise hand it over byte by byte.
pub fn as_bytes<S: Serializer>(bytes: &&[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

/// For a last field of an open struct, which is left out while it is what a reader supplies.
pub fn is_default<V: Default + PartialEq>(value: &V) -> bool {
    *value == V::default()
}

pub fn append(bytes: &mut Vec<u8>, value: &impl Serialize) {
    postcard::serialize_with_flavor(value, Appending(bytes))
        .expect("the protocol's types always encode")
}

/// postcard's own ways to extend a vector take it by value, or copy byte by byte.
struct Appending<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Appending<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        match bytes {
            [] => {}
            [byte] => self.0.push(*byte),
            _ => self.0.extend_from_slice(bytes),
        }
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    append(&mut bytes, value);
    bytes
}

/// Decodes the value at the front, and gives what follows it.
pub fn take<'a, V: Deserialize<'a>>(bytes: &'a [u8]) -> Result<(V, &'a [u8]), Malformed> {
    postcard::take_from_bytes(bytes).map_err(|why| Malformed(format!("unreadable bytes ({why})")))
}

pub fn decode<'a, V: Deserialize<'a>>(bytes: &'a [u8]) -> Result<V, Malformed> {
    match take(bytes)? {
        (value, []) => Ok(value),
        (_, rest) => Err(Malformed(format!("{} bytes too many", rest.len()))),
    }
}

/// Decodes a value that another release may have written with more or fewer fields at its end.
///
/// It cannot tell missing fields from bytes that were cut off, so a checksum must do that.
pub fn decode_open<V: DeserializeOwned>(bytes: &[u8]) -> Result<V, Malformed> {
    match postcard::take_from_bytes(bytes) {
        Ok((value, _later_fields)) => Ok(value),
        // A zero byte is `0`, `false`, `None`, an empty list, or the first variant of an enum.
        Err(_) => take(&[bytes, &[0; MISSING_FIELDS_BYTES]].concat()).map(|(value, _)| value),
    }
}

fn checksum(place: &[u8], content: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(place);
    hasher.update(content);
    hasher.finalize().to_le_bytes()
}

/// Appends a checksum. It covers `place` too, so that good bytes in a wrong place fail it.
pub fn seal(place: &[u8], mut content: Vec<u8>) -> Vec<u8> {
    content.extend(checksum(place, &content));
    content
}

/// Encodes and seals a value, after the length of both as four little-endian bytes.
pub fn seal_with_length(place: &[u8], value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(USUAL_SEALED_BYTES);
    append_sealed(&mut bytes, place, value);
    bytes
}

/// Appends what [`seal_with_length`] gives.
pub fn append_sealed(bytes: &mut Vec<u8>, place: &[u8], value: &impl Serialize) {
    let start = bytes.len();
    let content = start + LENGTH_BYTES;
    bytes.extend([0; LENGTH_BYTES]);
    append(bytes, value);
    bytes.extend(checksum(place, &bytes[content..]));
    let length = u32::try_from(bytes.len() - content).unwrap_or(u32::MAX);
    bytes[start..content].copy_from_slice(&length.to_le_bytes());
}

/// Checks and strips what [`seal`] appended.
pub fn unseal<'a>(place: &[u8], sealed: &'a [u8]) -> Result<&'a [u8], Malformed> {
    match sealed.split_last_chunk() {
        Some((content, sum)) if *sum == checksum(place, content) => Ok(content),
        _ => Err(Malformed("a checksum does not match".into())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Earlier {
        name: String,
    }

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Later {
        name: String,
        limit: Option<u64>,
        tags: Vec<String>,
    }

    #[test]
    fn an_open_struct_gains_fields_and_both_releases_read_both_forms() {
        let earlier = || Open(Earlier { name: "a".into() });
        let later = |limit, tags| Open(Later { name: "a".into(), limit, tags });
        let from_later = encode(&(later(Some(300), vec!["b".into()]), 7_u8));
        assert_eq!(decode(&from_later), Ok((earlier(), 7_u8)));
        assert_eq!(decode(&encode(&(earlier(), 7_u8))), Ok((later(None, Vec::new()), 7_u8)));
    }
}

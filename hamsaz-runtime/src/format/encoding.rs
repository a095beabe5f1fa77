//! How the protocol's own types become bytes. None is recursive, so decoding has a fixed depth.

use serde::{Deserialize, Serialize};
use std::fmt;

/// The version of every stored and sent format.
pub const FORMAT: u32 = 1;

const CHECKSUM_BYTES: usize = 4;
const LENGTH_BYTES: usize = 4;
const USUAL_SEALED_BYTES: usize = 128;

/// Why bytes from a peer or a disk were not understood.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Malformed(pub String);

impl fmt::Display for Malformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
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
    bytes.extend([0; LENGTH_BYTES]);
    append(&mut bytes, value);
    bytes.extend(checksum(place, &bytes[LENGTH_BYTES..]));
    let length = u32::try_from(bytes.len() - LENGTH_BYTES).unwrap_or(u32::MAX);
    bytes[..LENGTH_BYTES].copy_from_slice(&length.to_le_bytes());
    bytes
}

/// Checks and strips what [`seal`] appended.
pub fn unseal<'a>(place: &[u8], sealed: &'a [u8]) -> Result<&'a [u8], Malformed> {
    match sealed.split_last_chunk() {
        Some((content, sum)) if *sum == checksum(place, content) => Ok(content),
        _ => Err(Malformed("a checksum does not match".into())),
    }
}

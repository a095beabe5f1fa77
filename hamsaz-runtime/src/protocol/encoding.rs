//! How the protocol's own types become bytes. None is recursive, so decoding has a fixed depth.

use serde::{Deserialize, Serialize};
use std::fmt;

/// The version of every stored and sent format.
pub const FORMAT: u32 = 1;

const CHECKSUM_BYTES: usize = 4;

/// Why bytes from a peer or a disk were not understood.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Malformed(pub String);

impl fmt::Display for Malformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

pub fn append(bytes: &mut Vec<u8>, value: &impl Serialize) {
    postcard::to_io(value, bytes).expect("the protocol's types always encode");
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

/// Checks and strips what [`seal`] appended.
pub fn unseal<'a>(place: &[u8], sealed: &'a [u8]) -> Result<&'a [u8], Malformed> {
    match sealed.split_last_chunk() {
        Some((content, sum)) if *sum == checksum(place, content) => Ok(content),
        _ => Err(Malformed("a checksum does not match".into())),
    }
}

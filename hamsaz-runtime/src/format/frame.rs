//! The frames that a connection carries.
//!
//! A frame is its length as four little-endian bytes, then its content and a CRC-32 of that. After
//! the handshake, the content is a group's id and then a message, which is open at its end.

use super::encoding::{self, Malformed};
use super::ids::GroupId;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub const PREFIX_BYTES: usize = 4;
/// Enough for a full batch that ends in the largest record.
pub const FRAME_BYTES_LIMIT: usize = 4 << 20;
/// A frame of no length, which only shows that the connection is alive.
pub const KEEP_ALIVE: [u8; PREFIX_BYTES] = [0; PREFIX_BYTES];

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    encoding::seal_with_length(&[], value)
}

/// Decodes what follows a frame's length.
pub fn decode<V: DeserializeOwned>(body: &[u8]) -> Result<V, Malformed> {
    encoding::decode_open(encoding::unseal(&[], body)?)
}

pub fn encode_message(group: GroupId, message: &impl Serialize) -> Vec<u8> {
    encode(&(group, message))
}

/// Decodes a message, which must be for `group`.
pub fn decode_message<V: DeserializeOwned>(group: GroupId, body: &[u8]) -> Result<V, Malformed> {
    let (addressed, message): (GroupId, V) = decode(body)?;
    if addressed != group {
        return Err(Malformed(format!("a message is for {addressed}, and only {group} runs here")));
    }
    Ok(message)
}

//! Cuts a byte stream into checked frames. This is a wire format.
//!
//! A frame is its length as four little-endian bytes, then its content and a CRC-32 of that.

use super::encoding::{self, Malformed};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub const PREFIX_BYTES: usize = 4;
/// Room for a full batch that ends in the largest record.
pub const FRAME_BYTES_LIMIT: usize = 4 << 20;
/// A frame of no length, which only shows that the connection is alive.
pub const KEEP_ALIVE: [u8; PREFIX_BYTES] = [0; PREFIX_BYTES];

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    encoding::seal_with_length(&[], value)
}

/// The length of the body that follows this prefix.
pub fn length(prefix: [u8; PREFIX_BYTES], limit: usize) -> Result<usize, Malformed> {
    match u32::from_le_bytes(prefix) as usize {
        length if length <= limit => Ok(length),
        length => Err(Malformed(format!("a frame of {length} bytes is over the limit of {limit}"))),
    }
}

pub fn decode<V: DeserializeOwned>(body: &[u8]) -> Result<V, Malformed> {
    encoding::decode(encoding::unseal(&[], body)?)
}

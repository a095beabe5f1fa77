//! The frames that a connection carries.
//!
//! A frame is its length as four little-endian bytes, then its content and a CRC-32 of that. After
//! the handshake, the content is a group's id, a list of extensions, and a message, which is open at
//! its end.

use super::encoding::{self, Malformed, Unusable};
use super::extension::Extension;
use super::ids::GroupId;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub const PREFIX_BYTES: usize = 4;
/// Enough for a full batch that ends in the largest record.
pub const FRAME_BYTES_LIMIT: usize = 4 << 20;
/// A frame of no length, which only shows that the connection is alive.
pub const KEEP_ALIVE: [u8; PREFIX_BYTES] = [0; PREFIX_BYTES];

const NO_EXTENSIONS: &[Extension] = &[];

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    encoding::seal_with_length(&[], value)
}

/// Decodes what follows a frame's length.
pub fn decode<V: DeserializeOwned>(body: &[u8]) -> Result<V, Malformed> {
    encoding::decode_open(encoding::unseal(&[], body)?)
}

pub fn encode_message(group: GroupId, message: &impl Serialize) -> Vec<u8> {
    encode(&(group, NO_EXTENSIONS, message))
}

pub fn append_message(frames: &mut Vec<u8>, group: GroupId, message: &impl Serialize) {
    encoding::append_sealed(frames, &[], &(group, NO_EXTENSIONS, message));
}

/// Decodes a message, which must be for `group`.
pub fn decode_message<V: DeserializeOwned>(group: GroupId, body: &[u8]) -> Result<V, Unusable> {
    let (addressed, rest) = encoding::take::<GroupId>(encoding::unseal(&[], body)?)?;
    if addressed != group {
        let why = format!("a message is for {addressed}, and only {group} runs here");
        return Err(Malformed(why).into());
    }
    let (extensions, message) = encoding::take::<Vec<Extension>>(rest)?;
    extensions.iter().try_for_each(Extension::skip)?;
    Ok(encoding::decode_open(message)?)
}

//! Cuts states and backups into fragments, so that every frame is within one limit.

use super::ToClient;
use crate::format::encoding::{Malformed, Unusable};
use crate::format::frame::{self, PREFIX_BYTES};
use crate::format::ids::GroupId;
use bytes::Bytes;
use std::mem;

pub const FRAGMENT_BYTES: usize = 256 << 10;
/// The largest state or backup that a client takes into its memory.
const MESSAGE_BYTES_LIMIT: u64 = 16 << 30;

/// Appends the frames of a message.
pub fn encode_for_client(group: GroupId, message: &ToClient, frames: &mut Vec<u8>) {
    let start = frames.len();
    frame::append_message(frames, group, message);
    if frames.len() - start <= FRAGMENT_BYTES {
        return;
    }
    let earlier = frames[..start].to_vec();
    let body = Bytes::from(mem::replace(frames, earlier)).slice(start + PREFIX_BYTES..);
    for bytes in body.chunks(FRAGMENT_BYTES) {
        let fragment =
            ToClient::Fragment { total: body.len() as u64, bytes: body.slice_ref(bytes) };
        frame::append_message(frames, group, &fragment);
    }
}

/// Puts fragments together again. Its memory grows only with the bytes that have arrived.
#[derive(Default)]
pub struct Assembler {
    received: Vec<u8>,
    state: Vec<u8>,
    /// How many bytes have come of the latest long message, and how many it has.
    pub progress: (usize, usize),
}

impl Assembler {
    /// Takes the body of a frame, and gives the message that it completes.
    pub fn take(&mut self, group: GroupId, body: &[u8]) -> Result<Option<ToClient>, Unusable> {
        let (total, bytes) = match frame::decode_message(group, body)? {
            ToClient::Fragment { total, bytes } => (total, bytes),
            whole => return Ok(self.join_state(whole)?),
        };
        if total > MESSAGE_BYTES_LIMIT {
            return Err(Malformed(format!("a message of {total} bytes is over the limit")).into());
        }
        self.received.extend_from_slice(&bytes);
        self.progress = (self.received.len(), total as usize);
        if (self.received.len() as u64) < total {
            return Ok(None);
        }
        let whole = frame::decode_message(group, &mem::take(&mut self.received))?;
        Ok(self.join_state(whole)?)
    }

    fn join_state(&mut self, mut message: ToClient) -> Result<Option<ToClient>, Malformed> {
        match &mut message {
            ToClient::StatePiece(_) if self.state.len() as u64 > MESSAGE_BYTES_LIMIT => {
                return Err(Malformed("a state is over the limit".into()));
            }
            ToClient::StatePiece(bytes) => {
                self.state.extend_from_slice(bytes);
                return Ok(None);
            }
            ToClient::State(_, _, _, bytes, _) if !self.state.is_empty() => {
                self.state.extend_from_slice(bytes);
                *bytes = mem::take(&mut self.state).into();
            }
            _ => {}
        }
        Ok(Some(message))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::client::Reply;
    use crate::format::frame::FRAME_BYTES_LIMIT;
    use crate::format::ids::AskId;

    #[test]
    fn a_message_beyond_the_limit_of_a_frame_arrives_whole() {
        let backup: Bytes = (0..FRAME_BYTES_LIMIT + 1).map(|at| (at % 251) as u8).collect();
        let mut frames = Vec::new();
        encode_for_client(
            GroupId::FIRST,
            &ToClient::Answer(AskId(7), Ok(Reply::Snapshot(backup.clone()))),
            &mut frames,
        );
        let mut assembler = Assembler::default();
        let mut messages = Vec::new();
        let mut rest = &frames[..];
        while let Some((length, after)) = rest.split_first_chunk() {
            let body;
            (body, rest) = after.split_at(u32::from_le_bytes(*length) as usize);
            assert!(body.len() < FRAME_BYTES_LIMIT);
            messages.extend(assembler.take(GroupId::FIRST, body).unwrap());
        }
        assert!(
            matches!(&messages[..], [ToClient::Answer(AskId(7), Ok(Reply::Snapshot(it)))] if *it == backup)
        );
    }
}

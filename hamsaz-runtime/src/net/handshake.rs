//! How each side of a connection starts: a magic word, the versions that it speaks, and a hello.
//!
//! The magic and the newest version come first and never move, so any two releases can agree on a
//! version or refuse each other by name. A hello is open, so it is sent at once, before the version
//! is agreed.

use super::framing::Connection;
use crate::format::encoding::{Malformed, Unusable};
use crate::format::frame::{self, FRAME_BYTES_LIMIT};
use crate::format::version::Versions;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::io;
use std::time::Duration;
use tokio::io::AsyncReadExt;
use tokio::time::timeout;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// Both versions are sent in one write, so a real node or client never pauses between them.
const VERSIONS_TIMEOUT: Duration = Duration::from_secs(2);
const HELLO_BYTES_LIMIT: usize = 1 << 20;

pub type Magic = [u8; 6];
/// Starts all that a node says, to a peer or to a client.
pub const NODE_MAGIC: Magic = *b"hamsaz";
pub const CLIENT_MAGIC: Magic = *b"hamcli";

/// Why two ends did not get to talk. Each reads as a remark on the other end.
#[derive(Debug, thiserror::Error)]
pub enum HandshakeError {
    #[error("the handshake broke off: {0}")]
    BrokeOff(#[from] io::Error),
    #[error("the handshake timed out")]
    TimedOut(#[from] tokio::time::error::Elapsed),
    #[error("it uses TLS, and this side has no `tls` setting")]
    UnexpectedTls,
    #[error("it is not a hamsaz node")]
    Stranger,
    #[error(transparent)]
    NoCommonVersion(Unusable),
    #[error(transparent)]
    Malformed(#[from] Malformed),
    /// One end understood the other, and does not want it.
    #[error("{0}")]
    Refused(String),
}

pub fn encode(magic: Magic, versions: Versions, hello: &impl Serialize) -> Vec<u8> {
    [
        &magic[..],
        &versions.newest.to_le_bytes(),
        &versions.oldest.to_le_bytes(),
        &frame::encode(hello),
    ]
    .concat()
}

pub async fn read_magic(connection: &mut Connection) -> Result<Magic, HandshakeError> {
    let mut magic = Magic::default();
    connection.reader.unframed().read_exact(&mut magic).await?;
    Ok(magic)
}

pub fn expect_node(magic: Magic) -> Result<(), HandshakeError> {
    match magic {
        NODE_MAGIC => Ok(()),
        // The start of a TLS alert or handshake.
        [0x15 | 0x16, 3, ..] => Err(HandshakeError::UnexpectedTls),
        _ => Err(HandshakeError::Stranger),
    }
}

/// Reads what follows the magic. Gives the hello, and the version that both ends use from here on.
pub async fn read<V: DeserializeOwned>(
    connection: &mut Connection,
    ours: Versions,
) -> Result<(V, u32), HandshakeError> {
    let reader = &mut connection.reader;
    let newest = reader.unframed().read_u32_le().await?;
    // Format 1 gave no range.
    let oldest = if newest == 1 {
        1
    } else {
        timeout(VERSIONS_TIMEOUT, reader.unframed().read_u32_le()).await??
    };
    // The hello is read even if it is of no use. Closing a socket with unread bytes resets it,
    // and the other end might then never get to read why it was refused.
    reader.set_limit(HELLO_BYTES_LIMIT);
    let hello = reader.next_body(HANDSHAKE_TIMEOUT).await;
    reader.set_limit(FRAME_BYTES_LIMIT);
    let version =
        ours.negotiate(Versions { oldest, newest }).map_err(HandshakeError::NoCommonVersion)?;
    Ok((frame::decode(&hello?)?, version))
}

pub async fn in_time<V>(
    handshake: impl Future<Output = Result<V, HandshakeError>>,
) -> Result<V, HandshakeError> {
    timeout(HANDSHAKE_TIMEOUT, handshake).await?
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::version::PEER_VERSIONS;

    async fn meet(theirs: &[u8]) -> Result<(String, u32), HandshakeError> {
        let (near, far) = tokio::io::duplex(1024);
        let mut far = Connection::new(Box::new(far));
        far.send(theirs).await?;
        let mut near = Connection::new(Box::new(near));
        expect_node(read_magic(&mut near).await?)?;
        read(&mut near, PEER_VERSIONS).await
    }

    #[tokio::test]
    async fn a_later_release_is_met_at_this_ones_version_and_its_new_fields_are_skipped() {
        let later =
            |oldest| encode(NODE_MAGIC, Versions { oldest, newest: 9 }, &("hello", "a new field"));
        assert_eq!(meet(&later(2)).await.unwrap(), ("hello".into(), PEER_VERSIONS.newest));
        let refusal = meet(&later(8)).await.unwrap_err().to_string();
        assert!(refusal.starts_with("it speaks format 8 to 9, and this release"), "{refusal}");
    }
}

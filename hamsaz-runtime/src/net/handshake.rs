//! How each side of a connection starts. This is a wire format.
//!
//! The magic and the format come first and never change, so any release can refuse any other.

use super::security::Socket;
use crate::format::encoding::FORMAT;
use crate::format::frame;
use crate::protocol::snapshot::check_format;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
const GREETING_BYTES_LIMIT: usize = 1 << 20;

pub type Magic = [u8; 6];

/// Starts all that a node says, to a peer or to a client.
pub const NODE_MAGIC: Magic = *b"hamsaz";
pub const CLIENT_MAGIC: Magic = *b"hamcli";

pub fn encode(magic: Magic, handshake: &impl Serialize) -> Vec<u8> {
    [&magic[..], &FORMAT.to_le_bytes(), &frame::encode(handshake)].concat()
}

pub async fn send(stream: &mut impl Socket, encoded: Vec<u8>) -> Result<(), String> {
    stream.write_all(&encoded).await.map_err(broke_off)?;
    stream.flush().await.map_err(broke_off)
}

pub async fn read_magic(stream: &mut impl Socket) -> Result<Magic, String> {
    let mut magic = Magic::default();
    stream.read_exact(&mut magic).await.map_err(broke_off)?;
    Ok(magic)
}

pub fn expect_node(magic: Magic) -> Result<(), String> {
    match magic {
        NODE_MAGIC => Ok(()),
        // The start of a TLS alert or handshake.
        [0x15 | 0x16, 3, ..] => Err("it uses TLS, and this side has no `tls` setting".into()),
        _ => Err("it is not a hamsaz node".into()),
    }
}

/// Reads what follows the magic.
pub async fn read<V: DeserializeOwned>(stream: &mut impl Socket) -> Result<V, String> {
    check_format(stream.read_u32_le().await.map_err(broke_off)?).map_err(|why| why.to_string())?;
    let mut prefix = [0; frame::PREFIX_BYTES];
    stream.read_exact(&mut prefix).await.map_err(broke_off)?;
    let mut body = vec![0; frame::length(prefix, GREETING_BYTES_LIMIT).map_err(|why| why.0)?];
    stream.read_exact(&mut body).await.map_err(broke_off)?;
    frame::decode(&body).map_err(|why| why.0)
}

pub async fn in_time<V>(handshake: impl Future<Output = Result<V, String>>) -> Result<V, String> {
    let ended = tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake).await;
    ended.unwrap_or_else(|_| Err("the handshake timed out".into()))
}

fn broke_off(why: std::io::Error) -> String {
    format!("the handshake broke off: {why}")
}

//! What two nodes tell each other before any message. This is a wire format.

use super::frame;
use crate::protocol::encoding::FORMAT;
use crate::protocol::ids::Identity;
use crate::protocol::ledger::Charter;
use crate::protocol::objects::Signature;
use crate::protocol::snapshot::check_format;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

const MAGIC: &[u8; 6] = b"hamsaz";
const HELLO_BYTES_LIMIT: usize = 64 << 10;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hello {
    pub cluster: String,
    /// `None` from a node that is waiting to join.
    pub charter: Option<Charter>,
    pub identity: Identity,
    pub objects: Vec<Signature>,
}

impl Hello {
    /// The magic and the format come first and never change, so any release can refuse any other.
    pub fn encode(&self) -> Vec<u8> {
        [&MAGIC[..], &FORMAT.to_le_bytes(), &frame::encode(self)].concat()
    }

    /// Why the node that sent `theirs` is no peer of this one.
    pub fn objection(&self, theirs: &Self) -> Option<String> {
        if theirs.cluster != self.cluster {
            return Some(format!(
                "it is in the cluster `{}`, not `{}`",
                theirs.cluster, self.cluster
            ));
        }
        if theirs.identity.id == self.identity.id {
            return Some("it has the same id as this node".into());
        }
        Signature::difference(&self.objects, &theirs.objects)
            .or_else(|| self.charter.as_ref()?.difference(theirs.charter.as_ref()?))
    }

    /// Sends this hello, and reads the other side's.
    pub async fn exchange(
        &self,
        stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    ) -> Result<Self, String> {
        stream.write_all(&self.encode()).await.map_err(broke_off)?;
        stream.flush().await.map_err(broke_off)?;
        let mut magic = [0; MAGIC.len()];
        stream.read_exact(&mut magic).await.map_err(broke_off)?;
        match magic {
            _ if magic == *MAGIC => {}
            // The start of a TLS alert or handshake.
            [0x15 | 0x16, 3, ..] => {
                return Err("it uses TLS, and this node has no `tls` setting".into());
            }
            _ => return Err("it is not a hamsaz node".into()),
        }
        check_format(stream.read_u32_le().await.map_err(broke_off)?)
            .map_err(|why| why.to_string())?;
        let mut prefix = [0; frame::PREFIX_BYTES];
        stream.read_exact(&mut prefix).await.map_err(broke_off)?;
        let mut body = vec![0; frame::length(prefix, HELLO_BYTES_LIMIT).map_err(|why| why.0)?];
        stream.read_exact(&mut body).await.map_err(broke_off)?;
        frame::decode(&body).map_err(|why| why.0)
    }
}

fn broke_off(why: std::io::Error) -> String {
    format!("the handshake broke off: {why}")
}

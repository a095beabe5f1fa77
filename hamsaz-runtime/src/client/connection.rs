//! A client's connection to one node.

use crate::format::client::{
    ClientHello, ClientRequest, HandshakeResult, ToClient, ToNode, Welcome,
};
use crate::format::frame::{self, KEEP_ALIVE};
use crate::format::ids::ReplicaId;
use crate::net::handshake::{self, CLIENT_MAGIC, in_time};
use crate::net::security::{Security, Stream};
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader, BufWriter};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::timeout;

/// Six heartbeats.
const SILENCE_TIMEOUT: Duration = Duration::from_millis(1500);
const KEEP_ALIVE_PERIOD: Duration = Duration::from_secs(5);
const BUFFER_BYTES: usize = 64 << 10;
const UNREAD_MESSAGES_LIMIT: usize = 256;

/// How much has come of the latest long message, and how long that is.
#[derive(Default)]
pub struct DownloadProgress {
    pub received: AtomicUsize,
    pub length: AtomicUsize,
}

enum Outgoing {
    Ask { id: u64, deadline: Instant, question: ClientRequest },
    Tell(ToNode),
}

/// Dropping it closes the connection.
pub struct NodeConnection {
    outgoing: mpsc::UnboundedSender<Outgoing>,
    incoming: mpsc::Receiver<io::Result<ToClient>>,
    _tasks: JoinSet<()>,
}

/// A connection that a node has accepted, or why there is none.
pub type Dialled = Result<(Stream, Welcome), String>;

pub async fn dial(
    security: &Security,
    (node, address): (ReplicaId, &str),
    ours: &ClientHello,
) -> Dialled {
    in_time(async {
        let mut stream = security.connect(node, address).await?;
        handshake::send(&mut stream, handshake::encode(CLIENT_MAGIC, ours)).await?;
        handshake::expect_node(handshake::read_magic(&mut stream).await?)?;
        let welcome = handshake::read::<HandshakeResult>(&mut stream).await??;
        if welcome.node != node {
            return Err(format!("it says that it is {}", welcome.node));
        }
        Ok((stream, welcome))
    })
    .await
}

impl NodeConnection {
    pub fn new(stream: Stream, download: Arc<DownloadProgress>) -> Self {
        let (reader, writer) = tokio::io::split(stream);
        let (outgoing, queue) = mpsc::unbounded_channel();
        let (received, incoming) = mpsc::channel(UNREAD_MESSAGES_LIMIT);
        let mut tasks = JoinSet::new();
        // After a failed write there may still be answers to read, so the reader tells of the end.
        tasks.spawn(async { drop(write_messages(writer, queue).await) });
        tasks.spawn(async move {
            let mut reader = BufReader::with_capacity(BUFFER_BYTES, reader);
            while received.send(read_message(&mut reader, &download).await).await.is_ok() {}
        });
        Self { outgoing, incoming, _tasks: tasks }
    }

    pub fn ask(&self, id: u64, question: ClientRequest, deadline: Instant) {
        let _ = self.outgoing.send(Outgoing::Ask { id, deadline, question });
    }

    pub fn tell(&self, message: ToNode) {
        let _ = self.outgoing.send(Outgoing::Tell(message));
    }

    /// After an error the line is of no more use.
    pub async fn receive(&mut self) -> io::Result<ToClient> {
        self.incoming.recv().await.unwrap_or_else(|| Err(io::ErrorKind::BrokenPipe.into()))
    }
}

async fn write_messages(
    writer: impl AsyncWrite + Unpin,
    mut queue: mpsc::UnboundedReceiver<Outgoing>,
) -> io::Result<()> {
    let mut writer = BufWriter::with_capacity(BUFFER_BYTES, writer);
    loop {
        let frame = match timeout(KEEP_ALIVE_PERIOD, queue.recv()).await {
            Ok(Some(Outgoing::Ask { id, deadline, question })) => {
                let left = deadline.checked_duration_since(Instant::now());
                left.map(|timeout| frame::encode(&ToNode::Ask { id, timeout, question }))
            }
            Ok(Some(Outgoing::Tell(message))) => Some(frame::encode(&message)),
            Ok(None) => return Ok(()),
            Err(_idle) => Some(KEEP_ALIVE.into()),
        };
        writer.write_all(&frame.unwrap_or_default()).await?;
        if queue.is_empty() {
            writer.flush().await?;
        }
    }
}

/// A state or a backup may take any time to come, so only silence counts against the node.
async fn read_message(
    reader: &mut (impl AsyncRead + Unpin),
    download: &DownloadProgress,
) -> io::Result<ToClient> {
    let silent = |_| io::Error::other("it has gone silent");
    let mut prefix = KEEP_ALIVE;
    while prefix == KEEP_ALIVE {
        timeout(SILENCE_TIMEOUT, reader.read_exact(&mut prefix)).await.map_err(silent)??;
    }
    let length = u32::from_le_bytes(prefix) as usize;
    let mut body = Vec::with_capacity(length.min(BUFFER_BYTES));
    while body.len() < length {
        let mut rest = reader.take((length - body.len()) as u64);
        if timeout(SILENCE_TIMEOUT, rest.read_buf(&mut body)).await.map_err(silent)?? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        if length > BUFFER_BYTES {
            download.length.store(length, Relaxed);
            download.received.store(body.len(), Relaxed);
        }
    }
    frame::decode(&body).map_err(|why| io::Error::other(why.0))
}

//! A client's connection to one node.

use super::failover::Ask;
use crate::format::client::{Assembler, ClientHello, HandshakeResult, ToClient, ToNode, Welcome};
use crate::format::frame::{self, KEEP_ALIVE};
use crate::format::ids::{GroupId, ReplicaId};
use crate::format::version::CLIENT_VERSIONS;
use crate::net::framing::{Connection, FrameReader, FrameWriter};
use crate::net::handshake::{self, CLIENT_MAGIC, HandshakeError};
use crate::net::security::Security;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use tokio::io::AsyncWriteExt;
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::timeout;

/// Six heartbeats.
const SILENCE_TIMEOUT: Duration = Duration::from_millis(1500);
const KEEP_ALIVE_PERIOD: Duration = Duration::from_secs(5);
/// The reader hands over the messages that have arrived together, up to about this many bytes.
const BATCH_BYTES: usize = 64 << 10;
const UNREAD_BATCHES_LIMIT: usize = 64;

/// How much has come of the latest long message, and how long that is.
#[derive(Default)]
pub struct DownloadProgress {
    pub received: AtomicUsize,
    pub length: AtomicUsize,
}

enum Outgoing {
    /// Their deadlines become timeouts only as they are written, so that time in the queue counts.
    Asks(Vec<Ask>),
    Tell(ToNode),
}

/// Dropping it closes the connection.
pub struct NodeConnection {
    outgoing: mpsc::UnboundedSender<Outgoing>,
    incoming: mpsc::Receiver<io::Result<Vec<ToClient>>>,
    _tasks: JoinSet<()>,
}

/// A connection that a node has accepted, or why there is none.
pub type Dialled = Result<(Connection, Welcome), HandshakeError>;

pub async fn dial(
    security: &Security,
    node: ReplicaId,
    address: &str,
    ours: &ClientHello,
) -> Dialled {
    handshake::in_time(async {
        let stream = security.connect(node, address).await.map_err(HandshakeError::Refused)?;
        let mut connection = Connection::new(stream);
        connection.send(&handshake::encode(CLIENT_MAGIC, CLIENT_VERSIONS, ours)).await?;
        handshake::expect_node(
            handshake::read_magic(&mut connection).await.map_err(explain_hang_up)?,
        )?;
        let (result, _version): (HandshakeResult, _) =
            handshake::read(&mut connection, CLIENT_VERSIONS).await?;
        let welcome = result.map_err(HandshakeError::Refused)?;
        if welcome.node != node {
            return Err(HandshakeError::Refused(format!("it says that it is {}", welcome.node)));
        }
        Ok((connection, welcome))
    })
    .await
}

/// A node of format 1 says nothing to a client of a later format, so this side must name the cause.
fn explain_hang_up(why: HandshakeError) -> HandshakeError {
    use io::ErrorKind::{ConnectionReset, UnexpectedEof};
    match &why {
        HandshakeError::BrokeOff(it) if matches!(it.kind(), ConnectionReset | UnexpectedEof) => {
            HandshakeError::Refused(format!(
                "it hung up without an answer, as a node of format 1 does on this client of format {CLIENT_VERSIONS}"
            ))
        }
        _ => why,
    }
}

impl NodeConnection {
    pub fn new(
        Connection { mut reader, writer }: Connection,
        download: Arc<DownloadProgress>,
    ) -> Self {
        let (outgoing, queue) = mpsc::unbounded_channel();
        let (received, incoming) = mpsc::channel(UNREAD_BATCHES_LIMIT);
        let mut tasks = JoinSet::new();
        // After a failed write there may still be answers to read, so only the reader reports the end.
        tasks.spawn(async { drop(write_messages(writer, queue).await) });
        tasks.spawn(async move {
            let mut assembler = Assembler::default();
            loop {
                let mut batch = Vec::new();
                let ended = read_batch(&mut reader, &mut assembler, &download, &mut batch).await;
                // The answers that came before an error still count.
                let _ = received.send(Ok(batch)).await;
                if let Err(why) = ended {
                    return drop(received.send(Err(why)).await);
                }
            }
        });
        Self { outgoing, incoming, _tasks: tasks }
    }

    pub fn ask(&self, asks: Vec<Ask>) {
        let _ = self.outgoing.send(Outgoing::Asks(asks));
    }

    pub fn tell(&self, message: ToNode) {
        let _ = self.outgoing.send(Outgoing::Tell(message));
    }

    /// After an error the connection is of no more use.
    pub async fn receive(&mut self) -> io::Result<Vec<ToClient>> {
        self.incoming.recv().await.unwrap_or_else(|| Err(io::ErrorKind::BrokenPipe.into()))
    }
}

async fn write_messages(
    mut writer: FrameWriter,
    mut queue: mpsc::UnboundedReceiver<Outgoing>,
) -> io::Result<()> {
    let mut frame = Vec::new();
    let mut write = async |writer: &mut FrameWriter, message: ToNode| {
        frame.clear();
        frame::append_message(&mut frame, GroupId::FIRST, &message);
        writer.write_all(&frame).await
    };
    loop {
        match timeout(KEEP_ALIVE_PERIOD, queue.recv()).await {
            Ok(Some(Outgoing::Asks(asks))) => {
                for Ask { id, request, deadline } in asks {
                    // A request whose time is up is not sent at all.
                    if let Some(timeout) = deadline.checked_duration_since(Instant::now()) {
                        write(&mut writer, ToNode::Ask { id, timeout, request }).await?;
                    }
                }
            }
            Ok(Some(Outgoing::Tell(message))) => write(&mut writer, message).await?,
            Ok(None) => return Ok(()),
            Err(_idle) => writer.write_all(&KEEP_ALIVE).await?,
        }
        if queue.is_empty() {
            writer.flush().await?;
        }
    }
}

/// Waits for a frame, and adds to `batch` the messages of all frames that have arrived by then.
async fn read_batch(
    reader: &mut FrameReader,
    assembler: &mut Assembler,
    download: &DownloadProgress,
    batch: &mut Vec<ToClient>,
) -> io::Result<()> {
    let mut next = Some(reader.next_body(SILENCE_TIMEOUT).await?);
    let mut bytes = 0;
    while let Some(body) = next {
        bytes += body.len();
        batch.extend(assembler.take(GroupId::FIRST, &body).map_err(io::Error::other)?);
        if let (received @ 1.., length) = assembler.progress {
            download.length.store(length, Relaxed);
            download.received.store(received, Relaxed);
        }
        next = if bytes < BATCH_BYTES { reader.arrived_body().await? } else { None };
    }
    Ok(())
}

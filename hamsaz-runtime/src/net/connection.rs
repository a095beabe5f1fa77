//! The life of one connection: dialling or accepting, the handshake, and the frames.

use super::hello::Hello;
use super::links::{Direction, Frames, Links};
use super::{Security, is_loopback};
use crate::node::Inbox;
use crate::protocol::frame::{self, FRAME_BYTES_LIMIT, KEEP_ALIVE};
use crate::protocol::ids::{Identity, ReplicaId};
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader, BufWriter};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
const HANDSHAKES_LIMIT: usize = 64;
const KEEP_ALIVE_PERIOD: Duration = Duration::from_secs(1);
const SILENCE_TIMEOUT: Duration = Duration::from_secs(5);
const FRAME_TIMEOUT: Duration = Duration::from_secs(60);
const FIRST_BACKOFF: Duration = Duration::from_millis(20);
const LONGEST_BACKOFF: Duration = Duration::from_secs(1);
const BUFFER_BYTES: usize = 64 << 10;

trait Socket: AsyncRead + AsyncWrite + Unpin + Send {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send> Socket for S {}

/// A connection after its handshake.
struct Connection {
    socket: Box<dyn Socket>,
    peer: Identity,
    frames: Frames,
}

pub struct Endpoint {
    pub security: Security,
    pub links: Mutex<Links>,
    pub inbox: Inbox,
}

impl Endpoint {
    pub fn links(&self) -> MutexGuard<'_, Links> {
        self.links.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Keeps a connection to one peer open.
    pub async fn dial(self: Arc<Self>, peer: ReplicaId, address: String) {
        let mut backoff = FIRST_BACKOFF;
        loop {
            let started = Instant::now();
            let problem = match in_time(self.connect(peer, &address)).await {
                Ok(connection) => {
                    self.links().problems.remove(&peer);
                    self.serve(connection).await
                }
                Err(problem) => problem,
            };
            let problem = format!("{peer} at {address}: {problem}");
            if self.links().problems.insert(peer, problem.clone()).as_ref() != Some(&problem) {
                tracing::warn!("{problem}");
            }
            let lasted = started.elapsed() > LONGEST_BACKOFF;
            backoff = if lasted { FIRST_BACKOFF } else { LONGEST_BACKOFF.min(backoff * 2) };
            sleep(backoff.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
        }
    }

    async fn connect(&self, peer: ReplicaId, address: &str) -> Result<Connection, String> {
        if matches!(self.security, Security::LoopbackOnly) && !is_loopback(address) {
            return Err(
                "it is not on loopback, and this node has neither `tls` nor `plain_text`".into()
            );
        }
        let tcp = TcpStream::connect(address).await.map_err(|why| why.to_string())?;
        tcp.set_nodelay(true).map_err(|why| why.to_string())?;
        let socket: Box<dyn Socket> = match &self.security {
            Security::Tls(tls) => Box::new(tls.connect(peer, tcp).await?),
            Security::LoopbackOnly | Security::PlainText => Box::new(tcp),
        };
        self.greet(socket, Direction::Dialled, |id| id == peer).await
    }

    pub async fn listen(self: Arc<Self>, listener: TcpListener) {
        let handshakes = Arc::new(Semaphore::new(HANDSHAKES_LIMIT));
        while let Ok(turn) = handshakes.clone().acquire_owned().await {
            let Ok((tcp, from)) = listener.accept().await else {
                // Most likely the process is out of file descriptors.
                sleep(LONGEST_BACKOFF / 10).await;
                continue;
            };
            let endpoint = self.clone();
            tokio::spawn(async move {
                let accepted = in_time(endpoint.accept(tcp)).await;
                drop(turn);
                match accepted {
                    Ok(connection) => drop(endpoint.serve(connection).await),
                    Err(problem) => tracing::info!("refused a connection from {from}: {problem}"),
                }
            });
        }
    }

    async fn accept(&self, tcp: TcpStream) -> Result<Connection, String> {
        tcp.set_nodelay(true).map_err(|why| why.to_string())?;
        match &self.security {
            Security::Tls(tls) => {
                let (socket, certifies) = tls.accept(tcp).await?;
                self.greet(Box::new(socket), Direction::Accepted, certifies).await
            }
            Security::LoopbackOnly | Security::PlainText => {
                self.greet(Box::new(tcp), Direction::Accepted, |_| true).await
            }
        }
    }

    async fn greet(
        &self,
        mut socket: Box<dyn Socket>,
        direction: Direction,
        may_be: impl Fn(ReplicaId) -> bool,
    ) -> Result<Connection, String> {
        let ours = self.links().hello.clone();
        let theirs @ Hello { identity: peer, .. } = ours.exchange(&mut socket).await?;
        let mut links = self.links();
        if let Some(objection) = links.hello.objection(&theirs) {
            return Err(objection);
        }
        if !may_be(peer.id) {
            return Err(format!(
                "it says that it is {}, which its address or certificate is not",
                peer.id
            ));
        }
        Ok(Connection { socket, peer, frames: links.open(peer.id, direction)? })
    }

    /// Carries frames both ways, and says why it ended.
    async fn serve(&self, connection: Connection) -> String {
        let (reader, writer) = tokio::io::split(connection.socket);
        let ended = tokio::select! {
            ended = self.read_frames(reader, connection.peer) => ended,
            ended = write_frames(writer, connection.frames) => ended,
        };
        ended.map_or_else(|why| format!("the connection broke: {why}"), |()| "reconnecting".into())
    }

    async fn read_frames(&self, reader: impl AsyncRead + Unpin, from: Identity) -> io::Result<()> {
        let mut reader = BufReader::with_capacity(BUFFER_BYTES, reader);
        loop {
            let mut prefix = KEEP_ALIVE;
            timeout(SILENCE_TIMEOUT, reader.read_exact(&mut prefix)).await??;
            if prefix == KEEP_ALIVE {
                continue;
            }
            let length =
                frame::length(prefix, FRAME_BYTES_LIMIT).map_err(|why| io::Error::other(why.0))?;
            let mut body = vec![0; length];
            timeout(FRAME_TIMEOUT, reader.read_exact(&mut body)).await??;
            let message = frame::decode(&body).map_err(|why| io::Error::other(why.0))?;
            self.inbox.deliver(from, message).await;
        }
    }
}

async fn in_time(
    handshake: impl Future<Output = Result<Connection, String>>,
) -> Result<Connection, String> {
    timeout(HANDSHAKE_TIMEOUT, handshake)
        .await
        .unwrap_or_else(|_| Err("the handshake timed out".into()))
}

async fn write_frames(writer: impl AsyncWrite + Unpin, mut frames: Frames) -> io::Result<()> {
    let mut writer = BufWriter::with_capacity(BUFFER_BYTES, writer);
    loop {
        match timeout(KEEP_ALIVE_PERIOD, frames.recv()).await {
            Ok(Some((frame, _room))) => writer.write_all(&frame).await?,
            Ok(None) => return writer.shutdown().await,
            Err(_idle) => writer.write_all(&KEEP_ALIVE).await?,
        }
        if frames.is_empty() {
            writer.flush().await?;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::{Tls, issue_certificates};
    use crate::protocol::ids::Incarnation;
    use std::path::Path;

    fn endpoint(certs: &Path, certified: u64, claimed: u64) -> Endpoint {
        let [cert, key] = ["pem", "key"].map(|kind| certs.join(format!("node-{certified}.{kind}")));
        let tls = Tls::load(ReplicaId(certified), &certs.join("ca.pem"), &cert, &key).unwrap();
        let identity = Identity { id: ReplicaId(claimed), incarnation: Incarnation(0) };
        let (charter, code, running) = Default::default();
        let hello = Hello { cluster: "test".into(), charter, identity, code, running };
        Endpoint {
            security: Security::Tls(tls),
            links: Links::new(hello).into(),
            inbox: Inbox::new().0,
        }
    }

    #[tokio::test]
    async fn a_caller_is_taken_only_for_the_node_in_its_certificate() {
        let certs = tempfile::tempdir().unwrap();
        issue_certificates(&certs, [1, 2]).unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, server) =
            (listener.local_addr().unwrap().to_string(), endpoint(certs.path(), 1, 1));
        for (claimed, is_taken) in [(2, true), (3, false)] {
            let client = endpoint(certs.path(), 2, claimed);
            let accept = async { server.accept(listener.accept().await.unwrap().0).await };
            let (accepted, _) = tokio::join!(accept, client.connect(ReplicaId(1), &address));
            match accepted {
                Ok(connection) => assert!(is_taken && connection.peer.id.0 == claimed),
                Err(why) => assert!(!is_taken && why.contains("says that it is node 3"), "{why}"),
            }
        }
    }
}

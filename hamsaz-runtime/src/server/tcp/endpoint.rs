//! The life of one connection: dialling or accepting, the handshake, and the frames.

use super::links::{Direction, Frames, Links};
use crate::format::client::ClientHello;
use crate::format::frame::KEEP_ALIVE;
use crate::format::ids::{GroupId, Identity, ReplicaId};
use crate::format::peer::{Outbox, PeerHello};
use crate::format::version::{CLIENT_VERSIONS, PEER_VERSIONS};
use crate::group::inbox::Inbox;
use crate::net::framing::{Connection, FrameReader, FrameWriter};
use crate::net::handshake::{self, CLIENT_MAGIC, HandshakeError, in_time};
use crate::net::security::{Credentials, Security};
use crate::server::clients::ClientServer;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, timeout};

const HANDSHAKES_LIMIT: usize = 64;
const KEEP_ALIVE_PERIOD: Duration = Duration::from_secs(1);
const SILENCE_TIMEOUT: Duration = Duration::from_secs(5);

const FIRST_BACKOFF: Duration = Duration::from_millis(20);
const LONGEST_BACKOFF: Duration = Duration::from_secs(1);

/// A connection to a peer, after its handshake.
struct PeerConnection {
    connection: Connection,
    peer: Identity,
    frames: Frames,
}

enum Caller {
    Peer(PeerConnection, Credentials),
    /// With its hello, or why that is of no use.
    Client(Connection, Credentials, Result<ClientHello, HandshakeError>),
}

pub struct Endpoint {
    pub security: Security,
    pub links: Mutex<Links>,
    pub inbox: Inbox,
    pub client_server: ClientServer,
}

impl Endpoint {
    pub fn links(&self) -> MutexGuard<'_, Links> {
        self.links.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn send(&self, messages: Outbox) {
        let links = self.links();
        for (to, message) in messages {
            links.send(to, &message);
        }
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
                Err(problem) => problem.to_string(),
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

    async fn connect(
        &self,
        peer: ReplicaId,
        address: &str,
    ) -> Result<PeerConnection, HandshakeError> {
        let stream = self.security.connect(peer, address).await.map_err(HandshakeError::Refused)?;
        let mut connection = Connection::new(stream);
        let ours = self.links().hello.encode();
        connection.send(&ours).await?;
        handshake::expect_node(handshake::read_magic(&mut connection).await?)?;
        self.admit(connection, Direction::Dialled, |id| id == peer).await
    }

    pub async fn listen(self: Arc<Self>, listener: TcpListener) {
        let handshakes = Arc::new(Semaphore::new(HANDSHAKES_LIMIT));
        let mut is_failing = false;
        while let Ok(turn) = handshakes.clone().acquire_owned().await {
            let (tcp, from) = match listener.accept().await {
                Ok(accepted) => accepted,
                Err(why) => {
                    // Most likely the process is out of file descriptors, and will be for a while.
                    if !is_failing {
                        tracing::warn!("cannot accept connections: {why}");
                    }
                    is_failing = true;
                    sleep(LONGEST_BACKOFF / 10).await;
                    continue;
                }
            };
            is_failing = false;
            let endpoint = self.clone();
            tokio::spawn(async move {
                let accepted = in_time(endpoint.accept(tcp)).await;
                drop(turn);
                let served = async { endpoint.serve_caller(accepted?).await };
                if let Err(problem) = served.await {
                    tracing::info!("refused a connection from {from}: {problem}");
                }
            });
        }
    }

    /// Every connection has one end that accepted it, so only that end watches the certificates.
    async fn serve_caller(&self, caller: Caller) -> Result<(), HandshakeError> {
        let (Caller::Peer(_, credentials) | Caller::Client(_, credentials, _)) = &caller;
        let expiry = credentials.expiry();
        let served = async {
            match caller {
                Caller::Peer(connection, _) => {
                    // Both nodes of a pair dial, and each reports on the connection that it opened.
                    let _why_it_ended = self.serve(connection).await;
                    Ok(())
                }
                Caller::Client(connection, credentials, hello) => {
                    self.client_server.serve(connection, credentials, hello).await
                }
            }
        };
        tokio::select! {
            served = served => served,
            () = expiry => {
                Err(HandshakeError::Refused("a certificate that it began with has expired".into()))
            }
        }
    }

    async fn accept(&self, tcp: TcpStream) -> Result<Caller, HandshakeError> {
        let (stream, credentials) =
            self.security.accept(tcp).await.map_err(HandshakeError::Refused)?;
        let mut connection = Connection::new(stream);
        let magic = handshake::read_magic(&mut connection).await?;
        if magic == CLIENT_MAGIC {
            let hello = handshake::read(&mut connection, CLIENT_VERSIONS).await;
            return Ok(Caller::Client(
                connection,
                credentials,
                hello.map(|(hello, _version)| hello),
            ));
        }
        if let Some(rights) = credentials.granted() {
            let why = format!("it calls as a node, with a certificate of kind {}", rights.name());
            return Err(HandshakeError::Refused(why));
        }
        // Even a stranger gets our hello. A node that expects TLS can tell from it that there is none.
        let ours = self.links().hello.encode();
        connection.send(&ours).await?;
        handshake::expect_node(magic)?;
        let peer = self.admit(connection, Direction::Accepted, |id| credentials.may_be(id)).await?;
        Ok(Caller::Peer(peer, credentials))
    }

    async fn admit(
        &self,
        mut connection: Connection,
        direction: Direction,
        may_be: impl Fn(ReplicaId) -> bool,
    ) -> Result<PeerConnection, HandshakeError> {
        let (theirs, version): (PeerHello, _) =
            handshake::read(&mut connection, PEER_VERSIONS).await?;
        let peer = theirs.identity;
        let mut links = self.links();
        if let Some(objection) = links.hello.objection(&theirs) {
            return Err(HandshakeError::Refused(objection));
        }
        if !may_be(peer.id) {
            let why =
                format!("it says that it is {}, which its address or certificate is not", peer.id);
            return Err(HandshakeError::Refused(why));
        }
        let frames = links.open(peer.id, direction).map_err(HandshakeError::Refused)?;
        tracing::debug!(peer = peer.id.0, version, "a peer has connected");
        Ok(PeerConnection { connection, peer, frames })
    }

    /// Carries frames both ways, and says why it ended.
    async fn serve(&self, PeerConnection { connection, peer, frames }: PeerConnection) -> String {
        let ended = tokio::select! {
            ended = self.read_frames(connection.reader, peer) => ended,
            ended = write_frames(connection.writer, frames) => ended,
        };
        ended.map_or_else(|why| format!("the connection broke: {why}"), |()| "reconnecting".into())
    }

    async fn read_frames(&self, mut reader: FrameReader, from: Identity) -> io::Result<()> {
        loop {
            let message = reader.next_message(GroupId::FIRST, SILENCE_TIMEOUT).await?;
            self.inbox.deliver(from, message).await;
        }
    }
}

async fn write_frames(mut writer: FrameWriter, mut frames: Frames) -> io::Result<()> {
    loop {
        match timeout(KEEP_ALIVE_PERIOD, frames.recv()).await {
            Ok(Some((frame, _capacity))) => writer.write_all(&frame).await?,
            Ok(None) => return writer.shutdown().await,
            Err(_idle) => writer.write_all(&KEEP_ALIVE).await?,
        }
        if frames.is_empty() {
            writer.flush().await?;
        }
    }
}

#[cfg(all(test, feature = "tls"))]
mod tests {
    use super::*;
    use crate::config::Protection;
    use crate::format::ids::Incarnation;
    use crate::net::issue_certificates;
    use crate::net::issue_to_holder;
    use crate::net::security::Rights;
    use std::path::Path;

    fn endpoint(certs: &Path, holder: &str, claimed: u64) -> Endpoint {
        let [cert, key] = ["pem", "key"].map(|kind| certs.join(format!("{holder}.{kind}")));
        let tls = Some([certs.join("ca.pem"), cert, key]);
        let identity = Identity { id: ReplicaId(claimed), incarnation: Incarnation(0) };
        let hello = PeerHello {
            cluster: "test".into(),
            cluster_identity: None,
            identity,
            code: Vec::new(),
            running: Default::default(),
        };
        Endpoint {
            security: Security::load(&Protection { tls, ..Protection::default() }, None).unwrap(),
            links: Links::new(hello).into(),
            inbox: Inbox::new().0,
            client_server: ClientServer::new("test".into(), Vec::new()),
        }
    }

    #[tokio::test]
    async fn a_caller_is_taken_only_for_the_node_in_its_certificate() {
        let certs = tempfile::tempdir().unwrap();
        issue_certificates(&certs, [1, 2]).unwrap();
        issue_to_holder(certs.path(), "node-2", Rights::Client).unwrap();
        issue_to_holder(certs.path(), "node-2", Rights::Admin).unwrap();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let server = endpoint(certs.path(), "node-1", 1);
        for (holder, claimed, refusal) in [
            ("node-2", 2, None),
            ("node-2", 3, Some("says that it is node 3")),
            ("client-node-2", 2, Some("a certificate of kind client")),
            ("admin-node-2", 2, Some("a certificate of kind admin")),
        ] {
            let client = endpoint(certs.path(), holder, claimed);
            let accept = async { server.accept(listener.accept().await.unwrap().0).await };
            let (accepted, _) = tokio::join!(accept, client.connect(ReplicaId(1), &address));
            match accepted {
                Ok(Caller::Peer(it, _)) => assert!(refusal.is_none() && it.peer.id.0 == claimed),
                Ok(Caller::Client(..)) => panic!("{holder} was taken for a client"),
                Err(why) => {
                    assert!(refusal.is_some_and(|it| why.to_string().contains(it)), "{why}")
                }
            }
        }
    }
}

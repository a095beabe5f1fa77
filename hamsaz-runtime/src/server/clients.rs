//! A node's end of its clients' connections.

use super::batch::Batch;
use super::calls;
use crate::format::client::{
    Answer, ClientHello, ClientRequest, FRAGMENT_BYTES, Failure, HEARTBEAT_PERIOD, HandshakeResult,
    LONG_WAITS_LIMIT, Request, ToNode, UNANSWERED_LIMIT, Welcome,
};
use crate::format::frame::KEEP_ALIVE;
use crate::format::ids::{AskId, GroupId, ObjectId};
use crate::format::version::CLIENT_VERSIONS;
use crate::group::command::Command;
use crate::group::shared_status::{CountedClient, SharedStatus};
use crate::group::{Answered, ClientCalls, Recipient, ReplicaHandle};
use crate::net::framing::{Connection, FrameReader};
use crate::net::handshake::{self, HandshakeError, NODE_MAGIC, in_time};
use crate::net::security::{Credentials, Rights};
use crate::object::Cause;
use crate::tasks::deadline_after;
use crate::view::subscribers::Mailbox;
use futures_util::{TryStreamExt, stream};
#[cfg(unix)]
use nix::sys::resource::{Resource, getrlimit};

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task;
use tokio::task::coop::unconstrained;
use tokio::time::{sleep, timeout};

const CLIENTS_LIMIT: usize = 1024;
/// The file descriptors that clients leave for peers, handshakes, files and the program itself.
const RESERVED_DESCRIPTORS: usize = 256;
/// How long a client may neither speak nor listen.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(1);

pub struct ClientServer {
    cluster: String,
    revoked: Vec<String>,
    long_writes: Arc<LongWrites>,
    /// Empty until the replica runs.
    pub replica: Arc<OnceLock<Arc<ReplicaHandle>>>,
}

/// The thread of the clients also carries the heartbeats of peers. So all long writes together get one
/// chunk ready each time that it looks at its sockets, however many they are.
#[derive(Default)]
struct LongWrites(Mutex<()>);

impl LongWrites {
    async fn wait_for_turn(&self) {
        let _turn = self.0.lock().await;
        task::yield_now().await;
    }
}

impl ClientServer {
    pub fn new(cluster: String, revoked: Vec<String>) -> Self {
        Self { cluster, revoked, long_writes: Arc::default(), replica: Arc::default() }
    }

    /// Serves one client until its connection ends, or tells it why it is refused.
    pub async fn serve(
        &self,
        mut connection: Connection,
        credentials: Credentials,
        hello: Result<ClientHello, HandshakeError>,
    ) -> Result<(), HandshakeError> {
        let admitted = match hello {
            Ok(hello) => self.admit(&credentials, hello).await,
            // The answer starts with this node's versions, from which any release can tell why.
            Err(why) => Err(why.to_string()),
        };
        let result: HandshakeResult =
            admitted.as_ref().map(|it| it.0.clone()).map_err(String::clone);
        let greeting = handshake::encode(NODE_MAGIC, CLIENT_VERSIONS, &result);
        in_time(async { Ok(connection.send(&greeting).await?) }).await?;
        let (_, client, _counted) = admitted.map_err(HandshakeError::Refused)?;
        let (answers, answered) = mpsc::unbounded_channel();
        let ended = tokio::select! {
            ended = client.read_requests(connection.reader, answers) => ended,
            ended = client.write_answers(connection.writer, answered) => ended,
        };
        if let Err(why) = ended {
            tracing::debug!("a client has left: {why}");
        }
        Ok(())
    }

    async fn admit(
        &self,
        credentials: &Credentials,
        ClientHello { cluster, seen }: ClientHello,
    ) -> Result<(Welcome, ClientConnection, CountedClient<'_>), String> {
        let replica = self.replica.get().ok_or("it is still starting")?;
        let rights = credentials.rights_at(replica.id, &self.revoked)?;
        if cluster != self.cluster {
            return Err(format!(
                "it is in the cluster `{}`, not `{}`",
                self.cluster,
                cluster.escape_debug()
            ));
        }
        let counted = count_client(&replica.shared_status, descriptors_limit())?;
        let index = seen.frontier.log_index;
        calls::reach(replica, seen, deadline_after(CATCH_UP_TIMEOUT)).await.map_err(|failure| {
            match failure {
                Failure::Refused(..) => {
                    "its cluster was founded anew since this client started".into()
                }
                _ => format!("it has not reached log index {index}, which this client has seen"),
            }
        })?;
        let welcome = Welcome { node: replica.id, heartbeat: replica.shared_status.heartbeat() };
        let client = ClientConnection {
            replica: replica.clone(),
            rights,
            mailbox: Arc::default(),
            long_writes: self.long_writes.clone(),
            unanswered: Arc::new(Semaphore::new(UNANSWERED_LIMIT)),
            long_waits: Arc::new(Semaphore::new(LONG_WAITS_LIMIT)),
            keeps_copy: AtomicBool::new(false),
        };
        Ok((welcome, client, counted))
    }
}

fn count_client(status: &SharedStatus, descriptors: usize) -> Result<CountedClient<'_>, String> {
    let spare = descriptors - RESERVED_DESCRIPTORS.min(descriptors / 2);
    if spare >= CLIENTS_LIMIT {
        let refusal = || format!("it has {CLIENTS_LIMIT} clients already");
        return status.admit_client(CLIENTS_LIMIT).ok_or_else(refusal);
    }
    status.admit_client(spare).ok_or_else(|| {
        format!(
            "it has {spare} clients, and may open only {descriptors} files: raise its `ulimit -n`"
        )
    })
}

/// How many files and sockets this process may have open.
fn descriptors_limit() -> usize {
    #[cfg(unix)]
    if let Ok((soft, _)) = getrlimit(Resource::RLIMIT_NOFILE) {
        return soft.try_into().unwrap_or(usize::MAX);
    }
    usize::MAX
}

/// One client's connection.
struct ClientConnection {
    replica: Arc<ReplicaHandle>,
    rights: Rights,
    mailbox: Arc<Mailbox>,
    long_writes: Arc<LongWrites>,
    unanswered: Arc<Semaphore>,
    long_waits: Arc<Semaphore>,
    /// Whether it has asked to follow a state. Each answer must then come after the call's change.
    keeps_copy: AtomicBool,
}

/// A request that counts against its connection's limit.
struct Ask {
    id: AskId,
    request: ClientRequest,
    deadline: Instant,
    capacity: OwnedSemaphorePermit,
}

impl ClientConnection {
    /// All requests of a connection run in its one task, which is far cheaper than a task for each.
    async fn read_requests(
        &self,
        reader: FrameReader,
        answers: mpsc::UnboundedSender<Answered>,
    ) -> io::Result<()> {
        let next = |mut reader| async {
            let ask = self.next_ask(&mut reader, &answers).await?;
            Ok(Some((ask, reader)))
        };
        let answer = |Ask { id, request, deadline, capacity }| {
            let answers = &answers;
            // Once a task has spent tokio's budget, each of its ready requests would be polled in vain.
            unconstrained(async move {
                let _ = answers.send((id, self.answer(request, deadline).await, capacity));
                Ok(())
            })
        };
        stream::try_unfold(reader, next).try_for_each_concurrent(None, answer).await
    }

    /// Waits until a request has come and may start. It deals with other messages on the way.
    async fn next_ask(
        &self,
        reader: &mut FrameReader,
        answers: &mpsc::UnboundedSender<Answered>,
    ) -> io::Result<Ask> {
        loop {
            match self.start_calls(reader, answers).await? {
                ToNode::Ask { id, timeout, request } => {
                    if matches!(request, ClientRequest::Follow(_)) {
                        self.keeps_copy.store(true, Relaxed);
                    }
                    let deadline = deadline_after(timeout);
                    let limit =
                        if request.is_long_wait() { &self.long_waits } else { &self.unanswered };
                    let capacity = limit.clone().acquire_many_owned(request.weight()).await;
                    let capacity = capacity.map_err(io::Error::other)?;
                    return Ok(Ask { id, request, deadline, capacity });
                }
                ToNode::Resume(objects) => {
                    self.keeps_copy.store(true, Relaxed);
                    let shown =
                        self.send_states(objects, true, deadline_after(SILENCE_TIMEOUT)).await;
                    match shown {
                        // The client is told of each deleted object by itself.
                        Ok(_) | Err(Failure::Refused(Cause::Deleted, _)) => {}
                        Err(why) => return Err(io::Error::other(format!("{why:?}"))),
                    }
                }
                ToNode::Unfollow(objects) => {
                    let left = self
                        .replica
                        .command(|to| Command::Unsubscribe(objects, self.mailbox.clone(), to));
                    left.await.map_err(|why| io::Error::other(format!("{why:?}")))?;
                }
            }
        }
    }

    /// Hands the replica all calls that can start at once, and gives the first other message.
    async fn start_calls(
        &self,
        reader: &mut FrameReader,
        answers: &mpsc::UnboundedSender<Answered>,
    ) -> io::Result<ToNode> {
        loop {
            let mut next = Some(reader.next_message(GroupId::FIRST, SILENCE_TIMEOUT).await?);
            let mut batch = self.replica.client_calls(self.keeps_copy.load(Relaxed));
            while let Some(message) = next {
                if let Some(other) = self.add_call(&mut batch, message, answers) {
                    return Ok(other);
                }
                next = reader.arrived_message(GroupId::FIRST).await?;
            }
        }
    }

    /// Gives the message back, unless it is a call that has joined the batch.
    fn add_call(
        &self,
        batch: &mut ClientCalls<'_>,
        message: ToNode,
        answers: &mpsc::UnboundedSender<Answered>,
    ) -> Option<ToNode> {
        let ToNode::Ask { id, timeout, request } = message else { return Some(message) };
        let weight = request.weight();
        match request {
            ClientRequest::Request(Request::Call(call))
                if let Ok(unanswered) = self.unanswered.clone().try_acquire_many_owned(weight)
                    && let Some((resolved, in_lane)) = calls::reserve(&self.replica, &call) =>
            {
                let recipient = Recipient::Connection(answers.clone(), id, unanswered);
                batch.add(resolved.op(*call), recipient, deadline_after(timeout), in_lane);
                None
            }
            request => Some(ToNode::Ask { id, timeout, request }),
        }
    }

    async fn answer(&self, request: ClientRequest, deadline: Instant) -> Answer {
        match request {
            ClientRequest::Request(request) => self.carry_out(request, deadline).await,
            ClientRequest::Follow(object) => self.send_states(vec![object], true, deadline).await,
            ClientRequest::Fetch(object, goal) => {
                if let Some(goal) = goal {
                    Box::pin(self.carry_out(goal, deadline)).await?;
                }
                self.send_states(vec![object], false, deadline).await
            }
        }
    }

    async fn carry_out(&self, request: Request, deadline: Instant) -> Answer {
        if request.needs_admin() && self.rights != Rights::Admin {
            let why = "that takes the certificate of an admin, and this one is a client's";
            return Err(Failure::Refused(Cause::Denied, why.into()));
        }
        super::answer(&self.replica, request, deadline).await
    }

    async fn send_states(
        &self,
        mut objects: Vec<ObjectId>,
        subscribe: bool,
        deadline: Instant,
    ) -> Answer {
        let mailbox = self.mailbox.clone();
        objects.sort_unstable();
        objects.dedup();
        self.replica
            .ask(deadline, |reply_to| Command::SendStates { objects, mailbox, subscribe, reply_to })
            .await?
    }

    async fn write_answers(
        &self,
        mut writer: impl AsyncWrite + Unpin,
        mut answered: mpsc::UnboundedReceiver<Answered>,
    ) -> io::Result<()> {
        loop {
            let mut answers = Vec::new();
            tokio::select! {
                _ = answered.recv_many(&mut answers, UNANSWERED_LIMIT) => {}
                () = self.mailbox.arrival.notified() => {
                    // A round posts its changes just ahead of its answers: one write takes both.
                    task::yield_now().await;
                    answers.extend(std::iter::from_fn(|| answered.try_recv().ok()));
                }
                () = sleep(HEARTBEAT_PERIOD) => {}
            }
            let batch = Batch::gather(answers, &self.mailbox, &self.replica.shared_status);
            let encoded = if batch.is_heavy() {
                let mut encoding = task::spawn_blocking(|| batch.encode());
                loop {
                    match timeout(HEARTBEAT_PERIOD, &mut encoding).await {
                        Ok(encoded) => break encoded?,
                        Err(_) => self.write(&mut writer, [Ok(KEEP_ALIVE)].into_iter()).await?,
                    }
                }
            } else {
                batch.encode()
            };
            self.write(&mut writer, encoded.chunks()).await?;
        }
    }

    async fn write(
        &self,
        writer: &mut (impl AsyncWrite + Unpin),
        chunks: impl Iterator<Item = io::Result<impl AsRef<[u8]>>>,
    ) -> io::Result<()> {
        for chunk in chunks {
            let chunk = chunk?;
            timeout(SILENCE_TIMEOUT, writer.write_all(chunk.as_ref())).await??;
            if chunk.as_ref().len() >= FRAGMENT_BYTES {
                self.long_writes.wait_for_turn().await;
            }
        }
        timeout(SILENCE_TIMEOUT, writer.flush()).await?
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{tally, trio};
    use crate::protocol::Core;
    use crate::protocol::disk::Stored;
    use crate::protocol::settings::Settings;

    #[test]
    fn clients_leave_descriptors_for_the_peers() {
        let stored = Stored::new(trio::identity(1), &trio::Trio::founding());
        let core = Core::recover(stored, tally::catalog(), Settings::default(), 0).unwrap();
        let status = SharedStatus::new(&core);
        for (descriptors, clients, cause) in
            [(256, 128, "`ulimit -n`"), (1024, 768, "`ulimit -n`"), (usize::MAX, 1024, "already")]
        {
            let admitted = std::iter::from_fn(|| count_client(&status, descriptors).ok());
            let admitted = Vec::from_iter(admitted);
            assert_eq!(admitted.len(), clients);
            assert!(count_client(&status, descriptors).err().unwrap().ends_with(cause));
        }
    }
}

//! A node's end of its clients' connections.

use super::tcp::read_frame;
use crate::format::client::request::{Answer, Failure, Reply, Request};
use crate::format::client::{
    ClientHello, ClientRequest, HEARTBEAT_PERIOD, HandshakeResult, SETTLEMENT_WAITS_LIMIT,
    ToClient, ToNode, UNANSWERED_LIMIT, Welcome,
};
use crate::format::frame::{self, KEEP_ALIVE};
use crate::format::ids::ObjectId;
use crate::group::handle::{ReplicaHandle, deadline_after};
use crate::group::shared_status::SharedStatus;
use crate::net::handshake::{self, NODE_MAGIC, in_time};
use crate::net::security::{Credentials, Rights, Stream};
use crate::view::subscribers::{Mailbox, PendingChanges, Side};
use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit, mpsc};
use tokio::task::{self, JoinSet};
use tokio::time::{sleep, timeout};

const CLIENTS_LIMIT: usize = 1024;
/// How long a client may neither speak nor listen.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(30);
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(1);
const WRITE_BYTES: usize = 256 << 10;

/// An answer, with the room that its question takes until it is written.
type Answered = (u64, Answer, OwnedSemaphorePermit);

pub struct ClientServer {
    cluster: String,
    revoked: Vec<String>,
    pub replica: OnceLock<Arc<ReplicaHandle>>,
    seats: Semaphore,
}

impl ClientServer {
    pub fn new(cluster: String, revoked: Vec<String>) -> Self {
        Self { cluster, revoked, replica: OnceLock::new(), seats: Semaphore::new(CLIENTS_LIMIT) }
    }

    pub fn clients(&self) -> usize {
        CLIENTS_LIMIT - self.seats.available_permits()
    }

    /// Serves one client until its connection ends, or says why it was refused.
    pub async fn serve(
        &self,
        mut stream: Stream,
        credentials: Credentials,
        theirs: ClientHello,
    ) -> Result<(), String> {
        let admitted = self.admit(&credentials, theirs).await;
        let handshake_result: HandshakeResult =
            admitted.as_ref().map(|it| it.0.clone()).map_err(String::clone);
        in_time(handshake::send(&mut stream, handshake::encode(NODE_MAGIC, &handshake_result)))
            .await?;
        let (_, visit, _seat) = admitted?;
        let (reader, writer) = tokio::io::split(stream);
        let (answers, answered) = mpsc::unbounded_channel();
        let ended = tokio::select! {
            ended = visit.listen(reader, answers) => ended,
            ended = visit.speak(writer, answered) => ended,
        };
        ended.unwrap_or_else(|why| tracing::debug!("a client has left: {why}"));
        Ok(())
    }

    async fn admit(
        &self,
        credentials: &Credentials,
        ClientHello { cluster, seen }: ClientHello,
    ) -> Result<(Welcome, Arc<ClientConnection>, SemaphorePermit<'_>), String> {
        let replica = self.replica.get().ok_or("it is still starting")?;
        let rights = credentials.rights_at(replica.id, &self.revoked)?;
        if cluster != self.cluster {
            return Err(format!(
                "it is in the cluster `{}`, not `{}`",
                self.cluster,
                cluster.escape_debug()
            ));
        }
        let seat = self.seats.try_acquire();
        let seat = seat.map_err(|_| format!("it has {CLIENTS_LIMIT} clients already"))?;
        let deadline = deadline_after(CATCH_UP_TIMEOUT);
        let index = seen.frontier.log_index;
        replica.reach(seen, deadline).await.map_err(|failure| match failure {
            Failure::Refused(_) => "its cluster was founded anew since this client started".into(),
            _ => format!("it has not reached log index {index}, which this client has seen"),
        })?;
        let visit = ClientConnection { replica: replica.clone(), rights, mailbox: Arc::default() };
        Ok((
            Welcome { node: replica.id, heartbeat: replica.shared_status.heartbeat() },
            visit.into(),
            seat,
        ))
    }
}

/// One client's connection.
struct ClientConnection {
    replica: Arc<ReplicaHandle>,
    rights: Rights,
    mailbox: Arc<Mailbox>,
}

impl ClientConnection {
    async fn listen(
        self: &Arc<Self>,
        reader: impl AsyncRead + Unpin,
        answers: mpsc::UnboundedSender<Answered>,
    ) -> io::Result<()> {
        let mut reader = BufReader::new(reader);
        let mut tasks = JoinSet::new();
        let [capacity, settlements] =
            [UNANSWERED_LIMIT, SETTLEMENT_WAITS_LIMIT].map(|it| Arc::new(Semaphore::new(it)));
        loop {
            while tasks.try_join_next().is_some() {}
            match read_frame(&mut reader, SILENCE_TIMEOUT).await? {
                ToNode::Ask { id, timeout, question } => {
                    let deadline = deadline_after(timeout);
                    let capacity =
                        if question.awaits_settlement() { &settlements } else { &capacity };
                    let capacity = capacity.clone().acquire_many_owned(question.weight()).await;
                    let capacity = capacity.map_err(io::Error::other)?;
                    let visit = self.clone();
                    let answers = answers.clone();
                    tasks.spawn(async move {
                        let _ =
                            answers.send((id, visit.answer(question, deadline).await, capacity));
                    });
                }
                ToNode::Resume(objects) => {
                    let shown = self.show(objects, true, deadline_after(SILENCE_TIMEOUT)).await;
                    shown.map_err(|why| io::Error::other(format!("{why:?}")))?;
                }
                ToNode::Unfollow(objects) => {
                    let mailbox = self.mailbox.clone();
                    let left = self.replica.run(move |driver| {
                        objects.into_iter().for_each(|it| driver.subscribers.remove(it, &mailbox));
                    });
                    left.await.map_err(io::Error::other)?;
                }
            }
        }
    }

    async fn answer(&self, question: ClientRequest, deadline: Instant) -> Answer {
        match question {
            ClientRequest::Request(request) => self.carry_out(request, deadline).await,
            ClientRequest::Follow(object) => self.show(vec![object], true, deadline).await,
            ClientRequest::Fetch(object, goal) => {
                if let Some(goal) = goal {
                    Box::pin(self.carry_out(goal, deadline)).await?;
                }
                self.show(vec![object], false, deadline).await
            }
        }
    }

    async fn carry_out(&self, request: Request, deadline: Instant) -> Answer {
        if matches!(request, Request::Admin(_)) && self.rights != Rights::Admin {
            let why = "that takes the certificate of an admin, and this one is a client's";
            return Err(Failure::Refused(why.into()));
        }
        self.replica.answer(request, deadline).await
    }

    async fn show(&self, mut objects: Vec<ObjectId>, follow: bool, deadline: Instant) -> Answer {
        let mailbox = self.mailbox.clone();
        objects.sort_unstable();
        objects.dedup();
        let shown = self.replica.ask(deadline, move |driver| {
            for object in objects {
                if !mailbox.post_states(&driver.engine, object) {
                    return Err(Failure::Refused("the cluster has no such object".into()));
                }
                if follow {
                    driver.subscribers.add(object, &mailbox);
                }
            }
            Ok(Reply::Done)
        });
        shown.await?
    }

    async fn speak(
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
            let (bytes, _capacity) = if batch.is_heavy() {
                let mut encoding = task::spawn_blocking(|| batch.encode());
                loop {
                    match timeout(HEARTBEAT_PERIOD, &mut encoding).await {
                        Ok(encoded) => break encoded?,
                        Err(_) => write(&mut writer, &KEEP_ALIVE).await?,
                    }
                }
            } else {
                batch.encode()
            };
            write(&mut writer, &bytes).await?;
        }
    }
}

async fn write(writer: &mut (impl AsyncWrite + Unpin), bytes: &[u8]) -> io::Result<()> {
    for part in bytes.chunks(WRITE_BYTES) {
        timeout(SILENCE_TIMEOUT, writer.write_all(part)).await??;
    }
    timeout(SILENCE_TIMEOUT, writer.flush()).await?
}

/// What goes to a client in one write.
struct Batch {
    heartbeat: ToClient,
    changes: BTreeMap<(ObjectId, Side), PendingChanges>,
    answers: Vec<Answered>,
}

impl Batch {
    /// Takes each part after the one that it must cover. They are written in the reverse order.
    fn gather(answers: Vec<Answered>, mailbox: &Mailbox, shared_status: &SharedStatus) -> Self {
        let changes = mailbox.take();
        Self { heartbeat: ToClient::Heartbeat(shared_status.heartbeat()), changes, answers }
    }

    /// Whether encoding it could hold up the messages of peers.
    fn is_heavy(&self) -> bool {
        self.changes.values().any(|changes| changes.state.is_some())
            || (self.answers.iter())
                .any(|(_, answer, _)| matches!(answer, Ok(Reply::Snapshot(_) | Reply::Objects(_))))
    }

    fn encode(self) -> (Vec<u8>, Vec<OwnedSemaphorePermit>) {
        let mut bytes = frame::encode(&self.heartbeat);
        let mut add = |message: ToClient| bytes.append(&mut frame::encode(&message));
        for ((object, side), PendingChanges { state, steps, .. }) in self.changes {
            if let Some((read_state, signature)) = state {
                let state = read_state.machine.encode_state().into();
                add(ToClient::State(object, side, signature, state));
            }
            if !steps.is_empty() {
                add(ToClient::Steps(object, side, steps));
            }
        }
        let capacities = self.answers.into_iter().map(|(id, answer, capacity)| {
            add(ToClient::Answer(id, answer));
            capacity
        });
        let capacities = capacities.collect();
        (bytes, capacities)
    }
}

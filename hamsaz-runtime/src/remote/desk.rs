//! A node's end of its clients' connections.

use super::wire::{FATES_LIMIT, PULSE_PERIOD, UNANSWERED_LIMIT};
use super::wire::{Greeting, Question, Reception, ToClient, ToNode, Welcome};
use crate::net::greeting::{self, NODE_MAGIC, in_time};
use crate::net::read_frame;
use crate::net::security::{Credentials, Rights, Stream};
use crate::node::followers::{Mailbox, News, Side};
use crate::node::port::{Port, deadline_after};
use crate::node::request::{Answer, Failure, Reply, Request};
use crate::node::vitals::Vitals;
use crate::protocol::frame::{self, KEEP_ALIVE};
use crate::protocol::ids::ObjectId;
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

pub struct Desk {
    cluster: String,
    revoked: Vec<String>,
    pub port: OnceLock<Arc<Port>>,
    seats: Semaphore,
}

impl Desk {
    pub fn new(cluster: String, revoked: Vec<String>) -> Self {
        Self { cluster, revoked, port: OnceLock::new(), seats: Semaphore::new(CLIENTS_LIMIT) }
    }

    pub fn clients(&self) -> usize {
        CLIENTS_LIMIT - self.seats.available_permits()
    }

    /// Serves one client until its connection ends, or says why it was refused.
    pub async fn serve(
        &self,
        mut stream: Stream,
        credentials: Credentials,
        theirs: Greeting,
    ) -> Result<(), String> {
        let admitted = self.admit(&credentials, theirs).await;
        let reception: Reception = admitted.as_ref().map(|it| it.0.clone()).map_err(String::clone);
        in_time(greeting::send(&mut stream, greeting::encode(NODE_MAGIC, &reception))).await?;
        let (_, visit, _seat) = admitted?;
        let ((reader, writer), (answers, answered)) =
            (tokio::io::split(stream), mpsc::unbounded_channel());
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
        Greeting { cluster, seen }: Greeting,
    ) -> Result<(Welcome, Arc<Visit>, SemaphorePermit<'_>), String> {
        let port = self.port.get().ok_or("it is still starting")?;
        let rights = credentials.rights_at(port.id, &self.revoked)?;
        if cluster != self.cluster {
            return Err(format!(
                "it is in the cluster `{}`, not `{}`",
                self.cluster,
                cluster.escape_debug()
            ));
        }
        let seat = self.seats.try_acquire();
        let seat = seat.map_err(|_| format!("it has {CLIENTS_LIMIT} clients already"))?;
        let (deadline, index) = (deadline_after(CATCH_UP_TIMEOUT), seen.frontier.log_index);
        port.reach(seen, deadline).await.map_err(|failure| match failure {
            Failure::Refused(_) => "its cluster was founded anew since this client started".into(),
            _ => format!("it has not reached log index {index}, which this client has seen"),
        })?;
        let visit = Visit { port: port.clone(), rights, mailbox: Arc::default() };
        Ok((Welcome { node: port.id, pulse: port.vitals.pulse() }, visit.into(), seat))
    }
}

/// One client's connection.
struct Visit {
    port: Arc<Port>,
    rights: Rights,
    mailbox: Arc<Mailbox>,
}

impl Visit {
    async fn listen(
        self: &Arc<Self>,
        reader: impl AsyncRead + Unpin,
        answers: mpsc::UnboundedSender<Answered>,
    ) -> io::Result<()> {
        let (mut reader, mut tasks) = (BufReader::new(reader), JoinSet::new());
        let [room, fates] = [UNANSWERED_LIMIT, FATES_LIMIT].map(|it| Arc::new(Semaphore::new(it)));
        loop {
            while tasks.try_join_next().is_some() {}
            match read_frame(&mut reader, SILENCE_TIMEOUT).await? {
                ToNode::Ask { id, timeout, question } => {
                    let (deadline, room) =
                        (deadline_after(timeout), if question.is_fate() { &fates } else { &room });
                    let room = room.clone().acquire_many_owned(question.weight()).await;
                    let (room, visit, answers) =
                        (room.map_err(io::Error::other)?, self.clone(), answers.clone());
                    tasks.spawn(async move {
                        let _ = answers.send((id, visit.answer(question, deadline).await, room));
                    });
                }
                ToNode::Resume(objects) => {
                    let shown = self.show(objects, true, deadline_after(SILENCE_TIMEOUT)).await;
                    shown.map_err(|why| io::Error::other(format!("{why:?}")))?;
                }
                ToNode::Unfollow(objects) => {
                    let mailbox = self.mailbox.clone();
                    let left = self.port.run(move |driver| {
                        objects.into_iter().for_each(|it| driver.followers.remove(it, &mailbox));
                    });
                    left.await.map_err(io::Error::other)?;
                }
            }
        }
    }

    async fn answer(&self, question: Question, deadline: Instant) -> Answer {
        match question {
            Question::Request(request) => self.carry_out(request, deadline).await,
            Question::Follow(object) => self.show(vec![object], true, deadline).await,
            Question::Fetch(object, goal) => {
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
        self.port.answer(request, deadline).await
    }

    async fn show(&self, mut objects: Vec<ObjectId>, follow: bool, deadline: Instant) -> Answer {
        let mailbox = self.mailbox.clone();
        objects.sort_unstable();
        objects.dedup();
        let shown = self.port.ask(deadline, move |driver| {
            for object in objects {
                if !mailbox.post_states(&driver.engine, object) {
                    return Err(Failure::Refused("the cluster has no such object".into()));
                }
                if follow {
                    driver.followers.add(object, &mailbox);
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
                () = sleep(PULSE_PERIOD) => {}
            }
            let batch = Batch::gather(answers, &self.mailbox, &self.port.vitals);
            let (bytes, _room) = if batch.is_heavy() {
                let mut encoding = task::spawn_blocking(|| batch.encode());
                loop {
                    match timeout(PULSE_PERIOD, &mut encoding).await {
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
    pulse: ToClient,
    news: BTreeMap<(ObjectId, Side), News>,
    answers: Vec<Answered>,
}

impl Batch {
    /// Takes each part after the one that it must cover. They are written in the reverse order.
    fn gather(answers: Vec<Answered>, mailbox: &Mailbox, vitals: &Vitals) -> Self {
        let news = mailbox.take();
        Self { pulse: ToClient::Pulse(vitals.pulse()), news, answers }
    }

    /// Whether encoding it could hold up the messages of peers.
    fn is_heavy(&self) -> bool {
        self.news.values().any(|news| news.state.is_some())
            || (self.answers.iter())
                .any(|(_, answer, _)| matches!(answer, Ok(Reply::Snapshot(_) | Reply::Objects(_))))
    }

    fn encode(self) -> (Vec<u8>, Vec<OwnedSemaphorePermit>) {
        let mut bytes = frame::encode(&self.pulse);
        let mut add = |message: ToClient| bytes.append(&mut frame::encode(&message));
        for ((object, side), News { state, steps, .. }) in self.news {
            if let Some((picture, signature)) = state {
                let state = picture.machine.encode_state().into();
                add(ToClient::State(object, side, signature, state));
            }
            if !steps.is_empty() {
                add(ToClient::Steps(object, side, steps));
            }
        }
        let rooms = self.answers.into_iter().map(|(id, answer, room)| {
            add(ToClient::Answer(id, answer));
            room
        });
        let rooms = rooms.collect();
        (bytes, rooms)
    }
}

//! Dials a client's nodes in turn. One that hangs holds the others up only briefly.

use super::connection;
use crate::config::Client;
use crate::format::client::{ClientHello, SessionToken, Welcome};
use crate::format::ids::ReplicaId;
use crate::net::framing::Connection;
use crate::net::security::Security;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::task::JoinSet;

/// How long one dial has before the next starts beside it.
const HEAD_START: Duration = Duration::from_millis(250);
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(1);

struct Candidate {
    id: ReplicaId,
    address: String,
    /// `None` while it is being dialled.
    due: Option<Instant>,
    backoff: Duration,
    problem: Option<String>,
}

pub struct NodeSelector {
    cluster: String,
    security: Arc<Security>,
    /// The preferred one first.
    candidates: Vec<Candidate>,
    dials: JoinSet<(ReplicaId, connection::Dialled)>,
    next_dial: Instant,
}

impl NodeSelector {
    pub fn new(client: &Client, security: Security) -> Self {
        let now = Instant::now();
        let candidate = |(id, address): &(u64, String)| Candidate {
            id: ReplicaId(*id),
            address: address.clone(),
            due: Some(now),
            backoff: FIRST_BACKOFF,
            problem: None,
        };
        let mut candidates: Vec<_> = client.nodes.iter().map(candidate).collect();
        fastrand::shuffle(&mut candidates);
        candidates.sort_by_key(|it| Some(it.id.0) != client.prefer);
        let cluster = client.cluster.clone();
        let security = security.into();
        Self { cluster, security, candidates, dials: JoinSet::new(), next_dial: now }
    }

    /// Dials the next of the nodes that are `wanted`, if one is due.
    pub fn advance(&mut self, seen: &SessionToken, wanted: impl Fn(ReplicaId) -> bool) {
        let now = Instant::now();
        let is_due = |it: &&mut Candidate| wanted(it.id) && it.due.is_some_and(|at| at <= now);
        let next = self.candidates.iter_mut().find(is_due).filter(|_| now >= self.next_dial);
        let Some(candidate) = next else { return };
        candidate.due = None;
        self.next_dial = now + HEAD_START;
        let id = candidate.id;
        let address = candidate.address.clone();
        let security = self.security.clone();
        let hello = ClientHello { cluster: self.cluster.clone(), seen: seen.clone() };
        self.dials
            .spawn(async move { (id, connection::dial(&security, id, &address, &hello).await) });
    }

    /// Waits for a dial to end, and gives its connection if it made one.
    pub async fn found(&mut self) -> Option<(Connection, Welcome)> {
        let Some(dialled) = self.dials.join_next().await else {
            return std::future::pending().await;
        };
        let (id, outcome) = dialled.ok()?;
        self.next_dial = Instant::now();
        self.rest(id, outcome.as_ref().err().map(ToString::to_string));
        outcome.ok()
    }

    /// Leaves a node alone for a while, which grows as long as it has problems.
    pub fn rest(&mut self, id: ReplicaId, problem: Option<String>) {
        let Some(it) = self.candidates.iter_mut().find(|it| it.id == id) else { return };
        if let Some(problem) = problem.as_ref().filter(|_| it.problem != problem) {
            tracing::warn!("{id} at {}: {problem}", it.address);
        }
        it.backoff =
            if problem.is_some() { LONGEST_BACKOFF.min(it.backoff * 2) } else { FIRST_BACKOFF };
        it.due = Some(Instant::now() + it.backoff.mul_f64(0.5 + fastrand::f64() / 2.0));
        it.problem = problem;
    }

    /// Why nodes cannot be reached, to end a sentence with.
    pub fn problems(&self) -> String {
        let describe = |it: &Candidate| {
            let hangs = it.due.is_none().then_some("it has not answered yet");
            Some(format!("; {} at {}: {}", it.id, it.address, it.problem.as_deref().or(hangs)?))
        };
        self.candidates.iter().filter_map(describe).collect()
    }
}

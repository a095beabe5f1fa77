//! What becomes of a client's requests as nodes fail. It has no I/O and no clock, so the simulator runs it too.

use super::pending::{Pending, Responder};
use crate::format::client::{
    Answer, ClientRequest, Failure, Health, Heartbeat, Reply, Request, SessionToken, Welcome,
};
use crate::format::ids::{AskId, Frontier, ReplicaId, Vector};
use crate::object::Cause;
use std::collections::BTreeMap;
use std::mem;
use std::time::{Duration, Instant};

/// A node that times a request out says why, which is worth a short wait.
const ANSWER_GRACE: Duration = Duration::from_millis(300);

/// One attempt at a request, for the present node.
pub struct Ask {
    pub id: AskId,
    pub request: ClientRequest,
    pub deadline: Instant,
}

/// After each method that changes it, send what [`Self::take_asks`] gives.
pub struct Failover {
    /// The node that it is connected to, with its latest heartbeat.
    present: Option<Welcome>,
    /// By id, which is the order in which they were made.
    pending: BTreeMap<AskId, Pending>,
    asks: Vec<Ask>,
    last_id: AskId,
    nonce: u128,
    seen: SessionToken,
    /// How far each node's stream must be logged for this client's local calls to be.
    unlogged: Vector,
}

impl Failover {
    /// No two clients may have nonces that are close.
    pub fn new(nonce: u128) -> Self {
        Self {
            present: None,
            pending: BTreeMap::new(),
            asks: Vec::new(),
            last_id: AskId::ZERO,
            nonce,
            seen: SessionToken { cluster: None, frontier: Frontier::default() },
            unlogged: Vector::new(),
        }
    }

    pub fn node(&self) -> Option<ReplicaId> {
        self.present.as_ref().map(|it| it.node)
    }

    pub fn health(&self) -> Option<Health> {
        self.present.as_ref().map(|it| it.heartbeat.health)
    }

    pub fn seen(&self) -> &SessionToken {
        &self.seen
    }

    pub fn pending(&self) -> impl Iterator<Item = &Pending> {
        self.pending.values()
    }

    pub fn take_asks(&mut self) -> Vec<Ask> {
        mem::take(&mut self.asks)
    }

    pub fn add(&mut self, pending: Pending) {
        self.last_id = self.last_id.next();
        self.pending.insert(self.last_id, pending);
        self.send(self.last_id);
    }

    /// Asks the present node, if there is one that takes requests.
    fn send(&mut self, id: AskId) {
        let is_served = self.health().is_some_and(|health| health != Health::Leaving);
        let Some(pending) = self.pending.get_mut(&id).filter(|_| is_served) else { return };
        if pending.may_take_ticket() {
            self.nonce = self.nonce.wrapping_add(1);
            pending.stamp(self.seen.frontier.log_index, self.nonce);
        }
        if let ClientRequest::Request(Request::Flush(streams)) = &mut pending.request {
            streams.clone_from(&self.unlogged);
        }
        pending.is_sent = true;
        self.asks.push(Ask { id, request: pending.request.clone(), deadline: pending.deadline });
    }

    pub fn on_heartbeat(&mut self, heartbeat: Heartbeat) {
        let Some(present) = &mut self.present else { return };
        self.seen.frontier.log_index = self.seen.frontier.log_index.max(heartbeat.log_index);
        self.seen.cluster = self.seen.cluster.or(heartbeat.cluster);
        present.heartbeat = heartbeat;
    }

    /// Gives the reply and whom it is for, if the request has succeeded.
    pub fn on_answer(&mut self, id: AskId, answer: Answer) -> Option<(Responder, Reply)> {
        let &Welcome { node, heartbeat } = self.present.as_ref()?;
        let pending = self.pending.get_mut(&id)?;
        let is_leaving = heartbeat.health == Health::Leaving;
        match answer {
            Err(Failure::TooOld) if pending.may_take_ticket() => {
                pending.is_sent = false;
                self.send(id);
                return None;
            }
            Err(Failure::Unavailable(..)) if is_leaving => {
                pending.is_sent = false;
                return None;
            }
            Err(Failure::Unknown(..)) if is_leaving && pending.lose_attempt() => return None,
            _ => {}
        }
        let pending = self.pending.remove(&id)?;
        if pending.is_local() {
            // A node that was wiped starts its stream anew, and must not hide the calls that it has lost.
            let unlogged = self.unlogged.entry(node).or_default();
            *unlogged = heartbeat.own_seq.max(*unlogged);
        }
        // A refused flush reports calls that are lost for good. They are forgotten like logged ones,
        // or every later flush would fail too.
        if let (
            ClientRequest::Request(Request::Flush(streams)),
            Ok(_) | Err(Failure::Refused(..)),
        ) = (&pending.request, &answer)
        {
            self.unlogged.retain(|node, seq| streams.get(node).is_none_or(|flushed| flushed < seq));
        }
        let mut reply = match answer {
            Ok(reply) => reply,
            Err(failure) => {
                pending.fail(failure);
                return None;
            }
        };
        if let Reply::Session(session) = &mut reply {
            self.add_local_calls(&mut session.frontier);
        }
        Some((pending.responder, reply))
    }

    /// Adds this client's local calls to a session. The present node may not have those that were
    /// made at an earlier one.
    fn add_local_calls(&self, frontier: &mut Frontier) {
        let mut vector = self.unlogged.clone();
        for &(node, seq) in &frontier.vector {
            vector.entry(node).and_modify(|ours| *ours = seq.max(*ours)).or_insert(seq);
        }
        frontier.vector = vector.into_iter().collect();
    }

    /// Whether a node that has sent this is better than the present one.
    pub fn prefers(&self, heartbeat: Heartbeat) -> bool {
        let is_better = self.health().is_none_or(|present| heartbeat.health < present);
        // The old node may have shown more while the new one was being dialled.
        let has_caught_up = heartbeat.log_index >= self.seen.frontier.log_index;
        let is_ours = self.seen.cluster.is_none_or(|ours| heartbeat.cluster == Some(ours));
        is_better && has_caught_up && is_ours
    }

    /// Moves to a node. It must have none.
    pub fn connect(&mut self, welcome: Welcome) {
        let heartbeat = welcome.heartbeat;
        self.present = Some(welcome);
        self.on_heartbeat(heartbeat);
        for id in Vec::from_iter(self.pending.keys().copied()) {
            self.send(id);
        }
    }

    /// Leaves the present node, and fails the requests that cannot be made again at another.
    pub fn disconnect(&mut self, why: &str) {
        let Some(Welcome { node, .. }) = self.present.take() else { return };
        self.asks.clear();
        for (_, pending) in self.pending.extract_if(.., |_, it| !it.lose_attempt()) {
            let why = format!("{node} was asked, and then {why}");
            pending.fail(Failure::Unknown(Cause::Disconnected, why));
        }
    }

    /// Fails the requests whose time is up. `problems` ends the sentence that says so.
    pub fn expire(&mut self, now: Instant, problems: impl Fn() -> String) {
        let is_over = |_: &AskId, it: &mut Pending| match it.is_sent {
            true => now >= it.deadline + ANSWER_GRACE,
            false => now >= it.deadline || it.is_abandoned(),
        };
        for (_, mut pending) in self.pending.extract_if(.., is_over) {
            pending.lose_attempt();
            let why = format!("no node served this client in time{}", problems());
            pending.fail(Failure::Unavailable(Cause::Disconnected, why));
        }
    }

    pub fn fail_all(&mut self, failure: &Failure) {
        for mut pending in mem::take(&mut self.pending).into_values() {
            pending.lose_attempt();
            pending.fail(failure.clone());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::client::{CallRequest, Consistency};
    use crate::format::ids::{LogIndex, ObjectId, Seq, UpdateHash};
    use std::sync::Arc;
    use tokio::sync::{Semaphore, oneshot};

    const NODE: ReplicaId = ReplicaId(1);

    fn ask(failover: &mut Failover, request: Request) -> Ask {
        let capacity = Arc::new(Semaphore::new(1)).try_acquire_owned().unwrap();
        let responder = Responder::WithAnswer(oneshot::channel().0);
        let request = ClientRequest::Request(request);
        failover.add(Pending::new(request, Instant::now(), responder, capacity, true));
        failover.take_asks().remove(0)
    }

    #[test]
    fn a_flush_still_waits_for_the_calls_of_a_node_that_has_come_back_wiped() {
        let mut failover = Failover::new(0);
        let refusal = Failure::Unavailable(Cause::Membership, String::new());
        for (own_seq, answer) in [(Seq(7), Ok(Reply::Done)), (Seq::ZERO, Err(refusal))] {
            let heartbeat = Heartbeat {
                cluster: None,
                log_index: LogIndex::ZERO,
                own_seq,
                health: Health::NoQuorum,
            };
            failover.connect(Welcome { node: NODE, heartbeat });
            let call = CallRequest {
                object: ObjectId::FIRST,
                update: UpdateHash(0),
                arguments: Default::default(),
                consistency: Consistency::Local,
                after: None,
                fails_fast: false,
            };
            let id = ask(&mut failover, Request::Call(Box::new(call))).id;
            failover.on_answer(id, answer);
            if own_seq != Seq::ZERO {
                failover.disconnect("it was wiped");
            }
        }
        let flush = ask(&mut failover, Request::Flush(Vector::new())).request;
        assert!(matches!(flush, ClientRequest::Request(Request::Flush(it)) if it[&NODE] == Seq(7)));
    }
}

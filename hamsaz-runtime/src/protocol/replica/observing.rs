//! What can be read off a replica. None of it changes anything.

use crate::format::client::Applied;
use crate::format::ids::{
    self, CodeVersion, Frontier, Identity, LogIndex, ObjectId, ReplicaId, Seq, Term, TypeId,
};
use crate::format::log::{Action, Event, OwnedCall, Record};
use crate::object::{Cause, Machine};
use crate::protocol::Core;
use crate::protocol::audit::Audit;
use crate::protocol::code::Code;
use crate::protocol::committed::CommittedState;
use crate::protocol::jobs::StateSource;
use crate::protocol::optimistic::History;
use hamsaz_core::plan::MethodId;

impl Core {
    pub fn identity(&self) -> Identity {
        self.me
    }

    pub fn committed(&self) -> &CommittedState {
        &self.committed
    }

    /// An object's live state, and the version that it is of.
    pub fn live(&self, object: ObjectId) -> Option<(&dyn Machine, CodeVersion)> {
        Some((self.live.0.get(object)?, self.committed.meta.signature_of(object)?.version))
    }

    /// The state that holds the settled calls alone, if the object has an `order`.
    pub fn settled(&self, object: ObjectId) -> Option<(&dyn Machine, CodeVersion)> {
        Some((self.optimistic.settled(object)?, self.committed.meta.signature_of(object)?.version))
    }

    /// Steps that lead from that to the live state.
    pub fn steps_from_settled(&self, object: ObjectId) -> Option<Vec<Applied>> {
        self.optimistic
            .steps_from_settled(object, self.committed.meta.signature_of(object)?.version)
    }

    /// The unsettled calls, if the object has an `order`.
    pub fn history(&self, object: ObjectId) -> Option<&History> {
        self.optimistic.history(object)
    }

    /// Whether an object has put off arranging some of its calls.
    #[cfg(feature = "sim")]
    pub fn is_provisional(&self, object: ObjectId) -> bool {
        self.optimistic.is_provisional(object)
    }

    pub fn leader(&self) -> Option<ReplicaId> {
        self.log.leader()
    }

    pub fn term(&self) -> Term {
        self.log.term()
    }

    /// Whether this replica has heard from `peer` lately.
    pub fn reaches(&self, peer: ReplicaId) -> bool {
        self.gossip.is_reachable(peer)
    }

    /// All that the live state holds.
    pub fn frontier(&self) -> Frontier {
        Frontier {
            log_index: self.committed.meta.index,
            vector: self.streams.applied_ahead().collect(),
        }
    }

    /// The last record of its own stream.
    pub fn own_seq(&self) -> Seq {
        self.streams.get(self.me.id).applied()
    }

    /// How much of its own stream is not in the log.
    pub fn backlog_bytes(&self) -> usize {
        self.streams.get(self.me.id).bytes() + self.open_record.len()
    }

    /// Whether it has taken calls that it has yet to make.
    pub fn holds_calls(&self) -> bool {
        !self.queue.is_empty() || !self.proposals.is_empty()
    }

    /// Whether every call that it has taken is in the log and answered.
    pub fn is_drained(&self) -> bool {
        self.backlog_bytes() == 0 && self.answers.is_empty() && !self.holds_calls()
    }

    /// How many entries of the log a member lacks. Only the leader knows.
    pub fn lag_of(&self, member: ReplicaId) -> Option<u64> {
        let lag = self.log.last_index().since(self.log.matched(member));
        self.log.is_leader().then_some(if member == self.me.id { 0 } else { lag })
    }

    /// How another thread gets the committed state as it is now.
    pub fn state_source(&self) -> StateSource {
        self.compaction.source(&self.log, &self.committed)
    }

    /// The records that the live state holds and the log does not, in an order that they can be applied in.
    pub fn unlogged_records(&self) -> Vec<Record> {
        self.streams.applied_records(self.committed.meta.index)
    }

    /// Whether a snapshot is still to come that a shutdown should wait for.
    pub fn owes_snapshot(&self) -> bool {
        self.compaction.owes_snapshot(&self.log)
    }

    /// Why the last snapshot failed, if it did.
    pub fn snapshot_obstacle(&self) -> Option<&str> {
        self.compaction.obstacle()
    }

    /// An audit at `index`, unless that is not applied yet, or lies within the snapshot.
    pub fn audit(&self, index: LogIndex) -> Option<Audit> {
        let snapshot = self.log.snapshot();
        let applied = self.committed.meta.index;
        if !(snapshot.index()..=applied).contains(&index) {
            return None;
        }
        let entries = self.log.entries_since_snapshot(applied).cloned();
        let (entries, later) = entries.partition(|entry| entry.index <= index);
        let base = snapshot.bytes.clone();
        let source = StateSource::Replay { base, entries, catalog: self.committed.catalog.clone() };
        Some(Audit { source, later, unlogged: self.unlogged_records() })
    }

    /// This program's code whose plan should get a spot check before the replica runs.
    pub fn unchecked_code(&self) -> Vec<Code> {
        self.upgrader.unchecked_code(&self.committed)
    }

    /// The pairs of updates that this program's plan orders, and the one in force does not.
    pub fn missing_conflicts(&self, kind: TypeId) -> impl Iterator<Item = (MethodId, MethodId)> {
        self.upgrader.missing_conflicts(kind)
    }

    /// Whether calls of an update of the version in force need no other replica here.
    pub fn is_free(&self, kind: TypeId, method: MethodId) -> bool {
        self.committed.meta.types[kind.index()].definition.table.is_free(method)
            && !self.upgrader.is_unsafe_locally(kind, method)
    }

    /// Why the cluster does not run this program's newest version of a type, unless it does.
    pub fn upgrade_obstacle(&self, type_name: &str) -> Option<String> {
        self.upgrader.version_obstacle(&self.committed, type_name, &self.obstacle())
    }

    /// Why the cluster does not run a type by this program's plan, unless it does.
    pub fn plan_obstacle(&self, type_name: &str) -> Option<String> {
        let meta = &self.committed.meta;
        self.upgrader.plan_obstacle(meta, meta.type_named(type_name)?, &self.obstacle())
    }

    /// What the new versions and plans of all types wait for.
    pub(super) fn upgrade_obstacles(&self) -> String {
        let names = self.committed.catalog.newest().map(|code| &code.signature().name);
        let obstacles =
            names.flat_map(|name| [self.upgrade_obstacle(name), self.plan_obstacle(name)]);
        Vec::from_iter(obstacles.flatten()).join("; ")
    }

    /// What keeps the log from moving, as far as this replica can tell.
    pub(super) fn obstacle(&self) -> String {
        let me = self.me.id;
        let silent = ids::list(self.gossip.silent());
        let awaited = ids::list(self.committed.awaited_members());
        let state = match self.leader() {
            None => format!("{me} knows no leader, which takes a majority of the cluster"),
            Some(leader) if awaited.is_empty() => {
                format!("the last leader that {me} knows is {leader}")
            }
            Some(_) => format!(
                "permits must first come back from {awaited}; `remove_node` frees a dead node's"
            ),
        };
        if silent.is_empty() { state } else { format!("{state}; it hears nothing from {silent}") }
    }

    pub(super) fn timeout_cause(&self) -> Cause {
        if self.leader().is_none() { Cause::NoLeader } else { Cause::Timeout }
    }

    /// Why calls wait in the queue.
    pub(super) fn why_queued(&self) -> (Cause, String) {
        let members = &self.committed.meta.members;
        let me = self.me.id;
        let obstacle = self.obstacle();
        if members.is_removed(me) {
            (Cause::Membership, format!("{me} was removed from the cluster"))
        } else if members.get(me).is_none() {
            (
                Cause::Membership,
                format!("{me} is waiting to join: a member must add it with `add_node`"),
            )
        } else if !members.is_admitted(self.me) {
            (
                Cause::Membership,
                format!(
                    "a new node takes no call until a majority has admitted it, and {obstacle}"
                ),
            )
        } else if !self.takes_calls() {
            let limit = self.settings.backlog_bytes;
            (
                Cause::Overloaded,
                format!("its calls outside the log fill `backlog_bytes` ({limit}), and {obstacle}"),
            )
        } else {
            (self.timeout_cause(), obstacle)
        }
    }

    /// Its own local calls that lie after `seq` and outside its log.
    pub(super) fn own_calls_after(&self, seq: Seq) -> Vec<OwnedCall> {
        let mut calls = Vec::new();
        for record in self.streams.get(self.me.id).after(seq) {
            calls.extend(record.local_calls().map(|call| record.owned_call(call, false)));
            for action in record.actions() {
                // An upgrade waits for all such calls to be logged, so these are of the version in force.
                if let Action::Reordered(object, Event::Call(batch)) = action
                    && let Some(signature) = self.committed.meta.signature_of(object)
                {
                    calls.extend(super::optimistic::parts(
                        self.me.id,
                        object,
                        signature.version,
                        &batch,
                    ));
                }
            }
        }
        calls
    }
}

//! One replica: the parts of the protocol, and the round that moves them.

mod answers;
mod compaction;
mod leader;
mod live;
mod observing;
mod open_record;
mod optimistic;
mod peers;
mod permit_holder;
mod router;
mod upgrader;
mod waiters;

use super::Halt;
use super::causal::gossip::Gossip;
use super::causal::streams::Streams;
use super::code::Catalog;
use super::committed::CommittedState;
use super::delta::StateDelta;
use super::disk::{HardState, PeerIncarnations, Stored, Write};
use super::machines::Machines;
use super::op::{OpId, Outcome};
use super::raft::Log;
use super::raft::read_index::ReadIndex;
use super::raft::snapshot_transfer::{Download, SnapshotTransfers};
use super::settings::Settings;
use super::snapshot::{Snapshot, SnapshotJob, Unusable};
use crate::format::encoding::Malformed;
use crate::format::ids::{self, CodeVersion, Frontier, Identity, Millis, ObjectId, ReplicaId};
use crate::format::peer::{Message, Outbox, Raft};
use crate::object::Machine;
use answers::Answers;
use compaction::Compaction;
use leader::LeaderState;
use open_record::OpenRecord;
use optimistic::{OptimisticObjects, SettledCall};
use permit_holder::PermitHolder;
use router::Calls;
use std::collections::BTreeSet;
use std::mem;
use upgrader::Upgrader;
use waiters::Waiters;

/// What a round has for the outside. None of it may be seen before the round's write is synced.
#[derive(Default)]
pub struct Outputs {
    pub delta: StateDelta,
    /// The same for [`Core::settled`].
    pub settled: StateDelta,
    pub settled_calls: Vec<SettledCall>,
    pub replies: Vec<(OpId, Outcome)>,
    pub messages: Outbox,
    /// Work for another thread. Its result goes to [`Core::snapshot_done`].
    pub snapshot_job: Option<SnapshotJob>,
    /// Whether the members, the cluster's identity or the code in force may have changed.
    pub config_changed: bool,
    /// How many permits and shares this replica gave back.
    pub releases: u64,
}

pub struct Core {
    me: Identity,
    settings: Settings,
    committed: CommittedState,
    /// The committed state, and on top of it the local calls that are not in the log yet.
    live: Machines,
    log: Log,
    streams: Streams,
    gossip: Gossip,
    reads: ReadIndex,
    transfers: SnapshotTransfers,
    downloaded: Option<Download>,
    peer_incarnations: PeerIncarnations,
    calls: Calls,
    own: OpenRecord,
    answers: Answers,
    holding: PermitHolder,
    reordering: OptimisticObjects,
    upgrading: Upgrader,
    waiting: Waiters,
    leading: LeaderState,
    compaction: Compaction,
    halt: Option<Halt>,
    write: Write,
    /// What the disk has, once the last write that was handed out is synced.
    written_hard_state: HardState,
    out: Outputs,
}

impl Core {
    /// Takes up where the disk left off. The seed must differ from start to start.
    pub fn recover(
        stored: Stored,
        catalog: Catalog,
        settings: Settings,
        seed: u64,
    ) -> Result<Self, Unusable> {
        let Stored { identity: me, snapshot, hard_state, entries, records, peer_incarnations } =
            stored;
        let damaged = |why: &str| Unusable::Damaged(Malformed(why.to_owned()));
        let unreplayable = |halt| match halt {
            Halt::Diverged(why) | Halt::Stale { evidence: why, .. } => damaged(&why),
            Halt::Removed { .. } => damaged("the node was removed"),
            Halt::Outdated(why) => Unusable::Foreign(why),
        };
        let (snapshot, mut committed) = Snapshot::decode(snapshot, &catalog)?;
        let unbroken =
            (snapshot.index + 1..).zip(&entries).all(|(index, entry)| entry.index == index);
        let held = snapshot.index..=snapshot.index + entries.len() as u64;
        if !unbroken || !held.contains(&hard_state.commit) {
            return Err(damaged("entries are missing from the log"));
        }
        let mut compaction = Compaction::default();
        for entry in entries.iter().take_while(|entry| entry.index <= hard_state.commit) {
            committed.apply(entry, settings.bug).map_err(unreplayable)?;
            compaction.note_code(&committed);
        }
        let mut rng = fastrand::Rng::with_seed(seed);
        let conf_state = committed.meta.members.conf_state();
        let log =
            Log::new(me.id, (snapshot, entries, hard_state), &conf_state, &settings, rng.u64(..));
        let mut reads = ReadIndex::new(me.id, rng.u64(..));
        let mut core = Self {
            me,
            live: Machines(Vec::new()),
            log: log.map_err(unreplayable)?,
            streams: Streams::default(),
            gossip: Gossip::new(me.id, settings.batch_bytes),
            holding: PermitHolder::new(reads.start()),
            reads,
            transfers: SnapshotTransfers::default(),
            downloaded: None,
            peer_incarnations,
            calls: Calls::default(),
            own: OpenRecord::default(),
            answers: Answers::default(),
            reordering: OptimisticObjects::default(),
            waiting: Waiters::default(),
            leading: LeaderState::default(),
            compaction,
            upgrading: Upgrader::default(),
            halt: None,
            write: Write::default(),
            written_hard_state: hard_state,
            out: Outputs::default(),
            committed,
            settings,
        };
        core.recover_live(records).map_err(unreplayable)?;
        core.out = Outputs::default();
        core.follow_all_objects();
        core.count_log();
        core.follow_members().map_err(unreplayable)?;
        if conf_state.voters == [me.id] {
            core.campaign();
        }
        Ok(core)
    }

    /// Stands for election now, rather than after a timeout.
    pub fn campaign(&mut self) {
        self.log.campaign();
    }

    /// Lets one tick pass. Deadlines are compared with `now`.
    pub fn tick(&mut self, now: Millis) {
        self.log.tick();
        self.gossip.tick(&self.streams);
        self.reads.tick();
        for peer in self.transfers.tick(&mut self.out.messages) {
            self.log.give_up_offer(peer);
        }
        self.tick_leading();
        self.expire_held_calls(now);
        self.tick_reordering(now);
        self.expire_answers(now);
        self.tick_upgrading();
        self.tick_waiting(now);
    }

    /// Does all that the inputs so far allow. After an error, only [`Core::abandon`] is left.
    pub fn end_round(&mut self) -> Result<(Write, Outputs), Halt> {
        if let Err(mut halt) = self.halt.take().map_or_else(|| self.run(), Err) {
            if let Halt::Stale { unlogged, .. } = &mut halt {
                *unlogged = self.own_calls_after(0);
            }
            return Err(self.halt.insert(halt).clone());
        }
        let streams = &self.streams;
        self.write.records.retain(|record| record.seq() > streams.get(record.origin()).logged());
        let write =
            if self.write_can_wait() { Write::default() } else { mem::take(&mut self.write) };
        self.written_hard_state = write.hard_state.unwrap_or(self.written_hard_state);
        Ok((write, mem::take(&mut self.out)))
    }

    /// Raft can learn a commit index again. So one is worth a sync of its own only if the round
    /// shows something that a restart without it would take back.
    fn write_can_wait(&self) -> bool {
        let promise = |hard_state: HardState| (hard_state.term, hard_state.vote);
        let Outputs { delta, settled_calls, replies, config_changed, .. } = &self.out;
        self.write.has_only_hard_state()
            && self
                .write
                .hard_state
                .is_none_or(|it| promise(it) == promise(self.written_hard_state))
            && delta.is_empty()
            && settled_calls.is_empty()
            && replies.is_empty()
            && !config_changed
    }

    fn run(&mut self) -> Result<(), Halt> {
        loop {
            self.advance_reordering()?;
            self.release_permits();
            self.start_held_calls();
            self.acknowledge_fences();
            self.take_part_in_upgrades();
            self.seal_record();
            self.install_download()?;
            self.apply_gossip()?;
            self.lead()?;
            self.reads.advance(&mut self.log, &mut self.out.messages);
            if !self.advance_log()? && !self.reordering.is_behind() {
                break;
            }
        }
        self.settle_waiting();
        self.gossip.send(&self.streams, &self.committed.meta.members, &mut self.out.messages);
        self.compact();
        Ok(())
    }

    fn advance_log(&mut self) -> Result<bool, Halt> {
        let sent = self.out.messages.len();
        let Some(progress) = self.log.advance(&mut self.write, &mut self.out.messages) else {
            return Ok(false);
        };
        for (to, message) in &self.out.messages[sent..] {
            if let Message::Raft { body: Raft::SnapshotAvailable(_), .. } = message {
                self.transfers.offer(*to, self.log.snapshot());
            }
        }
        for entry in &progress.committed {
            self.apply_entry(entry)?;
        }
        self.log.applied(self.committed.meta.index);
        for (confirmation, index) in progress.reads {
            self.reads.confirmed(confirmation, index, &mut self.out.messages);
        }
        Ok(true)
    }

    /// The outcomes that are certain although the replica stops. All others are unknown.
    pub fn abandon(&mut self, why: &str) -> Vec<(OpId, Outcome)> {
        let mut outcomes = self.abandon_waiting(why);
        let held = self.calls.take_all().chain(self.reordering.take_held());
        outcomes.extend(held.map(|op| (op, Outcome::Unavailable(why.to_owned()))));
        outcomes
    }

    pub fn identity(&self) -> Identity {
        self.me
    }

    pub fn committed(&self) -> &CommittedState {
        &self.committed
    }

    /// An object's live state, and the version that it is of.
    pub fn live(&self, object: ObjectId) -> Option<(&dyn Machine, CodeVersion)> {
        Some((
            &**self.live.0.get(object.index())?,
            self.committed.meta.signature_of(object)?.version,
        ))
    }

    pub fn leader(&self) -> Option<ReplicaId> {
        self.log.leader()
    }

    /// Whether this replica has heard from `peer` lately.
    pub fn reaches(&self, peer: ReplicaId) -> bool {
        peer == self.me.id || self.gossip.is_reachable(peer)
    }

    /// All that the live state holds.
    pub fn frontier(&self) -> Frontier {
        Frontier {
            log_index: self.committed.meta.index,
            vector: self.streams.applied_ahead().collect(),
        }
    }

    /// The members that deferred requests wait for: to give back a permit, or to acknowledge the
    /// fence round a removed replica that held one.
    fn awaited_members(&self) -> BTreeSet<ReplicaId> {
        let members = &self.committed.meta.members;
        let holders =
            self.committed.waiting_objects().flat_map(|object| object.permits.awaited_holders());
        let awaited = holders.flat_map(|holder| members.awaited(holder).chain([holder]));
        awaited.filter(|&id| members.get(id).is_some()).collect()
    }

    /// What keeps the log from moving, as far as this replica can tell.
    fn obstacle(&self) -> String {
        let silent = ids::list(self.gossip.silent());
        let awaited = ids::list(self.awaited_members());
        let state = match self.log.leader() {
            Some(_) if !awaited.is_empty() => {
                format!(
                    "permits must first come back from {awaited}; `remove_node` frees a dead node's"
                )
            }
            None => {
                format!("{} knows no leader, which takes a majority of the cluster", self.me.id)
            }
            Some(leader) => format!("the last leader that {} knows is {leader}", self.me.id),
        };
        if silent.is_empty() { state } else { format!("{state}; it hears nothing from {silent}") }
    }
}

//! One replica: the parts of the protocol, and the round that moves them.

mod answers;
mod calls;
mod compaction;
mod holding;
mod leading;
mod live;
mod observing;
mod own;
mod peers;
mod reordering;
mod upgrading;
mod waiting;

use super::Halt;
use super::code::Catalog;
use super::encoding::Malformed;
use super::gossip::Gossip;
use super::ids::{CodeVersion, Frontier, Identity, Millis, ObjectId, ReplicaId};
use super::ledger::Ledger;
use super::log::Log;
use super::message::{Message, Outbox, Raft};
use super::objects::States;
use super::op::{OpId, Outcome};
use super::reads::Reads;
use super::settings::Settings;
use super::snapshot::{Fold, Snapshot, Unusable};
use super::streams::Streams;
use super::transfer::{Download, Transfers};
use super::update::Update;
use super::write::{Acquaintances, Ballot, Stored, Write};
use crate::object::Machine;
use answers::Answers;
use calls::Calls;
use compaction::Compaction;
use holding::Holding;
use leading::Leading;
use own::Own;
use reordering::{Reordering, SettledCall};
use std::collections::BTreeSet;
use std::mem;
use upgrading::Upgrading;
use waiting::Waiting;

/// What a round has for the outside. None of it may be seen before the round's write is synced.
#[derive(Default)]
pub struct Outputs {
    pub update: Update,
    /// The same for [`Core::settled`].
    pub settled: Update,
    pub settled_calls: Vec<SettledCall>,
    pub replies: Vec<(OpId, Outcome)>,
    pub messages: Outbox,
    /// Work for another thread. Its result goes to [`Core::folded`].
    pub fold: Option<Fold>,
    /// Whether the members, the cluster's charter or the code in force may have changed.
    pub reseated: bool,
    /// How many permits and shares this replica gave back.
    pub releases: u64,
}

pub struct Core {
    me: Identity,
    settings: Settings,
    ledger: Ledger,
    /// The ordered state, and on top of it the local calls that are not in the log yet.
    live: States,
    log: Log,
    streams: Streams,
    gossip: Gossip,
    reads: Reads,
    transfers: Transfers,
    downloaded: Option<Download>,
    acquaintances: Acquaintances,
    calls: Calls,
    own: Own,
    answers: Answers,
    holding: Holding,
    reordering: Reordering,
    upgrading: Upgrading,
    waiting: Waiting,
    leading: Leading,
    compaction: Compaction,
    halt: Option<Halt>,
    write: Write,
    /// What the disk has, once the last write that was handed out is synced.
    written_ballot: Ballot,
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
        let Stored { identity: me, snapshot, ballot, entries, records, acquaintances } = stored;
        let damaged = |why: &str| Unusable::Damaged(Malformed(why.to_owned()));
        let unreplayable = |halt| match halt {
            Halt::Diverged(why) | Halt::Stale { evidence: why, .. } => damaged(&why),
            Halt::Removed { .. } => damaged("the node was removed"),
            Halt::Outdated(why) => Unusable::Foreign(why),
        };
        let (snapshot, mut ledger) = Snapshot::decode(snapshot, &catalog)?;
        let unbroken =
            (snapshot.index + 1..).zip(&entries).all(|(index, entry)| entry.index == index);
        let held = snapshot.index..=snapshot.index + entries.len() as u64;
        if !unbroken || !held.contains(&ballot.commit) {
            return Err(damaged("entries are missing from the log"));
        }
        let mut compaction = Compaction::default();
        for entry in entries.iter().take_while(|entry| entry.index <= ballot.commit) {
            ledger.apply(entry, settings.bug).map_err(unreplayable)?;
            compaction.note_code(&ledger);
        }
        let mut rng = fastrand::Rng::with_seed(seed);
        let seats = ledger.book.members.seats();
        let log = Log::new(me.id, (snapshot, entries, ballot), &seats, &settings, rng.u64(..));
        let mut reads = Reads::new(me.id, rng.u64(..));
        let mut core = Self {
            me,
            live: States(Vec::new()),
            log: log.map_err(unreplayable)?,
            streams: Streams::default(),
            gossip: Gossip::new(me.id, settings.batch_bytes),
            holding: Holding::new(reads.start()),
            reads,
            transfers: Transfers::default(),
            downloaded: None,
            acquaintances,
            calls: Calls::default(),
            own: Own::default(),
            answers: Answers::default(),
            reordering: Reordering::default(),
            waiting: Waiting::default(),
            leading: Leading::default(),
            compaction,
            upgrading: Upgrading::default(),
            halt: None,
            write: Write::default(),
            written_ballot: ballot,
            out: Outputs::default(),
            ledger,
            settings,
        };
        core.recover_live(records).map_err(unreplayable)?;
        core.out = Outputs::default();
        core.follow_all_objects();
        core.count_log();
        core.follow_members().map_err(unreplayable)?;
        if seats.voters == [me.id] {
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
        self.written_ballot = write.ballot.unwrap_or(self.written_ballot);
        Ok((write, mem::take(&mut self.out)))
    }

    /// Raft can learn a commit index again. So one is worth a sync of its own only if the round
    /// shows something that a restart without it would take back.
    fn write_can_wait(&self) -> bool {
        let promise = |ballot: Ballot| (ballot.term, ballot.vote);
        let Outputs { update, settled_calls, replies, reseated, .. } = &self.out;
        self.write.has_only_ballot()
            && self.write.ballot.is_none_or(|it| promise(it) == promise(self.written_ballot))
            && update.is_empty()
            && settled_calls.is_empty()
            && replies.is_empty()
            && !reseated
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
        self.gossip.send(&self.streams, &self.ledger.book.members, &mut self.out.messages);
        self.compact();
        Ok(())
    }

    fn advance_log(&mut self) -> Result<bool, Halt> {
        let sent = self.out.messages.len();
        let Some(progress) = self.log.advance(&mut self.write, &mut self.out.messages) else {
            return Ok(false);
        };
        for (to, message) in &self.out.messages[sent..] {
            if let Message::Raft { body: Raft::Offer(_), .. } = message {
                self.transfers.offer(*to, self.log.snapshot());
            }
        }
        for entry in &progress.committed {
            self.apply_entry(entry)?;
        }
        self.log.applied(self.ledger.book.index);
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

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// An object's live state, and the version that it is of.
    pub fn live(&self, object: ObjectId) -> Option<(&dyn Machine, CodeVersion)> {
        Some((&**self.live.0.get(object.index())?, self.ledger.book.signature_of(object)?.version))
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
            log_index: self.ledger.book.index,
            vector: self.streams.applied_ahead().collect(),
        }
    }

    /// The members that deferred requests wait for: to give back a permit, or to acknowledge the
    /// fence round a removed replica that held one.
    fn awaited_members(&self) -> BTreeSet<ReplicaId> {
        let members = &self.ledger.book.members;
        let holders =
            self.ledger.waiting_objects().flat_map(|object| object.permits.awaited_holders());
        let awaited = holders.flat_map(|holder| members.awaited(holder).chain([holder]));
        awaited.filter(|&id| members.get(id).is_some()).collect()
    }

    /// What keeps the log from moving, as far as this replica can tell.
    fn obstacle(&self) -> String {
        let silent = super::ids::list(self.gossip.silent());
        let awaited = super::ids::list(self.awaited_members());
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

//! One replica: the parts of the protocol, and the round that moves them.
//!
//! | Kind of file | Files | Holds |
//! |---|---|---|
//! | A part | `answers`, `call_queue`, `compaction`, `leader`, `open_record`, `optimistic`, `permit_holder`, `upgrader`, `waiters` | A struct with its own state and logic. It is given what it reads, and knows nothing of [`Core`]. |
//! | A path | `calls`, `objects`, `proposals`, `rare`, `peers`, `forks`, `live`, `round`, `observing` | Methods of [`Core`] that carry one kind of input from part to part. |

mod answers;
mod call_queue;
mod calls;
mod compaction;
mod forks;
mod leader;
mod live;
mod objects;
mod observing;
mod open_record;
mod optimistic;
mod outputs;
mod peers;
mod permit_holder;
mod proposals;
mod rare;
mod round;
mod upgrader;
mod waiters;

pub use optimistic::Preferences;
pub use outputs::{EarlyOutputs, Outputs};

use super::Halt;
use super::causal::gossip::Gossip;
use super::causal::streams::Streams;
use super::code::{Catalog, Code};
use super::committed::{ClusterMeta, CommittedState, Speaker};
use super::disk::{Stored, Write};
use super::jobs::{self, Unpacked};
use super::machines::Machines;
use super::op::{Replies, Waiter};
use super::raft::Log;
use super::raft::read_index::ReadIndex;
use super::raft::snapshot_transfer::SnapshotTransfers;
use super::saved::{Draft, SavedSnapshot, SnapshotFolder};
use super::settings::Settings;
use crate::format::client::{Answer, Failure};
use crate::format::disk::{HardState, PeerIncarnations};
use crate::format::encoding::{Malformed, Unusable};
use crate::format::ids::{CodeVersion, Identity, ObjectId, Seq};
use crate::format::log::{Action, Entry};
use crate::object::Cause;
use crate::object::stamp::Stamper;
use answers::Answers;
use call_queue::CallQueue;
use compaction::Compaction;
use leader::LeaderState;
use objects::{Firing, Lifecycle};
use open_record::OpenRecord;
use optimistic::OptimisticObjects;
use permit_holder::PermitHolder;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;
use upgrader::Upgrader;
use waiters::Waiters;

/// The whole state of one replica. It does no I/O but for pieces of snapshots: a driver runs it in *rounds*.
///
/// 1. Give it any number of inputs: [`submit`](Self::submit), [`receive`](Self::receive),
///    [`tick`](Self::tick) and [`job_done`](Self::job_done).
/// 2. Call [`work`](Self::work), and then [`take_round`](Self::take_round) for a [`Write`] and [`Outputs`].
/// 3. Sync the write, and only then let the outputs be seen.
///
/// The methods that take `&self` are for the time between step 3 and the next input, when all that
/// they show is on disk.
pub struct Core {
    me: Identity,
    settings: Settings,
    folder: SnapshotFolder,

    // What the replica knows.
    committed: CommittedState,
    /// The committed state, and on top of it the local calls that are not in the log yet.
    live: Machines,
    log: Log,
    streams: Streams,
    optimistic: OptimisticObjects,
    peer_incarnations: PeerIncarnations,

    // Its exchanges with its peers.
    gossip: Gossip,
    reads: ReadIndex,
    transfers: SnapshotTransfers,
    /// A peer's snapshot that has become ready in this round.
    unpacked: Option<Box<Unpacked>>,

    // Its callers, by how far their operations have got.
    queue: CallQueue,
    proposals: VecDeque<proposals::QueuedProposal>,
    open_record: OpenRecord,
    answers: Answers,
    waiters: Waiters,
    stamper: Stamper,
    speaker: Speaker,

    // Its duties.
    permit_holder: PermitHolder,
    /// The objects whose policy it has held against the `#[rare]` marks, and of which version.
    policies_checked: BTreeMap<ObjectId, CodeVersion>,
    upgrader: Upgrader,
    leader: LeaderState,
    firing: Firing,
    lifecycle: Lifecycle,
    compaction: Compaction,

    // The result of the round so far.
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
        let Stored {
            identity: me,
            snapshot,
            folder,
            hard_state,
            entries,
            records,
            peer_incarnations,
        } = stored;
        let mut committed = jobs::load(&snapshot, &catalog)?;
        let snapshot = SavedSnapshot::new(&committed.meta, snapshot);
        let held = snapshot.index()..=snapshot.index().plus(entries.len() as u64);
        if !Entry::follow(snapshot.index(), &entries) || !held.contains(&hard_state.commit) {
            return Err(Malformed("entries are missing from the log".into()).into());
        }
        let mut compaction = Compaction::new(&settings);
        for entry in entries.iter().take_while(|entry| entry.index <= hard_state.commit) {
            committed.apply(entry).map_err(unreplayable)?;
            compaction.note_applied(entry, &committed);
        }

        let mut rng = fastrand::Rng::with_seed(seed);
        let conf_state = committed.meta.members.conf_state();
        let log =
            Log::new(me.id, snapshot, entries, hard_state, &conf_state, &settings, rng.u64(..));
        let mut reads = ReadIndex::new(me.id, rng.u64(..));
        let first_read = reads.start();
        let mut core = Self {
            me,
            live: Machines::default(),
            log: log.map_err(unreplayable)?,
            streams: Streams::default(),
            optimistic: OptimisticObjects::new(me),
            peer_incarnations,
            gossip: Gossip::new(me.id, settings.batch_bytes),
            reads,
            transfers: SnapshotTransfers::default(),
            unpacked: None,
            queue: CallQueue::default(),
            proposals: VecDeque::new(),
            open_record: OpenRecord::default(),
            answers: Answers::new(me.id),
            waiters: Waiters::new(me.id),
            stamper: Stamper::default(),
            speaker: Speaker { origin: me.id, after: Seq::ZERO },
            permit_holder: PermitHolder::new(me.id, first_read),
            policies_checked: BTreeMap::new(),
            upgrader: Upgrader::new(me.id, &committed),
            leader: LeaderState::new(me, &settings),
            firing: Firing::default(),
            lifecycle: Lifecycle::default(),
            compaction,
            halt: None,
            write: Write::default(),
            written_hard_state: hard_state,
            out: Outputs::default(),
            committed,
            settings,
            folder,
        };
        core.recover_live(records).map_err(unreplayable)?;
        core.speaker.after = core.own_seq();
        // Readers start from the recovered state, and need not hear how it came about.
        core.out = Outputs::default();
        core.follow_all_objects();
        core.follow_members().map_err(unreplayable)?;
        if conf_state.voters == [me.id] {
            core.campaign();
        }
        Ok(core)
    }

    /// Sets where the times and the seeds of this replica's calls come from.
    pub(crate) fn stamp_with(&mut self, stamper: Stamper) {
        self.stamper = stamper;
    }

    /// Stands for election now, rather than after a timeout.
    pub fn campaign(&mut self) {
        self.log.campaign();
    }

    /// Asks the voter with the most of the log to take over. False if this replica does not lead, or
    /// reaches no other voter.
    pub fn hand_over_lead(&mut self) -> bool {
        let voters = self.committed.meta.members.conf_state().voters.into_iter();
        let others = voters.filter(|&id| id != self.me.id && self.reaches(id));
        match others.max_by_key(|&id| self.log.matched(id)) {
            Some(successor) if self.log.is_leader() => {
                self.log.hand_over_to(successor);
                true
            }
            _ => false,
        }
    }

    /// Works towards leaving nothing behind that others would wait for: no unlogged call, and no
    /// permit. Call it between rounds, until it gives true.
    pub fn wind_down(&mut self) -> bool {
        self.firing.pause();
        let ClusterMeta { objects, members, .. } = &self.committed.meta;
        let holds_permits = objects.values().any(|object| object.permits.count_of(self.me.id) > 0);
        if self.is_drained() && holds_permits && members.is_admitted(self.me) {
            self.append_action(&Action::Surrender);
        }
        self.is_drained()
    }

    /// Notes how long applying entries has taken, and so would take again at a start.
    pub fn note_replay_cost(&mut self, cost: Duration) {
        self.compaction.note_cost(cost);
    }

    /// Notes how large all the states are now, encoded.
    pub fn note_state_bytes(&mut self, bytes: u64) {
        self.compaction.note_state_bytes(bytes, &self.log, self.committed.meta.index);
    }

    /// Has a snapshot made if the next start would gain by it. See [`Self::owes_snapshot`].
    pub fn prepare_for_restart(&mut self) {
        self.compaction.prepare_for_restart(&self.log, self.committed.meta.index);
    }

    /// Sets which calls of an object this replica votes to go first.
    pub fn prefer(&mut self, object: ObjectId, preferences: Preferences) {
        self.optimistic.prefer(object, preferences);
    }

    /// Keeps the cluster from taking up code whose plan has a counterexample.
    pub fn refute(&mut self, code: &Code, counterexample: String) {
        self.upgrader.refute(code, counterexample);
    }

    /// The answers that are certain although the replica stops. All others are unknown.
    pub fn abandon(&mut self, why: &str) -> Replies {
        let was_removed = matches!(self.halt, Some(Halt::Removed { .. }));
        let mut replies = self.waiters.abandon(was_removed, why);
        // A queued call is in no stream, so it can have no effect.
        let queued = self.queue.take_all().chain(self.proposals.drain(..).map(|it| it.waiter));
        replies.extend(
            queued.map(|it| (it.op, Err(Failure::Unavailable(Cause::Stopped, why.to_owned())))),
        );
        replies
    }

    fn new_draft(&self) -> Draft {
        Draft::new(self.folder.clone(), self.settings.segment_bytes())
    }

    fn reply(&mut self, waiter: Waiter, answer: Answer) {
        self.out.replies.push((waiter.op, answer));
    }
}

/// What it means if a replica's own disk makes it halt.
fn unreplayable(halt: Halt) -> Unusable {
    match halt {
        Halt::Diverged(why) => Malformed(why).into(),
        Halt::Stale { evidence, .. } | Halt::Forked { evidence, .. } => Malformed(evidence).into(),
        Halt::Removed { .. } => Malformed("the node was removed".into()).into(),
        Halt::Outdated(why) => Unusable::Foreign(why),
    }
}

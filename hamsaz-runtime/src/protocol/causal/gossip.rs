//! Gets records to the peers that lack them.
//!
//! A replica pushes its own records at once. Peers say on every tick what they have, and whatever
//! one of them keeps lacking is relayed, whoever its origin is.

use super::flow::Flow;
use super::streams::{Stream, Streams};
use crate::format::ids::{LogIndex, ReplicaId, Seq};
use crate::format::log::Record;
use crate::format::peer::{Have, Message, Outbox};
use crate::protocol::committed::ClusterMeta;
use crate::protocol::members::Members;
use crate::protocol::settings::{ELECTION_TICKS, SILENCE_TICKS};
use std::collections::BTreeMap;
use std::mem;

/// How many full messages of one stream may be on their way to one peer.
const WINDOW_BATCHES: usize = 4;
/// A leader's records reach its peers in the log anyway. Gossip shows them a round trip sooner, which
/// is worth sending this much twice in a tick, and no more.
const LEADER_BYTES_PER_TICK: usize = 4 << 10;

pub struct Gossip {
    me: ReplicaId,
    batch_bytes: usize,
    peers: BTreeMap<ReplicaId, Peer>,
    /// It numbers the probes.
    ticks: u64,
    /// For how long it has followed no leader. A leader counts too, as it may lack entries after a fork.
    unled_ticks: u32,
}

#[derive(Default)]
struct Peer {
    silent_ticks: u32,
    /// What has come from it since it was last told what this replica has.
    unreported_bytes: usize,
    /// The number of its latest probe, until that is echoed.
    echo: Option<u64>,
    needs_probe: bool,
    /// What this replica has gossiped to it in this tick while leading.
    gossiped_bytes: usize,
    streams: BTreeMap<ReplicaId, StreamFlow>,
    /// The committed log, which goes to it only while it asks for that.
    log: Flow,
    wants_log: bool,
}

#[derive(Default)]
struct StreamFlow {
    flow: Flow,
    /// How far to relay a stream that is not this replica's own.
    relay_through: Seq,
}

impl Peer {
    fn tick(&mut self, streams: &Streams, probe: u64) {
        self.silent_ticks = self.silent_ticks.saturating_add(1);
        self.gossiped_bytes = 0;
        for (&origin, StreamFlow { flow, relay_through }) in &mut self.streams {
            let stream = streams.get(origin);
            let confirmed = Seq(flow.confirmed);
            // A peer that lacks logged records can make no use of later ones until the log gets there.
            let is_lacking = (stream.logged()..stream.received().seq).contains(&confirmed);
            if flow.tick(is_lacking) {
                *relay_through = stream.received().seq;
                self.needs_probe |= flow.start_probe(probe);
            }
        }
        if self.log.tick(self.wants_log) {
            self.needs_probe |= self.log.start_probe(probe);
        }
    }
}

impl Gossip {
    pub fn new(me: ReplicaId, batch_bytes: usize) -> Self {
        Self { me, batch_bytes, peers: BTreeMap::new(), ticks: 0, unled_ticks: 0 }
    }

    pub fn follow(&mut self, members: &Members) {
        self.peers.retain(|&id, _| members.get(id).is_some());
        for (id, _) in members.iter().filter(|&(id, _)| id != self.me) {
            self.peers.entry(id).or_default();
        }
    }

    /// Whether this replica has heard from `peer` lately, or is that.
    pub fn is_reachable(&self, peer: ReplicaId) -> bool {
        peer == self.me
            || self.peers.get(&peer).is_some_and(|peer| peer.silent_ticks < SILENCE_TICKS)
    }

    pub fn silent_ticks(&self, peer: ReplicaId) -> u32 {
        self.peers.get(&peer).map_or(0, |peer| peer.silent_ticks)
    }

    pub fn silent(&self) -> impl Iterator<Item = ReplicaId> {
        self.peers.keys().copied().filter(|&peer| !self.is_reachable(peer))
    }

    /// How much of the log every peer has said that it has committed.
    pub fn committed_by_all(&self) -> LogIndex {
        self.peers.values().map(|peer| LogIndex(peer.log.confirmed)).min().unwrap_or(LogIndex::MAX)
    }

    pub fn note_alive(&mut self, from: ReplicaId) {
        if let Some(peer) = self.peers.get_mut(&from) {
            peer.silent_ticks = 0;
        }
    }

    pub fn note_have(&mut self, from: ReplicaId, have: &Have) {
        let Some(peer) = self.peers.get_mut(&from) else { return };
        peer.silent_ticks = 0;
        for (origin, StreamFlow { flow, .. }) in &mut peer.streams {
            let received = have.streams.iter().find(|(id, _)| id == origin);
            flow.confirm(received.map_or(0, |(_, seq)| seq.0), have.echo);
        }
        peer.log.confirm(have.committed.index.0, have.echo);
        peer.wants_log = have.wants_log;
    }

    pub fn note_probe(&mut self, from: ReplicaId, number: u64) {
        if let Some(peer) = self.peers.get_mut(&from) {
            peer.echo = Some(number);
        }
    }

    /// The peers that ask this replica for committed entries.
    pub fn log_flows(&mut self) -> impl Iterator<Item = (ReplicaId, &mut Flow)> {
        let asking =
            self.peers.iter_mut().filter(|(_, it)| it.wants_log && it.silent_ticks < SILENCE_TICKS);
        asking.map(|(&id, peer)| (id, &mut peer.log))
    }

    /// Whom to ask for committed entries. A peer's record waits for those that its origin had applied,
    /// so without them a replica that is cut off from the leader alone would show no new call.
    fn log_source(&self, applied: LogIndex) -> Option<ReplicaId> {
        if self.unled_ticks < ELECTION_TICKS {
            return None;
        }
        let ahead = self
            .peers
            .iter()
            .filter(|(_, it)| it.log.confirmed > applied.0 && it.silent_ticks < SILENCE_TICKS);
        ahead.max_by_key(|(_, peer)| peer.log.confirmed).map(|(&id, _)| id)
    }

    pub fn note_records(&mut self, from: ReplicaId, records: &[Record]) {
        if let Some(peer) = self.peers.get_mut(&from) {
            peer.unreported_bytes += records.iter().map(Record::weight).sum::<usize>();
        }
    }

    pub fn tick(&mut self, streams: &Streams, is_led: bool) {
        self.ticks += 1;
        self.unled_ticks = if is_led { 0 } else { self.unled_ticks.saturating_add(1) };
        for peer in self.peers.values_mut() {
            peer.tick(streams, self.ticks);
            // This makes the next `send` report to the peer, which also serves as a sign of life.
            peer.unreported_bytes = peer.unreported_bytes.max(self.batch_bytes);
        }
    }

    pub fn send(
        &mut self,
        streams: &Streams,
        meta: &ClusterMeta,
        relies_on_log: bool,
        outbox: &mut Outbox,
    ) {
        let open = || streams.iter().filter(|&(origin, _)| meta.members.is_open(origin));
        let log_source = self.log_source(meta.index);
        for (&to, peer) in &mut self.peers {
            let is_reporting = peer.unreported_bytes >= self.batch_bytes || peer.echo.is_some();
            if is_reporting {
                peer.unreported_bytes = 0;
                let have = Have {
                    streams: open().map(|(origin, it)| (origin, it.received().seq)).collect(),
                    yours: streams.get(to).received(),
                    applied: open().map(|(origin, it)| (origin, it.applied_head())).collect(),
                    committed: meta.mark(),
                    echo: peer.echo.take(),
                    wants_log: log_source == Some(to),
                };
                outbox.push((to, Message::Have(Box::new(have))));
            }
            if peer.silent_ticks >= SILENCE_TICKS {
                continue;
            }
            if mem::take(&mut peer.needs_probe) {
                outbox.push((to, Message::Probe(self.ticks)));
            }
            for (origin, stream) in streams.iter() {
                // With nothing to send, a stream only needs its flow to be there when the peer next confirms.
                if origin == to
                    || (stream.is_all_logged() && !is_reporting)
                    || !meta.members.is_open(origin)
                {
                    continue;
                }
                let StreamFlow { flow, relay_through } = peer.streams.entry(origin).or_default();
                let through = if origin == self.me { Seq::MAX } else { *relay_through };
                let budget = if relies_on_log {
                    LEADER_BYTES_PER_TICK - peer.gossiped_bytes
                } else {
                    usize::MAX
                };
                for batch in next_batches(flow, stream, through, self.batch_bytes, budget) {
                    if relies_on_log {
                        peer.gossiped_bytes += batch.iter().map(Record::weight).sum::<usize>();
                    }
                    outbox.push((to, Message::Records(batch)));
                }
            }
        }
    }
}

/// The records to send now, cut into messages. The window counts from what the peer has confirmed.
fn next_batches(
    flow: &mut Flow,
    stream: &Stream,
    through: Seq,
    batch_bytes: usize,
    mut budget_bytes: usize,
) -> Vec<Vec<Record>> {
    let mut batches: Vec<Vec<Record>> = Vec::new();
    if Seq(flow.sent) >= through.min(stream.received().seq) {
        return batches;
    }
    let mut in_flight_bytes = 0;
    let mut filled_bytes = batch_bytes;
    for record in stream.after(Seq(flow.confirmed)).take_while(|record| record.seq() <= through) {
        if in_flight_bytes >= WINDOW_BATCHES * batch_bytes {
            break;
        }
        in_flight_bytes += record.weight();
        if record.seq().0 > flow.sent {
            let Some(left) = budget_bytes.checked_sub(record.weight()) else { break };
            budget_bytes = left;
            flow.sent = record.seq().0;
            match batches.last_mut() {
                Some(batch) if filled_bytes < batch_bytes => batch.push(record.clone()),
                _ => {
                    batches.push(vec![record.clone()]);
                    filled_bytes = 0;
                }
            }
            filled_bytes += record.weight();
        }
    }
    batches
}

//! Gets records to the peers that lack them.
//!
//! A replica pushes its own records at once. Peers say on every tick what they have, and whatever
//! one of them keeps lacking is sent again, whoever its origin is.

use super::streams::{Stream, Streams};
use crate::format::ids::{ReplicaId, Seq};
use crate::format::log::Record;
use crate::format::peer::{Message, Outbox};
use crate::protocol::members::Members;
use crate::protocol::settings::{RESEND_TICKS, SILENCE_TICKS};
use std::collections::BTreeMap;

/// How many full messages of one stream may be on their way to one peer.
const WINDOW_BATCHES: usize = 4;

pub struct Gossip {
    me: ReplicaId,
    batch_bytes: usize,
    peers: BTreeMap<ReplicaId, Peer>,
}

#[derive(Default)]
struct Peer {
    silent_ticks: u32,
    /// What has come from it since it was last told what this replica has.
    unreported_bytes: usize,
    flows: BTreeMap<ReplicaId, Flow>,
}

/// One stream on its way to one peer.
#[derive(Default)]
struct Flow {
    /// How far the peer has said that it has the stream.
    confirmed: Seq,
    sent: Seq,
    /// How far to relay a stream that is not this replica's own.
    relay_through: Seq,
    stalled_ticks: u32,
}

impl Flow {
    fn tick(&mut self, stream: &Stream) {
        let lacking = stream.after(self.confirmed).next().is_some();
        self.stalled_ticks = if lacking { self.stalled_ticks + 1 } else { 0 };
        if self.stalled_ticks >= RESEND_TICKS {
            self.sent = self.confirmed;
            self.relay_through = stream.received().seq;
            self.stalled_ticks = 0;
        }
    }
}

impl Gossip {
    pub fn new(me: ReplicaId, batch_bytes: usize) -> Self {
        Self { me, batch_bytes, peers: BTreeMap::new() }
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

    pub fn note_have(&mut self, from: ReplicaId, have: &[(ReplicaId, Seq)]) {
        let Some(peer) = self.peers.get_mut(&from) else { return };
        peer.silent_ticks = 0;
        for (origin, flow) in &mut peer.flows {
            // It can go down, as a restart forgets the records that were not applied yet.
            let seq = have.iter().find(|(id, _)| id == origin).map_or(Seq::ZERO, |&(_, seq)| seq);
            if seq > flow.confirmed {
                flow.stalled_ticks = 0;
            }
            flow.confirmed = seq;
        }
    }

    pub fn note_records(&mut self, from: ReplicaId, records: &[Record]) {
        if let Some(peer) = self.peers.get_mut(&from) {
            peer.unreported_bytes += records.iter().map(Record::weight).sum::<usize>();
        }
    }

    pub fn tick(&mut self, streams: &Streams) {
        for peer in self.peers.values_mut() {
            peer.silent_ticks = peer.silent_ticks.saturating_add(1);
            // This makes the next `send` report to the peer, which also serves as a sign of life.
            peer.unreported_bytes = peer.unreported_bytes.max(self.batch_bytes);
            for (&origin, flow) in &mut peer.flows {
                flow.tick(streams.get(origin));
            }
        }
    }

    pub fn send(&mut self, streams: &Streams, members: &Members, outbox: &mut Outbox) {
        let open = || streams.iter().filter(|&(origin, _)| members.is_open(origin));
        for (&to, peer) in &mut self.peers {
            if peer.unreported_bytes >= self.batch_bytes {
                peer.unreported_bytes = 0;
                let have = open().map(|(origin, stream)| (origin, stream.received().seq)).collect();
                outbox
                    .push((to, Message::Have { streams: have, yours: streams.get(to).received() }));
            }
            if peer.silent_ticks >= SILENCE_TICKS {
                continue;
            }
            for (origin, stream) in open().filter(|&(origin, _)| origin != to) {
                let flow = peer.flows.entry(origin).or_default();
                let through = if origin == self.me { Seq::MAX } else { flow.relay_through };
                for batch in next_batches(flow, stream, through, self.batch_bytes) {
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
) -> Vec<Vec<Record>> {
    let mut batches: Vec<Vec<Record>> = Vec::new();
    if flow.sent >= through.min(stream.received().seq) {
        return batches;
    }
    let mut in_flight_bytes = 0;
    let mut filled_bytes = batch_bytes;
    for record in stream.after(flow.confirmed).take_while(|record| record.seq() <= through) {
        if in_flight_bytes >= WINDOW_BATCHES * batch_bytes {
            break;
        }
        in_flight_bytes += record.weight();
        if record.seq() > flow.sent {
            flow.sent = record.seq();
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

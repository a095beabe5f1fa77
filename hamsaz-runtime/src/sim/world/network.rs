//! A network that delays, throttles, reorders, repeats and drops real frames.

use crate::format::frame;
use crate::format::ids::{GroupId, Identity, ReplicaId};
use crate::format::peer::Message;
use std::collections::{BTreeMap, BTreeSet};

/// Simulated time. A message takes at least one step.
pub type Steps = u64;

/// How badly the network behaves.
#[derive(Clone, Copy)]
pub struct Weather {
    pub lost_percent: u32,
    pub repeated_percent: u32,
    /// The share of messages that take many ticks.
    pub stray_percent: u32,
    pub longest_delay: Steps,
}

impl Weather {
    pub const CALM: Self =
        Self { lost_percent: 0, repeated_percent: 0, stray_percent: 0, longest_delay: 1 };
}

const LONGEST_STRAY_DELAY: Steps = 120;

pub struct Envelope {
    pub from: Identity,
    pub to: ReplicaId,
    pub frame: Vec<u8>,
}

pub struct SimNetwork {
    pub weather: Weather,
    /// Links that drop everything, each in one direction.
    pub cut: BTreeSet<(ReplicaId, ReplicaId)>,
    /// Links that drop only the messages of the log.
    pub cut_for_log: BTreeSet<(ReplicaId, ReplicaId)>,
    /// Links that drop only the records that are not in the log.
    pub cut_for_gossip: BTreeSet<(ReplicaId, ReplicaId)>,
    /// How many bytes of bulk data each link carries in a step, if that is limited. Other messages
    /// overtake them, as they do between real nodes.
    pub bandwidth: Option<u64>,
    /// When each link will have carried all that it was given, counted in bytes since the start.
    queued_until: BTreeMap<(ReplicaId, ReplicaId), u64>,
    /// How many bytes of calls and states each node was sent.
    pub data_bytes: BTreeMap<ReplicaId, usize>,
    by_arrival: BTreeMap<Steps, Vec<Envelope>>,
}

impl SimNetwork {
    pub fn new() -> Self {
        Self {
            weather: Weather::CALM,
            cut: BTreeSet::new(),
            cut_for_log: BTreeSet::new(),
            cut_for_gossip: BTreeSet::new(),
            bandwidth: None,
            queued_until: BTreeMap::new(),
            data_bytes: BTreeMap::new(),
            by_arrival: BTreeMap::new(),
        }
    }

    pub fn heal(&mut self) {
        self.cut.clear();
        self.cut_for_log.clear();
        self.cut_for_gossip.clear();
    }

    pub fn send(
        &mut self,
        rng: &mut fastrand::Rng,
        now: Steps,
        from: Identity,
        to: ReplicaId,
        message: &Message,
    ) {
        let Weather { lost_percent, repeated_percent, stray_percent, longest_delay } = self.weather;
        let link = (from.id, to);
        let is_cut = self.cut.contains(&link)
            || (matches!(message, Message::Raft { .. } | Message::Committed { .. })
                && self.cut_for_log.contains(&link))
            || (matches!(message, Message::Records(_)) && self.cut_for_gossip.contains(&link));
        if is_cut || rng.u32(..100) < lost_percent {
            return;
        }
        let frame = frame::encode_message(GroupId::FIRST, message);
        let mut departure = now;
        if message.is_bulk() {
            *self.data_bytes.entry(to).or_default() += message.content_bytes();
            if let Some(bandwidth) = self.bandwidth {
                let queued_until = self.queued_until.entry(link).or_default();
                *queued_until = (*queued_until).max(now * bandwidth) + frame.len() as u64;
                departure = *queued_until / bandwidth;
            }
        }
        for _ in 0..=u8::from(rng.u32(..100) < repeated_percent) {
            let longest =
                if rng.u32(..100) < stray_percent { LONGEST_STRAY_DELAY } else { longest_delay };
            let envelope = Envelope { from, to, frame: frame.clone() };
            self.by_arrival.entry(departure + rng.u64(1..=longest)).or_default().push(envelope);
        }
    }

    pub fn arrivals(&mut self, now: Steps) -> Vec<Envelope> {
        self.by_arrival.remove(&now).unwrap_or_default()
    }
}

//! The clocks of a simulated cluster, which disagree.

use super::network::Steps;
use crate::format::ids::ReplicaId;
use crate::object::stamp::{Clock, Stamper};
use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

/// How far a node's clock may be ahead of the true time.
const SKEW_STEPS_LIMIT: Steps = 30;

/// What a step may be to the clocks. With the longer ones, a run reaches deadlines that are days off.
const PACES: [Duration; 3] =
    [Duration::from_millis(10), Duration::from_secs(1), Duration::from_secs(3600)];

/// Sampled arguments are mostly small, so only a run that starts at the epoch passes times made of them.
const STARTS: [Duration; 2] = [Duration::ZERO, Duration::from_secs(1_700_000_000)];

pub struct Clocks {
    /// It is apart from the world's, so that a seed has the same faults whether or not updates draw.
    rng: fastrand::Rng,
    start: SystemTime,
    pace: Duration,
    /// Whether all clocks stand at the end of their range, where every timer is due.
    is_at_end: bool,
    /// Each node's clock, and how far ahead it is.
    nodes: BTreeMap<ReplicaId, (Clock, Steps)>,
}

impl Clocks {
    pub fn new(start: Option<SystemTime>, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(!seed);
        let drawn = SystemTime::UNIX_EPOCH + STARTS[rng.usize(..STARTS.len())];
        let pace = PACES[rng.usize(..PACES.len())];
        // Within a clock's range, adding steps cannot overflow.
        let start = Clock::at(start.unwrap_or(drawn)).now();
        Self { rng, start, pace, is_at_end: false, nodes: BTreeMap::new() }
    }

    pub fn time(&self, step: Steps) -> SystemTime {
        match self.is_at_end {
            true => SystemTime::UNIX_EPOCH + Duration::from_nanos(u64::MAX),
            false => self.start + self.pace * step as u32,
        }
    }

    pub fn run_out(&mut self) {
        self.is_at_end = true;
    }

    /// Gives a node that starts a new skew, so its clock may be behind where it was.
    pub fn boot(&mut self, id: ReplicaId, now: Steps) -> Stamper {
        let skew = self.rng.u64(..=SKEW_STEPS_LIMIT);
        let clock = Clock::at(self.time(now + skew));
        self.nodes.insert(id, (clock.clone(), skew));
        Stamper::seeded(clock, self.rng.u64(..))
    }

    pub fn move_to(&self, now: Steps) {
        for (clock, skew) in self.nodes.values() {
            clock.set(self.time(now + skew));
        }
    }
}

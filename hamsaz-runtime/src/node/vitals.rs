//! What a replica's thread posts after each round, for threads that cannot wait to ask it.

use crate::protocol::Core;
use crate::protocol::ids::{LogIndex, ObjectId, Seq};
use serde::{Deserialize, Serialize};
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::{Duration, Instant};

/// A thread that has ended no round for this long is stuck, most likely on its disk.
const STUCK_AFTER: Duration = Duration::from_secs(3);

/// Whether a client is well served here, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Fitness {
    Fit,
    /// It cannot have a call ordered now.
    Unfit,
    /// It takes no more calls.
    Leaving,
}

/// How far a replica has got. This is a wire format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pulse {
    pub cluster: Option<u64>,
    pub log_index: LogIndex,
    pub own_seq: Seq,
    pub fitness: Fitness,
}

pub struct Vitals {
    pulse: Mutex<(Pulse, Instant)>,
    /// The name of each object's type.
    types: RwLock<Vec<Arc<str>>>,
}

impl Vitals {
    pub fn new(core: &Core) -> Self {
        let pulse = Pulse { cluster: None, log_index: 0, own_seq: 0, fitness: Fitness::Unfit };
        let vitals = Self { pulse: Mutex::new((pulse, Instant::now())), types: RwLock::default() };
        vitals.note_objects(core);
        vitals.post(core, true, Instant::now());
        vitals
    }

    pub fn post(&self, core: &Core, is_serving: bool, now: Instant) {
        let fitness = match core.leader() {
            _ if !is_serving => Fitness::Leaving,
            Some(_) if core.ledger().book.members.is_admitted(core.identity()) => Fitness::Fit,
            _ => Fitness::Unfit,
        };
        let (book, own_seq) = (&core.ledger().book, core.own_seq());
        let mut posted = self.pulse.lock().unwrap_or_else(PoisonError::into_inner);
        let cluster = posted.0.cluster.or_else(|| book.cluster_id());
        *posted = (Pulse { cluster, log_index: book.index, own_seq, fitness }, now);
    }

    /// Leaves the position as it was, since a round that failed has shown nothing.
    pub fn post_leaving(&self) {
        self.pulse.lock().unwrap_or_else(PoisonError::into_inner).0.fitness = Fitness::Leaving;
    }

    pub fn note_objects(&self, core: &Core) {
        let (book, mut types) =
            (&core.ledger().book, self.types.write().unwrap_or_else(PoisonError::into_inner));
        for object in &book.objects[types.len().min(book.objects.len())..] {
            types.push(book.types[object.kind.index()].definition.signature.name.as_str().into());
        }
    }

    pub fn pulse(&self) -> Pulse {
        let (pulse, at) = *self.pulse.lock().unwrap_or_else(PoisonError::into_inner);
        let is_stuck = pulse.fitness == Fitness::Fit && at.elapsed() > STUCK_AFTER;
        if is_stuck { Pulse { fitness: Fitness::Unfit, ..pulse } } else { pulse }
    }

    pub fn type_of(&self, object: ObjectId) -> Option<Arc<str>> {
        self.types.read().unwrap_or_else(PoisonError::into_inner).get(object.index()).cloned()
    }
}

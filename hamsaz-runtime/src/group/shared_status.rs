//! What a replica's thread posts after each round, for threads that cannot wait to ask it.

use crate::format::ids::LogIndex;
use crate::format::ids::ObjectId;
use crate::format::ids::Seq;
use crate::protocol::Core;
use serde::{Deserialize, Serialize};
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::{Duration, Instant};

/// A thread that has ended no round for this long is stuck, most likely on its disk.
const STUCK_AFTER: Duration = Duration::from_secs(3);

/// Whether a client is well served here, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Health {
    Healthy,
    /// It cannot have a call ordered now.
    NoQuorum,
    /// It takes no more calls.
    Leaving,
}

/// How far a replica has got. This is a wire format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Heartbeat {
    pub cluster: Option<u64>,
    pub log_index: LogIndex,
    pub own_seq: Seq,
    pub health: Health,
}

pub struct SharedStatus {
    heartbeat: Mutex<(Heartbeat, Instant)>,
    /// The name of each object's type.
    types: RwLock<Vec<Arc<str>>>,
}

impl SharedStatus {
    pub fn new(core: &Core) -> Self {
        let heartbeat =
            Heartbeat { cluster: None, log_index: 0, own_seq: 0, health: Health::NoQuorum };
        let shared_status =
            Self { heartbeat: Mutex::new((heartbeat, Instant::now())), types: RwLock::default() };
        shared_status.note_objects(core);
        shared_status.post(core, true, Instant::now());
        shared_status
    }

    pub fn post(&self, core: &Core, is_serving: bool, now: Instant) {
        let health = match core.leader() {
            _ if !is_serving => Health::Leaving,
            Some(_) if core.committed().meta.members.is_admitted(core.identity()) => {
                Health::Healthy
            }
            _ => Health::NoQuorum,
        };
        let meta = &core.committed().meta;
        let own_seq = core.own_seq();
        let mut posted = self.heartbeat.lock().unwrap_or_else(PoisonError::into_inner);
        let cluster = posted.0.cluster.or_else(|| meta.cluster_id());
        *posted = (Heartbeat { cluster, log_index: meta.index, own_seq, health }, now);
    }

    /// Leaves the position as it was, since a round that failed has shown nothing.
    pub fn post_leaving(&self) {
        self.heartbeat.lock().unwrap_or_else(PoisonError::into_inner).0.health = Health::Leaving;
    }

    pub fn note_objects(&self, core: &Core) {
        let meta = &core.committed().meta;
        let mut types = self.types.write().unwrap_or_else(PoisonError::into_inner);
        for object in &meta.objects[types.len().min(meta.objects.len())..] {
            types.push(meta.types[object.kind.index()].definition.signature.name.as_str().into());
        }
    }

    pub fn heartbeat(&self) -> Heartbeat {
        let (heartbeat, at) = *self.heartbeat.lock().unwrap_or_else(PoisonError::into_inner);
        let is_stuck = heartbeat.health == Health::Healthy && at.elapsed() > STUCK_AFTER;
        if is_stuck { Heartbeat { health: Health::NoQuorum, ..heartbeat } } else { heartbeat }
    }

    pub fn type_of(&self, object: ObjectId) -> Option<Arc<str>> {
        self.types.read().unwrap_or_else(PoisonError::into_inner).get(object.index()).cloned()
    }
}

//! What a replica's thread posts after each round, for threads that cannot wait to ask it.

use crate::format::client::{Failure, Health, Heartbeat};
use crate::format::ids::{ClusterId, CodeVersion, LogIndex, ObjectId, Seq, TypeId, UpdateHash};
use crate::format::log::{PermitPolicy, Signature};
use crate::object::Cause;
use crate::protocol::Core;
use crate::protocol::committed::{CommittedState, TypeEntry};
use hamsaz_core::plan::MethodId;
use smallvec::SmallVec;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError, RwLock};
use std::time::{Duration, Instant};

/// A thread that has ended no round for this long is stuck, most likely on its disk.
const STUCK_AFTER: Duration = Duration::from_secs(3);
/// Whoever stops a replica waits until its thread has ended no round for this long.
const ABANDON_AFTER: Duration = Duration::from_secs(5);
pub const ABANDONED: &str = "the node's thread hangs, most likely on its disk, and keeps its directory and port until it ends";

pub struct SharedStatus {
    /// With the time of its posting.
    heartbeat: Mutex<(Heartbeat, Instant)>,
    updates: RwLock<UpdateIndex>,
    /// How many clients are connected. The network's thread counts them.
    clients: AtomicUsize,
}

#[derive(Default)]
struct UpdateIndex {
    /// The type of each object.
    objects: BTreeMap<ObjectId, TypeId>,
    /// An id below this that `objects` lacks is of a deleted object.
    next_object: ObjectId,
    /// The name of each type, and the versions of it that this program has, newest first.
    types: Vec<(String, Vec<VersionUpdates>)>,
    /// The objects under the strong policy, which orders even the calls of free updates.
    strong: BTreeSet<ObjectId>,
}

struct VersionUpdates {
    version: CodeVersion,
    /// By id, each with whether it is free under the plan in force.
    updates: Vec<(UpdateHash, bool)>,
}

/// Some updates, as one version of their type numbers them.
pub struct ResolvedUpdates {
    pub version: CodeVersion,
    pub methods: SmallVec<[MethodId; 4]>,
    /// Whether calls of them all need no other replica.
    pub are_free: bool,
}

impl VersionUpdates {
    #[inline]
    fn resolve(&self, hashes: &[UpdateHash]) -> Option<ResolvedUpdates> {
        let mut resolved =
            ResolvedUpdates { version: self.version, methods: SmallVec::new(), are_free: true };
        for hash in hashes {
            let position = self.updates.iter().position(|(it, _)| it == hash)?;
            resolved.methods.push(MethodId::from_index(position));
            resolved.are_free &= self.updates[position].1;
        }
        Some(resolved)
    }
}

/// What a replica tells its clients. `cluster` is passed in, as it takes a hash to work out.
pub fn heartbeat_of(core: &Core, cluster: Option<ClusterId>, is_serving: bool) -> Heartbeat {
    let meta = &core.committed().meta;
    let health = match core.leader() {
        _ if !is_serving => Health::Leaving,
        Some(_) if meta.members.is_admitted(core.identity()) => Health::Healthy,
        _ => Health::NoQuorum,
    };
    Heartbeat { cluster, log_index: meta.index, own_seq: core.own_seq(), health }
}

impl SharedStatus {
    pub fn new(core: &Core) -> Self {
        let heartbeat = Heartbeat {
            cluster: None,
            log_index: LogIndex::ZERO,
            own_seq: Seq::ZERO,
            health: Health::NoQuorum,
        };
        let status = Self {
            heartbeat: Mutex::new((heartbeat, Instant::now())),
            updates: RwLock::default(),
            clients: AtomicUsize::new(0),
        };
        status.post_updates(core);
        status.post_objects(core, core.committed().meta.object_ids());
        status.post(core, true);
        status
    }

    fn posted(&self) -> MutexGuard<'_, (Heartbeat, Instant)> {
        self.heartbeat.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn post(&self, core: &Core, is_serving: bool) {
        let mut posted = self.posted();
        let cluster = posted.0.cluster.or_else(|| core.committed().meta.cluster_id());
        *posted = (heartbeat_of(core, cluster, is_serving), Instant::now());
    }

    /// Leaves the position as it was, since a round that failed has shown nothing.
    pub fn post_leaving(&self) {
        self.posted().0.health = Health::Leaving;
    }

    pub fn heartbeat(&self) -> Heartbeat {
        let (heartbeat, at) = *self.posted();
        let is_stuck = heartbeat.health == Health::Healthy && at.elapsed() > STUCK_AFTER;
        if is_stuck { Heartbeat { health: Health::NoQuorum, ..heartbeat } } else { heartbeat }
    }

    /// Until when to wait for a thread that was told to stop at `told`, unless it ends another round.
    /// `None` once that time has passed.
    pub fn stop_deadline(&self, told: Instant) -> Option<Instant> {
        let (_, last_round) = *self.posted();
        Some(last_round.max(told) + ABANDON_AFTER).filter(|&until| until > Instant::now())
    }

    /// Call this when the code or the plans may have changed.
    pub fn post_updates(&self, core: &Core) {
        let CommittedState { meta, catalog, .. } = core.committed();
        let versions_of = |(kind, entry): (u32, &TypeEntry)| {
            let running = &entry.definition.signature;
            let is_free = |hash| {
                let position = running.updates.iter().position(|&(_, it)| it == hash);
                position.is_some_and(|at| core.is_free(TypeId(kind), MethodId::from_index(at)))
            };
            let version = |it: &Signature| VersionUpdates {
                version: it.version,
                updates: it.updates.iter().map(|&(_, hash)| (hash, is_free(hash))).collect(),
            };
            (
                running.name.clone(),
                catalog.signatures().filter(|it| it.name == running.name).map(version).collect(),
            )
        };
        let types = (0..).zip(&meta.types).map(versions_of).collect();
        let mut index = self.updates.write().unwrap_or_else(PoisonError::into_inner);
        index.types = types;
    }

    /// Call this with the objects that are new or deleted, or whose policy may have changed.
    pub fn post_objects(&self, core: &Core, objects: impl Iterator<Item = ObjectId>) {
        for id in objects {
            let mut index = self.updates.write().unwrap_or_else(PoisonError::into_inner);
            let Some(object) = core.committed().meta.objects.get(id) else {
                index.objects.remove(&id);
                index.strong.remove(&id);
                continue;
            };
            index.objects.insert(id, object.kind);
            // An object with an `order` makes its free calls at once under any policy.
            if *object.permits.policy() == PermitPolicy::Strong && object.history.is_none() {
                index.strong.insert(id);
            } else {
                index.strong.remove(&id);
            }
        }
        // This comes last, so that no new object passes for a deleted one meanwhile.
        let mut index = self.updates.write().unwrap_or_else(PoisonError::into_inner);
        index.next_object = core.committed().meta.objects.next_id();
    }

    /// Finds the newest version of an object's type that has all these updates.
    #[inline]
    pub fn resolve(
        &self,
        object: ObjectId,
        hashes: &[UpdateHash],
    ) -> Result<ResolvedUpdates, Failure> {
        let index = self.updates.read().unwrap_or_else(PoisonError::into_inner);
        let of_type = index.objects.get(&object).and_then(|kind| index.types.get(kind.index()));
        let (name, versions) = of_type.ok_or_else(|| match object < index.next_object {
            true => Failure::deleted(),
            false => Failure::no_such_object(),
        })?;
        let mut resolved = versions.iter().find_map(|it| it.resolve(hashes)).ok_or_else(|| {
            let why = format!(
                "the node's program has no update of `{name}` with that name and those types"
            );
            Failure::Refused(Cause::NotFound, why)
        })?;
        resolved.are_free &= !index.strong.contains(&object);
        Ok(resolved)
    }

    pub fn clients(&self) -> usize {
        self.clients.load(Relaxed)
    }

    /// Counts a client for as long as the result lives, unless there are `limit` already.
    pub fn admit_client(&self, limit: usize) -> Option<CountedClient<'_>> {
        let admitted =
            self.clients.try_update(Relaxed, Relaxed, |count| (count < limit).then_some(count + 1));
        admitted.ok().map(|_| CountedClient(&self.clients))
    }
}

pub struct CountedClient<'a>(&'a AtomicUsize);

impl Drop for CountedClient<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

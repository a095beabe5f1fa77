//! Hands the calls that objects take to those who watch them.

use crate::format::ids::ObjectId;
use crate::format::log::OwnedCall;
use crate::protocol::delta::StateDelta;
use std::collections::BTreeMap;
use std::sync::Arc;
use tokio::sync::broadcast;

/// A watcher may fall this many batches behind before it starts over from the current state.
const BATCHES_LIMIT: usize = 256;
const BATCH_CALLS: usize = 1024;

/// The calls that an object takes. The end of the channel means: start over.
pub type Batches = broadcast::Receiver<Arc<[OwnedCall]>>;

#[derive(Default)]
pub struct Watchers(BTreeMap<ObjectId, broadcast::Sender<Arc<[OwnedCall]>>>);

impl Watchers {
    pub fn add(&mut self, object: ObjectId) -> Batches {
        self.0.entry(object).or_insert_with(|| broadcast::Sender::new(BATCHES_LIMIT)).subscribe()
    }

    pub fn tell(&mut self, delta: &StateDelta) {
        for object in &delta.deleted {
            self.0.remove(object);
        }
        for &object in delta.renewed.iter().chain(delta.applied.keys()) {
            let Some(watchers) = self.0.get(&object) else { continue };
            if delta.starts_over(object) || watchers.receiver_count() == 0 {
                self.0.remove(&object);
                continue;
            }
            let mut calls = Vec::new();
            delta.applied[&object].iter().for_each(|applied| applied.add_to(&mut calls));
            for batch in calls.chunks(BATCH_CALLS) {
                let _ = watchers.send(batch.into());
            }
        }
    }
}

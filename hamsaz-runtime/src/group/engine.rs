//! The protocol joined to its disk. Nodes, local clusters and the simulator all run this.

use crate::protocol::Core;
use crate::protocol::Halt;
use crate::protocol::Outputs;
use crate::protocol::code::Catalog;
use crate::protocol::delta::StateDelta;
use crate::protocol::disk::Stored;
use crate::protocol::disk::Write;
use crate::protocol::settings::Bug;
use crate::protocol::settings::Settings;
use crate::protocol::snapshot::Unusable;
use crate::view::copies::View;
use std::time::{Duration, Instant};

/// Where a replica keeps its rounds.
pub trait Storage: Send {
    /// Makes a write durable, unless `sync` is off. After an error it must not be used again.
    fn persist(&mut self, write: Write, sync: bool) -> Result<(), String>;
}

pub struct Engine {
    pub core: Core,
    pub view: View,
    pub settled: View,
    /// `None` for a replica that lives only as long as its process.
    disk: Option<Box<dyn Storage>>,
    syncs: bool,
    /// How long the last round took to write, if it had anything to.
    pub sync_time: Option<Duration>,
}

#[derive(Debug)]
pub enum RoundError {
    Halt(Halt),
    Storage(String),
}

impl Engine {
    /// An engine without a disk.
    pub fn new(
        stored: Stored,
        catalog: Catalog,
        settings: Settings,
        seed: u64,
    ) -> Result<Self, Unusable> {
        let syncs = !Bug::NoSyncBeforeReply.is(settings.bug);
        let core = Core::recover(stored, catalog, settings, seed)?;
        let all = StateDelta {
            renewed: core.committed().meta.object_ids().collect(),
            ..StateDelta::default()
        };
        let (view, settled) = Default::default();
        let mut engine = Self { view, settled, core, disk: None, syncs, sync_time: None };
        engine.publish(&all, &all).expect("making a copy cannot fail");
        Ok(engine)
    }

    /// Has its rounds kept on the disk that it was recovered from.
    #[cfg(feature = "storage")]
    pub fn on(self, disk: impl Storage + 'static) -> Self {
        Self { disk: Some(Box::new(disk)), ..self }
    }

    fn publish(&mut self, live: &StateDelta, settled: &StateDelta) -> Result<(), Halt> {
        self.view.publish(live, |object| self.core.live(object))?;
        self.settled.publish(settled, |object| self.core.settled(object))
    }

    /// Ends a round. This is the only way to its outputs, and it syncs first.
    pub fn end_round(&mut self) -> Result<Outputs, RoundError> {
        let (write, outputs) = self.core.end_round().map_err(RoundError::Halt)?;
        self.sync_time = None;
        if let Some(disk) = self.disk.as_mut().filter(|_| !write.is_empty()) {
            let _span = tracing::trace_span!("sync").entered();
            let started = Instant::now();
            disk.persist(write, self.syncs).map_err(RoundError::Storage)?;
            self.sync_time = Some(started.elapsed());
        }
        self.publish(&outputs.delta, &outputs.settled).map_err(RoundError::Halt)?;
        Ok(outputs)
    }
}

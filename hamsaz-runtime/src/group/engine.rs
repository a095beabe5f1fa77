//! The protocol joined to its disk and its readers' copies. Nodes, local clusters and the
//! simulator all run this.

use crate::format::encoding::Unusable;
use crate::format::ids::ObjectId;
use crate::protocol::code::Catalog;
use crate::protocol::committed::MAIN;
use crate::protocol::delta::StateDelta;
use crate::protocol::disk::{Storage, Stored};
use crate::protocol::settings::Settings;
use crate::protocol::{Core, Halt, Outputs};
use crate::view::copies::{Opened, View};
use crate::view::subscribers::Shown;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub struct Engine {
    /// `None` for a replica that lives only as long as its process. It is first, and so is closed
    /// before the states are freed, which can take long.
    storage: Option<Box<dyn Storage>>,
    pub core: Core,
    /// What readers see of the live states, and of the settled ones.
    pub view: View,
    pub settled: View,
    /// How long the last round took to write, if it had anything to.
    pub sync_time: Option<Duration>,
}

#[derive(Debug)]
pub enum RoundError {
    Halt(Halt),
    Storage(io::Error),
}

impl Engine {
    /// An engine without a disk.
    pub fn new(
        stored: Stored,
        catalog: Catalog,
        settings: Settings,
        seed: u64,
    ) -> Result<Self, Unusable> {
        let core = Core::recover(stored, catalog, settings, seed)?;
        let all = StateDelta {
            renewed: core.committed().meta.object_ids().collect(),
            ..StateDelta::default()
        };
        let mut engine = Self {
            core,
            view: View::default(),
            settled: View::default(),
            storage: None,
            sync_time: None,
        };
        engine.publish(&all, &all).expect("making a copy cannot fail");
        Ok(engine)
    }

    /// Has its rounds kept in the storage that it was recovered from.
    #[cfg(feature = "storage")]
    pub fn on(self, storage: impl Storage + 'static) -> Self {
        Self { storage: Some(Box::new(storage)), ..self }
    }

    /// Ends a round. This is the only way to its outputs, and it syncs first.
    pub fn end_round(&mut self) -> Result<Outputs, RoundError> {
        let (write, outputs) = self.core.end_round().map_err(RoundError::Halt)?;
        self.sync_time = None;
        if let Some(storage) = self.storage.as_mut().filter(|_| !write.is_empty()) {
            let _span = tracing::trace_span!("sync").entered();
            let started = Instant::now();
            storage.persist(write).map_err(RoundError::Storage)?;
            self.sync_time = Some(started.elapsed());
        }
        self.publish(&outputs.delta, &outputs.settled).map_err(RoundError::Halt)?;
        Ok(outputs)
    }

    fn publish(&mut self, live: &StateDelta, settled: &StateDelta) -> Result<(), Halt> {
        self.view.publish(live, |object| self.core.live(object))?;
        self.settled.publish(settled, |object| self.core.settled(object))
    }

    pub fn shown(&self) -> Shown<'_> {
        Shown { meta: &self.core.committed().meta, live: &self.view, settled: &self.settled }
    }

    pub fn open(&self, object: ObjectId) -> Option<Opened> {
        Opened::of(object, &self.view, &self.settled)
    }

    /// The object `"main"`, if the cluster has one.
    pub fn open_main(&self) -> Option<Arc<Opened>> {
        self.open(self.core.committed().object_named(MAIN)?).map(Arc::new)
    }
}

//! The protocol joined to its disk and its readers' copies. Nodes, local clusters and the
//! simulator all run this.

use crate::format::encoding::Unusable;
use crate::format::ids::ObjectId;
use crate::protocol::code::Catalog;
use crate::protocol::committed::MAIN;
use crate::protocol::delta::StateDelta;
use crate::protocol::disk::{Storage, Stored, Write};
use crate::protocol::op::OpId;
use crate::protocol::settings::Settings;
use crate::protocol::{Core, EarlyOutputs, Halt, Outputs};
use crate::view::copies::{Opened, View};
use crate::view::shown::Cleanup;
use crate::view::subscribers::Shown;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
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
    /// How long the protocol has taken in rounds that applied entries, since this was last taken.
    pub apply_time: Option<Duration>,
    /// Set while a round waits for the disk.
    pub is_on_disk: Arc<AtomicBool>,
    /// What the rounds so far have left for another thread.
    pub cleanup: Cleanup,
}

pub enum RoundEnd {
    Synced(Box<Outputs>),
    /// The core is ahead of the disk and of the readers' copies until another round ends.
    Postponed(EarlyOutputs),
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
        let all = || StateDelta {
            renewed: core.committed().meta.object_ids().collect(),
            ..StateDelta::default()
        };
        let mut live = all();
        let mut settled = all();
        let mut engine = Self {
            core,
            view: View::default(),
            settled: View::default(),
            storage: None,
            sync_time: None,
            apply_time: None,
            is_on_disk: Arc::default(),
            cleanup: Cleanup::default(),
        };

        engine.publish(&mut live, &mut settled).expect("making a copy cannot fail");
        Ok(engine)
    }

    /// Has its rounds kept in the storage that it was recovered from.
    #[cfg(feature = "storage")]
    pub fn on(self, storage: impl Storage + 'static) -> Self {
        Self { storage: Some(Box::new(storage)), ..self }
    }

    /// Ends a round. This is the only way to its outputs, and it syncs first.
    ///
    /// With `keeps_no_copy`, it may postpone the round instead: see [`Core::postpone_round`].
    pub fn end_round(
        &mut self,
        keeps_no_copy: Option<impl Fn(OpId) -> bool>,
    ) -> Result<RoundEnd, RoundError> {
        let started = Instant::now();
        let index = self.core.committed().meta.index;
        self.core.work().map_err(RoundError::Halt)?;
        if self.core.committed().meta.index > index {
            *self.apply_time.get_or_insert_default() += started.elapsed();
        }
        if self.storage.is_some()
            && let Some(early) = keeps_no_copy.and_then(|it| self.core.postpone_round(it))
        {
            return Ok(RoundEnd::Postponed(early));
        }
        let (write, mut outputs) = self.core.take_round();
        if outputs.delta.is_from_snapshot {
            self.apply_time = None;
        }
        self.is_on_disk.store(true, Relaxed);
        let stored = self.store(write);
        self.is_on_disk.store(false, Relaxed);
        stored.map_err(RoundError::Storage)?;
        self.publish(&mut outputs.delta, &mut outputs.settled).map_err(RoundError::Halt)?;
        self.cleanup.garbage.append(&mut outputs.garbage);
        Ok(RoundEnd::Synced(Box::new(outputs)))
    }

    fn store(&mut self, write: Write) -> io::Result<()> {
        self.sync_time = None;
        let Some(storage) = &mut self.storage else { return Ok(()) };
        if write.is_empty() {
            return storage.tidy();
        }
        let _span = tracing::trace_span!("sync").entered();
        let started = Instant::now();
        storage.persist(write)?;
        self.sync_time = Some(started.elapsed());
        Ok(())
    }

    fn publish(&mut self, live: &mut StateDelta, settled: &mut StateDelta) -> Result<(), Halt> {
        // The settled copies come first, as the others may be rebuilt from them.
        self.settled.publish(
            settled,
            |object| self.core.settled(object),
            |_| None,
            &mut self.cleanup,
        )?;
        let rebuilt = |object| {
            let steps = self.core.steps_from_settled(object)?;
            Some(self.settled.shown(object)?.pin().borrowed_with(&steps))
        };
        self.view.publish(live, |object| self.core.live(object), rebuilt, &mut self.cleanup)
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

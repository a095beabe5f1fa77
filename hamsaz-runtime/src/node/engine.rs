//! The protocol joined to its disk. Nodes, local clusters and the simulator all run this.

use super::view::View;
use crate::protocol::code::Catalog;
use crate::protocol::settings::{Bug, Settings};
use crate::protocol::snapshot::Unusable;
use crate::protocol::update::Update;
use crate::protocol::write::{Stored, Write};
use crate::protocol::{Core, Halt, Outputs};
use std::time::{Duration, Instant};

/// Where a replica keeps its rounds.
pub trait Disk: Send {
    /// Makes a write durable, unless `sync` is off. After an error it must not be used again.
    fn keep(&mut self, write: Write, sync: bool) -> Result<(), String>;
}

pub struct Engine {
    pub core: Core,
    pub view: View,
    pub settled: View,
    /// `None` for a replica that lives only as long as its process.
    disk: Option<Box<dyn Disk>>,
    syncs: bool,
    /// How long the last round took to write, if it had anything to.
    pub sync_time: Option<Duration>,
}

#[derive(Debug)]
pub enum Failure {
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
        let all =
            Update { renewed: core.ledger().book.object_ids().collect(), ..Update::default() };
        let (view, settled) = Default::default();
        let mut engine = Self { view, settled, core, disk: None, syncs, sync_time: None };
        engine.publish(&all, &all).expect("making a copy cannot fail");
        Ok(engine)
    }

    /// Has its rounds kept on the disk that it was recovered from.
    #[cfg(feature = "storage")]
    pub fn on(self, disk: impl Disk + 'static) -> Self {
        Self { disk: Some(Box::new(disk)), ..self }
    }

    fn publish(&mut self, live: &Update, settled: &Update) -> Result<(), Halt> {
        self.view.publish(live, |object| self.core.live(object))?;
        self.settled.publish(settled, |object| self.core.settled(object))
    }

    /// Ends a round. This is the only way to its outputs, and it syncs first.
    pub fn end_round(&mut self) -> Result<Outputs, Failure> {
        let (write, outputs) = self.core.end_round().map_err(Failure::Halt)?;
        self.sync_time = None;
        if let Some(disk) = self.disk.as_mut().filter(|_| !write.is_empty()) {
            let (_span, started) = (tracing::trace_span!("sync").entered(), Instant::now());
            disk.keep(write, self.syncs).map_err(Failure::Storage)?;
            self.sync_time = Some(started.elapsed());
        }
        self.publish(&outputs.update, &outputs.settled).map_err(Failure::Halt)?;
        Ok(outputs)
    }
}

//! The protocol joined to its disk. Nodes, local clusters and the simulator all run this.

use super::view::View;
use crate::protocol::code::Catalog;
use crate::protocol::settings::{Bug, Settings};
use crate::protocol::snapshot::Unusable;
use crate::protocol::update::Update;
use crate::protocol::write::Stored;
use crate::protocol::{Core, Halt, Outputs};
use crate::storage::{StorageError, Store};
use redb::Durability;

pub struct Engine {
    pub core: Core,
    pub view: View,
    pub settled: View,
    /// `None` for a replica that lives only as long as its process.
    store: Option<Store>,
    durability: Durability,
}

#[derive(Debug)]
pub enum Failure {
    Halt(Halt),
    Storage(StorageError),
}

impl Engine {
    pub fn new(
        store: Option<Store>,
        stored: Stored,
        catalog: Catalog,
        settings: Settings,
        seed: u64,
    ) -> Result<Self, Unusable> {
        let skips_sync = Bug::NoSyncBeforeReply.is(settings.bug);
        let durability = if skips_sync { Durability::None } else { Durability::Immediate };
        let core = Core::recover(stored, catalog, settings, seed)?;
        let all =
            Update { renewed: core.ledger().book.object_ids().collect(), ..Update::default() };
        let (view, settled) = Default::default();
        let mut engine = Self { view, settled, core, store, durability };
        engine.publish(&all, &all).expect("making a copy cannot fail");
        Ok(engine)
    }

    fn publish(&mut self, live: &Update, settled: &Update) -> Result<(), Halt> {
        self.view.publish(live, |object| self.core.live(object))?;
        self.settled.publish(settled, |object| self.core.settled(object))
    }

    /// Ends a round. This is the only way to its outputs, and it syncs first.
    pub fn end_round(&mut self) -> Result<Outputs, Failure> {
        let (write, outputs) = self.core.end_round().map_err(Failure::Halt)?;
        if let Some(store) = self.store.as_mut().filter(|_| !write.is_empty()) {
            store.commit(write, self.durability).map_err(Failure::Storage)?;
        }
        self.publish(&outputs.update, &outputs.settled).map_err(Failure::Halt)?;
        Ok(outputs)
    }
}

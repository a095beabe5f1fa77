//! The protocol joined to its disk. Nodes, local clusters and the simulator all run this.

use super::view::View;
use crate::protocol::objects::Catalog;
use crate::protocol::settings::{Bug, Settings};
use crate::protocol::snapshot::Unusable;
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
        let [view, settled] = [core.live(), core.settled()].map(|states| View::new(states.clone()));
        Ok(Self { view, settled, core, store, durability })
    }

    /// Ends a round. This is the only way to its outputs, and it syncs first.
    pub fn end_round(&mut self) -> Result<Outputs, Failure> {
        let (write, mut outputs) = self.core.end_round().map_err(Failure::Halt)?;
        if let Some(store) = self.store.as_mut().filter(|_| !write.is_empty()) {
            store.commit(write, self.durability).map_err(Failure::Storage)?;
        }
        self.view.publish(&mut outputs.update, self.core.live()).map_err(Failure::Halt)?;
        self.settled.publish(&mut outputs.settled, self.core.settled()).map_err(Failure::Halt)?;
        Ok(outputs)
    }
}

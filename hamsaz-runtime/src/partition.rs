//! The network failures that `Node::disconnect` imitates, at a node or at a client.

use crate::format::ids::ReplicaId;
use std::collections::BTreeSet;

/// The nodes that this one was told not to talk to.
#[derive(Default)]
pub struct Partition {
    from_all: bool,
    from: BTreeSet<ReplicaId>,
}

#[derive(Clone, Copy)]
pub enum PartitionChange {
    CutAll,
    Cut(ReplicaId),
    Heal,
}

impl Partition {
    pub fn allows(&self, node: ReplicaId) -> bool {
        !self.from_all && !self.from.contains(&node)
    }

    pub fn apply(&mut self, change: PartitionChange) {
        match change {
            PartitionChange::CutAll => self.from_all = true,
            PartitionChange::Cut(node) => drop(self.from.insert(node)),
            PartitionChange::Heal => *self = Self::default(),
        }
    }
}

//! The acknowledgements and votes that replicas have sent.

use crate::format::ids::{ObjectId, ReplicaId, Seq};
use crate::format::log::{Action, CallId, EntryBody, Event, Record};
use crate::format::peer::{Message, Raft};
use crate::sim::{Check, Fault, Finding};
use std::collections::{BTreeMap, BTreeSet};

/// Each counts once, however many peers get it and however often it is sent again.
#[derive(Default)]
pub struct Traffic {
    /// Each record by its origin, its position and its hash.
    seen: BTreeSet<(ReplicaId, Seq, u64)>,
    pub acknowledgements: u64,
    /// The groups that each member has voted on.
    votes: BTreeMap<ReplicaId, BTreeSet<CallId>>,
}

impl Traffic {
    pub fn votes(&self) -> u64 {
        self.votes.values().map(|groups| groups.len() as u64).sum()
    }

    pub fn votes_of(&self, voter: ReplicaId) -> usize {
        self.votes.get(&voter).map_or(0, BTreeSet::len)
    }

    /// Fails if a member votes on a group in any but the record that first had its vote.
    pub fn observe(&mut self, message: &Message) -> Finding {
        match message {
            Message::Records(records) => self.observe_records(records),
            Message::Raft { body: Raft::Append { entries, .. }, .. } => {
                entries.iter().try_for_each(|entry| match entry.body() {
                    Ok(Some(EntryBody::Records(records))) => self.observe_records(&records),
                    _ => Ok(()),
                })
            }
            _ => Ok(()),
        }
    }

    fn observe_records(&mut self, records: &[Record]) -> Finding {
        for record in records {
            let origin = record.origin();
            let head = record.head();
            if !self.seen.insert((origin, head.seq, head.hash)) {
                continue;
            }
            for action in record.actions() {
                match action {
                    Action::Reordered(ObjectId::FIRST, Event::Progress(_)) => {
                        self.acknowledgements += 1
                    }
                    Action::Reordered(ObjectId::FIRST, Event::Vote(group, _))
                        if !self.votes.entry(origin).or_default().insert(group) =>
                    {
                        let why = format!("{origin} voted twice on the group of {group:?}");
                        return Fault::at(Check::Durability, why);
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }
}

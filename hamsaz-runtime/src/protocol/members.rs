//! Who belongs to the cluster, and who is being fenced off. Part of the committed state.
//!
//! A removed member may have gossiped calls that the log lacks. So its removal raises a *fence*:
//! each survivor stops applying its gossip, and says in its own stream how much it has applied. Once
//! all those acknowledgements are in the log, so is every such call, and the stream has *ended*.

use crate::format::ids::{Identity, Incarnation, ReplicaId};
use crate::format::log::MembershipChange;
use crate::format::snapshot::{Fence, MemberInfo, StoredMembers};
use std::collections::BTreeMap;

pub const MEMBERS_LIMIT: usize = 32;
pub const ADDRESS_BYTES_LIMIT: usize = 300;

/// Who votes in Raft, and who only listens.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ConfState {
    pub voters: Vec<ReplicaId>,
    pub learners: Vec<ReplicaId>,
}

impl ConfState {
    pub fn has(&self, id: ReplicaId) -> bool {
        self.voters.contains(&id) || self.learners.contains(&id)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Members {
    current: BTreeMap<ReplicaId, MemberInfo>,
    removed: BTreeMap<ReplicaId, Fence>,
    first_admitted: Option<Incarnation>,
}

impl Members {
    pub fn founded_by(current: BTreeMap<ReplicaId, MemberInfo>) -> Self {
        let first_admitted = current.values().find_map(|member| member.incarnation);
        Self { current, removed: BTreeMap::new(), first_admitted }
    }

    pub fn to_stored(&self) -> StoredMembers {
        let Self { current, removed, first_admitted } = self.clone();
        StoredMembers { current, removed, first_admitted }
    }

    pub fn from_stored(StoredMembers { current, removed, first_admitted }: StoredMembers) -> Self {
        Self { current, removed, first_admitted }
    }

    /// The first data directory that the log tied to a member.
    pub fn first_admitted(&self) -> Option<Incarnation> {
        self.first_admitted
    }

    pub fn get(&self, id: ReplicaId) -> Option<&MemberInfo> {
        self.current.get(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (ReplicaId, &MemberInfo)> {
        self.current.iter().map(|(&id, member)| (id, member))
    }

    pub fn conf_state(&self) -> ConfState {
        let with =
            |voter| self.iter().filter(|(_, m)| m.voter == voter).map(|(id, _)| id).collect();
        ConfState { voters: with(true), learners: with(false) }
    }

    /// Whether Raft can run with these members.
    pub fn is_well_formed(&self) -> bool {
        self.current.len() <= MEMBERS_LIMIT
            && self.get(ReplicaId(0)).is_none()
            && (self.current.is_empty() || self.current.values().any(|member| member.voter))
    }

    /// The data directory that this id is, or was, tied to.
    pub fn incarnation(&self, id: ReplicaId) -> Option<Incarnation> {
        self.get(id).map_or_else(|| self.removed.get(&id)?.incarnation, |member| member.incarnation)
    }

    #[inline]
    pub fn is_admitted(&self, who: Identity) -> bool {
        self.get(who.id).is_some_and(|member| member.incarnation == Some(who.incarnation))
    }

    pub fn is_removed(&self, id: ReplicaId) -> bool {
        self.removed.contains_key(&id)
    }

    /// Whether the log will never take another record of this replica.
    pub fn has_ended(&self, id: ReplicaId) -> bool {
        self.removed.get(&id).is_some_and(|fence| fence.awaited.is_empty())
    }

    /// The members, and the removed ones whose streams have not ended.
    pub fn unended(&self) -> impl Iterator<Item = ReplicaId> {
        let fenced = self.removed.iter().filter(|(_, fence)| !fence.awaited.is_empty());
        self.current.keys().chain(fenced.map(|(id, _)| id)).copied()
    }

    /// Whether the log takes records of this replica.
    pub fn is_open(&self, id: ReplicaId) -> bool {
        self.incarnation(id).is_some() && !self.has_ended(id)
    }

    /// The survivors that have yet to acknowledge the fence round `id`.
    pub fn awaited(&self, id: ReplicaId) -> impl Iterator<Item = ReplicaId> {
        self.removed.get(&id).into_iter().flat_map(|fence| &fence.awaited).copied()
    }

    /// The fences that `survivor` has yet to acknowledge.
    pub fn fences_awaiting(&self, survivor: ReplicaId) -> impl Iterator<Item = ReplicaId> {
        let awaits = move |fence: &Fence| fence.awaited.contains(&survivor);
        self.removed.iter().filter(move |(_, fence)| awaits(fence)).map(|(&id, _)| id)
    }

    pub fn acknowledge(&mut self, fenced: ReplicaId, survivor: ReplicaId) {
        if let Some(fence) = self.removed.get_mut(&fenced) {
            fence.awaited.remove(&survivor);
        }
    }

    /// Whether the change is still to be made, or why it cannot be.
    pub fn needs(&self, change: &MembershipChange) -> Result<bool, String> {
        let member = |id| self.get(id).ok_or_else(|| format!("{id} is not a member"));
        match *change {
            MembershipChange::Add { id: ReplicaId(0), .. } => {
                Err("a node's id must be above 0".into())
            }
            MembershipChange::Add { id, .. } if self.is_removed(id) => {
                Err(format!("{id} was removed, and an id is never used again: pick a new one"))
            }
            MembershipChange::Add { id, ref address } => match self.get(id) {
                Some(member) if member.address == *address => Ok(false),
                Some(member) => Err(format!("{id} is already a member, at {}", member.address)),
                None if self.current.len() >= MEMBERS_LIMIT => {
                    Err(format!("a cluster has at most {MEMBERS_LIMIT} members"))
                }
                None if address.len() > ADDRESS_BYTES_LIMIT => {
                    Err(format!("an address has at most {ADDRESS_BYTES_LIMIT} bytes"))
                }
                None => Ok(true),
            },
            MembershipChange::Admit(who) => Ok(member(who.id)?.incarnation.is_none()),
            MembershipChange::Promote(id) => Ok(!member(id)?.voter),
            MembershipChange::Remove(id) if self.is_removed(id) => Ok(false),
            MembershipChange::Remove(id) => {
                member(id)?;
                let others_vote = self.iter().any(|(other, member)| other != id && member.voter);
                if others_vote { Ok(true) } else { Err(format!("{id} is the only voting member")) }
            }
        }
    }

    /// Makes the change if it is needed and allowed. True if it was made.
    pub fn apply(&mut self, change: &MembershipChange) -> bool {
        if self.needs(change) != Ok(true) {
            return false;
        }
        match *change {
            MembershipChange::Add { id, ref address } => {
                let member =
                    MemberInfo { address: address.clone(), incarnation: None, voter: false };
                self.current.insert(id, member);
            }
            MembershipChange::Admit(who) => {
                self.current.entry(who.id).and_modify(|m| m.incarnation = Some(who.incarnation));
                self.first_admitted.get_or_insert(who.incarnation);
            }
            MembershipChange::Promote(id) => {
                self.current.entry(id).and_modify(|member| member.voter = true);
            }
            MembershipChange::Remove(id) => {
                let incarnation = self.current.remove(&id).and_then(|member| member.incarnation);
                for fence in self.removed.values_mut() {
                    fence.awaited.remove(&id);
                }
                let admitted = self.iter().filter(|(_, member)| member.incarnation.is_some());
                let awaited = admitted.map(|(id, _)| id).collect();
                self.removed.insert(id, Fence { incarnation, awaited });
            }
        }
        true
    }
}

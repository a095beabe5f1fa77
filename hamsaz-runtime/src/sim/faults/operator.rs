//! A random operator, who adds, removes and replaces nodes while the faults go on.

use crate::format::client::Reply;
use crate::format::ids::ReplicaId;
use crate::format::log::MembershipChange;
use crate::format::snapshot::RetryLimits;
use crate::protocol::op::{Op, OpId};
use crate::protocol::snapshot::Snapshot;
use crate::sim::Finding;
use crate::sim::checks::history::Expectation;
use crate::sim::world::World;

const HOSTS_LIMIT: usize = 7;
const TIMEOUT_TICKS: u64 = 15;

#[derive(Default)]
pub struct Operator {
    /// The changes that are still to be made, each with its latest attempt.
    goals: Vec<(MembershipChange, Option<OpId>)>,
    removed: Vec<ReplicaId>,
    /// A disk is gone and its node is still a member, so the majority has no slack.
    lost_disk: Option<ReplicaId>,
}

fn is_removed(world: &World, id: ReplicaId) -> bool {
    world.newest_state().is_some_and(|committed| committed.meta.members.is_removed(id))
}

impl Operator {
    pub fn is_done(&self) -> bool {
        self.goals.is_empty()
    }

    pub fn start_change(&mut self, world: &mut World) -> Finding {
        match world.rng.u8(..3) {
            0 => self.add(world),
            // An eviction may be on its way, and nobody can tell what majority it leaves.
            _ if world.settings.evict_after_ticks.is_some() => Ok(()),
            1 => {
                self.remove(world);
                Ok(())
            }
            _ => self.destroy(world),
        }
    }

    fn add(&mut self, world: &mut World) -> Finding {
        if world.hosts.len() >= HOSTS_LIMIT {
            return Ok(());
        }
        let id = ReplicaId(world.hosts.len() as u64 + 1);
        let source = world.pick_running().filter(|_| world.rng.bool());
        let backup =
            source.and_then(|source| world.core(source)?.state_source().into_backup().ok());
        let first =
            backup.unwrap_or_else(|| Snapshot::of(&world.subject.blank(RetryLimits::default())));
        self.goals.push((MembershipChange::Add { id, address: String::new() }, None));
        world.coverage.nodes_added += 1;
        world.install(id, &first)
    }

    /// The voters that are not on their way out.
    fn staying(&self, world: &World) -> Vec<ReplicaId> {
        let mut voters =
            world.newest_state().map(|l| l.meta.members.conf_state().voters).unwrap_or_default();
        voters.retain(|id| !self.removed.contains(id));
        voters
    }

    fn remove(&mut self, world: &mut World) {
        let staying = self.staying(world);
        if let Some(id) =
            world.pick(&staying).filter(|_| staying.len() > 1 && self.lost_disk.is_none())
        {
            self.start_removal(world, id);
        }
    }

    fn start_removal(&mut self, world: &mut World, id: ReplicaId) {
        self.removed.push(id);
        self.goals.push((MembershipChange::Remove(id), None));
        world.coverage.nodes_removed += 1;
    }

    /// Destroys a disk, but only where Raft promises to survive that.
    fn destroy(&mut self, world: &mut World) -> Finding {
        let staying = self.staying(world);
        let newest = world.newest_state().map(|l| &l.meta.members);
        let all_agree = newest.is_some_and(|newest| {
            newest.iter().all(|(id, member)| {
                let knows =
                    world.core(id).is_some_and(|core| core.committed().meta.members == *newest);
                knows && member.voter && member.incarnation.is_some()
            })
        });
        let safe = all_agree && staying.len() >= 3 && self.is_done();
        let Some(id) = world.pick(&staying).filter(|_| safe) else { return Ok(()) };
        world.crash(id);
        world.host(id).retired = true;
        self.lost_disk = Some(id);
        self.start_removal(world, id);
        if world.founders.len() >= 3 && world.founders.contains(&id) && self.removed == [id] {
            world.install(id, &world.founding.clone())?;
            world.host(id).impostor = true;
        }
        self.add(world)
    }

    /// Asks again for each change that has not been confirmed.
    pub fn persist(&mut self, world: &mut World) {
        self.goals.retain_mut(|(change, attempt)| {
            let last = attempt.map(|op| world.outcome(op));
            if last == Some(None) {
                return true;
            }
            if last == Some(Some(&Ok(Reply::Done))) {
                self.lost_disk.take_if(|&mut id| *change == MembershipChange::Remove(id));
                return false;
            }
            // An added node can be removed again before the answer to its addition gets here.
            if matches!(change, MembershipChange::Add { id, .. } if is_removed(world, *id)) {
                return false;
            }
            let node = world.pick_running().filter(|id| !world.hosts[id].impostor);
            let op = Op::Membership(change.clone());
            *attempt = node.map(|node| world.submit(node, op, Expectation::Nothing, TIMEOUT_TICKS));
            true
        });
    }
}

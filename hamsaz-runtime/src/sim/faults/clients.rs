//! Random clients. Each waits for its answer, and retries elsewhere where that is safe.

use crate::format::client::{Consistency, Reply};
use crate::format::ids::{CodeVersion, LogIndex, ReplicaId};
use crate::format::log::RetryId;
use crate::protocol::op::{Op, OpId};
use crate::sim::checks::history::Expectation;
use crate::sim::world::World;
use crate::sim::world::network::Steps;
use crate::sim::world::traced::TraceId;
use hamsaz_core::plan::MethodId;

const RETRIES_LIMIT: u8 = 3;
/// For how long one node is the clients' favourite.
const FAVOUR_STEPS: Steps = 90;

#[derive(Clone, Copy)]
pub struct Habits {
    /// Idempotency keys are safe only where the cluster never forgets one.
    pub uses_keys: bool,
    /// How many operations go to the favourite node, which is what earns it permits.
    pub loyal_percent: u32,
}

#[derive(Default)]
pub struct Client {
    waiting_for: Option<OpId>,
    /// The call that it may make again, and how often it has.
    retry: Option<(TraceId, Consistency, u8)>,
}

/// Gives the next call to make, of some version of the type.
pub type Calls<'a> = &'a mut dyn FnMut(CodeVersion) -> Option<(MethodId, Vec<u8>)>;

impl World {
    pub fn pick<V: Copy>(&mut self, choices: &[V]) -> Option<V> {
        choices.get(self.rng.u32(..choices.len().max(1) as u32) as usize).copied()
    }

    pub fn pick_running(&mut self) -> Option<ReplicaId> {
        let running: Vec<_> = self.running().map(|(id, _)| id).collect();
        self.pick(&running)
    }
}

impl Client {
    /// Starts an operation, unless one is under way.
    pub fn act(&mut self, world: &mut World, calls: Calls<'_>, habits: Habits) {
        let last = self.waiting_for.map(|op| world.outcome(op));
        if last == Some(None) {
            return;
        }
        let was_answered = matches!(last, Some(Some(Ok(Reply::Judged(..)))));
        let favourite = ReplicaId(1 + world.now / FAVOUR_STEPS % world.hosts.len() as u64);
        let is_loyal =
            world.rng.u32(..100) < habits.loyal_percent && world.core(favourite).is_some();
        let Some(node) = is_loyal.then_some(favourite).or_else(|| world.pick_running()) else {
            return;
        };
        let timeout: Steps = world.rng.u64(2..30);
        // An answer may be lost on its way to the user, so some answered calls are retried too.
        if let Some((id, consistency, tries)) = self.retry.take()
            && tries < RETRIES_LIMIT
            && (!was_answered || world.rng.u8(..3) == 0)
        {
            world.coverage.retries += 1;
            self.waiting_for = Some(world.submit_call(node, id, consistency.clone(), timeout));
            self.retry = Some((id, consistency, tries + 1));
            return;
        }
        let (op, promise) = match world.rng.u8(..20) {
            0 => (Op::Flush, world.flush_promise(node)),
            1 | 2 => (Op::Latest, Expectation::Shown(world.history.log.clone())),
            3 => {
                let source = world.pick_running().unwrap_or(node);
                let frontier = world.core(source).map(|core| core.frontier()).unwrap_or_default();
                (Op::Reach(frontier), Expectation::Shown(world.shown_calls(source).to_vec()))
            }
            _ => return self.call(world, node, calls, habits.uses_keys, timeout),
        };
        self.waiting_for = Some(world.submit(node, op, promise, timeout));
    }

    fn call(
        &mut self,
        world: &mut World,
        node: ReplicaId,
        calls: Calls<'_>,
        uses_keys: bool,
        timeout: Steps,
    ) {
        if world.reorders() {
            self.waiting_for = Some(world.propose_at_random(node, calls, timeout));
            return;
        }
        let version = world.version_at(node);
        let Some(call) = calls(version) else { return };
        let id = world.history.new_call(version, call);
        let since = world.core(node).map_or(LogIndex::ZERO, |core| core.committed().meta.index);
        let consistency = match world.rng.u8(..16) {
            0 => Consistency::Logged,
            1 => Consistency::Ordered(None),
            2 if uses_keys => Consistency::Ordered(Some(RetryId::Key(id.to_le_bytes().to_vec()))),
            2 | 3 => Consistency::Ordered(Some(RetryId::Ticket { since, nonce: id.into() })),
            _ => Consistency::Local,
        };
        self.retry = matches!(consistency, Consistency::Ordered(Some(_)))
            .then(|| (id, consistency.clone(), 0));
        self.waiting_for = Some(world.submit_call(node, id, consistency, timeout));
    }
}

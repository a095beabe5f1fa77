//! The calls and checks of a run whose object reorders its calls.

use super::history::Expectation;
use super::oracle;
use super::traffic::Traffic;
use crate::format::client::{Failure, Reply, Settlement};
use crate::format::ids::{ObjectId, ReplicaId};
use crate::format::log::{CallBatch, CallId, Event};
use crate::format::snapshot::{MemberInfo, Verdict};
use crate::object::Machine;
use crate::protocol::members::Members;
use crate::protocol::op::{Op, OpId};
use crate::protocol::optimistic::{History, Tentative};
use crate::protocol::{Core, Outputs};
use crate::sim::faults::clients::Calls;
use crate::sim::world::network::Steps;
use crate::sim::world::traced::{self, TraceId, Traced};
use crate::sim::world::{World, shown};
use crate::sim::{Check, Fault, Finding};
use std::collections::{BTreeMap, BTreeSet};

/// About so many pairs of calls are compared in a round, on average.
const COMPARED_PAIRS: u64 = 2000;

#[derive(Default)]
pub struct Settling {
    /// Each proposal, with the numbers that the run gave its updates.
    proposals: Vec<(OpId, Vec<TraceId>)>,
    /// What the first replica to settle each call made of it.
    settlements: BTreeMap<CallId, Verdict>,
    /// The calls that each disk has settled, and must go on having settled.
    pub settled_at: BTreeMap<ReplicaId, BTreeSet<CallId>>,
    pub traffic: Traffic,
}

fn history(core: &Core) -> &History {
    core.history(ObjectId::FIRST).expect("the object reorders its calls")
}

/// The encoded state after each interleaving of the origins' events, delivered one at a time.
pub fn every_delivery_order(
    initial: &dyn Machine,
    events: Vec<(ReplicaId, Event)>,
) -> Vec<Vec<u8>> {
    let plan =
        initial.baked_plan().report().reordering.clone().expect("the object reorders its calls");
    // A member that never acknowledges keeps every call unsettled.
    let silent = MemberInfo { address: String::new(), incarnation: None, voter: true };
    let members = Members::founded_by([(ReplicaId(u64::MAX), silent)].into());
    let mut states = Vec::new();
    let mut orders = vec![(Vec::new(), events)];
    while let Some((delivered, left)) = orders.pop() {
        for at in (0..left.len()).filter(|&at| left[..at].iter().all(|it| it.0 != left[at].0)) {
            let mut rest = left.clone();
            orders.push(([delivered.clone(), vec![rest.remove(at)]].concat(), rest));
        }
        if left.is_empty() {
            let mut machine = initial.duplicate();
            let mut base = initial.duplicate();
            let mut tentative = Tentative::new(History::new(plan.clone()));
            for (origin, event) in delivered {
                tentative.deliver(&*machine, origin, event);
                tentative.advance(&mut *machine, &mut *base, &members).expect("nothing is settled");
            }
            states.push(machine.encode_state());
        }
    }
    states
}

impl World {
    pub fn reorders(&self) -> bool {
        self.subject.old.definition.reordering.is_some()
    }

    pub fn receipt(&self, op: OpId) -> Option<CallId> {
        if let Ok(Reply::Tentative(id, ..)) = self.outcome(op)? { Some(*id) } else { None }
    }

    pub fn settlement(&self, node: ReplicaId, id: CallId) -> Option<Settlement> {
        Some(history(self.core(node)?).settlement(id))
    }

    pub fn propose(
        &mut self,
        node: ReplicaId,
        ids: Vec<TraceId>,
        requires: Vec<CallId>,
        timeout_ticks: Steps,
    ) -> OpId {
        let part = |&id: &TraceId| {
            let call = &self.history.calls[id as usize];
            (call.method, traced::tag(id, &call.arguments).into())
        };
        let update =
            CallBatch { parts: ids.iter().map(part).collect(), is_batch: ids.len() > 1, requires };
        let op = Op::Propose(ObjectId::FIRST, self.version_at(node), Box::new(update));
        let op = self.submit(node, op, Expectation::Nothing, timeout_ticks);
        self.settling.proposals.push((op, ids));
        op
    }

    /// Now and then it is a batch, or requires a recent call.
    pub fn propose_at_random(&mut self, node: ReplicaId, calls: Calls<'_>, timeout: Steps) -> OpId {
        let version = self.version_at(node);
        let count = if self.rng.u8(..10) == 0 { 2 } else { 1 };
        let parts = (0..count).filter_map(|_| calls(version));
        let ids = parts.map(|call| self.history.new_call(version, call)).collect();
        let recent = self.settling.proposals.iter().rev().take(4);
        let recent: Vec<_> = recent.filter_map(|&(op, _)| self.receipt(op)).collect();
        let required = self.pick(&recent).filter(|_| self.rng.u8(..6) == 0);
        self.propose(node, ids, required.into_iter().collect(), timeout)
    }

    pub fn observe_settling(&mut self, node: ReplicaId, outputs: &Outputs) -> Finding {
        if !self.reorders() {
            return Ok(());
        }
        self.coverage.reorderings += u64::from(outputs.delta.starts_over(ObjectId::FIRST));
        for (_, message) in &outputs.messages {
            self.settling.traffic.observe(message)?;
        }
        for &(_, id) in outputs.settled_calls.iter().filter(|it| it.0 == ObjectId::FIRST) {
            self.settling.settled_at.entry(node).or_default().insert(id);
            self.check_settlement(node, id)?;
        }
        Ok(())
    }

    fn check_settlement(&mut self, node: ReplicaId, id: CallId) -> Finding {
        let Some(Settlement::Settled(verdict)) = self.settlement(node, id) else {
            return Fault::at(
                Check::Durability,
                format!("{node} had settled {id:?}, and now has not"),
            );
        };
        let first = self.settling.settlements.entry(id).or_insert_with(|| verdict.clone());
        let may_be_stale =
            self.subject.initial.baked_plan().report().methods.iter().any(|it| it.allow_stale);
        if first.is_ok() == verdict.is_ok()
            && (verdict.is_err() || may_be_stale || *first == verdict)
        {
            return Ok(());
        }
        let why = format!("{id:?} was settled as {first:?}, and {node} has {verdict:?}");
        Fault::at(Check::Convergence, why)
    }

    /// Checks what a replica shows. `rebuilt` says that it has started over.
    pub fn check_tentative(&mut self, node: ReplicaId, rebuilt: bool) -> Finding {
        let Some(engine) = &self.hosts[&node].engine else { return Ok(()) };
        let core = &engine.core;
        let object = ObjectId::FIRST;
        let Some(((base, _), settled)) = core.settled(object).zip(engine.settled.shown(object))
        else {
            return Fault::at(Check::Convergence, format!("{node} has no settled state"));
        };
        let read_states = [shown(engine, object), settled.get()];
        let [shown, settled] = read_states.each_ref().map(|it| &Traced::of(&*it.machine).inner);
        if let Some(name) = shown.broken_invariant().or(settled.broken_invariant()) {
            return Fault::at(
                Check::Invariants,
                format!("{node} shows a state that breaks `{name}`"),
            );
        }
        let seed = self.digest ^ self.now;
        // The oracle compares all pairs, so it sees a long tail only now and then.
        let rarity = 1 + history(core).tail().len().pow(2) as u64 / COMPARED_PAIRS;
        if core.is_provisional(object) {
            self.coverage.provisional_orders += 1;
        } else if fastrand::Rng::with_seed(seed).u64(..rarity) == 0 {
            let expected = oracle::tentative_state(base, history(core), seed);
            if shown.encode_state() != Traced::of(&*expected).inner.encode_state() {
                let why =
                    format!("{node} shows another state than its calls give when arranged afresh");
                return Fault::at(Check::Convergence, why);
            }
        }
        let known = self.settling.settled_at.get(&node).filter(|_| rebuilt).cloned();
        known.into_iter().flatten().try_for_each(|id| self.check_settlement(node, id))
    }

    /// Waits for every call to be settled, and turns the outcomes into verdicts for the audit.
    pub fn finish_settling(&mut self) -> Finding {
        self.run_until("every call being settled", |world| {
            let mut cores = world.members().into_iter().filter_map(|id| world.core(id));
            cores.all(|core| {
                let meta = &core.committed().meta;
                let logged = meta.objects.values().filter_map(|it| it.history.as_deref());
                logged
                    .chain(meta.object_ids().filter_map(|it| core.history(it)))
                    .all(|it| it.tail().is_empty())
            })
        })?;
        let Some(observer) = self.members().into_iter().find(|&id| self.core(id).is_some()) else {
            return Ok(());
        };
        let applied = self
            .core(observer)
            .map(|core| Traced::of(&core.committed().states.0[ObjectId::FIRST]).applied.clone());
        self.history.log.clear();
        self.history.calls.iter_mut().for_each(|call| call.logged = None);
        self.history.observe_log(observer, &applied.unwrap_or_default())?;
        for (op, ids) in self.settling.proposals.clone() {
            let node = self.history.attempts[op.0].node;
            let (verdict, may_be_applied) = match self.outcome(op).cloned() {
                Some(Ok(Reply::Tentative(id, value, _))) => match self.settlement(observer, id) {
                    Some(Settlement::Settled(verdict)) => {
                        self.check_settlement(observer, id)?;
                        self.coverage.calls_dropped += u64::from(verdict.is_err());
                        (Some(verdict), true)
                    }
                    _ if self.settling.settlements.contains_key(&id) => {
                        return self.check_settlement(observer, id);
                    }
                    _ => (Some(Ok(value)), true),
                },
                Some(Ok(Reply::Judged(verdict, _))) => (Some(verdict), false),
                Some(Err(Failure::Unknown(..))) => (None, true),
                _ => (None, false),
            };
            for id in ids {
                let call = &mut self.history.calls[id as usize];
                call.verdict = verdict.clone().map(|it| (it, 0));
                call.answered_locally_by = Some(node);
                call.open_attempts = may_be_applied.into();
            }
        }
        let Settling { settlements, traffic, .. } = &self.settling;
        self.coverage.calls_settled = settlements.len() as u64;
        self.coverage.acknowledgements = traffic.acknowledgements;
        self.coverage.votes = traffic.votes();
        Ok(())
    }
}

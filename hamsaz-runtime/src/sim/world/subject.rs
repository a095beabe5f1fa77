//! The code under test, with its types erased.

use super::traced::{StampedCalls, Traced};
use crate::api::Replicated;
use crate::format::ids::{CodeVersion, ReplicaId};
use crate::format::log::PermitPolicy;
use crate::format::snapshot::{PermitLimits, RetryLimits};
use crate::object::lineage::{Migrator, versions};
use crate::object::{Machine, Valid};
use crate::protocol::code::{Catalog, Code, Definition};
use crate::protocol::committed::CommittedState;
use crate::sim::checks::history::UPGRADE;
use hamsaz_core::plan::{Commit, Key, MethodId, Plan};
use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;
use std::time::SystemTime;

/// Which build a host runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Program {
    #[default]
    Old,
    New,
}

#[derive(Clone)]
pub struct Subject {
    pub initial: Arc<dyn Machine>,
    /// What the cluster is founded with.
    pub old: Code,
    /// What it is upgraded to, if it is.
    pub new: Option<Code>,
    /// The plan that each version was compiled with.
    pub plans: Vec<&'static Plan>,
    /// The old code under the plan that the new program has for it, if that differs.
    pub replanned: Option<Code>,
    pub policy: PermitPolicy,
    pub permit_limits: PermitLimits,
    pub weights: BTreeMap<ReplicaId, u32>,
    /// What the clocks show at first, unless the seed is to choose.
    pub start_time: Option<SystemTime>,
    pub stamped: StampedCalls,
    /// Whether its programs also have the type of the probes.
    pub has_probes: bool,
}

pub fn code_of<T: Replicated>() -> Code {
    Code::of(versions::<T>()).swap_remove(0)
}

impl Subject {
    pub fn of<T: Replicated>(initial: T) -> Self {
        Self::with_code(Arc::new(Valid::new(initial)), code_of::<T>())
    }

    pub fn with_code(initial: Arc<dyn Machine>, old: Code) -> Self {
        Self {
            plans: vec![initial.baked_plan()],
            initial,
            old,
            new: None,
            replanned: None,
            policy: PermitPolicy::default(),
            permit_limits: PermitLimits::default(),
            weights: BTreeMap::new(),
            start_time: None,
            stamped: StampedCalls::default(),
            has_probes: false,
        }
    }

    /// Gives one of the two programs a plan with one more conflict. Both plans stay sound.
    pub fn replan(&mut self, rng: &mut fastrand::Rng) {
        let mut stricter = self.old.clone();
        let Definition { table, reordering, .. } = &mut stricter.definition;
        let table = reordering.as_mut().map_or_else(|| Arc::make_mut(table), |it| &mut it.related);
        // The conflicts of an update with an escrow must be keyed by its stock.
        let methods = Vec::from_iter(table.methods().filter(|&it| table.escrow_key(it).is_none()));
        let Some((&a, &b)) = rng.choice(&methods).zip(rng.choice(&methods)) else { return };
        if table.key(a, b).is_some_and(Key::is_always) {
            return;
        }
        table.add_conflict(a, b, Key::always());
        if rng.bool() {
            mem::swap(&mut self.old, &mut stricter);
        }
        self.replanned = Some(stricter);
    }

    /// Has the cluster start with the rules of format 1, which the new program then replaces.
    pub fn start_in_format_1(&mut self) {
        let current = self.old.clone();
        let plan = self.old.definition.reordering.as_mut();
        if let Some(plan) = plan.filter(|it| it.mode.commit != Commit::Majority) {
            plan.is_of_format_1 = true;
            self.replanned = Some(current);
        }
    }

    /// The same code under the next version, so that any type can be put through an upgrade.
    pub fn twin(&self) -> Code {
        let mut twin = self.old.clone();
        let from = self.old.signature().version;
        twin.definition.signature.version = CodeVersion(from.0.saturating_add(1));
        twin.migration = Some((from, Arc::new(|state: &[u8]| Ok(state.to_vec())) as Migrator));
        twin
    }

    /// Whether the value of an update may differ from the one at its place in the log.
    pub fn allows_stale(&self, version: CodeVersion, method: MethodId) -> bool {
        // Before the switch, a call of the new program runs the old code.
        let callers = if version == self.old.signature().version {
            &self.old
        } else {
            self.newest(Program::New)
        };
        let name = callers.signature().update_name(method);
        let mut updates = self.plans.iter().flat_map(|plan| &plan.report().methods);
        updates.any(|it| it.name == name && it.allow_stale)
    }

    pub fn newest(&self, program: Program) -> &Code {
        self.new.as_ref().filter(|_| program == Program::New).unwrap_or(&self.old)
    }

    pub fn catalog(&self, program: Program) -> Catalog {
        let new = self.new.iter().filter(|_| program == Program::New);
        let wrap = |code: &Code| Traced::wrap(code.clone(), UPGRADE, self.stamped.clone());
        let replanned = self.replanned.as_ref().filter(|_| program == Program::New);
        let own = new.chain([replanned.unwrap_or(&self.old)]).map(wrap);
        Catalog::with_main(own.chain(self.has_probes.then(super::probe::code)).collect())
    }

    pub fn traced_initial(&self) -> Box<dyn Machine> {
        Box::new(Traced {
            inner: self.initial.duplicate(),
            applied: Vec::new(),
            stamped: self.stamped.clone(),
        })
    }

    pub fn blank(&self, limits: RetryLimits) -> CommittedState {
        let main = Some(self.traced_initial());
        let mut committed = CommittedState::blank(&self.catalog(Program::Old), main, limits);
        for object in committed.meta.objects.values_mut() {
            object.permits.limits = self.permit_limits;
            object.permits.set_policy(self.policy.clone());
        }
        committed
    }
}

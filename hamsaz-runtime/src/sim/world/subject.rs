//! The code under test, with its types erased.

use super::traced::Traced;
use crate::api::Replicated;
use crate::format::ids::{CodeVersion, ReplicaId};
use crate::object::lineage::{Migrator, versions};
use crate::object::{Machine, Valid};
use crate::protocol::code::{Catalog, Code};
use crate::protocol::committed::CommittedState;
use crate::protocol::permits::{PermitLimits, PermitPolicy};
use crate::protocol::retries::RetryLimits;
use crate::sim::checks::history::UPGRADE;
use std::collections::BTreeMap;
use std::sync::Arc;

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
    pub policy: PermitPolicy,
    pub permit_limits: PermitLimits,
    pub weights: BTreeMap<ReplicaId, u32>,
}

pub fn code_of<T: Replicated>() -> Code {
    Code::of(versions::<T>()).swap_remove(0)
}

impl Subject {
    pub fn of<T: Replicated>(initial: T) -> Self {
        let (new, policy, permit_limits, weights) = Default::default();
        let initial = Arc::new(Valid::new(initial));
        let old = code_of::<T>();
        Self { initial, old, new, policy, permit_limits, weights }
    }

    /// The same code under the next version, so that any type can be put through an upgrade.
    pub fn twin(&self) -> Code {
        let mut twin = self.old.clone();
        let from = self.old.signature().version;
        twin.definition.signature.version = CodeVersion(from.0.saturating_add(1));
        twin.migration = Some((from, Arc::new(|state: &[u8]| Ok(state.to_vec())) as Migrator));
        twin
    }

    pub fn newest(&self, program: Program) -> &Code {
        self.new.as_ref().filter(|_| program == Program::New).unwrap_or(&self.old)
    }

    pub fn catalog(&self, program: Program) -> Catalog {
        let new = self.new.iter().filter(|_| program == Program::New);
        let wrap = |code: &Code| Traced::wrap(code.clone(), UPGRADE);
        Catalog::with_main(new.chain([&self.old]).map(wrap).collect())
    }

    pub fn traced_initial(&self) -> Box<dyn Machine> {
        Box::new(Traced { inner: self.initial.duplicate(), applied: Vec::new() })
    }

    pub fn blank(&self, limits: RetryLimits) -> CommittedState {
        let main = Some(self.traced_initial());
        let mut committed = CommittedState::blank(&self.catalog(Program::Old), main, limits);
        for object in &mut committed.meta.objects {
            object.permits.limits = self.permit_limits;
            object.permits.set_policy(self.policy.clone());
        }
        committed
    }
}

//! Changes the code or the plan of a running cluster, at one position of the log.
//!
//! 1. Each member *offers* the newer code that its program has.
//! 2. Once all offer the same, any of them *begins* an attempt.
//! 3. Each stops making calls of that type, and says that it has *drained*. So all its earlier
//!    calls are in the log, and it has given up its permits.
//! 4. Each migrates a copy of the committed state, and says what it has *checked*.
//! 5. If all got the same sound state, the log switches. Otherwise the old version goes on.
//!
//! The committed state so never depends on a migration before every member has shown that it works.
//!
//! A new plan for the same code goes the same way. Members offer it in their [`Capabilities`], and
//! there is nothing to migrate. Draining is what makes it safe: no call that was made under the old
//! plan is concurrent with one under the new.

use super::{
    Attempt, ClusterMeta, CommittedState, Effect, Migrations, ObjectEntry, TypeEntry, Upgrade,
};
use crate::format::encoding::Open;
use crate::format::ids::{ObjectId, PlanId, ReplicaId, TypeId};
use crate::format::log::{AttemptId, Capabilities, UpgradeEvent};
use crate::format::snapshot::Stage;

use crate::protocol::Halt;
use crate::protocol::code::Definition;
use std::mem;

/// The most types in a cluster.
pub const TYPES_LIMIT: usize = 256;

impl ClusterMeta {
    /// Whether `target` is of code that is in force, so that only its plan can be new.
    pub fn runs_code_of(&self, target: &Definition) -> bool {
        let entry = self.entry_of_type(&target.signature.name);
        entry.is_some_and(|it| it.definition.signature.id() == target.signature.id())
    }

    /// The members that have not offered `target`.
    pub fn lacking(&self, target: &Definition) -> Vec<ReplicaId> {
        if self.runs_code_of(target) {
            return self.lacking_plan(target.plan_id());
        }
        let code = target.signature.id();
        let has_offered = |id: &ReplicaId| self.offers.get(id).is_some_and(|it| it.contains(&code));
        self.members.iter().map(|(id, _)| id).filter(|id| !has_offered(id)).collect()
    }

    pub fn lacking_plan(&self, plan: PlanId) -> Vec<ReplicaId> {
        let has_offered =
            |id: &ReplicaId| self.capabilities.get(id).is_some_and(|it| it.plans.contains(&plan));
        self.members.iter().map(|(id, _)| id).filter(|id| !has_offered(id)).collect()
    }

    fn attempt_mut(&mut self, id: AttemptId) -> Option<&mut Attempt> {
        match &mut self.types.get_mut(id.0.index())?.upgrade {
            Upgrade::Running(attempt) if attempt.id == id => Some(attempt),
            Upgrade::Idle | Upgrade::Running(_) | Upgrade::Refused(..) => None,
        }
    }

    pub fn objects_of(&self, kind: TypeId) -> impl Iterator<Item = (ObjectId, &ObjectEntry)> {
        self.objects.iter().filter(move |(_, object)| object.kind == kind)
    }

    /// Ends the attempts whose target some member turns out to lack.
    pub(super) fn call_off_unoffered(&mut self) {
        self.offers.retain(|&id, offer| self.members.get(id).is_some() && !offer.is_empty());
        self.capabilities
            .retain(|&id, it| self.members.get(id).is_some() && *it != Capabilities::default());
        for kind in 0..self.types.len() {
            if self.types[kind].attempt().is_some_and(|it| !self.lacking(&it.target).is_empty()) {
                self.types[kind].upgrade = Upgrade::Idle;
            }
        }
    }

    /// What is in force is no longer on offer.
    fn withdraw_offers_of(&mut self, target: &Definition) {
        let code = target.signature.id();
        self.offers.values_mut().for_each(|offer| offer.retain(|&it| it != code));
        self.offers.retain(|_, offer| !offer.is_empty());
        let plan = target.plan_id();
        self.capabilities.values_mut().for_each(|it| it.plans.retain(|&it| it != plan));
        self.capabilities.retain(|_, it| *it != Capabilities::default());
    }
}

impl CommittedState {
    pub(super) fn take_upgrade_event(
        &mut self,
        origin: ReplicaId,
        event: UpgradeEvent,
    ) -> Result<(), Halt> {
        let meta = &mut self.meta;
        match event {
            UpgradeEvent::Offer(code) => {
                meta.offers.insert(origin, code);
                meta.call_off_unoffered();
            }
            UpgradeEvent::Announce(Open(capabilities)) => {
                meta.capabilities.insert(origin, capabilities);
                meta.call_off_unoffered();
            }
            UpgradeEvent::Begin(target) => {
                // No member can have offered a malformed plan.
                if let Ok(target) = Definition::from_stored(*target) {
                    self.begin(target)?;
                }
            }
            UpgradeEvent::Drained(id) => {
                if let Some(attempt) = meta.attempt_mut(id).filter(|it| it.stage == Stage::Draining)
                {
                    attempt.awaited.remove(&origin);
                }
            }
            UpgradeEvent::Checked(id, checked) => {
                let Some(Attempt { stage: Stage::Checking(first), awaited, .. }) =
                    meta.attempt_mut(id)
                else {
                    return Ok(());
                };
                awaited.remove(&origin);
                let refusal = match checked {
                    Ok(hash) if *first.get_or_insert(hash) == hash => return Ok(()),
                    Ok(_) => format!(
                        "the migration gives another state at {origin} than at others: it must \
                         be the same function everywhere, and depend on its argument alone"
                    ),
                    Err(why) => why,
                };
                meta.types[id.0.index()].upgrade = Upgrade::Refused(meta.index, refusal);
            }
            UpgradeEvent::CallOff(id) if meta.attempt_mut(id).is_some() => {
                meta.types[id.0.index()].upgrade = Upgrade::Idle;
            }
            UpgradeEvent::CallOff(_) => {}
        }
        Ok(())
    }

    fn begin(&mut self, target: Definition) -> Result<(), Halt> {
        let meta = &mut self.meta;
        if !meta.lacking(&target).is_empty() {
            return Ok(());
        }
        let Some(kind) = meta.type_named(&target.signature.name) else {
            if meta.types.len() < TYPES_LIMIT {
                self.catalog.code_of(&target.signature).map_err(Halt::Outdated)?;
                meta.withdraw_offers_of(&target);
                meta.types.push(TypeEntry::new(target));
                self.activity.has_new_code = true;
            }
            return Ok(());
        };
        let is_new_plan = meta.runs_code_of(&target);
        let entry = &mut meta.types[kind.index()];
        let is_later = target.signature.version.0 > entry.definition.signature.version.0;
        if (is_later || is_new_plan)
            && entry.attempt().is_none()
            && entry.definition.orders_like(&target)
        {
            let id = AttemptId(kind, meta.index);
            let awaited = meta.members.unended().collect();
            let attempt = Attempt { id, target, stage: Stage::Draining, awaited };
            entry.upgrade = Upgrade::Running(attempt.into());
        }
        Ok(())
    }

    /// Moves each attempt on whose stage is complete. Call it at the end of an entry.
    pub(super) fn advance_upgrades(
        &mut self,
        ready: &mut Migrations,
        effects: &mut Vec<Effect>,
    ) -> Result<(), Halt> {
        for kind in (0..self.meta.types.len() as u32).map(TypeId) {
            let ClusterMeta { types, members, objects, .. } = &mut self.meta;
            let Upgrade::Running(attempt) = &mut types[kind.index()].upgrade else { continue };
            attempt.awaited.retain(|&id| !members.has_ended(id));
            if !attempt.awaited.is_empty() {
                continue;
            }
            match attempt.stage {
                Stage::Draining
                    if objects.values().any(|it| it.kind == kind && !it.is_at_rest()) => {}
                Stage::Draining | Stage::Checking(None) => {
                    attempt.stage = Stage::Checking(None);
                    attempt.awaited = members.iter().map(|(id, _)| id).collect();
                }
                Stage::Checking(Some(agreed)) => {
                    let id = attempt.id;
                    let target = attempt.target.clone();
                    effects.push(self.switch(id, target, agreed, ready)?);
                }
            }
        }
        Ok(())
    }

    /// Puts `target` in force.
    fn switch(
        &mut self,
        attempt: AttemptId,
        target: Definition,
        agreed: u64,
        ready: &mut Migrations,
    ) -> Result<Effect, Halt> {
        let AttemptId(kind, _) = attempt;
        let name = &target.signature.name;
        let version = target.signature.version;
        self.catalog.code_of(&target.signature).map_err(Halt::Outdated)?;
        let ids: Vec<_> = self.meta.objects_of(kind).map(|(id, _)| id).collect();
        let mut migrated = None;
        // A new plan changes no state.
        if !self.meta.runs_code_of(&target) {
            let made_ahead = ready.remove(&attempt).and_then(Result::ok);
            let made = made_ahead.filter(|it| it.states.len() == ids.len());
            let made = made.or_else(|| self.migrated(kind, &target).ok());
            let mut made = made.filter(|it| it.hash == agreed).ok_or_else(|| {
                Halt::Outdated(format!(
                    "its migration to {version} of `{name}` does not give the state that the \
                     cluster agreed on"
                ))
            })?;
            let replace = |(&id, state)| self.states.0.insert(id, state);
            made.states = ids.iter().zip(made.states).filter_map(replace).collect();
            migrated = Some(made);
        }
        self.end_lingering_of(kind);
        self.meta.withdraw_offers_of(&target);
        let entry = mem::replace(&mut self.meta.types[kind.index()], TypeEntry::new(target));
        let old = entry.definition.signature;
        let new = &self.meta.types[kind.index()].definition;
        for &id in &ids {
            self.meta.objects[id].redefine(&old, new);
        }
        self.activity.touched.extend(&ids);
        self.activity.has_new_code = true;
        Ok(Effect::Upgraded(ids, migrated))
    }
}

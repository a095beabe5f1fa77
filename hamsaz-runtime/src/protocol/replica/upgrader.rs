//! A replica's part in a change of code or of plan. `committed::upgrade` says how one goes.

use crate::format::client::{Answer, Failure, Reply};
use crate::format::encoding::Open;
use crate::format::ids::{self, CodeId, LogIndex, PlanId, ReplicaId, Seq, TypeId};
use crate::format::log::{AttemptId, Capabilities, Signature, UpgradeEvent};
use crate::format::snapshot::Stage;
use crate::object::Cause;
use crate::protocol::code::{Code, Definition};
use crate::protocol::committed::{
    Attempt, ClusterMeta, CommittedState, Migrated, Migrations, TypeEntry, Upgrade,
};
use crate::protocol::jobs;
use crate::protocol::settings::SILENCE_TICKS;
use hamsaz_core::plan::MethodId;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;

/// An attempt holds calls up, so it is called off after this long, and the next waits as long.
const ATTEMPT_TICKS: u32 = 3 * SILENCE_TICKS;
/// Migrating a large state takes long, so an attempt that has got that far may last this long.
const CHECK_TICKS: u32 = 128 * ATTEMPT_TICKS;
const REASON_CHARS_LIMIT: usize = 2000;

pub struct Upgrader {
    me: ReplicaId,
    /// The types that the cluster runs by another plan than this program has for the same code.
    own_plans: BTreeMap<TypeId, OwnPlan>,
    /// The plans that have failed their spot check, with the counterexample. None is ever offered.
    refuted: BTreeMap<PlanId, String>,
    /// Whether anything has happened since the last look.
    is_due: bool,
    /// It offers or begins nothing more until the log has its stream up to here. Otherwise it would
    /// repeat itself in every round.
    paused_until: Seq,
    /// What it has reported in the running attempts. Doing that again after a restart is harmless.
    drained: BTreeSet<AttemptId>,
    checked: BTreeSet<AttemptId>,
    /// The code that has had an attempt under this program. A refusal from before does not count,
    /// as this program's migration may be a corrected one.
    tried: BTreeSet<CodeId>,
    migrator: Migrator,
    pub migrations: Migrations,
    /// The attempts that ran at the last look, and for how long they have.
    timed: Vec<AttemptId>,
    attempt_ticks: u32,
    /// How long to let calls through before the next attempt.
    resting_ticks: u32,
}

/// One migration at a time bounds the memory for them.
#[derive(PartialEq)]
enum Migrator {
    Idle,
    Running,
    /// The last could not be run, for no fault of its own.
    Paused {
        ticks_left: u32,
    },
}

/// This program's plan for code that is in force.
struct OwnPlan {
    definition: Definition,
    id: PlanId,
    /// The pairs of updates that it orders, and the plan in force does not.
    missing_conflicts: BTreeSet<(MethodId, MethodId)>,
}

/// This program's new types, and the versions that follow those in force.
fn newer_code(committed: &CommittedState) -> impl Iterator<Item = &Code> {
    let CommittedState { meta, catalog, .. } = committed;
    catalog.newest().filter_map(|newest| {
        let Some(entry) = meta.entry_of_type(&newest.signature().name) else { return Some(newest) };
        let Signature { name, version, .. } = &entry.definition.signature;
        let follows = |it: &&Code| it.migration.as_ref().is_some_and(|(from, _)| from == version);
        catalog.iter().filter(|it| it.signature().name == *name).find(follows)
    })
}

fn upgrade_of<'a>(meta: &'a ClusterMeta, target: &Definition) -> Option<&'a Upgrade> {
    meta.entry_of_type(&target.signature.name).map(|it| &it.upgrade)
}

impl Upgrader {
    pub fn new(me: ReplicaId, committed: &CommittedState) -> Self {
        let mut upgrader = Self {
            me,
            own_plans: BTreeMap::new(),
            refuted: BTreeMap::new(),
            is_due: true,
            paused_until: Seq::ZERO,
            drained: BTreeSet::new(),
            checked: BTreeSet::new(),
            tried: BTreeSet::new(),
            migrator: Migrator::Idle,
            migrations: Migrations::new(),
            timed: Vec::new(),
            attempt_ticks: 0,
            resting_ticks: 0,
        };
        upgrader.compare_plans(committed);
        // It may have reported on these before it stopped, and then the switch will not wait for a job.
        while let Some(Attempt { id, target, .. }) = upgrader.start_migration(committed) {
            upgrader.take_migration(*id, jobs::migrate(committed, *id, target));
        }
        upgrader
    }

    /// Call this whenever the code or the plans in force may have changed.
    pub fn compare_plans(&mut self, committed: &CommittedState) {
        let own_plan = |(kind, TypeEntry { definition: in_force, .. }): (u32, &TypeEntry)| {
            let ours = &committed.catalog.code_of(&in_force.signature).ok()?.definition;
            let id = ours.plan_id();
            (id != in_force.plan_id()).then(|| {
                let missing_conflicts = ours.conflicts_missing_from(in_force);
                (TypeId(kind), OwnPlan { definition: ours.clone(), id, missing_conflicts })
            })
        };
        self.own_plans = (0..).zip(&committed.meta.types).filter_map(own_plan).collect();
    }

    pub fn missing_conflicts(&self, kind: TypeId) -> impl Iterator<Item = (MethodId, MethodId)> {
        self.own_plans.get(&kind).into_iter().flat_map(|it| &it.missing_conflicts).copied()
    }

    /// Whether this program knows of a conflict of `method` that the plan in force lacks.
    #[inline]
    pub fn is_unsafe_locally(&self, kind: TypeId, method: MethodId) -> bool {
        !self.own_plans.is_empty()
            && self.missing_conflicts(kind).any(|(a, b)| a == method || b == method)
    }

    /// The code whose plan the cluster may come to run by. What this replica has offered before is
    /// left out, since it offers only what has passed its spot check.
    pub fn unchecked_code(&self, committed: &CommittedState) -> Vec<Code> {
        let meta = &committed.meta;
        let needs_check = |Code { definition: ours, .. }: &&Code| {
            let in_force = meta.entry_of_type(&ours.signature.name).map(|it| &it.definition);
            let is_in_force_or_past = |it: &Definition| {
                it.signature.version.0 > ours.signature.version.0 || it.plan_id() == ours.plan_id()
            };
            // A node that waits to join does not know yet what is in force.
            meta.cluster_identity.is_none()
                || (!in_force.is_some_and(is_in_force_or_past)
                    && meta.lacking(ours).contains(&self.me))
                || meta.members.get(self.me).is_none()
        };
        committed.catalog.iter().filter(needs_check).cloned().collect()
    }

    pub fn refute(&mut self, code: &Code, counterexample: String) {
        self.refuted.insert(code.definition.plan_id(), counterexample);
    }

    fn counterexample(&self, definition: &Definition) -> Option<&String> {
        // Hashing a plan takes a while, and there is hardly ever a counterexample.
        if self.refuted.is_empty() { None } else { self.refuted.get(&definition.plan_id()) }
    }

    /// Notes that the committed state has moved.
    pub fn note_progress(&mut self) {
        self.is_due = true;
    }

    pub fn note_switch(&mut self) {
        self.timed.clear();
    }

    pub fn retry_refused(&mut self) {
        self.tried.clear();
        self.resting_ticks = 0;
        self.is_due = true;
    }

    pub fn pause_until_logged(&mut self, seq: Seq) {
        self.paused_until = seq;
    }

    pub fn tick(&mut self, meta: &ClusterMeta) {
        self.attempt_ticks =
            if meta.attempts().next().is_some() { self.attempt_ticks + 1 } else { 0 };
        self.resting_ticks = self.resting_ticks.saturating_sub(1);
        match &mut self.migrator {
            Migrator::Paused { ticks_left: 0 } => self.migrator = Migrator::Idle,
            Migrator::Paused { ticks_left } => *ticks_left -= 1,
            Migrator::Idle | Migrator::Running => {}
        }
        self.is_due = true;
    }

    /// Catches up with the attempts in the log. False if there can be nothing to say.
    pub fn wake(&mut self, committed: &CommittedState) -> bool {
        if !mem::take(&mut self.is_due) {
            return false;
        }
        let meta = &committed.meta;
        self.follow_attempts(meta);
        let is_at_rest = meta.offers.is_empty()
            && meta.capabilities.is_empty()
            && self.timed.is_empty()
            && self.capabilities() == Capabilities::default()
            && newer_code(committed).next().is_none();
        !is_at_rest
    }

    /// Gives each attempt its own time, and rests after one that any member has called off.
    fn follow_attempts(&mut self, meta: &ClusterMeta) {
        let running = Vec::from_iter(meta.attempts().map(|it| it.id));
        self.drained.retain(|id| running.contains(id));
        self.checked.retain(|id| running.contains(id));
        if running == self.timed {
            return;
        }
        self.attempt_ticks = 0;
        for AttemptId(kind, _) in mem::replace(&mut self.timed, running) {
            if matches!(meta.types[kind.index()].upgrade, Upgrade::Idle) {
                self.resting_ticks = ATTEMPT_TICKS;
            }
        }
    }

    /// Gives an attempt whose migration is to be made now. Its result goes to [`Self::take_migration`].
    pub fn start_migration<'a>(&mut self, committed: &'a CommittedState) -> Option<&'a Attempt> {
        let needs_one = |attempt: &&Attempt| {
            attempt.stage != Stage::Draining
                && !self.migrations.contains_key(&attempt.id)
                && newer_code(committed)
                    .any(|it| it.signature().id() == attempt.target.signature.id())
        };
        let attempt = committed
            .meta
            .attempts()
            .find(needs_one)
            .filter(|_| self.migrator == Migrator::Idle)?;
        self.migrator = Migrator::Running;
        Some(attempt)
    }

    pub fn take_migration(&mut self, attempt: AttemptId, migrated: Result<Migrated, String>) {
        self.migrator = Migrator::Idle;
        self.migrations.insert(attempt, migrated);
        self.is_due = true;
    }

    /// Notes that the job could not be run.
    pub fn postpone_migration(&mut self) {
        self.migrator = Migrator::Paused { ticks_left: SILENCE_TICKS };
    }

    /// Gives up the migrations of attempts that have ended without them.
    pub fn discard_outdated(&mut self, meta: &ClusterMeta, garbage: &mut Vec<Box<dyn Send>>) {
        let has_ended = |id: &AttemptId, _: &mut _| meta.attempts().all(|it| it.id != *id);
        for (_, migrated) in self.migrations.extract_if(.., has_ended) {
            garbage.push(Box::new(migrated));
        }
    }

    /// What the running attempts wait to hear from this replica. It goes by the committed state and
    /// not by entries, so it also finds attempts in a snapshot, or from before a restart.
    pub fn reports(&mut self, committed: &CommittedState) -> Vec<UpgradeEvent> {
        committed.meta.attempts().filter_map(|attempt| self.report_on(attempt, committed)).collect()
    }

    fn report_on(&mut self, attempt: &Attempt, committed: &CommittedState) -> Option<UpgradeEvent> {
        let Attempt { id, ref target, stage, ref awaited } = *attempt;
        let code = target.signature.id();
        // After a restart with another program, it withdraws its offer instead.
        let has_target = || {
            newer_code(committed).any(|it| it.signature().id() == code)
                || self.own_plans.get(&id.0).is_some_and(|it| it.id == target.plan_id())
        };
        if !awaited.contains(&self.me) || !has_target() {
            return None;
        }
        match stage {
            Stage::Draining => self.drained.insert(id).then_some(UpgradeEvent::Drained(id)),
            Stage::Checking(_) if self.checked.contains(&id) => None,
            Stage::Checking(_) => {
                let hash = if committed.meta.runs_code_of(target) {
                    // A new plan changes no state.
                    Ok(0)
                } else {
                    let migrated = self.migrations.get(&id)?.as_ref();
                    migrated
                        .map(|it| it.hash)
                        .map_err(|why| why.chars().take(REASON_CHARS_LIMIT).collect())
                };
                self.checked.insert(id);
                self.tried.insert(code);
                Some(UpgradeEvent::Checked(id, hash))
            }
        }
    }

    fn capabilities(&self) -> Capabilities {
        let plans =
            self.own_plans.values().map(|it| it.id).filter(|id| !self.refuted.contains_key(id));
        Capabilities { extensions: BTreeSet::new(), plans: plans.collect() }
    }

    /// What this replica has to offer, begin or call off. `logged` is how far its own stream is in
    /// the log, and `all_answer` whether it hears from every member.
    pub fn initiative(
        &self,
        committed: &CommittedState,
        logged: Seq,
        all_answer: bool,
    ) -> Vec<UpgradeEvent> {
        if logged < self.paused_until {
            return Vec::new();
        }
        let corrections = self.corrections(committed);
        if !corrections.is_empty() {
            corrections
        } else if committed.meta.attempts().next().is_some() {
            self.calls_off(&committed.meta, all_answer)
        } else {
            self.beginnings(committed, all_answer)
        }
    }

    /// Makes the log say what this program has, which may also be less than the one before it had.
    fn corrections(&self, committed: &CommittedState) -> Vec<UpgradeEvent> {
        let meta = &committed.meta;
        let mut events = Vec::new();
        let sound =
            newer_code(committed).filter(|it| self.counterexample(&it.definition).is_none());
        let offer: BTreeSet<_> = sound.map(|it| it.signature().id()).collect();
        if meta.offers.get(&self.me).cloned().unwrap_or_default() != offer {
            events.push(UpgradeEvent::Offer(offer));
        }
        let capabilities = self.capabilities();
        if meta.capabilities.get(&self.me).cloned().unwrap_or_default() != capabilities {
            events.push(UpgradeEvent::Announce(Open(capabilities)));
        }
        events
    }

    fn calls_off(&self, meta: &ClusterMeta, all_answer: bool) -> Vec<UpgradeEvent> {
        let is_checking = meta.attempts().any(|it| it.stage != Stage::Draining);
        let allowed_ticks = if is_checking { CHECK_TICKS } else { ATTEMPT_TICKS };
        if all_answer && self.attempt_ticks < allowed_ticks {
            return Vec::new();
        }
        meta.attempts().map(|it| UpgradeEvent::CallOff(it.id)).collect()
    }

    fn beginnings(&self, committed: &CommittedState, all_answer: bool) -> Vec<UpgradeEvent> {
        let meta = &committed.meta;
        let may_hold_calls = all_answer && self.resting_ticks == 0;
        let is_ready = |target: &&Definition| match upgrade_of(meta, target) {
            _ if !meta.lacking(target).is_empty() => false,
            // A new type has no calls to hold up.
            None => true,
            Some(Upgrade::Refused(..)) if self.tried.contains(&target.signature.id()) => false,
            Some(_) => may_hold_calls,
        };
        let code = newer_code(committed).map(|it| &it.definition).filter(is_ready);
        // Versions go first: of two attempts for one type, the log takes only the first.
        let plans = self
            .own_plans
            .values()
            .filter(|it| may_hold_calls && meta.lacking_plan(it.id).is_empty());
        let targets = code.chain(plans.map(|it| &it.definition));
        targets.map(|target| UpgradeEvent::Begin(Box::new(target.to_stored()))).collect()
    }

    /// How the upgrades that were asked for at this index have ended, once they have.
    pub fn answer(&self, committed: &CommittedState, asked_at: LogIndex) -> Option<Answer> {
        let is_refused = |Code { definition, .. }: &&Code| {
            self.counterexample(definition).is_some()
                || matches!(upgrade_of(&committed.meta, definition), Some(&Upgrade::Refused(index, _)) if index > asked_at)
        };
        match newer_code(committed).find(is_refused) {
            Some(code) => Some(Err(Failure::Refused(
                Cause::Upgrade,
                self.obstacle_to(&committed.meta, &code.definition, ""),
            ))),
            None => newer_code(committed).next().is_none().then_some(Ok(Reply::Done)),
        }
    }

    /// Why the cluster does not run this program's newest version of a type, unless it does.
    /// `log_obstacle` says what keeps the log from moving.
    pub fn version_obstacle(
        &self,
        committed: &CommittedState,
        type_name: &str,
        log_obstacle: &str,
    ) -> Option<String> {
        let code = newer_code(committed).find(|it| it.signature().name == type_name)?;
        Some(self.obstacle_to(&committed.meta, &code.definition, log_obstacle))
    }

    /// Why the cluster does not run a type by this program's plan, unless it does.
    pub fn plan_obstacle(
        &self,
        meta: &ClusterMeta,
        kind: TypeId,
        log_obstacle: &str,
    ) -> Option<String> {
        Some(self.obstacle_to(meta, &self.own_plans.get(&kind)?.definition, log_obstacle))
    }

    fn obstacle_to(&self, meta: &ClusterMeta, target: &Definition, log_obstacle: &str) -> String {
        let Signature { name, version, .. } = &target.signature;
        let is_plan = meta.runs_code_of(target);
        let goal = if is_plan { "this program's plan".to_owned() } else { version.to_string() };
        if let Some(counterexample) = self.counterexample(target) {
            return format!(
                "{goal} of `{name}` is refused, as the plan does not fit the code: {counterexample}"
            );
        }
        let lacking = ids::list(meta.lacking(target));
        match upgrade_of(meta, target) {
            Some(Upgrade::Running(attempt)) if attempt.awaited.is_empty() => {
                format!("the upgrade to {goal} waits for earlier calls to be decided")
            }
            Some(Upgrade::Running(attempt)) => format!(
                "the upgrade to {goal} waits for {}",
                ids::list(attempt.awaited.iter().copied())
            ),
            _ if !lacking.is_empty() => {
                format!("{goal} of `{name}` waits for {lacking} to run a program that has it")
            }
            Some(Upgrade::Refused(_, why)) if !is_plan => {
                format!("the upgrade to {goal} is refused: {why}")
            }
            _ => format!("{goal} of `{name}` starts once all members answer; {log_obstacle}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::tally::{self, ADD, TAKE};
    use crate::fixtures::trio;
    use crate::protocol::code::Catalog;
    use hamsaz_core::plan::Key;
    use std::sync::Arc;

    const ME: ReplicaId = ReplicaId(1);

    /// The cluster's state, in a program that also finds `add` to conflict with itself.
    fn with_stricter_plan() -> (CommittedState, Code) {
        let mut code = tally::catalog().iter().next().unwrap().clone();
        Arc::make_mut(&mut code.definition.table).add_conflict(ADD, ADD, Key::always());
        (
            CommittedState { catalog: Catalog::with_main(vec![code.clone()]), ..trio::admitted() },
            code,
        )
    }

    #[test]
    fn a_new_plan_is_checked_once_then_offered_and_begun_when_all_offer_it() {
        let (mut committed, code) = with_stricter_plan();
        let upgrader = Upgrader::new(ME, &committed);
        assert!(
            upgrader.is_unsafe_locally(TypeId(0), ADD)
                && !upgrader.is_unsafe_locally(TypeId(0), TAKE)
        );
        assert_eq!(upgrader.unchecked_code(&committed).len(), 1);
        let offer =
            Capabilities { plans: [code.definition.plan_id()].into(), ..Capabilities::default() };
        assert_eq!(
            upgrader.initiative(&committed, Seq::ZERO, true),
            [UpgradeEvent::Announce(Open(offer.clone()))]
        );

        committed.meta.capabilities.insert(ME, offer.clone());
        assert!(upgrader.unchecked_code(&committed).is_empty());
        assert_eq!(upgrader.initiative(&committed, Seq::ZERO, true), []);
        committed.meta.capabilities.extend([2, 3].map(|id| (ReplicaId(id), offer.clone())));
        assert_eq!(upgrader.initiative(&committed, Seq::ZERO, false), []);
        assert!(matches!(
            upgrader.initiative(&committed, Seq::ZERO, true)[..],
            [UpgradeEvent::Begin(_)]
        ));
    }

    #[test]
    fn a_refuted_plan_is_never_offered() {
        let (committed, code) = with_stricter_plan();
        let mut upgrader = Upgrader::new(ME, &committed);
        upgrader.refute(&code, "these calls".into());
        assert_eq!(upgrader.initiative(&committed, Seq::ZERO, true), []);
        assert!(
            upgrader
                .plan_obstacle(&committed.meta, TypeId(0), "")
                .unwrap()
                .ends_with("these calls")
        );
    }

    #[test]
    fn a_node_that_goes_back_to_this_release_takes_back_what_a_later_one_announced() {
        let mut committed = trio::admitted();
        let mut upgrader = Upgrader::new(ME, &committed);
        assert!(upgrader.unchecked_code(&committed).is_empty());
        committed.meta.capabilities.insert(
            ME,
            Capabilities { extensions: ["timers".into()].into(), ..Capabilities::default() },
        );
        assert!(upgrader.wake(&committed));
        assert_eq!(
            upgrader.initiative(&committed, Seq::ZERO, true),
            [UpgradeEvent::Announce(Open(Capabilities::default()))]
        );
    }
}

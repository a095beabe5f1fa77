//! A replica's part in a change of code. The committed state's module says how one goes.

use super::Core;
use crate::format::ids::{self, CodeId, CodeVersion, LogIndex, ObjectId, Seq};
use crate::format::record::Action;
use crate::protocol::Halt;
use crate::protocol::code::{Code, Signature};
use crate::protocol::committed::{Attempt, AttemptId, Stage, TypeEntry, Upgrade, UpgradeEvent};
use crate::protocol::op::Outcome;
use crate::protocol::settings::{Bug, SILENCE_TICKS};
use hamsaz_core::plan::MethodId;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;

/// An attempt holds calls up, so it is called off after this long, and the next waits as long.
const TIMEOUT_TICKS: u32 = 3 * SILENCE_TICKS;
/// A member is silent while it migrates, so each check that is cut short doubles the next one's time.
const DOUBLINGS_LIMIT: u32 = 7;
const REASON_CHARS_LIMIT: usize = 2000;

#[derive(Default)]
pub(super) struct Upgrader {
    /// Whether anything has happened since the last look.
    pub is_due: bool,
    /// The log must hold this replica's stream up to here before it offers or begins again.
    spoken_through: Seq,
    /// What it has said in the running attempts. Saying it again after a restart is harmless.
    drained: BTreeSet<AttemptId>,
    checked: BTreeSet<AttemptId>,
    /// The code that has had an attempt under this program, whose migration may be a new one.
    tried: BTreeSet<CodeId>,
    /// The code whose plan has a counterexample, with that in words. It is never offered.
    refuted: BTreeMap<CodeId, String>,
    /// How many checks it has made since an upgrade last ended in a switch or a refusal.
    checks: u32,
    /// The attempts that ran at the last look, and for how long they have.
    timed: Vec<AttemptId>,
    attempt_ticks: u32,
    resting_ticks: u32,
}

/// What a call of some version of an object's code is to the version in force.
pub(super) enum Translation {
    To(CodeVersion, MethodId),
    /// It must wait for an upgrade to end.
    Later,
    /// The version in force has no such update.
    Missing(Outcome),
}

impl Core {
    /// This program's code that the cluster could take up next.
    fn newer_code(&self) -> impl Iterator<Item = &Code> {
        let meta = &self.committed.meta;
        let catalog = &self.committed.catalog;
        catalog.newest().filter_map(|newest| {
            let Some(kind) = meta.type_named(&newest.signature().name) else { return Some(newest) };
            let Signature { name, version, .. } = &meta.types[kind.index()].definition.signature;
            let follows = |it: &&Code| it.migration.as_ref().is_some_and(|it| it.0 == *version);
            catalog.iter().filter(|it| it.signature().name == *name).find(follows)
        })
    }

    /// This program's code whose plan the cluster may come to run by, unless this replica has
    /// offered it before: it offers only what has passed its spot check.
    pub fn unchecked_code(&self) -> Vec<Code> {
        let meta = &self.committed.meta;
        let is_checked = |code: &Code| {
            let running = self.entry_for(code).map(|it| it.definition.signature.version.0);
            let offers = meta.offers.get(&self.me.id);
            (meta.cluster_identity.is_some() && running >= Some(code.signature().version.0))
                || offers.is_some_and(|it| it.contains(&code.signature().id()))
        };
        self.committed.catalog.iter().filter(|code| !is_checked(code)).cloned().collect()
    }

    /// Keeps the cluster from taking up code that has failed its spot check.
    pub fn refute(&mut self, code: &Code, counterexample: String) {
        self.upgrading.refuted.insert(code.signature().id(), counterexample);
    }

    fn is_refuted(&self, code: &Code) -> bool {
        self.upgrading.refuted.contains_key(&code.signature().id())
    }

    fn entry_for(&self, code: &Code) -> Option<&TypeEntry> {
        let meta = &self.committed.meta;
        meta.type_named(&code.signature().name).map(|kind| &meta.types[kind.index()])
    }

    fn attempts(&self) -> impl Iterator<Item = &Attempt> {
        self.committed.meta.types.iter().filter_map(TypeEntry::attempt)
    }

    pub(super) fn is_held_for_upgrade(&self, entry: &TypeEntry) -> bool {
        entry.attempt().is_some() && !Bug::NoDrainBeforeUpgrade.is(self.settings.bug)
    }

    pub(super) fn translate(
        &self,
        object: ObjectId,
        version: CodeVersion,
        method: MethodId,
    ) -> Translation {
        let refuse = |why: String| Translation::Missing(Outcome::Refused(why));
        let Some(entry) = self.committed.meta.type_of(object) else {
            return refuse("the cluster has no such object".into());
        };
        let running = &entry.definition.signature;
        if self.is_held_for_upgrade(entry) {
            return Translation::Later;
        }
        if version == running.version {
            return Translation::To(version, method);
        }
        let Signature { name, version: in_force, .. } = running;
        let Some(theirs) = self.committed.catalog.version(name, version).map(Code::signature)
        else {
            return refuse(format!("{} does not have {version} of `{name}`", self.me.id));
        };
        let delta = theirs.update_name(method);
        match theirs.counterpart(method, running) {
            Some(method) => Translation::To(*in_force, method),
            None if version.0 > in_force.0 => Translation::Missing(Outcome::Unavailable(format!(
                "`{delta}` needs {version} of `{name}`, and the cluster runs {in_force}: {}",
                self.upgrade_obstacle(name).unwrap_or_default()
            ))),
            None => refuse(format!("{in_force} of `{name}` has no `{delta}` with those types")),
        }
    }

    /// Why the cluster does not run this program's newest version of a type, unless it does.
    pub fn upgrade_obstacle(&self, type_name: &str) -> Option<String> {
        let meta = &self.committed.meta;
        let code = self.newer_code().find(|it| it.signature().name == type_name)?;
        let Signature { name, version, .. } = code.signature();
        if let Some(why) = self.upgrading.refuted.get(&code.signature().id()) {
            return Some(format!(
                "{version} of `{name}` is refused, as its plan does not fit its code: {why}"
            ));
        }
        let lacking = ids::list(meta.lacking(code.signature().id()));
        Some(match self.entry_for(code).map(|it| &it.upgrade) {
            Some(Upgrade::Running(attempt)) if attempt.awaited.is_empty() => {
                format!("the upgrade to {version} waits for earlier calls to be decided")
            }
            Some(Upgrade::Running(attempt)) => {
                let awaited = ids::list(attempt.awaited.iter().copied());
                format!("the upgrade to {version} waits for {awaited}")
            }
            _ if !lacking.is_empty() => {
                format!("{version} of `{name}` waits for {lacking} to run a program that has it")
            }
            Some(Upgrade::Refused(_, why)) => format!("the upgrade to {version} is refused: {why}"),
            Some(Upgrade::Idle) | None => {
                format!("{version} of `{name}` starts once all members answer; {}", self.obstacle())
            }
        })
    }

    /// The same for all types.
    pub(super) fn upgrade_obstacles(&self) -> String {
        let names = self.newer_code().map(|code| &code.signature().name);
        Vec::from_iter(names.filter_map(|name| self.upgrade_obstacle(name))).join("; ")
    }

    /// Has refused upgrades tried again.
    pub(super) fn retry_upgrades(&mut self) {
        self.upgrading.tried.clear();
        self.upgrading.resting_ticks = 0;
        self.upgrading.is_due = true;
    }

    /// How the upgrades that were asked for at this index have ended, once they have.
    pub(super) fn upgrade_outcome(&self, asked_at: LogIndex) -> Option<Outcome> {
        let is_refused = |code: &&Code| {
            let upgrade = self.entry_for(code).map(|it| &it.upgrade);
            matches!(upgrade, Some(&Upgrade::Refused(index, _)) if index > asked_at)
                || self.is_refuted(code)
        };
        match self.newer_code().find(is_refused) {
            Some(code) => self.upgrade_obstacle(&code.signature().name).map(Outcome::Refused),
            None => self.newer_code().next().is_none().then_some(Outcome::Done),
        }
    }

    pub(super) fn tick_upgrading(&mut self) {
        let is_running = self.attempts().next().is_some();
        let Upgrader { attempt_ticks, resting_ticks, is_due, .. } = &mut self.upgrading;
        *attempt_ticks = if is_running { *attempt_ticks + 1 } else { 0 };
        *resting_ticks = resting_ticks.saturating_sub(1);
        *is_due = true;
    }

    /// Says what the committed state waits for, also if that was met in a snapshot or at a restart.
    pub(super) fn take_part_in_upgrades(&mut self) {
        let is_due = mem::take(&mut self.upgrading.is_due);
        if is_due {
            self.follow_attempts();
        }
        let meta = &self.committed.meta;
        let me = self.me.id;
        let is_settled = meta.offers.is_empty() && self.attempts().next().is_none();
        if !is_due
            || !meta.members.is_admitted(self.me)
            || (is_settled && self.newer_code().next().is_none())
        {
            return;
        }
        let attempts: Vec<_> = self.attempts().map(|it| (it.id, it.stage)).collect();
        for said in [&mut self.upgrading.drained, &mut self.upgrading.checked] {
            said.retain(|id| attempts.iter().any(|(running, _)| running == id));
        }
        let mut events: Vec<_> = attempts.into_iter().filter_map(|it| self.word_on(it)).collect();
        if self.streams.get(me).logged() >= self.upgrading.spoken_through {
            let initiative = self.initiative();
            if !initiative.is_empty() {
                self.seal_record();
                self.upgrading.spoken_through = self.open_seq();
            }
            events.extend(initiative);
        }
        events.into_iter().for_each(|event| self.append_action(&Action::Upgrade(event)));
    }

    /// Gives each attempt its own time, and rests after one that any member has called off.
    fn follow_attempts(&mut self) {
        let running = Vec::from_iter(self.attempts().map(|it| it.id));
        if running == self.upgrading.timed {
            return;
        }
        self.upgrading.attempt_ticks = 0;
        for AttemptId(kind, _) in mem::replace(&mut self.upgrading.timed, running) {
            match self.committed.meta.types[kind.index()].upgrade {
                Upgrade::Idle => self.upgrading.resting_ticks = TIMEOUT_TICKS,
                Upgrade::Refused(..) => self.upgrading.checks = 0,
                Upgrade::Running(_) => {}
            }
        }
    }

    fn word_on(&mut self, (id, stage): (AttemptId, Stage)) -> Option<UpgradeEvent> {
        let Attempt { target, awaited, .. } = self.committed.meta.types[id.0.index()].attempt()?;
        let code = target.signature.id();
        if !awaited.contains(&self.me.id) || self.newer_code().all(|it| it.signature().id() != code)
        {
            return None;
        }
        match stage {
            Stage::Draining => {
                self.upgrading.drained.insert(id).then_some(UpgradeEvent::Drained(id))
            }
            Stage::Checking(_) => self.upgrading.checked.insert(id).then(|| {
                self.upgrading.tried.insert(code);
                self.upgrading.checks += 1;
                let checked = self.committed.migrated(id.0, target).map(|(_, hash)| hash);
                let checked = checked.map_err(|why| why.chars().take(REASON_CHARS_LIMIT).collect());
                UpgradeEvent::Checked(id, checked)
            }),
        }
    }

    /// What this replica has to offer, begin or call off.
    fn initiative(&mut self) -> Vec<UpgradeEvent> {
        let meta = &self.committed.meta;
        let offer: BTreeSet<_> = self
            .newer_code()
            .filter(|it| !self.is_refuted(it))
            .map(|it| it.signature().id())
            .collect();
        if !meta.offers.get(&self.me.id).map_or(offer.is_empty(), |logged| *logged == offer) {
            return vec![UpgradeEvent::Offer(offer)];
        }
        let all_answer = meta.members.iter().all(|(id, _)| self.reaches(id));
        if self.attempts().next().is_some() {
            let is_checking = self.attempts().any(|it| it.stage != Stage::Draining);
            let doublings = if is_checking { self.upgrading.checks.saturating_sub(1) } else { 0 };
            let timeout = TIMEOUT_TICKS << doublings.min(DOUBLINGS_LIMIT);
            if (all_answer || doublings > 0) && self.upgrading.attempt_ticks < timeout {
                return Vec::new();
            }
            return self.attempts().map(|it| UpgradeEvent::CallOff(it.id)).collect();
        }
        let is_ready = |code: &&Code| {
            let upgrade = self.entry_for(code).map(|it| &it.upgrade);
            let id = code.signature().id();
            meta.lacking(id).next().is_none()
                && !(matches!(upgrade, Some(Upgrade::Refused(..)))
                    && self.upgrading.tried.contains(&id))
                && (upgrade.is_none() || (all_answer && self.upgrading.resting_ticks == 0))
        };
        let begin = |code: &Code| UpgradeEvent::Begin(code.definition.clone().into());
        self.newer_code().filter(is_ready).map(begin).collect()
    }

    /// Follows the committed state when it has switched these objects to another version.
    pub(super) fn follow_upgrade(&mut self, objects: &[ObjectId]) -> Result<(), Halt> {
        self.settle_before_upgrade(objects)?;
        for &object in objects {
            self.live.0[object.index()] = self.committed.states.0[object.index()].duplicate();
            self.redefine_reordered(object);
            self.out.delta.renewed.insert(object);
        }
        self.upgrading.checks = 0;
        self.upgrading.timed = Vec::new();
        self.forget_ended_permits();
        Ok(())
    }
}

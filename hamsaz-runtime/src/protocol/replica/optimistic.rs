//! The live side of the objects that have an `order`: their unsettled calls and settled states.

use crate::format::client::Applied;
use crate::format::ids::{CodeVersion, Identity, ObjectId, ReplicaId};
use crate::format::log::{Action, CallBatch, CallId, Event, OwnedCall, Record};
use crate::format::snapshot::Verdict;
use crate::object::Machine;
use crate::protocol::committed::{ClusterMeta, CommittedState};
use crate::protocol::machines::{Duplicates, Machines};
use crate::protocol::optimistic::{History, Placement, Preference, Tentative, TentativeStep};
use crate::protocol::{Halt, Outputs};
use std::collections::{BTreeMap, BTreeSet};
use std::mem;

/// After this long without any call being settled, new ones no longer wait for that.
const HOLD_TICKS: u32 = 20;

/// After this long with no event, the peers are taken to have settled their calls too.
const QUIET_TICKS: u32 = 20;

/// A member's preference among the calls of any version.
pub type Preferences = Box<dyn Fn(CodeVersion) -> Preference + Send>;

pub struct OptimisticObjects {
    me: Identity,
    objects: BTreeMap<ObjectId, OptimisticObject>,
    preferences: BTreeMap<ObjectId, Preferences>,
    /// For how long calls have been stable and none was settled.
    congested_ticks: u32,
    /// For how long no object has advanced.
    quiet_ticks: u32,
    /// The objects for which events or members have come since they last advanced.
    behind: BTreeSet<ObjectId>,
    /// The objects that have put off arranging their calls.
    provisional: BTreeSet<ObjectId>,
}

struct OptimisticObject {
    tentative: Tentative,
    /// The state that holds the settled calls alone.
    settled: Box<dyn Machine>,
}

/// Each update of a batch as a call of its own.
pub fn parts(
    origin: ReplicaId,
    object: ObjectId,
    version: CodeVersion,
    batch: &CallBatch,
) -> impl Iterator<Item = OwnedCall> {
    let call = move |(method, arguments)| OwnedCall {
        origin,
        object,
        version,
        method,
        arguments,
        ordered: false,
    };
    batch.parts.iter().cloned().map(call)
}

/// The same steps, for a copy to repeat.
fn applied(steps: Vec<TentativeStep>, object: ObjectId, version: CodeVersion) -> Vec<Applied> {
    let mut applied = Vec::new();
    for step in steps {
        match step {
            TentativeStep::Undone(count) => applied.push(Applied::Undone(count)),
            TentativeStep::Made(call) => applied.extend(
                parts(call.id.origin, object, version, &call.batch).map(Applied::Tentative),
            ),
            TentativeStep::Undoable(count) => applied.push(Applied::Undoable(count)),
        }
    }
    applied
}

impl OptimisticObjects {
    pub fn new(me: Identity) -> Self {
        Self {
            me,
            objects: BTreeMap::new(),
            preferences: BTreeMap::new(),
            congested_ticks: 0,
            quiet_ticks: QUIET_TICKS,
            behind: BTreeSet::new(),
            provisional: BTreeSet::new(),
        }
    }

    /// Whether an object has had an event lately, so that peers may wait for this replica's records.
    pub fn is_settling(&self) -> bool {
        self.quiet_ticks < QUIET_TICKS
    }

    pub fn history(&self, object: ObjectId) -> Option<&History> {
        self.objects.get(&object).map(|it| &it.tentative.history)
    }

    pub fn settled(&self, object: ObjectId) -> Option<&dyn Machine> {
        self.objects.get(&object).map(|it| &*it.settled)
    }

    /// Steps that lead from an object's settled state to its live one.
    pub fn steps_from_settled(
        &self,
        object: ObjectId,
        version: CodeVersion,
    ) -> Option<Vec<Applied>> {
        Some(applied(self.objects.get(&object)?.tentative.steps_from_settled(), object, version))
    }

    pub fn prefer(&mut self, object: ObjectId, preferences: Preferences) {
        self.preferences.insert(object, preferences);
    }

    pub fn is_behind(&self) -> bool {
        !self.behind.is_empty()
    }

    pub fn take_behind(&mut self) -> BTreeSet<ObjectId> {
        mem::take(&mut self.behind)
    }

    pub fn note_touched(&mut self, touched: &[ObjectId]) {
        self.behind.extend(touched.iter().filter(|object| self.objects.contains_key(object)));
    }

    /// Starts an object from the committed state, which its live state must be a copy of.
    pub fn start(
        &mut self,
        object: ObjectId,
        committed: &CommittedState,
        duplicates: &mut Duplicates,
        out: &mut Outputs,
    ) {
        if let Some(history) = &committed.meta.objects[object].history {
            self.start_with(object, History::clone(history), committed, duplicates, out);
        }
    }

    /// Drops what it holds of a deleted object.
    pub fn forget(&mut self, object: ObjectId, out: &mut Outputs) {
        if let Some(forgotten) = self.objects.remove(&object) {
            out.garbage.push(Box::new(forgotten.settled));
        }
        self.preferences.remove(&object);
        self.behind.remove(&object);
        self.provisional.remove(&object);
    }

    /// Follows a change of plan. All the object's calls must be settled.
    pub fn replan(&mut self, object: ObjectId, meta: &ClusterMeta) {
        let logged = meta.objects[object].history.as_ref();
        if let Some((own, logged)) = self.objects.get_mut(&object).zip(logged) {
            own.tentative.history.replan(logged.plan().clone());
        }
    }

    /// Follows a migration. It keeps its own history, which may hold acknowledgements that the log lacks.
    pub fn redefine(
        &mut self,
        object: ObjectId,
        committed: &CommittedState,
        duplicates: &mut Duplicates,
        out: &mut Outputs,
    ) {
        if let Some(history) = self.history(object).cloned() {
            self.start_with(object, history, committed, duplicates, out);
        }
    }

    fn start_with(
        &mut self,
        object: ObjectId,
        history: History,
        committed: &CommittedState,
        duplicates: &mut Duplicates,
        out: &mut Outputs,
    ) {
        let settled = duplicates.take(object);
        let settled = settled.unwrap_or_else(|| committed.states.0[object].duplicate());
        let started = OptimisticObject { tentative: Tentative::new(history), settled };
        if let Some(earlier) = self.objects.insert(object, started) {
            out.garbage.push(Box::new(earlier.settled));
        }
        self.behind.insert(object);
        out.settled.renew(object, duplicates.take(object));
    }

    /// Catches up with records that were replayed. The votes that it owes are cast next round.
    pub fn resume(
        &mut self,
        meta: &ClusterMeta,
        live: &mut Machines,
        out: &mut Outputs,
    ) -> Result<(), Halt> {
        for object in self.behind.clone() {
            self.catch_up(object, meta, live, out)?;
        }
        Ok(())
    }

    /// Advances an object, and puts nothing off. The votes that it owes are cast when it next does.
    pub fn catch_up(
        &mut self,
        object: ObjectId,
        meta: &ClusterMeta,
        live: &mut Machines,
        out: &mut Outputs,
    ) -> Result<(), Halt> {
        let Some(it) = self.objects.get_mut(&object) else { return Ok(()) };
        it.tentative.hurry();
        if !self.advance(object, meta, live, out)?.is_empty() {
            self.objects.entry(object).and_modify(|it| it.tentative.history.look_again());
            self.behind.insert(object);
        }
        Ok(())
    }

    /// Has every object arrange the calls that it has put off.
    pub fn end_provisional(
        &mut self,
        meta: &ClusterMeta,
        live: &mut Machines,
        out: &mut Outputs,
    ) -> Result<(), Halt> {
        let objects = mem::take(&mut self.provisional);
        objects.into_iter().try_for_each(|object| self.catch_up(object, meta, live, out))
    }

    #[cfg(feature = "sim")]
    pub fn is_provisional(&self, object: ObjectId) -> bool {
        self.provisional.contains(&object)
    }

    /// Takes the calls that an entry has settled just by logging them.
    pub fn note_logged(&mut self, object: ObjectId, placements: Vec<Placement>) {
        if let Some(it) = self.objects.get_mut(&object) {
            it.tentative.note_logged(placements);
            self.behind.insert(object);
        }
    }

    /// Takes the events of a record that is new to the live state.
    pub fn deliver_record(&mut self, record: &Record, live: &Machines) {
        if self.objects.is_empty() {
            return;
        }
        for action in record.actions() {
            if let Action::Reordered(object, event) = action {
                self.deliver(object, record.origin(), event, live);
            }
        }
    }

    pub fn deliver(&mut self, object: ObjectId, origin: ReplicaId, event: Event, live: &Machines) {
        if let Some(it) = self.objects.get_mut(&object) {
            it.tentative.deliver(&live.0[object], origin, event);
            self.behind.insert(object);
        }
    }

    /// Notes a member that the log has just added.
    pub fn welcome(&mut self, id: ReplicaId, meta: &ClusterMeta) {
        for it in self.objects.values_mut() {
            it.tentative.history.welcome(id, meta.index, &meta.members);
        }
    }

    /// Makes a call of this replica's own on the live state, if it is permissible there.
    pub fn make_call(
        &mut self,
        object: ObjectId,
        batch: &CallBatch,
        live: &mut Machines,
    ) -> (Verdict, Option<CallId>) {
        let it = self.objects.get_mut(&object).expect("only such objects take proposals");
        self.behind.insert(object);
        it.tentative.propose(&mut live.0[object], self.me.id, batch)
    }

    /// Places and settles what has arrived. Gives the votes that this replica owes.
    pub fn advance(
        &mut self,
        object: ObjectId,
        meta: &ClusterMeta,
        live: &mut Machines,
        out: &mut Outputs,
    ) -> Result<Vec<Event>, Halt> {
        let mut votes = Vec::new();
        let Some((it, signature)) = self.objects.get_mut(&object).zip(meta.signature_of(object))
        else {
            return Ok(votes);
        };
        self.quiet_ticks = 0;
        let OptimisticObject { tentative, settled } = it;
        for group in tentative.advance(&mut live.0[object], &mut **settled, &meta.members)? {
            if tentative.history.owes_vote(self.me.id, group[0].id)
                && meta.members.is_admitted(self.me)
            {
                let preference = self.preferences.get(&object).map(|it| it(signature.version));
                votes.push(tentative.vote(&mut **settled, &group, preference.as_ref()));
            }
        }
        if tentative.is_provisional() {
            self.provisional.insert(object);
        } else {
            self.provisional.remove(&object);
        }

        // The readers' copies repeat what was done here.
        let changes = mem::take(&mut tentative.changes);
        for step in applied(changes.tentative, object, signature.version) {
            out.delta.add(object, step);
        }
        for Placement { call, verdict } in changes.settled {
            if verdict.is_ok() {
                let parts = parts(call.id.origin, object, signature.version, &call.batch);
                parts.for_each(|part| out.settled.add_call(part));
            }
            out.settled_calls.push((object, call.id));
            self.congested_ticks = 0;
        }
        Ok(votes)
    }

    /// Whether new calls should wait for earlier ones to be settled. Under a steady load, calls
    /// would otherwise keep joining a group, and it would never close.
    pub fn holds_new_calls(&self, object: ObjectId) -> bool {
        self.congested_ticks < HOLD_TICKS && self.history(object).is_some_and(History::is_congested)
    }

    pub fn tick(&mut self) {
        self.quiet_ticks = self.quiet_ticks.saturating_add(1);
        for object in &self.provisional {
            if self.objects.get_mut(object).is_some_and(|it| it.tentative.tick()) {
                self.behind.insert(*object);
            }
        }
        let mut histories = self.objects.values().map(|it| &it.tentative.history);
        let is_congested = histories.any(|it| !it.tail().is_empty() && it.is_congested());
        self.congested_ticks =
            if is_congested { self.congested_ticks.saturating_add(1) } else { 0 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::tally::ADD;
    use crate::fixtures::trio;
    use crate::format::client::Settlement;
    use crate::format::log::Progress;
    use hamsaz_core::plan::{Commit, Mode, Order, Reordering};

    #[test]
    fn a_call_is_settled_only_once_every_other_member_has_acknowledged_it() {
        let object = ObjectId::FIRST;
        let mut committed = trio::admitted();
        let plan = Reordering::new(Mode::new(Order::Resolve, Commit::Stable), 2);
        committed.meta.objects[ObjectId::FIRST].history = Some(Box::new(History::new(plan)));
        let mut live = committed.states.clone();
        let mut out = Outputs::default();
        let mut objects = OptimisticObjects::new(trio::identity(1));
        objects.start(object, &committed, &mut Duplicates::default(), &mut out);

        let id = CallId { origin: ReplicaId(2), number: 1 };
        let call = CallBatch { parts: [(ADD, vec![1].into())].into(), ..CallBatch::default() };
        let acknowledgement =
            Progress { delivered: [(id.origin, 1)].into(), ..Progress::default() };
        let mut settlement_after = |origin, event| {
            objects.deliver(object, ReplicaId(origin), event, &live);
            assert_eq!(objects.take_behind(), [object].into());
            objects.advance(object, &committed.meta, &mut live, &mut out).unwrap();
            objects.history(object).unwrap().settlement(id)
        };
        assert_eq!(settlement_after(2, Event::Call(call)), Settlement::Unsettled);
        let progress = || Event::Progress(acknowledgement.clone());
        assert_eq!(settlement_after(1, progress()), Settlement::Unsettled);
        assert!(matches!(settlement_after(3, progress()), Settlement::Settled(_)));
        assert_eq!(out.settled_calls, [(object, id)]);
    }
}

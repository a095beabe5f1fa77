//! Judges an atomic call: several requests, of which all are applied or none.
//!
//! If a permit blocks any part, every part is deferred in its own object, which keeps conflicting
//! permits from being granted anew. They are judged once none is blocked. A waiting call holds
//! nothing that another request needs, so two atomic calls cannot deadlock.
//!
//! Each part gets the decision on the whole. Its value is the list of the parts' values, and its own
//! error is the position of the part that was rejected, with the reason.

use super::{CommittedState, Decision, Effect};
use crate::format::encoding;
use crate::format::ids::ObjectId;
use crate::format::log::{AtomicHeader, Invocation, OwnedCall};
use crate::format::snapshot::{Deferred, FirstAnswer, RequestId, Verdict, WaitingAtomic};
use crate::object::Rejection;
use crate::planted::planted;
use crate::protocol::permits::Scope;
use std::collections::{BTreeMap, BTreeSet};

/// The atomic calls whose parts are deferred, each by the id of its first.
#[derive(Clone, Debug, Default)]
pub struct WaitingAtomics(pub BTreeMap<RequestId, WaitingAtomic>);

impl WaitingAtomics {
    pub(super) fn has_part(&self, id: RequestId) -> bool {
        self.0.range(..=id).next_back().is_some_and(|(first, call)| {
            (first.origin, first.seq) == (id.origin, id.seq)
                && ((id.nth - first.nth) as usize) < call.objects.len()
        })
    }
}

/// The ids of a call's parts.
pub(super) fn part_ids(first: RequestId) -> impl Iterator<Item = RequestId> {
    (first.nth..=u32::MAX).map(move |nth| RequestId { nth, ..first })
}

fn rejection_of_part(position: usize, why: Rejection) -> Verdict {
    Err(Rejection::Method(encoding::encode(&(position, why))))
}

impl CommittedState {
    pub(super) fn request_atomic(
        &mut self,
        first: RequestId,
        header: AtomicHeader,
        parts: &[Invocation<'_>],
    ) -> Decision {
        if let Some(decision) = self.earlier_answer(header.retry.as_ref(), || header.hash) {
            return decision;
        }
        if parts.iter().any(|part| self.meta.objects.was_deleted(part.object)) {
            return Decision::Deleted;
        }
        let is_invalid = |part: &Invocation<'_>| {
            !self.meta.is_current(*part) || self.meta.objects[part.object].history.is_some()
        };
        if let Some(position) = parts.iter().position(is_invalid) {
            let why = "the part is of no object and version that can be in an atomic call".into();
            return Decision::Judged(rejection_of_part(position, Rejection::Argument(why)));
        }
        if parts.iter().all(|part| self.meta.objects[part.object].permits.is_idle()) {
            return self.judge_atomic(first, header, parts);
        }
        let scopes_of =
            |part| self.scopes_of(part).unwrap_or_else(|| [Scope::any(part.method)].into());
        let scopes = Vec::from_iter(parts.iter().copied().map(scopes_of));
        let mut is_blocked = false;
        for (part, scopes) in parts.iter().zip(&scopes) {
            self.activity.touched.insert(part.object);
            let object = &mut self.meta.objects[part.object];
            is_blocked |= object.permits.recall_for(&object.table, first.origin, scopes);
        }
        if !is_blocked {
            return self.judge_atomic(first, header, parts);
        }
        if !parts.iter().all(|part| self.meta.objects[part.object].permits.can_defer()) {
            return Decision::QueueFull;
        }
        for ((id, &part), scopes) in part_ids(first).zip(parts).zip(scopes) {
            self.meta.objects[part.object].permits.defer(id, scopes, Deferred::of(part, None));
        }
        let objects = parts.iter().map(|part| part.object).collect();
        self.meta.atomics.0.insert(first, WaitingAtomic { header, objects });
        Decision::Deferred
    }

    /// Judges the waiting calls that no permit blocks any longer, now that some of `freed` came back.
    pub(super) fn judge_cleared_atomics(
        &mut self,
        freed: &BTreeSet<ObjectId>,
        effects: &mut Vec<Effect>,
    ) {
        let is_cleared = |(id, &object): (RequestId, &ObjectId)| {
            let object = &self.meta.objects[object];
            object.permits.awaited_by(&object.table, id).next().is_none()
        };
        let cleared = self.meta.atomics.0.iter().filter(|&(&first, call)| {
            call.objects.iter().any(|object| freed.contains(object))
                && part_ids(first).zip(&call.objects).all(is_cleared)
        });
        for first in Vec::from_iter(cleared.map(|(&first, _)| first)) {
            self.end_wait(first, effects, |committed, header, parts| {
                let earlier = committed.earlier_answer(header.retry.as_ref(), || header.hash);
                earlier.unwrap_or_else(|| committed.judge_atomic(first, header, parts))
            });
        }
    }

    /// Refuses the waiting calls that have a part of an object which is being deleted.
    pub(super) fn call_off_atomic_calls_of(&mut self, object: ObjectId, effects: &mut Vec<Effect>) {
        let waiting = self.meta.atomics.0.iter().filter(|(_, call)| call.objects.contains(&object));
        for first in Vec::from_iter(waiting.map(|(&first, _)| first)) {
            self.end_wait(first, effects, |committed, header, _| {
                let earlier = committed.earlier_answer(header.retry.as_ref(), || header.hash);
                earlier.unwrap_or(Decision::Deleted)
            });
        }
    }

    fn end_wait(
        &mut self,
        first: RequestId,
        effects: &mut Vec<Effect>,
        decide: impl FnOnce(&mut Self, AtomicHeader, &[Invocation<'_>]) -> Decision,
    ) {
        let Some(WaitingAtomic { header, objects }) = self.meta.atomics.0.remove(&first) else {
            return;
        };
        self.activity.touched.extend(&objects);
        let take = |(id, object): (RequestId, ObjectId)| {
            let (_, request) = self.meta.objects[object].permits.take_deferred(id)?;
            Some(request.into_call(id, object))
        };
        let parts = Vec::from_iter(part_ids(first).zip(objects).filter_map(take));
        let decision =
            decide(self, header, &Vec::from_iter(parts.iter().map(OwnedCall::invocation)));
        let late = |(id, part)| Effect::Late(id, part, decision.clone());
        effects.extend(part_ids(first).zip(parts).map(late));
    }

    fn judge_atomic(
        &mut self,
        first: RequestId,
        header: AtomicHeader,
        parts: &[Invocation<'_>],
    ) -> Decision {
        let verdict = self.attempt_parts(first, parts);
        if let Some(retry) = header.retry {
            let decided_at = self.meta.index;
            let answer = FirstAnswer { call: header.hash, verdict: verdict.clone(), decided_at };
            self.meta.retries.remember(retry, answer);
        }
        Decision::Judged(verdict)
    }

    fn attempt_parts(&mut self, first: RequestId, parts: &[Invocation<'_>]) -> Verdict {
        let mut values = Vec::new();
        let mut side_effects = Vec::new();
        for (position, part) in parts.iter().enumerate() {
            let (verdict, effects) = self.judge_for(first, |states| {
                states.0[part.object].attempt_as_part(part.method, part.arguments)
            });
            match verdict {
                Ok(value) => values.push(value),
                Err(why) => {
                    for earlier in
                        parts[..position].iter().rev().filter(|_| !planted!(NoAtomicUndo))
                    {
                        let was_undone = self.states.0[earlier.object].undo(1);
                        assert!(was_undone, "a state keeps the parts of an atomic call to undo");
                    }
                    return rejection_of_part(position, why);
                }
            }
            side_effects.push(effects);
        }
        for (&part, effects) in parts.iter().zip(side_effects) {
            self.states.0[part.object].keep_undoable(0);
            self.meta.count(part);
            self.keep_side_effects(part.object, effects);
        }
        Ok(encoding::encode(&values).into())
    }
}

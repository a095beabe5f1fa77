//! The path of a call of an object with an `order`. It is made here at once, and settled later.

use super::calls::Translation;
use crate::format::client::{Answer, Failure, Path, Reply, Settlement};
use crate::format::ids::{self, CodeVersion, ObjectId};
use crate::format::log::{Action, CallBatch, Event, Invocation};
use crate::format::snapshot::RequestId;
use crate::object::{Cause, Rejection, speaking};
use crate::protocol::op::{Millis, Waiter};
use crate::protocol::optimistic::History;
use crate::protocol::{Core, Halt};
use std::mem;

/// A call that is not made yet. It is in no stream, so its timeout is `Unavailable`.
pub(super) struct QueuedProposal {
    pub waiter: Waiter,
    object: ObjectId,
    version: CodeVersion,
    batch: CallBatch,
    /// Its requests for permits.
    asked: Vec<RequestId>,
    /// The log turns a request down when too many wait, and may do so within one round. Asking
    /// again at once would then never end.
    has_asked_this_tick: bool,
}

impl QueuedProposal {
    fn invocations(&self) -> impl Iterator<Item = Invocation<'_>> {
        let Self { object, version, .. } = *self;
        self.batch.parts.iter().map(move |(method, arguments)| Invocation {
            object,
            version,
            method: *method,
            arguments,
        })
    }
}

/// Why a call cannot be made yet.
enum Obstacle {
    NoCalls,
    /// An upgrade is under way, or the plan in force lacks a conflict of the call.
    Upgrade,
    Newcomer,
    Congestion,
    Required,
    Permit,
}

impl Core {
    pub(super) fn propose(
        &mut self,
        waiter: Waiter,
        object: ObjectId,
        version: CodeVersion,
        batch: CallBatch,
    ) {
        if self.committed.meta.objects.was_deleted(object) {
            return self.reply(waiter, Err(Failure::deleted()));
        }
        if self.history(object).is_none() {
            return self.reply(
                waiter,
                Err(Failure::Refused(Cause::Invalid, "the object has no `order`".into())),
            );
        }
        self.try_proposal(QueuedProposal {
            waiter,
            object,
            version,
            batch,
            asked: Vec::new(),
            has_asked_this_tick: false,
        });
    }

    pub(super) fn refuse_proposals_of(&mut self, deleted: ObjectId) {
        for proposal in mem::take(&mut self.proposals) {
            if proposal.object == deleted {
                self.reply(proposal.waiter, Err(Failure::deleted()));
            } else {
                self.proposals.push_back(proposal);
            }
        }
    }

    /// Brings the live states up to date, and makes the calls that have waited.
    pub(super) fn advance_optimistic(&mut self) -> Result<(), Halt> {
        for object in self.optimistic.take_behind() {
            if self.history(object).is_some_and(History::needs_acknowledgements) {
                self.acknowledge(object);
            }
            for vote in self.optimistic.advance(
                object,
                &self.committed.meta,
                &mut self.live,
                &mut self.out,
            )? {
                self.announce(object, vote);
            }
        }
        for proposal in mem::take(&mut self.proposals) {
            self.try_proposal(proposal);
        }
        Ok(())
    }

    /// Tells the others what this replica has delivered. They take its next call to follow just
    /// that, so this must come before any new call.
    fn acknowledge(&mut self, object: ObjectId) {
        let meta = &self.committed.meta;
        let history = self.history(object).filter(|_| meta.members.is_admitted(self.me));
        if let Some(progress) = history.and_then(|it| it.progress_to_report(self.me.id, meta.index))
        {
            self.announce(object, Event::Progress(progress));
        }
    }

    fn announce(&mut self, object: ObjectId, event: Event) {
        self.optimistic.deliver(object, self.me.id, event.clone(), &self.live);
        self.append_action(&Action::Reordered(object, event));
    }

    fn try_proposal(&mut self, mut proposal: QueuedProposal) {
        if let Err(answer) = self.prepare(&mut proposal) {
            return self.reply(proposal.waiter, answer);
        }
        let Some(obstacle) = self.obstacle_to(&proposal) else {
            return self.make_proposed_call(proposal);
        };
        if let Obstacle::Permit = obstacle {
            self.ask_for_permits(&mut proposal);
        }
        self.proposals.push_back(proposal);
    }

    /// Brings a call up to date with the version in force and with the calls that it requires.
    /// An error is its answer.
    fn prepare(&self, proposal: &mut QueuedProposal) -> Result<(), Answer> {
        let callers_version = proposal.version;
        for (method, _) in &mut proposal.batch.parts {
            match self.translate(proposal.object, callers_version, *method) {
                Translation::To(version, in_force) => {
                    proposal.version = version;
                    *method = in_force;
                }
                Translation::Later => break,
                Translation::Missing(failure) => return Err(Err(*failure)),
            }
        }
        let history = self.history_of(proposal);
        if history.tail().len() >= history.plan().mode.max_tail as usize {
            let why =
                format!("`max_tail` calls are unsettled, and {}", self.why_unsettled(history));
            return Err(Err(Failure::Unavailable(Cause::Overloaded, why)));
        }
        for id in mem::take(&mut proposal.batch.requires) {
            match history.settlement(id) {
                Settlement::Unsettled => proposal.batch.requires.push(id),
                Settlement::Settled(Ok(_)) | Settlement::KeptLongAgo => {}
                Settlement::Settled(Err(_)) => {
                    return Err(Ok(Reply::Judged(Err(Rejection::Required), Path::Free)));
                }
                Settlement::Forgotten => {
                    return Err(Err(Failure::Refused(
                        Cause::Limit,
                        "the required call is too old".into(),
                    )));
                }
            }
        }
        Ok(())
    }

    fn history_of(&self, proposal: &QueuedProposal) -> &History {
        self.history(proposal.object).expect("only objects with an `order` take proposals")
    }

    fn needs_permit(&self, call: &Invocation<'_>) -> bool {
        !self.committed.meta.objects[call.object].table.is_free(call.method)
    }

    fn obstacle_to(&self, proposal: &QueuedProposal) -> Option<Obstacle> {
        let meta = &self.committed.meta;
        let history = self.history_of(proposal);
        let kind = meta.objects[proposal.object].kind;
        let has_asked = !proposal.asked.is_empty();
        // Such an object judges no call in the log, so an unsafe one has nowhere else to go.
        let is_unsafe = |call: Invocation<'_>| self.upgrader.is_unsafe_locally(kind, call.method);
        let lacks_permit = |call| {
            self.needs_permit(&call)
                && !self.permit_holder.covers_proposal(&self.committed, call, has_asked)
        };
        if !self.takes_calls() {
            Some(Obstacle::NoCalls)
        } else if meta.types[kind.index()].holds_calls() || proposal.invocations().any(is_unsafe) {
            Some(Obstacle::Upgrade)
        } else if history.is_waiting_to_join(self.me.id, &meta.members) {
            Some(Obstacle::Newcomer)
        } else if !proposal.batch.requires.iter().all(|&id| history.can_be_required(id)) {
            Some(Obstacle::Required)
        } else if proposal.invocations().any(lacks_permit) {
            Some(Obstacle::Permit)
        } else if !has_asked && self.optimistic.holds_new_calls(proposal.object) {
            // A call that has asked for a permit does not wait, as that may be recalled already.
            Some(Obstacle::Congestion)
        } else {
            None
        }
    }

    fn ask_for_permits(&mut self, proposal: &mut QueuedProposal) {
        let permits = &self.committed.meta.objects[proposal.object].permits;
        let logged = self.streams.get(self.me.id).logged();
        let is_pending = |&id: &RequestId| id.seq > logged || permits.is_deferred(id);
        if self.leader().is_some()
            && self.permit_holder.trusts_permits()
            && !proposal.has_asked_this_tick
            && !proposal.asked.iter().any(is_pending)
        {
            proposal.has_asked_this_tick = true;
            let needed: Vec<_> =
                proposal.invocations().filter(|it| self.needs_permit(it)).collect();
            proposal.asked =
                needed.into_iter().map(|call| self.append_request(call, None)).collect();
        }
    }

    fn make_proposed_call(&mut self, proposal: QueuedProposal) {
        let path = match proposal.invocations().any(|call| self.needs_permit(&call)) {
            false => Path::Free,
            true if proposal.asked.is_empty() => Path::Permit,
            true => Path::Ordered,
        };
        let QueuedProposal { waiter, object, mut batch, .. } = proposal;
        if let Err(failure) = self.stamp_parts(object, &mut batch) {
            return self.reply(waiter, Err(failure));
        }
        self.acknowledge(object);
        let made = speaking::aloud(|| self.optimistic.make_call(object, &batch, &mut self.live));
        let reply = match made {
            (Ok(value), Some(id)) => {
                self.append_action(&Action::Reordered(object, Event::Call(batch)));
                Reply::Tentative(id, value, path)
            }
            (verdict, _) => Reply::Judged(verdict, path),
        };
        self.reply(waiter, Ok(reply));
    }

    /// Gives the updates of a batch that draw one time, and a seed each.
    fn stamp_parts(&mut self, object: ObjectId, batch: &mut CallBatch) -> Result<(), Failure> {
        let machine = &self.live.0[object];
        let drawing = batch.parts.iter_mut().filter(|(method, _)| machine.draws(*method));
        for (position, (_, arguments)) in drawing.enumerate() {
            let stamp = match position {
                0 => self.stamper.stamp()?,
                _ => self.stamper.stamp_at_the_same_time()?,
            };
            *arguments = [&arguments[..], &stamp.to_bytes()].concat().into();
        }
        Ok(())
    }

    fn why_unsettled(&self, history: &History) -> String {
        if !history.needs_acknowledgements() {
            return self.obstacle();
        }
        match ids::list(self.gossip.silent()) {
            silent if silent.is_empty() => "settling has fallen behind".into(),
            silent => format!("settling waits for {silent}; `remove_node` gives up on a dead node"),
        }
    }

    pub(super) fn expire_proposals(&mut self, now: Millis) {
        for mut proposal in mem::take(&mut self.proposals) {
            if proposal.waiter.deadline > now {
                proposal.has_asked_this_tick = false;
                self.proposals.push_back(proposal);
                continue;
            }
            let (cause, why) = match self.obstacle_to(&proposal) {
                Some(Obstacle::NoCalls | Obstacle::Permit) | None => self.why_queued(),
                Some(Obstacle::Upgrade) => (Cause::Upgrade, self.upgrade_obstacles()),
                Some(Obstacle::Newcomer) => (
                    Cause::Membership,
                    "a new node makes no call until every member has acknowledged it".into(),
                ),
                Some(Obstacle::Required) => (
                    Cause::Timeout,
                    "a required call has yet to reach this node, or to be settled here".into(),
                ),
                Some(Obstacle::Congestion) => {
                    (Cause::Overloaded, self.why_unsettled(self.history_of(&proposal)))
                }
            };
            self.reply(
                proposal.waiter,
                Err(Failure::Unavailable(cause, format!("timed out: {why}"))),
            );
        }
    }
}

//! A replica's share in deleting objects, and in clearing away uploads that nobody finishes.

use crate::format::client::{Failure, Reply};
use crate::format::ids::{LogIndex, ObjectId, UploadId};
use crate::format::log::{Action, UploadEvent};
use crate::object::Cause;
use crate::protocol::Core;
use crate::protocol::committed::MAIN;
use crate::protocol::replica::call_queue::Blocker;
use crate::protocol::replica::calls::Dispatch;
use std::collections::BTreeMap;
use std::mem;

/// The leader abandons an upload that has got no piece for this long.
const STALLED_UPLOAD_TICKS: u32 = 6000;

#[derive(Default)]
pub struct Lifecycle {
    /// The latest deletion whose acknowledgement is in the stream. Doing it twice is harmless.
    acknowledged: LogIndex,
    /// How many pieces each upload has, and for how many ticks it has had that many.
    uploads: BTreeMap<UploadId, (usize, u32)>,
}

impl Core {
    pub(in crate::protocol::replica) fn dispatch_deletion(&self, object: ObjectId) -> Dispatch {
        // Another member may run `Node::start` even if this one does not.
        if object == ObjectId::FIRST && self.committed.object_named(MAIN) == Some(object) {
            let why = "a cluster's first object cannot be deleted if it is named \"main\", as `Node::start` needs it";
            return Dispatch::Done(Box::new(Err(Failure::Refused(Cause::Invalid, why.into()))));
        }
        match self.committed.meta.type_of(object) {
            None => Dispatch::Done(Box::new(Ok(Reply::Done))),
            // All members must migrate the same objects.
            Some(entry) if entry.holds_calls() => Dispatch::Wait(Blocker::Upgrade),
            Some(_) => Dispatch::Log,
        }
    }

    pub(in crate::protocol::replica) fn acknowledge_deletions(&mut self) {
        let meta = &self.committed.meta;
        let latest = meta.deletions.latest;
        if self.lifecycle.acknowledged < latest && meta.members.is_admitted(self.me) {
            self.lifecycle.acknowledged = latest;
            if meta.deletions.acknowledged_by(self.me.id) < latest {
                self.append_action(&Action::DeletionAck);
            }
        }
    }

    /// Drops all that this replica holds of an object which the log has deleted.
    pub(in crate::protocol::replica) fn forget_object(&mut self, object: ObjectId) {
        self.out.garbage.push(Box::new(self.live.0.remove(object)));
        self.optimistic.forget(object, &mut self.out);
        self.permit_holder.forget(object);
        self.policies_checked.remove(&object);
        self.refuse_proposals_of(object);
        self.out.delta.delete(object);
        self.out.settled.delete(object);
    }

    /// Call this on each tick.
    pub(in crate::protocol::replica) fn abandon_stalled_uploads(&mut self) {
        let earlier = mem::take(&mut self.lifecycle.uploads);
        if !self.log.is_leader() || !self.takes_calls() {
            return;
        }
        for (upload, pieces) in Vec::from_iter(self.committed.meta.uploads.progress()) {
            let unchanged = earlier.get(&upload).filter(|&&(before, _)| before == pieces);
            let ticks = unchanged.map_or(0, |&(_, ticks)| ticks + 1);
            if ticks < STALLED_UPLOAD_TICKS {
                self.lifecycle.uploads.insert(upload, (pieces, ticks));
            } else {
                self.append_action(&Action::Upload(Box::new(UploadEvent::Abandon(upload))));
            }
        }
    }
}

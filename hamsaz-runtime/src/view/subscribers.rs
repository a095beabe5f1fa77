//! Collects the changes that clients need to keep their copies of objects.
//!
//! A slow client costs bounded memory: once its steps weigh too much, a state takes their place.

use super::copies::{ReadState, View};
use crate::format::client::{Applied, Side};
use crate::format::ids::ObjectId;
use crate::format::log::Signature;
use crate::protocol::committed::ClusterMeta;
use crate::protocol::delta::StateDelta;
use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use tokio::sync::Notify;

const MAILBOX_BYTES_LIMIT: usize = 8 << 20;

/// All that a replica's readers see at one moment.
#[derive(Clone, Copy)]
pub struct Shown<'a> {
    pub meta: &'a ClusterMeta,
    pub live: &'a View,
    pub settled: &'a View,
}

/// What has happened to one copy since its client was last told.
#[derive(Default)]
pub struct PendingChanges {
    /// The state that `steps` start from, if that is not the one that the client has.
    pub state: Option<(Arc<ReadState>, Box<Signature>)>,
    pub steps: Vec<Applied>,
    bytes: usize,
}

#[derive(Default)]
struct Contents {
    changes: BTreeMap<(ObjectId, Side), PendingChanges>,
    bytes: usize,
    /// How many calls each copy could undo. It cannot undo those that its state already held when it was sent.
    undoable: BTreeMap<(ObjectId, Side), usize>,
}

/// The changes that wait to be sent to one client.
#[derive(Default)]
pub struct Mailbox {
    contents: Mutex<Contents>,
    pub arrival: Notify,
}

fn undoable_after(steps: &[Applied], before: usize) -> Option<usize> {
    steps.iter().try_fold(before, |undoable, step| match *step {
        Applied::Tentative(_) => Some(undoable + 1),
        Applied::Undone(count) => undoable.checked_sub(count),
        Applied::Undoable(count) => Some(undoable.min(count)),
        Applied::LocalCalls(_) | Applied::Call(_) => Some(undoable),
    })
}

impl Mailbox {
    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn take(&self) -> BTreeMap<(ObjectId, Side), PendingChanges> {
        let mut contents = self.lock();
        contents.bytes = 0;
        mem::take(&mut contents.changes)
    }

    /// Posts the present states of an object. False if the replica does not have it.
    pub fn post_states(&self, shown: Shown<'_>, object: ObjectId) -> bool {
        self.post_state(shown, (object, Side::Settled));
        self.post_state(shown, (object, Side::Live))
    }

    fn post_state(&self, shown: Shown<'_>, copy @ (object, side): (ObjectId, Side)) -> bool {
        let view = match side {
            Side::Live => shown.live,
            Side::Settled => shown.settled,
        };
        let Some((shown, signature)) = view.shown(object).zip(shown.meta.signature_of(object))
        else {
            return false;
        };
        let state = Some((shown.get(), Box::new(signature.clone())));
        let mut contents = self.lock();
        let replaced =
            contents.changes.insert(copy, PendingChanges { state, ..PendingChanges::default() });
        contents.bytes -= replaced.map_or(0, |it| it.bytes);
        contents.undoable.remove(&copy);
        self.arrival.notify_one();
        true
    }

    /// False if the client cannot follow these steps, and needs a state instead.
    fn post_steps(&self, copy: (ObjectId, Side), steps: &[Applied]) -> bool {
        let mut contents = self.lock();
        let bytes = steps.iter().map(Applied::weight).sum::<usize>();
        let undoable = undoable_after(steps, contents.undoable.remove(&copy).unwrap_or(0));
        let Some(undoable) = undoable.filter(|_| contents.bytes + bytes <= MAILBOX_BYTES_LIMIT)
        else {
            return false;
        };
        if undoable > 0 {
            contents.undoable.insert(copy, undoable);
        }
        contents.bytes += bytes;
        let changes = contents.changes.entry(copy).or_default();
        changes.steps.extend_from_slice(steps);
        changes.bytes += bytes;
        self.arrival.notify_one();
        true
    }
}

/// The mailboxes of the clients that follow each object.
#[derive(Default)]
pub struct Subscribers(BTreeMap<ObjectId, Vec<Weak<Mailbox>>>);

impl Subscribers {
    pub fn add(&mut self, object: ObjectId, mailbox: &Arc<Mailbox>) {
        self.remove(object, mailbox);
        self.0.entry(object).or_default().push(Arc::downgrade(mailbox));
    }

    pub fn remove(&mut self, object: ObjectId, mailbox: &Arc<Mailbox>) {
        if let Some(mailboxes) = self.0.get_mut(&object) {
            mailboxes.retain(|it| it.upgrade().is_some_and(|it| !Arc::ptr_eq(&it, mailbox)));
        }
    }

    /// Posts a round's changes, once readers see them.
    pub fn tell(&mut self, shown: Shown<'_>, side: Side, delta: &StateDelta) {
        let moved = delta.applied.keys().filter(|object| !delta.renewed.contains(object));
        for &object in delta.renewed.iter().chain(moved) {
            let Some(mailboxes) = self.0.get_mut(&object) else { continue };
            let steps = delta.applied.get(&object).filter(|_| !delta.renewed.contains(&object));
            mailboxes.retain(|mailbox| {
                let Some(mailbox) = mailbox.upgrade() else { return false };
                if !steps.is_some_and(|steps| mailbox.post_steps((object, side), steps)) {
                    mailbox.post_state(shown, (object, side));
                }
                true
            });
        }
    }
}

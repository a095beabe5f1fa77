//! Collects the changes that clients need to keep their copies of objects.
//!
//! A slow client costs bounded memory: once its steps weigh too much, a state takes their place.
//! Clients that need a state at about the same time share one encoding, and get the steps since.

use super::copies::View;
use super::shown::{Pinned, ReadState};
use crate::format::client::{Applied, Side};
use crate::format::ids::ObjectId;
use crate::format::log::Signature;
use crate::protocol::committed::ClusterMeta;
use crate::protocol::delta::{StateDelta, undoable_after};
use bytes::Bytes;
use either::Either;
use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use tokio::sync::Notify;

const MAILBOX_BYTES_LIMIT: usize = 8 << 20;
/// How many states of one copy may be on their way to clients. A further one supersedes the oldest.
const STATES_UNDER_WAY_LIMIT: usize = 4;

/// All that a replica's readers see at one moment.
#[derive(Clone, Copy)]
pub struct Shown<'a> {
    pub meta: &'a ClusterMeta,
    pub live: &'a View,
    pub settled: &'a View,
}

/// A state on its way to any number of clients.
pub struct SharedState {
    pub signature: Signature,
    content: Mutex<Either<Arc<ReadState>, Bytes>>,
    is_superseded: AtomicBool,
}

impl SharedState {
    /// Whether its clients are too slow to be worth the memory.
    pub fn is_superseded(&self) -> bool {
        self.is_superseded.load(Relaxed)
    }

    /// The first caller encodes it, and the others wait for that.
    pub fn encoded(&self) -> Bytes {
        let mut content = self.content.lock().unwrap_or_else(PoisonError::into_inner);
        let bytes = content.as_ref().either(|it| it.machine.encode_state().into(), Bytes::clone);
        *content = Either::Right(bytes.clone());
        bytes
    }
}

/// A state that some client is still being sent, and the steps since.
struct Reusable {
    state: Weak<SharedState>,
    since: Vec<Applied>,
    bytes: usize,
    /// How many calls a client could undo after those.
    undoable: usize,
}

fn weight(steps: &[Applied]) -> usize {
    steps.iter().map(Applied::weight).sum()
}

/// What has happened to one copy since its client was last told.
#[derive(Default)]
pub struct PendingChanges {
    /// The state that `steps` start from, if that is not the one that the client has. It comes as
    /// an earlier state, and the steps that lead from that.
    pub state: Option<(Arc<SharedState>, Vec<Applied>)>,
    pub steps: Vec<Applied>,
    /// Whether the object was deleted after those.
    pub is_deleted: bool,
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

impl Mailbox {
    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn take(&self) -> BTreeMap<(ObjectId, Side), PendingChanges> {
        let mut contents = self.lock();
        contents.bytes = 0;
        mem::take(&mut contents.changes)
    }

    fn post_state(&self, copy: (ObjectId, Side), state: Arc<SharedState>, since: Vec<Applied>) {
        let undoable = undoable_after(&since, 0).unwrap_or(0);
        let state = Some((state, since));
        let mut contents = self.lock();
        let replaced =
            contents.changes.insert(copy, PendingChanges { state, ..PendingChanges::default() });
        contents.bytes -= replaced.map_or(0, |it| it.bytes);
        contents.undoable.insert(copy, undoable);
        self.arrival.notify_one();
    }

    pub fn post_deletion(&self, object: ObjectId) {
        let mut contents = self.lock();
        contents.changes.entry((object, Side::Live)).or_default().is_deleted = true;
        contents.undoable.remove(&(object, Side::Live));
        self.arrival.notify_one();
    }

    /// False if the client cannot follow these steps, and needs a state instead.
    fn post_steps(&self, copy: (ObjectId, Side), steps: &[Applied]) -> bool {
        let mut contents = self.lock();
        let bytes = weight(steps);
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

#[derive(Default)]
struct ReusableStates {
    latest: BTreeMap<(ObjectId, Side), Reusable>,
    /// Oldest first.
    under_way: BTreeMap<(ObjectId, Side), VecDeque<Weak<SharedState>>>,
}

impl ReusableStates {
    /// Posts the present state of one copy. False if the replica does not have it.
    fn post(
        &mut self,
        shown: Shown<'_>,
        copy @ (object, side): (ObjectId, Side),
        to: &Mailbox,
    ) -> bool {
        if let Some(reusable) = self.latest.get(&copy)
            && let Some(state) = reusable.state.upgrade()
        {
            to.post_state(copy, state, reusable.since.clone());
            return true;
        }
        let view = match side {
            Side::Live => shown.live,
            Side::Settled => shown.settled,
        };
        let Some((handle, signature)) = view.shown(object).zip(shown.meta.signature_of(object))
        else {
            return false;
        };
        let Pinned { state, missed, .. } = handle.pin();
        let content = Mutex::new(Either::Left(state));
        let state = Arc::new(SharedState {
            signature: signature.clone(),
            content,
            is_superseded: false.into(),
        });
        let reusable = Reusable {
            state: Arc::downgrade(&state),
            since: missed.clone(),
            bytes: weight(&missed),
            undoable: undoable_after(&missed, 0).unwrap_or(0),
        };
        self.latest.insert(copy, reusable);
        self.note_under_way(copy, &state);
        to.post_state(copy, state, missed);
        true
    }

    fn note_under_way(&mut self, copy: (ObjectId, Side), state: &Arc<SharedState>) {
        let states = self.under_way.entry(copy).or_default();
        states.retain(|it| it.strong_count() > 0);
        states.push_back(Arc::downgrade(state));
        if states.len() > STATES_UNDER_WAY_LIMIT
            && let Some(oldest) = states.pop_front().and_then(|it| it.upgrade())
        {
            oldest.is_superseded.store(true, Relaxed);
        }
    }

    /// Without `steps`, the copy has started over.
    fn follow(&mut self, copy: (ObjectId, Side), steps: Option<&Vec<Applied>>) {
        let Some(reusable) = self.latest.get_mut(&copy) else { return };
        if let Some(steps) = steps
            && let Some(undoable) = undoable_after(steps, reusable.undoable)
            && reusable.state.strong_count() > 0
            && reusable.bytes + weight(steps) <= MAILBOX_BYTES_LIMIT
        {
            reusable.since.extend_from_slice(steps);
            reusable.bytes += weight(steps);
            reusable.undoable = undoable;
        } else {
            self.latest.remove(&copy);
        }
    }
}

#[derive(Default)]
pub struct Subscribers {
    /// Those of the clients that follow each object.
    mailboxes: BTreeMap<ObjectId, Vec<Weak<Mailbox>>>,
    reusable: ReusableStates,
}

impl Subscribers {
    pub fn add(&mut self, object: ObjectId, mailbox: &Arc<Mailbox>) {
        self.remove(object, mailbox);
        self.mailboxes.entry(object).or_default().push(Arc::downgrade(mailbox));
    }

    pub fn remove(&mut self, object: ObjectId, mailbox: &Arc<Mailbox>) {
        if let Some(mailboxes) = self.mailboxes.get_mut(&object) {
            mailboxes.retain(|it| it.upgrade().is_some_and(|it| !Arc::ptr_eq(&it, mailbox)));
        }
    }

    /// Posts the present states of an object. False if the replica does not have it.
    pub fn post_states(&mut self, shown: Shown<'_>, object: ObjectId, to: &Mailbox) -> bool {
        self.reusable.post(shown, (object, Side::Settled), to);
        self.reusable.post(shown, (object, Side::Live), to)
    }

    /// Posts a round's changes, once readers see them.
    pub fn tell(&mut self, shown: Shown<'_>, side: Side, delta: &StateDelta) {
        for &object in &delta.deleted {
            self.reusable.latest.remove(&(object, side));
            self.reusable.under_way.remove(&(object, side));
            let mailboxes = self.mailboxes.remove(&object).unwrap_or_default();
            mailboxes.iter().filter_map(Weak::upgrade).for_each(|it| it.post_deletion(object));
        }
        let moved = delta.applied.keys().filter(|object| !delta.renewed.contains(object));
        for &object in delta.renewed.iter().chain(moved) {
            let steps = delta.applied.get(&object).filter(|_| !delta.renewed.contains(&object));
            self.reusable.follow((object, side), steps);
            let Some(mailboxes) = self.mailboxes.get_mut(&object) else { continue };
            mailboxes.retain(|mailbox| {
                let Some(mailbox) = mailbox.upgrade() else { return false };
                if !steps.is_some_and(|steps| mailbox.post_steps((object, side), steps)) {
                    self.reusable.post(shown, (object, side), &mailbox);
                }
                true
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{tally, trio};
    use crate::format::ids::ReplicaId;
    use crate::format::log::OwnedCall;
    use crate::view::shown::Cleanup;

    #[test]
    fn clients_that_come_while_a_state_is_being_sent_share_it_and_few_states_are_sent_at_once() {
        let committed = trio::admitted();
        let object = ObjectId::FIRST;
        let mut view = View::default();
        let mut subscribers = Subscribers::default();
        let settled = View::default();
        let mut connect_after = |mut delta: StateDelta| {
            let live = |_| Some((&committed.states.0[ObjectId::FIRST], tally::VERSION));
            view.publish(&mut delta, live, |_| None, &mut Cleanup::default()).unwrap();
            let shown = Shown { meta: &committed.meta, live: &view, settled: &settled };
            subscribers.tell(shown, Side::Live, &delta);
            let mailbox = Mailbox::default();
            assert!(subscribers.post_states(shown, object, &mailbox));
            mailbox.take().remove(&(object, Side::Live)).unwrap().state.unwrap()
        };
        let call = || {
            let mut delta = StateDelta::default();
            delta.add_call(OwnedCall {
                origin: ReplicaId(1),
                object,
                version: tally::VERSION,
                method: tally::ADD,
                arguments: vec![1].into(),
                ordered: false,
            });
            delta
        };
        let renewal = || StateDelta { renewed: [object].into(), ..StateDelta::default() };
        let (first, _) = connect_after(renewal());
        assert_eq!(first.encoded(), 5_u64.to_le_bytes()[..]);
        let (second, since) = connect_after(call());
        assert!(Arc::ptr_eq(&first, &second) && since.len() == 1);
        drop((first, second));
        let (third, since) = connect_after(call());
        assert!(third.encoded() == 7_u64.to_le_bytes()[..] && since.is_empty());

        let later = [(); STATES_UNDER_WAY_LIMIT].map(|()| connect_after(renewal()).0);
        assert!(third.is_superseded() && !later.iter().any(|it| it.is_superseded()));
    }
}

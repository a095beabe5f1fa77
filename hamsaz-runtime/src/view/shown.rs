//! The state of one object that readers see, and who pays when they hold on to it.
//!
//! While nobody holds it, the replica changes it in place. Otherwise the replica only notes the steps
//! that it has missed, and the next reader brings a second copy up to date. So a writer never copies.
//!
//! An object with an `order` also undoes calls, and a duplicate cannot undo those that it was made with.
//! If no copy can follow, readers are given the settled state and the calls on top of it to start from.

use super::migrated::MigratedView;
use crate::format::client::Applied;
use crate::format::ids::CodeVersion;
use crate::object::Machine;
use crate::protocol::Halt;
use crate::protocol::delta::undoable_after;

use std::mem;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, PoisonError, RwLock, RwLockWriteGuard};

/// A copy that is this far behind is brought up to date although nobody reads, or else dropped.
const LAG_CALLS_LIMIT: usize = 1 << 16;
const LAG_BYTES_LIMIT: usize = 8 << 20;
/// Each spare costs the replica a note of every step.
const SPARES_LIMIT: usize = 8;

/// An object's live state, and the version that it is of.
pub type Live<'a> = (&'a dyn Machine, CodeVersion);

/// One object at one moment.
pub struct ReadState {
    pub machine: Box<dyn Machine>,
    pub version: CodeVersion,
    /// What readers of a newer version are shown.
    pub migrated: MigratedView,
    /// How many calls the machine can undo.
    undoable: usize,
}

impl ReadState {
    pub fn new(machine: Box<dyn Machine>, version: CodeVersion) -> Self {
        Self { machine, version, migrated: MigratedView::default(), undoable: 0 }
    }

    pub fn of((machine, version): Live<'_>) -> Self {
        Self::new(machine.duplicate(), version)
    }

    pub fn follow(&mut self, steps: &[Applied], cleanup: &mut Cleanup) -> Result<(), Halt> {
        if let Some(migrated) = self.migrated.miss(steps) {
            cleanup.garbage.push(Box::new(migrated));
        }
        self.undoable = undoable_after(steps, self.undoable).unwrap_or(0);
        steps.iter().try_for_each(|step| step.repeat_on(&mut *self.machine))
    }
}

/// Work that the replica's thread leaves to another, as it grows with the state.
#[derive(Default)]
pub struct Cleanup {
    pub garbage: Vec<Box<dyn Send>>,
    far_behind: Vec<ReadHandle>,
}

impl Cleanup {
    pub fn is_empty(&self) -> bool {
        self.garbage.is_empty() && self.far_behind.is_empty()
    }

    pub fn run(self) {
        drop(self.garbage);
        self.far_behind.iter().for_each(|handle| drop(handle.get()));
    }
}

/// A state, and the steps that lead from it to a later moment.
#[derive(Clone)]
pub struct Pinned {
    pub state: Arc<ReadState>,
    pub missed: Vec<Applied>,
    missed_calls: usize,
    missed_bytes: usize,
    /// Whether another thread has been asked to catch it up.
    is_catching_up: bool,
    /// Whether the state is the settled one, which is no moment of the live state.
    is_borrowed: bool,
    /// How many calls the state could undo after the missed steps. `None` if it cannot take those.
    undoable_in_place: Option<usize>,
    /// The same for a duplicate of it.
    undoable_in_copy: Option<usize>,
}

impl Pinned {
    fn at(state: Arc<ReadState>) -> Self {
        Self {
            undoable_in_place: Some(state.undoable),
            undoable_in_copy: Some(0),
            state,
            missed: Vec::new(),
            missed_calls: 0,
            missed_bytes: 0,
            is_catching_up: false,
            is_borrowed: false,
        }
    }

    /// It makes a copy.
    pub fn of(live: Live<'_>) -> Self {
        Self::at(Arc::new(ReadState::of(live)))
    }

    /// Turns a settled state into the start of a live one, which `steps` lead to.
    pub fn borrowed_with(mut self, steps: &[Applied]) -> Self {
        self.miss(steps);
        Self { is_borrowed: true, is_catching_up: false, ..self }
    }

    fn miss(&mut self, steps: &[Applied]) {
        let after = |before| undoable_after(steps, before);
        self.undoable_in_place = self.undoable_in_place.and_then(after);
        self.undoable_in_copy = self.undoable_in_copy.and_then(after);
        self.missed.extend_from_slice(steps);
        self.missed_calls += steps.iter().map(Applied::count).sum::<usize>();
        self.missed_bytes += steps.iter().map(Applied::weight).sum::<usize>();
    }

    fn is_far_behind(&self) -> bool {
        self.missed_calls > LAG_CALLS_LIMIT || self.missed_bytes > LAG_BYTES_LIMIT
    }

    fn is_free(&mut self) -> bool {
        Arc::get_mut(&mut self.state).is_some()
    }

    /// Takes the missed steps, unless someone else holds the state.
    fn catch_up_in_place(&mut self, cleanup: &mut Cleanup) -> Result<(), Halt> {
        let Some(state) = Arc::get_mut(&mut self.state).filter(|_| !self.missed.is_empty()) else {
            return Ok(());
        };
        let outcome = state.follow(&self.missed, cleanup);
        *self = Self::at(self.state.clone());
        outcome
    }

    /// The state of the later moment. This may copy it, so the replica's thread must not call it.
    pub fn resolve(mut self) -> Result<Arc<ReadState>, Halt> {
        if !self.missed.is_empty() && !self.is_free() {
            self.state = Arc::new(ReadState::of((&*self.state.machine, self.state.version)));
        }
        self.catch_up_in_place(&mut Cleanup::default())?;
        Ok(self.state)
    }
}

struct Copies {
    /// A duplicate of it can always take the steps that it has missed.
    front: Pinned,
    /// Copies that were the front before, oldest first. Once its readers let go of one, catching it up
    /// is cheaper than duplicating a large state.
    spares: Vec<Pinned>,
    /// How many steps and new states there have been.
    published: u64,
    /// How often the replica has put another front in place.
    replacements: u64,
    /// A step that has failed on a reader's thread. The replica halts on it.
    fault: Option<Halt>,
}

impl Copies {
    fn front_has(&self, published: u64) -> bool {
        !self.front.is_borrowed && self.published - self.front.missed.len() as u64 >= published
    }

    fn take_free_spare(&mut self) -> Option<Pinned> {
        let newest = self.spares.iter_mut().rposition(Pinned::is_free)?;
        Some(self.spares.remove(newest))
    }

    fn keep_as_spare(&mut self, copy: Pinned, cleanup: &mut Cleanup) {
        self.spares.push(copy);
        self.prune_spares(cleanup);
    }

    /// Those that readers hold cost no memory of their own. Of the others, one is kept.
    fn prune_spares(&mut self, cleanup: &mut Cleanup) {
        let mut has_free_one = false;
        for position in (0..self.spares.len()).rev() {
            let has_room = self.spares.len() - position <= SPARES_LIMIT;
            let spare = &mut self.spares[position];
            let can_catch_up =
                !spare.is_borrowed && !spare.is_far_behind() && spare.undoable_in_place.is_some();
            let is_free = spare.is_free();
            if has_room && can_catch_up && !(is_free && has_free_one) {
                has_free_one |= is_free;
            } else {
                cleanup.garbage.push(Box::new(self.spares.remove(position)));
            }
        }
    }
}

struct Shared {
    copies: RwLock<Copies>,
    /// One reader at a time catches up, so that the others share its work. Brief looks hold that off.
    turn: RwLock<()>,
    is_deleted: AtomicBool,
}

/// The readers' side of one object.
#[derive(Clone)]
pub struct ReadHandle(Arc<Shared>);

impl ReadHandle {
    pub fn new(state: ReadState) -> Self {
        let copies = Copies {
            front: Pinned::at(Arc::new(state)),
            spares: Vec::new(),
            published: 0,
            replacements: 0,
            fault: None,
        };
        Self(Arc::new(Shared {
            copies: RwLock::new(copies),
            turn: RwLock::new(()),
            is_deleted: false.into(),
        }))
    }

    /// Whether the object is gone. Its state then stays as readers last saw it.
    pub fn is_deleted(&self) -> bool {
        self.0.is_deleted.load(SeqCst)
    }

    pub(super) fn mark_deleted(&self) {
        self.0.is_deleted.store(true, SeqCst);
    }

    fn lock(&self) -> RwLockWriteGuard<'_, Copies> {
        self.0.copies.write().unwrap_or_else(PoisonError::into_inner)
    }

    fn take_turn(&self) -> RwLockWriteGuard<'_, ()> {
        self.0.turn.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// The front if it is up to date, and otherwise how far it has to get.
    fn current(&self) -> Result<Arc<ReadState>, u64> {
        let copies = self.0.copies.read().unwrap_or_else(PoisonError::into_inner);
        if copies.front.missed.is_empty() {
            Ok(copies.front.state.clone())
        } else {
            Err(copies.published)
        }
    }

    /// The present state. This may copy it, so the replica's thread must use [`Self::pin`].
    pub fn get(&self) -> Arc<ReadState> {
        self.current().unwrap_or_else(|wanted| {
            let _turn = self.take_turn();
            self.catch_up(wanted)
        })
    }

    /// Lends the present state. A reader that needs a later one meanwhile waits, and so copies nothing.
    pub fn lend<R>(&self, look: impl FnOnce(Arc<ReadState>) -> R) -> R {
        let turn = self.0.turn.read().unwrap_or_else(PoisonError::into_inner);
        let wanted = match self.current() {
            Ok(state) => return look(state),
            Err(wanted) => wanted,
        };
        drop(turn);
        let turn = self.take_turn();
        let state = self.catch_up(wanted);
        let _turn = RwLockWriteGuard::downgrade(turn);
        look(state)
    }

    /// This very moment, for another thread to work on.
    pub fn pin(&self) -> Pinned {
        self.lock().front.clone()
    }

    /// Call this with the turn.
    fn catch_up(&self, wanted: u64) -> Arc<ReadState> {
        // It is first, so that its garbage is freed after the lock is given back.
        let mut cleanup = Cleanup::default();
        let mut copies = self.lock();
        if let Err(halt) = copies.front.catch_up_in_place(&mut cleanup) {
            copies.fault = Some(halt);
        }
        if copies.front_has(wanted) {
            return copies.front.state.clone();
        }
        // Holding the front keeps the replica from changing it, so its missed steps only grow.
        let start = copies.front.state.clone();
        let taken = copies.front.missed.len();
        let replacements = copies.replacements;
        let source = copies.take_free_spare().unwrap_or_else(|| copies.front.clone());
        drop(copies);

        let resolved = source.resolve();
        let mut copies = self.lock();
        cleanup.garbage.push(Box::new(start));
        let state = match resolved {
            Ok(state) => state,
            Err(halt) => {
                copies.fault = Some(halt);
                return copies.front.state.clone();
            }
        };
        if copies.replacements == replacements {
            let mut other = Pinned::at(state.clone());
            other.miss(&copies.front.missed[taken..]);
            if other.undoable_in_copy.is_some() {
                mem::swap(&mut copies.front, &mut other);
            }
            copies.keep_as_spare(other, &mut cleanup);
        }
        state
    }

    pub(super) fn start_over(&self, state: ReadState, cleanup: &mut Cleanup) {
        let mut copies = self.lock();
        copies.published += 1;
        copies.replacements += 1;
        let earlier = mem::replace(&mut copies.front, Pinned::at(Arc::new(state)));
        cleanup.garbage.push(Box::new((earlier, mem::take(&mut copies.spares))));
    }

    /// Shows some more steps. `anew` gives the state that they lead to, should no copy be able to follow.
    pub(super) fn follow(
        &self,
        steps: &[Applied],
        anew: impl FnOnce() -> Pinned,
        cleanup: &mut Cleanup,
    ) -> Result<(), Halt> {
        let mut copies = self.lock();
        copies.fault.take().map_or(Ok(()), Err)?;
        copies.published += steps.len() as u64;
        copies.spares.iter_mut().for_each(|spare| spare.miss(steps));
        copies.prune_spares(cleanup);
        let front = &mut copies.front;
        front.catch_up_in_place(cleanup)?;
        if front.missed.is_empty()
            && let Some(state) = Arc::get_mut(&mut front.state)
            && let Some(undoable) = undoable_after(steps, state.undoable)
        {
            front.undoable_in_place = Some(undoable);
            return state.follow(steps, cleanup);
        }

        front.miss(steps);
        if front.undoable_in_copy.is_none() {
            let next = copies.take_free_spare().unwrap_or_else(anew);
            let earlier = mem::replace(&mut copies.front, next);
            copies.replacements += 1;
            copies.keep_as_spare(earlier, cleanup);
            return copies.front.catch_up_in_place(cleanup);
        }
        if front.is_far_behind() && !front.is_catching_up {
            front.is_catching_up = true;
            cleanup.far_behind.push(self.clone());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::tally::{self, Tally};
    use crate::format::ids::{ObjectId, ReplicaId};
    use crate::format::log::OwnedCall;
    use std::thread;

    fn count_of(state: &ReadState) -> u64 {
        u64::from_le_bytes(state.machine.encode_state().try_into().unwrap())
    }

    fn counter() -> ReadHandle {
        ReadHandle::new(ReadState::new(Box::new(Tally(0)), tally::VERSION))
    }

    fn add(n: u8) -> OwnedCall {
        OwnedCall {
            origin: ReplicaId(1),
            object: ObjectId::FIRST,
            version: tally::VERSION,
            method: tally::ADD,
            arguments: vec![n].into(),
            ordered: false,
        }
    }

    /// Adds 1.
    fn write(handle: &ReadHandle) -> Cleanup {
        let mut cleanup = Cleanup::default();
        let anew = || panic!("the writer has made a copy");
        handle.follow(&[Applied::Call(add(1))], anew, &mut cleanup).unwrap();
        cleanup
    }

    #[test]
    fn after_an_undo_that_no_copy_can_follow_the_reader_starts_from_the_settled_state() {
        let live = ReadHandle::new(ReadState::new(Box::new(Tally(7)), tally::VERSION));
        let settled = counter();
        let anew = || settled.pin().borrowed_with(&[Applied::Call(add(3))]);
        live.follow(&[Applied::Undone(1)], anew, &mut Cleanup::default()).unwrap();
        write(&live);
        write(&settled);
        assert!(Arc::ptr_eq(&live.pin().state, &settled.pin().state));
        assert_eq!([count_of(&live.get()), count_of(&settled.get())], [4, 1]);
        assert!(live.lock().spares.is_empty() && settled.lock().spares.is_empty());
    }

    #[test]
    fn held_states_never_change_and_the_writer_copies_none() {
        let handle = counter();
        let mut held = Vec::new();
        for _ in 0..8 {
            held.push(handle.get());
            write(&handle);
            assert!(Arc::ptr_eq(&handle.pin().state, held.last().unwrap()));
        }
        assert!(held.iter().map(|it| count_of(it)).eq(0..8));
        assert_eq!(count_of(&handle.pin().resolve().unwrap()), 8);
    }

    #[test]
    fn overlapping_readers_reuse_each_others_copies_and_leave_one_behind() {
        const READERS: usize = 3;
        let handle = counter();
        let mut held = std::collections::VecDeque::new();
        let mut copies = std::collections::BTreeSet::new();
        for count in 0..20 {
            held.push_front(handle.get());
            held.truncate(READERS);
            assert_eq!(count_of(&held[0]), count);
            copies.insert(Arc::as_ptr(&held[0]));
            assert!(write(&handle).is_empty());
        }
        assert_eq!(copies.len(), READERS + 1);
        drop(held);
        write(&handle);
        assert_eq!(handle.lock().spares.len(), 1);
    }

    #[test]
    fn the_steps_that_a_held_state_misses_do_not_pile_up() {
        let handle = counter();
        let held = handle.get();
        (0..=LAG_CALLS_LIMIT).for_each(|_| write(&handle).run());
        assert!(handle.pin().missed.is_empty());
        assert_eq!([count_of(&held), count_of(&handle.get())], [0, LAG_CALLS_LIMIT as u64 + 1]);
    }

    #[test]
    fn readers_on_other_threads_never_go_back_and_brief_ones_make_no_copy() {
        const WRITES: u64 = 5000;
        for is_brief in [false, true] {
            let handle = counter();
            let read =
                || if is_brief { handle.lend(|it| count_of(&it)) } else { count_of(&handle.get()) };
            thread::scope(|scope| {
                for _ in 0..3 {
                    scope.spawn(|| {
                        let mut last = 0;
                        while last < WRITES {
                            let next = read();
                            assert!(next >= last);
                            last = next;
                        }
                    });
                }
                let seen = Vec::from_iter((1..=WRITES).map(|_| {
                    write(&handle);
                    read()
                }));
                assert!(seen.into_iter().eq(1..=WRITES));
            });
            assert!(!is_brief || handle.lock().spares.is_empty());
        }
    }
}

//! Undoes a rejected call from a record of what it touched.
//!
//! A generated body keeps the signature of the user's method, so a write is known only by the
//! address that it goes to. The journal turns that address into a path from the root: it knows
//! where the root lies, and where each element lies that a collection has lent out. An address in
//! none of these belongs to a local, or to a collection that was saved whole.
//!
//! Records are undone last to first, so each finds the state laid out as when it was made.
//! Addresses are compared and never followed.

pub(super) mod touches;

use super::data::{Copiers, Data};
use super::{Rejection, fault, promise};
use std::any::{Any, TypeId};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Range;
use touches::{Spot, Touch, Touches};

thread_local! {
    /// `None` outside a call, and in one that can be neither rejected nor of interest.
    static MODE: Cell<Option<Mode>> = const { Cell::new(None) };
    static JOURNAL: RefCell<Journal> = RefCell::default();
    /// How to copy the parts of the states that this thread has changed.
    static COPIERS: RefCell<Copiers> = RefCell::default();
    /// Adds those of the state that the running call changes.
    static LIST_COPIERS: Cell<fn(&mut Copiers)> = const { Cell::new(|_| {}) };
}

/// What a recorded call does besides.
#[derive(Clone, Copy)]
pub struct Mode {
    /// Whether its guards run.
    pub judges: bool,
    /// Whether it notes which keys it touches.
    pub tracks: bool,
    /// Whether it makes its promises.
    pub promises: bool,
}

impl Mode {
    /// Guards, and no more.
    pub const JUDGING: Self = Self { judges: true, tracks: false, promises: false };
}

/// What it takes to undo a call that was accepted.
pub struct Undoable(Mode, Journal);

type Visit<'a> = &'a mut dyn FnMut(&mut dyn Any);

type Undo = Box<dyn FnOnce(&mut dyn Any) + Send>;

#[derive(Default)]
struct Journal {
    root: Range<usize>,
    /// The values that are saved whole, so that no more is recorded of them.
    saved: Vec<Range<usize>>,
    loans: Vec<Loan>,
    /// The loans whose element has not moved since, by address.
    live_at: BTreeMap<usize, usize>,
    /// The same loans, by the address of their collection and then their own position.
    live_from: BTreeMap<(usize, usize), usize>,
    records: Vec<(Location, Undo)>,
    touches: Touches,
}

/// An element that a collection handed out mutably.
struct Loan {
    size: usize,
    collection: Location,
    key: Box<dyn Any + Send>,
}

/// Where a value lies within the state.
#[derive(Clone, Copy)]
pub struct Location {
    spot: Spot,
    address: usize,
    type_id: TypeId,
}

fn extent<T>(value: &T) -> Range<usize> {
    let start = std::ptr::from_ref(value).addr();
    start..start + size_of::<T>()
}

impl Journal {
    fn spot(&self, extent: Range<usize>) -> Option<Spot> {
        if self.saved.iter().any(|saved| saved.contains(&extent.start)) {
            return None;
        }
        if self.root.contains(&extent.start) {
            return Some(Spot { loan: None, offset: extent.start - self.root.start });
        }
        let (&start, &loan) = self.live_at.range(..=extent.start).next_back()?;
        let spot = Spot { loan: Some(loan), offset: extent.start - start };
        (extent.end <= start + self.loans[loan].size).then_some(spot)
    }

    /// All that the call did to a collection, if that is known key by key.
    fn touches_of(&self, collection: Spot) -> Option<&[Touch]> {
        let lender = |spot: &Spot| spot.loan.map(|loan| self.loans[loan].collection.spot);
        let mut around = std::iter::successors(lender(&collection), lender);
        around.all(|outer| self.touches.keeps_its_elements(outer)).then_some(())?;
        self.touches.of(collection)
    }

    /// Forgets the loans of the collections in this range, whose memory may now be reused.
    fn recall(&mut self, collections: Range<usize>) {
        let bounds = (collections.start, 0)..(collections.end, 0);
        while let Some((&key @ (_, loan), &start)) = self.live_from.range(bounds.clone()).next() {
            self.live_from.remove(&key);
            self.live_at.remove(&start);
            self.recall(start..start + self.loans[loan].size);
        }
    }

    fn roll_back<T: Data<()>>(&mut self, root: &mut T) {
        for (target, undo) in self.records.drain(..).rev() {
            let mut path = Vec::new();
            let mut within = target.spot.loan;
            while let Some(loan) = within {
                path.push(&self.loans[loan]);
                within = self.loans[loan].collection.spot.loan;
            }
            let mut undo = Some(undo);
            Seek::run(root, path, target, &mut |value| {
                undo.take().into_iter().for_each(|it| it(value))
            });
            assert!(undo.is_none(), "an undo record found no place in the state");
        }
    }
}

/// Runs `change`, and undoes what it did to `root` if it fails. `change` must not unwind.
#[inline]
pub fn all_or_nothing<T: Data<()>, R, E>(
    root: &mut T,
    mode: Mode,
    change: impl FnOnce(&mut T) -> Result<R, E>,
) -> Result<R, E> {
    // A `#[coordinated]` body may try a call on some other value.
    let outer = MODE.replace(Some(mode)).map(|mode| (mode, JOURNAL.take(), promise::take()));
    JOURNAL.with_borrow_mut(|journal| journal.root = extent(root));
    let outer_list = LIST_COPIERS.replace(T::list_copiers);
    let outcome = change(root);
    LIST_COPIERS.set(outer_list);
    // Undoing runs the marked comparisons of keys, which must record nothing.
    MODE.set(None);
    if mode.promises && outcome.is_err() {
        promise::restore(Vec::new());
    }
    JOURNAL.with_borrow_mut(|journal| {
        if outcome.is_err() {
            journal.roll_back(root);
        }
        if !journal.loans.is_empty() {
            journal.loans.clear();
            journal.live_at.clear();
            journal.live_from.clear();
        }
        journal.records.clear();
        journal.touches.clear();
    });
    if let Some((mode, journal, promises)) = outer {
        MODE.set(Some(mode));
        JOURNAL.set(journal);
        promise::restore(promises);
    }
    outcome
}

/// Runs generated code that only looks. The guards of what it calls apply, as in the analysis.
pub fn look<R>(run: impl FnOnce() -> R) -> Result<R, Rejection> {
    all_or_nothing(&mut (), Mode::JUDGING, |()| fault::catch(run))
}

/// Takes the records of the running call, which is then accepted.
pub fn keep() -> Undoable {
    Undoable(MODE.get().unwrap_or(Mode::JUDGING), JOURNAL.take())
}

impl Undoable {
    /// Undoes the call, which must be the last that `root` holds. `before` sees its touches.
    pub fn undo<T: Data<()>>(self, root: &mut T, before: impl FnOnce()) {
        let Self(mode, journal) = self;
        let _undone = all_or_nothing(root, mode, |_| {
            JOURNAL.set(journal);
            before();
            Err::<(), ()>(())
        });
    }
}

/// Where `value` lies, if it is a field of the state and the running call makes its promises.
pub fn promise_subject<T: Any>(value: &T) -> Option<Location> {
    let Range { start: address, end } = extent(value);
    let type_id = TypeId::of::<T>();
    MODE.get().filter(|mode| mode.promises)?;
    let root = JOURNAL.with_borrow(|journal| journal.root.clone());
    let spot = Spot { loan: None, offset: address.checked_sub(root.start)? };
    (end <= root.end).then_some(Location { spot, address, type_id })
}

/// Whether the running call's changes are recorded.
#[inline]
pub fn is_recording() -> bool {
    MODE.get().is_some()
}

/// Whether the running call may still be rejected. If not, it was judged elsewhere.
#[inline]
pub fn is_judging() -> bool {
    MODE.get().is_some_and(|mode| mode.judges)
}

#[inline]
fn is_tracking() -> bool {
    MODE.get().is_some_and(|mode| mode.tracks)
}

fn track(note: impl FnOnce(&mut Touches)) {
    if is_tracking() {
        JOURNAL.with_borrow_mut(|journal| note(&mut journal.touches));
    }
}

fn tracked<R>(read: impl FnOnce(&Journal) -> Option<R>) -> Option<R> {
    is_tracking().then(|| JOURNAL.with_borrow(read)).flatten()
}

/// Reads what the running call did to a collection, if that is known key by key.
pub fn with_touches<C, R>(collection: &C, read: impl FnOnce(&[Touch]) -> R) -> Option<R> {
    tracked(|journal| journal.touches_of(journal.spot(extent(collection))?).map(read))
}

/// The same, for the collection at this offset in the root.
pub fn with_touches_at<R>(offset: usize, read: impl FnOnce(&[Touch]) -> R) -> Option<R> {
    tracked(|journal| journal.touches_of(Spot { loan: None, offset }).map(read))
}

/// Where a collection lies in the root, if it does and what the call did to it is known.
pub fn tracked_offset<C>(collection: &C) -> Option<usize> {
    tracked(|journal| {
        let spot = journal.spot(extent(collection)).filter(|spot| spot.loan.is_none())?;
        journal.touches_of(spot).map(|_| spot.offset)
    })
}

/// Where `value` lies, if a change to it must be recorded.
#[inline]
pub fn locate<T: Any>(value: &T) -> Option<Location> {
    if !is_recording() || size_of::<T>() == 0 {
        return None;
    }
    let spot = JOURNAL.with_borrow(|journal| journal.spot(extent(value)))?;
    Some(Location { spot, address: extent(value).start, type_id: TypeId::of::<T>() })
}

/// A way to copy values of a type, so that they can be put back.
pub trait Copier<T> {
    /// A copy of a part of the state.
    fn copy(value: &T) -> T;
}

/// Copies with `Clone`, where that is derived.
pub struct Cloned;

impl<T: Clone> Copier<T> for Cloned {
    #[inline]
    fn copy(value: &T) -> T {
        value.clone()
    }
}

/// Copies part by part, as the type of the state lists it. It needs no `Clone`.
pub struct Listed;

impl<T: Any> Copier<T> for Listed {
    fn copy(value: &T) -> T {
        let find = |copiers: &mut Copiers| {
            copiers.get().or_else(|| {
                LIST_COPIERS.get()(copiers);
                copiers.get()
            })
        };
        COPIERS.with_borrow_mut(find).expect("the state lists the type of each of its parts")(value)
    }
}

/// Saves a value that is about to be changed in any way.
#[inline]
pub fn save<T: Any + Clone + Send>(value: &mut T) -> &mut T {
    save_with::<Cloned, T>(value)
}

/// Saves such a value with a given way to copy it.
#[inline]
pub fn save_with<C: Copier<T>, T: Any + Send>(value: &mut T) -> &mut T {
    // Apart, so that what replicas apply without recording stays small enough to inline.
    #[inline(never)]
    fn record_old<C: Copier<T>, T: Any + Send>(value: &T) {
        if let Some(location) = locate(value) {
            let old = C::copy(value);
            location.record(move |value: &mut T| *value = old);
            track(|touches| touches.note_replaced(location.spot, size_of::<T>()));
        }
    }
    if is_recording() {
        record_old::<C, T>(value);
    }
    value
}

/// Saves the receiver of an update that records only some of its writes. Those records would look
/// for their places in a value that the other writes have moved, so none is made of it until the
/// update ends. The receiver may be only a part of the state, and writes to other parts are still recorded.
pub fn save_state<C: Copier<T>, T: Any + Send>(state: &mut T) -> Option<Pause> {
    locate(save_with::<C, T>(state))?;
    JOURNAL.with_borrow_mut(|journal| journal.saved.push(extent(state)));
    Some(Pause(()))
}

/// No write to the saved value is recorded until this is dropped.
pub struct Pause(());

impl Drop for Pause {
    fn drop(&mut self) {
        JOURNAL.with_borrow_mut(|journal| journal.saved.pop());
    }
}

impl Location {
    /// Records how to undo a change to the value here. Its elements may move in that change.
    pub fn record<T: Any>(self, undo: impl FnOnce(&mut T) + Send + 'static) {
        let undo = |value: &mut dyn Any| undo(value.downcast_mut().expect("found by its type"));
        JOURNAL.with_borrow_mut(|journal| {
            if !journal.live_from.is_empty() {
                journal.recall(self.address..self.address + size_of::<T>());
            }
            journal.records.push((self, Box::new(undo)));
        });
        track(|touches| touches.note_restructured(self.spot));
    }

    /// Notes that the entry under `key` of the collection here was added, changed or removed.
    pub fn touch<K: Any + Send>(self, key: impl FnOnce() -> K) {
        track(|touches| touches.add(self.spot, Touch::Key(Box::new(key()))));
    }

    /// Notes that the front of the queue here moved on by so many places.
    pub fn shift(self, by: isize) {
        track(|touches| touches.add(self.spot, Touch::Shift(by)));
    }

    /// Notes that the collection here hands out the element under `key`.
    pub fn lend<K: Any + Send, V>(self, key: impl Fn() -> K, element: &V) {
        let Range { start, end } = extent(element);
        if start == end || JOURNAL.with_borrow(|journal| journal.live_at.contains_key(&start)) {
            return;
        }
        self.touch(&key);
        let loan = Loan { size: end - start, collection: self, key: Box::new(key()) };
        JOURNAL.with_borrow_mut(|journal| {
            journal.live_at.insert(start, journal.loans.len());
            journal.live_from.insert((self.address, journal.loans.len()), start);
            journal.loans.push(loan);
        });
    }

    /// Visits the value here, which is in no collection, if the state still has it.
    pub fn visit<T: Data<()>>(self, root: &mut T, visit: Visit<'_>) {
        Seek::run(root, Vec::new(), self, visit);
    }

    /// The collection that lent out the element here.
    pub fn lender(self) -> Option<Location> {
        self.spot.loan.map(|loan| JOURNAL.with_borrow(|journal| journal.loans[loan].collection))
    }
}

/// A visitor on its way from the root to its place.
pub struct Seek<'a> {
    /// The address of the root, or of the element last entered.
    base: usize,
    /// The elements still to enter, innermost first.
    path: Vec<&'a Loan>,
    target: Location,
    visit: Option<Visit<'a>>,
}

impl<'a> Seek<'a> {
    fn run<T: Data<()>>(root: &mut T, path: Vec<&'a Loan>, target: Location, visit: Visit<'a>) {
        let base = extent(root).start;
        root.seek(&mut Self { base, path, target, visit: Some(visit) });
    }

    fn is_at<T: Any>(&self, value: &T, location: Location) -> bool {
        location.type_id == TypeId::of::<T>()
            && extent(value).start == self.base + location.spot.offset
    }

    /// Visits `value` if it is the target. Returns whether the search is over.
    pub fn offer<T: Any>(&mut self, value: &mut T) -> bool {
        if self.path.is_empty()
            && self.is_at(value, self.target)
            && let Some(visit) = self.visit.take()
        {
            visit(value);
        }
        self.visit.is_none()
    }

    /// Offers a collection, and goes on into its element if the path leads there.
    pub fn descend<C: Any, K: Any, V>(
        &mut self,
        collection: &mut C,
        element: impl for<'c> FnOnce(&'c mut C, &K) -> Option<&'c mut V>,
        seek: fn(&mut V, &mut Seek<'_>),
    ) {
        if !self.offer(collection)
            && let Some(&loan) = self.path.last()
            && self.is_at(collection, loan.collection)
            && let Some(element) = loan.key.downcast_ref().and_then(|key| element(collection, key))
        {
            self.path.pop();
            self.base = extent(element).start;
            seek(element, self);
        }
    }
}

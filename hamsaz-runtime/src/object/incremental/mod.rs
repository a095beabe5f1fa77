//! Checks a call at a cost that does not grow with the state.
//!
//! A replica's state satisfies the invariants before each call. So the plan can say which of them
//! to skip, and which of their scans need to visit only the entries that the call touched.

mod scans;
mod totals;

pub use scans::{Scanned, scan, touched_or_all};
pub use totals::total;

use super::codec::{DecodeError, Encoded, Writer};
use super::journal::{self, Mode, Undoable};
use super::machine::{apply_each, check_invariants};
use super::{Machine, Promise, Quantity, Rejection, StateMachine, fault, promise};
use hamsaz_core::plan::{Check, Checks, MethodId, Plan, ScanId};
use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};
use totals::Totals;

thread_local! {
    /// How to check the running call, if not in full.
    static CHECKS: Cell<Option<&'static Checks>> = const { Cell::new(None) };
    /// The scans of the running invariant that may leave out untouched entries.
    static NARROWED: Cell<&'static [ScanId]> = const { Cell::new(&[]) };
}

/// Rejects the call unless the invariant holds. One that panics does not hold.
pub fn invariant(name: &str, holds: impl FnOnce() -> bool) {
    let narrowed = match CHECKS.get().and_then(|checks| checks.invariants.get(name)) {
        Some(Check::Preserved) => return,
        Some(Check::Narrowed(scans)) => &scans[..],
        None => &[],
    };
    if with_narrowed(narrowed, || fault::catch(holds)) != Ok(true) {
        fault::broken_invariant(name)
    }
}

/// If `run` unwinds, the [`invariant`] around it puts things back.
fn with_narrowed<R>(scans: &'static [ScanId], run: impl FnOnce() -> R) -> R {
    let outer = NARROWED.replace(scans);
    let result = run();
    NARROWED.set(outer);
    result
}

/// A value that satisfies its invariants, and that only calls change.
pub struct Valid<T> {
    value: T,
    totals: Totals,
    /// It is never locked. The mutex only lets readers share the value.
    undoable: Mutex<VecDeque<Undoable>>,
}

impl<T> Valid<T> {
    /// The caller answers for the invariants.
    pub fn new(value: T) -> Self {
        Self { value, totals: Totals::default(), undoable: Mutex::default() }
    }

    /// The value as the calls so far have left it.
    pub fn value(&self) -> &T {
        &self.value
    }
}

impl<T: StateMachine> Valid<T> {
    /// Makes a call if it is permissible and `accept` agrees.
    #[inline]
    fn judge<R>(
        &mut self,
        (method, arguments): (MethodId, &[u8]),
        promises: bool,
        accept: impl FnOnce(Encoded, &mut T) -> Result<R, Rejection>,
    ) -> Result<R, Rejection> {
        let update = T::plan().report().methods.get(method.index());
        let checks = update.map(|update| &update.checks);
        let tracks = !self.totals.is_empty() || checks.is_some_and(|checks| checks.needs_touches);
        journal::all_or_nothing(&mut self.value, Mode { judges: true, tracks, promises }, |state| {
            let value = state.apply(method, arguments)?;
            self.totals.follow_call();
            CHECKS.set(checks);
            let verdict = self.totals.lent(|| fault::catch(|| check_invariants(state)));
            CHECKS.set(None);
            verdict
                .and_then(|()| accept(value, state))
                .inspect_err(|_| self.totals.follow_undoing())
        })
    }

    fn undoable(&mut self) -> &mut VecDeque<Undoable> {
        self.undoable.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T: StateMachine> Machine for Valid<T> {
    fn baked_plan(&self) -> &'static Plan {
        T::plan()
    }

    fn attempt(&mut self, method: MethodId, arguments: &[u8]) -> Result<Encoded, Rejection> {
        self.judge((method, arguments), false, |value, _| Ok(value))
    }

    fn attempt_undoably(
        &mut self,
        method: MethodId,
        arguments: &[u8],
    ) -> Result<(Encoded, Vec<Promise>), Rejection> {
        let (value, promises, undoable) =
            self.judge((method, arguments), true, |value, state| {
                let promises = promise::take_if_upheld(state)?;
                Ok((value, promises, journal::keep()))
            })?;
        self.undoable().push_back(undoable);
        Ok((value, promises))
    }

    fn attempt_as_part(
        &mut self,
        method: MethodId,
        arguments: &[u8],
    ) -> Result<Encoded, Rejection> {
        let (value, undoable) =
            self.judge((method, arguments), false, |value, _| Ok((value, journal::keep())))?;
        self.undoable().push_back(undoable);
        Ok(value)
    }

    fn undo(&mut self, count: usize) -> bool {
        let Some(kept) = self.undoable().len().checked_sub(count) else { return false };
        for call in self.undoable().split_off(kept).into_iter().rev() {
            call.undo(&mut self.value, || self.totals.follow_undoing());
        }
        true
    }

    fn keep_undoable(&mut self, count: usize) {
        let undoable = self.undoable();
        undoable.drain(..undoable.len().saturating_sub(count));
    }

    fn upholds(&mut self, promise: &Promise) -> bool {
        promise.holds_in(&mut self.value)
    }

    fn apply(&mut self, method: MethodId, arguments: &[u8]) -> Result<Encoded, Rejection> {
        if self.totals.is_empty() {
            return self.value.apply(method, arguments);
        }
        journal::all_or_nothing(
            &mut self.value,
            Mode { judges: false, tracks: true, promises: false },
            |state| state.apply(method, arguments).inspect(|_| self.totals.follow_call()),
        )
    }

    fn apply_all(&mut self, calls: &[(MethodId, &[u8])]) -> Result<(), (MethodId, Rejection)> {
        if self.totals.is_empty() { self.value.apply_all(calls) } else { apply_each(self, calls) }
    }

    fn draws(&self, method: MethodId) -> bool {
        T::draws(method)
    }

    fn has_side_effects(&self) -> bool {
        T::HAS_SIDE_EFFECTS
    }

    fn emits(&self) -> bool {
        self.value.emits()
    }

    fn without_stamp<'a>(&self, method: MethodId, arguments: &'a [u8]) -> &'a [u8] {
        self.value.without_stamp(method, arguments)
    }

    fn split_arguments(
        &self,
        method: MethodId,
        arguments: &[u8],
    ) -> Result<Vec<Encoded>, DecodeError> {
        self.value.split_arguments(method, arguments)
    }

    fn measure(&self, quantity: Quantity, method: MethodId, arguments: &[u8]) -> Option<u128> {
        self.value.measure(quantity, method, arguments)
    }

    fn broken_invariant(&self) -> Option<String> {
        self.value.broken_invariant()
    }

    fn encode_state(&self) -> Vec<u8> {
        self.value.encode_state()
    }

    fn write_state(&self, writer: &mut Writer) {
        self.value.write_state(writer);
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(Self::new(self.value.clone()))
    }
}

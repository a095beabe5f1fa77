//! A replicated value with its type erased: all that the protocol knows of it.

use super::codec::{DecodeError, Encoded, Reader, Writer};
use super::data::Data;
use super::journal::{self, Mode};
use super::{
    Body, InitialStateError, Promise, Quantity, Rejection, Returned, StateMachine, fault, promise,
    side_effects, stamp,
};
use hamsaz_core::limits::INITIAL_INT_BITS;
use hamsaz_core::plan::{MethodId, Plan};
use std::any::Any;

/// A deterministic state machine with a plan. No method panics, whatever bytes it is given.
pub trait Machine: Any + Send + Sync {
    /// The plan in this binary.
    fn baked_plan(&self) -> &'static Plan;

    /// Makes a call if it is permissible, and gives its encoded value. If not, nothing changes.
    fn attempt(&mut self, method: MethodId, arguments: &[u8]) -> Result<Encoded, Rejection>;

    /// Makes a call that was found permissible elsewhere, without guards, invariants or undo.
    /// After an error the state is garbage, and the replica must halt.
    fn apply(&mut self, method: MethodId, arguments: &[u8]) -> Result<Encoded, Rejection>;

    /// Applies calls in turn, and drops their values. An error names the update that failed.
    fn apply_all(&mut self, calls: &[(MethodId, &[u8])]) -> Result<(), (MethodId, Rejection)> {
        apply_each(self, calls)
    }

    /// As [`Self::attempt`], but the call can be undone later. Its own promises must hold too.
    fn attempt_undoably(
        &mut self,
        _: MethodId,
        _arguments: &[u8],
    ) -> Result<(Encoded, Vec<Promise>), Rejection> {
        Err(Rejection::Argument("this state keeps no calls to undo".into()))
    }

    /// As [`Self::attempt_undoably`], but it makes no promises. This is for a part of an atomic call.
    fn attempt_as_part(&mut self, _: MethodId, _arguments: &[u8]) -> Result<Encoded, Rejection> {
        Err(Rejection::Argument("this state keeps no calls to undo".into()))
    }

    /// Undoes the last so many such calls, and says whether it could. A duplicate cannot.
    fn undo(&mut self, count: usize) -> bool {
        count == 0
    }

    /// Gives up undoing all but the last so many calls.
    fn keep_undoable(&mut self, _count: usize) {}

    /// Whether an earlier call's promise holds now. It changes nothing.
    fn upholds(&mut self, _: &Promise) -> bool {
        true
    }

    /// Whether the node that takes a call of this update must append a stamp to its arguments.
    fn draws(&self, _: MethodId) -> bool {
        false
    }

    /// Whether its updates may emit events or schedule calls.
    fn has_side_effects(&self) -> bool {
        false
    }

    /// Whether its type has an `event`.
    fn emits(&self) -> bool {
        false
    }

    /// A call's arguments as its caller gave them.
    fn without_stamp<'a>(&self, _: MethodId, arguments: &'a [u8]) -> &'a [u8] {
        arguments
    }

    /// Each argument by itself, encoded so that equal values have equal bytes, for matching keys.
    fn split_arguments(
        &self,
        method: MethodId,
        arguments: &[u8],
    ) -> Result<Vec<Encoded>, DecodeError>;

    /// A quantity of a call's escrow, unless it has none, or that is negative or panics.
    fn measure(&self, _: Quantity, _: MethodId, _arguments: &[u8]) -> Option<u128> {
        None
    }

    /// The name of the first invariant that does not hold.
    fn broken_invariant(&self) -> Option<String>;

    /// The state as bytes. Equal states give equal bytes.
    fn encode_state(&self) -> Vec<u8>;

    /// Writes those bytes without holding them all.
    fn write_state(&self, writer: &mut Writer) {
        writer.encoded(&self.encode_state());
    }

    /// A second machine in the same state.
    fn duplicate(&self) -> Box<dyn Machine>;
}

/// [`Machine::apply_all`] with no short cut.
pub fn apply_each(
    machine: &mut (impl Machine + ?Sized),
    calls: &[(MethodId, &[u8])],
) -> Result<(), (MethodId, Rejection)> {
    calls.iter().try_for_each(|&(method, arguments)| {
        machine.apply(method, arguments).map(drop).map_err(|why| (method, why))
    })
}

/// Runs the checked copy of an update. Its faults unwind.
#[inline(always)]
fn run<T: StateMachine>(
    state: &mut T,
    call: (MethodId, &[u8]),
    answer: &mut Writer,
) -> Result<(), Box<Rejection>> {
    let _installed = T::HAS_SIDE_EFFECTS.then(side_effects::Installed::of::<T>);
    if T::draws(call.0) {
        run_stamped(state, call, answer)
    } else {
        run_visible(state, call, answer)
    }
}

// Inlined, its guard would cost the updates that do not draw as well.
#[inline(never)]
fn run_stamped<T: StateMachine>(
    state: &mut T,
    (method, arguments): (MethodId, &[u8]),
    answer: &mut Writer,
) -> Result<(), Box<Rejection>> {
    let (visible, _installed) = stamp::install::<T>(method, arguments);
    run_visible(state, (method, visible), answer)
}

#[inline(always)]
fn run_visible<T: StateMachine>(
    state: &mut T,
    (method, visible): (MethodId, &[u8]),
    answer: &mut Writer,
) -> Result<(), Box<Rejection>> {
    match state.run_update(method, &mut Reader::for_arguments(visible), Body::Checked, answer) {
        Ok(Returned::Value) => Ok(()),
        Ok(Returned::Err) => Err(Rejection::Method(std::mem::take(answer).into_bytes()).into()),
        Err(why) => Err(Rejection::Argument(why.to_string()).into()),
    }
}

/// Nothing is known of a plain value, so each call on it is checked in full.
impl<T: StateMachine> Machine for T {
    fn baked_plan(&self) -> &'static Plan {
        T::plan()
    }

    fn attempt(&mut self, method: MethodId, arguments: &[u8]) -> Result<Encoded, Rejection> {
        attempt_in_full(self, method, arguments, false)
    }

    fn apply(&mut self, method: MethodId, arguments: &[u8]) -> Result<Encoded, Rejection> {
        let mut answer = Writer::new();
        fault::catch(|| run(self, (method, arguments), &mut answer))?.map_err(|why| *why)?;
        Ok(answer.into_encoded())
    }

    fn apply_all(&mut self, calls: &[(MethodId, &[u8])]) -> Result<(), (MethodId, Rejection)> {
        let mut answer = Writer::new();
        let mut running = MethodId(0);
        let applied = fault::catch(|| {
            calls.iter().try_for_each(|&call| {
                running = call.0;
                answer.clear();
                run(self, call, &mut answer)
            })
        });
        applied.and_then(|all| all.map_err(|why| *why)).map_err(|why| (running, why))
    }

    fn draws(&self, method: MethodId) -> bool {
        T::draws(method)
    }

    fn has_side_effects(&self) -> bool {
        T::HAS_SIDE_EFFECTS
    }

    fn emits(&self) -> bool {
        T::event_type().is_some()
    }

    fn without_stamp<'a>(&self, method: MethodId, arguments: &'a [u8]) -> &'a [u8] {
        if T::draws(method) { stamp::split::<T>(method, arguments).0 } else { arguments }
    }

    fn split_arguments(
        &self,
        method: MethodId,
        arguments: &[u8],
    ) -> Result<Vec<Encoded>, DecodeError> {
        T::arguments_of(method, &mut Reader::for_arguments(self.without_stamp(method, arguments)))
    }

    fn measure(&self, quantity: Quantity, method: MethodId, arguments: &[u8]) -> Option<u128> {
        let (visible, _installed) = stamp::install::<T>(method, arguments);
        let visible = &mut Reader::for_arguments(visible);
        journal::look(|| self.escrow_quantity(quantity, method, visible))
            .ok()?
            .ok()?
            .try_into()
            .ok()
    }

    fn broken_invariant(&self) -> Option<String> {
        journal::look(|| check_invariants(self)).err().map(|rejection| match rejection {
            Rejection::Invariant(name) => name,
            other => other.to_string(),
        })
    }

    fn encode_state(&self) -> Vec<u8> {
        Writer::of(self).into_bytes()
    }

    fn write_state(&self, writer: &mut Writer) {
        <T as Data<()>>::encode(self, writer);
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(self.clone())
    }
}

/// As [`Machine::attempt`]. With `promises`, the call's own promises must hold too.
pub fn attempt_in_full<T: StateMachine>(
    state: &mut T,
    method: MethodId,
    arguments: &[u8],
    promises: bool,
) -> Result<Encoded, Rejection> {
    journal::all_or_nothing(state, Mode { promises, ..Mode::JUDGING }, |state| {
        let value = state.apply(method, arguments)?;
        fault::catch(|| check_invariants(state))?;
        if promises {
            promise::take_if_upheld(state)?;
        }
        Ok(value)
    })
}

/// Raises a fault unless all the invariants hold.
#[inline]
pub(super) fn check_invariants<T: StateMachine>(state: &T) {
    if T::plan().report().invariants_sort {
        return super::copies::with_fixed_order(|| state.check_invariants());
    }
    state.check_invariants();
}

/// Reads what [`Machine::encode_state`] wrote.
pub fn decode_state<T: StateMachine>(state: &[u8]) -> Result<T, DecodeError> {
    Reader::new(state).whole(<T as Data<()>>::decode)
}

/// Checks that an object may start in this state.
pub fn check_initial<T: StateMachine>(state: &T) -> Result<(), InitialStateError> {
    let encoded = Writer::of(state);
    if encoded.widest_int() > 1 << INITIAL_INT_BITS {
        return Err(InitialStateError::IntTooLarge);
    }
    decode_state::<T>(&encoded.into_bytes())
        .map_err(|why| InitialStateError::Encoding(why.to_string()))?;
    state.broken_invariant().map_or(Ok(()), |name| Err(InitialStateError::Invariant(name)))
}

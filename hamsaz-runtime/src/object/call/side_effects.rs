//! What an update does besides changing the state: it emits events, and schedules calls.
//!
//! Only the run of a call on the committed state keeps these. Every replica makes that run at the
//! same place in the log, so all get the same events and timers, and no call conflicts over them.

use super::Call;
use crate::object::codec::{Encoded, Writer};
use crate::object::stamp::nanos_since_epoch;
use crate::object::{StateMachine, fault, journal};
use hamsaz_core::plan::MethodId;
use std::any::{Any, TypeId, type_name, type_name_of_val};
use std::cell::{Cell, RefCell};
use std::time::SystemTime;

/// The most events and timers of one call.
const COUNT_LIMIT: usize = 4096;
/// The most that their values and arguments take, encoded.
const BYTES_LIMIT: usize = 1 << 20;
/// The most timers that wait in a cluster.
pub(crate) const TIMERS_LIMIT: usize = 10_000_000;

thread_local! {
    static RUNNING: Cell<Option<Running>> = const { Cell::new(None) };
    static IS_COLLECTING: Cell<bool> = const { Cell::new(false) };
    static COLLECTED: RefCell<Vec<SideEffect>> = const { RefCell::new(Vec::new()) };
    static HAS_COLLECTED: Cell<bool> = const { Cell::new(false) };
    static TIMERS_ARE_FULL: Cell<bool> = const { Cell::new(false) };
}

/// What `event = ..` declares.
#[derive(Clone, Copy)]
pub struct EventType {
    /// A hash of the type's layout. Events are stored with it, so that a later version can read them.
    pub schema: u64,
    /// Encodes an event, unless the value is of another type.
    pub encode: fn(&dyn Any) -> Option<Writer>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum SideEffect {
    Event { schema: u64, value: Encoded },
    Timer { due_nanos: u64, method: MethodId, arguments: Encoded },
}

/// The running call of an object whose type has side effects.
#[derive(Clone, Copy)]
struct Running {
    object: TypeId,
    event_type: Option<EventType>,
    /// Whether it is tried within another call. It is then of a plain value, and keeps nothing.
    is_nested: bool,
    count: usize,
    bytes: usize,
}

/// Adds an event to the feed of the object whose update is running.
///
/// The object's impl must name the event's type, as in `#[replicated(event = Notice)]`. A rejected
/// call emits nothing, and nor does a direct call of the method. Emitting causes no conflict: the
/// event is the one that the call gives at its place in the log.
pub fn emit<E: Any>(event: E) {
    let Some(running) = running("emit") else { return };
    let encoded = running.event_type.and_then(|it| Some((it.schema, (it.encode)(&event)?)));
    let Some((schema, writer)) = encoded else {
        let name = type_name_of_val(&event);
        fault::panic(&format!("it emits a `{name}`, and its object has no `event` of that type"))
    };
    if let Err(why) = writer.check_as_value() {
        refuse(|| format!("an event cannot be stored: {why}"));
    }
    let value = writer.into_encoded();
    add(running, value.len(), SideEffect::Event { schema, value });
}

/// Has the cluster make a call of the object whose update is running: once, and not before `at`.
///
/// A rejected call schedules nothing, and nor does a direct call of the method. Scheduling causes no
/// conflict. There is no way to cancel, so the scheduled update should check that it is still wanted.
pub fn schedule<T: StateMachine, R, E>(at: SystemTime, mut call: Call<T, R, E>) {
    let Some(running) = running("schedule") else { return };
    if running.object != TypeId::of::<T>() {
        let name = type_name::<T>();
        fault::panic(&format!("it schedules a call of `{name}`, and its object has another type"))
    }
    if let Some(why) = &call.refusal {
        refuse(|| format!("a call cannot be scheduled: {why}"));
    }
    if TIMERS_ARE_FULL.get() {
        refuse(|| format!("{TIMERS_LIMIT} timers are waiting, which is the limit"));
    }
    let method = call.method();
    let arguments = call.take_arguments();
    let due_nanos = nanos_since_epoch(at);
    add(running, arguments.len(), SideEffect::Timer { due_nanos, method, arguments });
}

/// `None` in a direct call. A log line and a `#[pure]` body count as such, since not every replica runs them.
fn running(function: &str) -> Option<Running> {
    if !fault::runs_generated_code() {
        return None;
    }
    let running = RUNNING.get();
    // A migration calls updates directly too, and no judge is there to reject it.
    if running.is_none() && journal::is_judging() {
        fault::panic(&format!(
            "`hamsaz::{function}` is called where hamsaz did not see it, or outside an update"
        ))
    }
    running
}

fn add(mut running: Running, bytes: usize, effect: SideEffect) {
    running.count += 1;
    running.bytes += bytes;
    RUNNING.set(Some(running));
    if running.count > COUNT_LIMIT || running.bytes > BYTES_LIMIT {
        refuse(|| {
            format!(
                "a call has at most {COUNT_LIMIT} events and timers, of {BYTES_LIMIT} bytes in all"
            )
        });
    }
    if IS_COLLECTING.get() && !running.is_nested {
        COLLECTED.with_borrow_mut(|collected| collected.push(effect));
        HAS_COLLECTED.set(true);
    }
}

/// Only its judge can reject a call. The analysis knows nothing of these limits, so a call that has
/// met them at its origin may pass them at its place in the log, and must be applied all the same.
fn refuse(why: impl FnOnce() -> String) {
    if journal::is_judging() {
        fault::past_limit(why());
    }
}

/// While this lives, [`emit`] and [`schedule`] are for one call.
pub(crate) struct Installed {
    outer: Option<Running>,
}

impl Installed {
    pub fn of<T: StateMachine>() -> Self {
        let outer = RUNNING.get();
        RUNNING.set(Some(Running {
            object: TypeId::of::<T>(),
            event_type: T::event_type(),
            is_nested: outer.is_some(),
            count: 0,
            bytes: 0,
        }));
        Self { outer }
    }
}

impl Drop for Installed {
    fn drop(&mut self) {
        RUNNING.set(self.outer);
    }
}

/// Runs calls, and also gives their side effects, which for a rejected call must be dropped.
/// `run` must not unwind, and no method of a machine does.
#[inline(always)]
pub(crate) fn collect<R>(run: impl FnOnce() -> R) -> (R, Vec<SideEffect>) {
    IS_COLLECTING.set(true);
    let result = run();
    IS_COLLECTING.set(false);
    // The flag is far cheaper to read than the list, and most calls have no side effect.
    let collected = if HAS_COLLECTED.replace(false) { COLLECTED.take() } else { Vec::new() };
    (result, collected)
}

/// What some calls emitted and scheduled, for tests.
#[derive(Debug, Default, PartialEq)]
pub struct Collected {
    /// The schema and the bytes of each event.
    pub events: Vec<(u64, Vec<u8>)>,
    /// The time in nanoseconds, the update and the arguments of each timer.
    pub timers: Vec<(u64, MethodId, Vec<u8>)>,
}

impl Collected {
    /// Runs calls as if on the committed state.
    pub fn during<R>(run: impl FnOnce() -> R) -> (R, Self) {
        let (result, effects) = collect(run);
        let mut collected = Self::default();
        for effect in effects {
            match effect {
                SideEffect::Event { schema, value } => {
                    collected.events.push((schema, value.to_vec()))
                }
                SideEffect::Timer { due_nanos, method, arguments } => {
                    collected.timers.push((due_nanos, method, arguments.to_vec()));
                }
            }
        }
        (result, collected)
    }
}

/// For the simulator's own objects, which have no generated code.
#[cfg(feature = "sim")]
pub(crate) fn give(effect: SideEffect) {
    if IS_COLLECTING.get() {
        COLLECTED.with_borrow_mut(|collected| collected.push(effect));
        HAS_COLLECTED.set(true);
    }
}

/// Runs a call, and keeps what `edit` makes of each of its side effects.
#[cfg(feature = "sim")]
pub(crate) fn edited<R>(
    run: impl FnOnce() -> R,
    edit: impl FnMut(SideEffect) -> Option<SideEffect>,
) -> R {
    let earlier = COLLECTED.with_borrow(Vec::len);
    let result = run();
    let own = COLLECTED.with_borrow_mut(|collected| collected.split_off(earlier));
    own.into_iter().filter_map(edit).for_each(give);
    result
}

/// Judges a call in a cluster where so many timers wait.
#[inline(always)]
pub(crate) fn with_waiting_timers<R>(count: usize, judge: impl FnOnce() -> R) -> R {
    TIMERS_ARE_FULL.set(count >= TIMERS_LIMIT);
    let result = judge();
    TIMERS_ARE_FULL.set(false);
    result
}

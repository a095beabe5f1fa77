//! The user's object, wrapped so that every copy of it tells which calls it has applied.

use crate::format::encoding;
use crate::object::Machine;
use crate::object::Promise;
use crate::object::Quantity;
use crate::object::Rejection;
use crate::object::codec::DecodeError;
use crate::object::codec::Encoded;
use crate::object::codec::StateBytes;
use crate::object::side_effects::{self, SideEffect};
use crate::protocol::code::Code;
use hamsaz_core::plan::{MethodId, Plan};
use std::any::Any;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

/// Numbers the calls of a run. Retries of a call share its number.
pub type TraceId = u32;

/// The number of every call that is not followed one by one.
pub const UNFOLLOWED: TraceId = TraceId::MAX;
/// The calls that those schedule have the number before, and so on down to this. Such a call sets no
/// timer, so that a run ends even if an update always schedules itself.
const LAST_SCHEDULED: TraceId = UNFOLLOWED - 2;

/// Runs the call with this number, and numbers the calls that it schedules. A followed call sets no
/// timer, as the history of its object must hold every call.
fn numbering_timers<R>(id: TraceId, run: impl FnOnce() -> R) -> R {
    side_effects::edited(run, |effect| match effect {
        SideEffect::Timer { due_nanos, method, arguments } => (id > LAST_SCHEDULED).then(|| {
            SideEffect::Timer { due_nanos, method, arguments: tag(id - 1, &arguments).into() }
        }),
        event @ SideEffect::Event { .. } => Some(event),
    })
}

pub struct Traced {
    pub inner: Box<dyn Machine>,
    /// In the order in which this copy applied them.
    pub applied: Vec<TraceId>,
    pub stamped: StampedCalls,
}

/// The stamped arguments that each call which draws was last judged with, on any copy of a run.
///
/// The last time counts: a call is judged with another stamp only if a crash has lost the attempt before.
#[derive(Clone, Default)]
pub struct StampedCalls(Arc<Mutex<BTreeMap<TraceId, Vec<u8>>>>);

impl StampedCalls {
    pub fn all(&self) -> BTreeMap<TraceId, Vec<u8>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn note(&self, id: TraceId, arguments: &[u8]) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(id, arguments.to_vec());
    }
}

/// Arguments that carry the number of their call.
pub fn tag(id: TraceId, arguments: &[u8]) -> Vec<u8> {
    [&id.to_le_bytes(), arguments].concat()
}

pub fn untag(tagged: &[u8]) -> Result<(TraceId, &[u8]), DecodeError> {
    let (id, arguments) = tagged.split_first_chunk().ok_or(DecodeError::Truncated)?;
    Ok((TraceId::from_le_bytes(*id), arguments))
}

fn unreadable(why: DecodeError) -> Rejection {
    Rejection::Argument(why.to_string())
}

fn split(bytes: &[u8]) -> Result<(Vec<TraceId>, &[u8]), DecodeError> {
    encoding::take(bytes).map_err(|_| DecodeError::Invalid("trace"))
}

impl Traced {
    pub fn of(machine: &dyn Machine) -> &Self {
        (machine as &dyn Any).downcast_ref().expect("the simulator wraps every object")
    }

    /// Takes the number off a call that is about to be judged.
    fn open<'a>(
        &self,
        method: MethodId,
        tagged: &'a [u8],
    ) -> Result<(TraceId, &'a [u8]), Rejection> {
        let (id, arguments) = untag(tagged).map_err(unreadable)?;
        if self.draws(method) {
            self.stamped.note(id, arguments);
        }
        Ok((id, arguments))
    }

    /// The same code, for wrapped states. Its migration counts as the call `upgrade`.
    pub fn wrap(
        Code { definition, rare, decode, check_initial, spot_check, migration }: Code,
        upgrade: TraceId,
        stamped: StampedCalls,
    ) -> Code {
        let decode = move |bytes: StateBytes<'_>| {
            let bytes = bytes.into_whole();
            let (applied, state) = split(&bytes)?;
            let inner = decode(StateBytes::Whole(state))?;
            Ok(Box::new(Self { inner, applied, stamped: stamped.clone() }) as _)
        };
        let migration = migration.map(|(from, migrate)| {
            let keeping_trace = move |bytes: &[u8]| {
                let (mut applied, state) = split(bytes).map_err(|why| why.to_string())?;
                applied.push(upgrade);
                Ok([encoding::encode(&applied), migrate(state)?].concat())
            };
            (from, Arc::new(keeping_trace) as _)
        });
        Code { definition, rare, decode: Arc::new(decode), check_initial, spot_check, migration }
    }
}

impl Machine for Traced {
    fn baked_plan(&self) -> &'static Plan {
        self.inner.baked_plan()
    }

    fn attempt(&mut self, method: MethodId, tagged: &[u8]) -> Result<Encoded, Rejection> {
        let (id, arguments) = self.open(method, tagged)?;
        numbering_timers(id, || self.inner.attempt(method, arguments))
            .inspect(|_| self.applied.push(id))
    }

    fn attempt_as_part(&mut self, method: MethodId, tagged: &[u8]) -> Result<Encoded, Rejection> {
        let (id, arguments) = self.open(method, tagged)?;
        numbering_timers(id, || self.inner.attempt_as_part(method, arguments))
            .inspect(|_| self.applied.push(id))
    }

    /// A real replica trusts the plan here. This one checks every invariant after every call.
    fn apply(&mut self, method: MethodId, tagged: &[u8]) -> Result<Encoded, Rejection> {
        let (id, arguments) = untag(tagged).map_err(unreadable)?;
        let value = numbering_timers(id, || self.inner.apply(method, arguments))?;
        self.applied.push(id);
        self.broken_invariant().map_or(Ok(value), |name| Err(Rejection::Invariant(name)))
    }

    fn attempt_undoably(
        &mut self,
        method: MethodId,
        tagged: &[u8],
    ) -> Result<(Encoded, Vec<Promise>), Rejection> {
        let (id, arguments) = self.open(method, tagged)?;
        self.inner.attempt_undoably(method, arguments).inspect(|_| self.applied.push(id))
    }

    fn undo(&mut self, count: usize) -> bool {
        self.applied.truncate(self.applied.len().saturating_sub(count));
        self.inner.undo(count)
    }

    fn keep_undoable(&mut self, count: usize) {
        self.inner.keep_undoable(count);
    }

    fn upholds(&mut self, promise: &Promise) -> bool {
        self.inner.upholds(promise)
    }

    fn draws(&self, method: MethodId) -> bool {
        self.inner.draws(method)
    }

    fn emits(&self) -> bool {
        self.inner.emits()
    }

    fn without_stamp<'a>(&self, method: MethodId, tagged: &'a [u8]) -> &'a [u8] {
        let Ok((_, arguments)) = untag(tagged) else { return tagged };
        &tagged[..size_of::<TraceId>() + self.inner.without_stamp(method, arguments).len()]
    }

    fn split_arguments(
        &self,
        method: MethodId,
        tagged: &[u8],
    ) -> Result<Vec<Encoded>, DecodeError> {
        self.inner.split_arguments(method, untag(tagged)?.1)
    }

    fn measure(&self, quantity: Quantity, method: MethodId, tagged: &[u8]) -> Option<u128> {
        self.inner.measure(quantity, method, untag(tagged).ok()?.1)
    }

    fn broken_invariant(&self) -> Option<String> {
        self.inner.broken_invariant()
    }

    fn encode_state(&self) -> Vec<u8> {
        [encoding::encode(&self.applied), self.inner.encode_state()].concat()
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(Self {
            inner: self.inner.duplicate(),
            applied: self.applied.clone(),
            stamped: self.stamped.clone(),
        })
    }
}

//! An object of the simulator's own, beside the user's. Each of its calls emits an event and leaves
//! a mark in the state, so the checks can tell just what became of it.

use crate::format::encoding;
use crate::format::ids::{CodeVersion, UpdateHash};
use crate::format::log::Signature;
use crate::object::codec::{DecodeError, Encoded, StateBytes};
use crate::object::side_effects::{self, SideEffect};
use crate::object::stamp::Stamp;
use crate::object::{Machine, Rejection};
use crate::protocol::code::{Code, Definition};
use hamsaz_core::plan::{Fingerprints, Key, MethodId, Plan, Report, Table};
use serde::{Deserialize, Serialize};
use std::any::Any;
use std::sync::{Arc, LazyLock};

/// It sorts after the name of any type of Rust, so the user's type stays the first.
pub const TYPE_NAME: &str = "\u{10ffff}probe";
pub const VERSION: CodeVersion = CodeVersion(1);

/// Numbers the calls of probes in a run. The parts of an atomic call, and the call of a timer and
/// the one that set it, share a number.
pub type CallNumber = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Update {
    /// Free. It adds one unit.
    Add,
    /// It takes one unit, and so conflicts with itself.
    Take,
    /// Free. It schedules a `Ring`.
    Set,
    /// It reads the clock. It conflicts with `Take`, so that timers meet permits.
    Ring,
}

impl Update {
    pub const ALL: [Self; 4] = [Self::Add, Self::Take, Self::Set, Self::Ring];

    pub fn id(self) -> MethodId {
        MethodId(self as u16)
    }

    pub fn hash(self) -> UpdateHash {
        UpdateHash(self as u64)
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Arguments {
    pub number: CallNumber,
    /// That of the probe which the caller means.
    pub serial: u32,
    pub due_nanos: u64,
}

/// One call that a probe has applied. It is also the event of that call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Mark {
    pub number: CallNumber,
    pub update: Update,
    /// Whether it was meant for another probe, or is a timer's and came before its time.
    pub is_misplaced: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Probe {
    /// Tells it from every other probe of the run, also from one of the same name.
    pub serial: u32,
    /// In the order in which this copy applied the calls.
    pub marks: Vec<Mark>,
}

pub fn code() -> Code {
    let signature = Signature {
        name: TYPE_NAME.into(),
        version: VERSION,
        fingerprints: Fingerprints { schema: [0; 32], code: [0; 32] },
        parts: Default::default(),
        updates: Update::ALL.map(|update| (format!("{update:?}"), update.hash())).into(),
    };
    let mut table = Table::new(Update::ALL.len());
    table.add_conflict(Update::Take.id(), Update::Take.id(), Key::always());
    table.add_conflict(Update::Take.id(), Update::Ring.id(), Key::always());
    let decode = |bytes: StateBytes<'_>| {
        let probe = encoding::decode::<Probe>(&bytes.into_whole());
        Ok(Box::new(probe.map_err(|_| DecodeError::Invalid("probe"))?) as _)
    };
    Code {
        definition: Definition { signature, table: table.into(), reordering: None },
        rare: Vec::new(),
        decode: Arc::new(decode),
        check_initial: |_| Ok(()),
        spot_check: |_| Ok(()),
        migration: None,
    }
}

impl Probe {
    pub fn of(machine: &dyn Machine) -> Option<&Self> {
        (machine as &dyn Any).downcast_ref()
    }

    pub fn count(&self, wanted: impl Fn(&Mark) -> bool) -> usize {
        self.marks.iter().filter(|mark| wanted(mark)).count()
    }
}

impl Machine for Probe {
    fn baked_plan(&self) -> &'static Plan {
        static PLAN: LazyLock<Plan> = LazyLock::new(|| Plan::new(Report::default()));
        &PLAN
    }

    fn attempt(&mut self, method: MethodId, bytes: &[u8]) -> Result<Encoded, Rejection> {
        let unreadable = || Rejection::Argument("it is no call of a probe".into());
        let update = *Update::ALL.get(method.index()).ok_or_else(unreadable)?;
        let (arguments, stamp) = encoding::take::<Arguments>(bytes).map_err(|_| unreadable())?;
        let Arguments { number, serial, due_nanos } = arguments;
        let units = |update| self.count(|mark| mark.update == update);
        if update == Update::Take && units(Update::Take) >= units(Update::Add) {
            return Err(Rejection::Invariant("has_no_debt".into()));
        }
        let is_early = update == Update::Ring
            && Stamp::from_bytes(stamp).is_none_or(|it| it.nanos < due_nanos);
        let mark = Mark { number, update, is_misplaced: is_early || serial != self.serial };
        self.marks.push(mark);
        side_effects::give(SideEffect::Event { schema: 0, value: encoding::encode(&mark).into() });
        if update == Update::Set {
            side_effects::give(SideEffect::Timer {
                due_nanos,
                method: Update::Ring.id(),
                arguments: bytes.into(),
            });
        }
        Ok(Encoded::new())
    }

    fn apply(&mut self, method: MethodId, arguments: &[u8]) -> Result<Encoded, Rejection> {
        self.attempt(method, arguments)
    }

    fn attempt_as_part(
        &mut self,
        method: MethodId,
        arguments: &[u8],
    ) -> Result<Encoded, Rejection> {
        self.attempt(method, arguments)
    }

    fn undo(&mut self, count: usize) -> bool {
        self.marks.truncate(self.marks.len().saturating_sub(count));
        true
    }

    fn draws(&self, method: MethodId) -> bool {
        method == Update::Ring.id()
    }

    fn emits(&self) -> bool {
        true
    }

    fn split_arguments(&self, _: MethodId, _: &[u8]) -> Result<Vec<Encoded>, DecodeError> {
        Ok(Vec::new())
    }

    fn broken_invariant(&self) -> Option<String> {
        None
    }

    fn encode_state(&self) -> Vec<u8> {
        encoding::encode(self)
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(self.clone())
    }
}

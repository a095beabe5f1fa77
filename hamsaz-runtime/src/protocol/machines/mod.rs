//! The states of the replicated objects, with their types erased.

mod object_map;

pub use object_map::ObjectMap;

use super::Halt;
use crate::format::ids::ObjectId;
use crate::format::log::{Invocation, Record};
use crate::format::snapshot::Verdict;
use crate::object::codec::{Sink, Writer};
use crate::object::{Machine, Rejection};
use hamsaz_core::plan::MethodId;
use std::collections::BTreeMap;
use xxhash_rust::xxh3::Xxh3;

const RUN_CALLS: usize = 32;

/// One state of every object, by id.
#[derive(Default)]
pub struct Machines(pub ObjectMap<dyn Machine>);

impl Clone for Machines {
    fn clone(&self) -> Self {
        let mut copies = ObjectMap::below(self.0.next_id());
        for (id, machine) in self.0.iter() {
            copies.insert(id, machine.duplicate());
        }
        Self(copies)
    }
}

impl Machines {
    /// Makes a call if it is permissible.
    pub fn attempt(&mut self, call: Invocation<'_>) -> Verdict {
        match self.0.get_mut(call.object) {
            Some(machine) => machine.attempt(call.method, call.arguments),
            None => Err(Rejection::Argument("the call is of an unknown object".into())),
        }
    }

    /// Makes a call that was found permissible on another state.
    pub fn apply(&mut self, call: Invocation<'_>) -> Result<(), Halt> {
        self.apply_to(call.object, call.method, call.arguments)
    }

    pub fn apply_local_calls(&mut self, record: &Record) -> Result<(), Halt> {
        record.check_supported()?;
        self.apply_all(record.local_calls())
    }

    pub fn apply_all<'a>(
        &mut self,
        calls: impl Iterator<Item = Invocation<'a>>,
    ) -> Result<(), Halt> {
        in_runs(calls, |object, run| self.apply_run_to(object, run))
    }

    pub fn apply_to(
        &mut self,
        object: ObjectId,
        method: MethodId,
        arguments: &[u8],
    ) -> Result<(), Halt> {
        self.apply_run_to(object, &[(method, arguments)])
    }

    /// A local call can be concurrent with the deletion of its object. It counts as made just before,
    /// and so leaves nothing behind.
    #[inline]
    pub fn apply_run_to(
        &mut self,
        object: ObjectId,
        calls: &[(MethodId, &[u8])],
    ) -> Result<(), Halt> {
        if let Some(machine) = self.0.get_mut(object) {
            apply_run(machine, calls)
        } else if self.0.was_deleted(object) {
            Ok(())
        } else {
            Err(Halt::Diverged("a call is of an unknown object".into()))
        }
    }
}

/// The XXH3 and the length of a state's encoding.
pub struct Digest {
    pub hash: u64,
    pub bytes: u64,
}

impl Digest {
    pub fn of(state: &dyn Machine) -> Self {
        let hasher = Writer::stream(Hasher::default(), |writer| state.write_state(writer));
        Self { hash: hasher.hash.digest(), bytes: hasher.bytes }
    }
}

#[derive(Default)]
struct Hasher {
    hash: Xxh3,
    bytes: u64,
}

impl Sink for Hasher {
    fn write(&mut self, bytes: &[u8]) {
        self.hash.update(bytes);
        self.bytes += bytes.len() as u64;
    }
}

/// Duplicates of committed states. Another thread makes them, as that takes long for large ones.
#[derive(Default)]
pub struct Duplicates(BTreeMap<ObjectId, Vec<Box<dyn Machine>>>);

impl Duplicates {
    /// Makes one to be the object's live state, and one for its readers. An object with an `order`
    /// needs the same for its settled state.
    pub fn add(&mut self, object: ObjectId, state: &dyn Machine, has_order: bool) {
        let count = if has_order { 4 } else { 2 };
        self.0.insert(object, (0..count).map(|_| state.duplicate()).collect());
    }

    pub fn take(&mut self, object: ObjectId) -> Option<Box<dyn Machine>> {
        self.0.get_mut(&object)?.pop()
    }
}

/// Hands over many calls of one object at a time, which spares each the way into its machine.
#[inline]
pub fn in_runs<'a>(
    calls: impl Iterator<Item = Invocation<'a>>,
    mut take: impl FnMut(ObjectId, &[(MethodId, &[u8])]) -> Result<(), Halt>,
) -> Result<(), Halt> {
    let mut run = [(MethodId(0), &[][..]); RUN_CALLS];
    let mut length = 0;
    let mut object = ObjectId::FIRST;
    for call in calls {
        if length == RUN_CALLS || (call.object != object && length > 0) {
            take(object, &run[..length])?;
            length = 0;
        }
        object = call.object;
        run[length] = (call.method, call.arguments);
        length += 1;
    }
    if length > 0 { take(object, &run[..length]) } else { Ok(()) }
}

/// Makes calls that were found permissible on another state.
pub fn apply_run(machine: &mut dyn Machine, calls: &[(MethodId, &[u8])]) -> Result<(), Halt> {
    machine.apply_all(calls).map_err(|(method, why)| {
        let name = machine.baked_plan().updates().nth(method.index()).unwrap_or("?");
        Halt::Diverged(format!(
            "a call of `{name}` that another replica accepted fails here: {why}"
        ))
    })
}

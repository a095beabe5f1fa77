//! The replicated objects, with their types erased.

use super::Halt;
use super::ids::{CodeVersion, ObjectId};
use super::record::{Invocation, Record};
use super::retries::Verdict;
use crate::object::codec::DecodeError;
use crate::object::machine::decode_state;
use crate::object::{Machine, Rejection, Replicated, Valid};
use hamsaz_core::plan::{Fingerprints, MethodId, Reordering, Table};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

const RUN_CALLS: usize = 32;

/// What replicas of one object must agree on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signature {
    pub id: ObjectId,
    pub name: String,
    pub version: CodeVersion,
    pub fingerprints: Fingerprints,
}

impl Signature {
    /// How `theirs` differs from these, in words.
    pub fn difference(ours: &[Self], theirs: &[Self]) -> Option<String> {
        if !ours.iter().map(|object| object.id).eq(theirs.iter().map(|object| object.id)) {
            return Some(format!("it has other objects ({} against {})", theirs.len(), ours.len()));
        }
        ours.iter().zip(theirs).find_map(|(ours, theirs)| {
            let Self { name, version, fingerprints, .. } = theirs;
            if *name != ours.name {
                Some(format!("it holds a `{name}`, and this program a `{}`", ours.name))
            } else if *version != ours.version {
                Some(format!("its `{name}` is version {}, not {}", version.0, ours.version.0))
            } else if fingerprints.schema != ours.fingerprints.schema {
                Some(format!("the fields of its `{name}` differ from this program's"))
            } else if fingerprints.code != ours.fingerprints.code {
                Some(format!(
                    "the updates or invariants of its `{name}` differ from this program's"
                ))
            } else {
                None
            }
        })
    }
}

type Decoder = fn(&[u8]) -> Result<Box<dyn Machine>, DecodeError>;

/// A replicated type that this program has the code of.
#[derive(Clone)]
pub struct ObjectType {
    pub signature: Signature,
    /// The plan that a new cluster stores. An existing one runs the plan that it has stored.
    pub table: Table,
    pub reordering: Option<Reordering>,
    pub decode: Decoder,
}

/// The types of a cluster's objects, by id.
pub type Catalog = Arc<[ObjectType]>;

pub fn signatures(catalog: &Catalog) -> Vec<Signature> {
    catalog.iter().map(|object| object.signature.clone()).collect()
}

impl ObjectType {
    pub fn of<T: Replicated>() -> Self {
        let report = T::plan().report();
        Self {
            signature: Signature {
                id: ObjectId::FIRST,
                name: report.object.clone(),
                version: CodeVersion::FIRST,
                fingerprints: report.fingerprints,
            },
            table: T::plan().coordinated(),
            reordering: report.reordering.clone(),
            decode: |bytes| Ok(Box::new(Valid::new(decode_state::<T>(bytes)?))),
        }
    }
}

/// One state of every object, by id.
#[derive(Default)]
pub struct States(pub Vec<Box<dyn Machine>>);

impl Clone for States {
    fn clone(&self) -> Self {
        Self(self.0.iter().map(|machine| machine.duplicate()).collect())
    }
}

impl States {
    /// Makes a call if it is permissible.
    pub fn attempt(&mut self, call: Invocation<'_>) -> Verdict {
        match self.0.get_mut(call.object.index()) {
            Some(machine) => machine.attempt(call.method, call.arguments),
            None => Err(Rejection::Argument("the call is of an unknown object".into())),
        }
    }

    /// Makes a call that was found permissible on another state.
    pub fn apply(&mut self, call: Invocation<'_>) -> Result<(), Halt> {
        self.apply_to(call.object, call.method, call.arguments)
    }

    pub fn apply_local_calls(&mut self, record: &Record) -> Result<(), Halt> {
        self.apply_all(record.local_calls())
    }

    /// Hands a machine many calls at a time, which spares each the way in and out.
    pub fn apply_all<'a>(
        &mut self,
        calls: impl Iterator<Item = Invocation<'a>>,
    ) -> Result<(), Halt> {
        let (mut run, mut length) = ([(MethodId(0), &[][..]); RUN_CALLS], 0);
        let mut object = ObjectId::FIRST;
        for call in calls {
            if length == RUN_CALLS || call.object != object {
                self.apply_run(object, &run[..length])?;
                (object, length) = (call.object, 0);
            }
            run[length] = (call.method, call.arguments);
            length += 1;
        }
        self.apply_run(object, &run[..length])
    }

    pub fn apply_to(
        &mut self,
        object: ObjectId,
        method: MethodId,
        arguments: &[u8],
    ) -> Result<(), Halt> {
        self.apply_run(object, &[(method, arguments)])
    }

    fn apply_run(&mut self, object: ObjectId, calls: &[(MethodId, &[u8])]) -> Result<(), Halt> {
        let Some(machine) = self.0.get_mut(object.index()) else {
            return Err(Halt::Diverged("a call is of an unknown object".into()));
        };
        machine.apply_all(calls).map_err(|(method, why)| {
            let name = machine.baked_plan().updates().nth(method.index()).unwrap_or("?");
            Halt::Diverged(format!(
                "a call of `{name}` that another replica accepted fails here: {why}"
            ))
        })
    }
}

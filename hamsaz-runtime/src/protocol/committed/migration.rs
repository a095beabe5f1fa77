//! Migrates the committed states of one type's objects.

use super::CommittedState;
use crate::format::ids::TypeId;
use crate::format::log::AttemptId;
use crate::object::Machine;
use crate::object::codec::StateBytes;
use crate::protocol::code::Definition;
use crate::protocol::machines::Duplicates;
use std::collections::BTreeMap;
use xxhash_rust::xxh3::Xxh3;

/// The migrations that were made ahead of their switch, or why they have failed.
pub type Migrations = BTreeMap<AttemptId, Result<Migrated, String>>;

/// The states of a type's objects in its next version.
pub struct Migrated {
    /// In the order of the objects' ids.
    pub states: Vec<Box<dyn Machine>>,
    pub hash: u64,
    pub duplicates: Duplicates,
}

impl CommittedState {
    pub fn migrated(&self, kind: TypeId, target: &Definition) -> Result<Migrated, String> {
        let code = self.catalog.code_of(&target.signature)?;
        let running = self.meta.types[kind.index()].definition.signature.version;
        let (_, migrate) = (code.migration.as_ref().filter(|(from, _)| *from == running))
            .ok_or_else(|| format!("a program has no migration from {running}"))?;
        self.meta.timers_against(kind, &target.signature).map_or(Ok(()), Err)?;
        let mut states = Vec::new();
        let mut hash = Xxh3::new();
        for (id, object) in self.meta.objects_of(kind) {
            let failure = |why| format!("for the object {:?}, {why}", object.name);
            let state = migrate(&self.states.0[id].encode_state()).map_err(failure)?;
            let decoded = (code.decode)(StateBytes::Whole(&state));
            states.push(decoded.map_err(|why| failure(why.to_string()))?);
            hash.update(&(state.len() as u64).to_le_bytes());
            hash.update(&state);
        }
        Ok(Migrated { states, hash: hash.digest(), duplicates: Duplicates::default() })
    }
}

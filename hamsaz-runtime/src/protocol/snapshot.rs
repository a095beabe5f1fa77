//! A committed state as bytes. This is a stored format, and also that of a backup.

use super::Halt;
use super::code::Catalog;
use super::committed::{ClusterMeta, CommittedState, MAIN};
use super::machines::Machines;
use super::members::ConfState;
use super::settings::Bug;
use crate::format::encoding::{self, FORMAT, Malformed};
use crate::format::entry::Entry;
use crate::format::ids::{LogIndex, ObjectId};
use crate::object::Machine;
use bytes::Bytes;
use std::fmt;

pub const MAGIC: &[u8] = b"hamsaz snapshot\n";
/// No index or term is this high, which leaves room to count on from any that was decoded.
pub const COUNTER_LIMIT: u64 = 1 << 62;

#[derive(Clone, Debug)]
pub struct Snapshot {
    pub index: LogIndex,
    pub term: u64,
    pub conf_state: ConfState,
    pub bytes: Bytes,
}

/// Why bytes are no snapshot for this program.
#[derive(Debug)]
pub enum Unusable {
    Damaged(Malformed),
    /// They are sound, but of other code or a later format.
    Foreign(String),
}

impl From<Malformed> for Unusable {
    fn from(why: Malformed) -> Self {
        Self::Damaged(why)
    }
}

impl fmt::Display for Unusable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Damaged(why) => why.fmt(f),
            Self::Foreign(why) => f.write_str(why),
        }
    }
}

/// Refuses a format that this release does not know.
pub fn check_format(format: u32) -> Result<(), Unusable> {
    if format == FORMAT {
        return Ok(());
    }
    Err(Unusable::Foreign(format!(
        "it has format {format}, and this release of hamsaz knows {FORMAT}"
    )))
}

fn contradiction() -> Unusable {
    Malformed("a snapshot contradicts itself".into()).into()
}

impl Snapshot {
    pub fn of(committed: &CommittedState) -> Self {
        Self::of_parts(&committed.meta, committed.states.0.iter().map(|machine| &**machine))
    }

    pub fn of_parts<'a>(meta: &ClusterMeta, states: impl Iterator<Item = &'a dyn Machine>) -> Self {
        let states: Vec<Bytes> = states.map(|machine| machine.encode_state().into()).collect();
        let mut bytes = MAGIC.to_vec();
        encoding::append(&mut bytes, &(FORMAT, meta, states));
        Self::describing(meta, encoding::seal(&[], bytes).into())
    }

    /// Reads all that needs no code: the metadata, and each object's encoded state.
    pub fn read(bytes: &[u8]) -> Result<(ClusterMeta, Vec<&[u8]>), Unusable> {
        if !bytes.starts_with(MAGIC) {
            return Err(Malformed("it does not begin as a snapshot does".into()).into());
        }
        let content = encoding::unseal(&[], bytes)?.get(MAGIC.len()..).unwrap_or_default();
        let (format, rest) = encoding::take(content)?;
        check_format(format)?;
        let (meta, states): (ClusterMeta, Vec<&[u8]>) = encoding::decode(rest)?;
        let counters = meta.streams.values().map(|head| head.seq).chain([meta.index, meta.term]);
        let is_sound = counters.max() < Some(COUNTER_LIMIT)
            && (meta.index == 0) == (meta.term == 0)
            && states.len() == meta.objects.len()
            && meta.objects.iter().all(|it| it.kind.index() < meta.types.len())
            && meta.members.is_well_formed();
        if is_sound { Ok((meta, states)) } else { Err(contradiction()) }
    }

    pub fn decode(bytes: Bytes, catalog: &Catalog) -> Result<(Self, CommittedState), Unusable> {
        let (meta, states) = Self::read(&bytes)?;
        let code = meta.types.iter().map(|it| catalog.code_of(&it.definition.signature));
        let code: Vec<_> = code.collect::<Result<_, _>>().map_err(Unusable::Foreign)?;
        if let Some(main) = &catalog.main
            && meta.signature_of(ObjectId::FIRST).is_none_or(|it| it.name != **main)
        {
            return Err(Unusable::Foreign(format!(
                "it has no `{main}` named {MAIN:?}, as it was founded with `Node::host`: use that"
            )));
        }
        let machines = meta.objects.iter().zip(states);
        let machines = machines.map(|(object, state)| (code[object.kind.index()].decode)(state));
        let machines =
            machines.collect::<Result<_, _>>().map_err(|why| Malformed(why.to_string()))?;
        let committed = CommittedState::assemble(meta, Machines(machines), catalog.clone());
        let committed = committed.ok_or_else(contradiction)?;
        Ok((Self::describing(&committed.meta, bytes), committed))
    }

    fn describing(meta: &ClusterMeta, bytes: Bytes) -> Self {
        Self { index: meta.index, term: meta.term, conf_state: meta.members.conf_state(), bytes }
    }
}

/// The work of making a snapshot.
///
/// It shares nothing with the running replica, so another thread can do it while calls go on.
pub enum SnapshotJob {
    /// A small committed state is copied far sooner than its entries are replayed.
    Copy(Box<CommittedState>),
    /// Copying a large one would hold calls up. This starts from the last snapshot.
    Replay { base: Bytes, entries: Vec<Entry>, catalog: Catalog, bug: Option<Bug> },
}

impl SnapshotJob {
    pub fn run(self) -> Result<Snapshot, Halt> {
        self.into_state().map(|committed| Snapshot::of(&committed))
    }

    pub fn into_state(self) -> Result<CommittedState, Halt> {
        match self {
            Self::Copy(committed) => Ok(*committed),
            Self::Replay { base, entries, catalog, bug } => {
                let (_, mut committed) = Snapshot::decode(base, &catalog).map_err(|why| {
                    Halt::Diverged(format!("its own snapshot cannot be read back: {why}"))
                })?;
                for entry in &entries {
                    committed.apply(entry, bug)?;
                }
                Ok(committed)
            }
        }
    }
}

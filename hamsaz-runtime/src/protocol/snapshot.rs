//! A ledger as bytes. This is a stored format, and also that of a backup.

use super::Halt;
use super::code::Catalog;
use super::encoding::{self, FORMAT, Malformed};
use super::entry::Entry;
use super::ids::{LogIndex, ObjectId};
use super::ledger::{Book, Ledger, MAIN};
use super::members::Seats;
use super::objects::States;
use super::settings::Bug;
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
    pub seats: Seats,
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
    pub fn of(ledger: &Ledger) -> Self {
        Self::of_parts(&ledger.book, ledger.states.0.iter().map(|machine| &**machine))
    }

    pub fn of_parts<'a>(book: &Book, states: impl Iterator<Item = &'a dyn Machine>) -> Self {
        let states: Vec<Bytes> = states.map(|machine| machine.encode_state().into()).collect();
        let mut bytes = MAGIC.to_vec();
        encoding::append(&mut bytes, &(FORMAT, book, states));
        Self::describing(book, encoding::seal(&[], bytes).into())
    }

    /// Reads all that needs no code: the book, and each object's encoded state.
    pub fn read(bytes: &[u8]) -> Result<(Book, Vec<&[u8]>), Unusable> {
        if !bytes.starts_with(MAGIC) {
            return Err(Malformed("it does not begin as a snapshot does".into()).into());
        }
        let content = encoding::unseal(&[], bytes)?.get(MAGIC.len()..).unwrap_or_default();
        let (format, rest) = encoding::take(content)?;
        check_format(format)?;
        let (book, states): (Book, Vec<&[u8]>) = encoding::decode(rest)?;
        let counters = book.streams.values().map(|head| head.seq).chain([book.index, book.term]);
        let is_sound = counters.max() < Some(COUNTER_LIMIT)
            && (book.index == 0) == (book.term == 0)
            && states.len() == book.objects.len()
            && book.objects.iter().all(|it| it.kind.index() < book.types.len())
            && book.members.is_well_formed();
        if is_sound { Ok((book, states)) } else { Err(contradiction()) }
    }

    pub fn decode(bytes: Bytes, catalog: &Catalog) -> Result<(Self, Ledger), Unusable> {
        let (book, states) = Self::read(&bytes)?;
        let code = book.types.iter().map(|it| catalog.code_of(&it.definition.signature));
        let code: Vec<_> = code.collect::<Result<_, _>>().map_err(Unusable::Foreign)?;
        if let Some(main) = &catalog.main
            && book.signature_of(ObjectId::FIRST).is_none_or(|it| it.name != **main)
        {
            return Err(Unusable::Foreign(format!(
                "it has no `{main}` named {MAIN:?}, as it was founded with `Node::host`: use that"
            )));
        }
        let machines = book.objects.iter().zip(states);
        let machines = machines.map(|(object, state)| (code[object.kind.index()].decode)(state));
        let machines =
            machines.collect::<Result<_, _>>().map_err(|why| Malformed(why.to_string()))?;
        let ledger = Ledger::assemble(book, States(machines), catalog.clone());
        let ledger = ledger.ok_or_else(contradiction)?;
        Ok((Self::describing(&ledger.book, bytes), ledger))
    }

    fn describing(book: &Book, bytes: Bytes) -> Self {
        Self { index: book.index, term: book.term, seats: book.members.seats(), bytes }
    }
}

/// The work of making a snapshot.
///
/// It shares nothing with the running replica, so another thread can do it while calls go on.
pub enum Fold {
    /// A small ledger is copied far sooner than its entries are replayed.
    Copy(Box<Ledger>),
    /// Copying a large one would hold calls up. This starts from the last snapshot.
    Replay { base: Bytes, entries: Vec<Entry>, catalog: Catalog, bug: Option<Bug> },
}

impl Fold {
    pub fn run(self) -> Result<Snapshot, Halt> {
        self.into_ledger().map(|ledger| Snapshot::of(&ledger))
    }

    pub fn into_ledger(self) -> Result<Ledger, Halt> {
        match self {
            Self::Copy(ledger) => Ok(*ledger),
            Self::Replay { base, entries, catalog, bug } => {
                let (_, mut ledger) = Snapshot::decode(base, &catalog).map_err(|why| {
                    Halt::Diverged(format!("its own snapshot cannot be read back: {why}"))
                })?;
                for entry in &entries {
                    ledger.apply(entry, bug)?;
                }
                Ok(ledger)
            }
        }
    }
}

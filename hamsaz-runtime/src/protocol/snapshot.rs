//! A ledger as bytes. This is a stored format, and also that of a backup.

use super::Halt;
use super::encoding::{self, FORMAT, Malformed};
use super::entry::Entry;
use super::ids::LogIndex;
use super::ledger::{Book, Ledger};
use super::members::Seats;
use super::objects::{self, Catalog, Signature, States};
use super::settings::Bug;
use bytes::Bytes;
use std::fmt;

const MAGIC: &[u8] = b"hamsaz snapshot\n";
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

impl Snapshot {
    pub fn of(ledger: &Ledger) -> Self {
        let states: Vec<Bytes> = ledger.states.0.iter().map(|m| m.encode_state().into()).collect();
        let mut bytes = MAGIC.to_vec();
        encoding::append(&mut bytes, &(FORMAT, &ledger.book, states));
        Self::describing(&ledger.book, encoding::seal(&[], bytes).into())
    }

    pub fn decode(bytes: Bytes, catalog: &Catalog) -> Result<(Self, Ledger), Unusable> {
        if !bytes.starts_with(MAGIC) {
            return Err(Malformed("it does not begin as a snapshot does".into()).into());
        }
        let content = encoding::unseal(&[], &bytes)?.get(MAGIC.len()..).unwrap_or_default();
        let (format, rest) = encoding::take(content)?;
        check_format(format)?;
        let (book, states): (Book, Vec<&[u8]>) = encoding::decode(rest)?;
        let stored: Vec<_> = book.objects.iter().map(|object| object.signature.clone()).collect();
        if let Some(difference) = Signature::difference(&objects::signatures(catalog), &stored) {
            return Err(Unusable::Foreign(difference));
        }
        let counters = book.streams.values().map(|head| head.seq).chain([book.index, book.term]);
        let counts_on =
            counters.max() < Some(COUNTER_LIMIT) && (book.index == 0) == (book.term == 0);
        if states.len() != catalog.len() || !book.members.is_well_formed() || !counts_on {
            return Err(Malformed("a snapshot contradicts itself".into()).into());
        }
        let machines = catalog.iter().zip(states).map(|(object, state)| (object.decode)(state));
        let machines =
            machines.collect::<Result<_, _>>().map_err(|why| Malformed(why.to_string()))?;
        Ok((Self::describing(&book, bytes), Ledger { book, states: States(machines) }))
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
        match self {
            Self::Copy(ledger) => Ok(Snapshot::of(&ledger)),
            Self::Replay { base, entries, catalog, bug } => {
                let (_, mut ledger) = Snapshot::decode(base, &catalog).map_err(|why| {
                    Halt::Diverged(format!("its own snapshot cannot be read back: {why}"))
                })?;
                for entry in &entries {
                    ledger.apply(entry, bug)?;
                }
                Ok(Snapshot::of(&ledger))
            }
        }
    }
}

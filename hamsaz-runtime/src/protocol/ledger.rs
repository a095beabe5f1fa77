//! The ordered state: the committed log, applied. It is the same on every replica at one index.

use super::Halt;
use super::encoding;
use super::entry::{Command, Entry};
use super::ids::{self, Head, LogIndex, ReplicaId};
use super::members::{Change, Member, Members};
use super::objects::{Catalog, Signature, States};
use super::record::{Action, Invocation, Record};
use super::retries::{Answer, Lookup, Retries, RetryId, RetryLimits, Verdict};
use super::settings::Bug;
use crate::object::Rejection;
use hamsaz_core::plan::Table;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use xxhash_rust::xxh3::xxh3_64;

/// What a cluster was founded with. It tells one cluster from another of the same name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Charter {
    pub name: String,
    founders: Vec<ReplicaId>,
    plans: u64,
    states: u64,
}

impl Charter {
    pub fn id(&self) -> u64 {
        xxh3_64(&encoding::encode(self))
    }

    /// How `theirs` differs from this one, in words.
    pub fn difference(&self, theirs: &Self) -> Option<String> {
        if theirs.founders != self.founders {
            let [theirs, ours] = [theirs, self].map(|c| ids::list(c.founders.iter().copied()));
            Some(format!(
                "its cluster was founded by {theirs}, and this one by {ours} \
                 (a node that is added later needs `join = true` and an empty directory)"
            ))
        } else if theirs.states != self.states {
            Some("its cluster was founded with another initial state".into())
        } else if theirs.plans != self.plans {
            Some(
                "its cluster was founded with another plan: build the founders with one solver"
                    .into(),
            )
        } else {
            (theirs != self).then(|| format!("it belongs to the cluster `{}`", theirs.name))
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ObjectEntry {
    pub signature: Signature,
    /// The plan in force.
    pub table: Table,
}

/// All of the ordered state but the objects themselves. This is a stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Book {
    /// `None` on a node that has yet to receive its cluster's state.
    pub charter: Option<Charter>,
    pub index: LogIndex,
    pub term: u64,
    pub members: Members,
    /// How much of each stream is in the log.
    pub streams: BTreeMap<ReplicaId, Head>,
    pub retries: Retries,
    pub objects: Vec<ObjectEntry>,
}

pub struct Ledger {
    pub book: Book,
    pub states: States,
}

/// What became of a request.
pub enum Decision {
    /// It was judged here, and applied if the verdict is a value.
    Judged(Verdict),
    /// An earlier attempt settled it.
    Repeated(Verdict),
    /// An earlier attempt may have been forgotten, so it was not run.
    TooOld,
}

/// What an entry did.
pub enum Effect {
    /// These records were accepted, each with the decisions on its requests.
    Records(Vec<(Record, Vec<Decision>)>),
    Membership(Change),
    Nothing,
}

impl Ledger {
    /// The ledger of a node that belongs to no cluster yet.
    pub fn blank(catalog: &Catalog, states: States, limits: RetryLimits) -> Self {
        let entries = catalog.iter().map(|object| ObjectEntry {
            signature: object.signature.clone(),
            table: object.table.clone(),
        });
        let book = Book {
            charter: None,
            index: 0,
            term: 0,
            members: Members::default(),
            streams: BTreeMap::new(),
            retries: Retries::new(limits),
            objects: entries.collect(),
        };
        Self { book, states }
    }

    /// Starts a new cluster from this ledger's states and remembered answers.
    pub fn found(mut self, name: &str, founders: BTreeMap<ReplicaId, Member>) -> Self {
        let book = &mut self.book;
        let states = self.states.0.iter().map(|machine| xxh3_64(&machine.encode_state()));
        let past = (book.charter.as_ref().map(Charter::id), book.index);
        book.charter = Some(Charter {
            name: name.to_owned(),
            founders: founders.keys().copied().collect(),
            plans: xxh3_64(&encoding::encode(&book.objects)),
            states: xxh3_64(&encoding::encode(&(past, states.collect::<Vec<_>>()))),
        });
        (book.index, book.term) = (book.index + 1, 1);
        book.members = Members::founded_by(founders);
        book.streams.clear();
        self
    }

    pub fn head(&self, origin: ReplicaId) -> Head {
        self.book.streams.get(&origin).copied().unwrap_or_default()
    }

    pub fn apply(&mut self, entry: &Entry, bug: Option<Bug>) -> Result<Effect, Halt> {
        let command = entry
            .command()
            .map_err(|why| Halt::Diverged(format!("log entry {}: {why}", entry.index)))?;
        (self.book.index, self.book.term) = (entry.index, entry.term);
        Ok(match command {
            Some(Command::Records(records)) => {
                let mut accepted = Vec::with_capacity(records.len());
                for record in records {
                    if self.is_next(&record) {
                        let decisions = self.accept(&record, bug)?;
                        accepted.push((record, decisions));
                    }
                }
                Effect::Records(accepted)
            }
            Some(Command::Membership(change)) if self.book.members.apply(&change) => {
                Effect::Membership(change)
            }
            Some(Command::Membership(_)) | None => Effect::Nothing,
        })
    }

    fn is_next(&self, record: &Record) -> bool {
        let (header, head) = (record.header(), self.head(record.origin()));
        self.book.members.is_open(header.origin)
            && (header.seq.checked_sub(1), header.previous) == (Some(head.seq), head.hash)
            && header.after.log_index < self.book.index
            && header.after.vector.iter().all(|&(origin, seq)| self.head(origin).seq >= seq)
    }

    fn accept(&mut self, record: &Record, bug: Option<Bug>) -> Result<Vec<Decision>, Halt> {
        self.book.streams.insert(record.origin(), record.head());
        let mut decisions = Vec::new();
        for action in record.actions() {
            match action {
                Action::Call(call) => self.states.apply(call)?,
                Action::Request(call, retry) => {
                    let retry = retry.filter(|_| !Bug::NoRetryTable.is(bug));
                    decisions.push(self.decide(call, retry));
                }
                Action::FenceAck(fenced) => self.book.members.acknowledge(fenced, record.origin()),
            }
        }
        Ok(decisions)
    }

    fn decide(&mut self, call: Invocation<'_>, retry: Option<RetryId>) -> Decision {
        let Some(id) = retry else { return Decision::Judged(self.states.attempt(call)) };
        let hash = xxh3_64(&encoding::encode(&(call.object, call.method, call.arguments)));
        match self.book.retries.look_up(&id) {
            Lookup::Answered(first) if first.call == hash => {
                Decision::Repeated(first.verdict.clone())
            }
            Lookup::Answered(_) => Decision::Repeated(Err(Rejection::Argument(
                "this idempotency key or ticket was already used for a different call".into(),
            ))),
            Lookup::TooOld => Decision::TooOld,
            Lookup::New => {
                let verdict = self.states.attempt(call);
                let answer =
                    Answer { call: hash, verdict: verdict.clone(), decided_at: self.book.index };
                self.book.retries.remember(id, answer);
                Decision::Judged(verdict)
            }
        }
    }
}

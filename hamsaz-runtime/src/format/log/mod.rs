//! What the Raft log and the replicas' streams hold.
//!
//! These bytes are never migrated. Records are chained by their hashes, and all members must hold
//! the same log whichever release they run. So this format has no version, and grows only by
//! [extensions](super::extension::Extension) of entries and records. Every member applies the whole
//! log, so a critical one may be written only once all have it in their [`Capabilities`].

mod action;
mod code;
mod entry;
mod feed;
mod optimistic;
mod record;

pub use action::{
    Action, AtomicHeader, AttemptId, Capabilities, Creation, Invocation, PermitPolicy, RetryId,
    UpgradeEvent, UploadEvent,
};
pub use code::{Signature, StoredDefinition, StoredReordering, StoredTable};
pub use entry::{Entry, EntryBody, LogMark, MembershipChange};
pub use feed::{FeedChange, Reader};
pub use optimistic::{Ballot, CallBatch, CallId, Event, EventCounts, Progress};
pub use record::{ARGUMENTS_BYTES_LIMIT, OwnedCall, RECORD_BYTES_TARGET, Record, RecordHeader};

//! A snapshot of a group's committed state. A backup is the same bytes in a file.
//!
//! It is a magic line, a version, a sequence of *parts*, and a checksum of it all. Each part has a
//! kind and a length. The parts of one object do not depend on any other, and its state is cut into
//! pages, so nothing in the format needs a whole snapshot or a whole state in one piece.

mod reader;
mod state;
mod supplements;
mod v1;
mod writer;

pub use reader::{Input, Pages, SnapshotReader};
pub use state::{
    ClusterIdentity, Deferred, Family, Fence, FirstAnswer, FurtherPermits, MemberInfo, PermitId,
    PermitLimits, RequestId, RetryLimits, Share, Stage, StoredAnswers, StoredAttempt, StoredCall,
    StoredHistory, StoredInterest, StoredMembers, StoredNewcomer, StoredObject, StoredPermits,
    StoredRecent, StoredRetries, StoredScope, StoredType, StoredUpgrade, Verdict,
};
pub use supplements::{
    Consumers, EventsPart, PendingPart, RejectedTimers, StoredConsumer, StoredEvent, Supplements,
    Timer, TimersPart, WaitingAtomic,
};
pub use writer::{Output, SnapshotWriter};

use super::encoding::{Malformed, Open, Unusable, is_default};
use super::extension::unsupported;
use super::ids::{CodeId, GroupId, Head, LogIndex, ObjectId, ReplicaId, Term};
use super::log::Capabilities;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};

pub const SNAPSHOT_MAGIC: &[u8] = b"hamsaz snapshot\n";

/// It comes before the body of each part.
#[derive(Serialize, Deserialize)]
struct PartHead {
    kind: PartKind,
    length: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum PartKind {
    /// The [`SnapshotHeader`], which comes first.
    Header,
    /// A [`TypePart`]. They come in the order of their ids.
    Type,
    /// An [`ObjectPart`].
    Object,
    /// The next bytes of the state of the object before it.
    Page,
    /// A [`TimersPart`].
    Timers,
    /// An [`EventsPart`].
    Events,
    /// An [`Extension`](super::extension::Extension), about the snapshot or the parts after it.
    Extension,
    /// A [`PendingPart`].
    Pending,
    #[serde(other)]
    Unknown,
}

/// All that belongs to no one type or object. This struct is open.
#[derive(Serialize, Deserialize)]
pub struct SnapshotHeader {
    pub group: GroupId,
    /// `None` on a node that has yet to receive its cluster's state.
    pub cluster_identity: Option<ClusterIdentity>,
    pub index: LogIndex,
    pub term: Term,
    pub members: StoredMembers,
    /// How much of each stream is in the log.
    pub streams: BTreeMap<ReplicaId, Head>,
    pub retries: StoredRetries,
    pub weights: BTreeMap<ReplicaId, u32>,
    pub offers: BTreeMap<ReplicaId, BTreeSet<CodeId>>,
    pub capabilities: BTreeMap<ReplicaId, Open<Capabilities>>,
    /// The id of the next object to be made. An id below it that no part has is a deleted object.
    pub next_object: ObjectId,
    /// The latest time in the log, in milliseconds since 1970. This release logs no time.
    pub unix_millis: Option<u64>,
    /// The hash of the log up to `index`.
    pub log_hash: Option<u64>,
    /// How many ids have no part. It reads as 0 where it is left out. Once a field follows it, it
    /// must always be written.
    #[serde(skip_serializing_if = "is_default")]
    pub unused_ids: u32,
}

/// This struct is open.
#[derive(Serialize, Deserialize)]
pub struct TypePart {
    pub entry: StoredType,
    /// Reserved for keys that a plan cannot hold as steps. This release refuses a snapshot with any.
    pub keys_in_source: Vec<Vec<String>>,
}

/// This struct is open.
#[derive(Serialize, Deserialize)]
pub struct ObjectPart {
    pub id: ObjectId,
    pub entry: StoredObject,
    /// It reads as empty where it is left out. Once a field follows it, it must always be written.
    #[serde(skip_serializing_if = "FurtherPermits::is_empty")]
    pub permits: FurtherPermits,
}

/// A snapshot of any version, as the newest would have it.
pub struct SnapshotContents {
    pub header: SnapshotHeader,
    pub types: Vec<TypePart>,
    /// Each with the place of its encoded state.
    pub objects: Vec<(ObjectPart, Pages)>,
    pub supplements: Supplements,
}

impl SnapshotContents {
    /// Refuses what the format can hold and this release would lose or misread.
    fn check_supported(&self) -> Result<(), Unusable> {
        if self.header.group != GroupId::FIRST {
            Err(unsupported("a second Raft group"))
        } else if self.header.unix_millis.is_some() {
            Err(unsupported("time in the log"))
        } else if self.types.iter().any(|part| !part.keys_in_source.is_empty()) {
            Err(unsupported("keys in source form"))
        } else if self.objects.len() + self.header.unused_ids as usize
            != self.header.next_object.index()
        {
            Err(Malformed("a snapshot lacks an object".into()).into())
        } else {
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::trio::Trio;
    use crate::format::encoding;
    use crate::format::extension::Extension;
    use writer::PAGE_BYTES;

    /// The contents of a snapshot with one object, and the state of that.
    fn read(bytes: &dyn Input) -> Result<(SnapshotContents, Vec<u8>), Unusable> {
        let mut reader = SnapshotReader::new(bytes);
        let contents = reader.contents()?;
        let state = reader.state(&contents.objects[0].1, |it| Ok(it.into_whole().to_vec()))?;
        Ok((contents, state))
    }

    fn written(contents: &SnapshotContents, state: &[u8]) -> SnapshotWriter<Vec<u8>> {
        let mut writer = SnapshotWriter::new(Vec::new(), &contents.header);
        contents.types.iter().for_each(|part| writer.add_type(part));
        writer.with_object(&contents.objects[0].0, |writer| writer.encoded(state))
    }

    /// Writes the founding snapshot anew, after a change to its contents.
    fn rewritten(change: impl FnOnce(&mut SnapshotContents)) -> SnapshotWriter<Vec<u8>> {
        let (mut contents, state) = read(&Trio::founding().bytes).unwrap();
        change(&mut contents);
        written(&contents, &state)
    }

    #[test]
    fn a_state_of_several_pages_reads_back() {
        let state: Vec<u8> = (0..2 * PAGE_BYTES + 5).map(|at| (at % 251) as u8).collect();
        let (contents, _) = read(&Trio::founding().bytes).unwrap();
        let (contents, read_back) = read(&written(&contents, &state).finish()).unwrap();
        assert!(contents.objects[0].1.len() == 3 && read_back == state);
    }

    #[test]
    fn a_snapshot_that_is_cut_short_is_refused_whatever_its_checksum() {
        let sound = Trio::founding().bytes;
        for length in 0..sound.len() - encoding::CHECKSUM_BYTES {
            assert!(read(&sound.slice(..length)).is_err());
            let sealed = encoding::seal(&[], sound[..length].to_vec());
            assert!(read(&sealed).ok().is_none_or(|(_, state)| state.is_empty()));
        }
    }

    #[test]
    fn a_field_that_a_later_release_adds_to_a_part_is_skipped() {
        let plain = Trio::founding().bytes;
        let (SnapshotContents { header, types, objects, .. }, state) = read(&plain).unwrap();
        let mut writer = SnapshotWriter::without_header(Vec::new());
        writer.add(PartKind::Header, &encoding::encode(&(header, 0_u32, "a new field")));
        writer.add(PartKind::Type, &encoding::encode(&(&types[0], "a new field")));
        let in_full = (&objects[0].0, FurtherPermits::default());
        writer.add(PartKind::Object, &encoding::encode(&(in_full, "a new field")));
        writer.add(PartKind::Page, &state);
        let (contents, state) = read(&writer.finish()).unwrap();
        assert_eq!(written(&contents, &state).finish(), plain);
    }

    fn with_extension(is_critical: bool) -> SnapshotWriter<Vec<u8>> {
        let extension = Extension { name: "leases".into(), is_critical, body: vec![1].into() };
        let mut writer = rewritten(|_| {});
        writer.add(PartKind::Extension, &encoding::encode(&extension));
        writer
    }

    #[test]
    fn an_extension_that_is_not_critical_is_skipped() {
        let extended = with_extension(false).finish();
        assert_eq!(read(&extended).unwrap().1, read(&Trio::founding().bytes).unwrap().1);
    }

    #[test]
    fn what_takes_a_later_release_is_refused_by_name() {
        let mut later_kind = rewritten(|_| {});
        later_kind.put(&[99, 0]);
        for (writer, feature) in [
            (rewritten(|it| it.header.group = GroupId(1)), "a second Raft group"),
            (rewritten(|it| it.header.unix_millis = Some(1)), "time in the log"),
            (
                rewritten(|it| it.types[0].keys_in_source = vec![vec!["id % 16".into()]]),
                "keys in source form",
            ),
            (with_extension(true), "`leases`"),
            (later_kind, "a new kind of part"),
        ] {
            let refusal = read(&writer.finish()).err().unwrap().to_string();
            assert!(refusal.starts_with(&format!("it uses {feature},")), "{refusal}");
        }
    }
}

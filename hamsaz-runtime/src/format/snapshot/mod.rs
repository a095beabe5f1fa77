//! A snapshot of a group's committed state. A backup is the same bytes in a file.
//!
//! It is a magic line, a version, a sequence of *parts*, and a checksum of it all. Each part has a
//! kind and a length. The parts of one object do not depend on any other, and its state is cut into
//! pages, so nothing in the format needs a whole snapshot or a whole state in one piece.

mod state;
mod v1;

pub use state::{
    ClusterIdentity, Deferred, Fence, FirstAnswer, MemberInfo, PermitId, PermitLimits, RequestId,
    RetryLimits, Share, Stage, StoredAnswers, StoredAttempt, StoredCall, StoredHistory,
    StoredInterest, StoredMembers, StoredNewcomer, StoredObject, StoredPermits, StoredRecent,
    StoredRetries, StoredScope, StoredType, StoredUpgrade, Verdict,
};

use super::encoding::{self, Malformed, Open, Unusable, as_bytes};
use super::extension::{Extension, unsupported};
use super::ids::{CodeId, GroupId, Head, LogIndex, ObjectId, ReplicaId, Term};
use super::log::Capabilities;
use super::version::SNAPSHOT_VERSIONS;
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

pub const SNAPSHOT_MAGIC: &[u8] = b"hamsaz snapshot\n";
/// The largest snapshot that a node or a client takes from another node.
pub const SNAPSHOT_BYTES_LIMIT: u64 = 16 << 30;
const PAGE_BYTES: usize = 1 << 20;

#[derive(Serialize, Deserialize)]
struct Part<'a> {
    kind: PartKind,
    #[serde(serialize_with = "as_bytes")]
    body: &'a [u8],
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
    /// Reserved for calls that wait for the log's time. This release refuses a snapshot with any.
    Timers,
    /// Reserved for the events that updates have emitted. Likewise.
    Events,
    /// An [`Extension`], about the snapshot or the parts after it.
    Extension,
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
}

/// This struct is open.
#[derive(Serialize, Deserialize)]
pub struct TypePart {
    pub entry: StoredType,
    /// For each update, the expressions that the positions in its plan's keys stand for. Where
    /// there are none, as always in this release, a position is that of an argument.
    pub computed_keys: Vec<Vec<String>>,
}

/// This struct is open.
#[derive(Serialize, Deserialize)]
pub struct ObjectPart {
    pub id: ObjectId,
    pub entry: StoredObject,
}

/// A snapshot of any version, as the newest would have it.
pub struct SnapshotContents<'a> {
    pub header: SnapshotHeader,
    pub types: Vec<TypePart>,
    /// Each with its encoded state.
    pub objects: Vec<(ObjectPart, Cow<'a, [u8]>)>,
}

/// Writes a snapshot part by part, so that only one object's state need be encoded at a time.
pub struct SnapshotWriter(Vec<u8>);

impl SnapshotWriter {
    pub fn new(header: &SnapshotHeader) -> Self {
        let mut writer = Self(SNAPSHOT_MAGIC.to_vec());
        encoding::append(&mut writer.0, &SNAPSHOT_VERSIONS.newest);
        writer.add(PartKind::Header, &encoding::encode(header));
        writer
    }

    fn add(&mut self, kind: PartKind, body: &[u8]) {
        encoding::append(&mut self.0, &Part { kind, body });
    }

    pub fn add_type(&mut self, part: &TypePart) {
        self.add(PartKind::Type, &encoding::encode(part));
    }

    pub fn add_object(&mut self, part: &ObjectPart, state: &[u8]) {
        self.add(PartKind::Object, &encoding::encode(part));
        for page in state.chunks(PAGE_BYTES) {
            self.add(PartKind::Page, page);
        }
    }

    pub fn finish(self) -> Bytes {
        encoding::seal(&[], self.0).into()
    }
}

impl<'a> SnapshotContents<'a> {
    pub fn read(bytes: &'a [u8]) -> Result<Self, Unusable> {
        if !bytes.starts_with(SNAPSHOT_MAGIC) {
            return Err(Malformed("it does not begin as a snapshot does".into()).into());
        }
        let content = encoding::unseal(&[], bytes)?.get(SNAPSHOT_MAGIC.len()..).unwrap_or_default();
        let (version, rest) = encoding::take(content)?;
        SNAPSHOT_VERSIONS.check(version)?;
        let contents = if version == 1 { v1::read(rest)? } else { Self::read_parts(rest)? };
        contents.check_supported()?;
        Ok(contents)
    }

    fn read_parts(bytes: &'a [u8]) -> Result<Self, Unusable> {
        let out_of_order = || Malformed("the parts of a snapshot are out of order".into());
        let (Part { kind: PartKind::Header, body }, mut rest) = encoding::take(bytes)? else {
            return Err(out_of_order().into());
        };
        let mut contents =
            Self { header: encoding::decode_open(body)?, types: Vec::new(), objects: Vec::new() };
        while !rest.is_empty() {
            let (Part { kind, body }, after) = encoding::take(rest)?;
            rest = after;
            match kind {
                PartKind::Header => return Err(out_of_order().into()),
                PartKind::Type => contents.types.push(encoding::decode_open(body)?),
                PartKind::Object => {
                    contents.objects.push((encoding::decode_open(body)?, Cow::default()))
                }
                PartKind::Page => match contents.objects.last_mut().ok_or_else(out_of_order)? {
                    (_, state) if state.is_empty() => *state = Cow::Borrowed(body),
                    (_, state) => state.to_mut().extend_from_slice(body),
                },
                PartKind::Timers => return Err(unsupported("timers")),
                PartKind::Events => return Err(unsupported("events")),
                PartKind::Extension => Extension::skip_all(body)?,
                PartKind::Unknown => return Err(unsupported("a new kind of part")),
            }
        }
        Ok(contents)
    }

    /// Refuses what the format can hold and this release would lose or misread.
    fn check_supported(&self) -> Result<(), Unusable> {
        let ids = self.objects.iter().map(|(part, _)| part.id);
        if self.header.group != GroupId::FIRST {
            Err(unsupported("a second Raft group"))
        } else if self.header.unix_millis.is_some() {
            Err(unsupported("time in the log"))
        } else if self.types.iter().any(|part| !part.computed_keys.is_empty()) {
            Err(unsupported("computed keys"))
        } else if !ids.eq((0..self.header.next_object.0).map(ObjectId)) {
            Err(unsupported("deleted objects"))
        } else {
            Ok(())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::trio::Trio;

    /// Writes the founding snapshot anew, after a change to its contents.
    fn rewritten(change: impl FnOnce(&mut SnapshotContents<'_>)) -> SnapshotWriter {
        let bytes = Trio::founding().bytes;
        let mut contents = SnapshotContents::read(&bytes).unwrap();
        change(&mut contents);
        written(&contents)
    }

    fn written(contents: &SnapshotContents<'_>) -> SnapshotWriter {
        let mut writer = SnapshotWriter::new(&contents.header);
        contents.types.iter().for_each(|part| writer.add_type(part));
        contents.objects.iter().for_each(|(part, state)| writer.add_object(part, state));
        writer
    }

    #[test]
    fn a_state_of_several_pages_reads_back() {
        let state: Vec<u8> = (0..2 * PAGE_BYTES + 5).map(|at| (at % 251) as u8).collect();
        let bytes = rewritten(|it| it.objects[0].1 = state.clone().into()).finish();
        assert!(SnapshotContents::read(&bytes).unwrap().objects[0].1 == state);
    }

    #[test]
    fn a_field_that_a_later_release_adds_to_a_part_is_skipped() {
        let plain = Trio::founding().bytes;
        let SnapshotContents { header, types, objects } = SnapshotContents::read(&plain).unwrap();
        let (object, state) = &objects[0];
        let mut writer = SnapshotWriter(SNAPSHOT_MAGIC.to_vec());
        encoding::append(&mut writer.0, &SNAPSHOT_VERSIONS.newest);
        writer.add(PartKind::Header, &encoding::encode(&(header, "a new field")));
        writer.add(PartKind::Type, &encoding::encode(&(&types[0], "a new field")));
        writer.add(PartKind::Object, &encoding::encode(&(object, "a new field")));
        writer.add(PartKind::Page, state);
        assert_eq!(written(&SnapshotContents::read(&writer.finish()).unwrap()).finish(), plain);
    }

    fn with_extension(is_critical: bool) -> SnapshotWriter {
        let extension = Extension { name: "leases".into(), is_critical, body: vec![1].into() };
        let mut writer = rewritten(|_| {});
        writer.add(PartKind::Extension, &encoding::encode(&extension));
        writer
    }

    #[test]
    fn an_extension_that_is_not_critical_is_skipped() {
        let extended = with_extension(false).finish();
        let plain = Trio::founding().bytes;
        let state = |bytes| SnapshotContents::read(bytes).unwrap().objects.remove(0).1;
        assert_eq!(state(&extended), state(&plain));
    }

    #[test]
    fn what_takes_a_later_release_is_refused_by_name() {
        let with_part = |kind| {
            let mut writer = rewritten(|_| {});
            writer.add(kind, &[1]);
            writer
        };
        let mut later_kind = rewritten(|_| {});
        later_kind.0.extend([99, 0]);
        for (writer, feature) in [
            (rewritten(|it| it.header.group = GroupId(1)), "a second Raft group"),
            (rewritten(|it| it.header.unix_millis = Some(1)), "time in the log"),
            (rewritten(|it| it.header.next_object = ObjectId(2)), "deleted objects"),
            (
                rewritten(|it| it.types[0].computed_keys = vec![vec!["id % 16".into()]]),
                "computed keys",
            ),
            (with_part(PartKind::Timers), "timers"),
            (with_part(PartKind::Events), "events"),
            (with_extension(true), "`leases`"),
            (later_kind, "a new kind of part"),
        ] {
            let refusal = SnapshotContents::read(&writer.finish()).err().unwrap().to_string();
            assert!(refusal.starts_with(&format!("it uses {feature},")), "{refusal}");
        }
    }
}

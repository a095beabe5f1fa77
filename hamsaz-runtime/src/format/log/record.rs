//! The records that streams are made of.
//!
//! A record holds all that its origin did in one round, so that many calls share one header.

use super::{Action, Invocation};
use crate::format::encoding::{self, Malformed, Unusable};
use crate::format::extension::Extension;
use crate::format::ids::{CodeVersion, Frontier, Head, ObjectId, ReplicaId, Seq};
use bytes::Bytes;
use hamsaz_core::plan::MethodId;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::sync::Arc;

/// The most that the arguments of one call may take, encoded.
pub const ARGUMENTS_BYTES_LIMIT: usize = 1 << 20;
/// A record is closed once it is this long.
pub const RECORD_BYTES_TARGET: usize = 128 << 10;
const RECORD_BYTES_LIMIT: usize = RECORD_BYTES_TARGET + ARGUMENTS_BYTES_LIMIT + (16 << 10);
/// What keeping a record costs beyond its bytes.
const RECORD_OVERHEAD_BYTES: usize = 192;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RecordHeader {
    pub origin: ReplicaId,
    pub seq: Seq,
    /// The hash of the record before it in its stream.
    pub previous: u64,
    /// What must be applied before it.
    pub after: Frontier,
}

impl Action<'_> {
    /// Appends its encoding. For the usual calls it writes by hand what postcard would.
    #[inline]
    pub fn append_to(&self, bytes: &mut Vec<u8>) {
        let (kind, call) = match self {
            Self::Call(call) => (SHORT_CALL, call),
            Self::Request(call, None) => (SHORT_REQUEST, call),
            _ => return encoding::append(bytes, self),
        };
        let object = call.object.0;
        let version = call.version.0;
        let method = call.method.0;
        let numbers = [object as usize, version as usize, method.into(), call.arguments.len()];
        if numbers.iter().any(|&number| number >= 0x80) {
            return encoding::append(bytes, self);
        }
        let [object, version, method, length] = numbers.map(|number| number as u8);
        bytes.extend_from_slice(&[kind, object, version, method, length]);
        bytes.extend_from_slice(call.arguments);
        if kind == SHORT_REQUEST {
            bytes.push(NO_RETRY);
        }
    }
}

/// A well-formed record. It is cheap to clone.
#[derive(Clone, Debug, PartialEq)]
pub struct Record(Arc<Parsed>);

#[derive(Debug, PartialEq)]
struct Parsed {
    header: RecordHeader,
    hash: u64,
    bytes: Bytes,
    actions_start: usize,
    summary: RecordSummary,
}

/// What kinds of action a record has, so that nobody reads it for those that it lacks.
#[derive(Debug, Default, PartialEq)]
struct RecordSummary {
    local_calls: usize,
    others: usize,
    /// That of the last local call, and whether an earlier one has another.
    object: Option<ObjectId>,
    has_several_objects: bool,
    /// The first critical extension, at which reading has stopped.
    unsupported: Option<Box<Extension>>,
}

impl RecordSummary {
    fn of(mut actions: &[u8]) -> Result<Self, Malformed> {
        let mut summary = Self::default();
        while !actions.is_empty() {
            let object;
            (object, actions) = match take_short(actions) {
                Some((Short::Call(call), rest)) => (Some(call.object), rest),
                Some((Short::Request(_), rest)) => (None, rest),
                None => match encoding::take(actions)? {
                    (Action::Call(call), rest) => (Some(call.object), rest),
                    (Action::Extension(extension), _) if extension.is_critical => {
                        return Ok(Self { unsupported: Some(extension), ..Self::default() });
                    }
                    (_, rest) => (None, rest),
                },
            };
            if object.is_some() {
                summary.has_several_objects |= summary.local_calls > 0 && summary.object != object;
                summary.object = object;
                summary.local_calls += 1;
            } else {
                summary.others += 1;
            }
        }
        Ok(summary)
    }
}

const SHORT_CALL: u8 = 0;
const SHORT_REQUEST: u8 = 1;
const NO_RETRY: u8 = 0;

/// The usual actions, where each number takes one byte.
enum Short<'a> {
    Call(Invocation<'a>),
    Request(Invocation<'a>),
}

/// Reads what postcard would, several times faster. Each replica reads each call five times.
#[inline(always)]
fn take_short(bytes: &[u8]) -> Option<(Short<'_>, &[u8])> {
    let (&[kind, object, version, method, length], rest) = bytes.split_first_chunk()?;
    let (arguments, rest) = rest.split_at_checked(length.into())?;
    let call = Invocation {
        object: ObjectId(object.into()),
        version: CodeVersion(version.into()),
        method: MethodId(method.into()),
        arguments,
    };
    match (kind, rest) {
        _ if object | version | method | length >= 0x80 => None,
        (SHORT_CALL, rest) => Some((Short::Call(call), rest)),
        (SHORT_REQUEST, [NO_RETRY, rest @ ..]) => Some((Short::Request(call), rest)),
        _ => None,
    }
}

impl Record {
    /// A record of these encoded actions.
    pub fn new(header: RecordHeader, actions: &[u8]) -> Self {
        let mut bytes = encoding::encode(&header);
        let actions_start = bytes.len();
        bytes.reserve_exact(actions.len());
        bytes.extend_from_slice(actions);
        Self::assemble(header, bytes.into(), actions_start).expect("a replica's own actions decode")
    }

    pub fn decode(bytes: Bytes) -> Result<Self, Malformed> {
        if bytes.len() > RECORD_BYTES_LIMIT {
            return Err(Malformed(format!("a record of {} bytes is too long", bytes.len())));
        }
        let (header, actions) = encoding::take::<RecordHeader>(&bytes)?;
        let actions_start = bytes.len() - actions.len();
        Self::assemble(header, bytes, actions_start)
    }

    fn assemble(
        header: RecordHeader,
        bytes: Bytes,
        actions_start: usize,
    ) -> Result<Self, Malformed> {
        let summary = RecordSummary::of(&bytes[actions_start..])?;
        // An extension may change what the other actions mean, so such a record shows none.
        let actions_start = if summary.unsupported.is_some() { bytes.len() } else { actions_start };
        let hash = xxhash_rust::xxh3::xxh3_64(&bytes);
        Ok(Self(Arc::new(Parsed { header, hash, bytes, actions_start, summary })))
    }

    /// Refuses a record that takes a later release. Whoever applies a record must ask this first.
    ///
    /// Decoding does not refuse it, as postcard would drop the reason from the error.
    #[inline]
    pub fn check_supported(&self) -> Result<(), Unusable> {
        self.0.summary.unsupported.as_deref().map_or(Ok(()), Extension::skip)
    }

    pub fn header(&self) -> &RecordHeader {
        &self.0.header
    }

    pub fn origin(&self) -> ReplicaId {
        self.0.header.origin
    }

    pub fn seq(&self) -> Seq {
        self.0.header.seq
    }

    /// Its stream's head, if this is the last record.
    pub fn head(&self) -> Head {
        Head { seq: self.seq(), hash: self.0.hash }
    }

    pub fn bytes(&self) -> &Bytes {
        &self.0.bytes
    }

    /// What it counts for against limits on memory.
    pub fn weight(&self) -> usize {
        self.0.bytes.len() + RECORD_OVERHEAD_BYTES
    }

    fn encoded_actions(&self) -> &[u8] {
        &self.0.bytes[self.0.actions_start..]
    }

    pub fn actions(&self) -> impl Iterator<Item = Action<'_>> {
        let mut rest = self.encoded_actions();
        std::iter::from_fn(move || {
            let action;
            (action, rest) = match take_short(rest) {
                Some((Short::Call(call), rest)) => (Action::Call(call), rest),
                Some((Short::Request(call), rest)) => (Action::Request(call, None), rest),
                None => postcard::take_from_bytes(rest).ok()?,
            };
            Some(action)
        })
    }

    pub fn local_call_count(&self) -> usize {
        self.0.summary.local_calls
    }

    /// The object of its local calls, if it has some and they are all of one.
    pub fn sole_object(&self) -> Option<ObjectId> {
        self.0.summary.object.filter(|_| !self.0.summary.has_several_objects)
    }

    pub fn has_only_local_calls(&self) -> bool {
        self.0.summary.others == 0
    }

    pub fn local_calls(&self) -> LocalCalls<'_> {
        LocalCalls(if self.local_call_count() > 0 { self.encoded_actions() } else { &[] })
    }

    pub fn requests(&self) -> impl Iterator<Item = Invocation<'_>> {
        self.actions().filter_map(|action| match action {
            Action::Request(call, _) => Some(call),
            _ => None,
        })
    }

    /// One of this record's calls as a value of its own. Its arguments are shared, not copied.
    pub fn owned_call(&self, call: Invocation<'_>, ordered: bool) -> OwnedCall {
        let arguments = self.0.bytes.slice_ref(call.arguments);
        OwnedCall {
            origin: self.origin(),
            object: call.object,
            version: call.version,
            method: call.method,
            arguments,
            ordered,
        }
    }
}

/// The local calls among some well-formed actions.
pub struct LocalCalls<'a>(&'a [u8]);

impl<'a> LocalCalls<'a> {
    #[cold]
    fn next_of_any_form(mut actions: &'a [u8]) -> Option<(Invocation<'a>, &'a [u8])> {
        loop {
            actions = match postcard::take_from_bytes(actions).ok()? {
                (Action::Call(call), rest) => return Some((call, rest)),
                (_, rest) => rest,
            };
        }
    }
}

impl<'a> Iterator for LocalCalls<'a> {
    type Item = Invocation<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Invocation<'a>> {
        loop {
            let call;
            (call, self.0) = match take_short(self.0) {
                Some((Short::Call(call), rest)) => (Some(call), rest),
                Some((Short::Request(_), rest)) => (None, rest),
                None => Self::next_of_any_form(self.0).map(|(call, rest)| (Some(call), rest))?,
            };
            if call.is_some() {
                return call;
            }
        }
    }
}

/// A call that some replica has applied, apart from its record. Clients get these.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OwnedCall {
    pub origin: ReplicaId,
    pub object: ObjectId,
    pub version: CodeVersion,
    pub method: MethodId,
    pub arguments: Bytes,
    /// Whether it was judged in the log rather than at its origin.
    pub ordered: bool,
}

impl OwnedCall {
    pub fn invocation(&self) -> Invocation<'_> {
        let Self { object, version, method, .. } = *self;
        Invocation { object, version, method, arguments: &self.arguments }
    }
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0.bytes)
    }
}

impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::decode(Bytes::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::log::RetryId;

    #[test]
    fn actions_read_back_on_both_sides_of_the_short_form() {
        let bytes = [1; 200];
        let rng = &mut fastrand::Rng::with_seed(0);
        for _ in 0..500 {
            let actions = [(); 6].map(|()| {
                let mut number = || [0, 1, 1, 127, 127, 128][rng.usize(..6)];
                let call = Invocation {
                    object: ObjectId(number().into()),
                    version: CodeVersion(number().into()),
                    method: MethodId(number()),
                    arguments: &bytes[..number().into()],
                };
                match rng.u8(..5) {
                    0 | 1 => Action::Call(call),
                    2 => Action::Request(call, None),
                    3 => Action::Request(call, Some(RetryId::Key(vec![0]))),
                    _ => Action::Surrender,
                }
            });
            let after = Frontier::default();
            let header = RecordHeader { origin: ReplicaId(1), seq: Seq(1), previous: 0, after };
            let mut encoded = Vec::new();
            actions.iter().for_each(|action| action.append_to(&mut encoded));
            assert!(actions.iter().flat_map(encoding::encode).eq(encoded.clone()));
            let record = Record::new(header, &encoded);
            let local = actions.iter().filter(|it| matches!(it, Action::Call(_))).cloned();
            assert!(record.actions().eq(actions.clone()));
            assert!(record.local_calls().map(Action::Call).eq(local.clone()));
            assert_eq!(record.local_call_count(), local.count());
        }
    }
}

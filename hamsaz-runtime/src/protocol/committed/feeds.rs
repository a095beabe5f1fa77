//! The events that updates have emitted, and how far each consumer has got.
//!
//! Each type has one list of events in the order of the log. An object's feed is an index into it.

use crate::format::client::{EventBatch, EventQuery, Failure, SideEffectReport};
use crate::format::ids::{EventNumber, FeedId, LogIndex, ObjectId, TypeId};
use crate::format::log::{FeedChange, Reader};
use crate::format::snapshot::{Consumers, EventsPart, StoredConsumer, StoredEvent};
use crate::object::Cause;
use either::Either;
use std::collections::{BTreeMap, VecDeque};

const DEFAULT_RETENTION_BYTES: u64 = 64 << 20;
pub const RETENTION_BYTES_LIMIT: u64 = 4 << 30;
/// The most consumers of one feed.
pub const CONSUMERS_LIMIT: usize = 64;
/// What keeping an event costs beyond its value and its object's name.
const EVENT_OVERHEAD_BYTES: usize = 100;
/// An answer or a part of a snapshot is closed once its events weigh this much.
const BATCH_BYTES: usize = 1 << 20;

#[derive(Clone, Debug, Default)]
pub struct Feeds {
    by_type: BTreeMap<TypeId, TypeFeed>,
    /// Only the objects that have had an event or a consumer.
    by_object: BTreeMap<ObjectId, ObjectFeed>,
}

#[derive(Clone, Debug)]
struct TypeFeed {
    progress: Progress,
    /// They follow the last one that was dropped, with no gap.
    events: VecDeque<StoredEvent>,
    bytes: u64,
    retention_bytes: u64,
}

#[derive(Clone, Debug, Default)]
struct ObjectFeed {
    progress: Progress,
    numbers: VecDeque<EventNumber>,
}

#[derive(Clone, Debug, Default)]
struct Progress {
    /// The latest event of this feed that is no longer kept.
    dropped_through: EventNumber,
    consumers: Consumers,
}

fn weight(event: &StoredEvent) -> usize {
    EVENT_OVERHEAD_BYTES + event.object_name.len() + event.value.len()
}

impl Default for TypeFeed {
    fn default() -> Self {
        Self {
            progress: Progress::default(),
            events: VecDeque::new(),
            bytes: 0,
            retention_bytes: DEFAULT_RETENTION_BYTES,
        }
    }
}

impl TypeFeed {
    fn last_number(&self) -> EventNumber {
        self.progress.dropped_through.plus(self.events.len() as u64)
    }

    fn get(&self, number: EventNumber) -> Option<&StoredEvent> {
        self.events.get(number.since(self.progress.dropped_through).checked_sub(1)? as usize)
    }
}

impl Feeds {
    fn progress(&self, feed: FeedId) -> Option<&Progress> {
        match feed {
            FeedId::Object(id) => self.by_object.get(&id).map(|it| &it.progress),
            FeedId::Type(kind) => self.by_type.get(&kind).map(|it| &it.progress),
        }
    }

    fn progress_mut(&mut self, feed: FeedId) -> &mut Progress {
        match feed {
            FeedId::Object(id) => &mut self.by_object.entry(id).or_default().progress,
            FeedId::Type(kind) => &mut self.by_type.entry(kind).or_default().progress,
        }
    }

    /// The event of a deleted object is only in the feed of its type.
    pub(super) fn add(&mut self, kind: TypeId, event: StoredEvent, is_deleted: bool) {
        if !is_deleted {
            self.by_object.entry(event.object).or_default();
        }
        self.push(kind, event);
        self.trim(kind);
    }

    fn push(&mut self, kind: TypeId, event: StoredEvent) {
        let feed = self.by_type.entry(kind).or_default();
        if let Some(of_object) = self.by_object.get_mut(&event.object) {
            of_object.numbers.push_back(feed.last_number().next());
        }
        feed.bytes += weight(&event) as u64;
        feed.events.push_back(event);
    }

    /// Drops the oldest events that are past the retention.
    fn trim(&mut self, kind: TypeId) {
        let feed = self.by_type.entry(kind).or_default();
        while feed.bytes > feed.retention_bytes
            && let Some(event) = feed.events.pop_front()
        {
            let number = feed.progress.dropped_through.next();
            feed.progress.dropped_through = number;
            feed.bytes -= weight(&event) as u64;
            if let Some(of_object) = self.by_object.get_mut(&event.object) {
                of_object.numbers.pop_front();
                of_object.progress.dropped_through = number;
            }
        }
    }

    /// Ends an object's own feed and its consumers. Its events stay in the feed of its type.
    pub(super) fn end(&mut self, object: ObjectId) {
        self.by_object.remove(&object);
    }

    /// The feed that it names must exist, and be of the type `kind`.
    /// Its origin had applied the log up to `made_at`, and it is in the entry `logged_at`.
    pub(super) fn apply(
        &mut self,
        kind: TypeId,
        change: FeedChange,
        made_at: LogIndex,
        logged_at: LogIndex,
    ) {
        match change {
            // It can reach the log long after its caller has given up, and must not then end a live reader.
            FeedChange::Open(reader)
                if self.consumer(&reader).is_some_and(|it| it.opened_at > made_at) => {}
            FeedChange::Open(Reader { feed, consumer, token }) => {
                let Progress { dropped_through, consumers } = self.progress_mut(feed);
                if consumers.len() < CONSUMERS_LIMIT || consumers.contains_key(&consumer) {
                    let acknowledged =
                        consumers.get(&consumer).map_or(*dropped_through, |it| it.acknowledged);
                    consumers.insert(
                        consumer,
                        StoredConsumer { acknowledged, token, opened_at: logged_at },
                    );
                }
            }
            FeedChange::Ack(reader, through) if self.check(&reader).is_ok() => {
                let last = self.by_type.get(&kind).map_or(EventNumber::ZERO, TypeFeed::last_number);
                if let Some(it) = self.progress_mut(reader.feed).consumers.get_mut(&reader.consumer)
                {
                    it.acknowledged = it.acknowledged.max(through.min(last));
                }
            }
            FeedChange::Remove(reader) if self.check(&reader).is_ok() => {
                self.progress_mut(reader.feed).consumers.remove(&reader.consumer);
            }
            FeedChange::Ack(..) | FeedChange::Remove(_) => {}
            FeedChange::SetRetention(_, bytes) => {
                self.by_type.entry(kind).or_default().retention_bytes = bytes;
                self.trim(kind);
            }
        }
    }

    pub fn consumer(&self, reader: &Reader) -> Option<&StoredConsumer> {
        self.progress(reader.feed)?.consumers.get(&reader.consumer)
    }

    /// The reader's consumer, unless that has another reader or is gone.
    pub fn check(&self, reader: &Reader) -> Result<&StoredConsumer, Failure> {
        let fate = match self.consumer(reader) {
            Some(consumer) if consumer.token == reader.token => return Ok(consumer),
            Some(_) => "was opened again, and has one reader at a time",
            None => "was removed",
        };
        Err(Failure::Refused(
            Cause::Superseded,
            format!("the consumer {:?} {fate}", reader.consumer),
        ))
    }

    /// The numbers of a feed's kept events that follow `after`.
    fn numbers_after(
        &self,
        feed: FeedId,
        after: EventNumber,
    ) -> impl ExactSizeIterator<Item = EventNumber> {
        static NONE: VecDeque<EventNumber> = VecDeque::new();
        if let FeedId::Type(kind) = feed
            && let Some(TypeFeed { progress, events, .. }) = self.by_type.get(&kind)
        {
            let start = progress.dropped_through;
            let positions = (after.since(start) as usize).min(events.len())..events.len();
            return Either::Left(positions.map(move |position| start.plus(position as u64 + 1)));
        }
        let numbers = match feed {
            FeedId::Object(id) => self.by_object.get(&id).map_or(&NONE, |it| &it.numbers),
            FeedId::Type(_) => &NONE,
        };
        Either::Right(numbers.range(numbers.partition_point(|&it| it <= after)..).copied())
    }

    /// The reader's feed must be of the type `kind`.
    pub fn read(&self, kind: TypeId, query: &EventQuery) -> Result<EventBatch, Failure> {
        let EventQuery { reader, after, limit } = query;
        let consumer = self.check(reader)?;
        let after = after.unwrap_or(consumer.acknowledged);
        let dropped_through = self.progress(reader.feed).map_or(after, |it| it.dropped_through);
        if after < dropped_through {
            return Ok(EventBatch::DroppedThrough(dropped_through));
        }
        let with_event = |number| Some((number, self.by_type.get(&kind)?.get(number)?.clone()));
        let events = self.numbers_after(reader.feed, after).take(*limit).filter_map(with_event);
        let mut batches = super::in_batches(events, |(_, event)| weight(event), BATCH_BYTES);
        Ok(EventBatch::Next(batches.next().unwrap_or_default()))
    }

    /// Adds the figures of each type's feeds to its report. `kind_of` gives an object's type.
    pub fn report(&self, kind_of: impl Fn(ObjectId) -> TypeId, reports: &mut [SideEffectReport]) {
        for (kind, feed) in &self.by_type {
            reports[kind.index()].events = feed.events.len();
            reports[kind.index()].event_bytes = feed.bytes;
        }
        let of_types = self.by_type.iter().map(|(&kind, it)| (FeedId::Type(kind), &it.progress));
        let of_objects = self.by_object.iter().map(|(&id, it)| (FeedId::Object(id), &it.progress));
        for (feed, progress) in of_types.chain(of_objects) {
            for &StoredConsumer { acknowledged, .. } in progress.consumers.values() {
                let kind = match feed {
                    FeedId::Object(id) => kind_of(id),
                    FeedId::Type(kind) => kind,
                };
                let report = &mut reports[kind.index()];
                let lag = self.numbers_after(feed, acknowledged).len();
                report.consumers += 1;
                report.consumer_lag = report.consumer_lag.max(lag);
                report.consumers_past_retention +=
                    usize::from(acknowledged < progress.dropped_through);
            }
        }
    }

    /// The kept events of a type, oldest first.
    pub fn events_of(&self, kind: TypeId) -> impl Iterator<Item = &StoredEvent> {
        self.by_type.get(&kind).into_iter().flat_map(|feed| &feed.events)
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = FeedId> {
        let of_types = self.by_type.keys().copied().map(FeedId::Type);
        of_types.chain(self.by_object.keys().copied().map(FeedId::Object))
    }

    pub fn write_parts(&self, mut write: impl FnMut(&EventsPart)) {
        for (&kind, feed) in &self.by_type {
            let Progress { dropped_through, consumers } = feed.progress.clone();
            let retention_bytes = feed.retention_bytes;
            write(&EventsPart::Type { kind, dropped_through, retention_bytes, consumers });
        }
        for (&id, feed) in &self.by_object {
            let Progress { dropped_through, consumers } = feed.progress.clone();
            write(&EventsPart::Object { id, dropped_through, consumers });
        }
        for &kind in self.by_type.keys() {
            for batch in super::in_batches(self.events_of(kind).cloned(), weight, BATCH_BYTES) {
                write(&EventsPart::Kept(kind, batch));
            }
        }
    }

    pub(super) fn from_parts(parts: Vec<EventsPart>) -> Self {
        let mut feeds = Self::default();
        for part in parts {
            match part {
                EventsPart::Type { kind, dropped_through, retention_bytes, consumers } => {
                    let progress = Progress { dropped_through, consumers };
                    feeds.by_type.insert(
                        kind,
                        TypeFeed { progress, retention_bytes, ..TypeFeed::default() },
                    );
                }
                EventsPart::Object { id, dropped_through, consumers } => {
                    *feeds.progress_mut(FeedId::Object(id)) =
                        Progress { dropped_through, consumers };
                }
                EventsPart::Kept(kind, events) => {
                    events.into_iter().for_each(|event| feeds.push(kind, event))
                }
            }
        }
        feeds
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KIND: TypeId = TypeId(0);

    fn change(feeds: &mut Feeds, change: FeedChange) {
        feeds.apply(KIND, change, LogIndex(1), LogIndex(1));
    }

    fn emit(feeds: &mut Feeds, object: u32) {
        let event = StoredEvent {
            object: ObjectId(object),
            object_name: String::new(),
            schema: 0,
            value: Default::default(),
        };
        feeds.add(KIND, event, false);
    }

    fn open(feeds: &mut Feeds, feed: FeedId, token: u128) -> Reader {
        let reader = Reader { feed, consumer: "mailer".into(), token };
        change(feeds, FeedChange::Open(reader.clone()));
        reader
    }

    /// The numbers of the reader's events, or that of the last which it has lost.
    fn read(feeds: &Feeds, reader: &Reader) -> Result<Vec<u64>, u64> {
        let query = EventQuery { reader: reader.clone(), after: None, limit: 10 };
        match feeds.read(KIND, &query).unwrap() {
            EventBatch::Next(events) => Ok(events.iter().map(|(number, _)| number.0).collect()),
            EventBatch::DroppedThrough(number) => Err(number.0),
        }
    }

    #[test]
    fn only_a_consumer_whose_own_events_were_dropped_is_told() {
        let mut feeds = Feeds::default();
        change(&mut feeds, FeedChange::SetRetention(KIND, 3 * EVENT_OVERHEAD_BYTES as u64));
        let [busy, quiet] = [0, 1].map(|id| open(&mut feeds, FeedId::Object(ObjectId(id)), 1));
        let of_type = open(&mut feeds, FeedId::Type(KIND), 1);
        [0, 0, 0, 1, 0].into_iter().for_each(|object| emit(&mut feeds, object));
        assert_eq!(
            [&busy, &quiet, &of_type].map(|it| read(&feeds, it)),
            [Err(2), Ok(vec![4]), Err(2)]
        );

        change(&mut feeds, FeedChange::Ack(busy.clone(), EventNumber(2)));
        assert_eq!(read(&feeds, &busy), Ok(vec![3, 5]));
        change(&mut feeds, FeedChange::Remove(of_type));
        let anew = open(&mut feeds, FeedId::Type(KIND), 2);
        assert_eq!(read(&feeds, &anew), Ok(vec![3, 4, 5]));
    }

    #[test]
    fn an_opening_from_before_the_present_one_does_not_end_it() {
        let mut feeds = Feeds::default();
        let present = open(&mut feeds, FeedId::Type(KIND), 1);
        let late = Reader { token: 2, ..present.clone() };
        feeds.apply(KIND, FeedChange::Open(late), LogIndex::ZERO, LogIndex(2));
        assert!(feeds.check(&present).is_ok());
    }

    #[test]
    fn an_earlier_reader_cannot_acknowledge_and_none_can_skip_what_is_yet_to_come() {
        let mut feeds = Feeds::default();
        let [first, second] = [1, 2].map(|token| open(&mut feeds, FeedId::Type(KIND), token));
        emit(&mut feeds, 0);
        change(&mut feeds, FeedChange::Ack(first.clone(), EventNumber(1)));
        assert!(feeds.check(&first).is_err());
        assert_eq!(read(&feeds, &second), Ok(vec![1]));
        change(&mut feeds, FeedChange::Ack(second.clone(), EventNumber(9)));
        emit(&mut feeds, 0);
        assert_eq!(read(&feeds, &second), Ok(vec![2]));
    }
}

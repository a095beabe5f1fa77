//! Reads the events that updates emit.

use crate::api::node::random_id;
use crate::api::{Control, Emits, Node, WriteHandle};
use crate::format::client::{EventBatch, EventQuery, Failure, Request, reply};
use crate::format::ids::{EventNumber, FeedId};
use crate::format::log::{FeedChange, Reader};
use crate::format::snapshot::StoredEvent;
use crate::object::codec::DecodeError;
use crate::object::{Cause, Error};
use serde::{Deserialize, Serialize};
use std::fmt;
use std::sync::Arc;

type Decoder<E> = fn(u64, &[u8]) -> Option<Result<E, DecodeError>>;

/// Names an event. It stays the same on redelivery, and grows in the order of the log.
///
/// Each type counts its own events. A cluster that is restored from a backup counts on from there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EventId(u64);

impl From<EventId> for u64 {
    fn from(id: EventId) -> Self {
        id.0
    }
}

impl fmt::Display for EventId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One opening of a consumer, and the node that it asks.
struct Opening {
    node: Node,
    reader: Reader,
}

impl Opening {
    async fn change(&self, change: impl FnOnce(Reader) -> FeedChange) -> Result<(), Error> {
        let change = Box::new(change(self.reader.clone()));
        Ok(self.node.request(Request::ChangeFeed(change)).await.map(drop)?)
    }
}

/// The one reader of a named consumer of events. [`Control::events`] and [`Node::events_of`] open it.
///
/// It starts after the consumer's last acknowledged event, or at the oldest that is kept if the
/// consumer is new. Opening the consumer again, at any node, ends this reader: it then gets an error
/// with [`Cause::Superseded`].
pub struct Consumer<E> {
    opening: Arc<Opening>,
    /// The last event that it has given out.
    after: Option<EventNumber>,
    decode: Decoder<E>,
}

/// An event, as a [`Consumer`] gives it.
pub struct Delivery<E> {
    opening: Arc<Opening>,
    number: EventNumber,
    object: String,
    value: E,
}

impl<E> Consumer<E> {
    async fn open<T: Emits<Event = E>>(
        node: &Node,
        feed: FeedId,
        name: &str,
    ) -> Result<Self, Error> {
        let reader = Reader { feed, consumer: name.to_owned(), token: random_id()? };
        let opening = Opening { node: node.clone(), reader };
        opening.change(FeedChange::Open).await?;
        Ok(Self { opening: Arc::new(opening), after: None, decode: T::__decode_event })
    }

    /// Waits for the next event, for however long that takes. Cancelling it loses nothing.
    ///
    /// It needs a majority, and can be called again after an error. If events were dropped before
    /// the consumer got them, it says so once with [`Cause::EventsLost`], and then goes on with the
    /// oldest that is kept.
    pub async fn next(&mut self) -> Result<Delivery<E>, Error> {
        Ok(self.next_batch(1).await?.swap_remove(0))
    }

    /// As [`Self::next`], but gives all the events that are there, up to `limit` and about 1 MiB.
    /// It gives at least one, and acknowledging the last acknowledges all.
    pub async fn next_batch(&mut self, limit: usize) -> Result<Vec<Delivery<E>>, Error> {
        let Opening { node, reader } = &*self.opening;
        let query = EventQuery { reader: reader.clone(), after: self.after, limit: limit.max(1) };
        loop {
            let request = Request::ReadEvents(Box::new(query.clone()));
            match reply!(Events, node.request(request).await)? {
                EventBatch::Next(events) if events.is_empty() => {}
                EventBatch::Next(events) => return self.deliver(events),
                EventBatch::DroppedThrough(number) => {
                    self.after = Some(number);
                    let reason = format!(
                        "the consumer {:?} fell behind the retention, and lost events up to id {number}",
                        reader.consumer
                    );
                    return Err(Error::Argument { cause: Cause::EventsLost, reason });
                }
            }
        }
    }

    /// Decodes events up to the first that cannot be read. That is an error once it comes first.
    fn deliver(
        &mut self,
        events: Vec<(EventNumber, StoredEvent)>,
    ) -> Result<Vec<Delivery<E>>, Error> {
        let mut deliveries = Vec::new();
        for (number, StoredEvent { object_name, schema, value, .. }) in events {
            let value = match (self.decode)(schema, &value) {
                Some(Ok(value)) => value,
                _ if !deliveries.is_empty() => break,
                Some(Err(why)) => {
                    // No program could read it, so it must not hold up the events behind it.
                    self.after = Some(number);
                    let reason =
                        format!("the event {number} cannot be read, and is skipped: {why}");
                    return Err(Error::Argument { cause: Cause::EventsLost, reason });
                }
                None => {
                    let reason = format!(
                        "the event {number} is of a version that this program does not have"
                    );
                    return Err(Error::Unavailable { cause: Cause::Upgrade, reason });
                }
            };
            self.after = Some(number);
            deliveries.push(Delivery {
                opening: self.opening.clone(),
                number,
                object: object_name,
                value,
            });
        }
        Ok(deliveries)
    }

    /// Has the cluster forget the consumer. If its name is opened again, that is a new one.
    pub async fn remove(self) -> Result<(), Error> {
        self.opening.change(FeedChange::Remove).await
    }
}

impl<E> Delivery<E> {
    /// What the update emitted.
    pub fn value(&self) -> &E {
        &self.value
    }

    /// The same on every delivery of this event, so it can be the idempotency key of what is done with it.
    pub fn id(&self) -> EventId {
        EventId(self.number.0)
    }

    /// The name of the object that emitted it.
    pub fn object(&self) -> &str {
        &self.object
    }

    /// Says that the consumer is done with this event and all before it. Once it returns, no reader of
    /// the consumer gets them again.
    pub async fn ack(&self) -> Result<(), Error> {
        self.opening.change(|reader| FeedChange::Ack(reader, self.number)).await
    }
}

impl<T: Emits> Control<T> {
    /// Opens the consumer of this object's events that has this name, of 1 to 256 bytes.
    pub async fn events(&self, consumer: &str) -> Result<Consumer<T::Event>, Error> {
        Consumer::open::<T>(self, FeedId::Object(self.0.object.id), consumer).await
    }
}

impl<T: Emits> WriteHandle<T> {
    /// As [`Control::events`].
    pub async fn events(&self, consumer: &str) -> Result<Consumer<T::Event>, Error> {
        Consumer::open::<T>(&self.node, FeedId::Object(self.object), consumer).await
    }
}

impl Node {
    /// Opens a consumer of the events of all objects of a type, deleted ones too. Its name has
    /// nothing to do with those of the objects' own consumers.
    pub async fn events_of<T: Emits>(&self, consumer: &str) -> Result<Consumer<T::Event>, Error> {
        Consumer::open::<T>(self, self.feed_of::<T>().await?, consumer).await
    }

    /// Sets how many bytes of a type's latest events the cluster keeps, whether or not they are
    /// acknowledged. It is 64 MiB at first, and at most 4 GiB. A client needs an admin's certificate.
    pub async fn set_event_retention<T: Emits>(&self, bytes: u64) -> Result<(), Error> {
        let FeedId::Type(kind) = self.feed_of::<T>().await? else {
            return Err(Failure::wrong_reply().into());
        };
        let change = Box::new(FeedChange::SetRetention(kind, bytes));
        Ok(self.request(Request::ChangeFeed(change)).await.map(drop)?)
    }

    async fn feed_of<T: Emits>(&self) -> Result<FeedId, Failure> {
        reply!(Feed, self.request(Request::FeedOfType(T::plan().report().object.clone())).await)
    }
}

impl<E> fmt::Debug for Consumer<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Consumer({:?})", self.opening.reader.consumer)
    }
}

impl<E: fmt::Debug> fmt::Debug for Delivery<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "event {} of {:?}: {:?}", self.number, self.object, self.value)
    }
}

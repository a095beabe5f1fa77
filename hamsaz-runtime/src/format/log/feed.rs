//! What consumers of events put into the log. Since format 2.

use crate::format::ids::{EventNumber, FeedId, TypeId};
use serde::{Deserialize, Serialize};

/// One opening of a consumer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reader {
    pub feed: FeedId,
    pub consumer: String,
    /// A random number, which tells it from other openings of the same consumer.
    pub token: u128,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum FeedChange {
    /// Makes this the consumer's one reader, after making the consumer if the feed has none.
    Open(Reader),
    /// The consumer is done with the events up to here.
    Ack(Reader, EventNumber),
    Remove(Reader),
    /// How many bytes of the type's events are kept.
    SetRetention(TypeId, u64),
}

//! The type that `event = ..` names, and how it reads the events of earlier versions.

use super::side_effects::EventType;
use crate::object::StateMachine;
use crate::object::codec::{DecodeError, Reader, Source, Writer};
use std::marker::PhantomData;
use std::ops::Deref;

/// Turns a stored event of an earlier version into the bytes of this version's. It gives `None` if
/// no earlier version has that schema.
pub type EventUpgrade = fn(u64, &[u8]) -> Option<Result<Vec<u8>, DecodeError>>;

/// What the impl with the `event` option implements, since only that impl can name the type.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no `event`, and the version that it migrates from has one",
    label = "events of that version may still be stored",
    note = "keep `event = ..` on the impl, even if no update emits any more"
)]
pub trait DeclaresEvent {
    /// What the option names.
    type Event: 'static;
    /// A [`Schema`].
    type Schema;
    /// The number in that schema.
    const SCHEMA: u64;

    /// Writes an event.
    fn encode(event: &Self::Event, writer: &mut Writer);

    /// Reads an event.
    fn decode(source: &mut dyn Source) -> Result<Self::Event, DecodeError>;
}

/// The hash of an event type's layout, as a type, so that the compiler can compare two.
pub struct Schema<const HASH: u64>;

/// Holds of a schema and itself. The other parameters are for the message.
#[diagnostic::on_unimplemented(
    message = "the type of the events has changed, and stored events must stay readable",
    label = "this migrates from a version that emits `{Old}`",
    note = "write `impl From<{Old}> for {New}`"
)]
pub trait SameSchema<Other, Old, New> {}

impl<S, Old, New> SameSchema<S, Old, New> for S {}

fn encoded<T: DeclaresEvent>(event: &T::Event) -> Writer {
    let mut writer = Writer::new();
    T::encode(event, &mut writer);
    writer
}

/// The body of `Replicated::__event_type`.
pub fn event_type<T: DeclaresEvent>() -> EventType {
    EventType { schema: T::SCHEMA, encode: |event| event.downcast_ref().map(encoded::<T>) }
}

/// The body of `Emits::__decode_event`.
pub fn decode_event<T: StateMachine + DeclaresEvent>(
    schema: u64,
    bytes: &[u8],
) -> Option<Result<T::Event, DecodeError>> {
    let decode = |bytes: &[u8]| Reader::new(bytes).whole(<T as DeclaresEvent>::decode);
    if schema == T::SCHEMA {
        return Some(decode(bytes));
    }
    let upgraded = T::migration()?.events?(schema, bytes)?;
    Some(upgraded.and_then(|bytes| decode(&bytes)))
}

/// The step from the events of one version to those of the next. Method lookup takes the first
/// `upgrade` that applies: this one's, that of [`Unconverted`], or that of [`NoEarlierEvents`].
pub struct EventStep<Old, New>(PhantomData<fn(Old) -> New>);

/// The same where no `From` leads from the one event type to the other.
pub struct Unconverted<Old, New>(PhantomData<fn(Old) -> New>);

/// The same where the earlier version has no `event`.
pub struct NoEarlierEvents;

impl<Old, New> EventStep<Old, New> {
    /// The step that goes with a migration.
    pub fn beside(_migration: fn(Old) -> New) -> Self {
        Self(PhantomData)
    }
}

impl<Old, New> EventStep<Old, New>
where
    Old: StateMachine + DeclaresEvent,
    New: DeclaresEvent<Event: From<Old::Event>>,
{
    /// Converts each event with the user's `From`.
    pub fn upgrade(&self) -> Option<EventUpgrade> {
        Some(|schema, bytes| {
            Some(decode_event::<Old>(schema, bytes)?.and_then(|old| {
                let writer = encoded::<New>(&old.into());
                writer.check_as_value().map(|()| writer.into_bytes())
            }))
        })
    }
}

impl<Old: StateMachine + DeclaresEvent, New> Unconverted<Old, New> {
    /// Compiles only if the two event types have one layout.
    pub fn upgrade(&self) -> Option<EventUpgrade>
    where
        New: DeclaresEvent,
        New::Schema: SameSchema<Old::Schema, Old::Event, New::Event>,
    {
        Some(|schema, bytes| {
            Some(decode_event::<Old>(schema, bytes)?.map(|old| encoded::<Old>(&old).into_bytes()))
        })
    }
}

impl NoEarlierEvents {
    /// There is nothing to read.
    pub fn upgrade(&self) -> Option<EventUpgrade> {
        None
    }
}

impl<Old, New> Deref for EventStep<Old, New> {
    type Target = Unconverted<Old, New>;

    fn deref(&self) -> &Self::Target {
        &Unconverted(PhantomData)
    }
}

impl<Old, New> Deref for Unconverted<Old, New> {
    type Target = NoEarlierEvents;

    fn deref(&self) -> &NoEarlierEvents {
        &NoEarlierEvents
    }
}

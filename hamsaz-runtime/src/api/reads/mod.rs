//! Reading: states, the changes to them, and tokens for how much has been seen.

mod changes;
mod events;
mod state;
mod tokens;

pub use changes::{AppliedCall, Change, Changes};
pub use events::{Consumer, Delivery, EventId};
pub use state::State;
pub use tokens::{ParseTokenError, Session, Ticket};

//! Reading: states, the changes to them, and tokens for how much has been seen.

mod changes;
mod state;
mod tokens;

pub use changes::{AppliedCall, Change, Changes};
pub use state::State;
pub use tokens::{ParseTokenError, Session, Ticket};

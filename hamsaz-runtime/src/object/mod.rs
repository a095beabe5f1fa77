//! What generated code implements and calls.

pub mod call;
pub mod codec;
pub mod copies;
pub mod data;
pub mod error;
pub mod facts;
pub mod fault;
pub mod incremental;
pub mod int;
pub mod journal;
pub mod keys;
pub mod lineage;
pub mod machine;
pub mod opaque;
pub mod promise;
pub mod sample;
pub mod spending;
pub mod stamp;
pub mod verify;

pub use call::{Call, event_types, side_effects, speaking};
pub use error::{Cause, Error, InitialStateError, Rejection, WithSource};
pub use incremental::Valid;
pub use int::{Int, IntRangeError};
pub use machine::Machine;
pub use promise::Promise;
pub use sample::Samples;
pub use stamp::Clock;

#[cfg(not(target_pointer_width = "64"))]
compile_error!("hamsaz needs a 64-bit target: replicas must agree on the range of `usize`");

use codec::{DecodeError, Encoded, Source, Writer};
use data::Data;
use hamsaz_core::plan::{MethodId, Plan};

/// A replicated type, as far as this layer needs it: its plan, and the code of its updates.
///
/// Every [`Replicated`](crate::Replicated) type has this. That trait also names the type's handle,
/// which is built on all the layers above, so they and this one use the narrower trait.
pub trait StateMachine: Data<()> + Clone + Send + Sync {
    /// What `version = ..` says.
    const VERSION: u32;

    /// Whether its updates may emit events or schedule calls.
    const HAS_SIDE_EFFECTS: bool;

    /// Which updates conflict, and which depend on which.
    fn plan() -> &'static Plan;

    /// What `from = ..` or `migrate = ..` says.
    fn migration() -> Option<lineage::Migration<Self>>;

    /// What `event = ..` says.
    fn event_type() -> Option<side_effects::EventType>;

    /// Whether `method` may ask for the time or a random number, so that its calls get a stamp.
    fn draws(method: MethodId) -> bool;

    /// Decodes the arguments of `method`, runs it, and encodes what it returns.
    fn run_update(
        &mut self,
        method: MethodId,
        arguments: &mut dyn Source,
        body: Body,
        answer: &mut Writer,
    ) -> Result<Returned, DecodeError>;

    /// Decodes the arguments of `method`, and encodes each by itself.
    fn arguments_of(
        method: MethodId,
        arguments: &mut dyn Source,
    ) -> Result<Vec<Encoded>, DecodeError>;

    /// Decodes the arguments of `method`, and evaluates an expression of its `#[escrow]`.
    fn escrow_quantity(
        &self,
        quantity: Quantity,
        method: MethodId,
        arguments: &mut dyn Source,
    ) -> Result<Int, DecodeError>;
}

/// One of the two expressions of an `#[escrow]`, for the line with this index if it has lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    /// What a call spends.
    Spent(usize),
    /// How much there is to spend.
    Available(usize),
}

/// Which version of an update to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Body {
    /// The generated copy, with guards, checked arithmetic and the undo journal.
    Checked,
    /// The method as the user wrote it.
    Original,
}

/// Which side of its `Result` an update returned. One without a `Result` returns a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Returned {
    /// The answer holds the value.
    Value,
    /// The answer holds the method's own error.
    Err,
}

//! What generated code implements and calls.

pub mod call;
pub mod codec;
pub mod copies;
pub mod data;
pub mod error;
pub mod fault;
pub mod incremental;
pub mod int;
pub mod journal;
pub mod lineage;
pub mod machine;
pub mod opaque;
pub mod promise;
pub mod sample;
mod touches;
pub mod verify;

pub use call::Call;
pub use error::{Error, InitialStateError, Rejection};
pub use incremental::Valid;
pub use int::{Int, IntRangeError};
pub use machine::Machine;
pub use promise::Promise;
pub use sample::Samples;

#[cfg(not(target_pointer_width = "64"))]
compile_error!("hamsaz needs a 64-bit target: replicas must agree on the range of `usize`");

use crate::node::Replica;
use codec::{DecodeError, Encoded, Source, Writer};
use data::Data;
use hamsaz_core::plan::{MethodId, Plan};

/// A type whose impl is marked `#[replicated]`. Only that attribute implements this trait.
///
/// ```
/// # use hamsaz::Replicated;
/// # use hamsaz_objects::bank::Bank;
/// assert!(Bank::plan().is_free("deposit"));
/// let mut bank = Bank::default();
/// assert!(bank.try_call(Bank::calls().withdraw(7, 30)).is_err());
/// assert!(bank.accounts.is_empty());
/// ```
pub trait Replicated: Data<()> + Clone + Send + Sync {
    /// The handle of one replica: `StockHandle` for a type `Stock`.
    type Handle: From<Replica<Self>> + AsRef<Replica<Self>> + Clone + Send + Sync + 'static;

    /// Builds calls as values: it has one method per update.
    type Calls: Default;

    /// Which updates conflict, and which depend on which.
    fn plan() -> &'static Plan;

    /// Builds a call without making it: `Stock::calls().sell(7)`.
    fn calls() -> Self::Calls {
        Self::Calls::default()
    }

    /// Makes a call on this value with every check that a replica makes, and no cluster. A
    /// rejected call leaves the value as it was.
    fn try_call<R, E>(&mut self, call: Call<Self, R, E>) -> Result<R, Error<E>> {
        call.check()?;
        call.answer(self.attempt(call.method(), call.arguments()))
    }

    /// What `version = ..` says.
    #[doc(hidden)]
    const __VERSION: u32 = 1;

    /// What `migrate = ..` says.
    #[doc(hidden)]
    fn __migration() -> Option<lineage::Migration<Self>> {
        None
    }

    /// Decodes the arguments of `method`, runs it, and encodes what it returns.
    #[doc(hidden)]
    fn __run(
        &mut self,
        method: MethodId,
        arguments: &mut dyn Source,
        body: Body,
        answer: &mut Writer,
    ) -> Result<Returned, DecodeError>;

    /// Decodes the arguments of `method`, and encodes each by itself.
    #[doc(hidden)]
    fn __arguments(
        method: MethodId,
        arguments: &mut dyn Source,
    ) -> Result<Vec<Encoded>, DecodeError>;

    /// Decodes the arguments of `method`, and evaluates an expression of its `#[escrow]`.
    #[doc(hidden)]
    fn __measure(
        &self,
        quantity: Quantity,
        method: MethodId,
        arguments: &mut dyn Source,
    ) -> Result<Int, DecodeError>;
}

/// One of the two expressions of an `#[escrow]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    /// What a call spends.
    Spent,
    /// How much there is to spend.
    Available,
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

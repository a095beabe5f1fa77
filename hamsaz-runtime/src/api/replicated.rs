//! The trait that `#[replicated]` implements.

use super::Replica;
use crate::object::codec::{DecodeError, Encoded, Source, Writer};
use crate::object::data::Data;
use crate::object::{Body, Call, Error, Int, Quantity, Returned, lineage, machine};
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
        call.answer(machine::attempt_in_full(
            self,
            call.method(),
            call.arguments(),
            Self::__HAS_ORDER,
        ))
    }

    /// What `version = ..` says.
    #[doc(hidden)]
    const __VERSION: u32 = 1;

    /// Whether it has an `order`, without which no promise is checked.
    #[doc(hidden)]
    const __HAS_ORDER: bool = false;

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

impl<T: Replicated> crate::object::StateMachine for T {
    const VERSION: u32 = T::__VERSION;

    #[inline]
    fn plan() -> &'static Plan {
        <T as Replicated>::plan()
    }

    fn migration() -> Option<lineage::Migration<Self>> {
        T::__migration()
    }

    #[inline]
    fn run_update(
        &mut self,
        method: MethodId,
        arguments: &mut dyn Source,
        body: Body,
        answer: &mut Writer,
    ) -> Result<Returned, DecodeError> {
        self.__run(method, arguments, body, answer)
    }

    fn arguments_of(
        method: MethodId,
        arguments: &mut dyn Source,
    ) -> Result<Vec<Encoded>, DecodeError> {
        T::__arguments(method, arguments)
    }

    fn escrow_quantity(
        &self,
        quantity: Quantity,
        method: MethodId,
        arguments: &mut dyn Source,
    ) -> Result<Int, DecodeError> {
        self.__measure(quantity, method, arguments)
    }
}

//! The trait that `#[replicated]` implements.

use super::Replica;
use crate::format::client::Failure;
use crate::object::codec::{DecodeError, Encoded, Source, Writer};
use crate::object::data::Data;
use crate::object::side_effects::EventType;
use crate::object::stamp::{self, Stamper};
use crate::object::{Body, Call, Clock, Error, Int, Quantity, Returned};
use crate::object::{fault, lineage, machine, speaking};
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
        try_call(self, call, None)
    }

    /// What `version = ..` says.
    #[doc(hidden)]
    const __VERSION: u32 = 1;

    /// Whether it has an `order`, without which no promise is checked.
    #[doc(hidden)]
    const __HAS_ORDER: bool = false;

    /// Whether its updates may emit events or schedule calls.
    #[doc(hidden)]
    const __HAS_SIDE_EFFECTS: bool = false;

    /// What `event = ..` says.
    #[doc(hidden)]
    fn __event_type() -> Option<EventType> {
        None
    }

    /// What `from = ..` or `migrate = ..` says.
    #[doc(hidden)]
    fn __migration() -> Option<lineage::Migration<Self>> {
        None
    }

    /// Whether `method` may ask for the time or a random number.
    #[doc(hidden)]
    #[inline]
    fn __draws(_method: MethodId) -> bool {
        false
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

/// A replicated type whose impl has `#[replicated(event = ..)]`. Only that attribute implements this trait.
#[diagnostic::on_unimplemented(
    message = "`{Self}` emits no events",
    note = "name their type on its impl: #[replicated(event = Notice)]"
)]
pub trait Emits: Replicated {
    /// What its updates give to [`emit`](crate::emit).
    type Event: Send + Sync + 'static;

    /// Reads a stored event, which an earlier version may have emitted. `None` if no version that
    /// this program has emits events of that schema.
    #[doc(hidden)]
    fn __decode_event(schema: u64, bytes: &[u8]) -> Option<Result<Self::Event, DecodeError>>;
}

impl Clock {
    /// As [`Replicated::try_call`], at this clock's time.
    ///
    /// ```
    /// # use hamsaz::{Clock, Replicated};
    /// # use hamsaz_objects::bank::Bank;
    /// let clock = Clock::at(std::time::UNIX_EPOCH);
    /// assert!(clock.try_call(&mut Bank::default(), Bank::calls().deposit(7, 30)).is_ok());
    /// ```
    pub fn try_call<T: Replicated, R, E>(
        &self,
        value: &mut T,
        call: Call<T, R, E>,
    ) -> Result<R, Error<E>> {
        try_call(value, call, Some(self.clone()))
    }
}

fn try_call<T: Replicated, R, E>(
    value: &mut T,
    mut call: Call<T, R, E>,
    clock: Option<Clock>,
) -> Result<R, Error<E>> {
    call.check()?;
    let method = call.method();
    let mut arguments = call.take_arguments();
    let mut attempt = |bytes: &[u8]| machine::attempt_in_full(value, method, bytes, T::__HAS_ORDER);
    // Within an update this runs on every replica, so it shares that call's stamp and its silence.
    if fault::runs_generated_code() {
        return call.answer(stamp::within_update(|| attempt(&arguments)));
    }
    if T::__draws(method) {
        let stamp = Stamper::new(clock).stamp().map_err(Failure::from)?;
        arguments.extend_from_slice(&stamp.to_bytes());
    }
    call.answer(speaking::aloud(|| attempt(&arguments)))
}

impl<T: Replicated> crate::object::StateMachine for T {
    const VERSION: u32 = T::__VERSION;
    const HAS_SIDE_EFFECTS: bool = T::__HAS_SIDE_EFFECTS;

    #[inline]
    fn plan() -> &'static Plan {
        <T as Replicated>::plan()
    }

    fn migration() -> Option<lineage::Migration<Self>> {
        T::__migration()
    }

    fn event_type() -> Option<EventType> {
        T::__event_type()
    }

    #[inline]
    fn draws(method: MethodId) -> bool {
        T::__draws(method)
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

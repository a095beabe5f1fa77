//! A call of an update, as a value.

pub mod event_types;
pub mod side_effects;
pub mod speaking;

use super::codec::{DecodeError, Encoded, Reader, Source, Writer};
use super::data::Data;
use super::{Cause, Error, Rejection, StateMachine};
use hamsaz_core::plan::MethodId;
use std::convert::Infallible;
use std::fmt;
use std::marker::PhantomData;

type Decoder<V> = fn(&mut dyn Source) -> Result<V, DecodeError>;

/// A call of one of `T`'s updates that has not been made yet. [`Replicated::calls`](crate::Replicated::calls) builds it.
///
/// `R` is what the update returns, and `E` its own error.
#[must_use = "a call does nothing until it is made"]
pub struct Call<T, R, E = Infallible> {
    method: MethodId,
    arguments: Encoded,
    refusal: Option<Box<DecodeError>>,
    decoders: Decoders<R, E>,
    object: PhantomData<fn(&mut T)>,
}

impl<T: StateMachine, R, E> Call<T, R, E> {
    /// The name of the update.
    pub fn name(&self) -> &'static str {
        T::plan().updates().nth(self.method.index()).unwrap_or("?")
    }

    /// Whether the plan orders this call and `other`, given their arguments. An id that a call has
    /// yet to draw may be any.
    pub fn conflicts_with<R2, E2>(&self, other: &Call<T, R2, E2>) -> bool {
        let split = |method, bytes| T::arguments_of(method, &mut Reader::new(bytes));
        let table = T::plan().table();
        match (split(self.method, &self.arguments), split(other.method, &other.arguments)) {
            (Ok(left), Ok(right)) => table.orders((self.method, &left), (other.method, &right)),
            _ => table.key(self.method, other.method).is_some(),
        }
    }

    #[doc(hidden)]
    #[inline]
    pub fn new(method: MethodId, arguments: Writer, value: Decoder<R>, error: Decoder<E>) -> Self {
        let refusal = arguments.check_as_arguments().err().map(Box::new);
        let arguments = arguments.into_encoded();
        Self {
            method,
            arguments,
            refusal,
            decoders: Decoders { value, error },
            object: PhantomData,
        }
    }

    #[doc(hidden)]
    pub fn method(&self) -> MethodId {
        self.method
    }

    #[doc(hidden)]
    pub fn arguments(&self) -> &[u8] {
        &self.arguments
    }

    /// Leaves a call that can still read its answer.
    pub(crate) fn take_arguments(&mut self) -> Encoded {
        std::mem::take(&mut self.arguments)
    }

    /// Refuses arguments that no replica would take, before they travel.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), Error<E>> {
        self.refusal.as_ref().map_or(Ok(()), |why| {
            let cause = if **why == DecodeError::WideInt { Cause::Limit } else { Cause::Invalid };
            Err(Error::Argument { cause, reason: why.to_string() })
        })
    }

    /// Gives a replica's verdict on this call its types back.
    #[doc(hidden)]
    pub fn answer(&self, verdict: Result<Encoded, Rejection>) -> Result<R, Error<E>> {
        self.decoders.answer(verdict)
    }

    pub(crate) fn decoders(&self) -> Decoders<R, E> {
        self.decoders
    }
}

/// Reads an update's value and its own error.
pub(crate) struct Decoders<R, E> {
    value: Decoder<R>,
    error: Decoder<E>,
}

impl<R, E> Clone for Decoders<R, E> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<R, E> Copy for Decoders<R, E> {}

impl<R, E> Decoders<R, E> {
    pub fn of<Site>() -> Self
    where
        R: Data<Site>,
        E: Data<Site>,
    {
        Self { value: R::decode, error: E::decode }
    }

    pub fn value_of(&self, bytes: &[u8]) -> Result<R, DecodeError> {
        Reader::new(bytes).whole(self.value)
    }

    pub fn answer(&self, verdict: Result<Encoded, Rejection>) -> Result<R, Error<E>> {
        let unreadable = |why| Error::Unknown {
            cause: Cause::Other,
            reason: format!("unreadable answer: {why}"),
        };
        match verdict {
            Ok(bytes) => self.value_of(&bytes).map_err(unreadable),
            Err(Rejection::Method(bytes)) => {
                Err(Reader::new(&bytes).whole(self.error).map_or_else(unreadable, Error::Method))
            }
            Err(Rejection::Guard(condition)) => Err(Error::Guard { condition }),
            Err(Rejection::Invariant(name)) => Err(Error::Invariant { name }),
            Err(Rejection::Panic(message)) => Err(Error::Panic { message }),
            Err(Rejection::Promise(condition)) => Err(Error::Promise { condition }),
            Err(Rejection::Required) => Err(Error::Required),
            Err(Rejection::Argument(reason)) => {
                Err(Error::Argument { cause: Cause::Invalid, reason })
            }
            Err(Rejection::Limit(reason)) => Err(Error::Argument { cause: Cause::Limit, reason }),
            Err(reused @ Rejection::KeyReused) => {
                Err(Error::Argument { cause: Cause::KeyReused, reason: reused.to_string() })
            }
        }
    }
}

impl<T, R, E> Clone for Call<T, R, E> {
    fn clone(&self) -> Self {
        Self { arguments: self.arguments.clone(), refusal: self.refusal.clone(), ..*self }
    }
}

impl<T: StateMachine, R, E> fmt::Debug for Call<T, R, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}(..)", self.name())
    }
}

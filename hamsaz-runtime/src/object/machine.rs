//! A replicated value with its type erased: all that the protocol knows of it.

use super::codec::{DecodeError, Reader, Writer};
use super::data::Data;
use super::journal::{self, Mode};
use super::{Body, InitialStateError, Quantity, Rejection, Replicated, Returned, fault};
use hamsaz_core::limits::INITIAL_INT_BITS;
use hamsaz_core::plan::{MethodId, Plan};
use std::any::Any;

/// A deterministic state machine with a plan. No method panics, whatever bytes it is given.
pub trait Machine: Any + Send + Sync {
    /// The plan in this binary.
    fn baked_plan(&self) -> &'static Plan;

    /// Makes a call if it is permissible, and gives its encoded value. If not, nothing changes.
    fn attempt(&mut self, method: MethodId, arguments: &[u8]) -> Result<Vec<u8>, Rejection>;

    /// Makes a call that was found permissible elsewhere, without guards, invariants or undo.
    /// After an error the state is garbage, and the replica must halt.
    fn apply(&mut self, method: MethodId, arguments: &[u8]) -> Result<Vec<u8>, Rejection>;

    /// Each argument by itself, encoded so that equal values have equal bytes, for matching keys.
    fn split_arguments(
        &self,
        method: MethodId,
        arguments: &[u8],
    ) -> Result<Vec<Vec<u8>>, DecodeError>;

    /// A quantity of a call's escrow, unless it has none, or that is negative or panics.
    fn measure(&self, _: Quantity, _: MethodId, _arguments: &[u8]) -> Option<u128> {
        None
    }

    /// The name of the first invariant that does not hold.
    fn broken_invariant(&self) -> Option<String>;

    /// The state as bytes. Equal states give equal bytes.
    fn encode_state(&self) -> Vec<u8>;

    /// Replaces the state with an encoded one. After an error it is unchanged.
    fn restore(&mut self, state: &[u8]) -> Result<(), DecodeError>;

    /// A second machine in the same state.
    fn duplicate(&self) -> Box<dyn Machine>;
}

/// Nothing is known of a plain value, so each call on it is checked in full.
impl<T: Replicated> Machine for T {
    fn baked_plan(&self) -> &'static Plan {
        T::plan()
    }

    fn attempt(&mut self, method: MethodId, arguments: &[u8]) -> Result<Vec<u8>, Rejection> {
        journal::all_or_nothing(self, Mode { judges: true, tracks: false }, |state| {
            let value = state.apply(method, arguments)?;
            fault::catch(|| state.check_invariants())?;
            Ok(value)
        })
    }

    fn apply(&mut self, method: MethodId, arguments: &[u8]) -> Result<Vec<u8>, Rejection> {
        let (mut arguments, mut answer) = (Reader::for_arguments(arguments), Writer::new());
        match fault::catch(|| self.__run(method, &mut arguments, Body::Checked, &mut answer))? {
            Ok(Returned::Value) => Ok(answer.into_bytes()),
            Ok(Returned::Err) => Err(Rejection::Method(answer.into_bytes())),
            Err(why) => Err(Rejection::Argument(why.to_string())),
        }
    }

    fn split_arguments(
        &self,
        method: MethodId,
        arguments: &[u8],
    ) -> Result<Vec<Vec<u8>>, DecodeError> {
        T::__arguments(method, &mut Reader::for_arguments(arguments))
    }

    fn measure(&self, quantity: Quantity, method: MethodId, arguments: &[u8]) -> Option<u128> {
        let arguments = &mut Reader::for_arguments(arguments);
        fault::catch(|| self.__measure(quantity, method, arguments)).ok()?.ok()?.try_into().ok()
    }

    fn broken_invariant(&self) -> Option<String> {
        fault::catch(|| self.check_invariants()).err().map(|rejection| match rejection {
            Rejection::Invariant(name) => name,
            other => other.to_string(),
        })
    }

    fn encode_state(&self) -> Vec<u8> {
        Writer::of(self).into_bytes()
    }

    fn restore(&mut self, state: &[u8]) -> Result<(), DecodeError> {
        *self = decode_state(state)?;
        Ok(())
    }

    fn duplicate(&self) -> Box<dyn Machine> {
        Box::new(self.clone())
    }
}

/// Reads what [`Machine::encode_state`] wrote.
pub fn decode_state<T: Replicated>(state: &[u8]) -> Result<T, DecodeError> {
    Reader::new(state).whole(<T as Data<()>>::decode)
}

/// Checks that an object may start in this state.
pub fn check_initial<T: Replicated>(state: &T) -> Result<(), InitialStateError> {
    let encoded = Writer::of(state);
    if encoded.widest_int() > 1 << INITIAL_INT_BITS {
        return Err(InitialStateError::IntTooLarge);
    }
    decode_state::<T>(&encoded.into_bytes())
        .map_err(|why| InitialStateError::Encoding(why.to_string()))?;
    state.broken_invariant().map_or(Ok(()), |name| Err(InitialStateError::Invariant(name)))
}

//! The limits on what one request holds. Callers check them early, and nodes check them again.

use crate::format::client::{Consistency, Failure};
use crate::format::log::{ARGUMENTS_BYTES_LIMIT, RetryId};
use crate::object::Cause;
use crate::protocol::committed::NAME_BYTES_LIMIT;
use crate::protocol::retries::KEY_BYTES_LIMIT;

/// The most updates in a batch, and the most calls that one requires.
const PARTS_LIMIT: usize = 256;

fn require(holds: bool, refusal: impl FnOnce() -> String) -> Result<(), Failure> {
    if holds { Ok(()) } else { Err(Failure::Refused(Cause::Limit, refusal())) }
}

pub fn check_arguments(length: usize) -> Result<(), Failure> {
    require(length <= ARGUMENTS_BYTES_LIMIT, || {
        format!("the arguments take {length} bytes; the limit is {ARGUMENTS_BYTES_LIMIT}")
    })
}

pub fn check_consistency(consistency: &Consistency) -> Result<(), Failure> {
    let Consistency::Ordered(Some(RetryId::Key(key))) = consistency else { return Ok(()) };
    require((1..=KEY_BYTES_LIMIT).contains(&key.len()), || {
        format!("an idempotency key has 1 to {KEY_BYTES_LIMIT} bytes, not {}", key.len())
    })
}

pub fn check_parts<M>(parts: &[(M, bytes::Bytes)], required: usize) -> Result<(), Failure> {
    check_arguments(parts.iter().map(|(_, arguments)| arguments.len()).sum())?;
    require(parts.len().max(required) <= PARTS_LIMIT, || {
        format!("a call has at most {PARTS_LIMIT} updates, and requires at most as many calls")
    })
}

pub fn check_name(name: &str) -> Result<(), Failure> {
    require((1..=NAME_BYTES_LIMIT).contains(&name.len()), || {
        format!("a name has 1 to {NAME_BYTES_LIMIT} bytes, not {}", name.len())
    })
}

pub fn check_initial_size(length: usize) -> Result<(), Failure> {
    require(length <= ARGUMENTS_BYTES_LIMIT, || {
        format!("the initial state takes {length} bytes; the limit is {ARGUMENTS_BYTES_LIMIT}")
    })
}

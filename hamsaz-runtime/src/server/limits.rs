//! The limits on what one request holds. Callers check them early, and nodes check them again.

use crate::format::client::{AtomicRequest, Consistency, Failure};
use crate::format::log::{ARGUMENTS_BYTES_LIMIT, RetryId};
use crate::object::Cause;
use crate::protocol::committed::{NAME_BYTES_LIMIT, RETENTION_BYTES_LIMIT};
use crate::protocol::retries::KEY_BYTES_LIMIT;

/// The most updates in a batch, and the most calls that one requires.
const PARTS_LIMIT: usize = 256;

/// The most parts of an atomic call.
const ATOMIC_PARTS_LIMIT: usize = 64;
/// The most objects in one page of a listing.
const PAGE_OBJECTS_LIMIT: usize = 10_000;

fn require(holds: bool, refusal: impl FnOnce() -> String) -> Result<(), Failure> {
    if holds { Ok(()) } else { Err(Failure::Refused(Cause::Limit, refusal())) }
}

pub fn check_arguments(length: usize) -> Result<(), Failure> {
    require(length <= ARGUMENTS_BYTES_LIMIT, || {
        format!("the arguments take {length} bytes; the limit is {ARGUMENTS_BYTES_LIMIT}")
    })
}

pub fn check_consistency(consistency: &Consistency) -> Result<(), Failure> {
    if let Consistency::Ordered(Some(retry)) = consistency { check_retry(retry) } else { Ok(()) }
}

fn check_retry(retry: &RetryId) -> Result<(), Failure> {
    let key = match retry {
        RetryId::Key(key) | RetryId::ObjectKey(_, key) => key,
        RetryId::Ticket { .. } => return Ok(()),
        RetryId::Timer(_) => {
            return Err(Failure::Refused(
                Cause::Denied,
                "only the leader makes the call of a timer".into(),
            ));
        }
    };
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

pub fn check_atomic(call: &AtomicRequest) -> Result<(), Failure> {
    check_arguments(call.argument_bytes())?;
    call.retry.iter().try_for_each(check_retry)?;
    require((1..=ATOMIC_PARTS_LIMIT).contains(&call.parts.len()), || {
        format!("an atomic call has 1 to {ATOMIC_PARTS_LIMIT} parts, not {}", call.parts.len())
    })
}

pub fn check_page(objects: usize) -> Result<(), Failure> {
    require((1..=PAGE_OBJECTS_LIMIT).contains(&objects), || {
        format!("a page has 1 to {PAGE_OBJECTS_LIMIT} objects, not {objects}")
    })
}

pub fn check_retention(bytes: u64) -> Result<(), Failure> {
    require(bytes <= RETENTION_BYTES_LIMIT, || {
        format!("a type keeps at most {RETENTION_BYTES_LIMIT} bytes of events, not {bytes}")
    })
}

pub fn check_name(name: &str) -> Result<(), Failure> {
    require((1..=NAME_BYTES_LIMIT).contains(&name.len()), || {
        format!("a name has 1 to {NAME_BYTES_LIMIT} bytes, not {}", name.len())
    })
}

pub fn check_piece(length: usize) -> Result<(), Failure> {
    require(length <= ARGUMENTS_BYTES_LIMIT, || {
        format!(
            "a piece of an initial state takes {length} bytes; the limit is {ARGUMENTS_BYTES_LIMIT}"
        )
    })
}

//! `Instant`s that mean the same in every process: each stands for a time since 1970.
//!
//! A process reads both of its clocks once, and converts by that reading from then on.

#![allow(missing_docs, reason = "each does what std's of its name does")]

use super::arithmetic::or_reject;
use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

/// How far from 1970 an `Instant` may lie. The limit of std's differs between processes.
const REACH: Duration = Duration::from_secs(1 << 61);

/// The `Instant` at which 1970 began.
static EPOCH: LazyLock<Instant> = LazyLock::new(|| {
    let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Instant::now()
        .checked_sub(since)
        .expect("replicating an `Instant` needs a platform on which one can lie before the boot")
});

/// How many nanoseconds after the start of 1970 it lies.
pub(crate) fn nanos_of(instant: &Instant) -> i128 {
    let nanos = |distance: Duration| distance.as_nanos().cast_signed();
    nanos(instant.duration_since(*EPOCH)) - nanos(EPOCH.duration_since(*instant))
}

pub(crate) fn at_nanos(nanos: i128) -> Option<Instant> {
    let distance = (nanos.unsigned_abs() <= REACH.as_nanos())
        .then(|| Duration::from_nanos_u128(nanos.unsigned_abs()))?;
    if nanos < 0 { EPOCH.checked_sub(distance) } else { EPOCH.checked_add(distance) }
}

pub fn checked_add(instant: &Instant, duration: Duration) -> Option<Instant> {
    at_nanos(nanos_of(instant) + duration.as_nanos().cast_signed())
}

pub fn checked_sub(instant: &Instant, duration: Duration) -> Option<Instant> {
    at_nanos(nanos_of(instant) - duration.as_nanos().cast_signed())
}

pub fn add(instant: Instant, duration: Duration) -> Instant {
    or_reject(checked_add(&instant, duration), "add")
}

pub fn subtract(instant: Instant, duration: Duration) -> Instant {
    or_reject(checked_sub(&instant, duration), "subtract")
}

pub fn elapsed(since: &Instant) -> Duration {
    super::drawn::instant().duration_since(*since)
}

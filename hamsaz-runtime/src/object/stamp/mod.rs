//! The time and the random numbers of a call, which are the same wherever it runs.
//!
//! The node that takes a call of an update that *draws* appends a *stamp* to its arguments.
//! Generated code knows only the arguments before that, and asks [`now`] and [`draw`] for the rest.

mod clock;

pub use clock::Clock;
pub(crate) use clock::{NoSeed, Stamper, nanos_since_epoch};

use super::codec::Reader;
use super::{StateMachine, fault};
use hamsaz_core::plan::MethodId;
use sha2::{Digest, Sha256};
use std::cell::Cell;
use std::time::{Duration, SystemTime};

const TIME_BYTES: usize = 8;
const SEED_BYTES: usize = 16;
const STAMP_BYTES: usize = TIME_BYTES + SEED_BYTES;

thread_local! {
    /// It is set only while an update that draws is running, or one that another update called.
    static RUNNING: Cell<Option<Running>> = const { Cell::new(None) };
}

/// Where the running call gets the time and its numbers.
#[derive(Clone, Copy)]
enum Running {
    /// From its stamp, of which this run has drawn so many numbers.
    Stamped(Stamp, u64),
    /// Its update draws and its record has no stamp, as in format 1.
    LoggedWithoutStamp,
    /// Nowhere: it is part of an update that is not known to draw.
    WithinUnstamped,
}

/// When a node took a call, and the seed of the call's random numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp {
    /// Since the Unix epoch.
    pub nanos: u64,
    pub seed: u128,
}

impl Stamp {
    pub fn to_bytes(self) -> [u8; STAMP_BYTES] {
        let mut bytes = [0; STAMP_BYTES];
        bytes[..TIME_BYTES].copy_from_slice(&self.nanos.to_le_bytes());
        bytes[TIME_BYTES..].copy_from_slice(&self.seed.to_le_bytes());
        bytes
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        Self::at_end_of(bytes).filter(|(rest, _)| rest.is_empty()).map(|(_, stamp)| stamp)
    }

    /// What comes before the stamp that the bytes would end in, and that stamp.
    fn at_end_of(bytes: &[u8]) -> Option<(&[u8], Self)> {
        let (rest, seed) = bytes.split_last_chunk()?;
        let (rest, nanos) = rest.split_last_chunk()?;
        Some((rest, Self { nanos: u64::from_le_bytes(*nanos), seed: u128::from_le_bytes(*seed) }))
    }
}

/// The random number that a seed has at a position. Replaying a log repeats this, so it never changes.
///
/// The hash is cryptographic so that an id which was handed out tells nothing of the others.
pub(super) fn number(seed: u128, position: u64) -> u128 {
    let hash = Sha256::new()
        .chain_update(seed.to_le_bytes())
        .chain_update(position.to_le_bytes())
        .finalize();
    u128::from_le_bytes(std::array::from_fn(|at| hash[at]))
}

/// The time at which a node took the running call. It does not move during the call.
pub fn now() -> SystemTime {
    let Some(Running::Stamped(stamp, _)) = RUNNING.get() else {
        return without_stamp("the time", SystemTime::now);
    };
    time_of(stamp.nanos)
}

/// The running call's next random number.
pub fn draw() -> u128 {
    let Some(Running::Stamped(stamp, drawn)) = RUNNING.get() else {
        return without_stamp("a random number", || fastrand::u128(..));
    };
    RUNNING.set(Some(Running::Stamped(stamp, drawn + 1)));
    number(stamp.seed, drawn)
}

/// Format 1 logged `#[coordinated]` calls without stamps, and each run asked for itself. A replay
/// that rejected such a call would lose it. Any other call is rejected, alike on every replica.
#[cold]
fn without_stamp<T>(wanted: &str, of_this_process: impl FnOnce() -> T) -> T {
    let reason = match RUNNING.get() {
        Some(Running::LoggedWithoutStamp) if super::copies::is_coordinated() => {
            return of_this_process();
        }
        Some(Running::LoggedWithoutStamp) => "in a call that was logged without it",
        _ => "outside an update, or through unmarked code that hides this from the update",
    };
    fault::panic(&format!(
        "this code asks for {wanted} where replicas would not agree on it: {reason}"
    ))
}

fn time_of(nanos: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_nanos(nanos)
}

/// A call's visible arguments, and its stamp if it has one.
///
/// A call that no node has taken yet has none, and nor has one that format 1 logged. No encoding of
/// an update's arguments begins with another, so decoding tells the two kinds apart for certain.
pub(crate) fn split<T: StateMachine>(method: MethodId, bytes: &[u8]) -> (&[u8], Option<Stamp>) {
    let decodes = |visible| T::arguments_of(method, &mut Reader::for_arguments(visible)).is_ok();
    match Stamp::at_end_of(bytes) {
        Some((visible, stamp)) if decodes(visible) => (visible, Some(stamp)),
        _ => (bytes, None),
    }
}

/// Gives a call's visible arguments. While the guard lives, [`now`] and [`draw`] answer from its stamp.
#[inline(always)]
pub(crate) fn install<T: StateMachine>(
    method: MethodId,
    bytes: &[u8],
) -> (&[u8], Option<Installed>) {
    if !T::draws(method) {
        return (bytes, None);
    }
    let (visible, stamp) = split::<T>(method, bytes);
    let installed = match stamp {
        Some(stamp) => Some(Installed::new(stamp)),
        // A call that an update makes keeps what that update has.
        None => RUNNING.get().is_none().then(|| Installed::of(Running::LoggedWithoutStamp)),
    };
    (visible, installed)
}

/// Runs a call that an update makes. It shares the update's stamp, or its lack of one.
pub(crate) fn within_update<V>(call: impl FnOnce() -> V) -> V {
    let _installed = RUNNING.get().is_none().then(|| Installed::of(Running::WithinUnstamped));
    call()
}

/// Runs code as part of a call with this stamp, which has drawn so many numbers before.
pub(crate) fn as_if_drawn<V>(stamp: Stamp, drawn: u64, code: impl FnOnce() -> V) -> V {
    let _installed = Installed::of(Running::Stamped(stamp, drawn));
    code()
}

/// Runs code on the visible arguments of a call, with the time and the numbers that a replica has for it.
pub fn with_stamp_of<T: StateMachine, V>(
    method: MethodId,
    arguments: &[u8],
    code: impl FnOnce(&[u8]) -> V,
) -> V {
    let (visible, _installed) = install::<T>(method, arguments);
    code(visible)
}

/// Puts back what was there before, also when a rejection unwinds.
pub(crate) struct Installed {
    outer: Option<Running>,
}

impl Installed {
    fn new(stamp: Stamp) -> Self {
        Self::of(Running::Stamped(stamp, 0))
    }

    fn of(running: Running) -> Self {
        Self { outer: RUNNING.replace(Some(running)) }
    }
}

impl Drop for Installed {
    fn drop(&mut self) {
        RUNNING.set(self.outer);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::object::Rejection;

    const STAMP: Stamp =
        Stamp { nanos: 1_700_000_000_000_000_001, seed: 0x0f0e_0d0c_0b0a_0908_0706_0504_0302_0100 };

    #[test]
    fn the_bytes_of_a_stamp_never_change() {
        let time = [0x01, 0x00, 0x2a, 0x36, 0xfe, 0x9c, 0x97, 0x17];
        let bytes = Vec::from_iter(time.into_iter().chain(0..16));
        assert_eq!(STAMP.to_bytes()[..], bytes);
        assert_eq!(Stamp::at_end_of(&bytes), Some((&[][..], STAMP)));
        assert_eq!(Stamp::at_end_of(&bytes[1..]), None);
    }

    /// Another implementation of SHA-256 gave these numbers.
    #[test]
    fn each_run_draws_the_same_numbers_and_they_never_change() {
        for _ in 0..2 {
            let _installed = Installed::new(STAMP);
            assert_eq!(draw(), 0xb4f1_d0bf_434e_9fa9_4290_0c15_ad38_8681);
            assert_eq!(draw(), 0x41c2_b82a_230c_b44c_a790_4cfb_a1c7_84e4);
            assert_eq!(now(), SystemTime::UNIX_EPOCH + Duration::new(1_700_000_000, 1));
        }
    }

    #[test]
    fn a_rejected_call_leaves_no_stamp_behind_and_without_one_a_call_is_rejected() {
        let rejected = fault::catch(|| {
            let _installed = Installed::new(STAMP);
            fault::guard("false")
        });
        assert!(rejected.is_err());
        let says = |why, wanted| matches!(why, Rejection::Panic(text) if text.contains(wanted));
        assert!(says(fault::catch(now).unwrap_err(), "asks for the time"));
        assert!(says(fault::catch(draw).unwrap_err(), "asks for a random number"));
    }
}

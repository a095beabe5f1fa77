//! Where a node gets the stamps of its calls.

use super::{Stamp, time_of};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

/// A clock for tests, which moves only when it is told to. Its clones show the same time.
///
/// Give it to [`Cluster::local_with_clock`](crate::Cluster::local_with_clock) or to a node's
/// `Config`, or use [`Self::try_call`]. It sets the time that updates and timers see, and no timeout.
///
/// It shows times from 1970 to 2554, and stops at either end.
///
/// ```
/// use std::time::{Duration, UNIX_EPOCH};
///
/// let clock = hamsaz::Clock::at(UNIX_EPOCH);
/// clock.advance(Duration::from_secs(60));
/// assert_eq!(clock.now(), UNIX_EPOCH + Duration::from_secs(60));
/// ```
#[derive(Clone, Debug)]
pub struct Clock {
    nanos: Arc<AtomicU64>,
}

impl Clock {
    /// A clock that stands at this time.
    pub fn at(time: SystemTime) -> Self {
        Self { nanos: Arc::new(nanos_since_epoch(time).into()) }
    }

    /// The time that it shows.
    pub fn now(&self) -> SystemTime {
        time_of(self.nanos.load(Relaxed))
    }

    /// Moves it to any time. A running node gives no call an earlier time than it gave the last.
    pub fn set(&self, time: SystemTime) {
        self.nanos.store(nanos_since_epoch(time), Relaxed);
    }

    /// Moves it forward.
    pub fn advance(&self, by: Duration) {
        let later = |nanos: u64| Some(nanos.saturating_add(nanos_in(by)));
        self.nanos.fetch_update(Relaxed, Relaxed, later).expect("there is always a later time");
    }
}

fn nanos_in(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

pub(crate) fn nanos_since_epoch(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, nanos_in)
}

/// Makes one node's stamps. By default their times and seeds come from the operating system.
#[derive(Debug, Default)]
pub(crate) struct Stamper {
    clock: Option<Clock>,
    seeds: Option<fastrand::Rng>,
    latest_nanos: u64,
}

/// Why a call cannot be stamped.
#[derive(Debug, thiserror::Error)]
#[error("the operating system gives no random numbers: {0}")]
pub(crate) struct NoSeed(getrandom::Error);

impl Stamper {
    pub fn new(clock: Option<Clock>) -> Self {
        Self { clock, ..Self::default() }
    }

    /// For the simulator, whose runs must repeat. Its seeds can be guessed.
    #[cfg(feature = "sim")]
    pub fn seeded(clock: Clock, seed: u64) -> Self {
        Self { seeds: Some(fastrand::Rng::with_seed(seed)), ..Self::new(Some(clock)) }
    }

    /// What the clock shows. If it was set back, that is less than the time of a stamp.
    pub fn clock_nanos(&self) -> u64 {
        nanos_since_epoch(self.clock.as_ref().map_or_else(SystemTime::now, Clock::now))
    }

    /// Gives no later stamp an earlier time than this.
    pub fn advance_to(&mut self, nanos: u64) {
        self.latest_nanos = self.latest_nanos.max(nanos);
    }

    /// The stamp of a new call.
    pub fn stamp(&mut self) -> Result<Stamp, NoSeed> {
        self.advance_to(self.clock_nanos());
        self.stamp_at_the_same_time()
    }

    /// The stamp of a further update of the last call's batch.
    pub fn stamp_at_the_same_time(&mut self) -> Result<Stamp, NoSeed> {
        let seed = match &mut self.seeds {
            Some(seeds) => seeds.u128(..),
            None => {
                let mut bytes = [0; 16];
                getrandom::fill(&mut bytes).map_err(NoSeed)?;
                u128::from_le_bytes(bytes)
            }
        };
        Ok(Stamp { nanos: self.latest_nanos, seed })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_stand_still_until_a_clock_that_was_set_back_has_caught_up() {
        let clock = Clock::at(time_of(50));
        let mut stamper = Stamper::new(Some(clock.clone()));
        let stamps = [50, 20, 49, 51].map(|nanos| {
            clock.set(time_of(nanos));
            stamper.stamp().unwrap()
        });
        assert_eq!(stamps.map(|it| it.nanos), [50, 50, 50, 51]);
        assert_ne!(stamps[0].seed, stamps[1].seed);
    }

    #[test]
    fn a_clock_stops_at_the_ends_of_its_range() {
        let clock = Clock::at(SystemTime::UNIX_EPOCH - Duration::from_secs(1));
        assert_eq!(clock.now(), SystemTime::UNIX_EPOCH);
        clock.advance(Duration::MAX);
        clock.advance(Duration::from_secs(1));
        assert_eq!(clock.now(), time_of(u64::MAX));
    }
}

//! Deadlines and helper threads that work under any async runtime, or none.

use crate::memory;
use futures_timer::Delay;
use std::time::{Duration, Instant};
use std::{io, thread};
use tokio::sync::oneshot;

const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 60 * 60);

/// Cuts a huge timeout short, as adding that to an `Instant` would panic.
pub fn deadline_after(timeout: Duration) -> Instant {
    Instant::now() + timeout.min(LONGEST_TIMEOUT)
}

/// The future's value, unless the deadline passes first.
///
/// The timer is not tokio's, which the caller's runtime may lack, or a test may have paused.
pub async fn before<V>(deadline: Instant, future: impl Future<Output = V>) -> Option<V> {
    let timer = async { Delay::new(deadline - Instant::now()).await };
    tokio::select! {
        biased;
        value = future => Some(value),
        () = timer => None,
    }
}

/// Starts a thread for work that grows with the state.
///
/// Its memory is released before `deliver` runs. Whoever frees a part of the result meanwhile would wait for that.
pub fn spawn_background<V>(
    name: &str,
    work: impl FnOnce() -> V + Send + 'static,
    deliver: impl FnOnce(V) + Send + 'static,
) -> io::Result<thread::JoinHandle<()>> {
    let run = || deliver(memory::releasing_afterwards(work));
    thread::Builder::new().name(name.into()).spawn(run)
}

/// Runs blocking work on a thread of its own, so that it needs nothing of the caller's runtime.
pub async fn off_thread<V: Send + 'static>(
    work: impl FnOnce() -> V + Send + 'static,
) -> io::Result<V> {
    let (sender, result) = oneshot::channel();
    spawn_background("hamsaz-io", work, |value| drop(sender.send(value)))?;
    result.await.map_err(|_| io::Error::other("a helper thread panicked"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::future;

    #[test]
    fn a_deadline_holds_in_a_runtime_without_timers() {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let soon = deadline_after(Duration::from_millis(10));
        assert_eq!(runtime.block_on(before(soon, future::pending::<u8>())), None);
        assert_eq!(runtime.block_on(before(soon, future::ready(7))), Some(7));
    }
}

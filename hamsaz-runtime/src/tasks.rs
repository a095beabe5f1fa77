//! Deadlines and helper threads that work under any async runtime, or none.

use std::pin::pin;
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
/// It goes by the real clock, as the replica does, even where a test has paused that of tokio.
pub async fn before<V>(deadline: Instant, future: impl Future<Output = V>) -> Option<V> {
    let mut future = pin!(future);
    if tokio::runtime::Handle::try_current().is_err() {
        return Some(future.await);
    }
    loop {
        match tokio::time::timeout(deadline - Instant::now(), &mut future).await {
            Ok(value) => return Some(value),
            Err(_) if Instant::now() >= deadline => return None,
            Err(_) => {}
        }
    }
}

/// Runs blocking work on a thread of its own, so that it needs nothing of the caller's runtime.
pub async fn off_thread<V: Send + 'static>(
    work: impl FnOnce() -> V + Send + 'static,
) -> io::Result<V> {
    let (sender, result) = oneshot::channel();
    thread::Builder::new().name("hamsaz-io".into()).spawn(move || drop(sender.send(work())))?;
    result.await.map_err(|_| io::Error::other("a helper thread panicked"))
}

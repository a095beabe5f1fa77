//! Gives the memory of a dropped copy of the state back to the system.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

/// Work that takes less has freed too little to be worth a walk over the whole heap.
const NOTABLE_WORK: Duration = Duration::from_millis(20);

const RELEASE_INTERVAL: Duration = Duration::from_millis(5);

/// Runs work that may make or drop a copy of the state. A replica's thread must not call this.
pub fn releasing_afterwards<V>(work: impl FnOnce() -> V) -> V {
    let started = Instant::now();
    let value = work();
    if started.elapsed() >= NOTABLE_WORK {
        release_free_pages();
    }
    value
}

/// Runs work that drops copies which the replica's thread has allocated, and releases their memory in steps.
///
/// A release locks that thread's arena for as long as it has pages to give back. All at once, that
/// would hold calls up for a time that grows with the state.
pub fn releasing_meanwhile(work: impl FnOnce()) {
    let (working, ended) = mpsc::channel::<()>();
    let release = move || {
        while ended.recv_timeout(RELEASE_INTERVAL) == Err(RecvTimeoutError::Timeout) {
            release_free_pages();
        }
    };
    thread::scope(|scope| {
        // Without the thread, the memory waits for the next release.
        let _ = thread::Builder::new().name("hamsaz-release".into()).spawn_scoped(scope, release);
        work();
        drop(working);
    });
}

/// A value that holds much memory, and is quick to drop all the same.
pub struct ReleasedOnDrop<V> {
    _value: V,
    /// Fields are dropped in order, so this comes after the value.
    _release: Release,
}

struct Release;

impl<V> ReleasedOnDrop<V> {
    pub fn new(value: V) -> Self {
        Self { _value: value, _release: Release }
    }
}

impl Drop for Release {
    fn drop(&mut self) {
        release_free_pages();
    }
}

/// By itself, glibc gives back only what lies above the last live allocation of a heap.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "no safe interface reaches `malloc_trim`")]
fn release_free_pages() {
    // SAFETY: it takes no pointer, and locks each arena while it works on that.
    unsafe { libc::malloc_trim(0) };
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn release_free_pages() {}

//! What the benchmark needs of this machine: directories, ports, processes and their CPU time.

use anyhow::Result;
use std::fs::{self, File};
use std::io::Write;
use std::net::{SocketAddr, TcpListener};
use std::process::Child;
use std::sync::atomic::{AtomicU16, Ordering};
use std::thread;
use std::time::{Duration, Instant};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};

/// The unit of the times in `/proc`.
const CLOCK_TICK: Duration = Duration::from_millis(10);
const PATIENCE: Duration = Duration::from_secs(60);

/// Under `target`, as the system's temporary directory may be in memory, where a sync is free.
pub fn scratch() -> Result<TempDir> {
    Ok(tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?)
}

/// A loopback address below the ports of outgoing connections, so that none takes it meanwhile.
pub fn unused_address() -> SocketAddr {
    static NEXT_PORT: AtomicU16 = AtomicU16::new(30_000);
    loop {
        let address = ([127, 0, 0, 1], NEXT_PORT.fetch_add(1, Ordering::Relaxed)).into();
        if TcpListener::bind(address).is_ok() {
            return address;
        }
    }
}

pub fn runtime() -> Result<Runtime> {
    Ok(Builder::new_current_thread().enable_all().build()?)
}

/// Tries until `attempt` succeeds, and gives its last error if that takes too long.
pub fn eventually<V>(mut attempt: impl FnMut() -> Result<V>) -> Result<V> {
    let started = Instant::now();
    loop {
        match attempt() {
            Err(_) if started.elapsed() < PATIENCE => thread::sleep(Duration::from_millis(20)),
            result => return result,
        }
    }
}

/// A child that does not outlive its row.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _gone = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// The user and system time of these processes so far, where `/proc` tells it.
pub fn cpu_time(pids: impl IntoIterator<Item = u32>) -> Option<Duration> {
    let of = |pid| {
        let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
        let times = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2);
        times.map(|ticks| Some(CLOCK_TICK * ticks.parse().ok()?)).sum::<Option<Duration>>()
    };
    pids.into_iter().map(of).sum()
}

pub fn describe() -> Result<String> {
    let directory = scratch()?;
    let mut file = File::create(directory.path().join("probe"))?;
    let append = |_| {
        let started = Instant::now();
        file.write_all(&[1; 4096]).and_then(|()| file.sync_data()).map(|()| started.elapsed())
    };
    let mut times = (0..201).map(append).collect::<Result<Vec<_>, _>>()?;
    times.sort();
    let cores = thread::available_parallelism()?;
    let median = times[times.len() / 2];
    Ok(format!("{cores} cores; appending 4 KiB and syncing it takes {median:.0?}"))
}

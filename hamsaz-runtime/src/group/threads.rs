//! Starts the threads of replicas, and stops them when their last handle is dropped.

use super::command::Command;
use super::shared_status::ABANDONED;
use super::stop::Stop;
use super::{Driver, ReplicaHandle};
use crate::format::ids::ReplicaId;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Instant;
use std::{io, thread};
use tokio::sync::watch;

#[derive(Default)]
pub struct Threads(Vec<ReplicaThread>);

struct ReplicaThread {
    replica: Arc<ReplicaHandle>,
    /// Closed when the thread ends. Unlike a `JoinHandle`, it can be waited on with a timeout.
    /// The mutex only lets handles share it.
    ended: Mutex<mpsc::Receiver<()>>,
}

/// A replica that is ready, and waits for a thread to run it. Dropping it stops it.
pub struct ReadyReplica {
    driver: Driver,
    stop: Arc<OnceLock<Stop>>,
    /// These close once the driver has let go of its files and its port.
    release: watch::Sender<()>,
    end: mpsc::Sender<()>,
}

impl ReadyReplica {
    pub fn run(self) {
        self.driver.run(&self.stop);
        drop(self.release);
        drop(self.end);
    }
}

pub fn thread_name(id: ReplicaId) -> String {
    format!("hamsaz-{}", id.0)
}

impl Threads {
    pub fn spawn(&mut self, driver: Driver) -> io::Result<Arc<ReplicaHandle>> {
        let (replica, ready) = self.add(driver)?;
        thread::Builder::new().name(thread_name(replica.id)).spawn(|| ready.run())?;
        Ok(replica)
    }

    /// As [`Self::spawn`], but the caller gives the replica its thread.
    pub fn add(&mut self, driver: Driver) -> io::Result<(Arc<ReplicaHandle>, ReadyReplica)> {
        let (release, released) = watch::channel(());
        let (end, ended) = mpsc::channel();
        let stop = Arc::new(OnceLock::new());
        let replica = Arc::new(ReplicaHandle::new(&driver, stop.clone(), released));
        driver.start_helpers()?;
        self.0.push(ReplicaThread { replica: replica.clone(), ended: Mutex::new(ended) });
        Ok((replica, ReadyReplica { driver, stop, release, end }))
    }
}

impl ReplicaThread {
    fn wait(self, told: Instant) {
        let ended = self.ended.into_inner().unwrap_or_else(PoisonError::into_inner);
        while let Some(until) = self.replica.shared_status.stop_deadline(told) {
            if ended.recv_timeout(until - Instant::now()) != Err(RecvTimeoutError::Timeout) {
                return;
            }
        }
        if ended.try_recv() == Err(mpsc::TryRecvError::Empty) {
            tracing::error!("{}: {ABANDONED}", self.replica.id);
        }
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        let told = Instant::now();
        for thread in &self.0 {
            thread.replica.inbox.command(Command::StopNow);
        }
        // Waiting here means that the directory can be opened again as soon as the drop returns.
        for thread in self.0.drain(..) {
            thread.wait(told);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{tally, trio};
    use crate::format::client::Failure;
    use crate::format::peer::Outbox;

    use crate::group::engine::Engine;
    use crate::group::inbox::Inbox;
    use crate::group::transport::Transport;
    use crate::group::{Lane, Periods};
    use crate::object::Cause;
    use crate::protocol::disk::Stored;
    use crate::protocol::op::Op;
    use crate::protocol::settings::Settings;

    /// Blocks the replica's thread until the other end is dropped.
    struct Hanging(mpsc::Receiver<()>);

    impl Transport for Hanging {
        fn send(&mut self, _: Outbox) {
            self.0.recv().unwrap_err();
        }

        fn check_new_peer(&self, _: &str) -> Result<(), String> {
            Ok(())
        }
    }

    #[tokio::test]
    async fn a_call_a_shutdown_and_a_drop_all_return_while_the_replicas_thread_hangs() {
        let stored = Stored::new(trio::identity(1), &trio::Trio::founding());
        let engine = Engine::new(stored, tally::catalog(), Settings::default(), 0).unwrap();
        let mut threads = Threads::default();
        let (unhang, hang) = mpsc::channel();
        let driver =
            Driver::new("test", engine, Box::new(Hanging(hang)), Inbox::new(), Periods::default());
        let busy_signal = driver.busy_signal.clone();
        let replica = threads.spawn(driver).unwrap();
        let answer = replica.perform(Op::Flush, Lane::Coordinated, Instant::now()).await;
        assert_eq!(answer, Err(Failure::Unknown(Cause::Timeout, busy_signal.why_unresponsive())));
        let dropping = thread::spawn(|| drop(threads));
        replica.shut_down(Instant::now()).await;
        dropping.join().unwrap();
        drop(unhang);
        assert_eq!(replica.stopped().await.to_string(), "the node was shut down");
    }
}

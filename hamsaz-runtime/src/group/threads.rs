//! Starts the threads of replicas, and stops them when their last handle is dropped.

use super::command::Command;
use super::inbox::Inbox;
use super::{Driver, ReplicaHandle};
use std::sync::{Arc, OnceLock};
use std::{io, thread};
use tokio::sync::watch;

#[derive(Default)]
pub struct Threads(Vec<(Inbox, thread::JoinHandle<()>)>);

impl Threads {
    pub fn spawn(&mut self, driver: Driver) -> io::Result<Arc<ReplicaHandle>> {
        let (release, released) = watch::channel(());
        let stop = Arc::new(OnceLock::new());
        let replica = Arc::new(ReplicaHandle::new(&driver, stop.clone(), released));
        driver.callers.start_watchdog()?;
        let thread =
            thread::Builder::new().name(format!("hamsaz-{}", replica.id.0)).spawn(move || {
                driver.run(&stop);
                drop(release);
            })?;
        self.0.push((replica.inbox.clone(), thread));
        Ok(replica)
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        for (inbox, _) in &self.0 {
            inbox.command(Command::StopNow);
        }
        // Waiting here means that the directory can be opened again as soon as the drop returns.
        for (_, thread) in self.0.drain(..) {
            let _ = thread.join();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::{tally, trio};
    use crate::format::client::Failure;
    use crate::format::peer::Outbox;
    use crate::group::callers::UNRESPONSIVE;
    use crate::group::engine::Engine;
    use crate::group::transport::Transport;
    use crate::group::{Lane, Periods};
    use crate::object::Cause;
    use crate::protocol::disk::Stored;
    use crate::protocol::op::Op;
    use crate::protocol::settings::Settings;
    use std::sync::mpsc;
    use std::time::Instant;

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
    async fn a_caller_gets_an_answer_while_the_replicas_thread_hangs() {
        let stored = Stored::new(trio::identity(1), &trio::Trio::founding());
        let engine = Engine::new(stored, tally::catalog(), Settings::default(), 0).unwrap();
        let mut threads = Threads::default();
        let (_unhang, hang) = mpsc::channel();
        let driver = Driver::new(engine, Box::new(Hanging(hang)), Inbox::new(), Periods::default());
        let replica = threads.spawn(driver).unwrap();
        let answer = replica.perform(Op::Flush, Lane::Coordinated, Instant::now()).await;
        assert_eq!(answer, Err(Failure::Unknown(Cause::Timeout, UNRESPONSIVE.into())));
    }
}

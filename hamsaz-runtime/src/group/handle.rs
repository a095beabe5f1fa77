//! The callers' end of a running replica, free of the user's type.

use super::callers::{Callers, DEADLINE_GRACE, UNRESPONSIVE};
use super::driver::{Driver, Phase};
use super::inbox::{Inbox, Input};
use super::shared_status::SharedStatus;
use crate::api::stopped::Stop;
use crate::format::client::request::Failure;
use crate::format::ids::ReplicaId;
use crate::protocol::code::Catalog;
use crate::protocol::op::{Op, Outcome};
use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use std::{io, thread};
use tokio::sync::{Semaphore, oneshot, watch};

/// How many operations each lane holds before callers wait.
const LANE_OPS_LIMIT: usize = 16_384;
/// Arguments count as one more operation for each this many bytes.
const LANE_BYTES_PER_OP: usize = 4096;
const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 60 * 60);

/// Operations that wait for the cluster have their own room, so they never shut out local calls.
#[derive(Clone, Copy)]
pub enum Lane {
    Local,
    Coordinated,
}

pub struct ReplicaHandle {
    pub id: ReplicaId,
    pub inbox: Inbox,
    pub catalog: Catalog,
    pub shared_status: Arc<SharedStatus>,
    callers: Callers,
    lanes: [Arc<Semaphore>; 2],
    /// Set as soon as the replica stops, and `released` once it has let go of its files.
    stop: Arc<OnceLock<Stop>>,
    released: watch::Receiver<()>,
}

/// Stops its replicas when the last handle of any of them is dropped.
#[derive(Default)]
pub struct Threads(Vec<(Inbox, thread::JoinHandle<()>)>);

impl Threads {
    pub fn spawn(&mut self, mut driver: Driver) -> io::Result<Arc<ReplicaHandle>> {
        let (release, released) = watch::channel(());
        let replica = Arc::new(ReplicaHandle {
            id: driver.engine.core.identity().id,
            inbox: driver.inbox().clone(),
            catalog: driver.engine.core.committed().catalog.clone(),
            shared_status: driver.shared_status.clone(),
            callers: driver.callers.clone(),
            lanes: [(); 2].map(|()| Arc::new(Semaphore::new(LANE_OPS_LIMIT))),
            stop: Arc::default(),
            released,
        });
        replica.callers.watch()?;
        driver.transport.serve_clients(&replica);
        let stop = replica.stop.clone();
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
            inbox.run(|driver| driver.phase = Phase::Over);
        }
        // Waiting here means that the directory can be opened again as soon as the drop returns.
        for (_, thread) in self.0.drain(..) {
            let _ = thread.join();
        }
    }
}

pub fn deadline_after(timeout: Duration) -> Instant {
    Instant::now() + timeout.min(LONGEST_TIMEOUT)
}

/// Goes by the real clock, as the replica does, even where a test has paused that of tokio.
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

impl ReplicaHandle {
    pub fn why_stopped(&self) -> String {
        self.stop.get().unwrap_or(&Stop::Shutdown).to_string()
    }

    pub async fn stopped(&self) -> Stop {
        let _closed = self.released.clone().changed().await;
        self.stop.get().cloned().unwrap_or(Stop::Shutdown)
    }

    pub async fn perform(&self, op: Op, lane: Lane, deadline: Instant) -> Outcome {
        let bytes = match &op {
            Op::Call(call) => call.arguments.len(),
            Op::Create(creation) => creation.state.len(),
            Op::Propose(.., update) => {
                update.parts.iter().map(|(_, arguments)| arguments.len()).sum()
            }
            _ => 0,
        };
        let lane = &self.lanes[lane as usize];
        let share = (1 + bytes / LANE_BYTES_PER_OP) as u32;
        let capacity = match lane.clone().try_acquire_many_owned(share) {
            Ok(capacity) => Some(capacity),
            Err(_) => {
                // Boxed, as every call would otherwise carry room for it.
                let waiting = Box::pin(before(deadline, lane.clone().acquire_many_owned(share)));
                waiting.await.and_then(Result::ok)
            }
        };
        let Some(capacity) = capacity else {
            return Outcome::Unavailable(format!(
                "timed out behind the {LANE_OPS_LIMIT} calls under way"
            ));
        };
        let taken = self.callers.add(deadline, capacity);
        match taken.filter(|&(id, _)| self.inbox.push(Input::Op { id, op, deadline })) {
            Some((_, outcome)) => {
                outcome.await.unwrap_or_else(|_| Outcome::Unknown(self.why_stopped()))
            }
            None => Outcome::Unavailable(self.why_stopped()),
        }
    }

    /// Runs `command` on the replica's thread, between rounds. Fails if the replica has stopped.
    pub async fn run<V: Send + 'static>(
        &self,
        errand: impl FnOnce(&mut Driver) -> V + Send + 'static,
    ) -> Result<V, String> {
        let (sender, answer) = oneshot::channel();
        self.inbox.run(move |driver| drop(sender.send(errand(driver))));
        answer.await.map_err(|_| self.why_stopped())
    }

    /// As [`Self::run`], but gives up on a replica whose thread hangs.
    pub async fn ask<V: Send + 'static>(
        &self,
        deadline: Instant,
        errand: impl FnOnce(&mut Driver) -> V + Send + 'static,
    ) -> Result<V, Failure> {
        let answer = before(deadline + DEADLINE_GRACE, self.run(errand)).await;
        answer.unwrap_or_else(|| Err(UNRESPONSIVE.into())).map_err(Failure::Unavailable)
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::tally;
    use crate::fixtures::trio;
    use crate::group::driver::Alone;
    use crate::group::driver::Periods;
    use crate::group::engine::Engine;
    use crate::protocol::disk::Stored;
    use crate::protocol::settings::Settings;

    #[tokio::test]
    async fn a_caller_gets_an_answer_while_the_replicas_thread_hangs() {
        let stored = Stored::new(trio::identity(1), &trio::Trio::founding());
        let engine = Engine::new(stored, tally::catalog(), Settings::default(), 0).unwrap();
        let mut threads = Threads::default();
        let replica =
            threads.spawn(Driver::new(engine, Box::new(Alone), Inbox::new(), Periods::default()));
        let replica = replica.unwrap();
        let (_unhang, hang) = std::sync::mpsc::channel::<()>();
        let (hanging, is_hanging) = oneshot::channel();
        replica.inbox.run(move |_| {
            hanging.send(()).unwrap();
            hang.recv().unwrap_err();
        });
        is_hanging.await.unwrap();
        let outcome = replica.perform(Op::Flush, Lane::Coordinated, Instant::now()).await;
        assert_eq!(outcome, Outcome::Unknown(UNRESPONSIVE.into()));
    }
}

//! Starts the threads that work beside a replica's own.

use crate::group::Driver;
use crate::group::inbox::Input;
use crate::memory::releasing_meanwhile;
use crate::protocol::jobs::Job;
use crate::tasks::spawn_background;
use std::panic::{self, AssertUnwindSafe};
use std::thread::JoinHandle;
use std::time::Instant;
use std::{io, mem};

impl Driver {
    /// Starts those that last as long as the replica.
    pub(in crate::group) fn start_helpers(&self) -> io::Result<()> {
        self.callers.start_watchdog(self.busy_signal.clone())?;
        self.busy_signal.start(self.tick, self.transport.sender())
    }

    pub(super) fn start_job(&mut self, job: Job) {
        let inbox = self.inbox.clone();
        let (name, span) = match job {
            Job::Compact(..) => ("hamsaz-snapshot", tracing::debug_span!("snapshot")),
            Job::Unpack(..) => ("hamsaz-unpack", tracing::debug_span!("unpack")),
            Job::Migrate(..) => ("hamsaz-migrate", tracing::debug_span!("migrate")),
        };
        let seconds = matches!(job, Job::Compact(..)).then(|| self.meters.snapshot_seconds());
        let panicked = job.failure("its thread panicked");
        let not_started = job.failure("no thread can be started for it");
        let cleanup = self.last_cleanup.take();
        let work = move || {
            // Old copies are freed before the job makes a new one.
            drop(cleanup.map(JoinHandle::join));
            let started = Instant::now();
            let result = panic::catch_unwind(AssertUnwindSafe(|| span.in_scope(|| job.run())));
            if let Some(seconds) = seconds {
                seconds.record(started.elapsed());
            }
            result.unwrap_or(panicked)
        };
        let deliver = move |result| {
            inbox.push(Input::JobDone(Box::new(result)));
        };
        if spawn_background(name, work, deliver).is_err() {
            self.engine.core.job_done(not_started);
        }
    }

    pub(super) fn start_cleanup(&mut self) {
        if !self.engine.cleanup.is_empty() {
            let cleanup = mem::take(&mut self.engine.cleanup);
            let work = || releasing_meanwhile(|| cleanup.run());
            // Without a thread the garbage is freed here, and the next reader does the rest.
            self.last_cleanup = spawn_background("hamsaz-cleanup", work, drop).ok();
        }
    }
}

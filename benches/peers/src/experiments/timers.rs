//! Whether waiting timers slow other calls, and how fast timers run when many are due at once.

use crate::load::{Pace, Target, generate};
use crate::report::{Report, figure};
use crate::tally::{Answer, Summary, Tally};
use anyhow::{Context, Result, ensure};
use hamsaz::{Clock, Config, Int, Node, replicated};
use std::net::TcpListener;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

const TIMERS: u32 = 1_000_000;
const TIMERS_IN_A_CALL: u32 = 4000;
const IN_FLIGHT: u32 = 1024;
const PATIENCE: Duration = Duration::from_secs(300);

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Alarms {
    rung: Int,
    token: u32,
}

#[replicated]
impl Alarms {
    pub fn set(&mut self, at: SystemTime, first: u32, count: u32) {
        for id in first..first + count {
            hamsaz::schedule(at, Self::calls().ring(id));
        }
    }

    #[expect_free]
    pub fn ring(&mut self, _id: u32) {
        self.rung += 1;
    }

    /// It conflicts with itself.
    pub fn pass_token(&mut self, to: u32) {
        self.token = to;
    }
}

/// Three durable nodes in this process.
struct Trio {
    handles: Vec<AlarmsHandle>,
    clock: Clock,
    _data: tempfile::TempDir,
}

struct Calls {
    handles: Vec<AlarmsHandle>,
    is_free: bool,
}

impl Target for Calls {
    async fn call(&self, caller: u32) -> Result<Answer> {
        let handle = &self.handles[caller as usize % self.handles.len()];
        if self.is_free {
            handle.ring(caller).await?
        } else {
            handle.pass_token(caller).await?
        }
        Ok(Answer { method: 0, is_local: self.is_free, is_rejected: false })
    }
}

impl Trio {
    async fn with_timers(count: u32) -> Result<Self> {
        let data = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        let clock = Clock::at(UNIX_EPOCH);
        let listeners =
            (0..3).map(|_| TcpListener::bind("127.0.0.1:0")).collect::<Result<Vec<_>, _>>()?;
        let addresses =
            listeners.into_iter().map(|it| it.local_addr()).collect::<Result<Vec<_>, _>>()?;
        let mut handles = Vec::new();
        for (id, address) in (1..).zip(&addresses) {
            let own = Config::new(id, data.path().join(id.to_string())).listen(address.to_string());
            let config = (1..)
                .zip(&addresses)
                .fold(own, |it, (peer, address)| it.peer(peer, address.to_string()));
            handles.push(
                Node::start(config.clock(&clock).timeout(PATIENCE), Alarms::default()).await?,
            );
        }
        for first in (0..count).step_by(TIMERS_IN_A_CALL as usize) {
            handles[0]
                .set(
                    UNIX_EPOCH + Duration::from_secs(1 + u64::from(first)),
                    first,
                    TIMERS_IN_A_CALL,
                )
                .await?;
        }
        handles[0].flush().await?;
        let trio = Self { handles, clock, _data: data };
        ensure!(trio.waiting().await? == count as usize, "some timers were not set");
        Ok(trio)
    }

    async fn waiting(&self) -> Result<usize> {
        Ok(self.handles[0].control().status().await?.types.first().context("no type")?.timers)
    }

    async fn load(&self, is_free: bool, length: Duration) -> Result<Tally> {
        let calls = Arc::new(Calls { handles: self.handles.clone(), is_free });
        let tally = generate(&calls, Pace::Callers(0..IN_FLIGHT), length).await?;
        self.catch_up().await?;
        Ok(tally)
    }

    async fn catch_up(&self) -> Result<Int> {
        for handle in &self.handles {
            handle.flush().await?;
        }
        Ok(self.handles[0].latest().await?.rung)
    }

    /// Makes all timers due, and gives how long they take to run.
    async fn run_timers(&self) -> Result<Duration> {
        let before = self.catch_up().await?;
        let started = Instant::now();
        self.clock.advance(Duration::from_secs(2 * u64::from(TIMERS)));
        while self.waiting().await? > 0 {
            ensure!(started.elapsed() < PATIENCE, "the timers do not end");
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        let took = started.elapsed();
        ensure!(
            self.catch_up().await? - before == Int::from(TIMERS),
            "some timer did not run just once"
        );
        Ok(took)
    }
}

pub fn run(report: &mut Report) -> Result<()> {
    if !report.wants("timers/") {
        return Ok(());
    }
    report.load_section("Calls beside no timer and a million, on three nodes in one process");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let without = runtime.block_on(Trio::with_timers(0))?;
    let with = runtime.block_on(Trio::with_timers(TIMERS))?;
    let mut ratios = Vec::new();
    for (kind, is_free) in [("free", true), ("ordered", false)] {
        // The two clusters take turns, as the machine's speed drifts.
        let load = |trio: &Trio| runtime.block_on(trio.load(is_free, report.length));
        let repeats = report.repeat(|| Ok((load(&without)?, load(&with)?)))?;
        let (none, many): (Vec<_>, Vec<_>) = repeats.into_iter().unzip();
        let [none, many] = [none, many].map(|repeats| Summary::of(&repeats, None));
        report.load_row(&format!("timers/none/{kind}"), &none);
        report.load_row(&format!("timers/million/{kind}"), &many);
        ratios.push(many.per_second.median / none.per_second.median);
    }
    report.ratio("beside_timers", ratios.into_iter().reduce(f64::min));

    let took = runtime.block_on(with.run_timers())?;
    report.section("A million timers that are due at once", &["timers/s"]);
    report.row("timers/due", &[figure(f64::from(TIMERS) / took.as_secs_f64())]);
    Ok(())
}

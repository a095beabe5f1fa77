//! The load generator. The same one drives hamsaz and etcd.

use crate::host;
use crate::tally::{Answer, Tally};
use anyhow::Result;
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::process;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use tokio::runtime::Runtime;
use tokio::task::JoinSet;

pub trait Target: Send + Sync + 'static {
    /// Makes one call. A caller's number is the same from repeat to repeat.
    fn call(&self, caller: u32) -> impl Future<Output = Result<Answer>> + Send;
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Pace {
    /// Each of these callers makes its next call as soon as it has an answer.
    Callers(Range<u32>),
    /// Calls arrive at random, however slow the answers are, so no queue goes unmeasured.
    PerSecond(f64),
}

/// Which servers the callers of another process talk to.
#[derive(Clone, Copy)]
pub enum Entry {
    Leader,
    AllMembers,
}

/// Runs callers in this process, and counts its CPU time apart from that of the servers.
pub fn generate_apart(
    runtime: &Runtime,
    target: &Arc<impl Target>,
    (callers, length): (u32, Duration),
    server_cpu: impl Fn() -> Option<Duration>,
) -> Result<Tally> {
    let client_cpu = || host::cpu_time([process::id()]);
    let before = (server_cpu(), client_cpu());
    let mut tally = runtime.block_on(generate(target, Pace::Callers(0..callers), length))?;
    tally.server_cpu = server_cpu().zip(before.0).map(|(after, before)| after - before);
    tally.client_cpu = client_cpu().zip(before.1).map(|(after, before)| after - before);
    Ok(tally)
}

/// Starts calls for this long, and waits for the last of them.
pub async fn generate(target: &Arc<impl Target>, pace: Pace, length: Duration) -> Result<Tally> {
    let tally = Arc::new(Mutex::new(Tally::default()));
    let mut tasks = JoinSet::new();
    let started = Instant::now();
    // Makes one call, and more until `end`.
    let mut start_caller = |caller, end| {
        let target = target.clone();
        let tally = tally.clone();
        tasks.spawn(async move {
            let mut asked = Instant::now();
            loop {
                let answer = target.call(caller).await?;
                let answered = Instant::now();
                tally.lock().expect("no caller panics").record(&answer, answered - asked);
                if answered >= end {
                    return anyhow::Ok(());
                }
                asked = answered;
            }
        });
    };
    match pace {
        Pace::Callers(callers) => callers.for_each(|caller| start_caller(caller, started + length)),
        Pace::PerSecond(rate) => {
            let gap = || Duration::from_secs_f64(-(1.0 - fastrand::f64()).ln() / rate);
            let arrivals = std::iter::successors(Some(gap()), |last| Some(*last + gap()));
            for arrival in arrivals.take_while(|arrival| *arrival < length) {
                tokio::time::sleep_until((started + arrival).into()).await;
                start_caller(0, started);
            }
        }
    }
    tasks.join_all().await.into_iter().collect::<Result<()>>()?;
    let mut tally = std::mem::take(&mut *tally.lock().expect("no caller panics"));
    tally.elapsed = started.elapsed();
    Ok(tally)
}

//! Runs the spot checks of new plans while a node starts, within a bounded time.

use crate::object::verify::spot_check::Counterexample;
use crate::protocol::code::Code;
use std::collections::BTreeMap;
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

/// A check starts no further round after this long.
const CHECK_TIME: Duration = Duration::from_millis(500);
/// A check that is stuck in one slow call is left behind after this long.
const WAIT_LIMIT: Duration = Duration::from_secs(2);

/// The code whose plan does not fit it. A check that panics or runs out of time refutes nothing.
pub fn refuted(candidates: &[Code]) -> Vec<(&Code, Counterexample)> {
    let started = Instant::now();
    let (sender, results) = mpsc::channel();
    for (position, code) in candidates.iter().enumerate() {
        let sender = sender.clone();
        let spot_check = code.spot_check;
        let check = move || drop(sender.send((position, spot_check(started + CHECK_TIME))));
        // If there is no thread to be had, the warning below says that the check did not finish.
        let _ = thread::Builder::new().name("hamsaz-verify".into()).spawn(check);
    }
    drop(sender);
    let time_left = || WAIT_LIMIT.saturating_sub(started.elapsed());
    let mut finished: BTreeMap<_, _> =
        std::iter::from_fn(|| results.recv_timeout(time_left()).ok()).collect();
    let mut refuted = Vec::new();
    for (position, code) in candidates.iter().enumerate() {
        match finished.remove(&position) {
            Some(Ok(())) => {}
            Some(Err(counterexample)) => refuted.push((code, counterexample)),
            None => tracing::warn!(
                "the check of the plan of `{}` did not finish",
                code.signature().name
            ),
        }
    }
    refuted
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixtures::tally;

    #[test]
    fn a_check_that_hangs_or_panics_neither_holds_a_start_up_nor_refuses_it() {
        let tally = tally::catalog().iter().next().unwrap().clone();
        let hangs = |_| loop {
            thread::park();
        };
        let candidates = [
            Code { spot_check: hangs, ..tally.clone() },
            Code { spot_check: |_| panic!("in the user's code"), ..tally },
        ];
        assert!(refuted(&candidates).is_empty());
    }
}

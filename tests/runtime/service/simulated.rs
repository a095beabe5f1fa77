//! The same under the simulator's faults.

use super::office::Office;
use hamsaz::replicated;
use hamsaz::sim::{Bug, Check, Simulation};
use hamsaz_objects::bank::Bank;
use std::time::{Duration, SystemTime};

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Metronome {
    last_beat: Option<SystemTime>,
}

#[replicated]
impl Metronome {
    pub fn beat(&mut self) {
        let now = SystemTime::now();
        self.last_beat = Some(now);
        hamsaz::schedule(now, Self::calls().beat());
        hamsaz::schedule(now + Duration::from_secs(86_400), Self::calls().beat());
    }
}

#[test]
fn types_that_emit_and_schedule_survive_faults_even_if_their_timers_never_end() {
    let mut coverage = Simulation::new(Office::default()).check(0..80).unwrap();
    coverage += Simulation::new(Metronome::default()).check(80..120).unwrap();
    let reached = [
        coverage.timers_run,
        coverage.events_redelivered,
        coverage.atomic_calls,
        coverage.objects_deleted,
    ];
    assert!(reached.iter().all(|&count| count > 0), "{reached:?}");
}

#[test]
fn each_planted_bug_is_found() {
    for (bug, check) in [
        (Bug::NoTimerCheck, Check::Timers),
        (Bug::NoAtomicUndo, Check::Atomicity),
        (Bug::NoLingering, Check::Events),
        (Bug::NoFreshObjectId, Check::Deletion),
    ] {
        let buggy = Simulation::new(Bank::default()).with_bug(bug);
        let found = (0..300).any(|seed| buggy.run(seed).is_err_and(|found| found.check == check));
        assert!(found, "{bug:?} broke no check of {check:?}");
    }
}

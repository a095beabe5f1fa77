//! The simulator: that it passes what is sound, and finds what is not.

use crate::objects::{Bank, BankAccount, Byte, Courseware, Forum};
use hamsaz::sim::{Bug, Check, Simulation};
use hamsaz_objects::escrow::{BoxOffice, Pot};
use hamsaz_objects::reordered::Purse;
use hamsaz_objects::versions::{Till, v1};

#[test]
fn sound_plans_keep_every_promise_in_runs_that_reach_every_situation() {
    let mut coverage = Simulation::new(BankAccount::default()).check(0..150).unwrap();
    coverage += Simulation::new(Courseware::default()).check(150..300).unwrap();
    coverage += Simulation::new(Forum::default()).check(300..450).unwrap();
    coverage += Simulation::new(Byte::default()).check(450..500).unwrap();
    coverage += Simulation::new(Bank::default()).check(500..650).unwrap();
    coverage += Simulation::new(BoxOffice::default()).check(650..700).unwrap();
    coverage += Simulation::new(Pot::default()).check(700..800).unwrap();
    coverage += Simulation::new(Purse::default()).check(800..830).unwrap();
    coverage +=
        Simulation::new(v1::Till::default()).upgrading_to::<Till>().check(830..900).unwrap();
    for (situation, count) in coverage.counts() {
        assert!(count > 0, "no run reached `{situation}`");
    }
}

/// In these runs one attempt times out, and the next begins within the same tick.
#[test]
fn each_attempt_at_an_upgrade_gets_its_own_time() {
    Simulation::new(v1::Till::default()).upgrading_to::<Till>().check([2270, 16650]).unwrap();
}

/// After a directory is copied back, a leader is elected that lacks entries which a follower has committed.
#[test]
fn a_leader_that_lacks_committed_entries_makes_way() {
    Simulation::new(hamsaz_objects::reference::Register::default()).check([979]).unwrap();
    // Here it has the first of them, which are all that one message brings.
    Simulation::new(hamsaz_objects::reference::Payroll::default()).check([83_303]).unwrap();
}

#[test]
fn a_seed_replays_exactly() {
    let simulation = Simulation::new(Courseware::default());
    let runs = || (0..20).map(|seed| simulation.run(seed).unwrap()).collect::<Vec<_>>();
    let first = runs();
    assert_eq!(first, std::thread::scope(|scope| scope.spawn(runs).join().unwrap()));
    assert!(first.iter().any(|run| run.digest != first[0].digest));
}

#[test]
fn without_a_conflict_the_account_is_overdrawn() {
    let unsound = Simulation::new(BankAccount::default()).without_conflict("withdraw", "withdraw");
    let violation = unsound.check(0..100).unwrap_err();
    assert_eq!(violation.check, Check::Invariants, "{violation}");
    assert!(violation.detail.contains("`withdraw`"), "{violation}");
    assert_eq!(unsound.run(violation.seed), Err(violation));
}

#[test]
fn without_a_conflict_a_student_is_enrolled_in_a_deleted_course() {
    let unsound =
        Simulation::new(Courseware::default()).without_conflict("enroll", "delete_course");
    assert_eq!(unsound.check(0..1000).unwrap_err().check, Check::Invariants);
}

#[test]
fn without_a_conflict_a_course_is_both_added_and_deleted() {
    let unsound =
        Simulation::new(Courseware::default()).without_conflict("add_course", "delete_course");
    assert!(
        (0..1000)
            .any(|seed| unsound.run(seed).is_err_and(|found| found.check == Check::Convergence))
    );
}

#[test]
fn each_planted_bug_is_found() {
    for (bug, check) in [
        (Bug::NoSyncBeforeReply, Check::Durability),
        (Bug::NoDependencyWait, Check::Invariants),
        (Bug::NoRetryTable, Check::ExactlyOnce),
        (Bug::NoTicketKept, Check::ExactlyOnce),
        (Bug::NoForkCheck, Check::Convergence),
    ] {
        let buggy = Simulation::new(Forum::default()).with_bug(bug);
        let found = (0..200).any(|seed| buggy.run(seed).is_err_and(|found| found.check == check));
        assert!(found, "{bug:?} broke no check of {check:?}");
    }
}

#[test]
fn a_replica_that_goes_on_making_calls_during_an_upgrade_is_found() {
    let sound = || Simulation::new(v1::Till::default()).upgrading_to::<Till>();
    let violation = sound().with_bug(Bug::NoDrainBeforeUpgrade).check(0..200).unwrap_err();
    sound().run(violation.seed).expect("without the bug, that seed is clean");
}

#[test]
fn each_planted_bug_of_permits_is_found() {
    for bug in [Bug::NoWaitForRecall, Bug::NoWaitForOwnRequests] {
        let violation =
            Simulation::new(BankAccount::default()).with_bug(bug).check(0..2000).unwrap_err();
        assert_eq!(violation.check, Check::Invariants, "{violation}");
    }
}

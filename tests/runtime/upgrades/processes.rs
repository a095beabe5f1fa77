//! Upgrades of real processes, judged by the clients' own account of their answers.
#![cfg(unix)]

use super::assert_says;
use crate::processes::{NODES, Scene, last_words, program, work};
use std::thread;
use std::time::{Duration, Instant};

/// Version 2 of the workers' till. Its new invariant makes `pay_in` conflict.
mod till {
    use hamsaz::{Int, replicated};
    use std::collections::BTreeMap;

    #[replicated]
    pub const CAPACITY: u32 = 10_000_000;

    #[replicated]
    #[derive(Clone, Debug, Default)]
    pub struct Till {
        pub brought_forward: Int,
        pub balance: Int,
        pub receipts: BTreeMap<u64, Int>,
    }

    #[replicated(version = 2, migrate = from_v1)]
    impl Till {
        #[invariant]
        fn never_overdrawn(&self) -> bool {
            self.balance >= 0
        }

        #[invariant]
        fn fits(&self) -> bool {
            self.balance <= Int::from(CAPACITY)
        }

        /// It sorts first, and so renumbers the other updates.
        pub fn close_the_day(&mut self) {
            self.brought_forward = self.balance;
        }

        pub fn pay_in(&mut self, receipt: u64, n: u32) {
            self.balance += Int::from(n);
            *self.receipts.entry(receipt).or_default() += Int::from(n);
        }

        pub fn pay_out(&mut self, receipt: u64, n: u32) {
            self.balance -= Int::from(n);
            *self.receipts.entry(receipt).or_default() -= Int::from(n);
        }
    }

    fn from_v1(crate::till::Till { balance, receipts }: crate::till::Till) -> Till {
        Till { brought_forward: balance, balance, receipts }
    }
}

#[allow(clippy::duplicate_mod, reason = "the new program is the old one with another till")]
#[path = "../../../examples/cluster/worker.rs"]
mod worker;

const TOO_MUCH: i64 = 2 * till::CAPACITY as i64;

#[test]
#[ignore = "the other tests run this, as the main function of their worker processes"]
fn new_worker() {
    work(worker::serve);
}

impl Scene {
    /// Kills the node, and starts the program that has both versions.
    fn start_new_program(&self, id: u64) {
        self.fleet.worker(id).kill();
        let new = |config: &_| program("upgrades::processes::new_worker", "", config);
        self.fleet.start_with(id, new).unwrap();
    }

    #[track_caller]
    fn await_status(&self, id: u64, is_reached: impl Fn(&str) -> bool) {
        let started = Instant::now();
        loop {
            let status = self.fleet.worker(id).insist("status");
            if is_reached(&status) {
                return;
            }
            assert!(started.elapsed() < Duration::from_secs(60), "{status}");
            thread::sleep(Duration::from_millis(20));
        }
    }

    fn await_version(&self, version: u32) {
        for id in NODES {
            self.await_status(id, |status| status.contains(&format!("Till: version {version},")));
        }
    }

    /// Repeats a payment while the node certainly does not make it.
    fn pay(&self, id: u64, kind: &'static str, amount: i64) {
        let mut answers = (0..40).map(|_| self.clients.pay(&self.fleet, id, kind, amount));
        assert_eq!(answers.find(|&answer| answer != Some(false)), Some(Some(true)));
    }
}

#[test]
fn a_rolling_upgrade_under_load_loses_nothing_and_shuts_the_old_program_out() {
    let scene = Scene::new();
    let Scene { fleet, clients, .. } = &scene;
    scene.strike(|_, _| {
        for id in NODES {
            scene.await_version(1);
            scene.start_new_program(id);
            scene.await_service(&NODES);
        }
        scene.await_version(2);
        scene.await_service(&NODES);
        assert_eq!(clients.pay(fleet, 2, "pay_in", TOO_MUCH), Some(false));

        fleet.worker(3).kill();
        let refusal = last_words(&fleet.start(3).unwrap());
        assert_says(refusal, "it holds version 2 of `Till`, and this program has only version 1");
        NODES.iter().for_each(|&id| fleet.worker(id).kill());
        NODES.iter().for_each(|&id| scene.start_new_program(id));
        scene.await_service(&NODES);
    });
    scene.await_version(2);
    scene.assert_nothing_lost();
}

#[test]
fn calls_that_a_cut_off_holder_made_alone_are_in_the_state_that_is_checked() {
    let scene = Scene::new();
    let Scene { fleet, clients, .. } = &scene;
    let holds_permit = |status: &str| status.contains(" 1 permits");
    // On an empty directory, the new program would found a cluster of version 2.
    scene.await_version(1);
    scene.start_new_program(3);
    fleet.worker(3).insist("grant_permits");
    clients.load(fleet, &[3], || {
        clients.await_accepted(3, "pay_out", 50);
        scene.await_status(3, holds_permit);
    });
    scene.await_status(3, |status| status.contains("waits for node 1, node 2 to run"));
    scene.cut(|a, _| a == 3);
    for id in [1, 2] {
        scene.start_new_program(id);
    }
    scene.await_status(1, |status| status.contains("starts once all members answer"));
    scene.pay(3, "pay_in", TOO_MUCH);
    scene.pay(3, "pay_out", -7);
    scene.pay(1, "pay_in", 1);

    scene.cut(|_, _| false);
    let refusal =
        "refused: for the object \"main\", the migrated state breaks the invariant `fits`";
    NODES.iter().for_each(|&id| scene.await_status(id, |status| status.contains(refusal)));
    scene.await_version(1);
    scene.assert_nothing_lost();

    scene.await_status(1, holds_permit);
    scene.pay(3, "pay_out", 7 - TOO_MUCH);
    fleet.worker(1).insist("upgrade");
    scene.await_version(2);
    NODES.iter().for_each(|&id| scene.await_status(id, |status| !holds_permit(status)));
    scene.pay(2, "pay_in", 1);
    scene.assert_nothing_lost();
}

//! Clients that pay in and out, and keep their own account of what they were told.

use super::fleet::Fleet;
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

/// Each kind of payment has clients of its own, so that slow kinds do not hold up the others.
const PAYMENTS: [(&str, i64); 3] = [("pay_in", 3), ("pay_in_logged", 2), ("pay_out", -7)];
const CLIENTS_PER_PAYMENT: usize = 2;
const LONGEST_LOAD: Duration = Duration::from_secs(120);

struct Payment {
    receipt: u64,
    node: u64,
    kind: &'static str,
    amount: i64,
    /// `None` if nobody knows whether it was made.
    accepted: Option<bool>,
}

#[derive(Default)]
pub struct Clients {
    payments: Mutex<Vec<Payment>>,
}

/// How the clients' account compares with the cluster's books.
#[derive(Debug, Default)]
pub struct Audit {
    pub accepted: usize,
    pub refused: usize,
    pub unknown: usize,
    /// Accepted by a node alone, and missing since that node's disk was destroyed.
    pub lost_with_a_disk: usize,
}

struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Clients {
    /// Keeps paying at each of `nodes` for as long as `meanwhile` runs.
    pub fn load<R>(&self, fleet: &Fleet, nodes: &[u64], meanwhile: impl FnOnce() -> R) -> R {
        let done = &AtomicBool::new(false);
        let started = Instant::now();
        thread::scope(|scope| {
            for &node in nodes {
                for (kind, amount) in PAYMENTS.repeat(CLIENTS_PER_PAYMENT) {
                    scope.spawn(move || {
                        while !done.load(Ordering::Relaxed) && started.elapsed() < LONGEST_LOAD {
                            self.pay(fleet, node, kind, amount);
                        }
                    });
                }
            }
            let _done = SetOnDrop(done);
            meanwhile()
        })
    }

    /// Makes one payment, and says whether it was accepted, if anybody knows.
    pub fn pay(&self, fleet: &Fleet, node: u64, kind: &'static str, amount: i64) -> Option<bool> {
        let (receipt, answer) = fleet.worker(node).order(&format!("{kind} {}", amount.abs()));
        let accepted = match answer.as_deref() {
            Some("accepted") => Some(true),
            Some("refused") => Some(false),
            _ => None,
        };
        self.payments.lock().unwrap().push(Payment { receipt, node, kind, amount, accepted });
        if answer.is_none() {
            thread::sleep(Duration::from_millis(50));
        }
        accepted
    }

    /// Waits until `node` has accepted `count` more payments of this kind.
    pub fn await_accepted(&self, node: u64, kind: &str, count: usize) {
        let before = self.payments.lock().unwrap().len();
        let started = Instant::now();
        let matches = |p: &&Payment| (p.node, p.kind, p.accepted) == (node, kind, Some(true));
        while self.payments.lock().unwrap()[before..].iter().filter(matches).count() < count {
            assert!(started.elapsed() < LONGEST_LOAD / 2, "node {node} accepts no `{kind}`");
            thread::sleep(Duration::from_millis(10));
        }
    }

    /// Checks the books of `nodes` against what the clients were told.
    pub fn audit(
        &self,
        fleet: &Fleet,
        nodes: &[u64],
        destroyed: Option<u64>,
    ) -> Result<Audit, String> {
        nodes.iter().for_each(|&node| drop(fleet.worker(node).insist("flush")));
        let books: Vec<_> = nodes.iter().map(|&node| fleet.worker(node).insist("books")).collect();
        if books.iter().any(|other| *other != books[0]) {
            return Err("the nodes' books differ".into());
        }
        let (balance, receipts) = books[0].split_once(' ').ok_or("the books are empty")?;
        let entry =
            |text: &str| text.split_once('=').and_then(|(r, n)| r.parse().ok().zip(n.parse().ok()));
        let receipts: Option<BTreeMap<u64, i64>> = receipts.split(' ').map(entry).collect();
        let mut receipts = receipts.ok_or("the books are unreadable")?;
        let sum: i64 = receipts.values().sum();
        if sum < 0 || sum.to_string() != balance {
            return Err(format!("the balance is {balance}, and the receipts add up to {sum}"));
        }
        let mut audit = Audit::default();
        for &Payment { receipt, node, kind, amount, accepted } in
            self.payments.lock().unwrap().iter()
        {
            let booked = receipts.remove(&receipt);
            *match (accepted, booked) {
                (Some(true), Some(booked)) if booked == amount => &mut audit.accepted,
                (Some(true), None) if kind == "pay_in" && destroyed == Some(node) => {
                    &mut audit.lost_with_a_disk
                }
                (Some(false), None) => &mut audit.refused,
                (None, _) if booked.is_none_or(|booked| booked == amount) => &mut audit.unknown,
                _ => {
                    return Err(format!(
                        "{kind} at node {node}: accepted {accepted:?}, booked {booked:?}"
                    ));
                }
            } += 1;
        }
        if receipts.is_empty() {
            Ok(audit)
        } else {
            Err("the books hold payments that nobody made".into())
        }
    }
}

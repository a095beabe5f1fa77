//! How a cluster guards against a wrong plan.

use crate::objects::BankAccount;
use crate::replanned::{Edit, Replanned};
use crate::site::{Site, await_status, start};
use hamsaz::__private::Migration;
use hamsaz::{Node, Replicated, StartError, Types, replicated};
use hamsaz_core::plan::{Check, Report};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

/// Lets withdrawals run at the same time.
#[derive(Clone, Default)]
struct NoConflicts;

impl Edit for NoConflicts {
    type Of = BankAccount;

    fn edit(report: &mut Report) {
        report.conflicts.clear();
    }
}

#[tokio::test]
async fn no_cluster_is_founded_on_a_plan_with_a_counterexample() {
    let site = Site::new();
    let refusal =
        Node::start(site.alone(), Replanned::<NoConflicts>::default()).await.err().unwrap();
    assert!(
        matches!(&refusal, StartError::UnsoundPlan { type_name, .. } if type_name == "BankAccount")
    );
    for part in
        ["does not order two calls", "first: `withdraw` with [", "second: `withdraw`", "state"]
    {
        assert!(refusal.to_string().contains(part), "{refusal}");
    }
    // The directory is still new.
    assert_eq!(
        Node::start(site.alone(), BankAccount { balance: 5.into() }).await.unwrap().read().balance,
        5
    );
}

#[derive(Clone, Default)]
struct UnsoundNextVersion;

impl Edit for UnsoundNextVersion {
    type Of = BankAccount;
    const VERSION: u32 = 2;

    fn edit(report: &mut Report) {
        NoConflicts::edit(report);
    }

    fn migration() -> Option<Migration<Replanned<Self>>> {
        Some(Migration::by(Replanned::new))
    }
}

#[tokio::test]
async fn a_version_whose_plan_has_a_counterexample_is_refused_and_the_old_one_goes_on() {
    let site = Site::new();
    start::<BankAccount>(site.alone()).await.deposit(5.into()).await.unwrap();
    let node = start::<Replanned<UnsoundNextVersion>>(site.alone()).await.0;
    let refusal = node.control().upgrade().await.unwrap_err().to_string();
    assert!(refusal.contains("version 2 of `BankAccount` is refused"), "{refusal}");
    assert!(refusal.contains("first: `withdraw` with ["), "{refusal}");
    node.submit(Replanned::call(BankAccount::calls().withdraw(2.into()))).await.unwrap();
    assert_eq!(node.read().0.balance, 3);
    assert_eq!(node.control().status().await.unwrap().types[0].version, Some(1));
}

static HAS_RUN: AtomicBool = AtomicBool::new(false);

#[replicated(opaque(uuid::Uuid))]
#[derive(Clone, Debug, Default)]
struct Awkward {
    owner: uuid::Uuid,
}

#[replicated(opaque(uuid::Uuid))]
impl Awkward {
    pub fn give(&mut self, owner: uuid::Uuid) {
        self.owner = owner;
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Loud {
    count: u8,
}

#[replicated]
impl Loud {
    pub fn reset(&mut self) {
        self.count = 0;
    }

    #[coordinated]
    pub fn shout(&mut self) {
        HAS_RUN.store(true, Ordering::Relaxed);
    }

    pub fn ask(&self) -> u8 {
        panic!("a query was run")
    }
}

#[tokio::test]
async fn what_cannot_be_sampled_is_not_refused_and_unanalysed_code_is_not_run() {
    let site = Site::new();
    let node =
        Node::host(site.alone(), Types::new().with::<Awkward>().with::<Loud>()).await.unwrap();
    node.open("a", Awkward::default()).await.unwrap().give(uuid::Uuid::max()).await.unwrap();
    assert!(!HAS_RUN.load(Ordering::Relaxed));
}

#[tokio::test]
async fn sound_plans_of_every_mode_pass() {
    use hamsaz_objects::{bank, escrow, reference, reordered};
    let types = Types::new()
        .with::<bank::Bank>()
        .with::<reference::Courseware>()
        .with::<escrow::BoxOffice>()
        .with::<escrow::Pot>()
        .with::<reordered::Purse>()
        .with::<reordered::AddWins>();
    Node::host(Site::new().alone(), types).await.unwrap();
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Gauge {
    level: u64,
}

#[replicated]
impl Gauge {
    #[invariant]
    fn is_in_range(&self) -> bool {
        self.level <= 1_000_000
    }

    pub fn set(&mut self, level: u64) {
        self.level = level;
    }
}

/// Skips a check that matters only for larger numbers than the spot check draws.
#[derive(Clone, Default)]
struct SkippedCheck;

impl Edit for SkippedCheck {
    type Of = Gauge;

    fn edit(report: &mut Report) {
        report.methods[0].checks.invariants.insert("is_in_range".into(), Check::Preserved);
    }
}

#[tokio::test]
async fn the_audit_finds_a_broken_invariant_on_which_all_replicas_agree() {
    let site = Site::new();
    let nodes = site
        .three::<Replanned<SkippedCheck>>(|it| it.compare_every(Duration::from_millis(50)))
        .await;
    nodes[0].0.submit(Replanned::call(Gauge::calls().set(2_000_000))).await.unwrap();
    for node in &nodes {
        let names_it =
            |alarm: &String| alarm.contains("\"main\" breaks the invariant `is_in_range`");
        await_status(node.0.control(), |status| status.alarms.iter().any(names_it)).await;
    }
    nodes[0].0.submit(Replanned::call(Gauge::calls().set(1))).await.unwrap();
    await_status(nodes[0].0.control(), |status| status.alarms.is_empty()).await;
}

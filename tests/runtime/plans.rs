//! How a cluster guards against a wrong plan, and changes to a better one.

use crate::objects::BankAccount;
use crate::replanned::{Edit, Replanned};
use crate::site::{Site, await_status, start};
use hamsaz::__private::Migration;
use hamsaz::{
    CallOptions, Cause, Error, Node, Path, Replica, Replicated, StartError, Types, replicated,
};
use hamsaz_core::plan::{Check, Conflict, Evidence, Key, MethodId, Report};
use hamsaz_objects::reordered::AddWins;
use std::cell::Cell;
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

#[test]
fn sound_plans_of_every_mode_pass() {
    use hamsaz_objects::{bank::*, escrow::*, reference::Courseware, reordered::*};
    use hamsaz_runtime::object::verify::spot_check::spot_check;
    let far_off = std::time::Instant::now() + Duration::from_secs(600);
    macro_rules! check {
        ($($object:ident)*) => { $(spot_check::<$object>(far_off).expect(stringify!($object));)* };
    }
    check!(Bank Courseware BoxOffice Pot Wallet Calendar Store Purse Tally EnableWins DisableWins);
    check!(AddWins RemoveWins LastWins PutWins DeleteWins LastWinsArray SynchronisedArray Pile);
    check!(Line List ListEditor TreeEditor Groceries Dashboard AuctionSite VotingGame SavingsBank);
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

/// Finds that deposits conflict with each other too.
#[derive(Clone, Default)]
struct OrderedDeposits;

impl Edit for OrderedDeposits {
    type Of = BankAccount;

    fn edit(report: &mut Report) {
        let deposit = BankAccount::plan().id("deposit");
        let other = report.conflicts[0].clone();
        report.conflicts.push(Conflict {
            left: deposit,
            right: deposit,
            key: Key::always(),
            evidence: Evidence::Unproved(Box::default()),
            ..other
        });
    }
}

async fn path_of_deposit<E: Edit<Of = BankAccount>>(node: &Replica<Replanned<E>>) -> Path {
    let deposit = Replanned::call(BankAccount::calls().deposit(1.into()));
    let (result, path) = node.control().call_with_path(deposit, CallOptions::new()).await;
    result.unwrap();
    path.unwrap()
}

#[derive(Clone, Default)]
struct Unchanged;

impl Edit for Unchanged {
    type Of = BankAccount;

    fn edit(_: &mut Report) {}
}

#[tokio::test]
async fn a_plan_changes_once_all_members_offer_it_and_a_missing_conflict_is_kept_off_the_local_path()
 {
    let site = Site::new();
    let config = |id| site.config(id, &[1, 2, 3]);
    let [a, b, c] = site.three::<Replanned<Unchanged>>(|it| it).await.map(|it| it.0);
    assert_eq!(path_of_deposit(&a).await, Path::Free);

    a.control().shutdown().await;
    let a = start::<Replanned<OrderedDeposits>>(config(1)).await.0;
    assert_eq!(path_of_deposit(&a).await, Path::Ordered);
    assert_eq!(path_of_deposit(&b).await, Path::Free);
    let waits = |it: &hamsaz::Status| {
        it.types[0]
            .pending_plan
            .as_ref()
            .is_some_and(|why| why.contains("waits for node 2, node 3 to run"))
    };
    await_status(a.control(), waits).await;
    let status = a.control().status().await.unwrap();
    assert_eq!(status.types[0].missing_conflicts, [("deposit".into(), "deposit".into())]);
    assert!(status.to_string().contains("lacks the conflict of `deposit` and `deposit`"));
    a.control().upgrade().await.expect("it waits for versions, not for plans");

    b.control().shutdown().await;
    let b = start::<Replanned<OrderedDeposits>>(config(2)).await.0;
    c.control().shutdown().await;
    let c = start::<Replanned<OrderedDeposits>>(config(3)).await.0;
    for node in [&a, &b, &c] {
        await_status(node.control(), |it| it.types[0].pending_plan.is_none()).await;
        let kind = &node.control().status().await.unwrap().types[0];
        assert_eq!((kind.version, kind.missing_conflicts.len()), (Some(1), 0));
    }

    // The new plan is in the log, so it also binds a node that goes back to the old program.
    c.control().shutdown().await;
    let c = start::<Replanned<Unchanged>>(config(3)).await.0;
    assert_eq!(path_of_deposit(&c).await, Path::Ordered);
    assert_eq!(c.latest().await.unwrap().0.balance, 4);
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Barge {
    load: hamsaz::Int,
}

#[replicated]
impl Barge {
    #[invariant]
    fn floats(&self) -> bool {
        self.load <= 1_000_000
    }

    pub fn stow(&mut self, weight: u32) {
        self.load += hamsaz::Int::from(weight);
    }
}

/// Two of these sink the barge. The spot check draws no number so large.
const HEAVY: u32 = 600_000;

/// The plan of a release that has missed a real conflict.
#[derive(Clone, Default)]
struct Faulty;

impl Edit for Faulty {
    type Of = Barge;

    fn edit(report: &mut Report) {
        report.conflicts.clear();
    }
}

#[derive(Clone, Default)]
struct Corrected;

impl Edit for Corrected {
    type Of = Barge;

    fn edit(_: &mut Report) {}
}

async fn stow<E: Edit<Of = Barge>>(
    node: &Replica<Replanned<E>>,
    weight: u32,
) -> Result<Path, Error<()>> {
    let call = Replanned::call(Barge::calls().stow(weight));
    let (result, path) = node.control().call_with_path(call, CallOptions::new()).await;
    result.map(|()| path.unwrap())
}

#[tokio::test]
async fn a_cluster_gains_a_conflict_that_it_needs_under_load_and_loses_no_call() {
    let site = Site::new();
    let config = |id| site.config(id, &[1, 2, 3]);
    let [a, b, c] = site.three::<Replanned<Faulty>>(|it| it).await.map(|it| it.0);
    assert_eq!(stow(&c, 1).await, Ok(Path::Free));
    a.control().shutdown().await;
    let a = start::<Replanned<Corrected>>(config(1)).await.0;
    b.control().shutdown().await;
    let b = start::<Replanned<Corrected>>(config(2)).await.0;

    // This call is made under the old plan, and is on no other disk when its node stops.
    c.control().disconnect().await;
    assert_eq!(stow(&c, HEAVY).await, Ok(Path::Free));
    c.control().with_timeout(Duration::from_millis(50)).0.control().shutdown().await;

    let has_switched = Cell::new(false);
    let stow_until_the_switch = async |node| {
        let mut calls = 0;
        while !has_switched.get() {
            assert_eq!(stow::<Corrected>(node, 1).await, Ok(Path::Ordered));
            calls += 1;
        }
        calls
    };
    let restart_the_last = async {
        let c = start::<Replanned<Corrected>>(config(3)).await.0;
        for node in [&a, &b, &c] {
            await_status(node.control(), |it| it.types[0].pending_plan.is_none()).await;
        }
        has_switched.set(true);
        c
    };
    let (at_a, at_b, c) =
        tokio::join!(stow_until_the_switch(&a), stow_until_the_switch(&b), restart_the_last);
    for node in [&a, &b, &c] {
        assert_eq!(node.latest().await.unwrap().0.load, i64::from(1 + HEAVY + at_a + at_b));
    }

    // The plan comes back from disk, and binds even programs that would let these calls race.
    for node in [a, b, c] {
        node.control().shutdown().await;
    }
    let [a, b, _c] = site.three::<Replanned<Faulty>>(|it| it).await.map(|it| it.0);
    let (first, second) = tokio::join!(stow(&a, HEAVY / 2), stow(&b, HEAVY / 2));
    assert!(first.is_ok() != second.is_ok(), "{first:?} and {second:?}");
}

#[tokio::test]
async fn a_conflict_that_is_not_needed_is_dropped_once_all_members_agree() {
    let site = Site::new();
    let config = |id| site.config(id, &[1, 2]);
    let a = start::<Replanned<OrderedDeposits>>(config(1)).await.0;
    let b = start::<Replanned<OrderedDeposits>>(config(2)).await.0;
    assert_eq!(path_of_deposit(&a).await, Path::Ordered);
    a.control().shutdown().await;
    let a = start::<Replanned<Unchanged>>(config(1)).await.0;
    assert_eq!(path_of_deposit(&a).await, Path::Ordered);
    assert_eq!(a.control().status().await.unwrap().types[0].missing_conflicts, []);

    b.control().shutdown().await;
    let _b = start::<Replanned<Unchanged>>(config(2)).await;
    await_status(a.control(), |it| it.types[0].pending_plan.is_none()).await;
    assert_eq!(path_of_deposit(&a).await, Path::Free);
    assert_eq!(a.read().0.balance, 3);
}

#[tokio::test]
async fn a_cluster_does_not_change_to_a_plan_with_a_counterexample() {
    let site = Site::new();
    start::<BankAccount>(site.alone()).await.deposit(5.into()).await.unwrap();
    let node = start::<Replanned<NoConflicts>>(site.alone()).await.0;
    node.flush().await.unwrap();
    let withdrawal = Replanned::call(BankAccount::calls().withdraw(2.into()));
    let (_, path) = node.control().call_with_path(withdrawal, CallOptions::new()).await;
    assert_eq!(path, Some(Path::Ordered));
    let why = node.control().status().await.unwrap().types[0].pending_plan.clone().unwrap();
    assert!(why.contains("is refused") && why.contains("first: `withdraw` with ["), "{why}");
}

/// Finds that all additions are related.
#[derive(Clone, Default)]
struct RelatedAdditions;

impl Edit for RelatedAdditions {
    type Of = AddWins;

    fn edit(report: &mut Report) {
        let add: MethodId = AddWins::plan().id("add");
        report.reordering.as_mut().unwrap().related.add_conflict(add, add, Key::always());
    }
}

#[tokio::test]
async fn an_object_with_an_order_holds_back_the_calls_of_a_missing_conflict_until_the_plan_changes()
{
    let site = Site::new();
    let config = |id| site.config(id, &[1, 2]);
    let a = start::<AddWins>(config(1)).await;
    let b = start::<AddWins>(config(2)).await;
    a.add(1).await.unwrap().settled().await.unwrap();
    a.control().shutdown().await;
    let a = start::<Replanned<RelatedAdditions>>(config(1)).await.0;
    let add = || Replanned::call(AddWins::calls().add(2));
    let hasty = a.control().with_timeout(Duration::from_millis(100)).0;
    assert!(matches!(
        hasty.propose(add()).await,
        Err(Error::Unavailable { cause: Cause::Upgrade, .. })
    ));

    b.control().shutdown().await;
    let _b = start::<Replanned<RelatedAdditions>>(config(2)).await;
    a.propose(add()).await.unwrap().settled().await.unwrap();
    assert_eq!(a.read_settled().0.members.len(), 2);
}

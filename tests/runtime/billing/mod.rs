//! A service that was written without the manual, and has had only attributes added.

#[rustfmt::skip]
#[allow(unused, deprecated, missing_docs, clippy::all, reason = "it stays as it was written")]
mod tenant;

use crate::fleet::{Fleet, free_address};
use crate::processes::{NODES, program, work};
use chrono::{TimeDelta, Utc};
use hamsaz::sim::Simulation;
use hamsaz::{Config, Node, Replicated, Samples};
use rust_decimal::dec;
use std::collections::BTreeMap;
use std::error::Error;
use std::path::Path;
use tenant::ids::{CustomerId, Sku};
use tenant::model::{Line, Money};
use tenant::{Tenant, TenantHandle};

type Failure = Box<dyn Error + Send + Sync>;

#[test]
fn its_plan_fits_its_code() {
    assert!(hamsaz::verify::<Tenant>(&Samples::new()).races > 100);
    assert!(Tenant::plan().conflicts("withdraw", "withdraw"));
    assert!(!Tenant::plan().conflicts("take_token", "hold"));
}

/// The analysis finds no witness for these, since it does not compute with decimals or times.
#[test]
fn the_conflicts_over_money_and_expiry_are_real() {
    let now = Utc::now();
    let sku = || Sku::from("lamp");
    let customer = CustomerId(uuid::Uuid::from_u128(1));
    let mut start = Tenant::default();
    start.add_item(sku(), "A lamp", Money(dec!(20)));
    start.restock(sku(), 10, now).unwrap();
    start.register(customer, "Ann".into(), "ann@example.org".into(), now).unwrap();
    start.deposit(Money(dec!(100)), now);

    // Each makes a call that is permissible at the start, and prints what it returns.
    type Step<'a> = &'a dyn Fn(&mut Tenant) -> String;
    let deposit = |amount| move |it: &mut Tenant| format!("{:?}", it.deposit(Money(amount), now));
    let withdraw: Step = &|it| format!("{:?}", it.withdraw(Money(dec!(60)), now));
    let order: Step =
        &|it| format!("{:?}", it.new_order(customer, vec![Line { sku: sku(), qty: 1 }], now));
    let hold: Step = &|it| it.hold(sku(), 1).is_ok().to_string();
    let expire: Step = &|it| it.expire_holds(now + TimeDelta::days(1)).to_string();
    let after = |steps: &[Step]| {
        let mut tenant = start.clone();
        let results = Vec::from_iter(steps.iter().map(|step| step(&mut tenant)));
        (results.last().cloned(), tenant.audit)
    };

    let [small, large] = [dec!(1), dec!(2)].map(deposit);
    for other in [&large, order] {
        assert_ne!(after(&[&small, other]).1, after(&[other, &small]).1);
    }
    for (first, second) in
        [(&small as Step, withdraw), (order, withdraw), (withdraw, withdraw), (hold, expire)]
    {
        assert_ne!(after(&[second]).0, after(&[first, second]).0);
    }
}

#[test]
fn it_passes_the_simulator() {
    Simulation::new(Tenant::default()).check(0..20).unwrap();
}

async fn obey(tenant: &TenantHandle, order: &str) -> Result<String, Failure> {
    let sku = Sku::from("lamp");
    let customer = CustomerId(uuid::Uuid::from_u128(1));
    Ok(match order {
        "open" => {
            tenant.add_item(sku.clone(), "A lamp", Money(dec!(19.90))).await?;
            tenant.restock(sku, 10, Utc::now()).await?;
            tenant.register(customer, "Ann".into(), " Ann@example.org".into(), Utc::now()).await?;
            tenant.flush().await?;
            "done".to_owned()
        }
        "hold" => tenant.hold(sku, 2).await?.to_string(),
        "order" => {
            tenant.new_order(customer, vec![Line { sku, qty: 3 }], Utc::now()).await?.0.to_string()
        }
        "token" => format!("{:?}", tenant.take_token(Utc::now()).await?),
        "expire" => tenant.expire_holds(Utc::now() + TimeDelta::hours(1)).await?.to_string(),
        _ => {
            let state = tenant.latest().await?;
            let held = Vec::from_iter(
                state.holds_by_expiry.iter().map(|(at, id)| format!("{id} until {at}")),
            );
            format!(
                "{} {:?} {} {held:?}",
                state.balance.0,
                state.bucket,
                state.items[&sku].available()
            )
        }
    })
}

#[tokio::main(flavor = "current_thread")]
async fn serve(config: &Path) -> Result<(), Failure> {
    let tenant = Node::start(Config::from_file(config)?, Tenant::default()).await?;
    while let Some(line) = tokio::task::spawn_blocking(|| std::io::stdin().lines().next()).await? {
        let line = line?;
        let (number, order) = line.split_once(' ').unwrap_or_default();
        let answer = obey(&tenant, order).await.unwrap_or_else(|why| format!("failed: {why:?}"));
        println!("{number} {answer}");
    }
    Ok(())
}

#[test]
#[ignore = "the other test runs this, as the main function of its worker processes"]
fn worker() {
    work(serve);
}

#[test]
fn three_processes_agree_also_after_one_is_killed() {
    let fleet = Fleet::new(|config| program("billing::worker", "", config)).unwrap();
    let addresses = BTreeMap::from(NODES.map(|id| (id, free_address())));
    for id in NODES {
        fleet.configure(id, &addresses, "timeout_ms = 30000").unwrap();
        fleet.start(id).unwrap();
    }
    let answer = |id, order| fleet.worker(id).order(order).1.unwrap();
    assert_eq!(answer(1, "open"), "done");
    let holds = NODES.map(|id| answer(id, "hold"));
    assert_eq!(answer(2, "order"), "1");
    assert_eq!(answer(3, "token"), "()");
    let refusal = answer(1, "hold");
    assert!(refusal.contains("OutOfStock"), "{refusal}");

    let state = answer(1, "state");
    assert!(state.starts_with("59.70 ") && holds.iter().all(|id| state.contains(id)), "{state}");
    fleet.worker(2).kill();
    fleet.start(2).unwrap();
    assert_eq!([2, 3].map(|id| fleet.worker(id).insist("state")), [state.clone(), state]);
    assert_eq!(answer(2, "expire"), "3");
}

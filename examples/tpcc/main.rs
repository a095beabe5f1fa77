//! TPC-C on three replicas, each the home of one warehouse: `cargo run --example tpcc`.
//!
//! It prints the plan, and how many calls their own replica answered alone.

mod company;
mod inputs;

use company::Company;
use hamsaz::{CallOptions, Cluster, Policy, Replicated};
use inputs::{Scale, Transaction};
use std::collections::BTreeMap;

const SCALE: Scale = Scale { warehouses: 3, items: 10_000, customers: 100 };
const CALLS_PER_WAREHOUSE: u64 = 1000;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("{}", Company::plan());
    let replicas: [_; 3] = Cluster::local(SCALE.company()).await?;
    replicas[0].control().set_policy(Policy::families()).await?;

    let rng = &mut fastrand::Rng::with_seed(7);
    let mut counts = BTreeMap::<&str, (u32, u32)>::new();
    for now in 0..CALLS_PER_WAREHOUSE {
        for (home, replica) in (1..).zip(&replicas) {
            let control = replica.control();
            let options = CallOptions::new();
            let (name, path) = match SCALE.draw(home, now, rng) {
                Transaction::NewOrder(it) => {
                    (it.name(), control.call_with_path(it, options).await.1)
                }
                Transaction::Payment(it) => {
                    (it.name(), control.call_with_path(it, options).await.1)
                }
                Transaction::Delivery(it) => {
                    (it.name(), control.call_with_path(it, options).await.1)
                }
            };
            let (local, all) = counts.entry(name).or_default();
            *local += u32::from(path.ok_or("a call got no verdict")?.is_local());
            *all += 1;
        }
    }
    for (name, (local, all)) in counts {
        println!("{name}: {local} of {all} were local");
    }
    Ok(())
}

//! TPC-C at the specification's size, with a home warehouse at each node.

#[path = "../../../../examples/tpcc/company.rs"]
mod company;
#[path = "../../../../examples/tpcc/inputs.rs"]
mod inputs;

use super::worker::{Caller, Driver};
use super::workload::Turn;
use crate::tally::Answer;
use anyhow::Result;
use company::Company;
use inputs::{Scale, Transaction};

pub const METHODS: [&str; 3] = ["new_order", "payment", "delivery"];

const SCALE: Scale = Scale { warehouses: 3, items: 100_000, customers: 3000 };

#[derive(Clone, Copy)]
pub struct Terminals;

impl Driver for Terminals {
    type Object = Company;

    fn initial() -> Company {
        SCALE.company()
    }

    async fn drive(self, turn: Turn, caller: &Caller<Company>) -> Result<Answer> {
        let home = turn.node as u16 + 1;
        match SCALE.draw(home, turn.number.into(), &mut fastrand::Rng::new()) {
            Transaction::NewOrder(call) => caller.make(0, call).await,
            Transaction::Payment(call) => caller.make(1, call).await,
            Transaction::Delivery(call) => caller.make(2, call).await,
        }
    }
}

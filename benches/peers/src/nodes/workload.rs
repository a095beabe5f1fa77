//! The calls that each row makes.

use super::bank::Bank;
use super::tags::Until;
use hamsaz::{Call, Int, Policy, Replicated};
use hamsaz_objects::reference::{BankAccount, Courseware};
use serde::{Deserialize, Serialize};
use std::fmt::Debug;

pub const ACCOUNTS: u32 = 1024;
const HOME_ACCOUNTS_PER_NODE: u32 = 25;
/// More than any row withdraws.
pub const OPENING_BALANCE: u64 = 1 << 40;
/// As many students, and as many courses that stay. Deletes pick from as many further courses.
const CLASS_SIZE: u32 = 32;
const CALLS_PER_RARE_DELETE: u32 = 500;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Workload {
    Bank(Banking),
    /// Deposits and withdrawals in turn, on the paper's single account.
    Account,
    Courseware(Teaching),
    Rubis,
    ReorderedRubis,
    Tpcc,
    Tags(Mode, Until),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Banking {
    /// Each caller on its own account.
    Deposits,
    Withdrawals,
    /// Nine in ten on an account of this node, and the rest on one of another node.
    WithdrawalsMostlyAtHome,
    WithdrawalsFromOneAccount,
    /// Between the accounts that [`hot_pair`] draws.
    Transfers,
}

/// The two accounts of a transfer. One account takes part in half of all, on either side.
pub fn hot_pair() -> [u32; 2] {
    let [from, to] = [(); 2].map(|()| fastrand::u32(1..ACCOUNTS));
    match fastrand::u8(..4) {
        0 => [0, to],
        1 => [from, 0],
        _ => [from, to],
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Teaching {
    EachMethodInTurn,
    EnrolmentsWithRareDeletes,
}

impl Workload {
    pub fn methods(self) -> &'static [&'static str] {
        match self {
            Self::Bank(Banking::Deposits) => &["deposit"],
            Self::Bank(Banking::Transfers) => &["transfer"],
            Self::Bank(_) => &["withdraw"],
            Self::Rubis | Self::ReorderedRubis => &super::rubis::METHODS,
            Self::Tpcc => &super::tpcc::METHODS,
            Self::Tags(..) => &super::tags::METHODS,
            Self::Account => &["deposit", "withdraw"],
            Self::Courseware(Teaching::EnrolmentsWithRareDeletes) => &["enroll", "delete_course"],
            Self::Courseware(Teaching::EachMethodInTurn) => {
                &["enroll", "delete_course", "add_course", "register"]
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Mode {
    NonBlocking,
    Blocking,
    Migrating,
    Families,
    Strong,
    /// Of an object that has this `order`, and so no policy.
    Resolve,
    /// The same, with this `commit`.
    Vote,
    Majority,
}

impl Mode {
    pub const fn name(self) -> &'static str {
        match self {
            Self::NonBlocking => "non-blocking",
            Self::Blocking => "blocking",
            Self::Migrating => "migrating",
            Self::Families => "families",
            Self::Strong => "strong",
            Self::Resolve => "resolve",
            Self::Vote => "resolve-vote",
            Self::Majority => "resolve-majority",
        }
    }

    pub fn policy(self) -> Option<Policy> {
        Some(match self {
            Self::NonBlocking => Policy::non_blocking(),
            Self::Blocking => Policy::blocking(),
            Self::Migrating => Policy::migrating(),
            Self::Families => Policy::families(),
            Self::Strong => Policy::strong(),
            Self::Resolve | Self::Vote | Self::Majority => return None,
        })
    }
}

/// Who makes a call, and when.
pub struct Turn {
    /// From 0.
    pub node: u32,
    pub nodes: u32,
    pub caller: u32,
    /// How many calls this node has made before.
    pub number: u32,
}

pub trait Script: Copy + Send + Sync + 'static {
    type Object: Replicated + Debug;

    fn initial() -> Self::Object;

    /// The call, after its position in [`Workload::methods`].
    fn pick(self, turn: Turn) -> (usize, Call<Self::Object, ()>);
}

impl Script for Banking {
    type Object = Bank;

    fn initial() -> Bank {
        Bank { accounts: (0..ACCOUNTS).map(|id| (id, Int::from(OPENING_BALANCE))).collect() }
    }

    fn pick(self, Turn { node, nodes, caller, .. }: Turn) -> (usize, Call<Bank, ()>) {
        let account = match self {
            Self::Deposits => return (0, Bank::calls().deposit(caller, 1)),
            Self::Transfers => {
                let [from, to] = hot_pair();
                return (0, Bank::calls().transfer(from, to, 1));
            }
            Self::Withdrawals => caller,
            Self::WithdrawalsFromOneAccount => 0,
            Self::WithdrawalsMostlyAtHome => {
                let distance = if fastrand::u8(..10) == 0 { fastrand::u32(1..nodes) } else { 0 };
                let home = (node + distance) % nodes;
                home * HOME_ACCOUNTS_PER_NODE + fastrand::u32(..HOME_ACCOUNTS_PER_NODE)
            }
        };
        (0, Bank::calls().withdraw(account, 1))
    }
}

#[derive(Clone, Copy)]
pub struct Account;

impl Script for Account {
    type Object = BankAccount;

    fn initial() -> BankAccount {
        BankAccount { balance: OPENING_BALANCE.into() }
    }

    fn pick(self, turn: Turn) -> (usize, Call<BankAccount, ()>) {
        match turn.number % 2 {
            0 => (0, BankAccount::calls().deposit(1.into())),
            _ => (1, BankAccount::calls().withdraw(1.into())),
        }
    }
}

impl Script for Teaching {
    type Object = Courseware;

    fn initial() -> Courseware {
        let students = (0..CLASS_SIZE).collect();
        let courses = (0..2 * CLASS_SIZE).collect();
        Courseware { students, courses, ..Courseware::default() }
    }

    fn pick(self, Turn { node, nodes, number, .. }: Turn) -> (usize, Call<Courseware, ()>) {
        let method = match self {
            Self::EachMethodInTurn => number as usize % 4,
            Self::EnrolmentsWithRareDeletes => {
                usize::from(number % CALLS_PER_RARE_DELETE == node * CALLS_PER_RARE_DELETE / nodes)
            }
        };
        let calls = Courseware::calls();
        let any = || fastrand::u32(..CLASS_SIZE);
        let call = match method {
            0 => calls.enroll(any(), any()),
            1 => calls.delete_course(CLASS_SIZE + any()),
            2 => calls.add_course(CLASS_SIZE + any()),
            _ => calls.register(any()),
        };
        (method, call)
    }
}

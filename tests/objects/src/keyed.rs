//! Objects whose conflicts are keyed by parts and expressions of their arguments.

use hamsaz::{Int, replicated};
use std::collections::BTreeMap;

/// What a teller can be asked.
#[replicated]
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Command {
    Deposit { account: u8, amount: u8 },
    Withdraw { account: u8, amount: u8 },
    Transfer { from: u8, to: u8, amount: u8 },
    Close { account: u8 },
    Ring,
}

/// A bank written as a state machine, with one method for all its commands.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Teller {
    /// The balances.
    pub accounts: BTreeMap<u8, Int>,
    /// How often the bell was rung.
    pub rings: Int,
}

#[replicated]
impl Teller {
    #[invariant]
    fn never_overdrawn(&self) -> bool {
        self.accounts.values().all(|balance| *balance >= 0)
    }

    /// Carries a command out.
    pub fn apply(&mut self, command: Command) {
        match command {
            Command::Deposit { account, amount } => self.add(account, Int::from(amount)),
            Command::Withdraw { account, amount } => self.add(account, -Int::from(amount)),
            Command::Transfer { from, to, amount } => {
                self.add(from, -Int::from(amount));
                self.add(to, Int::from(amount));
            }
            Command::Close { account } => {
                self.accounts.remove(&account);
            }
            Command::Ring => self.rings += 1,
        }
    }

    fn add(&mut self, account: u8, amount: Int) {
        *self.accounts.entry(account).or_default() += amount;
    }
}

/// A form that a new user fills in.
#[replicated]
#[derive(Clone, Debug)]
pub struct Signup {
    /// Whose user it is.
    pub tenant: u8,
    /// As it was typed.
    pub name: String,
    /// What the user pays for.
    pub seats: u8,
}

/// The users of some tenants. A name is taken once within a tenant, whatever its case.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Directory {
    /// The seats of each.
    pub users: BTreeMap<(u8, String), u8>,
}

#[replicated]
impl Directory {
    /// Adds a user.
    #[guard(!self.users.contains_key(&(form.tenant, form.name.trim().to_lowercase())))]
    pub fn sign_up(&mut self, form: Signup) {
        self.users.insert((form.tenant, form.name.trim().to_lowercase()), form.seats);
    }

    /// Removes some users, by their names in lower case.
    pub fn expel(&mut self, tenant: u8, names: Vec<String>) {
        for name in names {
            self.users.remove(&(tenant, name));
        }
    }
}

/// One line of an order.
#[replicated]
#[derive(Clone, Debug)]
pub struct Line {
    /// What is ordered.
    pub item: u8,
    /// How many.
    pub units: u8,
}

/// A shop whose orders spend from one stock for each line.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Grocer {
    /// What is left of each item.
    pub stock: BTreeMap<u8, Int>,
}

#[replicated]
impl Grocer {
    #[invariant]
    fn never_oversold(&self) -> bool {
        self.stock.values().all(|left| *left >= 0)
    }

    /// Adds to an item's stock.
    pub fn restock(&mut self, item: u8, units: u8) {
        *self.stock.get_mut(&item).unwrap() += Int::from(units);
    }

    /// Sells all the lines, or none.
    #[escrow(for line in &lines, spend = line.units, from = self.stock[&line.item])]
    pub fn order(&mut self, lines: Vec<Line>) {
        for line in &lines {
            *self.stock.get_mut(&line.item).unwrap() -= Int::from(line.units);
        }
    }

    /// Throws half of an item's stock away.
    pub fn spoil(&mut self, item: u8) {
        *self.stock.get_mut(&item).unwrap() /= 2;
    }
}

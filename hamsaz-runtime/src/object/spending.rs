//! What a call takes from the stocks of its `#[escrow]`.

use super::keys::key_inputs;
use super::{Machine, Quantity};
use hamsaz_core::plan::computed::KeySet;
use hamsaz_core::plan::{MethodId, Table};

/// A call with more lines is ordered. Its arguments are decoded once for each.
const LINES_LIMIT: usize = 64;

/// What a call takes from one stock, over all its lines.
pub struct Spending {
    /// The keys that name the stock.
    pub stock: KeySet<'static>,
    /// The index of a line that spends from it.
    pub line: usize,
    /// How much.
    pub amount: u128,
}

/// `None` unless the update has an escrow, and each line an amount that a share could cover.
pub fn spending(
    table: &Table,
    machine: &dyn Machine,
    method: MethodId,
    arguments: &[u8],
) -> Option<Vec<Spending>> {
    let positions = table.escrow_key(method)?;
    let split = key_inputs(table, machine, method, arguments)?;
    let stocks =
        table.keys_at(method, &[positions], &split).filter(|it| it.len() <= LINES_LIMIT)?;
    let mut all: Vec<Spending> = Vec::new();
    for (line, stock) in stocks.into_iter().enumerate() {
        let amount = machine.measure(Quantity::Spent(line), method, arguments)?;
        match all.iter_mut().find(|earlier| earlier.stock == stock) {
            Some(earlier) => earlier.amount = earlier.amount.checked_add(amount)?,
            None => {
                let stock = stock.into_iter().map(|(at, key)| (at, key.into_owned().into()));
                all.push(Spending { stock: stock.collect(), line, amount });
            }
        }
    }
    Some(all)
}

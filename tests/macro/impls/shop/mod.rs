//! An object whose updates are in three files, none of which can name the others' types.

mod orders;
mod stock;
mod till;

pub use orders::Refusal;
pub use stock::Sku;
pub use till::Money;

use hamsaz::replicated;
use std::collections::BTreeMap;

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shop {
    pub balance: Money,
    pub stock: BTreeMap<Sku, u8>,
}

#[replicated]
impl Shop {
    #[invariant]
    fn is_solvent(&self) -> bool {
        self.balance.0 >= 0
    }
}

use hamsaz::replicated;

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Sku(pub u8);

#[replicated]
impl super::Shop {
    pub(super) const SHELF: u8 = 9;

    #[invariant]
    fn fits_the_shelf(&self) -> bool {
        self.stock.values().all(|&units| units <= Self::SHELF)
    }

    pub(crate) fn set_stock(&mut self, sku: Sku, units: u8) {
        self.stock.insert(sku, units);
    }
}

use super::*;

#[replicated]
#[derive(Debug, PartialEq)]
pub enum Refusal {
    SoldOut,
}

#[replicated]
impl Shop {
    pub fn buy(&mut self, sku: &Sku, cents: u8) -> Result<(), Refusal> {
        let units = self.stock.get_mut(sku).filter(|units| **units > 0).ok_or(Refusal::SoldOut)?;
        *units = (*units - 1).min(Self::SHELF);
        self.credit(cents);
        Ok(())
    }
}

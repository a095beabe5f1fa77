// A program with one of each thing that the passes make explicit.

#[replicated]
#[derive(Clone, Copy, PartialEq)]
struct Cents(u32);

#[replicated]
impl AddAssign for Cents {
    fn add_assign(&mut self, more: Cents) {
        self.0 += more.0;
    }
}

#[replicated]
#[derive(Clone)]
struct Shelf {
    prices: BTreeMap<String, Cents>,
    sold: Vec<u8>,
    takings: Cents,
}

#[replicated]
impl Shelf {
    #[invariant]
    fn nothing_is_free(&self) -> bool {
        self.prices.values().all(|price| price.0 > 0)
    }

    #[guard(!name.is_empty())]
    pub fn sell(&mut self, name: String) -> Option<u32> {
        let price = self.prices.get(&name)?;
        self.takings += *price;
        self.sold.push(self.sold.len() as u8);
        Some(price.0)
    }

    pub fn tidy(&mut self) {
        for count in &mut self.sold {
            *count /= 2;
        }
        if let [0, ..] | [.., 0] = self.sold[..] {
            self.sold.clear();
        }
    }
}

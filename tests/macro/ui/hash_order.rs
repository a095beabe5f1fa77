use hamsaz::replicated;
use std::collections::HashSet;
use std::net::IpAddr;

// Replicas cannot sort the values of an opaque type.
#[replicated(opaque(IpAddr))]
#[derive(Clone, Default)]
pub struct Draw {
    tickets: HashSet<IpAddr>,
    order: Vec<IpAddr>,
}

#[replicated]
impl Draw {
    pub fn pick(&mut self) -> Option<IpAddr> {
        self.tickets.iter().next().copied()
    }

    pub fn line_up(&mut self) {
        self.order.extend(self.tickets.iter().copied());
    }

    pub fn highest(&mut self) -> Option<IpAddr> {
        self.tickets.iter().copied().max()
    }
}

#[replicated]
fn in_layout_order(items: impl IntoIterator<Item = u8> + Clone) -> Vec<u8> {
    items.clone().into_iter().collect()
}

#[replicated]
#[derive(Clone, Default)]
pub struct Queue {
    waiting: std::collections::BinaryHeap<u8>,
}

#[replicated]
impl Queue {
    pub fn list(&mut self) -> Vec<u8> {
        in_layout_order(self.waiting.clone())
    }
}

// Which of two equal items std gives depends on the sizes of the sets.
#[replicated]
#[derive(Clone, Default)]
pub struct Prices {
    bids: HashSet<rust_decimal::Decimal>,
    asks: HashSet<rust_decimal::Decimal>,
}

#[replicated]
impl Prices {
    pub fn crossing(&mut self) -> Option<rust_decimal::Decimal> {
        self.bids.intersection(&self.asks).next().copied()
    }
}

// Nor can they sort ranges.
#[replicated]
#[derive(Clone, Default)]
pub struct Spans;

#[replicated]
impl Spans {
    pub fn any_has_zero(&mut self) -> Option<bool> {
        HashSet::from([0..1_u8, 2..3]).iter().next().map(|span| span.contains(&0))
    }
}

// The loop is sorted, and what fills its map is not.
#[replicated]
fn last_values(pairs: impl IntoIterator<Item = (u8, u8)>) -> Vec<u8> {
    let mut values = Vec::new();
    for (_, value) in std::collections::HashMap::<u8, u8>::from_iter(pairs) {
        values.push(value);
    }
    values
}

#[replicated]
#[derive(Clone, Default)]
pub struct Pairs(HashSet<(u8, u8)>);

#[replicated]
impl Pairs {
    pub fn winners(&mut self) -> Vec<u8> {
        last_values(self.0.clone())
    }
}

fn main() {}

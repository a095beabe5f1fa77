// Each of these would mean something else to the solver than it does in Rust.

use hamsaz::{exists, proof, replicated};
use std::net::Ipv6Addr;

#[proof]
fn each_clone_owns_its_items() -> bool {
    let mut items: Vec<u8> = Vec::new();
    let grow = || {
        items.push(0);
        let own = items;
        own.len()
    };
    grow.clone()();
    grow() == 2
}

#[proof]
fn a_half_open_range_has_the_greatest() -> bool {
    exists(|range: std::ops::Range<u8>| range.contains(&255))
}

#[replicated(opaque(Ipv6Addr))]
#[derive(Clone)]
pub struct Subnet(Ipv6Addr, Ipv6Addr);

#[replicated(opaque(Ipv6Addr))]
impl Subnet {
    pub fn count(&mut self) -> usize {
        (self.0..self.1).count()
    }
}

fn main() {}

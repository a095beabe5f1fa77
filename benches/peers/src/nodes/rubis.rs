//! The RUBiS auction site, with its calls coordinated and with them reordered.

use super::workload::{Script, Turn};
use hamsaz::{Call, Int, Replicated, replicated};
use hamsaz_objects::reordered::Lot;
use std::collections::{BTreeMap, BTreeSet};

pub const METHODS: [&str; 5] = ["bid", "close", "sell", "buy", "register"];

const USERS: u32 = 100;
const ITEMS: u32 = 100;
const AUCTIONS: u32 = 4096;
/// Each node moves on to the next auction after so many calls, and closes the one that it leaves.
const CALLS_PER_AUCTION: u32 = 20;
/// Bids go to any of the next so many.
const OPEN_AUCTIONS: u32 = 8;

macro_rules! site {
    ($site:ident, $script:ident, $($options:tt)*) => {
        #[replicated]
        #[derive(Clone, Debug)]
        pub struct $site {
            users: BTreeSet<u32>,
            stock: BTreeMap<u32, Int>,
            auctions: BTreeMap<u32, Lot>,
        }

        #[replicated($($options)*)]
        impl $site {
            #[invariant]
            fn stock_is_not_negative(&self) -> bool {
                self.stock.values().all(|units| *units >= 0)
            }

            #[guard(self.users.contains(&user) && !self.auctions[&auction].is_closed)]
            pub fn bid(&mut self, auction: u32, user: u32, price: u32) {
                self.auctions.get_mut(&auction).unwrap().bids.insert((price, user));
            }

            pub fn close(&mut self, auction: u32) {
                self.auctions.get_mut(&auction).unwrap().is_closed = true;
            }

            pub fn sell(&mut self, item: u32, units: u32) {
                *self.stock.entry(item).or_default() += Int::from(units);
            }

            pub fn buy(&mut self, item: u32, units: u32) {
                *self.stock.get_mut(&item).unwrap() -= Int::from(units);
            }

            #[guard(!self.users.contains(&name))]
            pub fn register(&mut self, name: u32) {
                self.users.insert(name);
            }
        }

        #[derive(Clone, Copy)]
        pub struct $script;

        impl Script for $script {
            type Object = $site;

            fn initial() -> $site {
                $site {
                    users: (0..USERS).collect(),
                    stock: (0..ITEMS).map(|item| (item, Int::new(1 << 20))).collect(),
                    auctions: (0..AUCTIONS).map(|auction| (auction, Lot::default())).collect(),
                }
            }

            fn pick(self, Turn { node, nodes, number, .. }: Turn) -> (usize, Call<$site, ()>) {
                let calls = $site::calls();
                let any = |count| fastrand::u32(..count);
                let oldest = number / CALLS_PER_AUCTION % (AUCTIONS - OPEN_AUCTIONS);
                match number % CALLS_PER_AUCTION {
                    0 => (1, calls.close(oldest)),
                    3 | 13 => (2, calls.sell(any(ITEMS), 1)),
                    6 | 16 => (3, calls.buy(any(ITEMS), 1)),
                    9 => (4, calls.register(USERS + number * nodes + node)),
                    _ => (0, calls.bid(oldest + 1 + any(OPEN_AUCTIONS), any(USERS), 1 + number)),
                }
            }
        }
    };
}

site!(CoordinatedSite, Coordinated,);
site!(ReorderedSite, Reordered, order = resolve);

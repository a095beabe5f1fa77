//! Rooms and their prices.

use hamsaz::{Int, replicated};

#[replicated]
pub type RoomNumber = u16;

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Single,
    Double,
    Suite { bedrooms: u8 },
}

#[replicated(nested)]
impl Kind {
    pub fn beds(&self) -> u8 {
        use Kind::*;
        match *self {
            Single => 1,
            Double => 2,
            Suite { bedrooms: n @ 1..=4 } => n * 2,
            Suite { .. } => 8,
        }
    }
}

#[replicated]
#[derive(Clone, Debug)]
pub struct Room {
    pub kind: Kind,
    pub clean: bool,
}

#[replicated(nested)]
impl Room {
    pub fn new(kind: Kind) -> Room {
        Room { kind, clean: true }
    }
}

#[replicated]
const RATES: [u32; 3] = [8_000, 12_000, 30_000];

#[replicated]
pub(super) fn price(kind: Kind, nights: u16) -> Int {
    const WEEK: u16 = 7;
    let nights = Int::from(nights - nights / WEEK);
    match kind {
        Kind::Single => nights * RATES[0] as i64,
        Kind::Double => nights * RATES[1] as i64,
        Kind::Suite { .. } => nights * RATES[2] as i64,
    }
}

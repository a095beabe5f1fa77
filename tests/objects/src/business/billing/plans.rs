//! What can be bought, and for how much.

use hamsaz::{Int, replicated};

#[replicated]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cents(pub Int);

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tier {
    Free,
    Solo,
    Team { seats: u16 },
}

#[replicated]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Coupon {
    Half,
    Off(u32),
}

#[replicated]
pub const SEAT_PRICE: u32 = 900;

#[replicated]
pub fn monthly_price(tier: &Tier, coupon: Option<Coupon>) -> Cents {
    let list = match tier {
        Tier::Free => return Cents::default(),
        Tier::Solo => SEAT_PRICE,
        Tier::Team { seats } => u32::from(*seats).clamp(2, 500) * SEAT_PRICE,
    };
    let price = coupon.map_or(list, |coupon| match coupon {
        Coupon::Half => list.div_ceil(2),
        Coupon::Off(cents) => list.saturating_sub(cents),
    });
    Cents(price.into())
}

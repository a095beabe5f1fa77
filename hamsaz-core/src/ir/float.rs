//! Floats as integers.
//!
//! A replica never holds a NaN, so floats are totally ordered by their bits, with `-0.0` just below
//! `0.0`. Each stands for its position in that order: `0.0` is 0, and `-0.0` is -1.

use num_bigint::BigInt;
use num_traits::ToPrimitive;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Float {
    Single,
    Double,
}

impl Float {
    pub fn named(name: &str) -> Option<Self> {
        [Self::Single, Self::Double].into_iter().find(|it| it.name() == name)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Single => "f32",
            Self::Double => "f64",
        }
    }

    /// The nearest value of this type to some decimal digits.
    pub fn parse(self, digits: &str) -> Option<f64> {
        match self {
            Self::Single => digits.parse::<f32>().ok().map(f64::from),
            Self::Double => digits.parse().ok(),
        }
    }

    /// The position of the nearest value of this type.
    pub fn position(self, value: f64) -> BigInt {
        let magnitude = BigInt::from(match self {
            Self::Single => u64::from((value.abs() as f32).to_bits()),
            Self::Double => value.abs().to_bits(),
        });
        if value.is_sign_negative() { -magnitude - 1 } else { magnitude }
    }

    /// The value at a position, if there is one.
    pub fn at(self, position: &BigInt) -> Option<f64> {
        let position = position.to_i64()?;
        let bits = if position < 0 { !position } else { position }.unsigned_abs();
        let magnitude = match self {
            Self::Single => f32::from_bits(bits.try_into().ok()?).into(),
            Self::Double => f64::from_bits(bits),
        };
        Some(if position < 0 { -magnitude } else { magnitude }).filter(|it: &f64| !it.is_nan())
    }

    /// The positions of the two infinities.
    pub fn range(self) -> (BigInt, BigInt) {
        (self.position(f64::NEG_INFINITY), self.position(f64::INFINITY))
    }

    /// A value as Rust prints it.
    pub fn text(self, value: f64) -> String {
        match self {
            Self::Single => format!("{:?}", value as f32),
            Self::Double => format!("{value:?}"),
        }
    }

    /// The number that the runtime encodes a value as.
    pub fn encoded(self, value: f64) -> u64 {
        match self {
            Self::Single => (value as f32).to_bits().swap_bytes().into(),
            Self::Double => value.to_bits().swap_bytes(),
        }
    }

    pub fn decoded(self, number: u64) -> f64 {
        match self {
            Self::Single => f32::from_bits((number as u32).swap_bytes()).into(),
            Self::Double => f64::from_bits(number.swap_bytes()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_keep_the_order_and_the_value() {
        let values = [f64::NEG_INFINITY, -2.5, -0.0, 0.0, 0.5, 3.0, f64::INFINITY];
        for float in [Float::Single, Float::Double] {
            let positions = values.map(|value| float.position(value));
            assert!(positions.is_sorted_by(|a, b| a < b));
            assert_eq!(
                positions.map(|it| float.at(&it).unwrap().to_bits()),
                values.map(f64::to_bits)
            );
            assert_eq!(float.at(&(float.range().1 + 1)), None);
        }
    }
}

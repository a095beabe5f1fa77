//! Literals of scalars.

use super::Generator;
use crate::types::Type;

fn bits(of: &Type) -> u32 {
    of.head[1..].parse().unwrap_or(usize::BITS)
}

/// The largest value of an integer type.
fn maximum(of: &Type) -> u128 {
    u128::MAX >> (u128::BITS - bits(of) + u32::from(of.is_signed()))
}

impl Generator {
    /// An integer has no sign and no suffix, and is mostly as small as those of the sampled states.
    pub(super) fn literal(&mut self, of: &Type) -> String {
        let pool: &[&str] = match of.head.as_str() {
            "bool" => &["true", "false"],
            "char" => &["'a'", "'b'", "'Z'", "'7'", "'é'", "'\\n'"],
            "str" => &["\"\"", "\"ann\"", "\"bob\"", "\"b\"", "\"n\"", "\" A\"", "\"é 1\""],
            _ if of.is_integer() && self.percent(6) => {
                let edge = maximum(of) >> self.pick(&[0, 0, 1]);
                return if self.percent(50) { format!("{edge:#x}_") } else { edge.to_string() };
            }
            _ => &["0", "1", "1", "1", "2", "2", "3", "3", "4", "7", "0b101", "100"],
        };
        self.pick(pool).to_owned()
    }
}

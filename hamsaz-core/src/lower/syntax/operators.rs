//! What each operator of Rust's syntax computes.

use crate::ir::Arithmetic;
use crate::tree::Comparison;
use syn::BinOp;

/// What an operator computes, and whether it assigns too.
pub fn arithmetic(operator: &BinOp) -> Option<(Arithmetic, bool)> {
    use Arithmetic::*;
    Some(match operator {
        BinOp::Add(_) => (Add, false),
        BinOp::Sub(_) => (Subtract, false),
        BinOp::Mul(_) => (Multiply, false),
        BinOp::Div(_) => (Divide, false),
        BinOp::Rem(_) => (Remainder, false),
        BinOp::Shl(_) => (ShiftLeft, false),
        BinOp::Shr(_) => (ShiftRight, false),
        BinOp::BitAnd(_) => (BitAnd, false),
        BinOp::BitOr(_) => (BitOr, false),
        BinOp::BitXor(_) => (BitXor, false),
        BinOp::AddAssign(_) => (Add, true),
        BinOp::SubAssign(_) => (Subtract, true),
        BinOp::MulAssign(_) => (Multiply, true),
        BinOp::DivAssign(_) => (Divide, true),
        BinOp::RemAssign(_) => (Remainder, true),
        BinOp::ShlAssign(_) => (ShiftLeft, true),
        BinOp::ShrAssign(_) => (ShiftRight, true),
        BinOp::BitAndAssign(_) => (BitAnd, true),
        BinOp::BitOrAssign(_) => (BitOr, true),
        BinOp::BitXorAssign(_) => (BitXor, true),
        _ => return None,
    })
}

pub fn comparison(operator: &BinOp) -> Option<Comparison> {
    Some(match operator {
        BinOp::Eq(_) => Comparison::Equal,
        BinOp::Ne(_) => Comparison::NotEqual,
        BinOp::Lt(_) => Comparison::Less,
        BinOp::Le(_) => Comparison::LessOrEqual,
        BinOp::Gt(_) => Comparison::Greater,
        BinOp::Ge(_) => Comparison::GreaterOrEqual,
        _ => return None,
    })
}

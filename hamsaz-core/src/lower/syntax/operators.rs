//! What Rust's operators are called, in syntax and in `core::ops`.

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

/// The operators that Rust has a symbol for, with that symbol and their trait in `core::ops`.
pub const OPERATORS: [(Arithmetic, &str, &str); 10] = [
    (Arithmetic::Add, "+", "Add"),
    (Arithmetic::Subtract, "-", "Sub"),
    (Arithmetic::Multiply, "*", "Mul"),
    (Arithmetic::Divide, "/", "Div"),
    (Arithmetic::Remainder, "%", "Rem"),
    (Arithmetic::ShiftLeft, "<<", "Shl"),
    (Arithmetic::ShiftRight, ">>", "Shr"),
    (Arithmetic::BitAnd, "&", "BitAnd"),
    (Arithmetic::BitOr, "|", "BitOr"),
    (Arithmetic::BitXor, "^", "BitXor"),
];

fn row(operator: Arithmetic) -> (Arithmetic, &'static str, &'static str) {
    let found = OPERATORS.into_iter().find(|&(known, ..)| known == operator);
    found.expect("only a model raises to a power, and it does so by a call")
}

pub fn symbol(operator: Arithmetic) -> &'static str {
    row(operator).1
}

pub fn trait_name(operator: Arithmetic) -> &'static str {
    row(operator).2
}

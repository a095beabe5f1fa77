//! Writes borrows of constant arithmetic, such as `&(24 * HOUR)`.
//!
//! rustc promotes such a value to a static, so the borrow lives for ever. It would not promote a
//! call of the checked operator, nor of the check of an index.

use super::{Phase, Writer};
use crate::ir::{Arithmetic, Head, Type};
use crate::lower::shadows::is_comparable;
use crate::tree::{Expr, Kind, Mutability};
use proc_macro2::TokenStream;
use quote::quote;

impl Writer<'_, '_> {
    /// A shared borrow of this value, if it has checks and rustc promotes it.
    pub(super) fn promoted(&mut self, value: &Expr) -> Option<TokenStream> {
        if self.phase == Phase::Promoted || !self.is_promotable(value) || !has_checks(value) {
            return None;
        }
        let checked = self.expr(value);
        let phase = std::mem::replace(&mut self.phase, Phase::Promoted);
        let plain = self.expr(value);
        self.phase = phase;
        // The checked form fails wherever the plain one would overflow.
        let check = quote!(let _ = &#checked;);
        let is_place = matches!(value.kind, Kind::Field(..) | Kind::Index(..));
        if !is_place && has_division(value) {
            // rustc promotes no division by zero. In this form the temporary lives as long as in the source.
            return Some(quote!((&(&[#plain])[{ #check 0 }])));
        }
        Some(quote!({ #check &#plain }))
    }

    fn is_promotable(&self, expr: &Expr) -> bool {
        let is_allowed = match &expr.kind {
            Kind::Literal(_) | Kind::Constant(_) | Kind::Call(..) => {
                return self.is_constant(expr) && has_no_destructor(&expr.of);
            }
            // rustc must see that the divisor is not zero.
            Kind::Arithmetic(Arithmetic::Divide | Arithmetic::Remainder, _, divisor) => {
                is_comparable(&expr.of) && self.is_constant(divisor)
            }
            Kind::Arithmetic(..) | Kind::Negate(_) | Kind::Not(_) | Kind::Cast(_) => {
                is_comparable(&expr.of)
            }
            Kind::Compare(_, left, _) => is_comparable(&left.of),
            Kind::Sequence(_) | Kind::Repeat(..) => expr.of.head != Head::Vec,
            Kind::Construct { base, .. } => base.is_none(),
            // rustc must see that the index is in bounds.
            Kind::Index(whole, index)
                if !matches!(whole.of.head, Head::Array(_)) || !self.is_constant(index) =>
            {
                false
            }
            Kind::Field(whole, _) | Kind::Index(whole, _) if self.is_constant(whole) => {
                let owns_memory = |part: &Type| part.is_growable() || part.head == Head::Text;
                return !self.lowerer.program.holds(&whole.of, &owns_memory);
            }
            Kind::Field(whole, _) if whole.of.head == Head::Boxed => false,
            Kind::Field(..) | Kind::Index(..) => true,
            Kind::Block(statements, Some(_)) => statements.is_empty(),
            Kind::Tuple(_) | Kind::Borrow(Mutability::Shared, _) => true,
            Kind::Range(kind, ..) => !kind.includes_end(),
            _ => false,
        };
        is_allowed && expr.operands().into_iter().all(|operand| self.is_promotable(operand))
    }

    /// Whether it is a literal, or a constant whose value depends on no generic parameter.
    fn is_constant(&self, expr: &Expr) -> bool {
        match &expr.kind {
            Kind::Literal(_) | Kind::Constant(_) => true,
            Kind::Call(callee, _) => {
                self.lowerer.routine(callee.function).is_some_and(|routine| routine.is_constant)
                    && callee.generics.iter().all(|of| of.parameters().is_empty())
            }
            _ => false,
        }
    }
}

fn has_no_destructor(of: &Type) -> bool {
    is_comparable(of) || matches!(of.head, Head::Ref | Head::Float(_))
}

fn has_checks(value: &Expr) -> bool {
    matches!(value.kind, Kind::Arithmetic(..) | Kind::Negate(_) | Kind::Index(..))
        || value.operands().into_iter().any(has_checks)
}

fn has_division(value: &Expr) -> bool {
    matches!(value.kind, Kind::Arithmetic(Arithmetic::Divide | Arithmetic::Remainder, ..))
        || value.operands().into_iter().any(has_division)
}

//! Lowers operators, assignments and casts.

use super::body::{BodyLowerer, Typed};
use super::bounds::{Bound, Derive};
use super::copy::{Address, Note};
use super::library;
use super::tokens::bare_expr;
use crate::ir::{Arithmetic, Expr, Head, Integer, Intrinsic, Place, Type};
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

/// The model of what an operator does to two sets.
fn set_operation(operator: Arithmetic) -> Option<&'static library::Entry> {
    let name = match operator {
        Arithmetic::BitOr => "model_or",
        Arithmetic::BitAnd => "model_and",
        Arithmetic::Subtract => "model_minus",
        Arithmetic::BitXor => "model_xor",
        _ => return None,
    };
    library::find(&["Set"], name)
}

/// Whether finding a place runs no code.
pub fn is_plain_place(expr: &syn::Expr) -> bool {
    match bare_expr(expr) {
        syn::Expr::Path(_) => true,
        syn::Expr::Field(access) => is_plain_place(&access.base),
        syn::Expr::Unary(syn::ExprUnary { op: syn::UnOp::Deref(_), expr, .. }) => {
            is_plain_place(expr)
        }
        _ => false,
    }
}

pub fn is_literal(expr: &syn::Expr) -> bool {
    match bare_expr(expr) {
        syn::Expr::Unary(syn::ExprUnary { op: syn::UnOp::Neg(_), expr, .. }) => {
            matches!(bare_expr(expr), syn::Expr::Lit(_))
        }
        expr => matches!(expr, syn::Expr::Lit(_)),
    }
}

impl BodyLowerer<'_, '_> {
    pub fn unary(&mut self, expr: &syn::Expr, unary: &syn::ExprUnary) -> Typed {
        let (value, of) = self.operand(&unary.expr);
        if matches!(unary.op, syn::UnOp::Not(_)) {
            self.require(Bound::Bits(of.clone()), expr);
            return self.intrinsic(Intrinsic::Not, vec![(value, of.clone())], of, None);
        }
        self.require(Bound::Integer(of.clone()), expr);
        if let (Expr::Integer(number), true) = (&value, is_literal(expr)) {
            return (Expr::Integer(-number), of);
        }
        self.notes.push((
            Address::of(expr),
            Note::Operator { operand: of.clone(), is_place_first: false },
        ));
        let (operands, site) =
            (vec![(Expr::Integer(0.into()), of.clone()), (value, of.clone())], self.site(expr));
        self.intrinsic(Intrinsic::Arithmetic(Arithmetic::Subtract), operands, of, site)
    }

    pub fn binary(&mut self, expr: &syn::Expr, binary: &syn::ExprBinary) -> Typed {
        if let BinOp::And(_) | BinOp::Or(_) = binary.op {
            let [left, right] =
                [&binary.left, &binary.right].map(|side| self.check(side, &Type::BOOL));
            return (
                if matches!(binary.op, BinOp::And(_)) { left.and(right) } else { left.or(right) },
                Type::BOOL,
            );
        }
        let operator = arithmetic(&binary.op);
        if let Some((operator, true)) = operator {
            return (self.compound(expr, binary, operator), Type::UNIT);
        }
        let (left, right) = (self.operand(&binary.left), self.operand(&binary.right));
        if let Some((operator, _)) = operator {
            self.notes.push((
                Address::of(expr),
                Note::Operator { operand: left.1.clone(), is_place_first: false },
            ));
            return self.compute(operator, left, right, expr);
        }
        let is_equality = matches!(binary.op, BinOp::Eq(_) | BinOp::Ne(_));
        self.require(Bound::Operands(left.1.clone(), right.1.clone()), expr);
        self.require(
            Bound::Derives(
                left.1.clone(),
                if is_equality { Derive::PartialEq } else { Derive::PartialOrd },
            ),
            expr,
        );
        let (first, mut steps) = (self.variable(left.1.clone()), Vec::new());
        let operands = match binary.op {
            BinOp::Gt(_) | BinOp::Le(_) => {
                steps.push(left.0.store(first));
                vec![right, (Expr::local(first), left.1)]
            }
            _ => vec![left, right],
        };
        let (test, _) = self.intrinsic(
            if is_equality { Intrinsic::Equal } else { Intrinsic::Less },
            operands,
            Type::BOOL,
            None,
        );
        let is_negated = matches!(binary.op, BinOp::Ne(_) | BinOp::Le(_) | BinOp::Ge(_));
        steps.push(if is_negated {
            self.intrinsic(Intrinsic::Not, vec![(test, Type::BOOL)], Type::BOOL, None).0
        } else {
            test
        });
        (Expr::Block(steps), Type::BOOL)
    }

    fn compute(
        &mut self,
        operator: Arithmetic,
        left: Typed,
        right: Typed,
        at: &syn::Expr,
    ) -> Typed {
        let of = left.1.clone();
        if operator == Arithmetic::Add && self.known(&of) == Type::TEXT {
            return self.model_function("model_joined", vec![left, right], at);
        }
        let head = self.known(&of).head;
        if let (Head::Set(_), Some(entry)) = (&head, set_operation(operator)) {
            let function = self.lowerer.declare_model(entry, &head);
            return self.model_call(function, vec![left, right], at);
        }
        let is_bitwise =
            matches!(operator, Arithmetic::BitAnd | Arithmetic::BitOr | Arithmetic::BitXor);
        self.require(
            if is_bitwise { Bound::Bits(of.clone()) } else { Bound::Integer(of.clone()) },
            at,
        );
        let is_shift = matches!(operator, Arithmetic::ShiftLeft | Arithmetic::ShiftRight);
        self.require(
            if is_shift {
                Bound::Integer(right.1.clone())
            } else {
                Bound::Operands(of.clone(), right.1.clone())
            },
            at,
        );
        let site = self.site(at);
        self.intrinsic(Intrinsic::Arithmetic(operator), vec![left, right], of, site)
    }

    fn compound(
        &mut self,
        expr: &syn::Expr,
        binary: &syn::ExprBinary,
        operator: Arithmetic,
    ) -> Expr {
        let ((place, of), (value, value_type)) =
            (self.place(&binary.left), self.operand(&binary.right));
        self.write(&place, &of, expr);
        // Rust evaluates the right side first for primitives, and the left for other types.
        let is_place_first =
            self.known(&of).integer() == Some(Integer::Int) && !is_plain_place(&binary.left);
        self.notes
            .push((Address::of(expr), Note::Operator { operand: of.clone(), is_place_first }));
        let (pointer, right) =
            (self.variable(Head::Mut.of([of.clone()])), self.variable(value_type.clone()));
        let mut steps = vec![value.store(right), Expr::Borrow(place).store(pointer)];
        if is_place_first {
            steps.reverse();
        }
        let target = Place::Local(pointer).target();
        let (result, _) = self.compute(
            operator,
            (Expr::Read(target.clone()), of),
            (Expr::local(right), value_type),
            expr,
        );
        steps.push(Expr::Assign(target, Box::new(result)));
        Expr::Block(steps)
    }

    pub fn assign(&mut self, expr: &syn::Expr, assign: &syn::ExprAssign) -> Typed {
        match bare_expr(&assign.left) {
            syn::Expr::Infer(_) => {
                (Expr::Block(vec![self.infer(&assign.right).0, Expr::default()]), Type::UNIT)
            }
            syn::Expr::Tuple(targets) => {
                let names: Vec<_> = (0..targets.elems.len())
                    .map(|position| quote::format_ident!("__hamsaz_{position}"))
                    .collect();
                let (value, targets) = (&assign.right, targets.elems.iter());
                self.instead(
                    Address::of(expr),
                    syn::parse_quote!({ let (#(#names,)*) = #value; #(#targets = #names;)* }),
                    None,
                )
            }
            syn::Expr::Array(_) | syn::Expr::Struct(_) | syn::Expr::Call(_) => self.refuse(
                &assign.left,
                "the analysis cannot assign to a pattern: bind it with `let`, and assign each part",
            ),
            _ => {
                let (place, of) = self.place(&assign.left);
                let value = self.check(&assign.right, &of);
                self.write(&place, &of, expr);
                (Expr::Assign(place, Box::new(value)), Type::UNIT)
            }
        }
    }

    pub fn cast(&mut self, cast: &syn::ExprCast) -> Typed {
        let ((value, from), to) = (self.operand(&cast.expr), self.reader().read(&cast.ty));
        if is_literal(&cast.expr) {
            self.inference
                .unify(&from, &if to.head == Head::Char { Integer::U8.into() } else { to.clone() });
        }
        let program = &self.lowerer.program;
        let is_plain_enum = matches!(from.head, Head::Adt(id) if program.adt(id).is_enum && program.parts(&from).is_empty());
        if !is_plain_enum && !matches!(from.head, Head::Bool | Head::Char) {
            self.require(Bound::Integer(from.clone()), &cast.expr);
        }
        if to.head != Head::Char {
            self.require(Bound::Integer(to.clone()), &cast.ty);
        }
        self.intrinsic(Intrinsic::Cast, vec![(value, from)], to, None)
    }
}

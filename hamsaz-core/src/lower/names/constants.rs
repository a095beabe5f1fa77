//! Computes the numbers that types depend on: the lengths of arrays, and discriminants.

use super::types::{DEFINITION_DEPTH_LIMIT, Scope, TypeReader};
use crate::ir::Integer;
use crate::lower::Lowerer;
use crate::lower::source::Definition;
use crate::lower::tokens::{bare_expr, name_of};
use num_bigint::BigInt;
use syn::{BinOp, Expr};

impl TypeReader<'_, '_> {
    /// The value of a constant expression of this type.
    pub(super) fn constant(&mut self, expr: &Expr, of: Integer) -> i128 {
        let value = evaluate(self.lowerer, self.scope, expr, Some(of), 0);
        value.unwrap_or_else(|| {
            self.refuse(expr, "the analysis needs this number at once: write a literal, or a #[replicated] const made of literals");
            0
        })
    }
}

/// The amount of a shift has a type of its own, which is not known.
fn evaluate(
    lowerer: &Lowerer<'_>,
    scope: &Scope,
    expr: &Expr,
    of: Option<Integer>,
    depth: usize,
) -> Option<i128> {
    let inner = |expr, of| evaluate(lowerer, scope, expr, of, depth + 1);
    let value = match bare_expr(expr) {
        _ if depth > DEFINITION_DEPTH_LIMIT => return None,
        Expr::Lit(syn::ExprLit { lit: syn::Lit::Int(number), .. }) => number.base10_parse().ok()?,
        Expr::Unary(syn::ExprUnary { op: syn::UnOp::Neg(_), expr, .. }) => {
            inner(expr, of)?.checked_neg()?
        }
        Expr::Binary(binary) if matches!(binary.op, BinOp::Shl(_)) => {
            let amount = u8::try_from(inner(&binary.right, None)?).ok()?;
            let shifted = BigInt::from(inner(&binary.left, of)?) << amount;
            // Only a result that fits every type is known without its type.
            if of.is_none() {
                i8::try_from(&shifted).ok()?;
            }
            return wrapped(shifted, of);
        }
        Expr::Binary(binary) => {
            let left = inner(&binary.left, of)?;
            let right = inner(&binary.right, of)?;
            match binary.op {
                BinOp::Add(_) => left.checked_add(right)?,
                BinOp::Sub(_) => left.checked_sub(right)?,
                BinOp::Mul(_) => left.checked_mul(right)?,
                BinOp::Div(_) => left.checked_div(right)?,
                _ => return None,
            }
        }
        Expr::Path(path) if path.qself.is_none() => {
            let name = path.path.get_ident().map(name_of);
            if let Some(local) = scope.constants.iter().rfind(|it| Some(&it.name) == name.as_ref())
            {
                let mut scope = Scope { imports: local.imports.clone(), ..scope.clone() };
                scope.constants.truncate(local.in_scope);
                return evaluate(lowerer, &scope, &local.value, of, depth + 1);
            }
            let source = lowerer.marked(scope, &scope.imports.expand(&path.path))?;
            let Definition::Routine(constant) = &lowerer.sources[source].definition else {
                return None;
            };
            let [syn::Stmt::Expr(value, None)] = &constant.block.stmts[..] else { return None };
            let scope = Scope { source: Some(source), ..Scope::default() };
            return evaluate(lowerer, &scope, value, of, depth + 1);
        }
        _ => return None,
    };
    wrapped(value.into(), of)
}

fn wrapped(value: BigInt, of: Option<Integer>) -> Option<i128> {
    let value = match of {
        Some(integer) => integer.wrapped(value),
        None => value,
    };
    value.try_into().ok()
}

//! Infers the operators, conversions and bounds of floats and of the known types of other crates.

use super::Checker;
use super::obligations::Progress;
use super::operators::Operation;
use crate::ir::{Arithmetic, Head, Integer, Known, Type};
use crate::lower::syntax::ast;
use crate::tree::Literal;

fn is_primitive_integer(of: &Type) -> bool {
    matches!(of.head, Head::Integer(Integer::Primitive { .. }))
}

/// Whether std or the type's own crate has this `From`, for a float or a known type.
fn converts(from: &Type, to: &Type) -> bool {
    let names = [from, to].map(|of| of.known().map(|known| known.name));
    match (&from.head, &to.head) {
        (Head::Integer(_) | Head::Bool | Head::Float(_), Head::Float(_)) => true,
        _ if to.is_known_as("Decimal") => is_primitive_integer(from),
        _ if from.known().and_then(Known::non_zero).is_some() => is_primitive_integer(to),
        _ => {
            matches!(
                names,
                [Some("SystemTime"), Some("DateTime")]
                    | [Some("DateTime"), Some("SystemTime")]
                    | [Some("NaiveDateTime"), Some("NaiveDate")]
                    | [Some("NaiveDate"), Some("NaiveDateTime")]
            ) || (from.is_known_as("Uuid") && to.head == Head::Text)
        }
    }
}

impl Checker<'_, '_> {
    pub(super) fn known_operation(&mut self, operation: &Operation) -> Progress {
        let left = operation.operands[0].peeled();
        let (Some(operator), Some(right)) = (operation.operator, operation.operands.get(1)) else {
            let has_sign = left.is_known_as("Decimal") || left.is_known_as("Duration");
            if operation.of_trait == "Neg" && has_sign {
                return self.same(&operation.result, left);
            }
            return self.no_model("this operation on", left);
        };
        let right = right.peeled();
        if self.unifier.is_open(right) {
            // Only a `Decimal` has no other type beside it.
            return if left.is_known_as("Decimal") {
                self.settle_as(operation, right, left)
            } else {
                Progress::Waiting
            };
        }
        let is_integer = |of: &Type| is_primitive_integer(of) || self.unifier.is_some_integer(of);
        let result = match (left.known(), right.known()) {
            (Some(left), None) if is_integer(right) => left.result_of(operator, None),
            (Some(left), right @ Some(_)) => left.result_of(operator, right),
            (None, Some(right)) if is_integer(left) && operator == Arithmetic::Multiply => {
                right.result_of(operator, None)
            }
            _ => None,
        };
        match result {
            Some(result) => self.same(&operation.result, &result.into()),
            None => Progress::Failed(format!(
                "the analysis has no model of `{} {} {}`",
                self.name_of(left),
                operator.symbol(),
                self.name_of(right)
            )),
        }
    }

    fn settle_as(&mut self, operation: &Operation, open: &Type, of: &Type) -> Progress {
        self.unifier.unify(open, of);
        self.same(&operation.result, of)
    }

    /// chrono multiplies a `Duration` by an `i32`, and std by a `u32`. A literal may fit only the second.
    pub(super) fn widen_factor(&mut self, left: &Type, factor: &ast::Expr, of: &Type) {
        let is_large = matches!(&factor.kind, ast::Kind::Literal(Literal::Integer(value), _) if *value > i32::MAX.into());
        if is_large && self.unifier.resolve(left).peeled().is_known_as("Duration") {
            self.unifier.unify(of, &Integer::U32.into());
        }
    }

    /// The factor of a `checked_mul` whose type is still open is taken for std's, unless it is negative.
    pub(super) fn settle_factor(
        &mut self,
        method: &str,
        left: &Type,
        factor: &ast::Expr,
        of: &Type,
    ) {
        if !matches!(method, "checked_mul" | "checked_div")
            || !self.unifier.resolve(left).is_known_as("Duration")
        {
            return;
        }
        if !matches!(factor.kind, ast::Kind::Negate(_))
            && matches!(self.known(of).head, Head::Variable(_))
        {
            self.unifier.unify(of, &Integer::U32.into());
        }
    }

    /// Decides a conversion to or from a float or a known type. For any other it gives nothing.
    pub(super) fn foreign_conversion(&mut self, from: &Type, to: &Type) -> Option<Progress> {
        if to.is_any_error() {
            let lends =
                from.mentions(&|head| matches!(head, Head::Mut | Head::Closure | Head::Iterator));
            return Some(if lends {
                self.no_model("an error made of", from)
            } else {
                Progress::Done
            });
        }
        if to.head == Head::Boxed
            && from.head != Head::Boxed
            && self.unifier.unify(&to.arguments[0], from)
        {
            return Some(Progress::Done);
        }
        let is_number = to.float().is_some() || to.is_known_as("Decimal");
        if is_number && matches!(from.head, Head::Variable(_)) {
            // Only an `f32` is a float that converts to one. Any other literal keeps its default type.
            let is_decided = self.unifier.is_some_float(from)
                && to.float().is_some()
                && self.unifier.unify(from, to);
            return Some(if is_decided { Progress::Done } else { Progress::Waiting });
        }
        converts(from, to).then_some(Progress::Done)
    }

    pub(super) fn attempt_parsed(&self, of: &Type) -> Progress {
        let is_known = of.known().is_some_and(|it| {
            it.non_zero().is_some()
                || matches!(
                    it.name,
                    "Uuid"
                        | "Decimal"
                        | "DateTime"
                        | "NaiveDate"
                        | "NaiveDateTime"
                        | "NaiveTime"
                        | "Weekday"
                )
        });
        match of.head {
            Head::Bool | Head::Char | Head::Text | Head::Float(_) | Head::Variable(_) => {
                Progress::Done
            }
            _ if is_known || is_primitive_integer(of) => Progress::Done,
            _ => Progress::Failed(format!(
                "the analysis cannot see how `{}` is parsed: write a #[replicated] function that does it",
                self.name_of(of)
            )),
        }
    }

    pub(super) fn attempt_random(&self, of: &Type) -> Progress {
        match of.head {
            Head::Bool | Head::Float(_) | Head::Variable(_) => Progress::Done,
            Head::Array(_) => self.attempt_random(&of.arguments[0]),
            _ if is_primitive_integer(of) => Progress::Done,
            _ => self.no_model("a random value of", of),
        }
    }
}

/// Whether `sum` has a model for a type.
pub fn can_be_summed(of: &Type) -> bool {
    of.float().is_some() || of.is_known_as("Duration") || of.is_known_as("Decimal")
}

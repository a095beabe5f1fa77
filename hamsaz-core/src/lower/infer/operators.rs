//! Infers the types of operators and casts.

use super::obligations::{Obligation, Progress};
use super::{Checker, is_textual};
use crate::ir::{Arithmetic, Derive, Head, Integer, Type};
use crate::lower::bounds::Bound;
use crate::lower::syntax::ast::{self, Kind};
use crate::lower::{library, refusals, traits};
use crate::tree::{Comparison, DefId, Mutability, NodeId};

/// The use of an operator, whose meaning is known once the types of its operands are.
#[derive(Clone)]
pub struct Operation {
    /// Its trait in `core::ops`.
    pub of_trait: String,
    /// What it computes, unless it has one operand.
    pub operator: Option<Arithmetic>,
    pub assigns: bool,
    pub operands: Vec<Type>,
    pub result: Type,
}

/// Whether the type of a cast decides that of the literal in its operand.
fn is_literal_under_signs(expr: &ast::Expr) -> bool {
    match &expr.kind {
        Kind::Literal(..) => true,
        Kind::Not(inner) | Kind::Negate(inner) => is_literal_under_signs(inner),
        Kind::Block(block) => block.tail.as_ref().is_some_and(is_literal_under_signs),
        _ => false,
    }
}

impl<'a> Checker<'a, '_> {
    fn operand(&mut self, expr: &'a ast::Expr, hint: Option<&Type>) -> Type {
        let of = self.infer(expr, hint);
        self.peel_erased(expr.id, &of)
    }

    fn operate(&mut self, node: NodeId, operation: Operation) -> Type {
        let result = operation.result.clone();
        self.pursue(Obligation::Operates(operation), node);
        result
    }

    pub(super) fn unary(&mut self, node: NodeId, of_trait: &str, operand: &'a ast::Expr) -> Type {
        let operands = vec![self.operand(operand, None)];
        let result = self.unifier.fresh();
        let of_trait = of_trait.to_owned();
        self.operate(node, Operation { of_trait, operator: None, assigns: false, operands, result })
    }

    pub(super) fn arithmetic(
        &mut self,
        node: NodeId,
        operator: Arithmetic,
        left: &'a ast::Expr,
        right: &'a ast::Expr,
    ) -> Type {
        let of_trait = operator.trait_name().to_owned();
        let left = self.operand(left, None);
        let right_node = right;
        let right = self.right_operand(&of_trait, &left, right);
        self.widen_factor(&left, right_node, &right);
        let operands = vec![left, right];
        let result = self.unifier.fresh();
        let operator = Some(operator);
        self.operate(node, Operation { of_trait, operator, assigns: false, operands, result })
    }

    pub(super) fn compound(
        &mut self,
        node: NodeId,
        operator: Arithmetic,
        place: &'a ast::Expr,
        value: &'a ast::Expr,
    ) -> Type {
        let of_trait = format!("{}Assign", operator.trait_name());
        let place = self.infer(place, None);
        let place = self.known(&place);
        let value = self.right_operand(&of_trait, &place, value);
        let operands = vec![place, value];
        let result = self.unifier.fresh();
        let operator = Some(operator);
        self.operate(node, Operation { of_trait, operator, assigns: true, operands, result });
        Type::UNIT
    }

    /// Where the left operand's type has one impl of the operator, the right one coerces to it.
    fn right_operand(&mut self, of_trait: &str, left: &Type, right: &'a ast::Expr) -> Type {
        let mut impls = self.marked_impls(of_trait, left, None);
        let expected = match impls.pop() {
            Some(only) if impls.is_empty() && self.is_marked(left.peeled()) => {
                let signature = self.signature_of(only);
                let generics = self.fresh_generics(&signature);
                signature.parameters.get(1).map(|of| of.instantiate(&generics))
            }
            _ if left.head == Head::Text && !self.is_erased() => {
                Some(Head::Ref.of([Head::Str.into()]))
            }
            _ => None,
        };
        match expected {
            Some(expected) => {
                self.check(right, &expected);
                expected
            }
            None => self.operand(right, None),
        }
    }

    /// The method of each marked impl of a trait of std that fits these types.
    pub(super) fn marked_impls(
        &mut self,
        of_trait: &str,
        own: &Type,
        argument: Option<&Type>,
    ) -> Vec<DefId> {
        let anchors: Vec<_> = [own].into_iter().chain(argument).collect();
        let mut impls = self.lowerer.trait_impls(&anchors);
        impls.retain(|it| it.is_of_std(of_trait));
        let fitting = impls.into_iter().filter_map(|it| {
            let generics: Vec<_> = (0..it.generics).map(|_| self.unifier.fresh()).collect();
            let header = Head::Tuple
                .of([it.self_type].into_iter().chain(it.argument.filter(|_| argument.is_some())));
            let asked = Head::Tuple.of(anchors.iter().copied().cloned());
            self.unifier.can_unify(&header.instantiate(&generics), &asked).then_some(it.source)
        });
        let fitting: Vec<_> = fitting.collect();
        let method = traits::method_of(of_trait);
        fitting.into_iter().filter_map(|source| self.lowerer.routine_in(source, &method)).collect()
    }

    pub(super) fn attempt_operation(&mut self, node: NodeId, operation: &Operation) -> Progress {
        let left = operation.operands[0].peeled();
        let right = operation.operands.get(1).map(Type::peeled);
        if self.is_marked(left) || right.is_some_and(|right| self.is_marked(right)) {
            return self.marked_operation(node, operation);
        }
        if self.unifier.is_open(left) {
            return Progress::Waiting;
        }
        if left.known().is_some() || right.is_some_and(|right| right.known().is_some()) {
            return self.known_operation(operation);
        }
        let is_bitwise = matches!(
            operation.operator,
            Some(Arithmetic::BitAnd | Arithmetic::BitOr | Arithmetic::BitXor)
        );
        let fits = match (&left.head, operation.operator) {
            (Head::Integer(_) | Head::Float(_) | Head::Variable(_), _) => true,
            (Head::Parameter(_), _) => self.is_erased(),
            (Head::Bool, _) => is_bitwise || operation.of_trait == "Not",
            (Head::Text, operator) => operator == Some(Arithmetic::Add),
            (Head::Set(_), Some(operator)) => library::set_operation(operator).is_some(),
            _ => false,
        };
        if !fits && matches!(left.head, Head::Parameter(_)) {
            return Progress::Failed(refusals::OPERATOR_ON_PARAMETER.to_owned());
        }
        if !fits {
            return self.no_model("this operation on", left);
        }
        match (operation.operator, operation.operands.get(1)) {
            (Some(Arithmetic::ShiftLeft | Arithmetic::ShiftRight), Some(amount)) => {
                self.require(Bound::Integer(amount.peeled().clone()), node);
            }
            (_, Some(right)) => self.require(Bound::Operands(left.clone(), right.clone()), node),
            (_, None) => {}
        }
        if matches!(left.head, Head::Set(_)) {
            self.require(Bound::Keyed(left.clone()), node);
            self.require(Bound::Derives(left.clone(), Derive::Clone), node);
        }
        self.same(&operation.result, left)
    }

    fn marked_operation(&mut self, node: NodeId, operation: &Operation) -> Progress {
        let Operation { of_trait, assigns, operands, result, .. } = operation;
        let impls = self.marked_impls(of_trait, &operands[0], operands.get(1));
        let function = match impls[..] {
            [only] => only,
            [] => {
                let argument = operands.get(1).filter(|&right| *right != operands[0]);
                let argument =
                    argument.map(|of| format!("<{}>", self.name_of(of))).unwrap_or_default();
                let of_trait = format!("{of_trait}{argument}");
                return Progress::Failed(refusals::unmarked_impl(
                    &of_trait,
                    &self.name_of(&operands[0]),
                ));
            }
            _ => return Progress::Waiting,
        };
        let instance = self.instantiate(node, function, Some(&operands[0]), &[]);
        let mut given = operands.clone();
        if *assigns {
            given[0] = Mutability::Mutable.to(operands[0].clone());
        }
        let declared = Head::Tuple.of(instance.parameters.into_iter().chain([instance.result]));
        self.same(&declared, &Head::Tuple.of(given.into_iter().chain([result.clone()])))
    }

    pub(super) fn compare(
        &mut self,
        node: NodeId,
        comparison: Comparison,
        left: &'a ast::Expr,
        right: &'a ast::Expr,
    ) -> Type {
        let left = self.operand(left, None);
        // These compare only with their own kind, so what is inside the right one can coerce.
        let is_exact = matches!(left.head, Head::Tuple | Head::Adt(_)) && !self.is_marked(&left);
        let right = self.operand(right, Some(&left).filter(|_| is_exact && !self.is_erased()));
        let derive = if comparison.is_equality() { Derive::PartialEq } else { Derive::PartialOrd };
        self.pursue(Obligation::Holds(Bound::Compares(left, right, derive)), node);
        Type::BOOL
    }

    pub(super) fn attempt_comparison(
        &mut self,
        node: NodeId,
        [left, right]: [&Type; 2],
        derive: Derive,
        is_last: bool,
    ) -> Progress {
        // A reference compares with a reference, whatever is known of the other side.
        if left.head == Head::Ref && self.unifier.is_open(right) && !is_textual(left.peeled()) {
            let target = self.unifier.fresh();
            self.unifier.unify(right, &Head::Ref.of([target.clone()]));
            self.require(Bound::Compares(left.arguments[0].clone(), target, derive), node);
            return Progress::Done;
        }
        if let (Some(left), Some(right)) = (left.pointee(), right.pointee()) {
            return self.attempt_comparison(node, [left, right], derive, is_last);
        }
        let is_open = self.unifier.is_open(left) || self.unifier.is_open(right);
        if is_open && is_last {
            self.require(Bound::Derives(left.clone(), derive), node);
            return self.same(left, right);
        }
        if self.is_marked(left.peeled()) || self.is_marked(right.peeled()) {
            let impls = self.marked_impls(&format!("{derive:?}"), left, Some(right));
            match impls[..] {
                [only] if left.head != right.head => {
                    let signature = self.signature_of(only);
                    let generics = self.fresh_generics(&signature);
                    let declared = Head::Tuple.of(signature
                        .parameters
                        .iter()
                        .filter_map(Type::pointee)
                        .cloned());
                    return self.same(
                        &declared.instantiate(&generics),
                        &Head::Tuple.of([left.clone(), right.clone()]),
                    );
                }
                [_, _, ..] if !is_last => return Progress::Waiting,
                [] if !is_open && left.head != right.head => {
                    let of_trait = format!("{derive:?}<{}>", self.name_of(right));
                    return Progress::Failed(refusals::unmarked_impl(
                        &of_trait,
                        &self.name_of(left),
                    ));
                }
                _ => {}
            }
        }
        let [left, right] = [left, right].map(Type::peeled);
        let is_int = left.integer() == Some(Integer::Int);
        let has_many_impls = is_int || is_textual(left) || left.is_sequence();
        if self.unifier.is_open(left) || (self.unifier.is_open(right) && has_many_impls) {
            return Progress::Waiting;
        }
        if left.is_sequence() && right.is_sequence() {
            let elements =
                Bound::Compares(left.arguments[0].clone(), right.arguments[0].clone(), derive);
            self.require(elements, node);
            // Only the outermost sequence has a model of its order.
            self.require(Bound::Derives(left.arguments[0].clone(), derive), node);
            return Progress::Done;
        }
        self.require(Bound::Derives(left.clone(), derive), node);
        self.attempt_operands(left, right)
    }

    /// The two sides of one of std's operators have one type, except that an `Int` takes an `i64`.
    pub(super) fn attempt_operands(&mut self, left: &Type, right: &Type) -> Progress {
        let right = right.peeled();
        let is_int = left.integer() == Some(Integer::Int);
        if is_int && (self.unifier.is_some_integer(right) || right.integer() == Some(Integer::I64))
        {
            return self.same(&Integer::I64.into(), right);
        }
        if is_textual(left) && is_textual(right) {
            return Progress::Done;
        }
        self.same(left, right)
    }

    pub(super) fn cast(&mut self, node: NodeId, value: &'a ast::Expr) -> Type {
        let to = self.names.types[&node].clone();
        if to.pointee().is_some() {
            self.check(value, &to);
            return to;
        }
        let from = self.operand(value, None);
        if is_literal_under_signs(value) {
            let literal = if to.head == Head::Char { Integer::U8.into() } else { to.clone() };
            self.unifier.unify(&from, &literal);
        }
        self.require(Bound::Castable(from), value.id);
        self.require(Bound::Castable(to.clone()), node);
        to
    }
}

//! Elaborates operators. Those of marked types become calls, and `a += b` becomes an assignment.

use super::Elaborator;
use super::call::{Hoisted, is_stable};
use crate::ir::{Arithmetic, Head, Integer, Type};
use crate::lower::library;
use crate::lower::syntax::ast;
use crate::tree::{Callee, Comparison, Expr, Kind, Mutability, NodeId};

/// Whether Rust builds its operators in, and so takes its operands by value.
fn is_primitive(of: &Type) -> bool {
    matches!(
        of.head,
        Head::Bool | Head::Char | Head::Float(_) | Head::Integer(Integer::Primitive { .. })
    )
}

/// Any string, or any reference to one, as a `&str`.
fn as_str(text: Expr) -> Expr {
    let mut text = text.peeled();
    if text.of.head == Head::Text {
        text = text.wrapped(Head::Str.into(), Kind::Unsize);
    }
    text.borrowed(Mutability::Shared)
}

impl Elaborator<'_, '_> {
    /// The call that an operator is, if it is that of a marked impl.
    fn overloaded(&self, node: NodeId) -> Option<Callee> {
        self.types.callees.get(&node).cloned()
    }

    pub(super) fn unary(
        &mut self,
        node: NodeId,
        operand: &ast::Expr,
        kind: fn(Box<Expr>) -> Kind,
    ) -> Expr {
        let operand = self.expr(operand);
        let of = self.type_of(node);
        match self.overloaded(node) {
            Some(callee) => self.called(callee, vec![operand], of, node),
            None => Expr { kind: kind(Box::new(operand.peeled())), of, node },
        }
    }

    pub(super) fn arithmetic(
        &mut self,
        node: NodeId,
        operator: Arithmetic,
        left: &ast::Expr,
        right: &ast::Expr,
    ) -> Expr {
        let left = self.expr(left);
        let right = self.expr(right);
        let of = self.type_of(node);
        if let Some(callee) = self.overloaded(node) {
            return self.called(callee, vec![left, right], of, node);
        }
        let [left, right] = match of.head {
            Head::Text => [left, as_str(right)],
            Head::Set(_) => [left, right].map(|set| set.peeled().borrowed(Mutability::Shared)),
            _ => [left, right].map(Expr::peeled),
        };
        Expr { kind: Kind::Arithmetic(operator, Box::new(left), Box::new(right)), of, node }
    }

    pub(super) fn compound(
        &mut self,
        node: NodeId,
        operator: Arithmetic,
        place: &ast::Expr,
        value: &ast::Expr,
    ) -> Expr {
        let place = self.expr(place);
        let value = self.expr(value);
        if let Some(callee) = self.overloaded(node) {
            return self.called(
                callee,
                vec![place.borrowed(Mutability::Mutable), value],
                Type::UNIT,
                node,
            );
        }
        if place.of.head == Head::Text {
            let entry = library::find(&["String"], "push_str").expect("the library has it");
            let function = self.lowerer.declare_model(entry, &Head::Text);
            let callee = Callee { function, generics: Vec::new(), path: None };
            let arguments = vec![place.borrowed(Mutability::Mutable), as_str(value)];
            return self.called(callee, arguments, Type::UNIT, node);
        }
        // Rust evaluates the right side first if both sides are primitive, and else the left.
        let mut hoisted = Hoisted::default();
        let [place, value] = if is_primitive(&place.of) && is_primitive(&value.of) {
            let value = self.hoist(value, &mut hoisted);
            [self.find_once(place, &mut hoisted), value]
        } else {
            let place = match value.may_redirect(&place) {
                true => self.borrow_once(place, &mut hoisted),
                false => self.find_once(place, &mut hoisted),
            };
            [place, self.hoist(value.peeled(), &mut hoisted)]
        };
        let kind = Kind::Arithmetic(operator, Box::new(place.clone()), Box::new(value));
        let value = Box::new(Expr { kind, of: place.of.clone(), node });
        hoisted.around(Expr {
            kind: Kind::Assign { place: Box::new(place), value },
            of: Type::UNIT,
            node,
        })
    }

    /// The same place, in a form that can be named twice.
    fn find_once(&mut self, place: Expr, hoisted: &mut Hoisted) -> Expr {
        if is_stable(&place) {
            return self.pin(place, hoisted);
        }
        self.borrow_once(place, hoisted)
    }

    fn borrow_once(&mut self, place: Expr, hoisted: &mut Hoisted) -> Expr {
        self.hoist(place.borrowed(Mutability::Mutable), hoisted).dereferenced()
    }

    pub(super) fn compare(
        &mut self,
        comparison: Comparison,
        left: &ast::Expr,
        right: &ast::Expr,
    ) -> Kind {
        let mut sides = [self.expr(left), self.expr(right)];
        while sides.iter().all(|side| side.of.pointee().is_some()) {
            sides = sides.map(Expr::dereferenced);
        }
        // A marked impl may be for a reference on one side, and so is the one of a `VecDeque`.
        let keeps_references = |side: &Expr| {
            self.lowerer.is_marked_type(side.of.peeled()) || side.of.head == Head::Deque
        };
        if !sides.iter().any(keeps_references) {
            sides = sides.map(Expr::peeled);
        }
        if !self.is_erased && !sides.iter().all(|side| is_primitive(&side.of)) {
            sides = sides.map(|side| side.borrowed(Mutability::Shared));
        }
        let [left, right] = sides.map(Box::new);
        Kind::Compare(comparison, left, right)
    }
}

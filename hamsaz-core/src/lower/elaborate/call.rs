//! Elaborates calls, and makes the order of their borrows explicit.

use super::Elaborator;
use crate::ir::{Head, Type};
use crate::lower::names::Meaning;
use crate::lower::syntax::ast;
use crate::tree::{
    Callee, Closure, ClosureParameter, Expr, Kind, Literal, LocalId, Mutability, NodeId, Pattern,
    Statement, Target,
};

/// Values that are given names, in order, before the expression that uses them.
#[derive(Default)]
pub struct Hoisted(Vec<(LocalId, Expr)>);

impl Hoisted {
    pub fn around(self, body: Expr) -> Expr {
        self.0.into_iter().rfold(body, |body, (local, value)| {
            let of = body.of.clone();
            body.wrapped(of, |body| Kind::With { local, value: Box::new(value), body })
        })
    }
}

/// Whether finding a place runs no code, but for the indexes of arrays.
pub fn is_stable(place: &Expr) -> bool {
    match &place.kind {
        Kind::Index(base, _) => matches!(base.of.head, Head::Array(_)) && is_stable(base),
        Kind::Field(base, _) | Kind::Deref(base) => is_stable(base),
        kind => matches!(kind, Kind::Local(_)),
    }
}

/// The stable place that an argument borrows mutably, if it does.
fn lent_place(argument: &Expr) -> Option<&Expr> {
    match &argument.kind {
        Kind::Borrow(Mutability::Mutable, place) if is_stable(place) => Some(place),
        _ => None,
    }
}

/// Whether evaluating it does nothing, so that it can as well be evaluated later.
fn is_inert(argument: &Expr) -> bool {
    match &argument.kind {
        Kind::AsClosure(inner) | Kind::Borrow(_, inner) => is_inert(inner),
        kind => matches!(kind, Kind::Closure(_) | Kind::Literal(_)),
    }
}

/// Whether it is a closure of which a later argument changes a variable. When it is made then matters.
fn must_come_first(argument: &Expr, later: &[Expr]) -> bool {
    let captured = argument.free_locals();
    let is_captured = |place: &Expr| place.root().is_some_and(|root| captured.contains(&root));
    let mut is_changed = false;
    for expr in later.iter().filter(|it| !is_inert(it)) {
        expr.walk(&mut |part| is_changed |= part.changed_places().into_iter().any(is_captured));
    }
    is_changed
}

impl Elaborator<'_, '_> {
    pub(super) fn hoist(&mut self, value: Expr, hoisted: &mut Hoisted) -> Expr {
        let (local, named) = self.temporary(value.of.clone(), value.node);
        hoisted.0.push((local, value));
        named
    }

    /// A stable place with its indexes evaluated and checked first, so that finding it does nothing.
    pub(super) fn pin(&mut self, place: Expr, hoisted: &mut Hoisted) -> Expr {
        let Expr { kind, of, node } = place;
        let kind = match kind {
            Kind::Field(base, position) => {
                Kind::Field(Box::new(self.pin(*base, hoisted)), position)
            }
            Kind::Deref(base) => Kind::Deref(Box::new(self.pin(*base, hoisted))),
            Kind::Index(base, index) => {
                let base = Box::new(self.pin(*base, hoisted));
                let element = Kind::Index(base, Box::new(self.hoist(*index, hoisted)));
                let checked = Expr { kind: element.clone(), of: of.clone(), node };
                // As a statement, the borrow ends before the next index is evaluated.
                let check =
                    Kind::Block(vec![Statement::Expr(checked.borrowed(Mutability::Shared))], None);
                self.hoist(Expr { kind: check, of: Type::UNIT, node }, hoisted);
                element
            }
            kind => kind,
        };
        Expr { kind, of, node }
    }

    /// A call. Rust lets `items.push(items.len())` read `items` before the borrow for `push` begins.
    /// Here such a borrow comes after the other arguments, which keep their order.
    pub(super) fn called(
        &mut self,
        callee: Callee,
        arguments: Vec<Expr>,
        of: Type,
        node: NodeId,
    ) -> Expr {
        let can_wait = |(position, argument): (usize, &Expr)| {
            let later = &arguments[position + 1..];
            lent_place(argument).is_some_and(|place| !later.iter().any(|it| it.may_redirect(place)))
        };
        let can_wait: Vec<_> = arguments.iter().enumerate().map(can_wait).collect();
        let is_read_later = |(position, argument): (usize, &Expr)| {
            let Some(root) = lent_place(argument).and_then(Expr::root) else { return false };
            let mut later = arguments[position + 1..].iter().filter(|it| !is_inert(it));
            can_wait[position] && later.any(|it| it.free_locals().contains(&root))
        };
        let is_two_phase = !self.is_erased && arguments.iter().enumerate().any(is_read_later);
        let stays = |(position, argument): (usize, &Expr)| {
            !is_two_phase
                || (is_inert(argument) && !must_come_first(argument, &arguments[position + 1..]))
        };
        let stays: Vec<_> = arguments.iter().enumerate().map(stays).collect();
        let mut hoisted = Hoisted::default();
        let prepared = |((argument, can_wait), stays): ((Expr, bool), bool)| match argument.kind {
            _ if stays => argument,
            Kind::Borrow(Mutability::Mutable, place) if can_wait => {
                self.pin(*place, &mut hoisted).borrowed(Mutability::Mutable)
            }
            _ => self.hoist(argument, &mut hoisted),
        };
        let arguments = arguments.into_iter().zip(can_wait).zip(stays).map(prepared).collect();
        hoisted.around(Expr { kind: Kind::Call(Box::new(callee), arguments), of, node })
    }

    pub(super) fn call(
        &mut self,
        node: NodeId,
        function: &ast::Expr,
        arguments: &[ast::Expr],
    ) -> Expr {
        let of = self.type_of(node);
        // Only a closure is itself an expression with a type.
        if self.types.types.contains_key(&function.id) {
            return Expr {
                kind: Kind::Invoke(self.boxed(function), self.each(arguments)),
                of,
                node,
            };
        }
        let arguments = self.each(arguments);
        self.applied(node, function.id, arguments, of)
    }

    /// The function or the constructor that `path` names, applied as `node`.
    fn applied(&mut self, node: NodeId, path: NodeId, arguments: Vec<Expr>, of: Type) -> Expr {
        if let Some(callee) = self.types.callees.get(&node) {
            return self.called(callee.clone(), arguments, of, node);
        }
        let fields = arguments.into_iter().enumerate().collect();
        Expr {
            kind: Kind::Construct { variant: self.variant_at(path), fields, base: None },
            of,
            node,
        }
    }

    pub(super) fn path_value(&mut self, node: NodeId, of: Type) -> Expr {
        let kind = match &self.names.meanings[&node] {
            Meaning::Local(local) => Kind::Local(*local),
            Meaning::LocalConstant(position) => Kind::Constant(*position),
            Meaning::Number(value, _) => Kind::Literal(Literal::Integer(value.clone())),
            Meaning::Unprinted => Kind::Literal(Literal::Text("..".to_owned())),
            _ if of.head == Head::Closure => self.forwarding_closure(node, &of),
            _ => return self.applied(node, node, Vec::new(), of),
        };
        Expr { kind, of, node }
    }

    /// A function as a value is a closure that passes its arguments on.
    fn forwarding_closure(&mut self, node: NodeId, of: &Type) -> Kind {
        let (result, types) = of.arguments.split_last().expect("a closure has a result");
        let mut parameters = Vec::new();
        let mut arguments = Vec::new();
        for of in types {
            let (local, named) = self.temporary(of.clone(), node);
            let pattern = Pattern::binding(local, of.clone(), node);
            parameters.push(ClosureParameter { pattern, is_higher_ranked: false });
            arguments.push(named);
        }
        let body = self.applied(node, node, arguments, result.clone());
        Kind::Closure(Box::new(Closure { target: Target(node), is_move: false, parameters, body }))
    }
}

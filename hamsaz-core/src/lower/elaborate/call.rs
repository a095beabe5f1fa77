//! Elaborates calls, and makes the order of their borrows explicit.

use super::Elaborator;
use crate::ir::{Head, Type};
use crate::lower::bounds::Bound;
use crate::lower::library::{self, Entry};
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

/// A stable place with other indexes, innermost first. `replace` is given the array and the index.
fn replace_indexes(place: Expr, replace: &mut dyn FnMut(&Expr, Expr) -> Expr) -> Expr {
    let kind = match place.kind {
        Kind::Field(base, position) => {
            Kind::Field(Box::new(replace_indexes(*base, replace)), position)
        }
        Kind::Deref(base) => Kind::Deref(Box::new(replace_indexes(*base, replace))),
        Kind::Index(base, index) => {
            let base = replace_indexes(*base, replace);
            let index = replace(&base, *index);
            Kind::Index(Box::new(base), Box::new(index))
        }
        kind => kind,
    };
    Expr { kind, ..place }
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
        let node = place.node;
        let mut steps = Vec::new();
        let mut indexes = Vec::new();
        // They are one value, since the temporaries of a value that names another would end early.
        let named = replace_indexes(place, &mut |base, index| {
            let (local, named) = self.temporary(index.of.clone(), node);
            let pattern = Pattern::binding(local, index.of.clone(), node);
            steps.push(Statement::Let { pattern, value: Some(index), otherwise: None });
            let of = base.of.item();
            let element = Expr {
                kind: Kind::Index(Box::new(base.clone()), Box::new(named.clone())),
                of,
                node,
            };
            steps.push(Statement::Expr(element.borrowed(Mutability::Shared)));
            indexes.push(named.clone());
            named
        });
        if indexes.is_empty() {
            return named;
        }
        let of = Head::Tuple.of(indexes.iter().map(|it| it.of.clone()));
        let tuple = Expr { kind: Kind::Tuple(indexes), of: of.clone(), node };
        let all = self.hoist(tuple.wrapped(of, |tuple| Kind::Block(steps, Some(tuple))), hoisted);
        let mut positions = 0..;
        replace_indexes(named, &mut |_, index| {
            let position = positions.next().unwrap_or_default();
            all.clone().wrapped(index.of, |all| Kind::Field(all, position))
        })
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
        let (callee, arguments) = self.with_explicit_iterators(callee, arguments);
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

    /// Calls `into_iter` on each hash collection or heap that a method of std would iterate over by
    /// itself, so that a replica can fix the order there. So it does on a heap that a marked function
    /// can only iterate over.
    fn with_explicit_iterators(
        &mut self,
        mut callee: Callee,
        mut arguments: Vec<Expr>,
    ) -> (Callee, Vec<Expr>) {
        let is_direct = |(entry, _): (&Entry, _)| entry.name == "into_iter";
        if self.is_erased || self.lowerer.model(callee.function).is_some_and(is_direct) {
            return (callee, arguments);
        }
        let signature = self.lowerer.declared[callee.function.0].signature.clone();
        for bound in &signature.bounds {
            let Bound::Yields(subject @ Type { head: Head::Parameter(index), .. }, item) = bound
            else {
                continue;
            };
            let Some(position) = signature.parameters.iter().position(|of| of == subject) else {
                continue;
            };
            let is_heap = self.lowerer.program.is_heap(arguments[position].of.peeled());
            let is_marked = self.lowerer.routine(callee.function).is_some();
            if is_marked && !(is_heap && signature.only_iterates_over(*index)) {
                continue;
            }
            let argument =
                self.iterator_of(arguments[position].clone(), &item.instantiate(&callee.generics));
            callee.generics[*index] = argument.of.clone();
            arguments[position] = argument;
        }
        (callee, arguments)
    }

    /// `into_iter` of a collection whose order is not fixed. Any other value is left as it is.
    pub(super) fn iterator_of(&mut self, items: Expr, item: &Type) -> Expr {
        let collection = items.of.peeled();
        if !collection.is_hashed() && !self.lowerer.program.is_heap(collection) {
            return items;
        }
        let entry = library::find(&[library::ANY], "into_iter").expect("the library has it");
        let function = self.lowerer.declare_model(entry, &Head::Iterator);
        let callee =
            Callee { function, generics: vec![items.of.clone(), item.clone()], path: None };
        // A node of its own gives it a site of its own.
        let node = NodeId(self.origins.len());
        self.origins.push(self.origins[items.node.0].clone());
        Expr {
            kind: Kind::Call(Box::new(callee), vec![items]),
            of: Head::Iterator.of([item.clone()]),
            node,
        }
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
            Meaning::Float(digits, _) => Kind::Literal(Literal::Float(digits.clone())),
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

//! Refuses what is well typed and still has no model.

use super::provenance::Provenance;
use crate::ir::{Head, Type};
use crate::lower::refusals;
use crate::tree::{Expr, Function, Kind, Mutability, NodeId, Pattern, PatternKind};
use syn::Error;

const PART_OF_SLICE: &str =
    "the analysis has no model of changing a part of a slice: use `iter_mut().skip(..).take(..)`";

pub fn check(function: &Function, provenance: &Provenance<'_, '_>) -> Vec<Error> {
    let mut errors = Vec::new();
    let mut refuse = |node: NodeId, message: &str| {
        errors.push(Error::new_spanned(&function.origins[node.0], message));
    };
    let guards = function.guards.iter().map(|guard| &guard.holds);
    let promised = function.promises.iter().flat_map(|promise| {
        promise.olds.iter().map(|(_, old)| old).chain([&promise.condition.holds])
    });
    for change in guards.chain(promised).filter_map(|it| first_change(it, provenance)) {
        refuse(change, refusals::GUARD_CHANGES);
    }
    let olds = function.promises.iter().flat_map(|promise| &promise.olds);
    for (_, old) in olds.filter(|(_, old)| borrows(old)) {
        refuse(
            old.node,
            "a promise keeps `old(..)` after the call, so that cannot borrow: use `cloned` or `to_owned` inside it",
        );
    }
    // Only some runs of a call evaluate its `old(..)`, so an effect would set those apart.
    let is_callers = |head: &Head| matches!(head, Head::Closure | Head::Iterator);
    for (_, old) in function.promises.iter().flat_map(|promise| &promise.olds) {
        let types =
            Vec::from_iter(old.free_locals().into_iter().map(|it| &function.locals[it.0].of));
        if types.iter().any(|of| of.mentions(&is_callers)) {
            refuse(old.node, "`old(..)` cannot use a closure or an iterator that is an argument");
        } else if types.iter().any(|of| provenance.may_hold_inner_pointer(of)) {
            // The analysis evaluates it on copies of the arguments, which would share such a target.
            refuse(
                old.node,
                "`old(..)` cannot use an argument that holds a `&mut`: pass the `&mut` by itself",
            );
        }
    }
    let mut patterns: Vec<_> = function.parameters.iter().collect();
    function.walk(&mut |expr| {
        let is_part = |place: &Expr| matches!(place.kind, Kind::Subslice(..) | Kind::Unsize(_));
        for place in expr.changed_places().into_iter().filter(|it| it.bases().any(is_part)) {
            refuse(place.node, PART_OF_SLICE);
        }
        // Which of the two sequences Rust then indexes depends on their type.
        if let Kind::Index(base, index) | Kind::Subslice(base, index) = &expr.kind
            && index.may_redirect(base)
        {
            refuse(
                index.node,
                "this index changes the reference that is indexed: compute it first, with `let`",
            );
        }
        if matches!(&expr.kind, Kind::ConvertUnseen(error) if provenance.carries_state(error)) {
            refuse(
                expr.node,
                "this `?` hands a `&mut` to a `From` that the analysis cannot see: put #[replicated] on that impl, or use `map_err`",
            );
        }
        patterns.extend(expr.patterns().into_iter().map(|(pattern, _)| pattern));
        if let Some(message) = closure_obstacle(function, expr) {
            refuse(expr.node, message);
        }
    });
    for pattern in patterns {
        pattern.walk(&mut |part: &Pattern| {
            if matches!(&part.kind, PatternKind::Slice { rest: Some(rest), .. } if rest.borrows_mutably()) {
                refuse(part.node, PART_OF_SLICE);
            }
        });
    }
    errors
}

/// Where code that may only look changes something that it did not declare itself.
fn first_change(code: &Expr, provenance: &Provenance<'_, '_>) -> Option<NodeId> {
    let outer = code.free_locals();
    let mut found = None;
    code.walk(&mut |expr| {
        let is_variable = |place: &Expr| place.root().is_some_and(|root| outer.contains(&root));
        let changed = match &expr.kind {
            Kind::Assign { place, .. } | Kind::Borrow(Mutability::Mutable, place) => {
                Some(&**place).filter(|place| is_variable(place) || provenance.is_in_state(place))
            }
            Kind::Call(callee, arguments) => {
                arguments.iter().find(|it| provenance.may_be_changed_by(callee, it))
            }
            // A `&mut` into the state that a pattern binds is harmless until it is used as above.
            _ => expr
                .changed_places()
                .into_iter()
                .find(|place| is_variable(place) && !provenance.lends_state(place)),
        };
        found = found.or(changed.map(|place| place.node));
    });
    found
}

fn closure_obstacle(function: &Function, expr: &Expr) -> Option<&'static str> {
    let Kind::Closure(closure) = &expr.kind else { return None };
    // A closure is modelled as sharing its variables, which a `move` of a `mut` one does not.
    if closure.is_move && expr.free_locals().iter().any(|it| function.locals[it.0].is_mutable) {
        return Some(
            "the analysis has no model of a `move` closure that takes a `mut` variable: drop the `move`",
        );
    }
    // The variables of a closure end with its call, so another could not go on sharing them.
    closure.body.of.mentions(&|head| *head == Head::Closure).then_some(
        "the analysis has no model of a closure that returns a closure: give one closure all the parameters",
    )
}

/// Whether a value surely borrows. A `&str` may be `'static`, unless it is taken of a `String`.
fn borrows(value: &Expr) -> bool {
    fn has_borrow(of: &Type) -> bool {
        match of.head {
            Head::Ref => of.arguments[0].head != Head::Str,
            _ => of.arguments.iter().any(has_borrow),
        }
    }
    let mut has_string = false;
    value.walk(&mut |inner| has_string |= inner.of.head == Head::Text);
    has_borrow(&value.of) || (has_string && value.of.head == Head::Ref)
}

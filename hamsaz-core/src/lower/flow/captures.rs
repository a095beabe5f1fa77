//! Finds what a closure must take when it is made.
//!
//! In the IR a closure shares the variables around it. In Rust it captures places, and the two
//! differ if a variable is changed while the closure lives. The borrow checker allows that once the
//! closure has moved the value out, or has borrowed only the target of a reference.

use crate::ir::{Head, Type};
use crate::tree::{Closure, Expr, Function, Kind, NodeId, Path, Target};
use rustc_hash::FxHashMap;
use syn::Error;

/// A place that the code around a closure may change while the closure lives.
pub struct Capture {
    pub place: Expr,
    /// Whether the closure writes to it, and so keeps a pointer and not a copy.
    pub is_changed: bool,
}

/// By the closure's target.
pub type Captures = FxHashMap<Target, Vec<Capture>>;

/// A use of a plain place in a closure.
struct Use<'e> {
    place: &'e Expr,
    path: Path,
    /// Whether it may be moved, or taken apart by a pattern.
    is_taken: bool,
}

struct Change<'e> {
    path: Path,
    of: &'e Type,
    is_assignment: bool,
}

pub fn find(function: &Function, errors: &mut Vec<Error>) -> Captures {
    let mut short_lived = Vec::new();
    let mut captures = Captures::default();
    function.walk(&mut |expr| match &expr.kind {
        // No other code runs between such a closure's making and its last call.
        Kind::Call(_, arguments) if !keeps_closures(expr, arguments) => {
            short_lived.extend(arguments.last().and_then(target_of));
        }
        Kind::Closure(closure) if !short_lived.contains(&closure.target) => {
            let mut outside = Vec::new();
            function.roots().for_each(|root| changes(root, Some(closure.target), &mut outside));
            match of_closure(expr, &outside) {
                Ok(found) => drop(captures.insert(closure.target, found)),
                Err(node) => errors.push(Error::new_spanned(
                    &function.origins[node.0],
                    "the analysis has no model of a closure that takes a variable which is also given a new value: use another variable for that",
                )),
            }
        }
        _ => {}
    });
    captures
}

/// Whether a closure changes a variable around it, other than through a reference.
pub fn changes_variable(closure: &Closure) -> bool {
    let mut found = Vec::new();
    changes(&closure.body, None, &mut found);
    let declared = closure.body.declared_locals();
    found.iter().any(|it| !declared.contains(&it.path.root) && !it.path.follows_a_reference())
}

/// Whether a call can hand on a closure, in its result or through a `&mut`.
fn keeps_closures(call: &Expr, arguments: &[Expr]) -> bool {
    let is_lazy = |of: &Type| of.mentions(&|head| matches!(head, Head::Closure | Head::Iterator));
    let can_store =
        |it: &Expr| it.of.head == Head::Mut && it.of.mentions(&|head| *head == Head::Closure);
    is_lazy(&call.of) || arguments.iter().any(can_store)
}

fn target_of(expr: &Expr) -> Option<Target> {
    if let Kind::Closure(closure) = &expr.kind { Some(closure.target) } else { None }
}

fn changes<'e>(expr: &'e Expr, skipped: Option<Target>, found: &mut Vec<Change<'e>>) {
    if skipped.is_some() && target_of(expr) == skipped {
        return;
    }
    let is_assignment = matches!(expr.kind, Kind::Assign { .. });
    for place in expr.changed_places() {
        found.extend(place.enclosing_path().map(|path| Change {
            path,
            of: &place.of,
            is_assignment,
        }));
    }
    for operand in expr.operands() {
        changes(operand, skipped, found);
    }
}

fn uses<'e>(expr: &'e Expr, is_value: bool, found: &mut Vec<Use<'e>>) {
    if let Some(path) = expr.path() {
        let is_copied = matches!(
            expr.of.head,
            Head::Bool | Head::Char | Head::Integer(_) | Head::Float(_) | Head::Ref
        );
        return found.push(Use { place: expr, path, is_taken: is_value && !is_copied });
    }
    // An operand's position in the list of operands, if it is only borrowed or written to.
    let place = match expr.kind {
        Kind::Borrow(..) | Kind::Index(..) | Kind::Subslice(..) | Kind::Unsize(_) => Some(0),
        Kind::Assign { .. } => Some(1),
        _ => None,
    };
    for (position, operand) in expr.operands().into_iter().enumerate() {
        uses(operand, place != Some(position), found);
    }
}

/// Fails with the use that has no model.
fn of_closure(closure: &Expr, outside: &[Change<'_>]) -> Result<Vec<Capture>, NodeId> {
    let mut inside = Vec::new();
    changes(closure, None, &mut inside);
    let mut all = Vec::new();
    uses(closure, true, &mut all);
    let outer = closure.free_locals();
    all.retain(|it| outer.contains(&it.path.root));

    let mut captures = Vec::new();
    for (position, Use { place, path, .. }) in all.iter().enumerate() {
        let covers = |(at, other): (usize, &Use<'_>)| {
            path.starts_with(&other.path) && (other.path != *path || at < position)
        };
        if all.iter().enumerate().any(covers) {
            continue;
        }
        let is_changed = inside.iter().any(|it| it.path.starts_with(path));
        let is_taken = all.iter().any(|it| it.is_taken && it.path.starts_with(path));
        let can_part = !path.follows_a_reference() || place.of.mentions_a_reference();
        let others: Vec<_> = outside.iter().filter(|it| it.path.overlaps(path)).collect();
        // A copy of the place would not do: the closure writes to it, or it only leads to what changes.
        let is_beyond_a_copy = |other: &&Change<'_>| {
            (is_changed && other.is_assignment && can_part)
                || (other.path.follows_a_reference_in(path) && other.of.mentions_a_reference())
        };
        if is_taken && others.iter().any(is_beyond_a_copy) {
            return Err(place.node);
        }
        let is_redirected = others.iter().any(|it| path.follows_a_reference_in(&it.path));
        let is_replaced = !is_changed
            && !others.is_empty()
            && can_part
            && (is_taken || place.of.mentions_a_reference());
        if is_redirected || is_replaced {
            captures.push(Capture { place: (*place).clone(), is_changed });
        }
    }
    Ok(captures)
}

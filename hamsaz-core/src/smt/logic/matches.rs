//! Shows that a search for one value is the same after another value was removed.
//!
//! Z3 cannot see that two sums or searches are equal because their tests agree at each item. Beside
//! `item == a`, though, the test `item != b` is `a != b`. Where that is known, the two become one term.

use super::rewrite::Rewriter;
use super::term::{Binder, Node, Op, Term};
use rustc_hash::FxHashMap;

/// The same term, with the value in place of the item wherever the two are known to be equal.
pub fn with_matches_fixed(term: Term) -> Term {
    visit(term, &mut FxHashMap::default())
}

fn visit(term: Term, done: &mut FxHashMap<Term, Term>) -> Term {
    if let Some(&known) = done.get(&term) {
        return known;
    }
    let node = term.node();
    let mut arguments: Vec<_> = node.arguments.iter().map(|&part| visit(part, done)).collect();
    if let (Op::Bind(Binder::Sum, _), [guard, each]) = (&node.op, &mut arguments[..])
        && let (Op::Ite, &[test, then, otherwise]) = (&each.node().op, &each.node().arguments[..])
        && otherwise == Term::int(0)
        && test.conjuncts().into_iter().any(|part| matched(part).is_some())
    {
        *guard = fixed(*guard & test);
        *each = then;
    }
    let rebuilt =
        if arguments == node.arguments { term } else { Term::rebuild(&node.op, arguments) };
    let result = if node.op == Op::And { fixed(rebuilt) } else { rebuilt };
    done.insert(term, result);
    result
}

fn fixed(conjunction: Term) -> Term {
    let parts = conjunction.conjuncts();
    let Some((equality, (item, value))) = parts.iter().find_map(|&it| Some((it, matched(it)?)))
    else {
        return conjunction;
    };
    // Under another binder, the same term would stand for another item.
    let mut replace = Rewriter::new(|part, node: &Node, _| match node.op {
        _ if part == item => Some(value),
        Op::Bind(..) => Some(part),
        _ => None,
    });
    equality & replace.apply(Term::all(parts.into_iter().filter(|&part| part != equality)))
}

/// If a formula equates an entry that a bound variable picks with a value that none does, those two.
fn matched(formula: Term) -> Option<(Term, Term)> {
    let node = formula.node();
    let (Op::Equal, &[a, b]) = (&node.op, &node.arguments[..]) else { return None };
    let is_entry = |node: &Node| node.loose > 0 && matches!(node.op, Op::Apply(_));
    [(a, b), (b, a)]
        .into_iter()
        .find(|(item, value)| is_entry(&item.node()) && value.node().loose == 0)
}

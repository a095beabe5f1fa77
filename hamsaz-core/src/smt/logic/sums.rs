//! Rewrites a sum so that what a call changes stands apart from what it leaves alone.

use super::rewrite::{Rewriter, assumption};
use super::term::{Binder, Node, Op, Sort, Term};

/// How many times one sum is split on a condition. Each split doubles its size.
const SPLIT_LIMIT: u32 = 7;

/// The first subterm outside any binder that passes `test`.
fn find<T>(terms: [Term; 2], mut test: impl FnMut(Term, &Node) -> Option<T>) -> Option<T> {
    let mut found = None;
    for term in terms {
        term.walk(&mut |term, node| {
            if found.is_none() {
                found = test(term, node);
            }
            found.is_none() && node.variables != 0 && !matches!(node.op, Op::Bind(..))
        });
    }
    found
}

/// The sum of `term` over the values of `variables` that satisfy `guard`, in terms of plain sums.
pub fn normalise(variables: &[Term], guard: Term, term: Term) -> Term {
    split(variables, guard, term, SPLIT_LIMIT)
}

/// For a sum over the items before some index, the term at that index and the sum over all items.
/// A loop that checks each line against what the earlier ones have left makes such a sum.
pub fn past_its_end(variables: &[Term], guard: Term, term: Term) -> Option<[Term; 2]> {
    let &[index] = variables else { return None };
    let one = Term::int(1);
    let end_of = |bound: Term| {
        let (atom, is_positive) = bound.literal();
        let node = atom.node();
        let (Op::AtLeastZero, &[gap]) = (&node.op, &node.arguments[..]) else { return None };
        let end = if is_positive { gap + index + one } else { index - gap };
        (!end.mentions(variables)).then_some((bound, end))
    };
    let bounds = guard.conjuncts();
    let ends: Vec<_> = bounds.iter().copied().filter_map(end_of).collect();
    // The other end, and the start, keep the whole sum finite.
    let is_finite = ends.len() == 2 && bounds.contains(&Term::int(0).at_most(index));
    let is_length =
        |end: Term| matches!(end.node().op, Op::Apply(_)) && end.node().arguments.is_empty();
    let &(bound, end) = ends.iter().min_by_key(|(_, end)| is_length(*end)).filter(|_| is_finite)?;
    let rest = Term::all(bounds.into_iter().filter(|&other| other != bound));
    let next = rest.pick(term, Term::int(0)).substitute(variables, &[end]);
    Some([next, Term::bind(Binder::Sum, variables, &[rest, term])])
}

fn split(variables: &[Term], guard: Term, term: Term, splits: u32) -> Term {
    let zero = Term::int(0);
    let term = assumption(guard).apply(term);
    if variables.is_empty() || guard == Term::FALSE || term == zero {
        return guard.pick(term, zero);
    }
    if splits == 0 {
        return Term::bind(Binder::Sum, variables, &[guard, term]);
    }
    // Where a call wrote: the sum as if it had not, corrected at that key. Every collection stays
    // finite when such an equality is taken to be false, so both sums exist.
    if let Some((equality, (variable, key))) =
        find([guard, term], |t, _| Some((t, t.pins(variables)?)))
    {
        let rest: Vec<_> = variables.iter().copied().filter(|&v| v != variable).collect();
        let mut deny = Rewriter::new(|term, node: &Node, _| match node.op {
            Op::Bind(..) => Some(term),
            _ => (term == equality).then_some(Term::FALSE),
        });
        let old_guard = deny.apply(guard);
        let old_term = deny.apply(term);
        let at_key = |guard: Term, term: Term| {
            let [guard, term] = [guard, term].map(|part| part.substitute(&[variable], &[key]));
            split(&rest, guard, term, splits - 1)
        };
        let splits = if rest.is_empty() { splits } else { splits - 1 };
        return split(variables, old_guard, old_term, splits) + at_key(guard, term)
            - at_key(old_guard, old_term);
    }
    let is_fixed = |part: Term, node: &Node| {
        (node.sort == Sort::Bool && part.as_bool().is_none() && !part.mentions(variables))
            .then_some(part)
    };
    // A condition inside a key, or inside a term that is the same at every point, is no obstacle.
    let mut fixed = None;
    for root in [guard, term] {
        root.walk(&mut |part, node| {
            fixed = fixed.or_else(|| is_fixed(part, node));
            let is_structure = matches!(node.op, Op::And | Op::Not | Op::Ite | Op::Linear(..));
            fixed.is_none() && is_structure && part.mentions(variables)
        });
    }
    if let Some(condition) = fixed {
        let (atom, _) = condition.literal();
        let case = |truth: bool| {
            let mut fix = Rewriter::new(|term, _: &Node, _| (term == atom).then_some(truth.into()));
            split(variables, fix.apply(guard), fix.apply(term), splits - 1)
        };
        return atom.pick(case(true), case(false));
    }
    // What is left is put in one form, so that equal sums cancel: over positive flags, of one term.
    let node = term.node();
    let one = Term::int(1);
    let part = |guard, term| split(variables, guard, term, splits - 1);
    let is_flag_denied = |part: &Term| matches!(part.literal(), (flag, false) if matches!(flag.node().op, Op::Apply(_)));
    match (&node.op, &node.arguments[..]) {
        (Op::Int(_), _) if term != one => term * split(variables, guard, one, splits),
        (Op::Linear(factors, constant), parts) => {
            let sums = factors
                .iter()
                .cloned()
                .zip(parts.iter().map(|&term| split(variables, guard, term, splits)));
            Term::linear(sums) + split(variables, guard, Term::int(constant.clone()), splits)
        }
        (Op::Ite, &[condition, then, otherwise]) if term.mentions(variables) => {
            part(guard, otherwise) + part(guard & condition, then - otherwise)
        }
        _ if let Some(denied) = guard.conjuncts().into_iter().find(is_flag_denied) => {
            let rest = Term::all(guard.conjuncts().into_iter().filter(|&other| other != denied));
            part(rest, term) - part(rest & !denied, term)
        }
        _ => Term::bind(Binder::Sum, variables, &[guard, term]),
    }
}

//! Reads a loop that makes entries on demand as one that finds them all there.
//!
//! Nothing reads an absent entry, so it may as well hold what `or_insert` would give it. A pass
//! then need not ask whether an earlier one made the entry.

use super::loops::is_impossible;
use super::summary::Carried;
use crate::smt::logic::rewrite::{Definition, expand};
use crate::smt::logic::term::{Op, Sort, Symbol, Term};
use rustc_hash::FxHashMap;

/// What a leaf of a new entry may start from, as a function of its keys.
fn candidates(leaf: &Carried) -> Vec<Term> {
    if leaf.next.sort() == Sort::Bool {
        return vec![Term::FALSE, Term::TRUE];
    }
    let mut found = Vec::new();
    leaf.next.walk(&mut |_, node| {
        if let (Op::Ite, &[_, present, absent]) = (&node.op, &node.arguments[..])
            && present.node().op == Op::Apply(leaf.symbol)
        {
            found.push(absent.substitute(&present.node().arguments, &leaf.keys));
        }
        !matches!(node.op, Op::Bind(..))
    });
    found.push(Term::int(0));
    found.dedup();
    found
}

/// The leaves of a loop over `items`, if any of them can be freed of a test for its entry. Those
/// of a collection must come after its membership.
pub fn with_defaults(mut leaves: Vec<Carried>, items: &[Term]) -> Option<Vec<Carried>> {
    let symbols: Vec<_> = leaves.iter().map(|leaf| leaf.symbol).collect();
    // Each leaf that has a default, as any value at all that is the default where it is absent.
    let mut defaulted = FxHashMap::<Symbol, Definition>::default();
    for index in 0..leaves.len() {
        let container =
            |leaf: &&Carried| leaves.iter().find(|it| Some(it.symbol) == leaf.container);
        let leaf = &leaves[index];
        let around: Vec<_> = std::iter::successors(container(&leaf), container).collect();
        let Some(entry) = around.first() else { continue };
        let always = |it: &&Carried| {
            (it.symbol, Definition { parameters: it.keys.clone(), body: Term::TRUE })
        };
        let next = expand(leaf.next, &around.iter().map(always).collect());
        if next == leaf.next {
            continue;
        }
        let is_there = expand(entry.symbol.of(&entry.keys), &defaulted);
        let fits = |default: Term| {
            let mut defaulted = defaulted.clone();
            let body = is_there.pick(leaf.symbol.of(&leaf.keys), default);
            defaulted.insert(leaf.symbol, Definition { parameters: leaf.keys.clone(), body });
            let differs = !next.equals(entry.next.pick(leaf.next, default));
            is_impossible(expand(differs, &defaulted)).then_some((default, defaulted))
        };
        let is_fixed = |default: &Term| !default.mentions(items) && !default.applies(&symbols);
        if let Some((default, more)) = candidates(leaf).into_iter().filter(is_fixed).find_map(fits)
        {
            let initial = entry.initial.pick(leaf.initial, default);
            leaves[index].initial = initial;
            leaves[index].next = next;
            defaulted = more;
        }
    }
    for leaf in leaves.iter_mut().filter(|leaf| defaulted.contains_key(&leaf.symbol)) {
        leaf.container = None;
    }
    (!defaulted.is_empty()).then_some(leaves)
}

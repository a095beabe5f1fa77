//! Makes a formula linear by forgetting what its products are.
//!
//! That a total is the same in both orders, or is not negative, seldom rests on how it multiplies a
//! price by a count. Z3 is far weaker once it sees a product, so it is first asked without.

use super::term::{Declaration, Interval, Op, Symbol, Term};
use rustc_hash::FxHashMap;

impl Term {
    /// It with an unknown function for each product or quotient of two unknowns. The function keeps
    /// the bounds that follow from the operands', so whatever satisfies this satisfies the result.
    pub fn without_products(self) -> Term {
        linear(self, &mut FxHashMap::default())
    }
}

fn linear(term: Term, done: &mut FxHashMap<Term, Term>) -> Term {
    if let Some(&known) = done.get(&term) {
        return known;
    }
    let node = term.node();
    let arguments: Vec<_> = node.arguments.iter().map(|&part| linear(part, done)).collect();
    let result = match node.op {
        Op::Multiply => function(&node.op, node.interval).of(&arguments),
        Op::Divide | Op::Modulo if arguments[1].as_int().is_none() => {
            function(&node.op, node.interval).of(&arguments)
        }
        _ if arguments == node.arguments => term,
        _ => Term::rebuild(&node.op, arguments),
    };
    done.insert(term, result);
    result
}

fn function(op: &Op, Interval { low, high }: Interval) -> Symbol {
    let range = low.zip(high).map(|(low, high)| (low.into(), high.into()));
    let is_unbounded = range.is_none();
    let (symbol, is_new) =
        Symbol::named(format!("{op:?} in {low:?}..={high:?}"), || Declaration::within(range));
    if let Some(low) = low.filter(|_| is_new && is_unbounded) {
        let operands = Term::fresh_variables(2);
        symbol.set_law(Term::int(low).at_most(symbol.of(&operands)).for_all(&operands));
    }
    symbol
}

//! Version vectors, as integers in the same order, so that they can be keys.
//!
//! In a proof, functions with laws relate a vector to its counts. In a search for a witness, the
//! counts of a few replicas are its digits.

use super::term::{Declaration, Sort, Symbol, Term};
use crate::ir::Integer;
use num_bigint::BigInt;
use num_traits::ToPrimitive;

/// How many replicas the vectors of a witness know.
pub const REPLICAS: u32 = 3;

/// The counts in a witness are below this.
pub const BASE: u64 = 8;

pub fn weight(replica: u32) -> u64 {
    BASE.pow(REPLICAS - 1 - replica)
}

pub fn digit(vector: Term, replica: u32) -> Term {
    vector.quotient(Term::int(weight(replica))).modulo(Term::int(BASE))
}

pub fn greater(a: Term, b: Term) -> Term {
    a.below(b).pick(b, a)
}

/// The numbers that stand for the vectors of a witness.
pub fn small_range() -> (BigInt, BigInt) {
    (BigInt::ZERO, (BASE.pow(REPLICAS) - 1).into())
}

/// That a vector of a witness is easy to read.
pub fn is_plain(vector: Term) -> Term {
    Term::all((0..REPLICAS).map(|replica| digit(vector, replica).at_most(Term::int(2))))
}

/// The replicas and counts in a vector of a witness, but for the zeros.
pub fn counts(vector: &BigInt) -> Vec<(u32, u64)> {
    let count = |replica| (replica, vector.to_u64().unwrap_or(0) / weight(replica) % BASE);
    (0..REPLICAS).map(count).filter(|&(_, count)| count > 0).collect()
}

/// A function whose `law` holds for all values of `variables` variables.
fn function(
    name: &str,
    declaration: Declaration,
    variables: usize,
    law: impl FnOnce(Symbol, &[Term]) -> Term,
) -> Symbol {
    let (symbol, is_new) = Symbol::named(format!("versions {name}"), || declaration);
    if is_new {
        let variables = Term::fresh_variables(variables);
        symbol.set_law(law(symbol, &variables).for_all(&variables));
    }
    symbol
}

/// That of a count, and of the number of a replica.
fn u64_range() -> (BigInt, BigInt) {
    Integer::USIZE.range().unwrap_or_default()
}

pub fn count(vector: Term, replica: Term) -> Term {
    let zero = Term::int(0);
    let law = |count: Symbol, x: &[Term]| count.of(&[zero, x[0]]).equals(zero);
    function("count", Declaration::within(Some(u64_range())), 1, law).of(&[vector, replica])
}

pub fn declaration() -> Declaration {
    Declaration { is_versions: true, ..Declaration::of(Sort::Int) }
}

pub fn with_count(arguments: &[Term]) -> Term {
    let law = |with: Symbol, x: &[Term]| {
        let expected = x[3].equals(x[1]).pick(x[2], count(x[0], x[3]));
        (x[1].between(&u64_range()) & x[2].between(&u64_range()))
            .implies(count(with.of(&x[..3]), x[3]).equals(expected))
    };
    function("with", declaration(), 4, law).of(arguments)
}

pub fn join(a: Term, b: Term) -> Term {
    let law = |join: Symbol, x: &[Term]| {
        count(join.of(&x[..2]), x[2]).equals(greater(count(x[0], x[2]), count(x[1], x[2])))
    };
    if a == b { a } else { function("join", declaration(), 3, law).of(&[a.min(b), a.max(b)]) }
}

pub fn covers(a: Term, b: Term) -> Term {
    let law = |covers: Symbol, x: &[Term]| {
        let replica = Term::fresh_variables(1);
        let holds = covers.of(x);
        let everywhere = replica[0]
            .between(&u64_range())
            .implies(count(x[1], replica[0]).at_most(count(x[0], replica[0])))
            .for_all(&replica);
        holds.equals(everywhere) & (holds & covers.of(&[x[1], x[0]])).implies(x[0].equals(x[1]))
    };
    if a == b {
        Term::TRUE
    } else {
        function("covers", Declaration::of(Sort::Bool), 2, law).of(&[a, b])
    }
}

/// If one of two terms is plainly a vector, that they are equal or differ at some replica.
pub fn extensionality(a: Term, b: Term) -> Option<Term> {
    (a.node().is_versions || b.node().is_versions).then(|| {
        let replica = Symbol::fresh(Declaration::within(Some(u64_range()))).of(&[]);
        a.equals(b) | !count(a, replica).equals(count(b, replica))
    })
}

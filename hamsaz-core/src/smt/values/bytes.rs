//! Long arrays of bytes that serve as keys, such as hashes and public keys, each as one number.
//!
//! With an integer for each byte, every quantifier over such a map has 32 variables. The number has
//! the bytes as its digits, first to last, so nothing is lost and it orders as the array does.

use super::table::Table;
use super::value::Value;
use crate::ir::{Head, Integer, MarkedImpls, Program, Type};
use crate::smt::logic::term::{Op, Term};
use num_bigint::BigInt;
use num_traits::ToPrimitive;
use rustc_hash::FxHashMap;
use std::ops::RangeInclusive;

/// Shorter arrays do well enough byte by byte.
const PACKED_LENGTHS: RangeInclusive<usize> = 9..=128;

/// The length of an array of this type, if it is one number. Only keys are, since a byte at an
/// unknown index takes a division.
pub fn packed_length(program: &Program, of: &Type) -> Option<usize> {
    let Head::Array(length) = of.head else { return None };
    if !PACKED_LENGTHS.contains(&length) || of.arguments[0].integer() != Some(Integer::U8) {
        return None;
    }
    let holds_it = |outer: &Type| program.holds(outer, &|part| part == of);
    let is_keyed_by_it = |part: &Type| {
        matches!(part.head, Head::Map(_) | Head::Set(_)) && holds_it(&part.arguments[0])
    };
    let mut fields = program.adts.iter().flat_map(|adt| &adt.variants).flat_map(|it| &it.fields);
    // The sort key of a marked `Ord` is made of single elements.
    let has_marked_impls = program.adts.iter().any(|adt| adt.impls != MarkedImpls::default());
    (!has_marked_impls && fields.any(|(_, field)| program.holds(field, &is_keyed_by_it)))
        .then_some(length)
}

/// The numbers that arrays of this length have.
pub fn range(length: usize) -> (BigInt, BigInt) {
    (BigInt::ZERO, (BigInt::from(1) << (8 * length)) - 1)
}

fn weight(length: usize, position: usize) -> Term {
    Term::int(BigInt::from(1) << (8 * (length - 1 - position)))
}

fn weight_at(length: usize, position: Term) -> Term {
    (0..length - 1).fold(Term::int(1), |rest, at| {
        position.equals(Term::int(at)).pick(weight(length, at), rest)
    })
}

impl<'p> Table<'p> {
    /// The array of type `of` that has this number.
    pub fn unpacked(program: &Program, of: &Type, length: usize, number: Term) -> Self {
        let array = Self::empty(program, of).fixed(of);
        let byte = number.quotient(weight_at(length, array.keys[0])).modulo(Term::int(256));
        Self { element: byte.into(), ..array }
    }

    /// Its length and its number, if it has one.
    pub fn packed(&self) -> Option<(usize, Term)> {
        let span = self.span.filter(|span| self.is_packed && span.is_dense)?;
        if span.start != Term::int(0) || self.unordered.is_some() {
            return None;
        }
        let length = span.end.as_int()?.to_usize().filter(|it| PACKED_LENGTHS.contains(it))?;
        let position = self.keys[0];
        let mut packer = Packer {
            length,
            position,
            weight: weight_at(length, position),
            done: FxHashMap::default(),
        };
        Some((length, packer.number(self.element.int())))
    }

    /// Its number, worked out byte by byte.
    pub fn repacked(&self) -> Term {
        let bytes = self.array_elements();
        Term::total(bytes.iter().enumerate().map(|(at, byte)| weight(bytes.len(), at) * byte.int()))
    }
}

impl Value<'_> {
    /// This value, which may have been built as a slice, as an array that is one number or is not.
    pub fn with_packing(self, is_packed: bool) -> Self {
        match self {
            Self::Table(table) if table.is_packed != is_packed => {
                Table { is_packed, ..(*table).clone() }.into()
            }
            other => other,
        }
    }
}

struct Packer {
    length: usize,
    /// The variable that a byte is a function of, and its weight.
    position: Term,
    weight: Term,
    done: FxHashMap<Term, Term>,
}

impl Packer {
    /// It finds the number that the bytes were taken from, where there is one.
    fn number(&mut self, byte: Term) -> Term {
        if let Some(&known) = self.done.get(&byte) {
            return known;
        }
        let node = byte.node();
        let number = match (&node.op, &node.arguments[..]) {
            (Op::DontCare(_), _) => byte,
            (Op::Ite, &[condition, then, otherwise]) if !condition.mentions(&[self.position]) => {
                condition.pick(self.number(then), self.number(otherwise))
            }
            (Op::Modulo, &[shifted, base])
                if let (Op::Divide, &[number, weight]) =
                    (&shifted.node().op, &shifted.node().arguments[..])
                    && (weight, base) == (self.weight, Term::int(256))
                    && !number.mentions(&[self.position]) =>
            {
                number
            }
            _ => Term::total((0..self.length).map(|at| {
                weight(self.length, at) * byte.substitute(&[self.position], &[Term::int(at)])
            })),
        };
        self.done.insert(byte, number);
        number
    }
}

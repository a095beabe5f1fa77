//! Which integers stand for values of a type. Only a quantifier can tell.

use crate::ir::{Head, Type};
use crate::smt::logic::term::{Declaration, Sort, Symbol, Term};
use crate::smt::logic::text::Texts;

/// How many values of one opaque type a witness can use.
pub const OPAQUE_VALUES: u32 = 8;

#[derive(Clone)]
pub struct Universe {
    /// In a search for a witness, the type parameters, whose values it may choose.
    pub chosen_types: Vec<Type>,
}

impl Universe {
    /// How many values a type parameter has in a witness.
    pub fn size(of: &Type) -> Term {
        let declare = || Declaration::within(Some((1.into(), OPAQUE_VALUES.into())));
        Symbol::named(format!("size of {of:?}"), declare).0.of(&[])
    }

    /// Whether a scalar within the range of its type stands for a value of it.
    pub fn contains(&self, of: &Type, term: Term, texts: &Texts) -> Term {
        let unknown = || {
            let declare = || Declaration::of(Sort::Bool).approximating("which values a type has");
            Symbol::named(format!("value of {of:?}"), declare).0.of(&[term])
        };
        match of.head {
            _ if self.chosen_types.contains(of) => {
                Term::int(0).at_most(term) & term.below(Self::size(of))
            }
            Head::Opaque(_) | Head::Versions => unknown(),
            Head::Text => texts.is_known(term) | unknown(),
            Head::Char => !term.between(&(0xd800.into(), 0xdfff.into())),
            _ => Term::TRUE,
        }
    }
}

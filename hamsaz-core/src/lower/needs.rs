//! What the analysis of a generic object takes for granted of its type arguments.

use super::impls::OwnImpls;
use super::names::signature::{predicates, trait_in};
use super::source::Definition;
use super::tokens::names_any;
use crate::ir::Derive;
use std::collections::BTreeSet;

/// A trait that a type argument may have to have as a derive, or as std's own impl.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trait {
    Derived(Derive),
    IntoIterator,
}

impl Trait {
    pub fn name(self) -> &'static str {
        match self {
            Self::Derived(derive) => derive.name(),
            Self::IntoIterator => "IntoIterator",
        }
    }
}

impl From<Derive> for Trait {
    fn from(derive: Derive) -> Self {
        Self::Derived(derive)
    }
}

/// The comparisons that a bound allows.
fn comparisons(bound: &syn::TypeParamBound) -> Vec<Derive> {
    match trait_in(bound).and_then(|(name, _)| Derive::named(&name)) {
        Some(Derive::Hash) => vec![Derive::Hash],
        Some(derive @ (Derive::PartialEq | Derive::PartialOrd | Derive::Ord)) => {
            derive.with_implied()
        }
        _ => Vec::new(),
    }
}

/// For each type parameter of an object: `Clone`, the comparisons that its impls ask for, and the
/// traits that the analysed code has `used` on it.
pub(super) fn of_parameters(
    impls: OwnImpls<'_>,
    used: &BTreeSet<(usize, Trait)>,
) -> Vec<BTreeSet<Trait>> {
    let parameters = impls.sources[impls.owner].type_parameters();
    let mut needs = vec![BTreeSet::from([Derive::Clone.into()]); parameters];
    for &(parameter, of_trait) in used.iter().filter(|(parameter, _)| *parameter < parameters) {
        needs[parameter].insert(of_trait);
    }
    for source in impls.iter().map(|source| &impls.sources[source]) {
        let Definition::Impl(block) = &source.definition else { continue };
        if block.of_trait.is_some() && !source.is_object() {
            continue;
        }
        let predicates = predicates(&block.generics);
        for (parameter, needs) in block.generics.type_params().zip(&mut needs) {
            let own =
                predicates.iter().filter(|(subject, _)| names_any(subject, &[&parameter.ident]));
            for bound in own.flat_map(|(_, bounds)| bounds) {
                needs.extend(comparisons(bound).into_iter().map(Trait::Derived));
            }
        }
    }
    needs
}

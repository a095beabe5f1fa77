//! What the analysis of a generic object takes for granted of its type arguments.

use super::bounds::Derive;
use super::impls::OwnImpls;
use super::source::Definition;
use super::tokens::{name_of, names_any};
use std::collections::BTreeSet;

/// A trait that a type argument may have to have as a derive, or as std's own impl.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Trait {
    Clone,
    PartialEq,
    PartialOrd,
    Ord,
    Hash,
    Debug,
    Default,
    Display,
    IntoIterator,
}

impl Trait {
    /// Those that a struct or an enum can derive.
    pub const DERIVABLE: [Self; 7] = [
        Self::Clone,
        Self::PartialEq,
        Self::PartialOrd,
        Self::Ord,
        Self::Hash,
        Self::Debug,
        Self::Default,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Clone => "Clone",
            Self::PartialEq => "PartialEq",
            Self::PartialOrd => "PartialOrd",
            Self::Ord => "Ord",
            Self::Hash => "Hash",
            Self::Debug => "Debug",
            Self::Default => "Default",
            Self::Display => "Display",
            Self::IntoIterator => "IntoIterator",
        }
    }

    /// The comparisons that a bound of this name allows.
    fn allowed_by(bound: &str) -> &'static [Self] {
        match bound {
            "PartialEq" | "Eq" => &[Self::PartialEq],
            "PartialOrd" => &[Self::PartialOrd, Self::PartialEq],
            "Ord" => &[Self::Ord, Self::PartialOrd, Self::PartialEq],
            "Hash" => &[Self::Hash],
            _ => &[],
        }
    }
}

impl From<Derive> for Trait {
    fn from(derive: Derive) -> Self {
        match derive {
            Derive::Clone => Self::Clone,
            Derive::Default => Self::Default,
            Derive::PartialEq => Self::PartialEq,
            Derive::PartialOrd => Self::PartialOrd,
            Derive::Ord => Self::Ord,
            Derive::Hash => Self::Hash,
            Derive::Debug => Self::Debug,
            Derive::Display => Self::Display,
        }
    }
}

/// For each type parameter of an object: `Clone`, the comparisons that its impls ask for, and the
/// traits that the analysed code has `used` on it.
pub(super) fn of_parameters(
    impls: OwnImpls<'_>,
    used: &BTreeSet<(usize, Trait)>,
) -> Vec<BTreeSet<Trait>> {
    let parameters = impls.sources[impls.owner].type_parameters();
    let mut needs = vec![BTreeSet::from([Trait::Clone]); parameters];
    for &(parameter, of_trait) in used.iter().filter(|(parameter, _)| *parameter < parameters) {
        needs[parameter].insert(of_trait);
    }
    for source in impls.iter().map(|source| &impls.sources[source]) {
        let Definition::Impl(block) = &source.definition else { continue };
        if block.of_trait.is_some() && !source.is_object() {
            continue;
        }
        for (parameter, needs) in block.generics.type_params().zip(&mut needs) {
            let clauses = block.generics.where_clause.iter().flat_map(|it| &it.predicates);
            let in_clauses = clauses.filter_map(|clause| match clause {
                syn::WherePredicate::Type(it) if names_any(&it.bounded_ty, &[&parameter.ident]) => {
                    Some(&it.bounds)
                }
                _ => None,
            });
            for bound in parameter.bounds.iter().chain(in_clauses.flatten()) {
                if let syn::TypeParamBound::Trait(bound) = bound
                    && let Some(last) = bound.path.segments.last()
                {
                    needs.extend(Trait::allowed_by(&name_of(&last.ident)));
                }
            }
        }
    }
    needs
}

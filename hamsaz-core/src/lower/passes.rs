//! Runs the passes that make a typed tree of one function.

use super::flow::provenance::Provenance;
use super::flow::{captures, rules, scans};
use super::infer::{self, Inferred};
use super::{Lowerer, Origin, elaborate, names, syntax};
use crate::ir::Head;
use crate::tree::{self, DefId};
use rustc_hash::FxHashSet;
use std::rc::Rc;
use syn::Error;

/// A function in which nothing was refused.
pub struct Checked {
    pub tree: tree::Function,
    pub scans: scans::Scans,
    pub captures: captures::Captures,
    /// The names in patterns that were read as new variables, for rustc to confirm.
    pub assumed_variables: Vec<syn::Ident>,
    /// The other choices of `names` and of `infer` that rustc can confirm.
    pub hygiene: Vec<names::HygienicUse>,
    pub lookups: Vec<infer::Lookup>,
    /// What its blocks import. Any of these may be a trait.
    pub imports: Vec<syn::Path>,
}

impl Lowerer<'_> {
    /// The tree of a function, which is made when it is first asked for.
    pub(super) fn checked(&mut self, function: DefId) -> Option<Rc<Checked>> {
        if !std::mem::replace(&mut self.declared[function.0].is_read, true) {
            let mut errors = std::mem::take(&mut self.declared[function.0].errors);
            let assertions = self.assertions.clone();
            let checked = match self.place_of(function) {
                Some((source, _)) => {
                    self.as_seen_from(source, |this| this.run_passes(function, &mut errors))
                }
                None => self.run_passes(function, &mut errors),
            };
            // A body that is not read may mean anything by a name, such as `atomic::Ordering`.
            if !errors.is_empty() {
                self.assertions = assertions;
            }
            if let Some((entry, _)) = self.model(function) {
                let errors: Vec<_> = errors.iter().map(Error::to_string).collect();
                assert!(
                    errors.is_empty(),
                    "the model `{}::{}`: {errors:?}",
                    entry.owner,
                    entry.name
                );
            }
            let declared = &mut self.declared[function.0];
            declared.checked = checked.filter(|_| errors.is_empty()).map(Rc::new);
            declared.errors = errors;
        }
        self.declared[function.0].checked.clone()
    }

    fn run_passes(&mut self, function: DefId, errors: &mut Vec<Error>) -> Option<Checked> {
        let signature = self.declared[function.0].erased.clone();
        let normal = match self.declared[function.0].origin.clone() {
            Origin::Model(_, model) => {
                syntax::of_model(&model.signature, model.body.as_ref().ok()?, errors)
            }
            Origin::Marked(source, position) => {
                let routine =
                    Some(&self.sources[source].routines()[position]).filter(|it| it.is_read())?;
                errors.extend(self.overridden_comparisons(source));
                syntax::of_routine(routine, &routine.block, errors)
            }
        };
        let names = names::resolve(self, &signature.scope, &normal, errors);
        let types = infer::infer(self, signature.clone(), &normal, &names, errors);

        let mut callees: Vec<_> =
            types.callees.iter().map(|(node, it)| (*node, it.function)).collect();
        callees.sort();
        let declared = &mut self.declared[function.0];
        declared.callees =
            callees.into_iter().map(|(node, it)| (it, normal.origins[node.0].clone())).collect();
        declared.converts_error = !types.unseen_conversions.is_empty();

        if !errors.is_empty() || self.uses_a_refused_type(&types) {
            return None;
        }

        let tree =
            elaborate::elaborate(self, &normal, &names, &types, signature.scope.is_erased, errors);
        let mut scans = scans::Scans::default();
        let mut captures = captures::Captures::default();
        if let Some(((source, _), routine)) = self.place_of(function).zip(self.routine(function)) {
            errors.extend(rules::check(&tree, &Provenance::of(self, &signature, &tree)));
            captures = captures::find(&tree, errors);
            scans = scans::find(self, &self.sources[source].id, &routine.name(), &signature, &tree);
        }
        let names::Resolutions { assumed_variables, hygiene, imports, .. } = names;
        Some(Checked {
            tree,
            scans,
            captures,
            assumed_variables,
            hygiene,
            lookups: types.lookups,
            imports,
        })
    }

    /// The error for such a type is with its own definition, or with the signature that has it.
    fn uses_a_refused_type(&self, inferred: &Inferred) -> bool {
        let types: FxHashSet<_> = inferred.types.values().collect();
        types.into_iter().any(|of| self.program.holds(of, &|part| part.head == Head::Refused))
    }
}

#[cfg(test)]
mod tests {
    use super::super::library;
    use super::*;
    use crate::ir::{Float, Integer, Known, Order, RangeKind, Type};
    use std::collections::BTreeSet;

    #[test]
    fn every_model_has_a_tree_for_every_kind_of_owner() {
        let mut lowerer = Lowerer::new(&[]);
        let mut heads = vec![Head::Bool, Head::Char, Head::Text, Head::Str, Head::Versions];
        heads.extend([Head::Boxed, Head::Float(Float::Single), Head::Float(Float::Double)]);
        let known =
            library::entries().iter().map(|entry| entry.owner).chain(["NonZeroU8", "NonZeroI64"]);
        heads.extend(
            known
                .collect::<BTreeSet<_>>()
                .into_iter()
                .filter_map(Known::named)
                .map(|it| Type::from(it).head),
        );
        heads.extend([Head::Vec, Head::Deque, Head::Array(2), Head::Slice]);
        heads.extend([Head::Iterator, Head::Range(RangeKind::Inclusive)]);
        heads.extend([Integer::U8, Integer::I64, Integer::Int].map(Head::Integer));
        for order in [Order::Sorted, Order::Hashed] {
            heads.extend([Head::Map(order), Head::Set(order)]);
        }
        let adts = library::TYPES.iter().filter_map(|(name, _)| lowerer.std_adt(name));
        heads.extend(adts.map(Head::Adt));
        let mut failures = Vec::new();
        for entry in library::entries() {
            let owns = |head: &&Head| match entry.owner {
                library::FUNCTIONS
                | library::ANY
                | library::ITERATOR
                | library::SIDE_EFFECTS
                | library::RAND
                | library::FASTRAND => **head == Head::Iterator,
                owner => library::owners(&lowerer.program, head).contains(&owner),
            };
            let owners: Vec<_> = heads.iter().filter(owns).cloned().collect();
            assert!(!owners.is_empty(), "no type has the block `{}`", entry.owner);
            for head in owners {
                let function = lowerer.declare_model(entry, &head);
                let mut errors = lowerer.declared[function.0].errors.clone();
                let has_tree = lowerer.run_passes(function, &mut errors).is_some();
                if !errors.is_empty() || has_tree != entry.parse().body.is_ok() {
                    let errors: Vec<_> = errors.iter().map(Error::to_string).collect();
                    failures
                        .push(format!("{}::{} on {head:?}: {errors:?}", entry.owner, entry.name));
                }
            }
        }
        assert!(failures.is_empty(), "{}", failures.join("\n"));
    }
}

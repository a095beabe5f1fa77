//! Decides whether a generic marked impl is the one that rustc takes for some type arguments.
//!
//! Generic code reaches an impl through its trait, so rustc makes that choice. Where a bound of the
//! marked impl fails, Rust allows a second impl, which the analysis may not see. It allows none
//! where the bound could come to hold, as when both the type and the trait are std's.

use super::Lowerer;
use super::mentions::{is_std_trait, is_surely_std_trait, item_key};
use super::names::signature::predicates;
use super::names::types::{Scope, TypeReader};
use super::source::Definition;
use super::tokens::{name_of, tidy, type_arguments};
use crate::ir::{Head, Type, without_spaced_brackets};
use std::collections::BTreeSet;

/// How many impls may stand behind one bound, each needing the next.
const DEPTH_LIMIT: usize = 16;

/// Every type that can be replicated has these, unless an `unsafe impl` says otherwise.
const AUTO_TRAITS: [&str; 2] = ["Send", "Sync"];

/// The traits that a reference has whenever its target does.
const FORWARDED_BY_REFERENCES: [&str; 7] =
    ["Debug", "Display", "Eq", "Hash", "Ord", "PartialEq", "PartialOrd"];

/// The trait of a bound.
struct Required {
    name: String,
    source: Option<usize>,
    is_of_std: bool,
    /// Whether its name says all of it: it has no arguments, and no other trait goes by that name.
    is_plain: bool,
    arguments: Vec<Type>,
}

impl Required {
    /// Whether a bound on this path says as much. `marked` is the source of its trait.
    fn is_implied_by(&self, path: &syn::Path, marked: Option<usize>) -> bool {
        let Some(last) = path.segments.last() else { return false };
        if !self.is_plain || !last.arguments.is_none() || marked != self.source {
            return false;
        }
        let stated = name_of(&last.ident);
        let implied: &[&str] = match stated.as_str() {
            "Copy" => &["Clone"],
            "Eq" | "PartialOrd" => &["PartialEq"],
            "Ord" => &["Eq", "PartialEq", "PartialOrd"],
            _ => &[],
        };
        let is_same = stated == self.name || implied.contains(&self.name.as_str());
        marked.is_some() || (is_same && self.is_of_std && is_surely_std_trait(path))
    }
}

fn is_unsized(of: &Type) -> bool {
    matches!(of.head, Head::Str | Head::Slice)
}

impl Lowerer<'_> {
    /// Why another impl than this source could run, given the source's own type arguments.
    pub(super) fn doubt_about_impl(&mut self, source: usize, generics: &[Type]) -> Option<String> {
        let of_trait = without_spaced_brackets(&tidy(self.sources[source].of_trait()?));
        let bound = self.unmet_bound(source, generics, 0)?;
        Some(format!(
            "the analysis cannot see that `{bound}`, which the marked impl of `{of_trait}` needs: \
             derive that trait, or put #[replicated] on it and on its impl"
        ))
    }

    fn unmet_bound(&mut self, source: usize, generics: &[Type], depth: usize) -> Option<String> {
        let Definition::Impl(block) = &self.sources[source].definition else { return None };
        let mut scope = Scope::of_source(source, &block.generics);
        scope.self_type = Some(self.written_at(source, &block.generics, &block.self_type));
        let mut must_be_sized = Vec::from_iter(generics.iter().take(scope.generics.len()).cloned());
        for (subject, bounds) in predicates(&block.generics) {
            let subject = self.read_quietly(&scope, &subject).instantiate(generics);
            for bound in bounds {
                let syn::TypeParamBound::Trait(bound) = bound else { continue };
                if bound.maybe.is_some() {
                    must_be_sized.retain(|of| *of != subject);
                    continue;
                }
                let last = bound.path.segments.last()?;
                let marked = self.marked(&scope, &bound.path);
                let is_plain = match marked.map(|it| &self.sources[it].definition) {
                    Some(Definition::Trait(definition)) => definition.generics.params.is_empty(),
                    _ => is_std_trait(&last.ident.clone().into()),
                };
                let read = |of| self.read_quietly(&scope, of).instantiate(generics);
                let required = Required {
                    is_plain: is_plain && last.arguments.is_none(),
                    arguments: type_arguments(&last.arguments).into_iter().map(read).collect(),
                    name: name_of(&last.ident),
                    source: marked,
                    is_of_std: is_surely_std_trait(&bound.path),
                };
                if !self.is_met(&subject, &required, depth) {
                    return Some(format!(
                        "{}: {}",
                        self.program.type_name(&subject),
                        without_spaced_brackets(&tidy(last))
                    ));
                }
            }
        }
        let unsized_argument = must_be_sized.into_iter().find(is_unsized)?;
        Some(format!("{}: Sized", self.program.type_name(&unsized_argument)))
    }

    /// A type that cannot be read is `Refused`, which meets no bound.
    pub(super) fn read_quietly(&mut self, scope: &Scope, written: &syn::Type) -> Type {
        TypeReader { lowerer: self, scope, errors: &mut Vec::new(), inference: None }.read(written)
    }

    /// Whether std's impls for `Copy` types are sure to be the ones that a type gets.
    pub(super) fn is_surely_copied(&mut self, of: &Type) -> bool {
        let copy = Required {
            name: "Copy".to_owned(),
            source: None,
            is_of_std: true,
            is_plain: true,
            arguments: Vec::new(),
        };
        matches!(of.head, Head::Opaque(_)) || self.is_met(of, &copy, 0)
    }

    fn is_met(&mut self, subject: &Type, required: &Required, depth: usize) -> bool {
        let Required { name, arguments, .. } = required;
        let own = subject.peeled();
        if depth > DEPTH_LIMIT || own.head == Head::Refused {
            return false;
        }
        if self.is_assumed(subject, required) {
            return true;
        }
        if required.source.is_some() || !required.is_of_std {
            return required.source.is_some() && self.has_marked_impl(subject, required, depth);
        }
        let is_users = |of: &Type| {
            self.is_marked_type(of.peeled())
                || matches!(of.peeled().head, Head::Opaque(_) | Head::Parameter(_) | Head::Refused)
        };
        match name.as_str() {
            "Sized" => !is_unsized(subject),
            name if AUTO_TRAITS.contains(&name) => {
                !subject.mentions(&|head| matches!(head, Head::Closure | Head::Iterator))
            }
            "Clone" | "Copy" if subject.head == Head::Ref => true,
            "Clone" if matches!(subject.head, Head::Opaque(_)) => true,
            // Rust relies on no other type ever gaining these.
            "Fn" | "FnMut" | "FnOnce" => own.head == Head::Closure,
            _ if !is_users(subject) && !arguments.iter().any(is_users) => true,
            name if let Some(target) = subject.pointee()
                && FORWARDED_BY_REFERENCES.contains(&name)
                && required.is_plain =>
            {
                self.is_met(target, required, depth + 1)
            }
            _ if let Head::Adt(id) = subject.head
                && required.is_plain
                && self.program.adt(id).derives.contains(name) =>
            {
                own.arguments.iter().all(|argument| self.is_met(argument, required, depth + 1))
            }
            _ => self.has_marked_impl(subject, required, depth),
        }
    }

    /// Whether the impl that is being translated states this of one of its type parameters.
    fn is_assumed(&mut self, subject: &Type, required: &Required) -> bool {
        if !matches!(subject.head, Head::Parameter(_)) {
            return false;
        }
        let Some(root) = self.instances.root else { return true };
        let generics = match &self.sources[root].definition {
            Definition::Impl(block) => &block.generics,
            Definition::Routine(routine) => &routine.signature.generics,
            _ => return false,
        };
        let scope = Scope::of_source(root, generics);
        let mut stated = Vec::new();
        for (bounded, bounds) in predicates(generics) {
            if self.read_quietly(&scope, &bounded) == *subject {
                stated.extend(bounds.into_iter().map(|bound| (root, bound)));
            }
        }
        let mut followed = BTreeSet::new();
        while let Some((source, bound)) = stated.pop() {
            let syn::TypeParamBound::Trait(bound) = bound else { continue };
            let marked = self.sources[source].names.get(&item_key(&bound.path)).copied();
            if required.is_implied_by(&bound.path, marked) {
                return true;
            }
            if let Some(marked) = marked.filter(|&it| followed.insert(it))
                && let Definition::Trait(definition) = &self.sources[marked].definition
            {
                stated.extend(definition.supertraits.iter().map(|bound| (marked, bound)));
            }
        }
        false
    }

    fn has_marked_impl(&mut self, subject: &Type, required: &Required, depth: usize) -> bool {
        // An impl is matched by the name of its trait alone, which says nothing of arguments.
        if !required.is_plain {
            return false;
        }
        self.trait_impls(&[subject]).into_iter().any(|header| {
            let is_of_trait = match required.source {
                Some(marked) => header.marked_trait == Some(marked),
                None => header.is_named(&required.name),
            };
            let argument = header.argument.as_ref().map(|_| subject);
            let generics = header.matching(subject, argument).filter(|_| is_of_trait);
            generics.is_some_and(|it| self.unmet_bound(header.source, &it, depth + 1).is_none())
        })
    }
}

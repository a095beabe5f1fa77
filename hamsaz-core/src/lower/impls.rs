//! What the marked impls of one type come to together.

use super::lineage::Migration;
use super::source::{Definition, Impl, Routine, Source};
use super::tokens::{bare_type, name_of};
use super::{EXPANDED, Lowerer, mentions};
use crate::ir::AdtId;
use std::collections::BTreeSet;
use syn::Error;

/// A source, and a position among its routines.
pub type Place = (usize, usize);

/// Where the handle of an object is declared.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HandleHome {
    /// Beside the type, which has several impls.
    Type,
    /// Beside the type's only impl, which is this source.
    Impl(usize),
}

/// The marked impls of a struct or an enum, but for its `#[laws]` impl.
#[derive(Clone, Copy)]
pub struct OwnImpls<'s> {
    pub sources: &'s [Source],
    /// The source of the type.
    pub owner: usize,
}

impl<'s> OwnImpls<'s> {
    /// Those of the type that a source is an impl of.
    pub fn around(sources: &'s [Source], block: usize) -> Option<Self> {
        let owner = sources[block].own_type()?;
        let impls = Self { sources, owner };
        let is_adt = matches!(sources[owner].definition, Definition::Adt(_));
        (is_adt && impls.iter().any(|source| source == block)).then_some(impls)
    }

    /// Their sources. Every item that reaches the type sees them in this order.
    pub fn iter(self) -> impl Iterator<Item = usize> + 's {
        self.sources[self.owner].impls.iter().copied().filter(move |&source| {
            let block = &self.sources[source];
            block.own_type() == Some(self.owner) && !block.is_laws()
        })
    }

    pub fn inherent(self) -> impl Iterator<Item = usize> + 's {
        self.iter().filter(move |&source| self.sources[source].of_trait().is_none())
    }

    /// Those with an update. The first of them has the plan made.
    pub fn with_updates(self) -> Vec<usize> {
        self.iter().filter(|&source| self.sources[source].is_object()).collect()
    }

    /// The one that names the type of the events.
    pub fn with_event(self) -> Option<usize> {
        self.iter().find(|&source| self.sources[source].options.event.is_some())
    }

    pub fn with_invariants(self) -> Vec<usize> {
        let has_one = |&source: &usize| {
            self.sources[source].routines().iter().any(|it| it.marks.invariant.is_some())
        };
        self.inherent().filter(has_one).collect()
    }

    pub fn routines(self) -> impl Iterator<Item = (Place, &'s Routine)> {
        self.iter().flat_map(move |source| {
            let routines = self.sources[source].routines().iter().enumerate();
            routines.map(move |(position, routine)| ((source, position), routine))
        })
    }

    /// The updates by name, which is the order of their ids.
    pub fn updates(self) -> Vec<(Place, &'s Routine)> {
        let mut updates: Vec<_> = self.routines().filter(|(_, it)| it.is_update()).collect();
        updates.sort_by_key(|(_, update)| update.name());
        updates
    }

    pub fn has_migration(self) -> bool {
        self.iter().any(|source| self.sources[source].options.lineage.migrate.is_some())
    }

    pub fn handle_home(self) -> Option<HandleHome> {
        self.sources[self.owner].handle_home
    }
}

/// Gives each impl the options of its type's other impls, and the errors that show only together.
pub(super) fn combine(sources: &mut [Source]) {
    for block in 0..sources.len() {
        if sources[block].of_trait().is_some() && OwnImpls::around(sources, block).is_none() {
            // A type of std or of another crate cannot become an object.
            sources[block].routines_mut().iter_mut().for_each(|it| it.marks.is_helper = true);
        }
    }
    let mut objects = BTreeSet::new();
    for owner in 0..sources.len() {
        let impls: Vec<_> = OwnImpls { sources, owner }.iter().collect();
        share_options(sources, &impls);
        if impls.iter().any(|&block| sources[block].is_object()) {
            objects.extend(impls);
        }
    }
    for (position, source) in sources.iter_mut().enumerate() {
        let errors = source.mode_errors(source.is_object() || objects.contains(&position));
        source.errors.extend(errors);
        source.errors.extend(source.event_error());
    }
}

fn share_options(sources: &mut [Source], impls: &[usize]) {
    let options = || impls.iter().map(|&block| &sources[block].options);
    let is_nested = options().any(|it| it.is_nested);
    let mode = options().find_map(|it| it.mode);
    let version = options().find_map(|it| it.lineage.version);
    let mut has_event = false;
    let mut has_migration = false;
    for &block in impls {
        let Source { options, errors, .. } = &mut sources[block];
        let mut refuse = |name: &str, message: &str| {
            let setting = options.settings.iter().find(|it| it.path().is_ident(name));
            errors.push(Error::new_spanned(setting, message));
        };
        if options.mode.is_some() && options.mode != mode {
            refuse(
                "order",
                "another impl of this type has another `order`, or other settings beside it: give them on one impl",
            );
        }
        if options.event.is_some() && has_event {
            refuse("event", "another impl of this type has an `event` too: give it on one impl");
        }
        has_event |= options.event.is_some();
        if options.lineage.version.is_some() && options.lineage.version != version {
            refuse(
                "version",
                "another impl of this type has another `version`: give it on one impl",
            );
        }
        if options.lineage.migrate.is_some() && has_migration {
            let name = match options.lineage.migrate {
                Some(Migration::Derived(_)) => "from",
                _ => "migrate",
            };
            refuse(name, "another impl of this type has a migration too: give it on one impl");
        }
        has_migration |= options.lineage.migrate.is_some();
        options.is_nested = is_nested;
        options.mode = mode;
        options.lineage.version = version;
    }
}

impl Source {
    /// The sources of the marked items that the header of an impl names.
    pub fn header_items(&self) -> impl Iterator<Item = usize> {
        self.header_keys().into_iter().filter_map(|key| self.names.get(&key).copied())
    }
}

impl<'s> Lowerer<'s> {
    /// Every marked impl that names a struct or an enum in its header: its own, its `#[laws]` impl,
    /// and those of traits, whether it is their `Self`, behind a reference, or an argument.
    pub(super) fn impls_of(&self, adt: AdtId) -> Vec<usize> {
        let Some(owner) = self.adt_sources[adt.0] else { return Vec::new() };
        let listed = &self.sources[owner].impls;
        // A type cannot list the impls that a later crate writes for it.
        let is_later = |block: &usize| {
            let source = &self.sources[*block];
            source.of_trait().is_some()
                && self.is_visible(*block)
                && !listed.contains(block)
                && source.header_items().any(|item| item == owner)
        };
        listed.iter().copied().chain((0..self.sources.len()).filter(is_later)).collect()
    }

    pub(super) fn own_impls(&self, adt: AdtId) -> Option<OwnImpls<'s>> {
        Some(OwnImpls { sources: self.sources, owner: self.adt_sources[adt.0]? })
    }

    /// The source of a type's `#[laws]` impl.
    pub(super) fn laws_of(&self, adt: AdtId) -> Option<usize> {
        self.impls_of(adt).into_iter().find(|&source| self.sources[source].is_laws())
    }

    /// Whether a source is the item being expanded, or another impl of the same type.
    pub(super) fn is_sibling(&self, source: usize) -> bool {
        let impls = OwnImpls::around(self.sources, EXPANDED);
        source == EXPANDED || impls.is_some_and(|impls| impls.iter().any(|it| it == source))
    }

    /// What is wrong between the impl being expanded and the items that its header names.
    pub(super) fn header_error(&mut self, block: &Impl) -> Option<Error> {
        let own = &self.sources[EXPANDED];
        let is_adt =
            |&source: &usize| matches!(self.sources[source].definition, Definition::Adt(_));
        let owner = own.own_type().filter(is_adt);
        let listers: Vec<_> = own
            .header_items()
            .filter(|&item| self.sources[item].lists_impls() && !self.sources[item].is_foreign)
            .collect();
        let refuse = |message: &str| Some(Error::new_spanned(&block.self_type, message));
        if block.of_trait.is_none() && owner.is_none() {
            return refuse(
                "this impl must name a struct or an enum that is itself marked #[replicated]",
            );
        }
        if block.of_trait.is_some() && self.is_alias(referent(&block.self_type)) {
            return refuse(
                "a marked impl is found through its type, and not through an alias: name the type itself",
            );
        }
        if listers.is_empty() {
            return refuse(
                "a marked impl must name a struct, an enum or a trait that is marked #[replicated] in the same crate",
            );
        }
        if owner.is_some_and(|owner| self.has_variant_named_like_type(owner, block)) {
            return refuse(
                "this enum has a variant with the name of an associated type of this impl, so `Self::Name` has two meanings: rename the variant",
            );
        }
        if self.has_undecided_parameter(EXPANDED) {
            return refuse(
                "each type parameter of a marked impl must stand in its type, or in the first argument of its trait: the analysis does not work one out from a bound",
            );
        }
        let impls = OwnImpls::around(self.sources, EXPANDED);
        let is_listed = listers.iter().all(|&item| self.sources[item].impls.contains(&EXPANDED));
        let has_handle = impls
            .and_then(OwnImpls::handle_home)
            .is_some_and(|home| home == HandleHome::Type || home == HandleHome::Impl(EXPANDED));
        if !is_listed || (own.is_object() && !has_handle) {
            return refuse(
                "a macro wrote this impl too late for its type to see it: write it with fewer macros in between",
            );
        }
        if own.is_laws() && self.is_second_laws_impl(owner?) {
            return refuse("a type has one #[laws] impl at most");
        }
        let needs_own_parameters = block.of_trait.is_none() || own.is_object();
        if needs_own_parameters && !self.repeats_parameters(owner?, block) {
            return refuse(
                "a generic #[replicated] impl repeats its type's parameters: `impl<A, B> Type<A, B>`",
            );
        }
        None
    }

    /// Only a variant with named fields is written as a type can be.
    fn has_variant_named_like_type(&self, owner: usize, block: &Impl) -> bool {
        let Definition::Adt(input) = &self.sources[owner].definition else { return false };
        let syn::Data::Enum(data) = &input.data else { return false };
        let with_fields =
            data.variants.iter().filter(|it| matches!(it.fields, syn::Fields::Named(_)));
        with_fields
            .into_iter()
            .any(|variant| block.associated_types.iter().any(|(name, _)| variant.ident == name))
    }

    fn is_alias(&self, written: &syn::Type) -> bool {
        let syn::Type::Path(path) = written else { return false };
        let named = self.sources[EXPANDED].names.get(&mentions::item_key(&path.path));
        named.is_some_and(|&it| matches!(self.sources[it].definition, Definition::Alias(_)))
    }

    fn is_second_laws_impl(&self, owner: usize) -> bool {
        let mut impls = self.sources[owner].impls.iter();
        impls.find(|&&source| self.sources[source].is_laws()) != Some(&EXPANDED)
    }

    fn repeats_parameters(&mut self, owner: usize, block: &Impl) -> bool {
        let Definition::Adt(adt) = &self.sources[owner].definition else { return false };
        let names = |generics: &syn::Generics| -> Vec<_> {
            generics.type_params().map(|parameter| name_of(&parameter.ident)).collect()
        };
        let own = names(&block.generics);
        let parameters = (0..own.len()).map(|index| crate::ir::Head::Parameter(index).into());
        let of = self.type_at(EXPANDED, &block.generics, &block.self_type);
        own == names(&adt.generics) && of.arguments.into_iter().eq(parameters)
    }
}

/// A type without the references around it.
pub(super) fn referent(of: &syn::Type) -> &syn::Type {
    match bare_type(of) {
        syn::Type::Reference(to) => referent(&to.elem),
        of => of,
    }
}

//! Lowers one marked item, given all the items that it reaches.

use super::claims::LoweredClaims;
use super::copy::{self, copy_name, trait_copy_name};
use super::impls::{self, OwnImpls};
use super::needs::Trait;
use super::object::LoweredObject;
use super::source::{Definition, Routine, Source, changes_meaning_by_build, differs_by_build};
use super::tokens::{name_of, tidy};
use super::unread::{Copied, Unread};
use super::{EXPANDED, Lowerer, Origin, bounds, refusals};
use crate::ir::{AdtId, FunctionId, Head, Type};
use proc_macro2::TokenStream;
use quote::quote;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use syn::Error;

/// What the macro needs to write an item's generated code.
#[derive(Default)]
pub struct Lowered {
    pub errors: Vec<Error>,
    /// Whether something that it needs is refused, here or in another item.
    pub is_refused: bool,
    /// The copies of its routines.
    pub copies: Vec<TokenStream>,
    /// Statements that compile only if each name of std means what it seems to.
    pub assertions: Vec<TokenStream>,
    /// The opaque types in its fields, or in its updates' signatures.
    pub opaque: BTreeMap<String, TokenStream>,
    /// Which of its routines return a `Result`.
    pub fallible: BTreeSet<usize>,
    /// The traits that a struct or an enum derives.
    pub derives: Vec<String>,
    /// For each type parameter of an object, the traits that the analysis takes to be derived.
    pub needs: Vec<BTreeSet<Trait>>,
    /// Whether it makes the plan of an object that does not derive `Clone`.
    pub lacks_clone: bool,
    /// Whether it has updates of a state that does not derive `Clone` throughout.
    pub(super) has_unclonable_part: bool,
    pub object: Option<LoweredObject>,
    pub claims: Option<LoweredClaims>,
}

impl Lowered {
    pub(super) fn note_opaque(&mut self, of: &Type, spellings: &BTreeMap<String, TokenStream>) {
        if let Head::Opaque(name) = &of.head {
            self.opaque.extend(spellings.get(name).map(|path| (name.clone(), path.clone())));
        }
        of.arguments.iter().for_each(|argument| self.note_opaque(argument, spellings));
    }
}

/// Lowers the source [`EXPANDED`]. Its routines are left rewritten.
pub fn lower(sources: &mut [Source]) -> Lowered {
    impls::combine(sources);
    let mut lowerer = Lowerer::new(sources);
    let own = &sources[EXPANDED];
    let mut lowered = Lowered { errors: own.errors.clone(), ..Lowered::default() };
    match &own.definition {
        Definition::Adt(input) => lowerer.adt(input, &mut lowered),
        Definition::Alias(alias) => drop(lowerer.type_at(EXPANDED, &alias.generics, &alias.ty)),
        Definition::Impl(block) => lowered.errors.extend(lowerer.header_error(block)),
        Definition::Routine(_) | Definition::Trait(_) => {}
    }
    let routines = if own.has_copies() { own.routines() } else { &[] };
    let functions: Vec<_> =
        (0..routines.len()).map(|position| lowerer.declare(EXPANDED, position)).collect();
    let demanded = functions.iter().zip(routines).filter(|(_, routine)| own.demands(routine));
    let mut reached = lowerer.reach(demanded.map(|(&function, _)| function));
    if own.is_object() {
        lowered.object = lowerer.object(&mut reached, &mut lowered);
    }
    if let Some(options) = &own.options.claims {
        lowered.claims = lowerer.claims(options, &functions, &reached, &mut lowered);
    }
    lowerer.refuse_quantifiers(&reached, &mut lowered.errors);
    lowerer.report(&reached, &mut lowered);
    let readable: Vec<_> =
        functions.iter().map(|&function| lowerer.is_readable(function)).collect();
    for (routine, &function) in routines.iter().zip(&functions) {
        if lowerer.reach([function]).iter().any(|f| lowerer.declared[f.0].saves_generic) {
            lowerer.notes.saving.insert(routine.name());
        }
    }
    let mut siblings = lowerer.siblings();
    let has_unread = routines.iter().zip(&readable).any(|(r, is_read)| !is_read && r.is_checked());
    let has_unread = has_unread || siblings.unread.iter().any(|(it, _)| it.is_checked());
    let copied = if has_unread { lowerer.copied() } else { Copied::default() };
    lowered.assertions = lowerer.shadow_checks();

    let Lowerer { mut notes, program, sites, assertions, .. } = lowerer;
    lowered.assertions.extend(assertions.into_values());
    lowered.copies =
        copies(&mut sources[EXPANDED], &mut notes, &readable, &copied, &mut siblings, &mut lowered);
    if sources[EXPANDED].options.claims.is_some() {
        lowered.errors = lowered.errors.iter().map(refusals::without_coordinating).collect();
    }
    let mut seen = BTreeSet::new();
    lowered.errors.retain(|error| seen.insert(format!("{error} {:?}", error.span())));
    lowered.is_refused |= !lowered.errors.is_empty();
    match (lowered.object.take(), lowered.claims.take()) {
        _ if lowered.is_refused => {}
        (Some(object), _) => lowered.object = Some(LoweredObject { program, sites, ..object }),
        (_, claims) => lowered.claims = claims.map(|it| LoweredClaims { program, sites, ..it }),
    }
    lowered
}

impl Source {
    /// Whether replicas run copies of its routines.
    fn has_copies(&self) -> bool {
        match &self.definition {
            Definition::Trait(_) => false,
            _ => self.of_trait().is_none() || self.is_object(),
        }
    }

    /// The name of the copy of one of its methods.
    pub fn copy_name(&self, method: &syn::Ident) -> syn::Ident {
        if self.is_laws() {
            trait_copy_name(method)
        } else if self.of_trait().is_some() {
            // The type and its other traits may have methods of the same name.
            copy_name(&quote::format_ident!("{}_{}", self.id, method, span = method.span()))
        } else {
            copy_name(method)
        }
    }
}

/// What a body that the analysis does not read needs to know of its type's other methods.
#[derive(Default)]
struct Siblings {
    /// The methods of all inherent impls.
    names: BTreeSet<String>,
    /// The routines of the other impls that the analysis cannot read, each with whether it has a
    /// copy even if nothing calls it.
    unread: Vec<(Routine, bool)>,
}

fn copies(
    source: &mut Source,
    notes: &mut copy::Notes,
    readable: &[bool],
    copied: &Copied,
    siblings: &mut Siblings,
    lowered: &mut Lowered,
) -> Vec<TokenStream> {
    let owner = if let Definition::Impl(block) = &source.definition {
        Some(block.generics.clone())
    } else {
        None
    };
    // What is demanded and cannot be read has its error already.
    let is_wanted = |routine: &&Routine| routine.is_checked() && !source.demands(routine);
    let wanted: Vec<_> = source.routines().iter().map(|routine| is_wanted(&routine)).collect();
    let is_inherent = source.of_trait().is_none();
    let names: Vec<_> =
        source.routines().iter().map(|it| source.copy_name(&it.signature.ident)).collect();
    let routines = source.routines_mut();
    let mut called = BTreeSet::new();
    let mut copies = BTreeMap::new();
    loop {
        // A helper of this impl needs a copy if a body in another impl calls it.
        let is_due = |(routine, is_wanted): &mut (Routine, bool)| {
            *is_wanted || called.contains(&routine.name())
        };
        let other = siblings.unread.extract_if(.., is_due).next();
        if let Some((mut routine, _)) = other {
            let errors = &mut Vec::new();
            let names = Default::default();
            Unread { siblings: &siblings.names, copied, notes, called: &mut called, errors, names }
                .rewrite(&mut routine);
            continue;
        }
        let Some(position) = (0..readable.len()).find(|&position| {
            let routine = &routines[position];
            let is_called = is_inherent && called.contains(&routine.name());
            !routine.is_constant
                && routine.law.is_none()
                && !copies.contains_key(&position)
                && (readable[position] || wanted[position] || is_called)
        }) else {
            return copies.into_values().collect();
        };
        let routine = &mut routines[position];
        let guards: Vec<_> = routine.marks.guards.iter().map(tidy).collect();
        if readable[position] {
            notes.rewrite(routine);
        } else {
            let errors = &mut lowered.errors;
            let names = Default::default();
            Unread { siblings: &siblings.names, copied, notes, called: &mut called, errors, names }
                .rewrite(routine);
        }
        // A copy records a write only if the analysis has read it, and can clone what it replaces.
        let saves_all = !readable[position] || lowered.has_unclonable_part;
        let receiver = routine.signature.receiver().filter(|_| routine.is_update() && saves_all);
        let own = receiver.map(|receiver| receiver.self_token);
        let prologue =
            own.iter().map(|own| quote!(::hamsaz::__private::save_state(#own);)).collect();
        let free_name = quote::format_ident!("__hamsaz_copy");
        let name = if owner.is_some() { &names[position] } else { &free_name };
        let saves = notes.saving.contains(&routine.name());
        let copy = copy::function(routine, name, &guards, (owner.as_ref(), saves), prologue);
        copies.insert(position, copy);
    }
}

impl Lowerer<'_> {
    fn adt(&mut self, input: &syn::DeriveInput, lowered: &mut Lowered) {
        let id = self.adt_of(EXPANDED, input);
        let written: Vec<&syn::Field> = match &input.data {
            syn::Data::Struct(data) => data.fields.iter().collect(),
            syn::Data::Enum(data) => {
                data.variants.iter().flat_map(|variant| &variant.fields).collect()
            }
            syn::Data::Union(_) => Vec::new(),
        };
        let adt = self.program.adt(id);
        for (field, (_, of)) in
            written.iter().zip(adt.variants.iter().flat_map(|variant| &variant.fields))
        {
            let is_generic = of.mentions(&|head| matches!(head, Head::Parameter(_)));
            if is_generic && of.mentions(&|head| matches!(head, Head::Opaque(_))) {
                lowered.errors.push(Error::new_spanned(&field.ty, "one field cannot hold both a type parameter and an opaque type: make the opaque type a parameter too"));
            }
            lowered.note_opaque(of, &self.spellings);
            lowered.errors.extend(
                bounds::key_obstacle(&self.program, of)
                    .filter(|_| of.mentions(&|head| matches!(head, Head::Map(_) | Head::Set(_))))
                    .map(|why| Error::new_spanned(&field.ty, why)),
            );
            lowered.is_refused |= self.program.holds(of, &|part| part.head == Head::Refused);
        }
        lowered.derives.clone_from(&adt.derives);
    }

    fn siblings(&mut self) -> Siblings {
        let sources = self.sources;
        let mut siblings = Siblings::default();
        let impls = OwnImpls::around(sources, EXPANDED).filter(|_| sources[EXPANDED].has_copies());
        for ((source, position), routine) in impls.into_iter().flat_map(OwnImpls::routines) {
            if routine.is_constant || !sources[source].has_copies() {
                continue;
            }
            let is_inherent = sources[source].of_trait().is_none();
            siblings.names.extend(is_inherent.then(|| routine.name()));
            let is_wanted = routine.is_checked() && !sources[source].demands(routine);
            if source != EXPANDED && (is_inherent || is_wanted) {
                let function = self.declare(source, position);
                if !self.is_readable(function) {
                    siblings.unread.push((routine.clone(), is_wanted));
                }
            }
        }
        siblings
    }

    /// Declares the invariants of every struct and enum in a type.
    pub(super) fn declare_invariants(
        &mut self,
        of: &Type,
        found: &mut BTreeMap<AdtId, Vec<FunctionId>>,
    ) {
        if let Head::Adt(id) = of.head
            && !found.contains_key(&id)
            && let Some(impls) = self.own_impls(id)
        {
            let invariants: Vec<_> = impls
                .routines()
                .filter(|(_, routine)| routine.marks.invariant.is_some())
                .map(|((source, position), _)| self.declare(source, position))
                .collect();
            self.program.adts[id.0].invariants.clone_from(&invariants);
            found.insert(id, invariants);
        }
        self.program.parts(of).iter().for_each(|part| self.declare_invariants(part, found));
    }

    /// Collects the errors that this item answers for. Another item reports those that it demands.
    fn report(&mut self, reached: &BTreeSet<FunctionId>, lowered: &mut Lowered) {
        for (source, error) in &self.type_errors {
            lowered.is_refused = true;
            if *source == EXPANDED {
                lowered.errors.push(error.clone());
            }
        }
        // A walk from one function can find an error of another, as with recursion.
        for &function in reached {
            let is_marked = self.routine(function).is_some();
            lowered.is_refused |= is_marked && !self.is_readable(function);
        }
        for &function in reached {
            let Origin::Marked(source, position) = self.declared[function.0].origin else {
                continue;
            };
            let routine = &self.sources[source].routines()[position];
            let conditional = routine.attributes.iter().filter(|it| changes_meaning_by_build(it));
            let mut errors: Vec<_> = conditional.map(differs_by_build).collect();
            errors.extend(self.declared[function.0].errors.iter().cloned());
            lowered.is_refused |= !errors.is_empty() || !self.sources[source].errors.is_empty();
            if source == EXPANDED || !self.sources[source].demands(routine) {
                lowered.errors.extend(errors);
            }
        }
    }

    /// An error for each type within these that is neither marked nor vouched for.
    pub(super) fn unmarked_types<'t>(&self, types: impl Iterator<Item = &'t Type>) -> Vec<Error> {
        let types: HashSet<_> = types.collect();
        let vouched = self.vouched();
        let is_used = |name: &String| {
            let is_it = |of: &Type| of.head == Head::Opaque(name.clone());
            types.iter().any(|of| self.program.holds(of, &is_it))
        };
        let unmarked =
            self.foreign.iter().filter(|(name, _)| !vouched.contains(*name) && is_used(name));
        unmarked.map(|(name, at)| Error::new_spanned(at, refusals::unmarked_type(name))).collect()
    }

    /// The names that the marked items vouch for as opaque.
    pub(super) fn vouched(&self) -> BTreeSet<String> {
        let paths = self.sources.iter().flat_map(|source| &source.options.opaque);
        paths
            .filter_map(|path| path.segments.last())
            .flat_map(|last| [tidy(last), name_of(&last.ident)])
            .collect()
    }
}

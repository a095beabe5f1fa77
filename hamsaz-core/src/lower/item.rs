//! Lowers one marked item, given all the items that it reaches.

use super::claims::LoweredClaims;
use super::codegen::names::{copy_name, trait_copy_name};
use super::impls;
use super::needs::Trait;
use super::object::LoweredObject;
use super::source::{Definition, Source, changes_meaning_by_build, differs_by_build};
use super::tokens::{name_of, tidy};
use super::{EXPANDED, Lowerer, Origin, bounds, refusals};
use crate::ir::{Float, Head, Known, Opaque, Type, without_spaced_brackets};
use crate::tree::DefId;
use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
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
    /// What stands beside the item: the impl of a trait, or the generated bodies of a trait.
    pub beside: TokenStream,
    /// Statements that compile only if each name of std means what it seems to.
    pub assertions: Vec<TokenStream>,
    /// The opaque types in its fields, or in its updates' signatures. Each comes with the known
    /// type whose name it has, if any.
    pub opaque: BTreeMap<String, (TokenStream, Option<&'static Known>)>,
    /// The bits of the known types that the items vouch for, so that a namesake may stand in for one.
    pub vouched: u32,
    /// The floats in its fields, or in its updates' signatures.
    pub floats: BTreeSet<&'static str>,
    /// Which of its updates have an error of anyhow.
    pub with_any_error: BTreeSet<usize>,
    /// Whether its object's state can hold a float.
    pub has_floats: bool,
    /// Whether its object's updates may emit or schedule.
    pub has_side_effects: bool,
    /// A hash of the layout of the type that its `event` names.
    pub event_schema: Option<u64>,
    /// Which of its routines return a `Result`.
    pub fallible: BTreeSet<usize>,
    /// The traits that a struct or an enum derives.
    pub derives: Vec<String>,
    /// For each type parameter of an object, the traits that the analysis takes to be derived.
    pub needs: Vec<BTreeSet<Trait>>,
    /// Whether it makes the plan of an object that does not derive `Clone`.
    pub lacks_clone: bool,
    /// What tells a struct or an enum from another of the same name.
    pub mark: u64,
    pub object: Option<LoweredObject>,
    /// In place of that, an object in which something is refused. Its other updates can still be run.
    pub refused_object: Option<LoweredObject>,
    pub claims: Option<LoweredClaims>,
}

impl Lowered {
    pub(super) fn note_opaque(&mut self, of: &Type, spellings: &BTreeMap<String, TokenStream>) {
        if let Head::Opaque(Opaque { written, known, .. }) = &of.head
            && let Some(path) = spellings.get(written)
        {
            // Two spellings of one type need one impl, but a `Duration` may be either of two types.
            let is_duration = of.is_known_as("Duration");
            let name = known.filter(|_| !is_duration).map_or(written.as_str(), |known| known.name);
            self.opaque.insert(name.to_owned(), (path.clone(), *known));
        }
        self.floats.extend(of.float().map(Float::name));
        of.arguments.iter().for_each(|argument| self.note_opaque(argument, spellings));
    }
}

/// Lowers the source [`EXPANDED`].
pub fn lower(sources: &mut [Source]) -> Lowered {
    impls::combine(sources);
    let mut lowerer = Lowerer::new(sources);
    let own = &sources[EXPANDED];
    lowerer.program.vouched = lowerer.vouched_known_types();
    let mut lowered = Lowered {
        errors: own.errors.clone(),
        vouched: lowerer.program.vouched,
        ..Lowered::default()
    };
    match &own.definition {
        Definition::Adt(input) => lowerer.adt(input, &mut lowered),
        Definition::Alias(alias) => drop(lowerer.type_at(EXPANDED, &alias.generics, &alias.ty)),
        Definition::Impl(block) => lowered.errors.extend(lowerer.header_error(block)),
        Definition::Routine(_) | Definition::Trait(_) => {}
    }
    let is_unread_impl = own.of_trait().is_some()
        && own.std_trait().is_none()
        && lowerer.header_of(EXPANDED).is_none();
    let routines = if is_unread_impl { &[] } else { own.routines() };
    let functions: Vec<_> =
        (0..routines.len()).map(|position| lowerer.declare(EXPANDED, position)).collect();
    for (function, _) in
        functions.iter().zip(routines).filter(|(_, routine)| routine.marks.pure.is_some())
    {
        let result = &lowerer.declared[function.0].signature.result;
        if lowerer.program.holds(result, &|part| part.float().is_some()) {
            lowered.note_opaque(result, &lowerer.spellings);
        }
    }
    let demanded = functions.iter().zip(routines).filter(|(_, routine)| own.demands(routine));
    let mut reached = lowerer.reach(demanded.map(|(&function, _)| function));
    lowerer.declare_event(&mut lowered);
    lowered.errors.append(&mut lowerer.misplaced_side_effects(&functions));
    lowered.errors.append(&mut lowerer.draws_in_display(&functions));
    if own.is_object() {
        lowered.object = lowerer.object(&mut reached, &mut lowered);
    }
    if let Some(options) = &own.options.claims {
        lowered.claims = lowerer.claims(options, &functions, &mut lowered);
    }
    reached.extend(&lowerer.instances.reached);
    lowered.errors.append(&mut lowerer.instances.errors);
    lowerer.refuse_quantifiers(&reached, &mut lowered.errors);
    lowerer.report(&reached, &mut lowered);
    lowerer.write_code(&functions, &reached, &mut lowered);

    let has_sound_types = lowerer.type_errors.is_empty();
    let Lowerer { program, sites, .. } = lowerer;
    if sources[EXPANDED].options.claims.is_some() {
        lowered.errors = lowered.errors.iter().map(refusals::without_coordinating).collect();
    }
    let mut seen = BTreeSet::new();
    lowered.errors.retain(|error| seen.insert(format!("{error} {:?}", error.span())));
    lowered.is_refused |= !lowered.errors.is_empty();
    match (lowered.object.take(), lowered.claims.take()) {
        // What is left of it can still have mistakes that only the evaluator finds.
        (Some(object), _) if lowered.is_refused && has_sound_types => {
            lowered.refused_object = Some(LoweredObject { program, sites, ..object });
        }
        _ if lowered.is_refused => {}
        (Some(object), _) => lowered.object = Some(LoweredObject { program, sites, ..object }),
        (_, claims) => lowered.claims = claims.map(|it| LoweredClaims { program, sites, ..it }),
    }
    lowered
}

impl Source {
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

impl Lowerer<'_> {
    /// `needed` is what the item demands, with all that this calls.
    fn write_code(&mut self, functions: &[DefId], needed: &BTreeSet<DefId>, lowered: &mut Lowered) {
        if !functions.is_empty() {
            self.reach(functions.iter().copied());
            self.named = self.named_types();
        }
        lowered.errors.append(&mut self.dispatch_errors(functions));
        lowered.copies = self.copies(functions, &mut lowered.errors);
        lowered.beside.extend(self.trait_impl(functions).map(ToTokens::into_token_stream));
        lowered.beside.extend(self.default_bodies(functions));
        lowered.assertions.extend(self.std_trait_check());
        if lowered.errors.is_empty() {
            lowered.assertions.extend(self.type_checks());
        }
        lowered.assertions.append(&mut self.trait_checks());
        lowered.assertions.append(&mut self.derive_checks(&mut lowered.errors));
        lowered.assertions.append(&mut self.shadow_checks());
        lowered.assertions.append(&mut self.macro_checks(functions, needed));
        lowered.assertions.extend(std::mem::take(&mut self.assertions).into_values());
    }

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
        lowered.mark = self.mark_of(id);
        // A cast gives the discriminant, so rustc confirms each that was computed here.
        if let syn::Data::Enum(data) = &input.data
            && written.is_empty()
            && self.type_errors.is_empty()
        {
            let explicit =
                data.variants.iter().zip(&adt.variants).filter(|(it, _)| it.discriminant.is_some());
            for (syn::Variant { ident, .. }, variant) in explicit {
                let name = &input.ident;
                let value = variant.discriminant;
                let message = format!(
                    "the analysis took `{name}::{ident}` to be {value}: write its discriminant as a literal"
                );
                lowered.assertions.push(quote!(const _: () = ::core::assert!(#name::#ident as ::core::primitive::i128 == #value, #message);));
            }
        }
    }

    /// Collects the errors that this item answers for. Another item reports those that it demands.
    fn report(&mut self, reached: &BTreeSet<DefId>, lowered: &mut Lowered) {
        for (source, error) in &self.type_errors {
            lowered.is_refused = true;
            if *source == EXPANDED {
                lowered.errors.push(error.clone());
            }
        }
        // A walk from one function can find an error of another, as with recursion.
        for &function in reached {
            lowered.is_refused |= !self.is_readable(function);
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
        let is_used = |opaque: &Opaque| {
            let is_it = |of: &Type| matches!(&of.head, Head::Opaque(it) if it == opaque);
            types.iter().any(|of| self.program.holds(of, &is_it))
        };
        let unvouched = self.foreign.iter().filter(|(name, _)| !vouched.contains(*name));
        let unmarked = unvouched
            .map(|(name, at)| (Opaque::unknown(name.clone()), at))
            .filter(|(it, _)| is_used(it));
        unmarked.map(|(it, at)| Error::new_spanned(at, refusals::unmarked_type(&it))).collect()
    }

    /// The bits of the known types among those that are vouched for.
    fn vouched_known_types(&self) -> u32 {
        let known = |name: &String| {
            Known::written_as(&without_spaced_brackets(name)).or(Known::named(name))
        };
        self.vouched().iter().filter_map(known).fold(0, |bits, known| bits | known.bit())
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

//! Lowers one marked item, given all the items that it reaches.

use super::claims::LoweredClaims;
use super::copy::{self, copy_name, trait_copy_name};
use super::object::LoweredObject;
use super::source::{Definition, IMPL_KEY, LAWS_KEY, Routine, Source};
use super::tokens::{name_of, tidy};
use super::unread::{Copied, Unread};
use super::{Lowerer, Origin, bounds, refusals};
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
    /// Whether it is an impl that the type's own module does not hold.
    pub is_detached: bool,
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

/// Lowers the first of `sources`. Its routines are left rewritten.
pub fn lower(sources: &mut [Source]) -> Lowered {
    // An impl is found by its type's name, which a type of another module may have too.
    for (position, key) in (0..sources.len()).flat_map(|at| [(at, IMPL_KEY), (at, LAWS_KEY)]) {
        let found = sources[position].names.get(key);
        if found.is_some_and(|&block| sources[block].own_type() != Some(position)) {
            sources[position].names.remove(key);
        }
    }
    let mut lowerer = Lowerer::new(sources);
    let mut lowered = Lowered { errors: sources[0].errors.clone(), ..Lowered::default() };
    match &sources[0].definition {
        Definition::Adt(input) => lowerer.adt(input, &mut lowered),
        Definition::Alias(alias) => drop(lowerer.type_at(0, &alias.generics, &alias.ty)),
        Definition::Impl(block) => lowerer.check_impl(block, &mut lowered),
        Definition::Routine(_) => {}
    }
    let routines = sources[0].routines();
    let functions: Vec<_> =
        (0..routines.len()).map(|position| lowerer.declare(0, position)).collect();
    let demanded =
        functions.iter().zip(routines).filter(|(_, routine)| sources[0].demands(routine));
    let mut reached = lowerer.reach(demanded.map(|(&function, _)| function));
    if sources[0].is_object() {
        lowered.object = lowerer.object(&functions, &mut reached, &mut lowered);
    }
    if let Some(options) = &sources[0].options.claims {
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
    let has_unread = routines.iter().zip(&readable).any(|(r, is_read)| !is_read && r.is_checked());
    let copied = if has_unread { lowerer.copied() } else { Copied::default() };
    lowered.assertions = lowerer.shadow_checks();

    let Lowerer { mut notes, program, sites, assertions, .. } = lowerer;
    lowered.assertions.extend(assertions.into_values());
    lowered.copies = copies(&mut sources[0], &mut notes, &readable, &copied, &mut lowered.errors);
    if sources[0].options.claims.is_some() {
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

fn copies(
    source: &mut Source,
    notes: &mut copy::Notes,
    readable: &[bool],
    copied: &Copied,
    errors: &mut Vec<Error>,
) -> Vec<TokenStream> {
    let owner = if let Definition::Impl(block) = &source.definition {
        Some(block.generics.clone())
    } else {
        None
    };
    // What is demanded and cannot be read has its error already.
    let is_wanted = |routine: &&Routine| routine.is_checked() && !source.demands(routine);
    let mut called: BTreeSet<_> =
        source.routines().iter().filter(is_wanted).map(Routine::name).collect();
    let is_laws = source.is_laws();
    let routines = source.routines_mut();
    let is_callable = |routine: &&Routine| !routine.is_constant && !is_laws;
    let siblings: BTreeSet<_> = routines.iter().filter(is_callable).map(Routine::name).collect();
    let mut copies = BTreeMap::new();
    while let Some(position) = (0..routines.len()).find(|position| {
        let routine = &routines[*position];
        !routine.is_constant
            && routine.law.is_none()
            && !copies.contains_key(position)
            && (readable[*position] || called.contains(&routine.name()))
    }) {
        let routine = &mut routines[position];
        let guards: Vec<_> = routine.marks.guards.iter().map(tidy).collect();
        let mut prologue = TokenStream::new();
        if readable[position] {
            notes.rewrite(routine);
        } else {
            let names = Default::default();
            Unread { siblings: &siblings, copied, notes, called: &mut called, errors, names }
                .rewrite(routine);
            if let Some(receiver) = routine.signature.receiver().filter(|_| routine.is_update()) {
                let own = receiver.self_token;
                prologue = quote!(::hamsaz::__private::save_state(#own););
            }
        }
        let name = if is_laws {
            trait_copy_name(&routine.signature.ident)
        } else if owner.is_some() {
            copy_name(&routine.signature.ident)
        } else {
            quote::format_ident!("__hamsaz_copy")
        };
        let saves = notes.saving.contains(&routine.name());
        let copy = copy::function(routine, &name, &guards, (owner.as_ref(), saves), prologue);
        copies.insert(position, copy);
    }
    copies.into_values().collect()
}

impl Lowerer<'_> {
    fn adt(&mut self, input: &syn::DeriveInput, lowered: &mut Lowered) {
        let id = self.adt_of(0, input);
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

    fn check_impl(&mut self, block: &super::Impl, lowered: &mut Lowered) {
        let of = self.type_at(0, &block.generics, &block.self_type);
        let own_type = self
            .type_of_impl(0)
            .filter(|&source| matches!(self.sources[source].definition, Definition::Adt(_)));
        let parameters = (0..block.generics.type_params().count())
            .map(|index| Type::from(Head::Parameter(index)));
        let problem = match own_type {
            None => "this impl must name a struct or an enum that is itself marked #[replicated]",
            Some(source)
                if !parameters.eq(of.arguments.iter().cloned())
                    || !self.has_same_parameters(source, block) =>
            {
                "a generic #[replicated] impl stands in its type's module, and repeats the type's parameters: `impl<A, B> Type<A, B>`"
            }
            Some(source) => {
                lowered.is_detached = !self.is_beside(source);
                let has_invariant =
                    block.routines.iter().any(|routine| routine.marks.invariant.is_some());
                if !(lowered.is_detached && has_invariant && !self.sources[0].is_object()) {
                    return;
                }
                "the objects that hold this type would not see its invariants: move this impl to the module that defines the type"
            }
        };
        lowered.errors.push(Error::new_spanned(&block.self_type, problem));
    }

    fn has_same_parameters(&self, source: usize, block: &super::Impl) -> bool {
        let Definition::Adt(adt) = &self.sources[source].definition else { return false };
        let [own, theirs] = [&block.generics, &adt.generics]
            .map(|generics| generics.type_params().map(|p| name_of(&p.ident)).collect::<Vec<_>>());
        own == theirs && (own.is_empty() || self.is_beside(source))
    }

    /// Whether this impl stands in the module of the type that a source defines.
    fn is_beside(&self, source: usize) -> bool {
        self.sources[source].names.get(self.sources[0].impl_key()) == Some(&0)
    }

    /// Declares the invariants of every struct and enum in a type.
    pub(super) fn declare_invariants(
        &mut self,
        of: &Type,
        found: &mut BTreeMap<AdtId, Vec<FunctionId>>,
    ) {
        if let Head::Adt(id) = of.head
            && !found.contains_key(&id)
            && let Some(source) = self.impl_of(id, IMPL_KEY)
        {
            let routines = self.sources[source].routines().iter().enumerate();
            let invariants: Vec<_> = routines
                .filter(|(_, r)| r.marks.invariant.is_some())
                .map(|(position, _)| self.declare(source, position))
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
            if *source == 0 {
                lowered.errors.push(error.clone());
            }
        }
        for &function in reached {
            let Origin::Marked(source, position) = self.declared[function.0].origin else {
                continue;
            };
            lowered.is_refused |=
                !self.is_readable(function) || !self.sources[source].errors.is_empty();
            if source == 0
                || !self.sources[source].demands(&self.sources[source].routines()[position])
            {
                lowered.errors.extend(self.declared[function.0].errors.iter().cloned());
            }
        }
    }

    /// An error for each type within these that is neither marked nor vouched for.
    pub(super) fn unmarked_types<'t>(&self, types: impl Iterator<Item = &'t Type>) -> Vec<Error> {
        let (types, vouched): (HashSet<_>, _) = (types.collect(), self.vouched());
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

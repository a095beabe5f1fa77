//! Lowers the impls of an object: its state and its updates.

use super::bounds::key_obstacle;
use super::codegen::unread;
use super::impls::{OwnImpls, Place};
use super::item::Lowered;
use super::mode::RECEIPT_METHODS;
use super::source::{Definition, Routine, Source};
use super::tokens::{name_of, tidy};
use super::{EXPANDED, Lowerer, escrow_names, fingerprint, needs};
use crate::ir::{
    AdtId, Derive, Escrow, Head, Object, Opaque, Program, Refusal, Type, Update, UpdateBody, Usage,
};
use crate::plan::{Excerpt, Fingerprints};
use crate::tree::DefId;
use proc_macro2::TokenStream;
use std::collections::{BTreeMap, BTreeSet};
use syn::Error;

/// The most updates of one object. The analysis asks about every pair.
const UPDATE_LIMIT: usize = 100;

const PARAMETER_LIMIT: usize = 16;

/// The methods of every handle. This list is final.
const HANDLE_METHODS: [&str; 5] = ["read", "latest", "flush", "control", "clone"];

impl Source {
    /// Whether the handle of this object has a method of this name, whatever its updates.
    pub fn is_handle_method(&self, name: &str) -> bool {
        HANDLE_METHODS.contains(&name)
            || (self.options.mode.is_some() && RECEIPT_METHODS.contains(&name))
    }
}

/// An object that is ready for the analysis.
pub struct LoweredObject {
    pub(crate) program: Program,
    pub(crate) object: Object,
    /// The code at each site.
    pub(super) sites: Vec<TokenStream>,
    pub fingerprints: Fingerprints,
    pub parts: BTreeMap<String, u64>,
}

impl LoweredObject {
    /// The ids of the updates that may read the clock or draw a random value.
    pub fn drawing_updates(&self) -> Vec<u16> {
        (0..)
            .zip(&self.object.updates)
            .filter(|(_, update)| update.draws)
            .map(|(id, _)| id)
            .collect()
    }

    /// Where the code that a report quotes begins.
    pub fn span(&self, excerpt: &Excerpt) -> Option<proc_macro2::Span> {
        Some(self.sites.get(excerpt.site)?.clone().into_iter().next()?.span())
    }

    /// The compile error for a refusal of this object.
    pub fn error(&self, Refusal { site, message }: Refusal) -> Error {
        match site {
            Some(site) => Error::new_spanned(&self.sites[site.0], message),
            None => Error::new(proc_macro2::Span::call_site(), message),
        }
    }
}

pub(super) fn parameter_name(position: usize, pattern: &syn::Pat) -> String {
    if let syn::Pat::Ident(name) = pattern {
        name_of(&name.ident)
    } else {
        format!("argument_{position}")
    }
}

impl Lowerer<'_> {
    /// Checks the updates of the impl being expanded. If that is the first impl with updates, also
    /// gives the whole object, and adds all that the object needs to `reached`.
    pub(super) fn object(
        &mut self,
        reached: &mut BTreeSet<DefId>,
        lowered: &mut Lowered,
    ) -> Option<LoweredObject> {
        let source = &self.sources[EXPANDED];
        let Definition::Impl(block) = &source.definition else { return None };
        let impls = OwnImpls::around(self.sources, EXPANDED)?;
        let generics: Vec<Type> = block
            .generics
            .type_params()
            .map(|p| Head::Opaque(Opaque::unknown(name_of(&p.ident))).into())
            .collect();
        let generic_state = self.type_at(EXPANDED, &block.generics, &block.self_type);
        let state = generic_state.instantiate(&generics);
        let makes_plan = impls.with_updates().first() == Some(&EXPANDED);
        lowered.has_floats = self.program.holds(&state, &|part| part.float().is_some());
        let places = impls.updates();
        let mut updates = Vec::new();
        for &(place, routine) in &places {
            // Each impl reports its own updates, and writes the code for them.
            let mut of_another = Lowered::default();
            let own = if place.0 == EXPANDED { &mut *lowered } else { &mut of_another };
            let first = places.iter().find(|(_, other)| other.name() == routine.name());
            if first.is_some_and(|(first, _)| first.0 != place.0) {
                let message = "another impl of this type has an update of this name: rename one, or mark one #[helper]";
                own.errors.push(Error::new_spanned(&routine.signature.ident, message));
            }
            let mut update = self.update(place, &state, own);
            if makes_plan {
                self.translate_update(place, &mut update);
            }
            updates.push(update);
            lowered.is_refused |= !of_another.errors.is_empty();
        }
        lowered.is_refused |= impls.iter().any(|it| !self.sources[it].errors.is_empty());
        let signatures = updates
            .iter()
            .zip(&places)
            .filter(|(_, (place, _))| place.0 == EXPANDED)
            .flat_map(|(it, _)| it.parameters.iter().map(|(_, of)| of).chain([&it.result]));
        let mut own_types: Vec<_> = signatures.cloned().collect();
        if !makes_plan {
            let errors = self.unmarked_types(own_types.iter());
            lowered.errors.extend(errors);
            return None;
        }

        let demanded = impls.routines().filter(|(place, it)| self.sources[place.0].demands(it));
        let demanded: Vec<_> = demanded.map(|(place, _)| self.declare(place.0, place.1)).collect();
        reached.extend(self.reach(demanded));
        self.translate_invariants(&generic_state, &mut BTreeSet::new());
        self.note_keys(&generic_state, true);
        self.add_marked_impls();
        for (update, &((source, position), _)) in updates.iter_mut().zip(&places) {
            let written = self.declare(source, position);
            update.draws = match update.body {
                UpdateBody::Analysed(function) => self.may_draw(function),
                UpdateBody::Coordinated(_) => self.may_draw_unread(written),
            };
        }
        lowered.has_side_effects =
            self.check_side_effects(impls, &generic_state, &mut lowered.errors);
        reached.extend(&self.instances.reached);
        lowered.needs = needs::of_parameters(impls, &self.instances.needs);
        lowered.lacks_clone = !self.derives_clone(&state);
        if !lowered.lacks_clone {
            // The derive calls the `Clone` of each part, and a replica copies its state with it.
            self.note_use(&generic_state, Derive::Clone, true);
            let obstacle = Derive::Clone.obstacle(&self.program, &state);
            lowered.errors.extend(obstacle.map(|why| Error::new_spanned(&block.self_type, why)));
        }
        // Each type reports its own keys, unless they come in through a type argument.
        if let Some(why) = key_obstacle(&self.program, &state) {
            lowered.is_refused = true;
            let is_reported = self
                .program
                .adts
                .iter()
                .flat_map(|adt| &adt.variants)
                .flat_map(|v| &v.fields)
                .any(|(_, of)| key_obstacle(&self.program, of).is_some());
            lowered
                .errors
                .extend((!is_reported).then(|| Error::new_spanned(&block.self_type, why)));
        }

        if updates.len() > UPDATE_LIMIT {
            let message = format!(
                "an object may have at most {UPDATE_LIMIT} updates, and this has {}: split it into several",
                updates.len()
            );
            lowered.errors.push(Error::new_spanned(&block.self_type, message));
        }
        let mode = source.options.mode;
        let out_of_reach = mode.and_then(|_| self.promise_out_of_reach(&state));
        lowered.errors.extend(out_of_reach.map(|why| Error::new_spanned(&block.self_type, why)));
        let mut routines = reached.iter().filter_map(|&function| self.routine(function));
        let has_promises = mode.is_some() && routines.any(|it| !it.marks.promises.is_empty());
        let mut object = Object {
            name: self.sources[impls.owner].ident().map(name_of)?,
            state,
            updates,
            mode,
            has_promises,
            rlimit: impls.iter().filter_map(|it| self.sources[it].options.rlimit).max(),
        };

        own_types.push(object.state.clone());
        let bodies = self.program.functions.iter().flat_map(|function| &function.types);
        lowered.errors.extend(self.unmarked_types(own_types.iter().chain(bodies)));
        let (fingerprints, parts) = self.fingerprints(&mut object, reached);
        Some(LoweredObject {
            program: Program::default(),
            object,
            sites: Vec::new(),
            fingerprints,
            parts,
        })
    }

    fn derives_clone(&self, of: &Type) -> bool {
        let Head::Adt(id) = of.head else { return true };
        self.program.adt(id).derives.iter().any(|name| name == "Clone")
    }

    /// Gives every struct and enum in the state its invariants.
    fn translate_invariants(&mut self, of: &Type, seen: &mut BTreeSet<String>) {
        if !seen.insert(format!("{of:?}")) {
            return;
        }
        if let Head::Adt(id) = of.head
            && let Some(impls) = self.own_impls(id)
        {
            let mut invariants = Vec::new();
            for ((source, position), _) in
                impls.routines().filter(|(_, it)| it.marks.invariant.is_some())
            {
                let function = self.declare(source, position);
                invariants.push(self.for_any_arguments(function));
                self.check_with(function, &of.arguments, true);
            }
            self.program.adts[id.0].invariants = invariants;
        }
        for part in self.program.parts(of) {
            self.translate_invariants(&part, seen);
        }
    }

    /// Gives an update the functions that the analysis reads.
    fn translate_update(&mut self, (source, position): Place, update: &mut Update) {
        let routine = &self.sources[source].routines()[position];
        let function = self.declare(source, position);
        if routine.marks.coordinated.is_none() {
            update.body = UpdateBody::Analysed(self.entry_point(function));
        }
        update.escrow = self.escrow(source, routine);
        let signature = self.declared[function.0].signature.clone();
        for of in signature.erased_parameters().iter().chain([&signature.erased_result()]) {
            self.note_keys(of, true);
        }
    }

    /// An update as far as its signature shows it. Its body counts as unread.
    fn update(&mut self, (source, position): Place, state: &Type, lowered: &mut Lowered) -> Update {
        let routine = &self.sources[source].routines()[position];
        let function = self.declare(source, position);
        let name = routine.name();
        let signature = &self.declared[function.0].signature;
        let parameter_types = signature.erased_parameters();
        let result_type = signature.erased_result();
        let written = &routine.signature;
        let mut refuse = |at: &dyn quote::ToTokens, message: String| {
            lowered.errors.push(Error::new_spanned(at, message))
        };
        if self.sources[source].is_handle_method(&name) {
            refuse(
                &written.ident,
                format!("every handle has its own `{name}`: give this update another name"),
            );
        }
        if written.inputs.len() > PARAMETER_LIMIT + 1 {
            refuse(
                &written.inputs,
                format!(
                    "an update may have at most {PARAMETER_LIMIT} parameters: group some in a struct"
                ),
            );
        }
        if written.generics.type_params().next().is_some() {
            refuse(
                &written.generics,
                "a call is sent to other replicas, so an update cannot be generic: name the type"
                    .to_owned(),
            );
        }
        let result = if let syn::ReturnType::Type(_, of) = &written.output {
            Some((&**of, &result_type))
        } else {
            None
        };
        let parameters = routine.parameters().map(|typed| &*typed.ty).zip(&parameter_types[1..]);
        let carried: Vec<_> = parameters.chain(result).collect();
        for &(written, of) in &carried {
            let is_transient = |head: &Head| match head {
                Head::Adt(id) => self.program.adt(*id).is_transient(),
                Head::Opaque(Opaque { known: Some(known), .. }) => match known.usage {
                    Usage::Stored => false,
                    Usage::AnyError => !std::ptr::eq(of, &result_type),
                    Usage::InCode => !self.vouched().contains(known.name),
                },
                Head::Parameter(index) => {
                    *index >= state.arguments.len() && routine.signature.generics.params.is_empty()
                }
                head => matches!(head, Head::Mut | Head::Closure | Head::Iterator),
            };
            if of.mentions(&|head| *head == Head::Mut) {
                refuse(written, "a `&mut` cannot be sent to another replica: use an owned value, or mark the method #[helper] if it need not be an update".to_owned());
            } else if of.mentions(&is_transient) {
                refuse(
                    written,
                    "this cannot be sent to another replica: use owned data, such as a `Vec`"
                        .to_owned(),
                );
            } else if let Some(why) = key_obstacle(&self.program, of) {
                refuse(written, why);
            }
        }
        carried.iter().for_each(|(_, of)| lowered.note_opaque(of, &self.spellings));
        if result_type.head == Head::Adt(AdtId::RESULT) {
            lowered.fallible.insert(position);
            lowered
                .with_any_error
                .extend(result_type.arguments[1].is_known_as("AnyError").then_some(position));
        }
        if routine.marks.coordinated.is_some() {
            lowered.errors.extend(self.signature_errors(function));
        }
        let parameter = |((position, typed), of): ((usize, &syn::PatType), &Type)| {
            (parameter_name(position, &typed.pat), of.instantiate(&state.arguments))
        };
        let parameters: Vec<_> =
            routine.parameters().enumerate().zip(&parameter_types[1..]).map(parameter).collect();
        let result = result_type.instantiate(&state.arguments);
        Update {
            signature: fingerprint::signature(&self.program, &name, &parameters, &result),
            code: 0,
            parameters,
            result,
            allow_stale: routine.marks.allow_stale.is_some(),
            is_rare: routine.marks.rare.is_some(),
            draws: false,
            escrow: None,
            name,
            body: UpdateBody::Coordinated(self.fields_changed(routine, state)),
        }
    }

    fn escrow(&mut self, source: usize, update: &Routine) -> Option<Escrow> {
        let written = update.marks.escrow.as_ref()?;
        let routines = self.sources[source].routines();
        let [spent, available] = escrow_names(update).map(|name| {
            let position = routines.iter().position(|routine| routine.signature.ident == name)?;
            let function = self.declare(source, position);
            Some(self.entry_point(function))
        });
        let site = self
            .site(tidy(&written.attribute), quote::ToTokens::to_token_stream(&written.attribute));
        let has_lines = written.lines.is_some();
        Some(Escrow {
            spent: spent?,
            available: available?,
            key: written.key(update),
            has_lines,
            site,
        })
    }

    fn signature_errors(&self, function: DefId) -> Vec<Error> {
        let declared = &self.declared[function.0];
        declared.errors[..declared.signature_errors].to_vec()
    }

    fn fields_changed(&self, routine: &Routine, state: &Type) -> Option<BTreeSet<usize>> {
        let Head::Adt(id) = state.head else { return None };
        let [variant] = &self.program.adt(id).variants[..] else { return None };
        let position = |name: &String| variant.fields.iter().position(|(field, _)| field == name);
        unread::fields_used(routine)?.iter().map(position).collect()
    }
}

//! Lowers the impl of an object: its state and its updates.

use super::bounds::{Derive, key_obstacle};
use super::item::Lowered;
use super::mode::RECEIPT_METHODS;
use super::source::{Definition, Routine, Source};
use super::tokens::{name_of, tidy};
use super::{Lowerer, escrow_names, fingerprint, unread};
use crate::ir::{
    AdtId, Escrow, FunctionId, Head, Object, Program, Refusal, Site, Type, Update, UpdateBody,
};
use crate::plan::Fingerprints;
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
    /// Adds the invariants of nested types to `reached`.
    pub(super) fn object(
        &mut self,
        functions: &[FunctionId],
        reached: &mut BTreeSet<FunctionId>,
        lowered: &mut Lowered,
    ) -> Option<LoweredObject> {
        let source = &self.sources[0];
        let Definition::Impl(block) = &source.definition else { return None };
        let generics: Vec<Type> =
            block.generics.type_params().map(|p| Head::Opaque(name_of(&p.ident)).into()).collect();
        let state = self.type_at(0, &block.generics, &block.self_type).instantiate(&generics);
        let mut invariants = BTreeMap::new();
        self.declare_invariants(&state, &mut invariants);
        reached.extend(self.reach(invariants.into_values().flatten()));
        lowered.errors.extend(
            Derive::Clone
                .obstacle(&self.program, &state)
                .map(|why| Error::new_spanned(&block.self_type, why)),
        );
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

        let mut positions: Vec<_> =
            (0..functions.len()).filter(|&position| block.routines[position].is_update()).collect();
        positions.sort_by_key(|&position| block.routines[position].name());
        if positions.len() > UPDATE_LIMIT {
            let message = format!(
                "an object may have at most {UPDATE_LIMIT} updates, and this has {}: split it into several",
                positions.len()
            );
            lowered.errors.push(Error::new_spanned(&block.self_type, message));
        }
        let update =
            |&position: &usize| self.update(position, functions[position], &state, lowered);
        let updates: Vec<_> = positions.iter().map(update).collect();
        let mode = source.options.mode;
        let out_of_reach = mode.and_then(|_| self.promise_out_of_reach(&state));
        lowered.errors.extend(out_of_reach.map(|why| Error::new_spanned(&block.self_type, why)));
        let mut routines = reached.iter().filter_map(|&function| self.routine(function));
        let has_promises = mode.is_some() && routines.any(|it| !it.marks.promises.is_empty());
        let object =
            Object { name: source.ident().map(name_of)?, state, updates, mode, has_promises };

        let signatures = object
            .updates
            .iter()
            .flat_map(|update| update.parameters.iter().map(|(_, of)| of).chain([&update.result]));
        let bodies = reached.iter().flat_map(|function| &self.program.functions[function.0].types);
        lowered.errors.extend(self.unmarked_types(signatures.chain(bodies).chain([&object.state])));
        let (fingerprints, parts) = self.fingerprints(&object, reached);
        Some(LoweredObject {
            program: Program::default(),
            object,
            sites: Vec::new(),
            fingerprints,
            parts,
        })
    }

    fn update(
        &mut self,
        position: usize,
        function: FunctionId,
        state: &Type,
        lowered: &mut Lowered,
    ) -> Update {
        let (routine, declared) =
            (&self.sources[0].routines()[position], &self.declared[function.0]);
        let (name, signature, written) =
            (routine.name(), declared.signature.clone(), &routine.signature);
        let mut refuse = |at: &dyn quote::ToTokens, message: String| {
            lowered.errors.push(Error::new_spanned(at, message))
        };
        if self.sources[0].is_handle_method(&name) {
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
            Some((&**of, &signature.result))
        } else {
            None
        };
        let parameters =
            routine.parameters().map(|typed| &*typed.ty).zip(&signature.parameters[1..]);
        let carried: Vec<_> = parameters.chain(result).collect();
        for &(written, of) in &carried {
            let is_transient = |head: &Head| match head {
                Head::Adt(id) => self.program.adt(*id).is_std && *id > AdtId::RESULT,
                Head::Parameter(index) => {
                    *index >= state.arguments.len() && routine.signature.generics.params.is_empty()
                }
                head => matches!(head, Head::Mut | Head::Closure | Head::Iterator),
            };
            if of.mentions(&is_transient) {
                refuse(
                    written,
                    "this cannot be sent to another replica: use owned data, such as a `Vec`"
                        .to_owned(),
                );
            } else if let Some(why) = key_obstacle(&self.program, of) {
                refuse(written, why);
            }
        }
        if let Some((written, _)) =
            result.filter(|(written, _)| tidy(written).replace("&'static str", "").contains('&'))
        {
            refuse(
                written,
                "an update's value leaves the replica, so it cannot borrow: return an owned value"
                    .to_owned(),
            );
        }
        carried.iter().for_each(|(_, of)| lowered.note_opaque(of, &self.spellings));
        if signature.result.head == Head::Adt(AdtId::RESULT) {
            lowered.fallible.insert(position);
        }
        let body = match routine.marks.coordinated {
            Some(_) => {
                lowered.errors.extend(self.signature_errors(function));
                UpdateBody::Coordinated(self.fields_changed(routine, state))
            }
            None => UpdateBody::Analysed(function),
        };
        let parameter = |((position, typed), of): ((usize, &syn::PatType), &Type)| {
            (parameter_name(position, &typed.pat), of.instantiate(&state.arguments))
        };
        let parameters: Vec<_> = routine
            .parameters()
            .enumerate()
            .zip(&signature.parameters[1..])
            .map(parameter)
            .collect();
        let result = signature.result.instantiate(&state.arguments);
        Update {
            signature: fingerprint::signature(&self.program, &name, &parameters, &result),
            parameters,
            result,
            allow_stale: routine.marks.allow_stale.is_some(),
            escrow: self.escrow(routine),
            name,
            body,
        }
    }

    fn escrow(&mut self, update: &Routine) -> Option<Escrow> {
        let (written, routines) = (update.marks.escrow.as_ref()?, self.sources[0].routines());
        let [spent, available] = escrow_names(update).map(|name| {
            let position = routines.iter().position(|routine| routine.signature.ident == name)?;
            Some(self.declare(0, position))
        });
        let site = Site(self.sites.len());
        self.program.sites.push(tidy(&written.attribute));
        self.sites.push(quote::ToTokens::to_token_stream(&written.attribute));
        Some(Escrow { spent: spent?, available: available?, key: written.key(update), site })
    }

    fn signature_errors(&self, function: FunctionId) -> Vec<Error> {
        let declared = &self.declared[function.0];
        declared.errors[..declared.signature_errors].to_vec()
    }

    fn fields_changed(&self, routine: &Routine, state: &Type) -> Option<BTreeSet<usize>> {
        let Head::Adt(id) = state.head else { return None };
        let [variant] = &self.program.adt(id).variants[..] else { return None };
        let position = |name: &String| variant.fields.iter().position(|(field, _)| field == name);
        let is_method = |name: &String| {
            self.sources[0].routines().iter().any(|routine| routine.name() == *name)
        };
        unread::fields_used(routine)?
            .iter()
            .map(|name| position(name).filter(|_| !is_method(name)))
            .collect()
    }
}

//! What `#[proof]` and `#[laws]` ask for, and its lowering.

use super::bounds::{Bound, key_obstacle};
use super::item::Lowered;
use super::laws::{Family, HOOKS};
use super::object::parameter_name;
use super::options::{List, OptionList, Options, Positive};
use super::source::{Definition, Routine};
use super::tokens::{bare_type, has_bound, name_of};
use super::{EXPANDED, Lowerer, Origin, refusals};
use crate::ir::{AdtId, Claim, Form, Head, Program, Refusal, Site, Type};
use crate::tree::DefId;
use darling::FromMeta;
use darling::util::Flag;
use proc_macro2::{Span, TokenStream};
use std::collections::BTreeSet;
use syn::{Error, Meta};

const PROOF_USAGE: &str = "#[proof] takes `refuted`, `rlimit = N` and `opaque(Type, ..)`";

const LAWS_USAGE: &str = "#[laws] takes `state`, `op`, `pure` or `ot`, and then `refuted`, \
    `refuted(law, ..)`, `rlimit = N` and `opaque(Type, ..)`";

/// What stands in the parentheses of `#[proof(..)]` or `#[laws(..)]`.
#[derive(Clone, Default)]
pub struct Claims {
    /// A proof has none.
    pub family: Option<Family>,
    /// The laws that must have a counterexample. If it names none, some claim must.
    pub refuted: Option<Vec<syn::Ident>>,
    /// How many steps the solver has for each question.
    pub rlimit: Option<u32>,
    /// Where one of hamsaz's own types leaves its laws to hamsaz's tests, so that no user's build
    /// waits for the solver. The code that is written for it compiles in no other crate.
    pub proved_by_tests: Option<Span>,
}

/// Claims that are ready for the prover.
pub struct LoweredClaims {
    pub(crate) program: Program,
    pub(crate) claims: Vec<Claim>,
    /// The code at each site.
    pub(super) sites: Vec<TokenStream>,
    /// The name of the proof, or of the type that the laws are about.
    pub(crate) subject: syn::Ident,
    pub options: Claims,
}

impl LoweredClaims {
    /// The compile error for a refusal of these claims.
    pub fn error(&self, Refusal { site, message }: Refusal) -> Error {
        match site {
            Some(site) => Error::new_spanned(&self.sites[site.0], message),
            None => Error::new_spanned(&self.subject, message),
        }
    }
}

#[derive(FromMeta)]
struct OfProof {
    #[darling(multiple)]
    opaque: Vec<List<syn::Path>>,
    refuted: Flag,
    /// The solver would take 0 for no limit, and a build could hang.
    rlimit: Option<Positive>,
}

#[derive(FromMeta)]
struct OfLaws {
    #[darling(multiple)]
    opaque: Vec<List<syn::Path>>,
    #[darling(multiple, with = refuted_laws)]
    refuted: Vec<List<syn::Ident>>,
    rlimit: Option<Positive>,
    #[darling(rename = "__proved_by_tests")]
    proved_by_tests: Flag,
}

fn refuted_laws(option: &Meta) -> darling::Result<List<syn::Ident>> {
    if let Meta::Path(_) = option { Ok(List(Vec::new())) } else { List::from_meta(option) }
}

impl Options {
    pub(super) fn of_proof(written: TokenStream) -> syn::Result<Self> {
        let mut list = OptionList::new(written, PROOF_USAGE)?;
        let read = list.read(&["opaque", "refuted", "rlimit"]);
        let OfProof { opaque, refuted, rlimit } = list.finish(read)?;
        let claims = Claims {
            refuted: refuted.is_present().then(Vec::new),
            rlimit: rlimit.map(|steps| steps.0),
            ..Claims::default()
        };
        Ok(Self { opaque: List::joined(opaque), claims: Some(claims), ..Self::default() })
    }

    pub(super) fn of_laws(written: TokenStream) -> syn::Result<Self> {
        let mut list = OptionList::new(written, LAWS_USAGE)?;
        let family = Family::ALL.into_iter().find(|family| list.take_word(family.option()));
        let read = list.read(&["opaque", "refuted", "rlimit", "__proved_by_tests"]);
        let (OfLaws { opaque, refuted, rlimit, proved_by_tests }, family) =
            list.finish(read.zip(family))?;
        let claims = Claims {
            family: Some(family),
            refuted: (!refuted.is_empty()).then(|| List::joined(refuted)),
            rlimit: rlimit.map(|steps| steps.0),
            proved_by_tests: proved_by_tests.is_present().then(|| proved_by_tests.span()),
        };
        Ok(Self { opaque: List::joined(opaque), claims: Some(claims), ..Self::default() })
    }
}

/// Whether a parameter of a function is an `FnMut`, by its own bounds or by those of its type.
fn is_fn_mut(of: &syn::Type, generics: &syn::Generics) -> bool {
    match super::impls::referent(of) {
        syn::Type::ImplTrait(traits) => has_bound(&traits.bounds, "FnMut"),
        syn::Type::Path(name) => {
            let is_it = |ident: &syn::Ident| name.path.is_ident(ident);
            let inline = generics.type_params().filter(|it| is_it(&it.ident)).map(|it| &it.bounds);
            let clauses = generics.where_clause.iter().flat_map(|it| &it.predicates);
            let in_clauses = clauses.filter_map(|clause| match clause {
                syn::WherePredicate::Type(it)
                    if let syn::Type::Path(subject) = bare_type(&it.bounded_ty) =>
                {
                    subject.path.get_ident().is_some_and(is_it).then_some(&it.bounds)
                }
                _ => None,
            });
            has_bound(inline.chain(in_clauses).flatten(), "FnMut")
        }
        _ => false,
    }
}

impl Lowerer<'_> {
    pub(super) fn claims(
        &mut self,
        options: &Claims,
        functions: &[DefId],
        lowered: &mut Lowered,
    ) -> Option<LoweredClaims> {
        let source = &self.sources[EXPANDED];
        let owner = if let Definition::Impl(block) = &source.definition {
            Some(&block.generics)
        } else {
            None
        };
        let routines = source.routines().iter().zip(functions);
        let claim = |(routine, &function): (&Routine, &DefId)| {
            self.claim(routine, function, owner, &mut lowered.errors)
        };
        let claims: Vec<_> =
            routines.filter(|(routine, _)| source.demands(routine)).map(claim).collect();

        let names: Vec<_> = claims.iter().map(|claim| claim.name.as_str()).collect();
        for law in options.refuted.iter().flatten().filter(|law| !names.contains(&&*name_of(law))) {
            let message = format!("this impl has no such law: it has `{}`", names.join("`, `"));
            lowered.errors.push(Error::new_spanned(law, message));
        }
        self.add_marked_impls();
        let types = self.program.functions.iter().flat_map(|function| &function.types);
        lowered.errors.extend(self.unmarked_types(types));
        let subject = source.ident()?.clone();
        Some(LoweredClaims {
            program: Program::default(),
            claims,
            sites: Vec::new(),
            subject,
            options: options.clone(),
        })
    }

    /// Whether a function is a proof or a law of the item that is being expanded.
    pub(super) fn is_claim(&self, function: DefId) -> bool {
        self.place_of(function).is_some_and(|(source, _)| {
            source == EXPANDED && self.sources[source].options.claims.is_some()
        })
    }

    pub(super) fn assume(&mut self, site: Option<Site>) {
        self.assumptions.extend(site.filter(|site| !self.assumptions.contains(site)));
    }

    fn claim(
        &mut self,
        routine: &Routine,
        function: DefId,
        owner: Option<&syn::Generics>,
        errors: &mut Vec<Error>,
    ) -> Claim {
        let signature = self.declared[function.0].signature.clone();
        let function = self.entry_point(function);
        let parameter_types = signature.erased_parameters();
        for of in &parameter_types {
            self.note_keys(of, true);
        }
        let written = &routine.signature;
        let named =
            owner.into_iter().chain([&written.generics]).flat_map(syn::Generics::type_params);
        let unnamed = (1..).map(|number| format!("Impl{number}"));
        let names = named.map(|parameter| name_of(&parameter.ident)).chain(unnamed);
        let generics: Vec<Type> = names
            .take(signature.generics)
            .map(|name| Head::Opaque(crate::ir::Opaque::unknown(name)).into())
            .collect();
        if signature.bounds.iter().any(|bound| matches!(bound, Bound::Yields(..))) {
            let message = "a proof cannot range over every `IntoIterator`: take a `Vec`";
            errors.push(Error::new_spanned(written, message));
        }
        let mut parameters = Vec::new();
        for ((position, typed), of) in routine.parameters().enumerate().zip(&parameter_types) {
            let of = of.instantiate(&generics);
            errors.extend(
                self.parameter_obstacle(&of, is_fn_mut(&typed.ty, &written.generics))
                    .map(|why| Error::new_spanned(&typed.ty, why)),
            );
            parameters.push((parameter_name(position, &typed.pat), of));
        }
        let Some(law) = &routine.law else {
            if signature.result != Type::BOOL {
                errors
                    .push(Error::new_spanned(written, "a proof returns `bool`: whether it holds"));
            }
            let advice =
                "a proof states what it assumes with `hamsaz::implies(assumption, || conclusion)`";
            errors
                .extend(routine.marks.guards.iter().map(|guard| Error::new_spanned(guard, advice)));
            let form = Form::Proof { assumptions: self.assumptions.clone() };
            return Claim { name: routine.name(), function, generics, parameters, form };
        };
        let result = signature.erased_result().instantiate(&generics);
        let shown = result.arguments.iter().flat_map(|some| some.arguments.first());
        let shown =
            law.shown.iter().cloned().zip(shown.flat_map(|of| of.arguments.clone())).collect();
        let form = Form::Law { shown, conclusions: law.conclusions.clone() };
        Claim { name: law.name.clone(), function, generics, parameters, form }
    }

    /// Why a claim cannot range over the values of a type.
    fn parameter_obstacle(&self, of: &Type, is_fn_mut: bool) -> Option<String> {
        let is_transient = |head: &Head| match head {
            Head::Adt(id) => self.program.adt(*id).is_std && *id > AdtId::RESULT,
            head => matches!(head, Head::Mut | Head::Closure | Head::Iterator),
        };
        if of.head == Head::Closure && is_fn_mut {
            return Some("an `FnMut` can answer differently each time: take an `Fn`".to_owned());
        }
        let data = of.tabulated().unwrap_or_else(|| of.clone());
        if data.mentions(&is_transient) {
            return Some(
                "a proof ranges over data and over `Fn`s of data: take this by value".to_owned(),
            );
        }
        let takes_collection = |of: &Type| self.program.holds(of, &Type::is_growable);
        match of.arguments.split_last().filter(|_| of.head == Head::Closure) {
            Some((_, inputs)) if inputs.iter().any(takes_collection) => Some(
                "a proof cannot range over functions of a collection: take one of its elements"
                    .to_owned(),
            ),
            Some((result, _)) => key_obstacle(&self.program, result),
            None => key_obstacle(&self.program, of),
        }
    }

    /// Refuses each quantifier that code which has to run can reach.
    pub(super) fn refuse_quantifiers(
        &mut self,
        reached: &BTreeSet<DefId>,
        errors: &mut Vec<Error>,
    ) {
        let source = &self.sources[EXPANDED];
        let must_run = |&function: &DefId| {
            let Origin::Marked(EXPANDED, position) = self.declared[function.0].origin else {
                return source.is_object();
            };
            let routine = &source.routines()[position];
            let is_logic = routine.law.is_some() || HOOKS.contains(&routine.name().as_str());
            matches!(source.definition, Definition::Impl(_)) && !(source.is_laws() && is_logic)
        };
        let roots: Vec<_> = reached.iter().copied().filter(must_run).collect();
        for function in self.reach(roots) {
            for (callee, call) in &self.declared[function.0].callees {
                if matches!(self.declared[callee.0].origin, Origin::Model(entry, _) if matches!(entry.name, "forall" | "exists"))
                {
                    errors.push(Error::new_spanned(call, refusals::QUANTIFIER));
                }
            }
        }
    }
}

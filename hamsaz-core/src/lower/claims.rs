//! What `#[proof]` and `#[laws]` ask for, and its lowering.

use super::bounds::{Bound, key_obstacle};
use super::item::Lowered;
use super::laws::{Family, HOOKS};
use super::object::parameter_name;
use super::source::{Definition, Options, Routine};
use super::tokens::{name_of, tidy};
use super::{Lowerer, Origin, refusals};
use crate::ir::{AdtId, Claim, Form, FunctionId, Head, Program, Refusal, Type};
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use std::collections::BTreeSet;
use syn::parse::{ParseStream, Parser};
use syn::punctuated::Punctuated;
use syn::{Error, Meta, Token};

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
    /// For hamsaz's own types, so that no user's build waits for the solver.
    pub is_proved_by_tests: bool,
    written: TokenStream,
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

impl Options {
    pub fn of_proof(written: TokenStream) -> syn::Result<Self> {
        Self::of_claims(written, false)
    }

    pub fn of_laws(written: TokenStream) -> syn::Result<Self> {
        Self::of_claims(written, true)
    }

    fn of_claims(written: TokenStream, is_laws: bool) -> syn::Result<Self> {
        let usage = if is_laws { LAWS_USAGE } else { PROOF_USAGE };
        let list = |input: ParseStream<'_>| Punctuated::<Meta, Token![,]>::parse_terminated(input);
        let list = list.parse2(written.clone()).map_err(|why| Error::new(why.span(), usage))?;
        let (mut claims, mut opaque) = (Claims { written, ..Claims::default() }, Vec::new());
        for option in list {
            match (tidy(option.path()).as_str(), &option) {
                ("opaque", Meta::List(types)) => opaque.extend(
                    types.parse_args_with(Punctuated::<syn::Path, Token![,]>::parse_terminated)?,
                ),
                ("refuted", Meta::Path(_)) => claims.refuted = Some(Vec::new()),
                ("refuted", Meta::List(laws)) if is_laws => {
                    claims.refuted.get_or_insert_default().extend(
                        laws.parse_args_with(
                            Punctuated::<syn::Ident, Token![,]>::parse_terminated,
                        )?,
                    )
                }
                ("rlimit", Meta::NameValue(pair)) => claims.rlimit = Some(steps(&pair.value)?),
                ("__proved_by_tests", Meta::Path(_)) => claims.is_proved_by_tests = true,
                (name, Meta::Path(_))
                    if is_laws
                        && claims.family.is_none()
                        && let Some(family) = Family::named(name) =>
                {
                    claims.family = Some(family)
                }
                _ => return Err(Error::new_spanned(option, usage)),
            }
        }
        if is_laws && claims.family.is_none() {
            return Err(Error::new(Span::call_site(), usage));
        }
        Ok(Self { opaque, claims: Some(claims), ..Self::default() })
    }
}

/// The solver would take 0 for no limit, and a build could hang.
fn steps(value: &syn::Expr) -> syn::Result<u32> {
    let number = syn::parse2::<syn::LitInt>(value.to_token_stream()).and_then(|n| n.base10_parse());
    number.ok().filter(|&steps| steps > 0).ok_or_else(|| {
        Error::new_spanned(value, format!("`rlimit` is a number of steps from 1 to {}", u32::MAX))
    })
}

impl ToTokens for Claims {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let written = &self.written;
        tokens.extend(match self.family {
            Some(_) => quote!(__laws(#written)),
            None => quote!(__proof(#written)),
        });
    }
}

impl Lowerer<'_> {
    pub(super) fn claims(
        &mut self,
        options: &Claims,
        functions: &[FunctionId],
        reached: &BTreeSet<FunctionId>,
        lowered: &mut Lowered,
    ) -> Option<LoweredClaims> {
        let source = &self.sources[0];
        let owner = if let Definition::Impl(block) = &source.definition {
            Some(&block.generics)
        } else {
            None
        };
        let routines = source.routines().iter().zip(functions);
        let claim = |(routine, &function): (&Routine, &FunctionId)| {
            self.claim(routine, function, owner, &mut lowered.errors)
        };
        let claims: Vec<_> =
            routines.filter(|(routine, _)| source.demands(routine)).map(claim).collect();

        let names: Vec<_> = claims.iter().map(|claim| claim.name.as_str()).collect();
        for law in options.refuted.iter().flatten().filter(|law| !names.contains(&&*name_of(law))) {
            let message = format!("this impl has no such law: it has `{}`", names.join("`, `"));
            lowered.errors.push(Error::new_spanned(law, message));
        }
        let types = reached.iter().flat_map(|function| &self.program.functions[function.0].types);
        lowered.errors.extend(self.unmarked_types(types));
        let subject = source.ident()?.clone();
        let (program, sites, options) = (Program::default(), Vec::new(), options.clone());
        Some(LoweredClaims { program, claims, sites, subject, options })
    }

    fn claim(
        &self,
        routine: &Routine,
        function: FunctionId,
        owner: Option<&syn::Generics>,
        errors: &mut Vec<Error>,
    ) -> Claim {
        let (signature, written) = (&self.declared[function.0].signature, &routine.signature);
        let named =
            owner.into_iter().chain([&written.generics]).flat_map(syn::Generics::type_params);
        let unnamed = (1..).map(|number| format!("Impl{number}"));
        let names = named.map(|parameter| name_of(&parameter.ident)).chain(unnamed);
        let generics: Vec<Type> =
            names.take(signature.generics).map(|name| Head::Opaque(name).into()).collect();
        if signature.bounds.iter().any(|bound| !matches!(bound, Bound::Derives(..))) {
            let message = "a proof cannot range over every `IntoIterator`: take a `Vec`";
            errors.push(Error::new_spanned(written, message));
        }
        let mut parameters = Vec::new();
        for ((position, typed), of) in routine.parameters().enumerate().zip(&signature.parameters) {
            let of = of.instantiate(&generics);
            errors.extend(
                self.parameter_obstacle(&of, written).map(|why| Error::new_spanned(&typed.ty, why)),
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
        let result = signature.result.instantiate(&generics);
        let shown = result.arguments.iter().flat_map(|some| some.arguments.first());
        let shown =
            law.shown.iter().cloned().zip(shown.flat_map(|of| of.arguments.clone())).collect();
        let form = Form::Law { shown, conclusions: law.conclusions.clone() };
        Claim { name: law.name.clone(), function, generics, parameters, form }
    }

    /// Why a claim cannot range over the values of a type.
    fn parameter_obstacle(&self, of: &Type, written: &syn::Signature) -> Option<String> {
        let is_transient = |head: &Head| match head {
            Head::Adt(id) => self.program.adt(*id).is_std && *id > AdtId::RESULT,
            head => matches!(head, Head::Mut | Head::Closure | Head::Iterator),
        };
        if of.head == Head::Closure && tidy(written).contains("FnMut") {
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
        reached: &BTreeSet<FunctionId>,
        errors: &mut Vec<Error>,
    ) {
        let source = &self.sources[0];
        let must_run = |&function: &FunctionId| {
            let Origin::Marked(0, position) = self.declared[function.0].origin else {
                return source.is_object();
            };
            let routine = &source.routines()[position];
            let is_logic = routine.law.is_some() || HOOKS.contains(&routine.name().as_str());
            matches!(source.definition, Definition::Impl(_)) && !(source.is_laws() && is_logic)
        };
        let roots: Vec<_> = reached.iter().copied().filter(must_run).collect();
        for function in self.reach(roots).into_iter().filter(|&f| self.routine(f).is_some()) {
            for (callee, call) in &self.declared[function.0].callees {
                if matches!(self.declared[callee.0].origin, Origin::Model(entry, _) if matches!(entry.name, "forall" | "exists"))
                {
                    errors.push(Error::new_spanned(call, refusals::QUANTIFIER));
                }
            }
        }
    }
}

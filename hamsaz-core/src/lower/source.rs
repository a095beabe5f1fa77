//! A `#[replicated]` item, with its annotations read.

use super::claims::Claims;
use super::escrow::Escrow;
use super::laws::Law;
use super::lineage::Lineage;
use super::mode;
use super::promises::Promise;
use crate::plan::Mode;
use proc_macro2::TokenStream;
use quote::ToTokens;
use std::collections::BTreeMap;
use syn::punctuated::Punctuated;
use syn::{Attribute, Error, Token, parse_quote};

/// The key in [`Source::names`] under which a type finds its `#[replicated]` impl.
pub const IMPL_KEY: &str = "impl";

/// The same for its `#[laws]` impl.
pub const LAWS_KEY: &str = "impl for";

/// The annotations that `#[replicated]` reads on a function, and then removes.
const MARKS: [&str; 7] =
    ["invariant", "guard", "expect_free", "allow_stale", "coordinated", "escrow", "upholds"];

/// One marked item.
pub struct Source {
    pub definition: Definition,
    pub options: Options,
    /// The marked items that its paths refer to, by position among all the sources.
    pub names: BTreeMap<String, usize>,
    /// What is wrong with its annotations.
    pub errors: Vec<Error>,
}

/// What stands in the parentheses of `#[replicated(..)]`.
#[derive(Clone, Default)]
pub struct Options {
    pub opaque: Vec<syn::Path>,
    /// Whether an impl is of a part of some object, and so needs no plan or handle.
    pub is_nested: bool,
    /// Whether the item is marked only through its module.
    pub is_inherited: bool,
    /// The name of the dependency on hamsaz in the item's crate, if it is renamed.
    pub library: Option<syn::Ident>,
    /// If the item is marked `#[proof]` or `#[laws]` instead, what that says.
    pub claims: Option<Claims>,
    /// `order` and what goes with it, as written and as read.
    pub settings: Vec<syn::MetaNameValue>,
    pub mode: Option<Mode>,
    /// What `version` and `migrate` say.
    pub lineage: Lineage,
}

pub enum Definition {
    Adt(Box<syn::DeriveInput>),
    Alias(Box<syn::ItemType>),
    /// A free function or a constant.
    Routine(Box<Routine>),
    Impl(Box<Impl>),
}

pub struct Impl {
    pub generics: syn::Generics,
    pub self_type: syn::Type,
    pub attributes: Vec<Attribute>,
    pub routines: Vec<Routine>,
    /// In a `#[laws]` impl, the methods that it writes itself.
    pub trait_methods: Vec<syn::Ident>,
}

/// A function, or a constant seen as a function of nothing.
#[derive(Clone)]
pub struct Routine {
    pub attributes: Vec<Attribute>,
    pub visibility: syn::Visibility,
    pub signature: syn::Signature,
    pub block: syn::Block,
    pub is_constant: bool,
    pub marks: Marks,
    pub law: Option<Law>,
}

#[derive(Clone, Default)]
pub struct Marks {
    pub guards: Vec<syn::Expr>,
    pub promises: Vec<Promise>,
    pub invariant: Option<Attribute>,
    pub expect_free: Option<Attribute>,
    pub allow_stale: Option<Attribute>,
    pub coordinated: Option<Attribute>,
    pub escrow: Option<Escrow>,
    /// Whether it was made from an expression in an `#[escrow]`.
    pub is_of_escrow: bool,
}

/// Whether `#[replicated]` consumes this attribute.
pub fn is_mark(attribute: &Attribute) -> bool {
    MARKS.iter().any(|mark| attribute.path().is_ident(mark))
}

impl syn::parse::Parse for Options {
    fn parse(input: syn::parse::ParseStream<'_>) -> syn::Result<Self> {
        let mut options = Self::default();
        for option in Punctuated::<syn::Meta, Token![,]>::parse_terminated(input)? {
            match &option {
                syn::Meta::List(list) if list.path.is_ident("opaque") => {
                    options.opaque.extend(
                        list.parse_args_with(Punctuated::<syn::Path, Token![,]>::parse_terminated)?,
                    );
                }
                syn::Meta::NameValue(it)
                    if mode::SETTINGS
                        .iter()
                        .chain(&Lineage::SETTINGS)
                        .any(|name| it.path.is_ident(name)) =>
                {
                    options.settings.push(it.clone())
                }
                syn::Meta::Path(path) if path.is_ident("nested") => options.is_nested = true,
                syn::Meta::Path(path) if path.is_ident("__inherited") => {
                    options.is_inherited = true
                }
                syn::Meta::List(list) if list.path.is_ident("__library") => {
                    options.library = Some(list.parse_args()?)
                }
                syn::Meta::List(list) if list.path.is_ident("__proof") => {
                    options.claims = Self::of_proof(list.tokens.clone())?.claims
                }
                syn::Meta::List(list) if list.path.is_ident("__laws") => {
                    options.claims = Self::of_laws(list.tokens.clone())?.claims
                }
                _ => {
                    return Err(Error::new_spanned(
                        option,
                        "#[replicated] takes `opaque(Type, ..)`, and on an impl `nested`, `version`, `migrate`, `order`, `commit`, `budget`, `hold` and `max_tail`",
                    ));
                }
            }
        }
        options.mode = mode::read(&options.settings)?;
        options.lineage = Lineage::read(&options.settings)?;
        Ok(options)
    }
}

impl ToTokens for Options {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { opaque, settings, .. } = self;
        tokens.extend(quote::quote!(opaque(#(#opaque),*), #(#settings,)*));
        tokens.extend(self.is_nested.then(|| quote::quote!(nested,)));
        tokens.extend(self.is_inherited.then(|| quote::quote!(__inherited,)));
        tokens.extend(self.library.as_ref().map(|name| quote::quote!(__library(#name),)));
        self.claims.to_tokens(tokens);
    }
}

impl Routine {
    fn function(
        attributes: Vec<Attribute>,
        visibility: syn::Visibility,
        signature: syn::Signature,
        block: syn::Block,
        errors: &mut Vec<Error>,
    ) -> Self {
        let mut marks = Marks::default();
        let (own, attributes): (Vec<_>, Vec<_>) = attributes.into_iter().partition(is_mark);
        for attribute in own {
            let name = attribute.path().to_token_stream().to_string();
            let flag = match name.as_str() {
                "invariant" => &mut marks.invariant,
                "expect_free" => &mut marks.expect_free,
                "allow_stale" => &mut marks.allow_stale,
                "coordinated" => &mut marks.coordinated,
                "upholds" => {
                    marks.promises.extend(Promise::read(attribute).map_err(|why| errors.push(why)));
                    continue;
                }
                "escrow" if marks.escrow.is_some() => {
                    errors
                        .push(Error::new_spanned(attribute, "an update has one #[escrow] at most"));
                    continue;
                }
                "escrow" => {
                    marks.escrow = Escrow::read(attribute).map_err(|why| errors.push(why)).ok();
                    continue;
                }
                _ => {
                    let usage = |_| {
                        Error::new_spanned(
                            &attribute,
                            "a guard is one condition: `#[guard(amount > 0)]`",
                        )
                    };
                    attribute
                        .parse_args()
                        .map_err(usage)
                        .map_or_else(|e| errors.push(e), |g| marks.guards.push(g));
                    continue;
                }
            };
            if attribute.meta.require_path_only().is_err() {
                errors
                    .push(Error::new_spanned(&attribute, format!("#[{name}] takes no arguments")));
            }
            *flag = Some(attribute);
        }
        let mut routine =
            Self { attributes, visibility, signature, block, is_constant: false, marks, law: None };
        routine.check_marks(errors);
        let known = errors.len();
        errors.extend(routine.marks.promises.iter().filter_map(|it| it.objection(&routine)));
        if errors.len() > known {
            routine.marks.promises.clear();
        }
        routine
    }

    fn constant(
        attributes: Vec<Attribute>,
        visibility: syn::Visibility,
        name: &syn::Ident,
        of: &syn::Type,
        value: syn::Expr,
    ) -> Self {
        let mut signature: syn::Signature = parse_quote!(fn constant() -> #of);
        signature.ident = name.clone();
        let block = syn::Block {
            brace_token: Default::default(),
            stmts: vec![syn::Stmt::Expr(value, None)],
        };
        Self {
            attributes,
            visibility,
            signature,
            block,
            is_constant: true,
            marks: Marks::default(),
            law: None,
        }
    }

    fn check_marks(&self, errors: &mut Vec<Error>) {
        let Marks { invariant, expect_free, allow_stale, coordinated, guards, escrow, .. } =
            &self.marks;
        let escrow = &escrow.as_ref().map(|escrow| escrow.attribute.clone());
        if let (Some(mark), Some(_)) = (escrow, coordinated) {
            errors.push(Error::new_spanned(
                mark,
                "an escrow needs a proof, and a #[coordinated] body is not read",
            ));
        }
        for mark in [expect_free, allow_stale, coordinated, escrow]
            .into_iter()
            .flatten()
            .filter(|_| !self.is_update())
        {
            errors.push(Error::new_spanned(
                mark,
                "this belongs on an update: a `pub` method that takes `&mut self`",
            ));
        }
        if let (Some(mark), Some(_)) = (expect_free, coordinated) {
            errors.push(Error::new_spanned(
                mark,
                "a #[coordinated] update conflicts with every update, so it cannot be free",
            ));
        }
        let returns_bool = matches!(&self.signature.output, syn::ReturnType::Type(_, of) if of.to_token_stream().to_string() == "bool");
        let is_predicate =
            self.borrows_self() == Some(false) && self.signature.inputs.len() == 1 && returns_bool;
        if invariant.is_some()
            && !(is_predicate && guards.is_empty() && self.signature.generics.params.is_empty())
        {
            errors.push(Error::new_spanned(
                &self.signature,
                "an #[invariant] is `fn name(&self) -> bool`, with no guard",
            ));
        }
    }

    /// Its name, without any `r#`.
    pub fn name(&self) -> String {
        syn::ext::IdentExt::unraw(&self.signature.ident).to_string()
    }

    /// If it takes `self` by reference, whether mutably.
    pub fn borrows_self(&self) -> Option<bool> {
        match &self.signature.receiver()?.kind {
            syn::ReceiverKind::Reference(_, _, mutability) => Some(mutability.is_some()),
            syn::ReceiverKind::Typed(_, of) if let syn::Type::Reference(to) = &**of => {
                Some(to.mutability.is_some())
            }
            _ => None,
        }
    }

    pub fn is_update(&self) -> bool {
        self.borrows_self() == Some(true) && !matches!(self.visibility, syn::Visibility::Inherited)
    }

    /// Whether it has a copy even if the analysis cannot read it.
    pub(super) fn is_checked(&self) -> bool {
        self.marks.coordinated.is_some()
            || !self.marks.guards.is_empty()
            || !self.marks.promises.is_empty()
    }

    /// Its parameters but `self`.
    pub fn parameters(&self) -> impl Iterator<Item = &syn::PatType> {
        self.signature.inputs.iter().filter_map(|input| match input {
            syn::FnArg::Typed(typed) => Some(typed),
            syn::FnArg::Receiver(_) => None,
        })
    }
}

impl Source {
    /// Reads an item, which still has its annotations.
    pub fn new(item: syn::Item, options: Options) -> syn::Result<Self> {
        let mut errors = Vec::new();
        let family = options.claims.as_ref().map(|claims| claims.family);
        let definition = match item {
            syn::Item::Impl(item) if let Some(Some(family)) = family => {
                let mut members = family.members(&item)?;
                if options.claims.as_ref().is_some_and(|claims| claims.is_proved_by_tests) {
                    members.retain(|(_, law)| law.is_none());
                }
                let own = members.iter().take(
                    item.items.iter().filter(|it| matches!(it, syn::ImplItem::Fn(_))).count(),
                );
                let trait_methods = own.map(|(method, _)| method.sig.ident.clone()).collect();
                let routine = |(f, law): (syn::ImplItemFn, _)| Routine {
                    law,
                    ..Routine::function(f.attrs, f.vis, f.sig, f.block, &mut errors)
                };
                Definition::Impl(Box::new(Impl {
                    generics: item.generics,
                    self_type: *item.self_ty,
                    attributes: item.attrs,
                    routines: members.into_iter().map(routine).collect(),
                    trait_methods,
                }))
            }
            _ if family
                .is_some_and(|family| family.is_some() || !matches!(item, syn::Item::Fn(_))) =>
            {
                let message =
                    "#[proof] goes on a free function, and #[laws] on the impl of a trait";
                return Err(Error::new(proc_macro2::Span::call_site(), message));
            }
            syn::Item::Struct(item) => Definition::Adt(Box::new(item.into())),
            syn::Item::Enum(item) => Definition::Adt(Box::new(item.into())),
            syn::Item::Type(item) => Definition::Alias(Box::new(item)),
            syn::Item::Const(c) => Definition::Routine(Box::new(Routine::constant(
                c.attrs, c.vis, &c.ident, &c.ty, *c.expr,
            ))),
            syn::Item::Fn(f) => Definition::Routine(Box::new(Routine::function(
                f.attrs,
                f.vis,
                f.sig,
                *f.block,
                &mut errors,
            ))),
            syn::Item::Impl(syn::ItemImpl { trait_: Some((path, _)), .. }) => {
                let message = "replicated code cannot call a trait impl: mark the type's own `impl Type { .. }`, and derive `Clone`, `Ord` and the like";
                return Err(Error::new_spanned(path, message));
            }
            syn::Item::Impl(item) => {
                let routine = |member| match member {
                    syn::ImplItem::Fn(f) => {
                        Some(Routine::function(f.attrs, f.vis, f.sig, f.block, &mut errors))
                    }
                    syn::ImplItem::Const(c) => {
                        Some(Routine::constant(c.attrs, c.vis, &c.ident, &c.ty, c.expr))
                    }
                    _ => None,
                };
                let mut routines: Vec<_> = item.items.into_iter().filter_map(routine).collect();
                let of_escrow =
                    |update: &Routine| Some(update.marks.escrow.as_ref()?.methods(update));
                let added: Vec<_> = routines.iter().filter_map(of_escrow).flatten().collect();
                routines.extend(added);
                Definition::Impl(Box::new(Impl {
                    generics: item.generics,
                    self_type: *item.self_ty,
                    attributes: item.attrs,
                    routines,
                    trait_methods: Vec::new(),
                }))
            }
            other => {
                let first = other
                    .into_token_stream()
                    .into_iter()
                    .find(|t| matches!(t, proc_macro2::TokenTree::Ident(_)));
                let message = "#[replicated] goes on a struct, an enum, a type alias, a const, a function, an inherent impl or an inline module";
                return Err(Error::new_spanned(first, message));
            }
        };
        if let (Definition::Impl(block), Some(_)) = (&definition, family) {
            let invariants = block.routines.iter().filter_map(|r| r.marks.invariant.as_ref());
            let message = "an #[invariant] belongs in the type's own #[replicated] impl";
            errors.extend(invariants.map(|mark| Error::new_spanned(mark, message)));
        }
        if options.is_nested && !matches!(definition, Definition::Impl(_)) {
            errors.push(Error::new(proc_macro2::Span::call_site(), "`nested` belongs on an impl"));
        }
        let mut source = Self { definition, options, names: BTreeMap::new(), errors };
        if let Some(name) = source.ident().filter(|name| {
            !source.options.is_inherited && !super::can_name_a_macro(&name.to_string())
        }) {
            source.errors.push(Error::new_spanned(
                name,
                "a marked item cannot share its name with a macro of std: rename it",
            ));
        }
        source.errors.extend(source.mode_errors());
        Ok(source)
    }

    pub fn routines(&self) -> &[Routine] {
        match &self.definition {
            Definition::Routine(routine) => std::slice::from_ref(routine),
            Definition::Impl(block) => &block.routines,
            Definition::Adt(_) | Definition::Alias(_) => &[],
        }
    }

    pub(super) fn routines_mut(&mut self) -> &mut [Routine] {
        match &mut self.definition {
            Definition::Routine(routine) => std::slice::from_mut(routine),
            Definition::Impl(block) => &mut block.routines,
            Definition::Adt(_) | Definition::Alias(_) => &mut [],
        }
    }

    /// The name that it defines, or that of the type that it is the impl of.
    pub fn ident(&self) -> Option<&syn::Ident> {
        match &self.definition {
            Definition::Adt(adt) => Some(&adt.ident),
            Definition::Alias(alias) => Some(&alias.ident),
            Definition::Routine(routine) => Some(&routine.signature.ident),
            Definition::Impl(block) => match super::tokens::bare_type(&block.self_type) {
                syn::Type::Path(path) => path.path.segments.last().map(|segment| &segment.ident),
                _ => None,
            },
        }
    }

    /// The source of the type that it is the impl of.
    pub(super) fn own_type(&self) -> Option<usize> {
        let Definition::Impl(block) = &self.definition else { return None };
        let syn::Type::Path(path) = super::tokens::bare_type(&block.self_type) else { return None };
        self.names.get(&super::mentions::item_key(&path.path)).copied()
    }

    /// Who can name it, unless it is an impl.
    pub fn visibility(&self) -> Option<&syn::Visibility> {
        match &self.definition {
            Definition::Adt(adt) => Some(&adt.vis),
            Definition::Alias(alias) => Some(&alias.vis),
            Definition::Routine(routine) => Some(&routine.visibility),
            Definition::Impl(_) => None,
        }
    }

    /// How many type parameters the type that it defines has.
    pub fn type_parameters(&self) -> usize {
        match &self.definition {
            Definition::Adt(adt) => adt.generics.type_params().count(),
            Definition::Alias(alias) => alias.generics.type_params().count(),
            Definition::Routine(_) | Definition::Impl(_) => 0,
        }
    }

    /// Whether it is the impl of an object, which gets a plan and a handle.
    pub fn is_object(&self) -> bool {
        !self.options.is_nested && !self.is_laws() && self.routines().iter().any(Routine::is_update)
    }

    pub fn is_laws(&self) -> bool {
        self.options.claims.as_ref().is_some_and(|claims| claims.family.is_some())
    }

    /// The key under which its type finds it, if it is an impl.
    pub fn impl_key(&self) -> &'static str {
        if self.is_laws() { LAWS_KEY } else { IMPL_KEY }
    }

    /// Whether this routine must be analysable even if nothing calls it. Others may be any Rust.
    pub(super) fn demands(&self, routine: &Routine) -> bool {
        match self.definition {
            Definition::Routine(_) => !self.options.is_inherited,
            _ if self.is_laws() => routine.law.is_some(),
            _ => {
                routine.marks.invariant.is_some()
                    || routine.marks.is_of_escrow
                    || (routine.is_update() && routine.marks.coordinated.is_none())
            }
        }
    }
}

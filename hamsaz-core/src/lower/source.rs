//! A `#[replicated]` item, with its annotations read.

use super::escrow::Escrow;
use super::impls::HandleHome;
use super::laws::{AssociatedTypes, Family, Law};
use super::options::Options;
use super::promises::Promise;
use super::side_effects::SideEffect;
use super::tokens::{bare_type, is_named, name_of};
use super::{mentions, plain};
use proc_macro2::Span;
use quote::ToTokens;
use std::collections::BTreeMap;
use syn::visit_mut::VisitMut;
use syn::{Attribute, Error, parse_quote};

/// The annotations that `#[replicated]` reads on a function, and then removes.
const MARKS: [&str; 10] = [
    "invariant",
    "guard",
    "expect_free",
    "allow_stale",
    "rare",
    "coordinated",
    "escrow",
    "upholds",
    "helper",
    "pure",
];

pub(super) const UNSEEN_MEMBER: &str =
    "the analysis cannot see what this adds to the impl: write it out";

/// One marked item.
pub struct Source {
    pub definition: Definition,
    pub options: Options,
    /// The marked items that its paths refer to, by position among all the sources.
    pub names: BTreeMap<String, usize>,
    /// The keys of its paths that name `hamsaz::emit` or `hamsaz::schedule`.
    pub side_effects: BTreeMap<String, SideEffect>,
    /// If it is a struct, an enum or a trait, the marked impls of its crate whose headers name it.
    pub impls: Vec<usize>,
    /// If it is the type of an object, where its handle is.
    pub handle_home: Option<HandleHome>,
    /// Whether it is a struct, an enum or a trait of another crate than the item being expanded.
    pub is_foreign: bool,
    /// A word that no other marked item has, and that can end a generated name.
    pub id: String,
    /// What is wrong with its annotations.
    pub errors: Vec<Error>,
}

pub enum Definition {
    Adt(Box<syn::DeriveInput>),
    Alias(Box<syn::ItemType>),
    /// A free function or a constant.
    Routine(Box<Routine>),
    Impl(Box<Impl>),
    Trait(Box<Trait>),
}

pub struct Impl {
    pub generics: syn::Generics,
    pub self_type: syn::Type,
    pub attributes: Vec<Attribute>,
    pub routines: Vec<Routine>,
    /// In a `#[laws]` impl, the methods that it writes itself.
    pub trait_methods: Vec<syn::Ident>,
    /// The trait that it implements, unless it is inherent or a `#[laws]` impl.
    pub of_trait: Option<syn::Path>,
    /// The associated types of that trait. The routines have them written out.
    pub associated_types: Vec<(String, syn::Type)>,
    /// If it has such a trait, the impl without its annotations. The last stage emits it.
    pub plain: Option<syn::ItemImpl>,
}

pub struct Trait {
    pub visibility: syn::Visibility,
    pub ident: syn::Ident,
    pub generics: syn::Generics,
    pub supertraits: Vec<syn::TypeParamBound>,
    pub associated_types: Vec<syn::TraitItemType>,
    pub routines: Vec<Routine>,
}

/// A function, or a constant seen as a function of nothing.
#[derive(Clone)]
pub struct Routine {
    pub attributes: Vec<Attribute>,
    pub visibility: syn::Visibility,
    pub signature: syn::Signature,
    pub block: syn::Block,
    pub is_constant: bool,
    /// A trait may leave the body to its impls. The block is then empty.
    pub has_body: bool,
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
    pub rare: Option<Attribute>,
    pub coordinated: Option<Attribute>,
    pub pure: Option<Attribute>,
    pub escrow: Option<Escrow>,
    /// Whether it is no update, whatever its receiver and its visibility.
    pub is_helper: bool,
    /// Whether it was made from an expression in an `#[escrow]`.
    pub is_of_escrow: bool,
}

/// Whether `#[replicated]` consumes this attribute.
pub fn is_mark(attribute: &Attribute) -> bool {
    MARKS.iter().any(|mark| attribute.path().is_ident(mark))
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
        let mut helper = None;
        let (own, attributes): (Vec<_>, Vec<_>) = attributes.into_iter().partition(is_mark);
        for attribute in own {
            let name = attribute.path().to_token_stream().to_string();
            let flag = match name.as_str() {
                "invariant" => &mut marks.invariant,
                "expect_free" => &mut marks.expect_free,
                "allow_stale" => &mut marks.allow_stale,
                "rare" => &mut marks.rare,
                "coordinated" => &mut marks.coordinated,
                "helper" => &mut helper,
                "pure" => &mut marks.pure,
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
        marks.is_helper = helper.is_some();
        let mut routine = Self {
            attributes,
            visibility,
            signature,
            block,
            is_constant: false,
            has_body: true,
            marks,
            law: None,
        };
        if let Some(mark) = helper.filter(|_| routine.borrows_self() != Some(true)) {
            let message =
                "#[helper] belongs on a method that takes `&mut self`: no other is an update";
            errors.push(Error::new_spanned(mark, message));
        }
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
            has_body: true,
            marks: Marks::default(),
            law: None,
        }
    }

    fn check_marks(&self, errors: &mut Vec<Error>) {
        let Marks {
            invariant, expect_free, allow_stale, rare, coordinated, guards, escrow, ..
        } = &self.marks;
        let escrow = &escrow.as_ref().map(|escrow| escrow.attribute.clone());
        if let (Some(mark), Some(_)) = (escrow, coordinated) {
            errors.push(Error::new_spanned(
                mark,
                "an escrow needs a proof, and a #[coordinated] body is not read",
            ));
        }
        for mark in [expect_free, allow_stale, rare, coordinated, escrow]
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
        let returns_bool =
            matches!(&self.signature.output, syn::ReturnType::Type(_, of) if is_named(of, "bool"));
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
            syn::ReceiverKind::Typed(_, of) if let syn::Type::Reference(to) = bare_type(of) => {
                Some(to.mutability.is_some())
            }
            _ => None,
        }
    }

    /// Whether it has a body for the analysis to read.
    pub(super) fn is_read(&self) -> bool {
        self.has_body && self.marks.pure.is_none()
    }

    pub fn is_update(&self) -> bool {
        self.borrows_self() == Some(true)
            && !matches!(self.visibility, syn::Visibility::Inherited)
            && !self.marks.is_helper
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

impl Impl {
    fn new(item: &syn::ItemImpl, routines: Vec<Routine>) -> Self {
        Self {
            generics: item.generics.clone(),
            self_type: (*item.self_ty).clone(),
            attributes: item.attrs.clone(),
            routines,
            trait_methods: Vec::new(),
            of_trait: None,
            associated_types: Vec::new(),
            plain: None,
        }
    }

    fn inherent(mut item: syn::ItemImpl, errors: &mut Vec<Error>) -> Self {
        let routine = |member| match member {
            syn::ImplItem::Fn(f) => Some(Routine::function(f.attrs, f.vis, f.sig, f.block, errors)),
            syn::ImplItem::Const(c) => {
                Some(Routine::constant(c.attrs, c.vis, &c.ident, &c.ty, c.expr))
            }
            _ => None,
        };
        let members = std::mem::take(&mut item.items);
        let mut routines: Vec<_> = members.into_iter().filter_map(routine).collect();
        let of_escrow = |update: &Routine| Some(update.marks.escrow.as_ref()?.methods(update));
        let added: Vec<_> = routines.iter().filter_map(of_escrow).flatten().collect();
        routines.extend(added);
        Self::new(&item, routines)
    }

    fn of_trait(mut item: syn::ItemImpl, of_trait: syn::Path, errors: &mut Vec<Error>) -> Self {
        let mut plain = item.clone();
        plain::clean_impl(&mut plain, None);
        let is_conditional = |attributes: &[Attribute]| attributes.iter().any(is_conditional);
        let mut types = Vec::new();
        for member in &item.items {
            match member {
                // Without it the trait's default would run, in one build and not in another.
                syn::ImplItem::Fn(it) if !is_conditional(&it.attrs) => {}
                syn::ImplItem::Const(it) if !is_conditional(&it.attrs) => {}
                syn::ImplItem::Type(it) if !is_conditional(&it.attrs) => {
                    types.push((name_of(&it.ident), it.ty.clone()));
                }
                _ => errors.push(Error::new_spanned(member, UNSEEN_MEMBER)),
            }
        }
        let mut types = AssociatedTypes::new(types);
        let is_of_std = mentions::is_std_trait(&of_trait);
        for member in &mut item.items {
            errors.append(&mut types.captures(member));
            types.visit_impl_item_mut(member);
            match member {
                syn::ImplItem::Fn(method) => method.vis = parse_quote!(pub),
                syn::ImplItem::Const(constant) => constant.vis = parse_quote!(pub),
                _ => {}
            }
        }
        let mut block = Self::inherent(item, errors);
        for routine in block.routines.iter_mut().filter(|it| is_of_std && it.is_update()) {
            routine.marks.is_helper = true;
            routine.check_marks(errors);
        }
        Self { of_trait: Some(of_trait), associated_types: types.0, plain: Some(plain), ..block }
    }

    fn of_laws(
        item: &syn::ItemImpl,
        family: Family,
        has_laws: bool,
        errors: &mut Vec<Error>,
    ) -> syn::Result<Self> {
        let mut members = family.members(item)?;
        members.retain(|(_, law)| has_laws || law.is_none());
        let written = item.items.iter().filter(|it| matches!(it, syn::ImplItem::Fn(_))).count();
        let own = members.iter().take(written);
        let trait_methods = own.map(|(method, _)| method.sig.ident.clone()).collect();
        let routine = |(f, law): (syn::ImplItemFn, _)| Routine {
            law,
            ..Routine::function(f.attrs, f.vis, f.sig, f.block, errors)
        };
        Ok(Self { trait_methods, ..Self::new(item, members.into_iter().map(routine).collect()) })
    }
}

impl Trait {
    fn new(item: syn::ItemTrait, errors: &mut Vec<Error>) -> Self {
        let mut routines = Vec::new();
        let mut associated_types = Vec::new();
        for member in item.items {
            match member {
                syn::TraitItem::Fn(f) => {
                    let has_body = f.default.is_some();
                    let allowed = |mark: &Attribute| has_body && mark.path().is_ident("guard");
                    let (refused, attributes): (Vec<_>, Vec<_>) =
                        f.attrs.into_iter().partition(|it| is_mark(it) && !allowed(it));
                    let message = "a trait takes only a #[guard], on a method with a body: put this in the impl";
                    errors.extend(refused.iter().map(|mark| Error::new_spanned(mark, message)));
                    let block = f.default.unwrap_or_else(|| parse_quote!({}));
                    let mut routine =
                        Routine::function(attributes, item.vis.clone(), f.sig, block, errors);
                    routine.marks.is_helper = true;
                    routines.push(Routine { has_body, ..routine });
                }
                syn::TraitItem::Const(c) => {
                    let has_body = c.default.is_some();
                    let value = c.default.map_or_else(|| parse_quote!(()), |(_, value)| value);
                    let mut routine =
                        Routine::constant(c.attrs, item.vis.clone(), &c.ident, &c.ty, value);
                    routine.block.stmts.retain(|_| has_body);
                    routines.push(Routine { has_body, ..routine });
                }
                syn::TraitItem::Type(of) => associated_types.push(of),
                other => errors.push(Error::new_spanned(
                    other,
                    "the analysis cannot see what this adds to the trait: write it out",
                )),
            }
        }
        Self {
            visibility: item.vis,
            ident: item.ident,
            generics: item.generics,
            supertraits: item.supertraits.into_iter().collect(),
            associated_types,
            routines,
        }
    }
}

/// Whether an attribute can make two builds of one item differ.
fn is_conditional(attribute: &Attribute) -> bool {
    attribute.path().is_ident("cfg") || changes_meaning_by_build(attribute)
}

/// Whether this is a `#[cfg_attr]` that can remove what it stands on, or that holds an attribute
/// which the analysis reads. The compiler resolves those on a whole item before the macro runs.
pub(super) fn changes_meaning_by_build(attribute: &Attribute) -> bool {
    fn has_effect(meta: &syn::Meta) -> bool {
        let parser = |input: syn::parse::ParseStream<'_>| {
            // The condition may be `true` or `false`, which are no attributes.
            while !input.is_empty() && !input.peek(syn::Token![,]) {
                input.parse::<proc_macro2::TokenTree>()?;
            }
            input.parse::<Option<syn::Token![,]>>()?;
            input.parse_terminated(<syn::Meta as syn::parse::Parse>::parse, syn::Token![,])
        };
        let is_read = |inner: &syn::Meta| {
            ["cfg", "default"].iter().chain(&MARKS).any(|name| inner.path().is_ident(name))
        };
        let inner = meta.require_list().and_then(|list| list.parse_args_with(parser));
        meta.path().is_ident("cfg_attr")
            && inner.map_or(true, |inner| inner.iter().any(|it| is_read(it) || has_effect(it)))
    }
    has_effect(&attribute.meta)
}

pub(super) fn differs_by_build(attribute: &Attribute) -> Error {
    let message = "this #[cfg_attr] would give two builds different state or code: write what it \
        holds in every build, or in none";
    Error::new_spanned(attribute, message)
}

/// An error for each such attribute on a field, a variant or a parameter.
fn conditional_members(input: &syn::DeriveInput) -> Vec<Error> {
    struct Search(Vec<Error>);
    impl syn::visit::Visit<'_> for Search {
        fn visit_attribute(&mut self, attribute: &Attribute) {
            self.0.extend(changes_meaning_by_build(attribute).then(|| differs_by_build(attribute)));
        }
    }
    let mut search = Search(Vec::new());
    syn::visit::visit_derive_input(&mut search, input);
    search.0
}

impl Source {
    /// Reads an item, which still has its annotations.
    pub fn new(item: syn::Item, options: Options) -> syn::Result<Self> {
        let mut errors = Vec::new();
        let claims = options.claims.as_ref();
        let family = claims.map(|claims| claims.family);
        let definition = match item {
            syn::Item::Impl(item) if let Some(Some(family)) = family => {
                let has_laws = claims.is_some_and(|claims| claims.proved_by_tests.is_none());
                Definition::Impl(Box::new(Impl::of_laws(&item, family, has_laws, &mut errors)?))
            }
            _ if family
                .is_some_and(|family| family.is_some() || !matches!(item, syn::Item::Fn(_))) =>
            {
                let message =
                    "#[proof] goes on a free function, and #[laws] on the impl of a trait";
                return Err(Error::new(Span::call_site(), message));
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
            syn::Item::Impl(item) => Definition::Impl(Box::new(match item.trait_.clone() {
                Some((of_trait, _)) => Impl::of_trait(item, of_trait, &mut errors),
                None => Impl::inherent(item, &mut errors),
            })),
            syn::Item::Trait(item) => Definition::Trait(Box::new(Trait::new(item, &mut errors))),
            other => {
                let first = other
                    .into_token_stream()
                    .into_iter()
                    .find(|t| matches!(t, proc_macro2::TokenTree::Ident(_)));
                let message = "#[replicated] goes on a struct, an enum, a type alias, a const, a function, an impl, a trait or an inline module";
                return Err(Error::new_spanned(first, message));
            }
        };
        if let Definition::Adt(input) = &definition {
            errors.extend(conditional_members(input));
        }
        if let Definition::Impl(block) = &definition
            && (family.is_some() || block.of_trait.is_some())
        {
            let invariants = block.routines.iter().filter_map(|r| r.marks.invariant.as_ref());
            let message = "an #[invariant] belongs in the type's own #[replicated] impl";
            errors.extend(invariants.map(|mark| Error::new_spanned(mark, message)));
        }
        if options.is_nested && !matches!(definition, Definition::Impl(_)) {
            errors.push(Error::new(Span::call_site(), "`nested` belongs on an impl"));
        }
        let mut source = Self {
            definition,
            options,
            names: BTreeMap::new(),
            side_effects: BTreeMap::new(),
            impls: Vec::new(),
            handle_home: None,
            is_foreign: false,
            id: String::new(),
            errors,
        };
        if let Some(name) = source.ident().filter(|name| {
            !source.options.is_inherited
                && source.of_trait().is_none()
                && !super::can_name_a_macro(&name.to_string())
        }) {
            source.errors.push(Error::new_spanned(
                name,
                "a marked item cannot share its name with a macro of std: rename it",
            ));
        }
        Ok(source)
    }

    pub fn routines(&self) -> &[Routine] {
        match &self.definition {
            Definition::Routine(routine) => std::slice::from_ref(routine),
            Definition::Impl(block) => &block.routines,
            Definition::Trait(definition) => &definition.routines,
            Definition::Adt(_) | Definition::Alias(_) => &[],
        }
    }

    pub(super) fn routines_mut(&mut self) -> &mut [Routine] {
        match &mut self.definition {
            Definition::Routine(routine) => std::slice::from_mut(routine),
            Definition::Impl(block) => &mut block.routines,
            Definition::Trait(definition) => &mut definition.routines,
            Definition::Adt(_) | Definition::Alias(_) => &mut [],
        }
    }

    /// The name that it defines, or that of the type that it is the impl of.
    pub fn ident(&self) -> Option<&syn::Ident> {
        match &self.definition {
            Definition::Adt(adt) => Some(&adt.ident),
            Definition::Alias(alias) => Some(&alias.ident),
            Definition::Trait(definition) => Some(&definition.ident),
            Definition::Routine(routine) => Some(&routine.signature.ident),
            Definition::Impl(block) => match bare_type(&block.self_type) {
                syn::Type::Path(path) => path.path.segments.last().map(|segment| &segment.ident),
                _ => None,
            },
        }
    }

    /// The path of the type that it is the impl of. A reference to a type is another type.
    pub fn own_path(&self) -> Option<&syn::Path> {
        let Definition::Impl(block) = &self.definition else { return None };
        let syn::Type::Path(written) = bare_type(&block.self_type) else {
            return None;
        };
        written.qself.is_none().then_some(&written.path)
    }

    /// The source of that type.
    pub(super) fn own_type(&self) -> Option<usize> {
        self.names.get(&mentions::item_key(self.own_path()?)).copied()
    }

    /// The trait that it implements, unless it is a `#[laws]` impl.
    pub fn of_trait(&self) -> Option<&syn::Path> {
        let Definition::Impl(block) = &self.definition else { return None };
        block.of_trait.as_ref()
    }

    /// Whether the impls that name it are found through it.
    pub fn lists_impls(&self) -> bool {
        matches!(self.definition, Definition::Adt(_) | Definition::Trait(_))
    }

    /// Who can name it, unless it is an impl.
    pub fn visibility(&self) -> Option<&syn::Visibility> {
        match &self.definition {
            Definition::Adt(adt) => Some(&adt.vis),
            Definition::Alias(alias) => Some(&alias.vis),
            Definition::Trait(definition) => Some(&definition.visibility),
            Definition::Routine(routine) => Some(&routine.visibility),
            Definition::Impl(_) => None,
        }
    }

    /// How many type parameters the type that it defines has.
    pub fn type_parameters(&self) -> usize {
        match &self.definition {
            Definition::Adt(adt) => adt.generics.type_params().count(),
            Definition::Alias(alias) => alias.generics.type_params().count(),
            Definition::Routine(_) | Definition::Impl(_) | Definition::Trait(_) => 0,
        }
    }

    /// Whether it is an impl with updates, whose type gets a plan and a handle.
    pub fn is_object(&self) -> bool {
        !self.options.is_nested && !self.is_laws() && self.routines().iter().any(Routine::is_update)
    }

    pub fn is_laws(&self) -> bool {
        self.options.claims.as_ref().is_some_and(|claims| claims.family.is_some())
    }

    /// Whether this routine must be analysable even if nothing calls it. Others may be any Rust.
    pub(super) fn demands(&self, routine: &Routine) -> bool {
        match self.definition {
            Definition::Routine(_) => !self.options.is_inherited,
            Definition::Trait(_) => false,
            _ if self.is_laws() => routine.law.is_some(),
            _ if self.std_trait().is_some() => true,
            _ => {
                routine.marks.invariant.is_some()
                    || routine.marks.is_of_escrow
                    || (routine.is_update() && routine.marks.coordinated.is_none())
            }
        }
    }
}

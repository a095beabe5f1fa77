//! Completes a `#[laws]` impl with its trait's default methods and with the laws themselves, which
//! are Rust in the `.model` files beside this one.
//!
//! There, `#[law]` marks a law, `#[shows]` and `#[concludes]` give the words for what it returns,
//! and `#[unless]` or `#[only_with]` names a method that the impl must leave out or must have.
//! `Trait`, `Log` and `Message` are short for paths.

use super::options::all_of;
use super::source::UNSEEN_MEMBER;
use super::tokens::{bare_type, has_word, name_of};
use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident};
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::visit::{self, Visit};
use syn::visit_mut::{self, VisitMut};
use syn::{Error, Ident, ImplItem, Token, parse_quote};

/// The methods that only state assumptions, and so need never run.
pub const HOOKS: [&str; 5] =
    ["reachable", "compatible", "enabled", "enabled_downstream", "can_concur"];

/// A set of laws.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    State,
    Op,
    Pure,
    Ot,
}

#[derive(Clone)]
pub struct Law {
    pub name: String,
    pub(super) shown: Vec<String>,
    pub(super) conclusions: Vec<String>,
}

impl Family {
    pub(super) const ALL: [Self; 4] = [Self::State, Self::Op, Self::Pure, Self::Ot];

    pub(super) fn option(self) -> &'static str {
        match self {
            Self::State => "state",
            Self::Op => "op",
            Self::Pure => "pure",
            Self::Ot => "ot",
        }
    }

    pub fn trait_name(self) -> &'static str {
        match self {
            Self::State => "StateCrdt",
            Self::Op => "OpCrdt",
            Self::Pure => "PureCrdt",
            Self::Ot => "Transform",
        }
    }

    fn model(self) -> &'static str {
        match self {
            Self::State => include_str!("laws/state.model"),
            Self::Op => include_str!("laws/op.model"),
            Self::Pure => include_str!("laws/pure.model"),
            Self::Ot => include_str!("laws/ot.model"),
        }
    }

    /// The methods and the associated types that have no default.
    fn required(self) -> &'static [&'static str] {
        match self {
            Self::State => &["merge", "compare"],
            Self::Op => &["Op", "Msg", "prepare", "effect"],
            Self::Pure => &["Op", "self_redundant", "redundant_by"],
            Self::Ot => &["State", "Op", "apply", "transform"],
        }
    }

    /// The methods that the impl writes, then those that it inherits, and then its laws.
    pub(super) fn members(
        self,
        block: &syn::ItemImpl,
    ) -> syn::Result<Vec<(syn::ImplItemFn, Option<Law>)>> {
        let option = self.option();
        let name = self.trait_name();
        let Some((implemented, _)) = block
            .trait_
            .as_ref()
            .filter(|(path, _)| path.segments.last().is_some_and(|last| last.ident == name))
        else {
            let message = format!("#[laws({option})] goes on `impl {name} for Type`");
            return Err(Error::new(block.impl_token.span, message));
        };
        let mut members = Vec::new();
        let mut types = Vec::new();
        let mut errors = Vec::new();
        for item in &block.items {
            match item {
                ImplItem::Fn(method) => members.push((method.clone(), None)),
                ImplItem::Type(alias)
                    if !alias.attrs.iter().any(|it| it.path().is_ident("cfg")) =>
                {
                    types.push((name_of(&alias.ident), alias.ty.clone()))
                }
                _ => errors.push(Error::new_spanned(item, UNSEEN_MEMBER)),
            }
        }
        let methods = members.iter().map(|(method, _)| name_of(&method.sig.ident));
        let written: Vec<_> = methods.chain(types.iter().map(|(name, _)| name.clone())).collect();
        // What the analysis cannot see may be the very member that seems to be missing.
        all_of(errors)?;
        let missing = self.required().iter().filter(|name| !written.iter().any(|it| it == *name));
        all_of(
            missing.map(|name| Error::new_spanned(implemented, format!("the laws need `{name}`"))),
        )?;
        let model = (self.model().replace("Trait::", &format!("<Self as ::hamsaz::{name}>::")))
            .replace("Log", "::std::collections::BTreeSet<Message>")
            .replace("Message", "::hamsaz::Tagged<Self::Op>");
        let model = respanned(model.parse().expect("the laws are tokens"), implemented.span());
        for item in syn::parse2::<syn::ItemImpl>(model).expect("the laws parse").items {
            if let ImplItem::Fn(method) = item {
                members.extend(inherited(method, &written));
            }
        }
        let mut types = AssociatedTypes::new(types);
        for (method, _) in &mut members {
            types.visit_impl_item_fn_mut(method);
            method.vis = parse_quote!(pub);
        }
        Ok(members)
    }
}

/// A default method or a law, if an impl with these members has it.
fn inherited(
    mut method: syn::ImplItemFn,
    written: &[String],
) -> Option<(syn::ImplItemFn, Option<Law>)> {
    let attributes = std::mem::take(&mut method.attrs);
    let find = |name| attributes.iter().find(|attribute| attribute.path().is_ident(name));
    let words = |name| -> Vec<String> {
        let list = find(name)
            .map(|a| a.parse_args_with(Punctuated::<syn::LitStr, Token![,]>::parse_terminated));
        list.into_iter()
            .flat_map(|list| list.expect("a list of strings"))
            .map(|word| word.value())
            .collect()
    };
    let name = name_of(&method.sig.ident);
    if find("law").is_none() {
        return (!written.contains(&name)).then_some((method, None));
    }
    let is_written = |name: &String| written.contains(name);
    let applies =
        !words("unless").iter().any(is_written) && words("only_with").iter().all(is_written);
    method.sig.ident = format_ident!("__hamsaz_law_{name}", span = method.sig.ident.span());
    applies.then(|| {
        (method, Some(Law { name, shown: words("shows"), conclusions: words("concludes") }))
    })
}

fn respanned(tokens: TokenStream, span: Span) -> TokenStream {
    let respan = |mut token: TokenTree| {
        if let TokenTree::Group(group) = &token {
            token =
                proc_macro2::Group::new(group.delimiter(), respanned(group.stream(), span)).into();
        }
        token.set_span(span);
        token
    };
    tokens.into_iter().map(respan).collect()
}

/// Writes out `Self::Op` and the like, which mean nothing in a copy.
pub(super) struct AssociatedTypes(pub Vec<(String, syn::Type)>);

impl AssociatedTypes {
    pub fn new(mut types: Vec<(String, syn::Type)>) -> Self {
        // One associated type may name another.
        let mut as_written = Self(types.clone());
        types.iter_mut().for_each(|(_, of)| as_written.visit_type_mut(of));
        Self(types)
    }

    /// An error for each import, constant or type parameter of a method that would capture a name in one of these
    /// types, once that is written out there.
    pub fn captures(&self, member: &syn::ImplItem) -> Vec<Error> {
        let mut names = DeclaredNames::default();
        names.visit_impl_item(member);
        let is_captured = |name: &Ident| {
            let mut used = self.0.iter().filter(|(own, _)| names.after_self.contains(own));
            used.any(|(_, of)| has_word(of.to_token_stream(), &name_of(name)))
        };
        let message =
            "this hides a name in an associated type that the method uses: give it another name";
        names
            .declared
            .iter()
            .filter(|it| is_captured(it))
            .map(|it| Error::new_spanned(it, message))
            .collect()
    }

    fn at_start_of(&self, path: &syn::Path) -> Option<&syn::Type> {
        let name = path.segments.get(1).filter(|_| path.segments[0].ident == "Self")?;
        self.0
            .iter()
            .find(|(known, _)| name.arguments.is_none() && *known == name_of(&name.ident))
            .map(|(_, of)| of)
    }
}

/// The names of a method's imports, constants and type parameters, and those that it writes after `Self::`.
#[derive(Default)]
struct DeclaredNames {
    declared: Vec<Ident>,
    after_self: Vec<String>,
}

impl Visit<'_> for DeclaredNames {
    fn visit_use_name(&mut self, import: &syn::UseName) {
        self.declared.push(import.ident.clone());
    }

    fn visit_use_rename(&mut self, import: &syn::UseRename) {
        self.declared.push(import.rename.clone());
    }

    fn visit_item_const(&mut self, constant: &syn::ItemConst) {
        self.declared.push(constant.ident.clone());
        visit::visit_item_const(self, constant);
    }

    fn visit_type_param(&mut self, parameter: &syn::TypeParam) {
        self.declared.push(parameter.ident.clone());
        visit::visit_type_param(self, parameter);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        let name = path.segments.get(1).filter(|_| path.segments[0].ident == "Self");
        self.after_self.extend(name.map(|it| name_of(&it.ident)));
        visit::visit_path(self, path);
    }
}

impl VisitMut for AssociatedTypes {
    fn visit_type_mut(&mut self, of: &mut syn::Type) {
        match of {
            syn::Type::Path(written)
                if written.path.segments.len() == 2
                    && let Some(real) = self.at_start_of(&written.path) =>
            {
                *of = real.clone()
            }
            _ => visit_mut::visit_type_mut(self, of),
        }
    }

    /// A type is no value, so `Self::Op` is a variant or a constant here.
    fn visit_expr_path_mut(&mut self, value: &mut syn::ExprPath) {
        if value.qself.is_some()
            || value.path.segments.len() > 2
            || self.at_start_of(&value.path).is_none()
        {
            visit_mut::visit_expr_path_mut(self, value);
        }
    }

    fn visit_pat_tuple_struct_mut(&mut self, pattern: &mut syn::PatTupleStruct) {
        if pattern.path.segments.len() > 2 {
            self.visit_path_mut(&mut pattern.path);
        }
        pattern.elems.iter_mut().for_each(|part| self.visit_pat_mut(part));
    }

    /// `Self::Op::Insert`.
    fn visit_path_mut(&mut self, path: &mut syn::Path) {
        if let Some(syn::Type::Path(real)) = self.at_start_of(path).map(bare_type) {
            let mut whole = real.path.clone();
            for segment in &mut whole.segments {
                if let syn::PathArguments::AngleBracketed(arguments) = &mut segment.arguments {
                    arguments.colon2_token.get_or_insert_default();
                }
            }
            whole.segments.extend(path.segments.iter().skip(2).cloned());
            *path = whole;
        }
        visit_mut::visit_path_mut(self, path);
    }
}

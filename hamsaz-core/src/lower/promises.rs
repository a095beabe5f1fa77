//! Reads `#[upholds(..)]`, and writes its part of a copy that the analysis has not read.

use super::codegen::names::hidden;
use super::codegen::promises::{self, Written};
use super::source::Routine;
use super::syntax::template;
use super::tokens::{bare_type, is_punct, tidy};
use proc_macro2::{Delimiter, Group, Ident, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::{Attribute, Error};

/// What a call promises.
#[derive(Clone)]
pub struct Promise {
    pub attribute: Attribute,
    /// As it is written.
    pub text: String,
    /// Each `old(..)`, which the condition names by a variable.
    pub olds: Vec<(Ident, syn::Expr)>,
    pub condition: syn::Expr,
}

fn regrouped(group: &Group, inside: TokenStream) -> TokenTree {
    let mut new = Group::new(group.delimiter(), inside);
    new.set_span(group.span());
    new.into()
}

/// Puts a variable in the place of each `old(..)`.
fn without_olds(code: TokenStream, olds: &mut Vec<(Ident, syn::Expr)>) -> syn::Result<TokenStream> {
    let mut tokens: Vec<TokenTree> = Vec::new();
    for token in code {
        let TokenTree::Group(group) = &token else {
            tokens.push(token);
            continue;
        };
        // `a.old()` and `A::old()` are members. `a..old()` and `A { a: old() }` are not.
        let follows = |back, mark| is_punct(tokens.iter().nth_back(back), mark);
        let is_member = follows(1, ".") && !follows(2, ".") || follows(1, ":") && follows(2, ":");
        let is_old = group.delimiter() == Delimiter::Parenthesis && !is_member;
        match tokens.pop_if(|last| is_old && last.to_string() == "old") {
            Some(old) => {
                let name = format_ident!("__old_{}", olds.len(), span = old.span());
                olds.push((
                    name.clone(),
                    syn::parse2(quote_spanned!(group.span()=> #group.clone()))?,
                ));
                tokens.push(name.into());
            }
            None => tokens.push(regrouped(group, without_olds(group.stream(), olds)?)),
        }
    }
    Ok(tokens.into_iter().collect())
}

/// The first use of a variable of this name, which may be in a format string.
fn mention(code: TokenStream, name: &str) -> Option<Ident> {
    let tokens = Vec::from_iter(code);
    tokens.iter().enumerate().find_map(|(at, token)| {
        let is_field =
            is_punct(tokens[..at].last(), ".") && !is_punct(tokens[..at].iter().nth_back(1), ".");
        match token {
            TokenTree::Group(group) => mention(group.stream(), name),
            TokenTree::Ident(ident) => (ident == name && !is_field).then(|| ident.clone()),
            TokenTree::Literal(text) => {
                let is_shown = template::names(&text.to_string()).iter().any(|it| it == name);
                is_shown.then(|| format_ident!("{name}", span = text.span()))
            }
            TokenTree::Punct(_) => None,
        }
    })
}

fn with_self_as(code: TokenStream, name: &Ident) -> TokenStream {
    let tokens = Vec::from_iter(code);
    let renamed = |(at, token): (usize, &TokenTree)| match token {
        TokenTree::Group(group) => regrouped(group, with_self_as(group.stream(), name)),
        TokenTree::Ident(ident) if ident == "self" && !is_punct(tokens.get(at + 1), ":") => {
            name.clone().into()
        }
        other => other.clone(),
    };
    tokens.iter().enumerate().map(renamed).collect()
}

impl Promise {
    pub fn read(attribute: Attribute) -> syn::Result<Self> {
        let usage = "a promise is one condition: `#[upholds(self.items.contains(&item))]`";
        let written: syn::Expr =
            attribute.parse_args().map_err(|_| Error::new_spanned(&attribute, usage))?;
        let mut olds = Vec::new();
        let condition = syn::parse2(without_olds(written.to_token_stream(), &mut olds)?)?;
        Ok(Self { attribute, text: tidy(written), olds, condition })
    }

    pub fn expressions_mut(&mut self) -> impl Iterator<Item = &mut syn::Expr> {
        self.olds.iter_mut().map(|(_, old)| old).chain([&mut self.condition])
    }

    /// The parameters that the condition reads.
    fn captured<'a>(&self, routine: &'a Routine) -> Vec<(&'a Ident, &'a syn::Type)> {
        let named = routine.parameters().filter_map(|typed| match &*typed.pat {
            syn::Pat::Ident(binding) => Some((&binding.ident, &*typed.ty)),
            _ => None,
        });
        let is_read =
            |name: &Ident| mention(self.condition.to_token_stream(), &name.to_string()).is_some();
        named.filter(|(name, _)| is_read(name)).collect()
    }

    /// Why this promise cannot stand on this routine.
    pub fn objection(&self, routine: &Routine) -> Option<Error> {
        let can_be_kept = |of: &syn::Type| {
            let text = tidy(of);
            let target = text.strip_prefix('&').unwrap_or(&text);
            !target.contains('&') && !target.starts_with("mut ") && !target.contains("impl ")
        };
        let has_pattern = routine
            .parameters()
            .any(|it| !matches!(*it.pat, syn::Pat::Ident(_) | syn::Pat::Wild(_)));
        let message = if routine.borrows_self() != Some(true) {
            "#[upholds] belongs on a method that takes `&mut self`"
        } else if has_pattern || !self.captured(routine).iter().all(|(_, of)| can_be_kept(of)) {
            "a promise keeps the arguments that it reads, so give each a plain name and a type such as `T` or `&T`"
        } else {
            return None;
        };
        Some(Error::new_spanned(&self.attribute, message))
    }

    fn written(&self, routine: &Routine) -> Written {
        let this = hidden("this");
        let clone = |name: &Ident| quote!(let #name = ::core::clone::Clone::clone(&#name););
        let mut kept = TokenStream::new();
        let mut lent = TokenStream::new();
        for (name, old) in &self.olds {
            kept.extend(quote!(let #name = #old;));
            lent.extend(clone(name));
        }
        let captured = self.captured(routine);
        for &(name, of) in &captured {
            if let syn::Type::Reference(syn::TypeReference { elem, .. }) = bare_type(of) {
                kept.extend(quote!(let #name = ::std::borrow::ToOwned::to_owned(#name);));
                lent.extend(quote!(let #name: &#elem = ::core::borrow::Borrow::borrow(&#name);));
            } else {
                kept.extend(clone(name));
                lent.extend(clone(name));
            }
        }
        let result = mention(self.condition.to_token_stream(), "result");
        let result = result.filter(|_| captured.iter().all(|(name, _)| *name != "result"));
        let parameter = match (&result, &routine.signature.output) {
            (Some(name), syn::ReturnType::Type(_, of)) => quote!(#name: #of),
            (Some(name), syn::ReturnType::Default) => quote!(#name: ()),
            (None, _) => quote!(_: ()),
        };
        let condition = with_self_as(self.condition.to_token_stream(), &this);
        let test = quote!({ #kept move |#this: &Self, #parameter| { #lent #condition } });
        Written { text: self.text.clone(), test, reads_result: result.is_some() }
    }
}

/// The body of a copy, with the routine's promises around it.
pub fn around(routine: &Routine, body: TokenStream) -> TokenStream {
    let receiver = routine.signature.receiver().filter(|_| !routine.marks.promises.is_empty());
    let Some(own) = receiver.map(|receiver| receiver.self_token) else { return body };
    let written: Vec<_> = routine.marks.promises.iter().map(|it| it.written(routine)).collect();
    let output = &routine.signature.output;
    promises::around(&quote!(#own), &written, &quote!((|| #output { #body })()))
}

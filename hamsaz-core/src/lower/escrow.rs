//! Reads `#[escrow(spend = .., from = ..)]`. Each of its two expressions becomes a method.

use super::options::{Code, OptionList};
use super::source::{Marks, Routine};
use super::syntax::template;
use darling::FromMeta;
use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote_spanned};
use std::collections::BTreeSet;
use syn::spanned::Spanned;
use syn::{Attribute, Error, Expr, Ident};

const USAGE: &str = "#[escrow] takes what a call spends, and how much there is to spend: \
    `#[escrow(spend = amount, from = self.balance)]`";

#[derive(Clone)]
pub struct Escrow {
    pub attribute: Attribute,
    pub spend: Expr,
    pub from: Expr,
}

#[derive(FromMeta)]
struct Written {
    spend: Option<Code>,
    from: Option<Code>,
}

/// The names of the methods that give what a call of `update` spends, and what is available to it.
pub fn escrow_names(update: &Routine) -> [Ident; 2] {
    let name = update.name();
    let span = update.signature.ident.span();
    ["spent_by", "available_to"].map(|part| format_ident!("__{part}_{name}", span = span))
}

/// The names in some code, those in its format strings included, but for those of fields and methods.
fn names(code: TokenStream, found: &mut BTreeSet<String>) {
    let mut dots = 0;
    for token in code {
        match &token {
            TokenTree::Group(group) => names(group.stream(), found),
            TokenTree::Ident(name) if dots != 1 => drop(found.insert(name.to_string())),
            TokenTree::Literal(text) => found.extend(template::names(&text.to_string())),
            _ => {}
        }
        dots = if matches!(&token, TokenTree::Punct(it) if it.as_char() == '.') {
            dots + 1
        } else {
            0
        };
    }
}

fn names_in(code: impl ToTokens) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    names(code.into_token_stream(), &mut found);
    found
}

impl Escrow {
    pub fn read(attribute: Attribute) -> syn::Result<Self> {
        let usage = || Error::new_spanned(&attribute, USAGE);
        let options = attribute.meta.require_list().map_err(|_| usage())?;
        let mut list = OptionList::new(options.tokens.clone(), USAGE)?;
        let written = list.read(&["spend", "from"]);
        let Written { spend: Some(Code(spend)), from: Some(Code(from)) } = list.finish(written)?
        else {
            return Err(usage());
        };
        if names_in(&spend).contains("self") {
            let message = "what a call spends must follow from its arguments alone, since \
                replicas apply it in different states: pass the amount in";
            return Err(Error::new_spanned(spend, message));
        }
        Ok(Self { attribute, spend, from })
    }

    /// The positions of the parameters that say which stock is meant.
    pub fn key(&self, update: &Routine) -> Vec<u8> {
        let used = names_in(&self.from);
        let is_used = |pattern: &syn::Pat| !names_in(pattern).is_disjoint(&used);
        let parameters = (0..=u8::MAX).zip(update.parameters());
        parameters.filter(|(_, typed)| is_used(&typed.pat)).map(|(at, _)| at).collect()
    }

    /// The two methods of [`escrow_names`], which take `&self` and the update's parameters.
    pub fn methods(&self, update: &Routine) -> Vec<Routine> {
        let Some(own) = update.signature.receiver().map(|receiver| receiver.self_token) else {
            return Vec::new();
        };
        let method = |(name, value): (Ident, &Expr)| {
            let generics = &update.signature.generics;
            let parameters = update.parameters();
            let syn::ItemFn { sig: signature, block, .. } =
                syn::parse2(quote_spanned! {value.span()=>
                    fn #name #generics(&#own, #(#parameters),*) -> ::hamsaz::Int {
                        ::hamsaz::Int::from(#value)
                    }
                })
                .ok()?;
            Some(Routine {
                law: None,
                attributes: Vec::new(),
                visibility: syn::Visibility::Inherited,
                signature,
                block: *block,
                is_constant: false,
                has_body: true,
                marks: Marks { is_of_escrow: true, ..Marks::default() },
            })
        };
        escrow_names(update).into_iter().zip([&self.spend, &self.from]).filter_map(method).collect()
    }
}

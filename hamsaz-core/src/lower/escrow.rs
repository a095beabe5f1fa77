//! Reads `#[escrow(spend = .., from = ..)]`. Each of its two expressions becomes a method.
//!
//! With `for line in lines` before them, both methods also take the index of a line.

use super::options::{Code, OptionList};
use super::source::{Marks, Routine};
use super::syntax::template;
use darling::FromMeta;
use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote_spanned};
use std::collections::BTreeSet;
use syn::parse::ParseStream;
use syn::spanned::Spanned;
use syn::{Attribute, Error, Expr, Ident, Token};

const USAGE: &str = "#[escrow] takes what a call spends, and how much there is to spend: \
    `#[escrow(spend = amount, from = self.balance)]`. To spend from a stock for each line, \
    start with `for line in &lines,`";

#[derive(Clone)]
pub struct Escrow {
    pub attribute: Attribute,
    /// The pattern and the items of its `for`.
    pub lines: Option<(syn::Pat, Expr)>,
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

/// Splits off `for pattern in items,` if the options start with that.
fn leading_for(input: ParseStream<'_>) -> syn::Result<(Option<(syn::Pat, Expr)>, TokenStream)> {
    if input.parse::<Option<Token![for]>>()?.is_none() {
        return Ok((None, input.parse()?));
    }
    let pattern = syn::Pat::parse_single(input)?;
    input.parse::<Token![in]>()?;
    let items = input.parse()?;
    input.parse::<Token![,]>()?;
    Ok((Some((pattern, items)), input.parse()?))
}

/// The item at `__line`, borrowed or owned as a `for` over `items` would have it.
fn line_of(items: &Expr, update: &Routine) -> TokenStream {
    let is_borrowed = |typed: &syn::PatType| {
        matches!(*typed.ty, syn::Type::Reference(_)) && names_in(&typed.pat) == names_in(items)
    };
    let lender = match items {
        Expr::Reference(borrow) => &borrow.expr,
        Expr::MethodCall(call) if call.method == "iter" => &call.receiver,
        _ if update.parameters().any(is_borrowed) => items,
        _ => return quote_spanned!(items.span()=> (#items)[__line].clone()),
    };
    quote_spanned!(items.span()=> &(#lender)[__line])
}

impl Escrow {
    pub fn read(attribute: Attribute) -> syn::Result<Self> {
        let usage = || Error::new_spanned(&attribute, USAGE);
        let options = attribute.meta.require_list().map_err(|_| usage())?;
        let (lines, rest) = options.parse_args_with(leading_for).map_err(|_| usage())?;
        let mut list = OptionList::new(rest, USAGE)?;
        let written = list.read(&["spend", "from"]);
        let Written { spend: Some(Code(spend)), from: Some(Code(from)) } = list.finish(written)?
        else {
            return Err(usage());
        };
        let items = lines.iter().map(|(_, items)| items);
        if let Some(reader) = items.chain([&spend]).find(|it| names_in(it).contains("self")) {
            let message = "what a call spends must follow from its arguments alone, since \
                replicas apply it in different states: pass the amount in";
            return Err(Error::new_spanned(reader, message));
        }
        Ok(Self { attribute, lines, spend, from })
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
            let index = self.lines.iter().map(|_| quote_spanned!(value.span()=> __line: usize));
            let line = self.lines.iter().map(|(pattern, items)| {
                let line = line_of(items, update);
                quote_spanned!(value.span()=> let #pattern = #line;)
            });
            let parameters = parameters.map(ToTokens::to_token_stream).chain(index);
            let syn::ItemFn { sig: signature, block, .. } =
                syn::parse2(quote_spanned! {value.span()=>
                    fn #name #generics(&#own, #(#parameters),*) -> ::hamsaz::Int {
                        #(#line)*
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

//! Takes apart the macros that print or log: std's, and those of `log` and `tracing`.
//!
//! Their arguments may change the state or panic, so every replica must evaluate them. The call is
//! therefore split into the values that it takes, and an outline with a placeholder for each.

use crate::lower::tokens::{is_punct, tidy};
use proc_macro2::{Group, Ident, Span, TokenStream, TokenTree};
use quote::{quote, quote_spanned};
use syn::parse::{ParseStream, Parser};
use syn::spanned::Spanned;
use syn::{Expr, Token};

pub const OF_STD: [&str; 4] = ["print", "println", "eprint", "eprintln"];
/// Those of `log` and of `tracing`. The last two take a level first.
pub const OF_CRATES: [&str; 7] = ["trace", "debug", "info", "warn", "error", "log", "event"];

const PLACEHOLDER: &str = "__hamsaz_logged";

/// What stands before the message.
#[derive(Default)]
struct Fields {
    outline: TokenStream,
    values: Vec<Expr>,
}

impl Fields {
    /// Reads `target: "name"`, `name = value`, `%value`, `?value` or `value`.
    fn read(&mut self, input: ParseStream<'_>) -> syn::Result<()> {
        if input.peek(syn::Ident) && input.peek2(Token![:]) && input.peek3(syn::LitStr) {
            for _ in 0..3 {
                self.outline.extend([input.parse::<TokenTree>()?]);
            }
            return Ok(());
        }
        let name = field_name(input)?;
        let sigil = (input.peek(Token![%]) || input.peek(Token![?]))
            .then(|| input.parse::<TokenTree>())
            .transpose()?;
        let value: Expr = input.parse()?;
        let name = name.unwrap_or_else(|| {
            let text = tidy(&value);
            quote!(#text)
        });
        let placeholder = Ident::new(PLACEHOLDER, Span::call_site());
        self.outline.extend(quote!(#name = #sigil #placeholder));
        self.values.push(value);
        Ok(())
    }
}

/// Reads the name of a field and its `=`, if they come next.
fn field_name(input: ParseStream<'_>) -> syn::Result<Option<TokenStream>> {
    let ahead = input.fork();
    let mut name = Vec::new();
    while !ahead.peek(Token![=]) {
        match ahead.parse::<Option<TokenTree>>()? {
            Some(token @ (TokenTree::Ident(_) | TokenTree::Literal(_))) => name.push(token),
            Some(token) if is_punct(Some(&token), ".") => name.push(token),
            _ => return Ok(None),
        }
    }
    for _ in 0..=name.len() {
        input.parse::<TokenTree>()?;
    }
    Ok(Some(name.into_iter().collect()))
}

/// A call of the builtin for logging that means what a call of one of these macros does.
pub fn stand_in(call: &syn::Macro, name: &str, tokens: TokenStream) -> syn::Result<Expr> {
    let read = |input: ParseStream<'_>| {
        let mut fields = Fields::default();
        let mut needs_level = matches!(name, "log" | "event");
        let is_at_message =
            |input: ParseStream<'_>| input.peek(syn::LitStr) && !input.peek2(Token![=]);
        while !OF_STD.contains(&name) && !input.is_empty() && !is_at_message(input) {
            if needs_level && !(input.peek2(Token![:]) && input.peek3(syn::LitStr)) {
                let level: syn::Path = input.parse()?;
                fields.outline.extend(quote!(#level));
                needs_level = false;
            } else {
                fields.read(input)?;
            }
            if !input.is_empty() {
                input.parse::<Token![,]>()?;
            }
            fields.outline.extend(quote!(,));
        }
        Ok((fields, input.parse::<TokenStream>()?))
    };
    let (Fields { outline, values }, message) = read.parse2(tokens)?;
    let path = &call.path;
    syn::parse2(
        quote_spanned!(path.span()=> __hamsaz_log(#path!(#outline), (#(#values,)*), #message)),
    )
}

/// An outline with these values in place of its placeholders.
pub fn filled(outline: TokenStream, values: &mut dyn Iterator<Item = TokenStream>) -> TokenStream {
    let fill = |token| match token {
        TokenTree::Ident(name) if name == PLACEHOLDER => values.next().unwrap_or_default(),
        TokenTree::Group(group) => {
            TokenTree::from(Group::new(group.delimiter(), filled(group.stream(), values))).into()
        }
        other => other.into(),
    };
    outline.into_iter().map(fill).collect()
}

//! The name under which the crate being compiled depends on hamsaz.

use proc_macro_crate::{FoundCrate, crate_name};
use proc_macro2::{Group, Ident, Spacing, TokenStream, TokenTree};

const USUAL_NAME: &str = "hamsaz";

/// The name that its manifest gives the dependency, if that is another than the usual.
pub fn other_name() -> Option<Ident> {
    match crate_name(USUAL_NAME) {
        Ok(FoundCrate::Name(name)) if name != USUAL_NAME => {
            syn::parse_str(&name).or_else(|_| syn::parse_str(&format!("r#{name}"))).ok()
        }
        // Other build systems have no manifest.
        _ => None,
    }
}

/// Generated code, with each path that starts `::hamsaz` led to the dependency.
pub fn linked(code: TokenStream) -> TokenStream {
    match other_name() {
        Some(name) => renamed(code, &name),
        None => code,
    }
}

/// The path of the macro that continues an expansion.
pub fn resume() -> TokenStream {
    linked(quote::quote!(::hamsaz::__private::resume))
}

fn renamed(code: TokenStream, name: &Ident) -> TokenStream {
    let mut tokens: Vec<TokenTree> = Vec::new();
    for mut token in code {
        match &mut token {
            TokenTree::Group(group) => {
                let span = group.span();
                *group = Group::new(group.delimiter(), renamed(group.stream(), name));
                group.set_span(span);
            }
            TokenTree::Ident(ident) if ident == USUAL_NAME && ends_with_root(&tokens) => {
                let span = ident.span();
                ident.clone_from(name);
                ident.set_span(span);
            }
            _ => {}
        }
        tokens.push(token);
    }
    tokens.into_iter().collect()
}

/// Whether these end with a `::` that starts a path, as in `impl ::` but not in `crate::`.
fn ends_with_root(tokens: &[TokenTree]) -> bool {
    let [before @ .., TokenTree::Punct(first), TokenTree::Punct(second)] = tokens else {
        return false;
    };
    let is_segment =
        |token: &TokenTree| syn::parse2::<syn::PathSegment>(token.clone().into()).is_ok();
    (first.as_char(), first.spacing(), second.as_char()) == (':', Spacing::Joint, ':')
        && !before.last().is_some_and(is_segment)
}

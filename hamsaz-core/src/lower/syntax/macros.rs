//! The macros of std that replicated code may use, as plain expressions.

use crate::lower::refusals;
use crate::lower::tokens::{is_punct, name_of, tidy};
use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::quote;
use syn::parse::ParseStream;
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::{Error, Expr, Token, parse_quote_spanned};

/// What a stand-in calls where plain Rust has nothing to say it with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Builtin {
    /// Takes the arguments of `format!`.
    Format,
    /// Takes a prefix for the message, and then the arguments of `format!` if there are any.
    Panic,
    /// Takes an array.
    Vec,
}

impl Builtin {
    pub fn of(call: &syn::ExprCall) -> Option<Self> {
        let Expr::Path(function) = &*call.func else { return None };
        match function.path.get_ident()?.to_string().as_str() {
            "__hamsaz_format" => Some(Self::Format),
            "__hamsaz_panic" => Some(Self::Panic),
            "__hamsaz_vec" => Some(Self::Vec),
            _ => None,
        }
    }

    /// The code that does what a call of it stands for.
    pub fn expand(self, call: &syn::ExprCall) -> TokenStream {
        let arguments: Vec<_> = call.args.iter().collect();
        match (self, &arguments[..]) {
            (Self::Panic, [prefix]) => quote!(::hamsaz::__private::panic(#prefix)),
            (Self::Panic, [prefix, message @ ..]) => {
                quote!(::hamsaz::__private::panic_with(#prefix, ::core::format_args!(#(#message),*)))
            }
            (Self::Vec, _) => quote!(::std::vec! #(#arguments)*),
            _ => quote!(::std::format!(#(#arguments),*)),
        }
    }
}

/// The name by which a call is taken for one of std's macros.
pub fn name(call: &syn::Macro) -> String {
    call.path.segments.last().map(|segment| name_of(&segment.ident)).unwrap_or_default()
}

/// An argument of a format string may have a keyword as its name, which only a raw name parses as.
fn with_raw_names(arguments: &TokenStream) -> TokenStream {
    let mut tokens = Vec::from_iter(arguments.clone());
    for at in 1..tokens.len() {
        if let TokenTree::Ident(name) = &tokens[at]
            && is_punct(tokens.get(at - 1), ",")
            && is_punct(tokens.get(at + 1), "=")
            && syn::parse2::<Expr>(quote!(#name)).is_err()
        {
            tokens[at] = Ident::new_raw(&name.to_string(), name.span()).into();
        }
    }
    tokens.into_iter().collect()
}

/// An expression that means what a macro call does.
pub fn stand_in(call: &syn::Macro) -> syn::Result<Expr> {
    let span = call.path.span();
    let tokens = &with_raw_names(&call.tokens);
    let name = name(call);
    let arguments = || -> syn::Result<Vec<Expr>> {
        let call = syn::Macro { tokens: tokens.clone(), ..call.clone() };
        Ok(Vec::from_iter(call.parse_body_with(Punctuated::<Expr, Token![,]>::parse_terminated)?))
    };
    let panic = |prefix: &str, message: &[Expr]| -> Expr {
        parse_quote_spanned!(span=> __hamsaz_panic(#prefix #(, #message)*))
    };
    let check = |condition: Expr, message: &[Expr]| -> Expr {
        let failure = panic(&format!("assertion failed: {}", tidy(&condition)), message);
        parse_quote_spanned!(span=> if !(#condition) { #failure })
    };
    let operand = |expr: &Expr| -> Expr {
        match expr {
            Expr::Path(_) | Expr::Lit(_) | Expr::Field(_) | Expr::Call(_) | Expr::MethodCall(_) => {
                expr.clone()
            }
            _ => parse_quote_spanned!(span=> (#expr)),
        }
    };
    let too_few = || Error::new_spanned(call, format!("`{name}!` needs more arguments"));
    // A replica checks a `debug_assert!` in every build, so that all of them agree.
    let assertion = name.strip_prefix("debug_").filter(|rest| rest.starts_with("assert"));
    Ok(match assertion.unwrap_or(&name) {
        "assert" => {
            let arguments = arguments()?;
            let (condition, message) = arguments.split_first().ok_or_else(too_few)?;
            check(condition.clone(), message)
        }
        kind @ ("assert_eq" | "assert_ne") => {
            let [left, right, message @ ..] = &arguments()?[..] else { return Err(too_few()) };
            let [left, right] = [left, right].map(operand);
            let operator = if kind == "assert_eq" { quote!(==) } else { quote!(!=) };
            check(parse_quote_spanned!(span=> #left #operator #right), message)
        }
        "panic" => panic(if tokens.is_empty() { "explicit panic" } else { "" }, &arguments()?),
        "unreachable" => panic("entered unreachable code", &arguments()?),
        "todo" | "unimplemented" => panic("not implemented", &arguments()?),
        "format" => syn::parse2(quote::quote_spanned!(span=> __hamsaz_format(#tokens)))?,
        "vec" => syn::parse2(quote::quote_spanned!(span=> __hamsaz_vec([#tokens])))?,
        "matches" => call.parse_body_with(|input: ParseStream<'_>| {
            let value: Expr = input.parse()?;
            input.parse::<Token![,]>()?;
            let pattern = syn::Pat::parse_multi_with_leading_vert(input)?;
            let keyword: Option<Token![if]> = input.parse()?;
            let guard = keyword.map(|_| input.parse::<Expr>()).transpose()?;
            input.parse::<Option<Token![,]>>()?;
            syn::parse2(quote::quote_spanned!(span=> (match (#value) { #pattern #keyword #guard => true, _ => false })))
        })?,
        _ => return Err(Error::new_spanned(call, refusals::unknown_macro(&name))),
    })
}

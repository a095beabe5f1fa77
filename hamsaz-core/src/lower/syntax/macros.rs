//! The macros that replicated code may use, as plain expressions.

use super::logging;
use crate::ir::Known;
use crate::lower::codegen::names::hidden;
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
    /// Takes the outline of a [logging](super::logging) macro, a tuple of its values, and its message.
    Log,
    /// Takes the arguments of `anyhow!`.
    Error,
}

impl Builtin {
    pub fn of(call: &syn::ExprCall) -> Option<Self> {
        let Expr::Path(function) = &*call.func else { return None };
        match function.path.get_ident()?.to_string().as_str() {
            "__hamsaz_format" => Some(Self::Format),
            "__hamsaz_panic" => Some(Self::Panic),
            "__hamsaz_vec" => Some(Self::Vec),
            "__hamsaz_log" => Some(Self::Log),
            "__hamsaz_error" => Some(Self::Error),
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
            (Self::Log, [Expr::Macro(outline), Expr::Tuple(values), message @ ..]) => {
                let path = &outline.mac.path;
                let names = Vec::from_iter(
                    (0..values.elems.len()).map(|it| hidden(&format!("logged_{it}"))),
                );
                let fields = logging::filled(
                    outline.mac.tokens.clone(),
                    &mut names.iter().map(|it| quote!(#it)),
                );
                let values = values.elems.iter();
                let text = hidden("text");
                let message = if message.is_empty() { quote!("") } else { quote!(#(#message),*) };
                quote!(match (#(&(#values),)* ::core::format_args!(#message),) {
                    (#(#names,)* #text,) => ::hamsaz::__private::speak(|| #path!(#fields "{}", #text)),
                })
            }
            _ => quote!(::std::format!(#(#arguments),*)),
        }
    }
}

/// The name by which a call is taken for one of std's macros.
pub fn name(call: &syn::Macro) -> String {
    call.path.segments.last().map(|segment| name_of(&segment.ident)).unwrap_or_default()
}

const OF_ANYHOW: [&str; 4] = ["anyhow", "format_err", "bail", "ensure"];

/// Whether it is one of those that the fingerprints of format 1 did not look into.
pub fn is_newer_than_format_1(call: &syn::Macro) -> bool {
    let name = name(call);
    let others = ["dbg", "dec", "write", "writeln"];
    [&logging::OF_STD[..], &logging::OF_CRATES, &OF_ANYHOW, &others]
        .concat()
        .contains(&name.as_str())
}

/// Whether it is taken for a macro of another crate than std.
pub fn is_of_another_crate(name: &str) -> bool {
    logging::OF_CRATES.contains(&name) || OF_ANYHOW.contains(&name) || name == "dec"
}

/// Whether a body that is not read may have this call rewritten. There, nothing confirms that a
/// name alone is not that of a macro of the user's.
pub fn is_beyond_doubt(call: &syn::Macro) -> bool {
    let first = name_of(&call.path.segments[0].ident);
    let is_of_logger = call.path.segments.len() == 2 && matches!(first.as_str(), "log" | "tracing");
    let name = name(call);
    !is_newer_than_format_1(call)
        || is_of_logger
        || name == "dbg"
        || logging::OF_STD.contains(&name.as_str())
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
        _ if logging::OF_STD.contains(&name.as_str()) || logging::OF_CRATES.contains(&name.as_str()) => {
            logging::stand_in(call, &name, tokens.clone())?
        }
        "dbg" => {
            let shown = |value: &Expr| -> Expr {
                let template = format!("{} = {{:#?}}", tidy(value).replace('{', "{{").replace('}', "}}"));
                parse_quote_spanned!(span=> (match (#value) { __hamsaz_shown => {
                    __hamsaz_log(::std::eprintln!(), (), #template, __hamsaz_shown);
                    __hamsaz_shown
                } }))
            };
            let values = Vec::from_iter(arguments()?.iter().map(shown));
            parse_quote_spanned!(span=> (#(#values),*))
        }
        kind @ ("write" | "writeln") => {
            let arguments = arguments()?;
            let (target, message) = arguments.split_first().ok_or_else(too_few)?;
            let target = operand(target);
            let text = if message.is_empty() { quote!(__hamsaz_format("")) } else { quote!(__hamsaz_format(#(#message),*)) };
            let line_end = (kind == "writeln").then(|| quote!(+ "\n"));
            parse_quote_spanned!(span=> #target.write_str(&(#text #line_end)))
        }
        _ if OF_ANYHOW.contains(&name.as_str()) && !Known::named("AnyError").is_some_and(Known::is_enabled) => {
            return Err(Error::new_spanned(call, refusals::feature_is_off("anyhow")));
        }
        "anyhow" | "format_err" => syn::parse2(quote::quote_spanned!(span=> __hamsaz_error(#tokens)))?,
        "bail" => syn::parse2(quote::quote_spanned!(span=> (return ::core::result::Result::Err(__hamsaz_error(#tokens)))))?,
        "ensure" => {
            let arguments = arguments()?;
            let (condition, message) = arguments.split_first().ok_or_else(too_few)?;
            let usual = format!("Condition failed: `{}`", tidy(condition)).replace('{', "{{").replace('}', "}}");
            let message = if message.is_empty() { quote!(#usual) } else { quote!(#(#message),*) };
            parse_quote_spanned!(span=> if !(#condition) { return ::core::result::Result::Err(__hamsaz_error(#message)); })
        }
        "dec" => decimal(call).ok_or_else(|| Error::new_spanned(call, "the analysis reads `dec!` only of plain digits, as in `dec!(1.50)`"))?,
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

/// `dec!(1.50)` is the mantissa 150 with a scale of 2.
fn decimal(call: &syn::Macro) -> Option<Expr> {
    let digits = call.tokens.to_string().replace([' ', '_'], "");
    let scale = digits.split_once('.').map_or(0, |(_, fraction)| fraction.len() as u32);
    let mantissa: i128 = digits.replacen('.', "", 1).parse().ok()?;
    Some(parse_quote_spanned!(call.path.span()=> __hamsaz_decimal(#mantissa, #scale)))
}

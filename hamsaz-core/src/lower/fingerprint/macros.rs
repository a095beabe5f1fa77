//! Normalises the arguments of a macro.

use super::normal::Normaliser;
use super::text::{brackets, text};
use crate::lower::tokens::{name_of, segment_names};
use proc_macro2::{Spacing, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use std::collections::BTreeSet;
use syn::parse::ParseStream;
use syn::punctuated::Punctuated;
use syn::visit_mut::VisitMut;
use syn::{Expr, Token};

/// Which argument of a macro of std is its format string.
fn template_position(name: &str) -> Option<usize> {
    Some(match name {
        "format" | "format_args" | "panic" | "todo" | "unimplemented" | "unreachable" => 0,
        "print" | "println" | "eprint" | "eprintln" => 0,
        "assert" | "debug_assert" | "write" | "writeln" => 1,
        "assert_eq" | "assert_ne" | "debug_assert_eq" | "debug_assert_ne" => 2,
        _ => return None,
    })
}

fn is_word(c: char) -> bool {
    c == '_' || c.is_alphanumeric()
}

/// The tokens as they are, but for the space between them.
fn verbatim(tokens: TokenStream, text: &mut String) {
    const OPERATORS: &str = "&& || << >> :: .. .= == != <= >= += -= *= /= %= ^= &= |= -> => <-";
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        match (token, tokens.peek()) {
            (TokenTree::Group(group), _) => {
                let (open, close) = brackets(group.delimiter());
                *text += open;
                verbatim(group.stream(), text);
                *text += close;
            }
            (TokenTree::Punct(mark), Some(TokenTree::Punct(next)))
                if mark.spacing() == Spacing::Joint
                    && OPERATORS.contains(&format!("{mark}{next}")) =>
            {
                text.push(mark.as_char())
            }
            (other, _) => *text += &format!("{other} "),
        }
    }
}

impl Normaliser<'_, '_> {
    pub(super) fn macro_call(&mut self, call: &mut syn::Macro) {
        // Macros have a namespace of their own, so a variable cannot hide one.
        self.resolve(&mut call.path);
        let name = segment_names(&call.path).join("::");
        let known = match name.as_str() {
            "vec" => self.elements(call),
            "matches" => self.matches(call),
            _ => template_position(&name).and_then(|position| self.formatted(call, position)),
        };
        call.tokens = known.unwrap_or_else(|| self.unknown(call));
        call.delimiter = syn::MacroDelimiter::Paren(Default::default());
    }

    fn elements(&mut self, call: &syn::Macro) -> Option<TokenStream> {
        let tokens = &call.tokens;
        Some(self.expr(&syn::parse2(quote!([#tokens])).ok()?))
    }

    fn matches(&mut self, call: &syn::Macro) -> Option<TokenStream> {
        let as_match = |input: ParseStream<'_>| {
            let value: Expr = input.parse()?;
            input.parse::<Token![,]>()?;
            let pattern = syn::Pat::parse_multi_with_leading_vert(input)?;
            let keyword: Option<Token![if]> = input.parse()?;
            let guard = keyword.map(|_| input.parse::<Expr>()).transpose()?;
            input.parse::<Option<Token![,]>>()?;
            syn::parse2(quote!(match (#value) { #pattern #keyword #guard => {} }))
        };
        Some(self.expr(&call.parse_body_with(as_match).ok()?))
    }

    fn formatted(&mut self, call: &syn::Macro, position: usize) -> Option<TokenStream> {
        let parser = Punctuated::<Expr, Token![,]>::parse_terminated;
        let mut arguments = Vec::from_iter(call.parse_body_with(parser).ok()?);
        let template = match arguments.get(position).map(crate::lower::tokens::bare_expr) {
            Some(Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(text), .. })) => text.value(),
            Some(_) => return None,
            None => String::new(),
        };
        let mut named = BTreeSet::new();
        let mut tokens = TokenStream::new();
        for (at, argument) in arguments.iter_mut().enumerate().filter(|(at, _)| *at != position) {
            match argument {
                Expr::Assign(syn::ExprAssign { left, right, .. })
                    if at > position
                        && let Expr::Path(name) = &**left =>
                {
                    named.insert(name_of(&name.path.segments[0].ident));
                    self.visit_expr_mut(right)
                }
                _ => self.visit_expr_mut(argument),
            }
            tokens.extend(quote!(#argument,));
        }
        let template = (arguments.len() > position).then(|| self.template(&template, &named));
        Some(quote!(#tokens #template))
    }

    /// A format string, with what each captured name stands for in its place.
    fn template(&mut self, mut rest: &str, named: &BTreeSet<String>) -> String {
        let mut written = String::new();
        while let Some((before, after)) = rest.split_once('{') {
            written += &format!("{before}{{");
            if let Some(after) = after.strip_prefix('{') {
                written.push('{');
                rest = after;
                continue;
            }
            let (inside, after) = after.split_at(after.find('}').unwrap_or(after.len()));
            let (argument, style) = inside.split_at(inside.find(':').unwrap_or(inside.len()));
            written += &self.captured(argument.trim(), named);
            // A width or a precision may be a name too, as in `{x:0width$}`.
            for piece in style.split_inclusive('$') {
                let Some(piece) = piece.strip_suffix('$') else {
                    written += piece;
                    continue;
                };
                let word = &piece[piece.trim_end_matches(is_word).len()..];
                let name = word.trim_start_matches(|c: char| c.is_ascii_digit());
                written += &piece[..piece.len() - name.len()];
                written += &(self.captured(name, named) + "$");
            }
            rest = after;
        }
        written + rest
    }

    fn captured(&mut self, name: &str, named: &BTreeSet<String>) -> String {
        match syn::parse_str::<syn::Ident>(name) {
            Ok(ident) if !named.contains(name) => text(self.expr(&syn::parse_quote!(#ident))),
            _ => name.to_owned(),
        }
    }

    /// Any word may be a variable, a name to print, or neither. So each stays, with what it would
    /// stand for.
    fn unknown(&mut self, call: &syn::Macro) -> TokenStream {
        let mut written = String::new();
        verbatim(call.tokens.clone(), &mut written);
        let words: BTreeSet<_> = written.split(|c| !is_word(c)).map(str::to_owned).collect();
        let is_name = |word: &&String| word.starts_with(|c: char| !c.is_numeric());
        for word in words.iter().filter(is_name) {
            written += &format!("\n{}", self.captured(word, &BTreeSet::new()));
        }
        self.called.extend(words);
        written.to_token_stream()
    }
}

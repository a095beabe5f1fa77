//! Small helpers on syntax.

use proc_macro2::{Delimiter, Group, Spacing, TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt;
use syn::visit::{self, Visit};

/// A type without the parentheses or invisible groups around it.
pub fn bare_type(of: &syn::Type) -> &syn::Type {
    match of {
        syn::Type::Paren(inner) => bare_type(&inner.elem),
        syn::Type::Group(inner) => bare_type(&inner.elem),
        _ => of,
    }
}

pub fn bare_expr(expr: &syn::Expr) -> &syn::Expr {
    match expr {
        syn::Expr::Paren(inner) => bare_expr(&inner.expr),
        syn::Expr::Group(inner) => bare_expr(&inner.expr),
        _ => expr,
    }
}

pub fn name_of(ident: &syn::Ident) -> String {
    ident.unraw().to_string()
}

pub fn is_capitalised(name: &str) -> bool {
    name.trim_start_matches('_').starts_with(char::is_uppercase)
}

pub fn segment_names(path: &syn::Path) -> Vec<String> {
    path.segments.iter().map(|segment| name_of(&segment.ident)).collect()
}

/// The name that an item inside a function takes.
pub fn item_name(item: &syn::Item) -> Option<&syn::Ident> {
    Some(match item {
        syn::Item::Const(it) => &it.ident,
        syn::Item::Enum(it) => &it.ident,
        syn::Item::Fn(it) => &it.sig.ident,
        syn::Item::Mod(it) => &it.ident,
        syn::Item::Static(it) => &it.ident,
        syn::Item::Struct(it) => &it.ident,
        syn::Item::Trait(it) => &it.ident,
        syn::Item::Type(it) => &it.ident,
        syn::Item::Union(it) => &it.ident,
        _ => return None,
    })
}

/// The types between a segment's angle brackets.
pub fn type_arguments(arguments: &syn::PathArguments) -> Vec<&syn::Type> {
    match arguments {
        syn::PathArguments::AngleBracketed(list) => bracketed_types(list),
        _ => Vec::new(),
    }
}

pub fn bracketed_types(list: &syn::AngleBracketedGenericArguments) -> Vec<&syn::Type> {
    let types = list.args.iter().filter_map(|argument| match argument {
        syn::GenericArgument::Type(of) => Some(of),
        syn::GenericArgument::AssocType(binding) => Some(&binding.ty),
        _ => None,
    });
    types.collect()
}

/// Whether a type, or any type within it, passes a test. The test says `None` to look deeper.
fn any_type(of: &syn::Type, test: impl Fn(&syn::Type) -> Option<bool>) -> bool {
    struct Search<F> {
        test: F,
        is_found: bool,
    }
    impl<F: Fn(&syn::Type) -> Option<bool>> Visit<'_> for Search<F> {
        fn visit_type(&mut self, of: &syn::Type) {
            match (self.test)(of) {
                Some(passes) => self.is_found |= passes,
                None => visit::visit_type(self, of),
            }
        }
    }
    let mut search = Search { test, is_found: false };
    search.visit_type(of);
    search.is_found
}

/// Whether a type is this one word.
pub fn is_named(of: &syn::Type, name: &str) -> bool {
    matches!(bare_type(of), syn::Type::Path(it) if it.qself.is_none() && it.path.is_ident(name))
}

/// Whether a type holds a reference other than `&'static str`, which travels as a value.
pub fn borrows(of: &syn::Type) -> bool {
    any_type(of, |part| {
        let syn::Type::Reference(to) = part else { return None };
        let is_static = to.lifetime.as_ref().is_some_and(|it| it.ident == "static");
        Some(!(is_static && to.mutability.is_none() && is_named(&to.elem, "str")))
    })
}

/// Whether a type holds any reference, or an `impl Trait`.
pub fn has_reference_or_impl(of: &syn::Type) -> bool {
    any_type(of, |part| {
        matches!(part, syn::Type::Reference(_) | syn::Type::ImplTrait(_)).then_some(true)
    })
}

pub fn has_impl_trait(of: &syn::Type) -> bool {
    any_type(of, |part| matches!(part, syn::Type::ImplTrait(_)).then_some(true))
}

/// Whether a type has a `&mut` whose target passes a test.
pub fn has_mutable_reference(of: &syn::Type, test: impl Fn(&syn::Type) -> bool) -> bool {
    any_type(of, |part| {
        let syn::Type::Reference(to) = part else { return None };
        (to.mutability.is_some() && test(&to.elem)).then_some(true)
    })
}

/// The types of a function's parameters after `self`.
pub fn parameter_types(signature: &syn::Signature) -> impl Iterator<Item = &syn::Type> {
    signature.inputs.iter().filter_map(|input| match input {
        syn::FnArg::Typed(typed) => Some(&*typed.ty),
        syn::FnArg::Receiver(_) => None,
    })
}

/// Whether some code has this name, at any depth.
pub fn has_word(code: TokenStream, word: &str) -> bool {
    code.into_iter().any(|token| match token {
        TokenTree::Group(group) => has_word(group.stream(), word),
        TokenTree::Ident(name) => name_of(&name) == word,
        TokenTree::Punct(_) | TokenTree::Literal(_) => false,
    })
}

/// Some code with the type's name in place of `Self`.
pub fn without_self(code: TokenStream, self_type: &dyn ToTokens) -> TokenStream {
    let replace = |token| match token {
        TokenTree::Ident(name) if name == "Self" => self_type.to_token_stream(),
        TokenTree::Group(group) => {
            let mut inner = Group::new(group.delimiter(), without_self(group.stream(), self_type));
            inner.set_span(group.span());
            inner.into_token_stream()
        }
        other => other.into(),
    };
    code.into_iter().map(replace).collect()
}

/// Whether a token is one of these marks.
pub fn is_punct(token: Option<&TokenTree>, marks: &str) -> bool {
    matches!(token, Some(TokenTree::Punct(mark)) if marks.contains(mark.as_char()))
}

/// Whether a type names one of these type parameters.
pub fn names_any(of: &syn::Type, parameters: &[&syn::Ident]) -> bool {
    any_type(of, |part| {
        let syn::Type::Path(written) = part else { return None };
        parameters.contains(&&written.path.segments.first()?.ident).then_some(true)
    })
}

/// Whether one of these bounds is on a trait of this name.
pub fn has_bound<'a>(
    bounds: impl IntoIterator<Item = &'a syn::TypeParamBound>,
    name: &str,
) -> bool {
    bounds.into_iter().any(|bound| {
        matches!(bound, syn::TypeParamBound::Trait(it) if it.path.segments.last().is_some_and(|last| last.ident == name))
    })
}

/// Whether these bounds make a type a closure or an iterator.
pub fn is_closure_or_iterator<'a>(
    bounds: impl IntoIterator<Item = &'a syn::TypeParamBound> + Copy,
) -> bool {
    let traits = ["Fn", "FnMut", "FnOnce", "Iterator", "DoubleEndedIterator", "ExactSizeIterator"];
    traits.iter().any(|name| has_bound(bounds, name))
}

/// How deep brackets nest, found without recursion.
pub fn nesting(tokens: TokenStream) -> usize {
    let mut deepest = 0;
    let mut stack = vec![tokens.into_iter()];
    while let Some(level) = stack.last_mut() {
        match level.next() {
            Some(TokenTree::Group(group)) => stack.push(group.stream().into_iter()),
            Some(_) => {}
            None => drop(stack.pop()),
        }
        deepest = deepest.max(stack.len());
    }
    deepest.saturating_sub(1)
}

/// Code on one line, spaced about as rustfmt would. It is the same under every compiler.
pub fn tidy(code: impl ToTokens) -> String {
    let mut text = String::new();
    write(code.into_token_stream(), &mut text);
    text
}

fn write(tokens: TokenStream, text: &mut String) {
    const KEYWORDS: [&str; 9] = ["if", "in", "let", "match", "mut", "return", "else", "as", "move"];
    // Whether an operand has just ended, so that an operator here is binary.
    let mut follows_operand = false;
    let mut in_parameters = false;
    let mut angles = 0;
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        match token {
            TokenTree::Group(group) => {
                let (open, close) = match group.delimiter() {
                    Delimiter::Parenthesis => ("(", ")"),
                    Delimiter::Bracket => ("[", "]"),
                    Delimiter::Brace => (if follows_operand { " { " } else { "{ " }, " }"),
                    Delimiter::None => ("", ""),
                };
                *text += open;
                write(group.stream(), text);
                text.truncate(text.trim_end().len());
                *text += close;
                follows_operand = true;
            }
            TokenTree::Punct(mut punct) => {
                let mut operator = punct.to_string();
                while punct.spacing() == Spacing::Joint
                    && let Some(TokenTree::Punct(next)) = tokens.next_if(
                        |t| matches!(t, TokenTree::Punct(p) if continues(&operator, p.as_char())),
                    )
                {
                    operator.push(next.as_char());
                    punct = next;
                }
                let opens_types = operator == "<" && (text.ends_with("::") || angles > 0);
                let closes_types = angles > 0 && operator.chars().all(|c| c == '>');
                match operator.as_str() {
                    _ if opens_types => angles += 1,
                    _ if closes_types => angles -= operator.len().min(angles),
                    "," | ";" | ":" => operator.push(' '),
                    "|" if in_parameters => (operator, in_parameters) = ("| ".to_owned(), false),
                    "|" if !follows_operand => in_parameters = true,
                    "||" if !follows_operand => operator.push(' '),
                    "." | "::" | "?" | "!" | ".." | "..=" | "'" => {}
                    _ if follows_operand => operator = format!(" {operator} "),
                    _ => {}
                }
                follows_operand = closes_types || operator == "?";
                *text += &operator;
            }
            word => {
                let word = word.to_string();
                *text += if follows_operand { " " } else { "" };
                *text += &word;
                follows_operand = !KEYWORDS.contains(&word.as_str());
                *text += if follows_operand { "" } else { " " };
            }
        }
    }
}

/// Whether `next` makes a longer operator of `operator`.
fn continues(operator: &str, next: char) -> bool {
    let is_doubled = operator.len() == 1 && operator.starts_with(next) && "&|<>:.".contains(next);
    is_doubled
        || (next == '=' && !"?,;:".contains(operator))
        || (next == '>' && "-=".contains(operator))
}

#[cfg(test)]
mod tests {
    #[test]
    fn code_reads_as_it_was_written() {
        for code in [
            "n > 0 && !self.items.contains_key(&id)",
            "self.a.iter().all(|(k, v)| *v >= -1 || k == \"x\")",
            "matches!(self.status(id), Some(Status::Paid(_)))",
            "xs.iter().sum::<u64>() as u32 * 2 <= (0..=9).count()",
        ] {
            assert_eq!(super::tidy(code.parse::<proc_macro2::TokenStream>().unwrap()), code);
        }
    }
}

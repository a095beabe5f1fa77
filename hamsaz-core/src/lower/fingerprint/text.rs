//! Writes normalised tokens as text.

use proc_macro2::{Delimiter, Literal, TokenStream, TokenTree};
use syn::Lit;

/// The tokens one by one, without trailing commas, and with literals by their values.
pub fn text(tokens: TokenStream) -> String {
    let mut text = String::new();
    write(tokens, &mut text);
    text
}

fn write(tokens: TokenStream, text: &mut String) {
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        match token {
            TokenTree::Group(group) => {
                let (open, close) = brackets(group.delimiter());
                *text += open;
                write(group.stream(), text);
                *text += close;
            }
            TokenTree::Punct(mark) if mark.as_char() == ',' && ends_list(tokens.peek()) => {}
            TokenTree::Punct(mark) => *text += &format!("{} ", mark.as_char()),
            TokenTree::Ident(name) => *text += &format!("{name} "),
            TokenTree::Literal(literal) => *text += &value(literal),
        }
    }
}

/// No expression, pattern or type starts with one of these, since each is in parentheses by now.
fn ends_list(next: Option<&TokenTree>) -> bool {
    match next {
        None => true,
        Some(TokenTree::Punct(mark)) => ">|".contains(mark.as_char()),
        Some(TokenTree::Group(group)) => group.delimiter() == Delimiter::Brace,
        Some(TokenTree::Ident(_) | TokenTree::Literal(_)) => false,
    }
}

pub fn brackets(delimiter: Delimiter) -> (&'static str, &'static str) {
    match delimiter {
        Delimiter::Parenthesis => ("(", ")"),
        Delimiter::Bracket => ("[", "]"),
        Delimiter::Brace => ("{", "}"),
        Delimiter::None => ("\u{ab}", "\u{bb}"),
    }
}

/// Not by `Debug`, whose escapes change with the compiler's version of Unicode.
fn value(literal: Literal) -> String {
    let (kind, value) = match Lit::new(literal.clone()) {
        Lit::Str(it) => ("text", it.value()),
        Lit::Char(it) => ("char", it.value().to_string()),
        Lit::Byte(it) => ("byte", it.value().to_string()),
        Lit::Int(it) => ("integer", format!("{}{}", it.base10_digits(), it.suffix())),
        _ => ("literal", literal.to_string()),
    };
    format!("\"{kind} {} {value} ", value.len())
}

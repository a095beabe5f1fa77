//! Lists the names in some code.
//!
//! It goes by tokens, as no syntax tree has the arguments of macros and attributes.

use super::imports::{Import, Path};
use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};
use quote::ToTokens;
use std::collections::BTreeSet;
use syn::ext::IdentExt;
use syn::visit::{self, Visit};

#[derive(Default)]
pub struct Mentions {
    /// What may be the path of an item.
    pub paths: BTreeSet<Path>,
    /// The paths of the `use`s inside it.
    pub imports: Vec<Import>,
    /// The names of the macros that it calls.
    pub macros: BTreeSet<String>,
    /// Every identifier, and so the name of every method that it calls.
    pub words: BTreeSet<String>,
    variables: BTreeSet<String>,
}

pub fn is_punct(token: Option<&TokenTree>, mark: char) -> bool {
    matches!(token, Some(TokenTree::Punct(it)) if it.as_char() == mark)
}

/// Whether the tokens start with `::`.
pub fn starts_with_separator(tokens: &[TokenTree]) -> bool {
    matches!(tokens, [TokenTree::Punct(it), ..] if it.as_char() == ':' && it.spacing() == Spacing::Joint)
        && is_punct(tokens.get(1), ':')
}

pub fn is_capitalised(name: &str) -> bool {
    name.starts_with(char::is_uppercase)
}

impl Mentions {
    pub fn of_tokens(tokens: &impl ToTokens) -> Self {
        let mut mentions = Self::default();
        mentions.scan(tokens.to_token_stream());
        mentions
    }

    pub fn of_item(item: &syn::Item) -> Self {
        let mut mentions = Self::default();
        mentions.visit_item(item);
        mentions.finish(item)
    }

    pub fn of_impl_item(item: &syn::ImplItem) -> Self {
        let mut mentions = Self::default();
        mentions.visit_impl_item(item);
        mentions.finish(item)
    }

    fn finish(mut self, code: &impl ToTokens) -> Self {
        self.scan(code.to_token_stream());
        let mut expanded = Vec::new();
        for import in &self.imports {
            expanded.extend(self.paths.iter().filter_map(|path| match &import.name {
                None => Some([&import.path[..], path].concat()),
                Some(name) if name.unraw() == path[0] => {
                    Some([&import.path[..], &path[1..]].concat())
                }
                Some(_) => None,
            }));
        }
        self.paths.extend(expanded);
        self
    }

    fn scan(&mut self, tokens: TokenStream) {
        let tokens = Vec::from_iter(tokens);
        let mut position = 0;
        while let Some(token) = tokens.get(position) {
            match token {
                TokenTree::Group(group) => self.scan(group.stream()),
                TokenTree::Literal(literal) => self.scan_literal(literal),
                TokenTree::Punct(_) => {}
                TokenTree::Ident(_) => {
                    position = self.scan_path(&tokens, position);
                    continue;
                }
            }
            position += 1;
        }
    }

    /// Notes the path that starts at a position, and gives the position after it.
    fn scan_path(&mut self, tokens: &[TokenTree], start: usize) -> usize {
        let mut path = Path::new();
        let mut end = start;
        let mut next = start;
        while let Some(TokenTree::Ident(name)) = tokens.get(next) {
            path.push(name.unraw().to_string());
            end = next + 1;
            if !starts_with_separator(&tokens[end..]) {
                break;
            }
            next = end + 2;
        }
        self.words.extend(path.iter().cloned());
        let before = |distance| tokens.get(start.checked_sub(distance)?);
        let is_member = is_punct(before(1), '.') && !is_punct(before(2), '.');
        let is_being_defined = matches!(before(1), Some(TokenTree::Ident(word)) if word == "fn");
        let is_of_macro_rules = is_punct(before(1), '$') && path[0] != "crate";
        if is_member || is_being_defined || is_of_macro_rules {
            return end;
        }
        let after = tokens.get(end);
        let is_macro = is_punct(after, '!') && !is_punct(tokens.get(end + 1), '=');
        if is_macro {
            self.macros.extend(path.last().cloned());
        }
        let is_call = is_macro
            || starts_with_separator(&tokens[end..])
            || matches!(after, Some(TokenTree::Group(it)) if it.delimiter() == Delimiter::Parenthesis);
        let is_field_or_variable = match &path[..] {
            [name] if !is_capitalised(name) && !is_call => {
                is_punct(after, ':') || self.variables.contains(name)
            }
            _ => false,
        };
        if !is_field_or_variable {
            self.paths.insert(path);
        }
        end
    }

    /// A format string may name a constant, as in `{LIMIT}` or `{:WIDTH$}`.
    fn scan_literal(&mut self, literal: &proc_macro2::Literal) {
        let text = literal.to_string();
        let placeholders = text.split('{').skip(1).filter_map(|rest| rest.split('}').next());
        let words =
            placeholders.flat_map(|it| it.split(|c: char| !c.is_alphanumeric() && c != '_'));
        self.paths
            .extend(words.filter(|word| is_capitalised(word)).map(|word| vec![word.to_owned()]));
    }
}

impl Visit<'_> for Mentions {
    fn visit_pat_ident(&mut self, pattern: &syn::PatIdent) {
        self.variables.insert(pattern.ident.unraw().to_string());
        visit::visit_pat_ident(self, pattern);
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.imports.extend(Import::all(item));
    }

    /// serde takes paths in strings, as in `#[serde(default = "first_day")]`.
    fn visit_attribute(&mut self, attribute: &syn::Attribute) {
        if !attribute.path().is_ident("serde") {
            return;
        }
        for token in super::tree::flattened(attribute.to_token_stream()) {
            let text = syn::parse2::<syn::LitStr>(token.into());
            let Ok(path) = text.and_then(|text| text.parse::<syn::Path>()) else { continue };
            let path: Path = path.segments.iter().map(|it| it.ident.unraw().to_string()).collect();
            // After `with`, it is a module that has these two.
            let functions =
                ["serialize", "deserialize"].map(|name| [&path[..], &[name.into()]].concat());
            self.paths.extend(functions.into_iter().chain([path]));
        }
    }
}

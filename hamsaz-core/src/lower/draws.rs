//! Finds the clock and random values in code, also in a body that the analysis does not read.

use super::Lowerer;
use super::source::Routine;
use super::tokens::{name_of, segment_names};
use crate::ir::{FunctionId, Head, Type};
use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use std::collections::BTreeSet;
use syn::Error;
use syn::visit::{self, Visit};

/// What a path in such a body draws, as far as its names show.
pub enum Draw {
    /// A replica calls this in its place.
    Replaced(TokenStream),
    /// It cannot be the same on every replica, for this reason.
    Refused(&'static str),
}

const OTHER_CLOCK: &str = "this clock reads differently on each replica: use `SystemTime::now()` or `Utc::now()`, which give the time at which the call was taken";
const OTHER_RANDOM: &str = "this random value would differ on each replica: draw it with `rand::random()`, `rand::random_range(..)` or `Uuid::new_v4()`, or pass it in as an argument";

pub fn of_path(path: &syn::Path) -> Option<Draw> {
    let names = segment_names(path);
    let names = Vec::from_iter(names.iter().map(String::as_str));
    let last = path.segments.last()?;
    let drawn = quote!(::hamsaz::__private::drawn);
    Some(match names[..] {
        [.., "SystemTime", "now"] => Draw::Replaced(quote!(#drawn::system_time)),
        [.., "SystemTime", "elapsed"] => Draw::Replaced(quote!(#drawn::elapsed)),
        [.., "Instant", "now"] => Draw::Replaced(quote!(#drawn::instant)),
        [.., "Utc", "now"] => Draw::Replaced(quote!(#drawn::utc)),
        [.., "Uuid", "new_v4" | "now_v7"] | ["rand", "random" | "random_range" | "random_bool"] => {
            Draw::Replaced(quote!(#drawn::#last))
        }
        ["fastrand", name] if super::library::find(&[super::library::FASTRAND], name).is_some() => {
            Draw::Replaced(quote!(#drawn::fastrand::#last))
        }
        [.., "Local" | "Timestamp" | "Zoned" | "UtcDateTime", "now"]
        | [.., "Instant", "elapsed"]
        | [.., "now_utc" | "now_local"] => Draw::Refused(OTHER_CLOCK),
        ["rand", "rng" | "random_iter" | "random_ratio" | "fill"]
        | ["getrandom", ..]
        | ["fastrand", "Rng", "new"] => Draw::Refused(OTHER_RANDOM),
        ["fastrand", name] if name.starts_with(char::is_lowercase) => Draw::Refused(OTHER_RANDOM),
        [.., "thread_rng" | "OsRng" | "SysRng" | "from_entropy" | "from_os_rng"]
        | [.., "RandomState" | "Ulid", "new"] => Draw::Refused(OTHER_RANDOM),
        _ => return None,
    })
}

/// The paths in some tokens that draw, also inside macros.
pub fn in_tokens(tokens: TokenStream) -> Vec<(syn::Path, Draw)> {
    let mut found = Vec::new();
    let mut path = Vec::<syn::Ident>::new();
    let mut is_joined = false;
    let mut is_bracketed = false;
    let mut tokens = tokens.into_iter().chain(quote!(;)).peekable();
    while let Some(token) = tokens.next() {
        match token {
            // `<SystemTime>::now` is one path, and `limit > ::rand::random()` has two.
            TokenTree::Punct(mark)
                if is_bracketed && mark.as_char() == '>' && tokens.peek().is_some_and(is_colon) =>
            {
                is_bracketed = false
            }
            TokenTree::Punct(mark) if mark.as_char() == ':' => {
                is_joined = mark.spacing() == proc_macro2::Spacing::Joint || is_joined
            }
            TokenTree::Ident(name) if std::mem::take(&mut is_joined) => path.push(name),
            other => {
                is_joined = false;
                let was_empty = path.is_empty();
                let segments = path.drain(..).map(syn::PathSegment::from).collect();
                let whole = syn::Path { leading_colon: None, segments };
                found.extend(of_path(&whole).map(|draw| (whole, draw)));
                let opens = matches!(&other, TokenTree::Punct(mark) if mark.as_char() == '<');
                let is_first_name =
                    is_bracketed && was_empty && matches!(other, TokenTree::Ident(_));
                is_bracketed = opens || is_first_name;
                match other {
                    // A keyword is no part of the path after it, as in `if ::rand::random()`.
                    TokenTree::Ident(name) => {
                        path.extend(syn::parse2(name.into_token_stream()).ok())
                    }
                    TokenTree::Group(group) => found.append(&mut in_tokens(group.stream())),
                    TokenTree::Punct(_) | TokenTree::Literal(_) => {}
                }
            }
        }
    }
    found
}

/// `<SystemTime>::now` as `SystemTime::now`.
pub fn without_brackets(value: &syn::ExprPath) -> syn::Path {
    let mut path = value.path.clone();
    if let Some(syn::QSelf { ty, position: 0, .. }) = &value.qself
        && let syn::Type::Path(owner) = &**ty
    {
        path = owner.path.clone();
        path.segments.extend(value.path.segments.iter().cloned());
    }
    path
}

fn is_colon(token: &TokenTree) -> bool {
    matches!(token, TokenTree::Punct(mark) if mark.as_char() == ':')
}

/// Each `.elapsed()` in some tokens.
pub fn elapsed_in(tokens: TokenStream) -> Vec<syn::Ident> {
    let mut found = Vec::new();
    let mut is_after_dot = false;
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        let is_called = matches!(tokens.peek(), Some(TokenTree::Group(_)));
        match &token {
            TokenTree::Ident(name) if is_after_dot && is_called && name == "elapsed" => {
                found.push(name.clone())
            }
            TokenTree::Group(group) => found.append(&mut elapsed_in(group.stream())),
            _ => {}
        }
        is_after_dot = matches!(token, TokenTree::Punct(mark) if mark.as_char() == '.');
    }
    found
}

/// Whether a `use` may give one of the paths of [`of_path`] another name.
fn may_rename_draw(import: &syn::ItemUse) -> bool {
    let text = import.tree.to_token_stream().to_string();
    text.split(|it: char| !it.is_alphanumeric())
        .any(|word| matches!(word, "rand" | "fastrand" | "SystemTime" | "Instant" | "Utc" | "Uuid"))
}

/// An error for each such path in the body of a `#[pure]` function.
pub fn in_pure_body(body: &syn::Block) -> Vec<Error> {
    let message = "a #[pure] function depends on its arguments alone: read the clock or draw the value in its caller, and pass it in";
    in_tokens(body.to_token_stream())
        .into_iter()
        .map(|(path, _)| Error::new_spanned(path, message))
        .collect()
}

/// The names of the functions and methods that some code may call.
#[derive(Default)]
struct Called {
    names: BTreeSet<String>,
    may_rename_draw: bool,
}

impl Visit<'_> for Called {
    fn visit_item_use(&mut self, import: &syn::ItemUse) {
        self.may_rename_draw |= may_rename_draw(import);
    }

    fn visit_expr_method_call(&mut self, call: &syn::ExprMethodCall) {
        self.names.insert(name_of(&call.method));
        visit::visit_expr_method_call(self, call);
    }

    fn visit_expr_path(&mut self, value: &syn::ExprPath) {
        self.names.extend(segment_names(&value.path).pop());
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        let text = call.tokens.to_string();
        self.names
            .extend(text.split(|it: char| !it.is_alphanumeric() && it != '_').map(str::to_owned));
    }
}

impl Lowerer<'_> {
    /// Whether a routine that is not read may draw. Without types, a name stands for every marked routine that has it.
    pub(super) fn may_draw_unread(&self, start: &Routine) -> bool {
        let mut others = Vec::from_iter(self.sources.iter().flat_map(|source| source.routines()));
        let mut pending = vec![start];
        while let Some(routine) = pending.pop() {
            let guards = &routine.marks.guards;
            let block = &routine.block;
            let mut called = Called::default();
            called.visit_block(block);
            guards.iter().for_each(|guard| called.visit_expr(guard));
            if called.may_rename_draw
                || called.names.contains("elapsed")
                || !in_tokens(quote!(#block #(#guards;)*)).is_empty()
            {
                return true;
            }
            // Operators, conversions and defaults are called without their names.
            let is_implicit = |it: &Routine| {
                self.sources.iter().any(|source| {
                    source.std_trait().is_some()
                        && source.routines().iter().any(|own| std::ptr::eq(own, it))
                })
            };
            pending.extend(
                others.extract_if(.., |it| called.names.contains(&it.name()) || is_implicit(it)),
            );
        }
        false
    }

    /// Whether a function of the IR may draw, itself or in what it calls.
    pub(super) fn may_draw(&self, start: FunctionId) -> bool {
        let mut seen = BTreeSet::new();
        let mut pending = vec![start];
        while let Some(function) = pending.pop() {
            if !seen.insert(function) {
                continue;
            }
            if self.instances.drawing.contains(&function) {
                return true;
            }
            pending.extend(self.instances.callees.get(&function).into_iter().flatten());
            // std makes the default of any type that it is given.
            for (position, adt) in self.program.adts.iter().enumerate() {
                let is_it = |of: &Type| matches!(of.head, Head::Adt(id) if id.0 == position);
                let types = &self.program.functions[function.0].types;
                pending.extend(
                    adt.impls
                        .default
                        .filter(|_| types.iter().any(|of| self.program.holds(of, &is_it))),
                );
            }
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_draw_is_found_however_its_path_is_written() {
        for code in [
            quote!(if ::rand::random_bool(0.5) {}),
            quote!(<SystemTime>::now()),
            quote!(<::std::time::SystemTime>::now()),
            quote!(limit > ::rand::random()),
            quote!(low < limit && limit > ::rand::random()),
            quote!(started.map(Instant::elapsed)),
        ] {
            assert_eq!(in_tokens(code.clone()).len(), 1, "{code}");
        }
        assert_eq!(elapsed_in(quote!(json!([start.elapsed(), self.elapsed]))).len(), 1);
        assert!(may_rename_draw(&syn::parse_quote!(
            use chrono::Utc as Clock;
        )));
        assert!(!may_rename_draw(&syn::parse_quote!(
            use std::fmt::Write;
        )));
    }
}

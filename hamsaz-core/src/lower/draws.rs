//! Finds the clock and random values in code, also in a body that the analysis does not read.

use super::codegen::unread;
use super::source::{Definition, Routine};
use super::tokens::{name_of, segment_names};
use super::{EXPANDED, Lowerer};
use crate::ir::{ForeignKind, FunctionId, Head, Intrinsic, Type};
use crate::tree::DefId;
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

/// std may run a `Display` several times for one text, or later than the analysis does. The calls
/// after it would then get other ids than their keys say.
pub(super) const RANDOM_DISPLAY: &str =
    "a `Display` cannot draw a random value: draw it in the update, and print that";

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
pub fn in_tokens(tokens: TokenStream) -> Vec<syn::Path> {
    let path_of = |names: &[syn::Ident]| syn::Path {
        leading_colon: None,
        segments: names.iter().cloned().map(syn::PathSegment::from).collect(),
    };
    let mut found = Vec::new();
    let mut names = Vec::<syn::Ident>::new();
    // `<SystemTime>::now` is one path, and `limit > ::rand::random()` has two. So both are tried.
    let mut before_bracket = 0;
    let mut is_joined = false;
    let mut tokens = tokens.into_iter().chain(quote!(;)).peekable();
    while let Some(token) = tokens.next() {
        match token {
            TokenTree::Punct(mark)
                if mark.as_char() == '>' && tokens.peek().is_some_and(is_colon) =>
            {
                before_bracket = names.len()
            }
            TokenTree::Punct(mark) if mark.as_char() == ':' => {
                is_joined = mark.spacing() == proc_macro2::Spacing::Joint || is_joined
            }
            TokenTree::Ident(name) if std::mem::take(&mut is_joined) => names.push(name),
            other => {
                is_joined = false;
                let readings = [&names[..], &names[before_bracket..]].map(path_of);
                found.extend(readings.into_iter().find(|path| of_path(path).is_some()));
                names.clear();
                before_bracket = 0;
                match other {
                    // A keyword is no part of the path after it, as in `if ::rand::random()`.
                    TokenTree::Ident(name) => {
                        names.extend(syn::parse2(name.into_token_stream()).ok())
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

/// The names of the functions and methods that some code may call.
#[derive(Default)]
struct Called(BTreeSet<String>);

impl Called {
    fn by(routine: &Routine) -> BTreeSet<String> {
        let mut called = Self::default();
        called.visit_block(&routine.block);
        routine.marks.guards.iter().for_each(|guard| called.visit_expr(guard));
        called.0
    }

    fn add_words(&mut self, text: &str) {
        self.0.extend(text.split(|it: char| !it.is_alphanumeric() && it != '_').map(str::to_owned));
    }
}

impl Visit<'_> for Called {
    fn visit_use_rename(&mut self, rename: &syn::UseRename) {
        self.0.insert(name_of(&rename.ident));
    }

    fn visit_expr_method_call(&mut self, call: &syn::ExprMethodCall) {
        self.0.insert(name_of(&call.method));
        visit::visit_expr_method_call(self, call);
    }

    fn visit_expr_path(&mut self, value: &syn::ExprPath) {
        self.0.extend(segment_names(&value.path).pop());
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.add_words(&call.tokens.to_string());
    }
}

impl Lowerer<'_> {
    /// An error for each clock and each random value in the body of a `#[pure]` function.
    pub(super) fn draws_in_pure_body(&self, routine: &Routine) -> Vec<Error> {
        let message = "a #[pure] function depends on its arguments alone: read the clock or draw the value in its caller, and pass it in";
        let found = unread::draws_in(routine, self.has_marked_elapsed());
        let all = found.replaced.into_iter().chain(found.refused);
        all.map(|code| Error::new_spanned(code, message)).collect()
    }

    fn has_marked_elapsed(&self) -> bool {
        let mut routines = self.sources.iter().flat_map(|source| source.routines());
        routines.any(|routine| routine.name() == "elapsed")
    }

    /// Whether a `#[coordinated]` update may draw, itself or in what it calls.
    pub(super) fn may_draw_unread(&mut self, update: DefId) -> bool {
        self.reach_by_names(update).into_iter().any(|function| self.draws_by_itself(function))
    }

    /// An error if a call that is not read leads to a draw in a routine that runs as it is written.
    pub(super) fn draw_without_copy(&mut self, callee: DefId, call: &TokenStream) -> Option<Error> {
        let reached = self.reach([callee]);
        reached.into_iter().any(|function| self.draws_by_itself(function)).then(|| {
            let message = format!(
                "`{}` is outside the language, so each replica would read its own clock or draw its own value there: do that here, and pass it in",
                self.name_of(callee)
            );
            Error::new_spanned(call, message)
        })
    }

    /// The marked routines that one may run. Without types, a name stands for every routine that has it.
    fn reach_by_names(&mut self, start: DefId) -> BTreeSet<DefId> {
        let sources = self.sources;
        let mut reached = BTreeSet::from([start]);
        let mut pending = vec![start];
        while let Some(function) = pending.pop() {
            let Some(((caller, _), routine)) = self.place_of(function).zip(self.routine(function))
            else {
                continue;
            };
            let called = Called::by(routine);
            for (source, item) in sources.iter().enumerate() {
                // An import may have given a free function another name.
                let is_imported = matches!(item.definition, Definition::Routine(_))
                    && sources[caller].names.iter().any(|(key, &named)| {
                        named == source
                            && key.rsplit(':').next().is_some_and(|it| called.contains(it))
                    });
                // Operators, conversions and defaults are called without their names.
                let is_implicit = item.std_trait().is_some();
                for (position, other) in item.routines().iter().enumerate() {
                    if is_imported || is_implicit || called.contains(&other.name()) {
                        let callee = self.declare(source, position);
                        pending.extend(reached.insert(callee).then_some(callee));
                    }
                }
            }
        }
        reached
    }

    /// Whether the code that is generated for a marked routine asks for the time or for a number.
    fn draws_by_itself(&mut self, function: DefId) -> bool {
        let Some(routine) = self.routine(function) else { return false };
        if !self.is_readable(function) {
            return !unread::draws_in(routine, true).replaced.is_empty();
        }
        self.calls_foreign(function, ForeignKind::draws)
    }

    /// An error for each routine of the item that draws a random value, if it is an impl of `Display`.
    pub(super) fn draws_in_display(&mut self, functions: &[DefId]) -> Vec<Error> {
        let source = &self.sources[EXPANDED];
        if source.std_trait().as_deref() != Some("Display") {
            return Vec::new();
        }
        let mut errors = Vec::new();
        for (&function, routine) in functions.iter().zip(source.routines()) {
            let reached = self.reach([function]);
            if reached.into_iter().any(|it| self.calls_foreign(it, ForeignKind::is_random)) {
                errors.push(Error::new_spanned(&routine.signature.ident, RANDOM_DISPLAY));
            }
        }
        errors
    }

    /// Whether a routine calls a foreign function of a wanted kind, itself or through models.
    fn calls_foreign(&mut self, function: DefId, is_wanted: fn(ForeignKind) -> bool) -> bool {
        let mut seen = BTreeSet::new();
        let mut pending = vec![function];
        while let Some(caller) = pending.pop() {
            self.checked(caller);
            for &(callee, _) in &self.declared[caller.0].callees {
                let Some((_, model)) = self.model(callee) else { continue };
                match model.intrinsic() {
                    Some(Intrinsic::Foreign(it)) if is_wanted(it.kind) => return true,
                    Some(_) => {}
                    None => pending.extend(seen.insert(callee).then_some(callee)),
                }
            }
        }
        false
    }

    /// Whether a function of the IR may draw a random value, itself or in what it calls.
    pub(super) fn may_draw_randomly(&self, start: FunctionId) -> bool {
        let mut reached = BTreeSet::from([start]);
        let mut pending = vec![start];
        while let Some(function) = pending.pop() {
            let callees = self.instances.callees.get(&function).into_iter().flatten();
            pending.extend(callees.filter(|&&callee| reached.insert(callee)));
        }
        !reached.is_disjoint(&self.instances.drawing_randomly)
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
            quote!(x << a > ::rand::random()),
            quote!(started.map(Instant::elapsed)),
        ] {
            assert_eq!(in_tokens(code.clone()).len(), 1, "{code}");
        }
        assert_eq!(elapsed_in(quote!(json!([start.elapsed(), self.elapsed]))).len(), 1);
    }
}

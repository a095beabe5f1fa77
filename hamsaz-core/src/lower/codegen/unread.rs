//! Writes the copy of a function that the analysis does not read: a `#[coordinated]` update, or a
//! helper of one. Types are unknown, so arithmetic is checked only where it turns out to be on
//! integers, and the update saves the whole state.

use super::names::{checked_name, copy_name, free_copy_name, hidden};
use crate::lower::draws::{self, Draw};
use crate::lower::mentions::{can_name_a_macro, is_std_trait, item_key, item_length};
use crate::lower::names::hygiene;
use crate::lower::names::imports::Imports;
use crate::lower::plain::{asks_for_calls, import_replicated};
use crate::lower::shadows::macro_check;
use crate::lower::source::{Definition, Routine};
use crate::lower::syntax::macros::{self, Builtin};
use crate::lower::syntax::operators::arithmetic;
use crate::lower::tokens::{bare_expr, has_word, item_name, name_of, segment_names, tidy};
use crate::lower::{EXPANDED, Lowerer, library};
use crate::tree::DefId;
use proc_macro2::{Delimiter, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use std::collections::{BTreeMap, BTreeSet};
use syn::Expr;
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};

pub struct Unread<'a> {
    /// The routines of the type's inherent impls.
    siblings: &'a BTreeSet<String>,
    copied: &'a Copied,
    known_calls: KnownCalls,
    /// The siblings that it calls.
    called: &'a mut BTreeSet<String>,
    errors: &'a mut Vec<syn::Error>,
    names: Names,
    /// What confirms that the macros of the statement being rewritten are std's.
    macro_checks: Vec<TokenStream>,
    draws: Draws,
}

/// The code in a routine that reads a clock or draws a value.
#[derive(Default)]
pub struct Draws {
    /// What a replica takes from the stamp of the call.
    pub replaced: Vec<TokenStream>,
    /// What it could not.
    pub refused: Vec<TokenStream>,
}

/// What the rewriting of a routine finds, when it knows of no marked item that could take over a name.
pub fn draws_in(routine: &Routine, has_marked_elapsed: bool) -> Draws {
    let siblings = BTreeSet::from_iter(has_marked_elapsed.then(|| "elapsed".to_owned()));
    let copied = Copied::default();
    let mut called = BTreeSet::new();
    let mut errors = Vec::new();
    let mut unread = Unread::new(&siblings, &copied, KnownCalls::new(), &mut called, &mut errors);
    unread.rewrite(&mut routine.clone());
    unread.draws
}

/// What inference found each call to be of, by its [`call_key`]. Where two calls of one key
/// differ, there is no answer.
type KnownCalls = BTreeMap<String, Option<Called>>;

#[derive(Clone, Copy, PartialEq)]
pub enum Called {
    /// An inherent method of the same type.
    Sibling,
    /// An inherent method of another marked type, which has a copy.
    Nested,
    /// The same without a copy.
    Uncopied,
    Other,
}

/// The names that the body itself has brought into scope.
#[derive(Clone, Default)]
struct Names {
    locals: Vec<syn::Ident>,
    /// Its own functions, types and other items.
    items: Vec<String>,
    imports: Imports,
}

impl Names {
    fn locals_named(&self, name: &syn::Ident) -> impl Iterator<Item = &syn::Ident> {
        let spelling = name_of(name);
        self.locals.iter().filter(move |local| name_of(local) == spelling)
    }

    /// Whether the only variables of its spelling are ones that the hygiene of a macro may hide from it.
    fn is_in_doubt(&self, name: &syn::Ident) -> bool {
        let contexts = Vec::from_iter(self.locals_named(name).map(hygiene::context));
        !contexts.is_empty() && !contexts.contains(&hygiene::context(name))
    }
}

/// The routines of marked items that have a copy.
#[derive(Default)]
pub struct Copied {
    /// The keys of free functions.
    functions: BTreeSet<String>,
    /// The key of a type, and a name within it.
    members: BTreeSet<(String, String)>,
    /// The methods, unless one of the same name has no copy.
    methods: BTreeSet<String>,
    /// The methods with guards or promises, their own or those of what they call.
    guarded: BTreeSet<String>,
    /// The same for the routines of traits, if a call through the trait would not check them.
    unchecked: BTreeSet<String>,
    /// The methods that a type has in two traits. The imports choose one, and no fingerprint has those.
    ambiguous: BTreeSet<String>,
    /// The keys of the type whose impl is being expanded.
    own_type: BTreeSet<String>,
}

impl Lowerer<'_> {
    pub(super) fn known_calls(
        &mut self,
        function: DefId,
        errors: &mut Vec<syn::Error>,
    ) -> KnownCalls {
        let mut known = KnownCalls::new();
        for (callee, call) in self.declared[function.0].callees.clone() {
            let is_inherent = |&(source, _): &(usize, usize)| {
                let item = &self.sources[source];
                !item.is_laws() && item.of_trait().is_none() && !item.lists_impls()
            };
            let called = match self.place_of(callee).filter(is_inherent) {
                Some((source, _)) if self.is_sibling(source) => Called::Sibling,
                Some(_) if self.has_copy(callee) => Called::Nested,
                Some(_) => Called::Uncopied,
                None => Called::Other,
            };
            if called == Called::Uncopied {
                errors.extend(self.draw_without_copy(callee, &call));
            }
            known
                .entry(call_key(&call))
                .or_insert(Some(called))
                .take_if(|earlier| *earlier != called);
        }
        known
    }

    pub(super) fn copied(&mut self) -> Copied {
        let mut copied = Copied::default();
        let mut uncopied = BTreeSet::new();
        for (source, item) in
            self.sources.iter().enumerate().filter(|(_, item)| {
                !item.is_laws() && item.of_trait().is_none() && !item.lists_impls()
            })
        {
            let owner = item.own_type().unwrap_or(source);
            let keys = self.sources[EXPANDED].names.iter().filter(|&(_, &named)| named == owner);
            let routines = item.routines().iter().enumerate();
            for (position, routine) in routines.filter(|(_, routine)| !routine.is_constant) {
                let function = self.declare(source, position);
                let name = routine.name();
                let method = routine.signature.receiver().map(|_| name.clone());
                if !self.has_copy(function) {
                    uncopied.extend(method);
                } else if owner == source {
                    copied.functions.extend(keys.clone().map(|(key, _)| key.clone()));
                } else {
                    copied.members.extend(keys.clone().map(|(key, _)| (key.clone(), name.clone())));
                    let is_guarded = self.reaches_checks(function);
                    copied.guarded.extend(method.clone().filter(|_| is_guarded));
                    copied.methods.extend(method);
                }
            }
        }
        copied.methods.retain(|name| !uncopied.contains(name));
        copied.unchecked = self.unchecked_through_traits();
        copied.ambiguous = self.ambiguous_methods();
        let own = &self.sources[EXPANDED];
        let own_keys = own.names.iter().filter(|&(_, &named)| Some(named) == own.own_type());
        copied.own_type = own_keys.map(|(key, _)| key.clone()).collect();
        copied
    }

    fn has_copy(&mut self, function: DefId) -> bool {
        self.routine(function).is_some_and(Routine::is_checked) || self.is_readable(function)
    }

    /// The names of the methods that a type has through the marked impls of two traits.
    fn ambiguous_methods(&self) -> BTreeSet<String> {
        let mut traits = BTreeMap::<_, BTreeSet<_>>::new();
        for (source, item) in self.sources.iter().enumerate() {
            let Definition::Impl(block) = &item.definition else { continue };
            let Some(of_trait) = item.of_trait().filter(|it| !is_std_trait(it)) else { continue };
            let identity = item.marked_trait().ok_or_else(|| segment_names(of_trait));
            let owner = item.own_type().ok_or_else(|| tidy(&block.self_type));
            for routine in self.routines_with_defaults(source) {
                traits.entry((owner.clone(), routine.name())).or_default().insert(identity.clone());
            }
        }
        traits
            .into_iter()
            .filter(|(_, traits)| traits.len() > 1)
            .map(|((_, name), _)| name)
            .collect()
    }

    fn reaches_checks(&mut self, function: DefId) -> bool {
        self.reach([function]).iter().any(|&it| self.routine(it).is_some_and(Routine::is_checked))
    }

    fn unchecked_through_traits(&mut self) -> BTreeSet<String> {
        let mut names = BTreeSet::new();
        for (source, item) in self.sources.iter().enumerate() {
            if item.of_trait().is_none() && !self.is_marked_trait(source) {
                continue;
            }
            for (position, routine) in item.routines().iter().enumerate() {
                let function = self.declare(source, position);
                if self.reaches_checks(function) && !self.is_dispatched(function) {
                    names.insert(routine.name());
                }
            }
        }
        names
    }
}

/// The text of a call and where it ends. The same text may call something else in another place.
fn call_key(call: &impl ToTokens) -> String {
    let end = call.to_token_stream().into_iter().last().map(|token| token.span());
    format!("{} {end:?}", tidy(call))
}

/// Those of an expression that may be replaced.
fn take_attributes(expr: &mut Expr) -> Vec<syn::Attribute> {
    match expr {
        Expr::Binary(syn::ExprBinary { attrs, .. })
        | Expr::Macro(syn::ExprMacro { attrs, .. })
        | Expr::MethodCall(syn::ExprMethodCall { attrs, .. })
        | Expr::Unary(syn::ExprUnary { attrs, .. }) => std::mem::take(attrs),
        _ => Vec::new(),
    }
}

/// The same value, unless computing it would change something. Then it does not compile.
fn only_looking(expr: &Expr) -> Expr {
    Expr::Verbatim(quote_spanned!(expr.span()=> ::hamsaz::__private::only_looks(|| #expr)))
}

fn is_self(expr: &Expr) -> bool {
    matches!(bare_expr(expr), Expr::Path(path) if path.path.is_ident("self"))
}

/// Whether these tokens after a name make it that of a method.
fn starts_arguments(next: &TokenTree, after: Option<&TokenTree>) -> bool {
    let is_colon =
        |token: &TokenTree| matches!(token, TokenTree::Punct(mark) if mark.as_char() == ':');
    matches!(next, TokenTree::Group(group) if group.delimiter() == Delimiter::Parenthesis)
        || (is_colon(next) && after.is_some_and(is_colon))
}

/// Whether a word before a `!` is neither a keyword nor a macro of std.
fn is_users_macro(word: &syn::Ident) -> bool {
    syn::parse2::<syn::Ident>(word.to_token_stream()).is_ok() && can_name_a_macro(&name_of(word))
}

/// The fields of `self` that a routine names, unless it uses `self` as a whole.
pub fn fields_used(routine: &Routine) -> Option<BTreeSet<String>> {
    fn scan(tokens: TokenStream, fields: &mut BTreeSet<String>) -> Option<()> {
        use proc_macro2::TokenTree::{Group, Ident, Literal, Punct};
        let tokens: Vec<_> = tokens.into_iter().collect();
        for (position, token) in tokens.iter().enumerate() {
            match (token, &tokens[position + 1..]) {
                (Group(group), _) => scan(group.stream(), fields)?,
                // A macro of the user's can take `self.field` apart, and use `self` in any way.
                (Ident(name), [Punct(bang), Group(arguments), ..])
                    if bang.as_char() == '!'
                        && is_users_macro(name)
                        && has_word(arguments.stream(), "self") =>
                {
                    return None;
                }
                // A method may have the name of a field, and can change any.
                (Ident(name), [_, _, next, ..])
                    if name == "self" && starts_arguments(next, tokens.get(position + 4)) =>
                {
                    return None;
                }
                (Ident(name), [Punct(dot), field @ (Ident(_) | Literal(_)), ..])
                    if name == "self" && dot.as_char() == '.' =>
                {
                    fields.insert(field.to_string().trim_start_matches("r#").to_owned());
                }
                (Ident(name), _) if name == "self" => return None,
                _ => {}
            }
        }
        Some(())
    }
    let mut fields = BTreeSet::new();
    scan(routine.block.to_token_stream(), &mut fields).map(|()| fields)
}

/// Whether it is made of literals alone. rustc refuses such arithmetic if it overflows.
fn is_literal(expr: &Expr) -> bool {
    match bare_expr(expr) {
        Expr::Binary(binary) => is_literal(&binary.left) && is_literal(&binary.right),
        expr => matches!(expr, Expr::Lit(_)),
    }
}

/// The path of the copy of a free function, which lives in a type of the function's name.
fn free_copy_path(path: &mut syn::Path) {
    let Some(last) = path.segments.last_mut() else { return };
    let mut ident = free_copy_name();
    ident.set_span(last.ident.span());
    let arguments = std::mem::take(&mut last.arguments);
    path.segments.push(syn::PathSegment { ident, arguments });
}

impl<'a> Unread<'a> {
    pub fn new(
        siblings: &'a BTreeSet<String>,
        copied: &'a Copied,
        known_calls: KnownCalls,
        called: &'a mut BTreeSet<String>,
        errors: &'a mut Vec<syn::Error>,
    ) -> Self {
        Self {
            siblings,
            copied,
            known_calls,
            called,
            errors,
            names: Names::default(),
            macro_checks: Vec::new(),
            draws: Draws::default(),
        }
    }

    pub fn rewrite(&mut self, routine: &mut Routine) {
        self.visit_signature_mut(&mut routine.signature);
        for guard in &mut routine.marks.guards {
            self.visit_expr_mut(guard);
            *guard = only_looking(guard);
        }
        let promised = routine.marks.promises.iter_mut().flat_map(|it| it.expressions_mut());
        promised.for_each(|expr| self.visit_expr_mut(expr));
        for (_, old) in routine.marks.promises.iter_mut().flat_map(|it| &mut it.olds) {
            *old = only_looking(old);
        }
        let import = import_replicated(&routine.block, None);
        self.visit_block_mut(&mut routine.block);
        routine.block.stmts.splice(..0, import);
    }

    /// Calls the copy of a nested type's method, which checks its guards and its arithmetic.
    fn nested_method(&mut self, method: &mut syn::Ident, called: Option<Called>) {
        let name = name_of(method);
        let is_of_std = || library::entries().iter().any(|entry| entry.name == name);
        let seems_copied = || self.copied.methods.contains(&name) && !is_of_std();
        if called.map_or_else(seems_copied, |it| it == Called::Nested) {
            *method = copy_name(method);
        } else if called.is_none() && self.copied.ambiguous.contains(&name) {
            let message = format!(
                "a marked type has `{name}` in two traits, and it is not clear which this calls: write `Trait::{name}(value, ..)`"
            );
            self.errors.push(syn::Error::new_spanned(method, message));
        } else if self.copied.guarded.contains(&name) && called != Some(Called::Other) {
            let message = format!(
                "a marked `{name}` has or reaches guards or promises, and it is not clear whether this calls it: write `Type::{name}(value, ..)`"
            );
            self.errors.push(syn::Error::new_spanned(method, message));
        }
    }

    /// Refuses a name that may be of a trait's routine whose guards would be skipped.
    fn refuse_unchecked(&mut self, name: &syn::Ident) {
        let text = name_of(name);
        if self.copied.unchecked.contains(&text) && !self.siblings.contains(&text) {
            let message = format!(
                "a trait's `{text}` has or reaches guards or promises, and a call from a #[coordinated] body would skip them: move its body to an inherent method, and call that"
            );
            self.errors.push(syn::Error::new_spanned(name, message));
        }
    }

    /// Names the copy of a marked function or method, whether it is called or passed on.
    fn marked_path(&mut self, syn::ExprPath { qself, path, .. }: &mut syn::ExprPath) {
        if let Some(last) =
            path.segments.last().filter(|_| qself.is_some() || path.segments.len() > 1)
        {
            self.refuse_unchecked(&last.ident);
        }
        let whole = match qself.as_ref().map(|qualified| (&*qualified.ty, qualified.position)) {
            None => path.clone(),
            Some((syn::Type::Path(owner), 0)) if owner.qself.is_none() => {
                let mut whole = owner.path.clone();
                whole.segments.extend(path.segments.iter().cloned());
                whole
            }
            Some(_) => return,
        };
        if whole.get_ident().is_some_and(|name| self.names.locals_named(name).next().is_some()) {
            return;
        }
        if whole.leading_colon.is_none()
            && self.names.items.contains(&name_of(&whole.segments[0].ident))
        {
            return;
        }
        let expanded = self.names.imports.expand(&whole);
        let key = item_key(&expanded);
        let is_member = item_length(&segment_names(&expanded)) + 1 == expanded.segments.len();
        let Some(last) = path.segments.last_mut() else { return };
        if is_member && (key == "Self" || self.copied.own_type.contains(&key)) {
            self.sibling(&mut last.ident);
        } else if self.copied.functions.contains(&key) {
            free_copy_path(path);
        } else if self.copied.members.contains(&(key, name_of(&last.ident))) {
            last.ident = copy_name(&last.ident);
        }
    }

    fn stand_in(&mut self, call: &syn::Macro) -> Option<Expr> {
        let Some(stand_in) = macros::stand_in(call).ok().filter(|_| macros::is_beyond_doubt(call))
        else {
            self.refuse_draws(call.tokens.clone());
            return None;
        };
        self.macro_checks
            .extend(macro_check(&macros::name(call), &self.names.imports.expand(&call.path)));
        Some(stand_in)
    }

    /// Without types, `.elapsed()` is taken for a clock's unless a marked method has that name.
    fn elapsed_reads_a_clock(&self) -> bool {
        let name = "elapsed".to_owned();
        !self.copied.methods.contains(&name) && !self.siblings.contains(&name)
    }

    /// The inside of a macro or of an item is not rewritten, so a replica could not draw there.
    fn refuse_draws(&mut self, code: TokenStream) {
        let message = "inside this macro or item, each replica would read its own clock or draw its own value: do that before, with `let`";
        if self.elapsed_reads_a_clock() {
            draws::elapsed_in(code.clone()).iter().for_each(|name| self.refuse_draw(name, message));
        }
        draws::in_tokens(code).iter().for_each(|path| self.refuse_draw(path, message));
    }

    fn refuse_draw(&mut self, code: impl ToTokens, message: &str) {
        self.draws.refused.push(code.to_token_stream());
        self.errors.push(syn::Error::new_spanned(code, message));
    }

    /// What a replica calls in place of a path that reads the clock or draws a value.
    fn drawn(&mut self, path: &syn::Path) -> Option<TokenStream> {
        let expanded = self.names.imports.expand(path);
        let key = item_key(&expanded);
        let is_marked = self.copied.functions.contains(&key)
            || self.copied.members.iter().any(|(owner, _)| *owner == key);
        let is_local =
            path.get_ident().is_some_and(|name| self.names.locals_named(name).next().is_some());
        match draws::of_path(&expanded).filter(|_| !is_marked && !is_local)? {
            Draw::Replaced(function) => {
                self.draws.replaced.push(path.to_token_stream());
                Some(function)
            }
            Draw::Refused(message) => {
                self.refuse_draw(path, message);
                None
            }
        }
    }

    fn scoped(&mut self, inside: impl FnOnce(&mut Self)) {
        let outer = self.names.clone();
        inside(self);
        self.names = outer;
    }

    /// For a call that inference has not found.
    fn seems_sibling(&self, call: &syn::ExprMethodCall) -> bool {
        let name = name_of(&call.method);
        is_self(&call.receiver)
            && (self.siblings.contains(&name) || !self.copied.ambiguous.contains(&name))
    }

    fn sibling(&mut self, name: &mut syn::Ident) {
        if self.siblings.contains(&name_of(name)) {
            self.called.insert(name_of(name));
            *name = copy_name(name);
        }
    }
}

impl VisitMut for Unread<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        // What takes the place of an expression keeps its `#[cfg]`.
        let attributes = take_attributes(expr);
        if !attributes.is_empty() {
            self.visit_expr_mut(expr);
            *expr = Expr::Verbatim(quote!(#(#attributes)* (#expr)));
            return;
        }
        if let Expr::Macro(call) = expr
            && let Some(stand_in) = self.stand_in(&call.mac)
        {
            *expr = stand_in;
        }
        if is_literal(expr) {
            return;
        }
        let mut called = None;
        if let Expr::MethodCall(call) = expr {
            self.refuse_unchecked(&call.method);
            called = self.known_calls.get(&call_key(call)).copied().flatten();
        }
        let is_marked = called.is_some_and(|it| it != Called::Other);
        match expr {
            Expr::Closure(_) | Expr::While(_) => {
                self.scoped(|this| visit_mut::visit_expr_mut(this, expr))
            }
            _ => visit_mut::visit_expr_mut(self, expr),
        }
        let span = expr.span();
        let a = hidden("left");
        let b = hidden("right");
        let probe = quote!(::hamsaz::__private::Probe);
        let tokens = match expr {
            Expr::Binary(syn::ExprBinary { left, op, right, .. })
                if let Some((operator, assigns)) = arithmetic(op)
                    && let Some(name) = checked_name(operator) =>
            {
                let name = copy_name(&name);
                match assigns {
                    true => {
                        quote_spanned!(span=> (match (#right, &mut #left) { (#b, #a) => { (&#probe(&*#a, &#b)).#name(); *#a #op #b } }))
                    }
                    false => {
                        quote_spanned!(span=> (match (#left, #right) { (#a, #b) => { (&#probe(&#a, &#b)).#name(); #a #op #b } }))
                    }
                }
            }
            Expr::Unary(syn::ExprUnary { op: syn::UnOp::Neg(_), expr: value, .. })
                if !is_literal(value) =>
            {
                quote_spanned!(span=> (match (#value) { #a => { (&#probe(&#a, &#a)).__hamsaz_negate(); -#a } }))
            }
            // This names a builder of calls, which has no copy.
            Expr::MethodCall(call) if called.is_none() && asks_for_calls(&call.receiver) => return,
            Expr::MethodCall(call)
                if called.map_or_else(|| self.seems_sibling(call), |it| it == Called::Sibling) =>
            {
                return self.sibling(&mut call.method);
            }
            Expr::MethodCall(syn::ExprMethodCall { receiver, method, turbofish, args, .. }) => {
                let name = name_of(method);
                let may_be_guarded = called.is_none() && self.copied.guarded.contains(&name);
                match (name.as_str(), args.first()) {
                    _ if is_marked || may_be_guarded => return self.nested_method(method, called),
                    ("pow", Some(exponent)) => {
                        quote_spanned!(span=> (match (&#receiver, #exponent) { (#a, #b) => { (&#probe(#a, &#b)).__hamsaz_power(); #a.pow(#b) } }))
                    }
                    ("elapsed", None) => {
                        let message = "without types it is not clear which clock this reads, and each replica would read its own: write `SystemTime::now().duration_since(..)`";
                        if self.elapsed_reads_a_clock() {
                            self.refuse_draw(&*method, message);
                        }
                        return self.nested_method(method, called);
                    }
                    ("abs", None) => {
                        quote_spanned!(span=> (match &#receiver { #a => { (&#probe(#a, #a)).__hamsaz_magnitude(); #a.abs() } }))
                    }
                    ("sum" | "product", None) => {
                        let step = hidden("step");
                        let total = turbofish.as_ref().map(|it| &it.args);
                        let total = total.map_or_else(|| quote!(_), ToTokens::to_token_stream);
                        quote_spanned! {span=>
                            ::hamsaz::__private::RunningTotal::#method::<#total, _>(
                                #receiver,
                                |#step, #b| (&#probe(#step, #step)).__hamsaz_accumulate(#b),
                            )
                        }
                    }
                    _ => return self.nested_method(method, called),
                }
            }
            Expr::Call(call) if let Some(builtin) = Builtin::of(call) => builtin.expand(call),
            Expr::Path(path) if let Some(function) = self.drawn(&draws::without_brackets(path)) => {
                function
            }
            Expr::Path(path) => return self.marked_path(path),
            _ => return,
        };
        *expr = Expr::Verbatim(tokens);
    }

    fn visit_expr_call_mut(&mut self, call: &mut syn::ExprCall) {
        if let Expr::Path(called) = bare_expr(&call.func)
            && let Some(name) = called.path.get_ident().filter(|name| self.names.is_in_doubt(name))
        {
            let message = format!(
                "a macro and its caller both use the name `{name}`, and it is not clear whether this calls a function or a variable: rename the variable"
            );
            self.errors.push(syn::Error::new_spanned(name, message));
        }
        let Some(builtin) = Builtin::of(call) else {
            return visit_mut::visit_expr_call_mut(self, call);
        };
        for argument in call.args.iter_mut().skip(usize::from(builtin == Builtin::Log)) {
            match (builtin, argument) {
                // Unlike that of an array, the length of a `vec!` is computed by the call.
                (Builtin::Vec, Expr::Repeat(repeat)) => {
                    self.visit_expr_mut(&mut repeat.expr);
                    self.visit_expr_mut(&mut repeat.len);
                }
                (Builtin::Format | Builtin::Panic | Builtin::Log, Expr::Assign(named)) => {
                    self.visit_expr_mut(&mut named.right)
                }
                (_, argument) => self.visit_expr_mut(argument),
            }
        }
    }

    fn visit_stmt_mut(&mut self, statement: &mut syn::Stmt) {
        if let syn::Stmt::Macro(call) = statement
            && let Some(stand_in) = self.stand_in(&call.mac)
        {
            let attrs = std::mem::take(&mut call.attrs);
            let whole =
                syn::ExprParen { attrs, paren_token: Default::default(), expr: Box::new(stand_in) };
            let stand_in = if whole.attrs.is_empty() { *whole.expr } else { Expr::Paren(whole) };
            *statement = syn::Stmt::Expr(stand_in, call.semi_token);
        }
        visit_mut::visit_stmt_mut(self, statement);
    }

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        self.scoped(|this| {
            let known_imports = this.names.imports.names().count();
            let known_items = this.names.items.len();
            let mut imports = Vec::new();
            for statement in &block.stmts {
                match statement {
                    syn::Stmt::Item(syn::Item::Use(import)) => imports.push(import),
                    syn::Stmt::Item(item) => this.names.items.extend(item_name(item).map(name_of)),
                    _ => {}
                }
            }
            this.names.imports.add_block(&imports);
            // The block's own imports and items hide the variables around it.
            let Names { locals, items, imports } = &mut this.names;
            let own: Vec<_> =
                imports.names().skip(known_imports).chain(&items[known_items..]).collect();
            locals.retain(|name| !own.contains(&&name_of(name)));
            let outer_checks = std::mem::take(&mut this.macro_checks);
            for mut statement in std::mem::take(&mut block.stmts) {
                this.visit_stmt_mut(&mut statement);
                let checks = this.macro_checks.drain(..).map(Expr::Verbatim);
                block
                    .stmts
                    .extend(checks.map(|check| syn::Stmt::Expr(check, Some(Default::default()))));
                block.stmts.push(statement);
            }
            this.macro_checks = outer_checks;
        });
    }

    // Without its colon, only the name of the field would be written out.
    fn visit_field_value_mut(&mut self, field: &mut syn::FieldValue) {
        field.colon_token = Some(Default::default());
        visit_mut::visit_field_value_mut(self, field);
    }

    fn visit_pat_ident_mut(&mut self, binding: &mut syn::PatIdent) {
        self.names.locals.push(binding.ident.clone());
        visit_mut::visit_pat_ident_mut(self, binding);
    }

    // A value is visited before the pattern that names it.
    fn visit_local_mut(&mut self, local: &mut syn::Local) {
        local.init.iter_mut().for_each(|init| self.visit_local_init_mut(init));
        self.visit_pat_mut(&mut local.pat);
    }

    fn visit_expr_let_mut(&mut self, test: &mut syn::ExprLet) {
        self.visit_expr_mut(&mut test.expr);
        self.visit_pat_mut(&mut test.pat);
    }

    fn visit_expr_for_loop_mut(&mut self, repeat: &mut syn::ExprForLoop) {
        self.visit_expr_mut(&mut repeat.expr);
        self.scoped(|this| {
            this.visit_pat_mut(&mut repeat.pat);
            this.visit_block_mut(&mut repeat.body);
        });
    }

    fn visit_expr_if_mut(&mut self, branch: &mut syn::ExprIf) {
        self.scoped(|this| {
            this.visit_expr_mut(&mut branch.cond);
            this.visit_block_mut(&mut branch.then_branch);
        });
        branch.else_branch.iter_mut().for_each(|(_, otherwise)| self.visit_expr_mut(otherwise));
    }

    fn visit_arm_mut(&mut self, arm: &mut syn::Arm) {
        self.scoped(|this| visit_mut::visit_arm_mut(this, arm));
    }

    // These are evaluated by the compiler, or have their own `Self`.
    fn visit_item_mut(&mut self, item: &mut syn::Item) {
        if !matches!(item, syn::Item::Use(_)) {
            self.refuse_draws(item.to_token_stream());
        }
    }

    fn visit_type_mut(&mut self, _: &mut syn::Type) {}

    fn visit_generic_argument_mut(&mut self, _: &mut syn::GenericArgument) {}

    fn visit_expr_const_mut(&mut self, _: &mut syn::ExprConst) {}

    fn visit_expr_repeat_mut(&mut self, repeat: &mut syn::ExprRepeat) {
        self.visit_expr_mut(&mut repeat.expr);
    }
}

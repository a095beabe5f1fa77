//! Writes the copy of a function that replicas run.
//!
//! It is the user's code with every operation pinned to what the analysis took it for: literals
//! and operators get their inferred types, std is reached past any trait of the user's, arithmetic
//! is checked, and writes are recorded for undo. Where the analysis read the code wrongly, the
//! copy does not compile.

use super::infer::Inference;
use super::library::Dispatch;
use super::macros::Builtin;
use super::operators::{arithmetic, is_plain_place};
use super::promises::{self, Promise};
use super::scans::Rewrite;
use super::source::Routine;
use super::tokens::{bare_expr, is_capitalised, name_of, tidy};
use crate::ir::{Arithmetic, Integer, Type};
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use std::collections::{HashMap, HashSet};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Ident, parse_quote};

/// The most room that a copy sets aside for items that it does not have yet.
const CAPACITY_LIMIT: usize = 1 << 12;

/// A syntax node, by where it lies. No node moves between lowering and copying.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Address {
    Expr(usize),
    Argument(usize),
    Macro(usize),
    Pattern(usize),
}

/// What lowering found out about a node.
pub enum Note {
    StandIn(Box<Expr>),
    Builtin(Builtin),
    Literal(Type),
    Operator {
        operand: Type,
        is_place_first: bool,
    },
    Index,
    IndexMut,
    /// Into an array of this length. It stays an operator, which borrows less than a call would.
    ArrayIndex(usize),
    /// `items[a..b]`.
    Part,
    LoopOverMut,
    /// A marked constant that is read through the type of its name.
    HeldConstant,
    /// A call of a marked function.
    Marked {
        is_free: bool,
    },
    /// A call of the method of a `#[laws]` impl that has this name.
    OfTrait(Ident),
    StdMethod {
        name: String,
        dispatch: Dispatch,
        receiver: Receiver,
        is_borrowed: bool,
    },
    /// A call of the free function of std that has this path.
    StdFunction(String),
    /// `Owner::default()`, with this many of the owner's type arguments left out.
    Default(usize),
    /// `Owner::with_capacity(n)`.
    Capacity,
    /// It goes with the node's other note.
    Scan(Rewrite),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Receiver {
    Owned,
    Shared,
    Mutable,
}

#[derive(Default)]
pub struct Notes {
    notes: HashMap<Address, Note>,
    scans: HashMap<Address, Rewrite>,
    /// The nodes whose writes may reach the state.
    pub journaled: HashSet<Address>,
    /// The routines that save a value of a generic type, themselves or in what they call.
    pub saving: HashSet<String>,
}

impl Address {
    pub fn of(expr: &Expr) -> Self {
        Self::Expr(std::ptr::from_ref(expr).addr())
    }

    pub fn of_argument(expr: &Expr) -> Self {
        Self::Argument(std::ptr::from_ref(expr).addr())
    }

    pub fn of_pattern(pattern: &syn::Pat) -> Self {
        Self::Pattern(std::ptr::from_ref(pattern).addr())
    }

    pub fn of_macro(call: &syn::Macro) -> Self {
        Self::Macro(std::ptr::from_ref(call).addr())
    }
}

impl Note {
    pub fn resolved(self, inference: &Inference) -> Self {
        match self {
            Self::Literal(of) => Self::Literal(inference.resolve(&of)),
            Self::Operator { operand, is_place_first } => {
                Self::Operator { operand: inference.resolve(&operand), is_place_first }
            }
            other => other,
        }
    }
}

/// The name of the copy of a method.
pub fn copy_name(name: &Ident) -> Ident {
    format_ident!("__hamsaz_{}", name_of(name), span = name.span())
}

/// The same for a method of a `#[laws]` impl, whose name one of the type's own may share.
pub fn trait_copy_name(name: &Ident) -> Ident {
    format_ident!("__hamsaz_of_trait_{}", name_of(name), span = name.span())
}

/// The path of the copy of a free function, which lives in a type of the function's name.
pub fn free_copy_path(path: &mut syn::Path) {
    let Some(last) = path.segments.last_mut() else { return };
    let (ident, arguments) =
        (Ident::new("__hamsaz_copy", last.ident.span()), std::mem::take(&mut last.arguments));
    path.segments.push(syn::PathSegment { ident, arguments });
}

/// The name of the checked form of an operator, where it can overflow.
pub fn checked_name(operator: Arithmetic) -> Option<Ident> {
    let name = match operator {
        Arithmetic::Add => "add",
        Arithmetic::Subtract => "subtract",
        Arithmetic::Multiply => "multiply",
        Arithmetic::Divide => "divide",
        Arithmetic::Remainder => "remainder",
        Arithmetic::ShiftLeft => "shift_left",
        Arithmetic::ShiftRight => "shift_right",
        Arithmetic::Power | Arithmetic::BitAnd | Arithmetic::BitOr | Arithmetic::BitXor => {
            return None;
        }
    };
    Some(Ident::new(name, Span::call_site()))
}

/// A function made of a routine's signature and its rewritten guards and body.
pub fn function(
    routine: &Routine,
    name: &Ident,
    guard_texts: &[String],
    (owner, saves): (Option<&syn::Generics>, bool),
    prologue: TokenStream,
) -> TokenStream {
    let Routine { visibility, block, marks, .. } = routine;
    let mut signature =
        syn::Signature { ident: name.clone(), constness: None, ..routine.signature.clone() };
    let takes_mut = tidy(&signature.inputs).contains("&mut ");
    if takes_mut || saves {
        // What is written through a `&mut` may have to be saved.
        let is_data = |p: &&syn::TypeParam| {
            !tidy(&p.bounds).contains("Fn") && !tidy(&p.bounds).contains("Iterator")
        };
        let own = signature.generics.type_params().filter(is_data).filter(|p| {
            !takes_mut
                || tidy(&signature.inputs)
                    .split("&mut ")
                    .skip(1)
                    .any(|rest| rest.contains(&name_of(&p.ident)))
        });
        let names: Vec<_> = owner
            .into_iter()
            .flat_map(syn::Generics::type_params)
            .chain(own)
            .map(|p| p.ident.clone())
            .collect();
        let bounds = names.iter().map(|name| -> syn::WherePredicate {
            parse_quote!(#name: ::core::clone::Clone + ::core::marker::Send + 'static)
        });
        signature.generics.make_where_clause().predicates.extend(bounds);
    }
    let (guards, statements) = (&marks.guards, &block.stmts);
    let body = promises::around(routine, quote!(#prologue { #(#statements)* }));
    quote! {
        #[doc(hidden)]
        #visibility #signature {
            #[allow(unused_imports)]
            use ::hamsaz::__private::shims::*;
            #(::hamsaz::__private::check_guard(#guard_texts, || #guards);)*
            #body
        }
    }
}

impl Notes {
    pub fn add(&mut self, address: Address, note: Note) {
        match note {
            Note::Scan(rewrite) => drop(self.scans.insert(address, rewrite)),
            note => drop(self.notes.insert(address, note)),
        }
    }

    /// Whether a method call is of a marked method, if its receiver's type was inferred.
    pub fn is_marked_call(&self, call: &Expr) -> Option<bool> {
        self.notes.get(&Address::of(call)).map(|note| matches!(note, Note::Marked { .. }))
    }

    /// Rewrites a routine in place.
    pub fn rewrite(&mut self, routine: &mut Routine) {
        routine.marks.guards.iter_mut().for_each(|guard| self.visit_expr_mut(guard));
        let promised = routine.marks.promises.iter_mut().flat_map(Promise::expressions_mut);
        promised.for_each(|expr| self.visit_expr_mut(expr));
        self.visit_block_mut(&mut routine.block);
    }

    fn stand_in(&mut self, address: Address) -> Option<Expr> {
        if !matches!(self.notes.get(&address), Some(Note::StandIn(_))) {
            return None;
        }
        let Some(Note::StandIn(mut stand_in)) = self.notes.remove(&address) else { return None };
        self.visit_expr_mut(&mut stand_in);
        Some(*stand_in)
    }

    fn rewritten(
        &self,
        expr: &mut Expr,
        note: Option<Note>,
        is_journaled: bool,
    ) -> Option<TokenStream> {
        let (private, span) = (quote!(::hamsaz::__private), expr.span());
        let saved = |place: &Expr| {
            if is_journaled {
                quote_spanned!(span=> #private::save(&mut #place))
            } else {
                quote!(&mut #place)
            }
        };
        Some(match (expr, note) {
            (
                Expr::Lit(syn::ExprLit { lit: syn::Lit::Int(number), .. }),
                Some(Note::Literal(of)),
            ) => syn::LitInt::new(
                &format!("{}{}", number.base10_digits(), of.integer()?.name()),
                span,
            )
            .into_token_stream(),
            (
                Expr::Unary(syn::ExprUnary { expr: value, .. }),
                Some(Note::Operator { operand, .. }),
            ) => {
                let of = integer_type(operand.integer()?);
                quote_spanned!(span=> #private::negate::<#of>(#value))
            }
            (
                Expr::Binary(syn::ExprBinary { left, op, right, .. }),
                Some(Note::Operator { operand, is_place_first }),
            ) => {
                let (operator, assigns) = arithmetic(op)?;
                let checked = checked_name(operator).zip(operand.integer().map(integer_type));
                let checked =
                    checked.map(|(name, of)| quote_spanned!(span=> #private::#name::<#of>));
                let (place, target, value) = (saved(left), hidden("target"), hidden("value"));
                let step = match &checked {
                    Some(checked) if !assigns => {
                        return Some(quote_spanned!(span=> #checked(#left, #right)));
                    }
                    None if !assigns => return None,
                    Some(checked) => quote_spanned!(span=> *#target = #checked(*#target, #value)),
                    None => quote_spanned!(span=> *#target #op #value),
                };
                match is_place_first {
                    true => {
                        quote_spanned!(span=> (match (#place, #right) { (#target, #value) => #step }))
                    }
                    false => {
                        quote_spanned!(span=> (match (#right, #place) { (#value, #target) => #step }))
                    }
                }
            }
            (Expr::Assign(syn::ExprAssign { left, right, .. }), _) if is_journaled => {
                let place = saved(left);
                quote_spanned!(span=> *#place = #right)
            }
            (Expr::Index(syn::ExprIndex { expr: base, index, .. }), Some(note)) => match note {
                Note::IndexMut if is_journaled => {
                    quote_spanned!(span=> (*#base.__hamsaz_index_mut(#index)))
                }
                Note::IndexMut => return None,
                Note::Part => quote_spanned!(span=> (*#private::part(&#base[..], #index))),
                Note::ArrayIndex(length) => {
                    quote_spanned!(span=> #base[#private::in_bounds(#index, #length)])
                }
                _ => quote_spanned!(span=> (*#base.__hamsaz_index(#index))),
            },
            (Expr::ForLoop(repeat), Some(Note::LoopOverMut)) if is_journaled => {
                let source = &repeat.expr;
                *repeat.expr = Expr::Verbatim(quote_spanned!(span=> (#source).__std_save()));
                return None;
            }
            (Expr::MethodCall(call), Some(Note::Marked { .. })) => {
                call.method = copy_name(&call.method);
                return None;
            }
            (Expr::MethodCall(call), Some(Note::OfTrait(mut name))) => {
                name.set_span(call.method.span());
                call.method = trait_copy_name(&name);
                return None;
            }
            (
                Expr::MethodCall(call),
                Some(Note::StdMethod { name, dispatch, receiver, is_borrowed }),
            ) => std_method(call, &name, &dispatch, (receiver, is_borrowed), is_journaled),
            (Expr::Path(path), Some(Note::HeldConstant)) => quote!(#path::__HAMSAZ_VALUE),
            (Expr::Call(call), Some(Note::Builtin(builtin))) => builtin.expand(call),
            (Expr::Call(call), Some(Note::StdFunction(real))) => {
                let (written, real) = (&call.func, path(&real));
                let arguments = call.args.iter();
                quote_spanned!(span=> #private::the_real(#real, #written)(#(#arguments),*))
            }
            // The analysis takes it never to fail, and std's does for a large number.
            (Expr::Call(call), Some(Note::Capacity)) => {
                let (function, wanted) = (&call.func, call.args.first()?);
                quote_spanned!(span=> #function(::core::cmp::min(#wanted, #CAPACITY_LIMIT)))
            }
            (Expr::Call(call), Some(note)) => {
                let Expr::Path(mut function) = bare_expr(&call.func).clone() else { return None };
                let (last, arguments) = (function.path.segments.last_mut()?, &call.args);
                match note {
                    Note::Marked { is_free: true } => free_copy_path(&mut function.path),
                    Note::Default(omitted) => return Some(default_of(function, omitted)),
                    Note::OfTrait(_) => {
                        last.ident = trait_copy_name(&last.ident);
                        if let Some(syn::QSelf { ty: owner, .. }) = &function.qself {
                            return Some(quote_spanned!(span=> <#owner>::#last(#arguments)));
                        }
                    }
                    _ => last.ident = copy_name(&last.ident),
                }
                quote_spanned!(span=> #function(#arguments))
            }
            _ => return None,
        })
    }
}

/// A variable that the user's code cannot name.
pub fn hidden(name: &str) -> Ident {
    Ident::new(&format!("__{name}"), Span::mixed_site())
}

fn path(text: &str) -> TokenStream {
    text.parse().expect("a path of the library")
}

pub fn integer_type(integer: Integer) -> TokenStream {
    if integer == Integer::Int {
        quote!(::hamsaz::Int)
    } else {
        path(&format!("::core::primitive::{}", integer.name()))
    }
}

/// `Owner::default()` through the trait, past any function of the owner's own.
fn default_of(function: syn::ExprPath, omitted: usize) -> TokenStream {
    let mut segments: Vec<_> = function.path.segments.iter().collect();
    segments.pop();
    let (colon, blanks) = (function.path.leading_colon, vec![quote!(_); omitted]);
    let arguments = (omitted > 0).then(|| quote!(<#(#blanks),*>));
    let owner = function.qself.map_or_else(
        || quote!(#colon #(#segments)::* #arguments),
        |qualified| qualified.ty.to_token_stream(),
    );
    quote!(<#owner as ::core::default::Default>::default())
}

fn std_method(
    call: &syn::ExprMethodCall,
    name: &str,
    dispatch: &Dispatch,
    (mode, is_borrowed): (Receiver, bool),
    is_journaled: bool,
) -> TokenStream {
    let syn::ExprMethodCall { receiver, turbofish, args, .. } = call;
    let (span, method) = (call.method.span(), Ident::new(name, call.method.span()));
    let adapter = match (dispatch, mode) {
        (Dispatch::Shim, _) | (Dispatch::Journal, _)
            if is_journaled || *dispatch == Dispatch::Shim =>
        {
            let shim = copy_name(&method);
            return quote_spanned!(span=> #receiver.#shim #turbofish(#args));
        }
        (Dispatch::Path(_) | Dispatch::StopsEarly, _) => {
            let real = path(&if let Dispatch::Path(real) = dispatch {
                real.clone()
            } else if name == "rfind" {
                "::core::iter::DoubleEndedIterator::rfind".to_owned()
            } else {
                format!("::core::iter::Iterator::{name}")
            });
            let receiver = match mode {
                Receiver::Mutable if is_borrowed => quote!(&mut *#receiver),
                Receiver::Shared => quote!(&#receiver),
                Receiver::Owned if *dispatch != Dispatch::StopsEarly => quote!(#receiver),
                _ => quote!(&mut #receiver),
            };
            return quote_spanned!(span=> #real #turbofish(#receiver, #args));
        }
        (_, Receiver::Owned) => quote_spanned!(span=> __std_own()),
        (_, Receiver::Shared) => quote_spanned!(span=> __std_ref()),
        (_, Receiver::Mutable) if is_journaled && *dispatch != Dispatch::Unchanged => {
            quote_spanned!(span=> __std_save())
        }
        (_, Receiver::Mutable) => quote_spanned!(span=> __std_mut()),
    };
    let adapter = match dispatch {
        Dispatch::AdapterAlone => return quote_spanned!(span=> #receiver.#adapter),
        Dispatch::Slice => quote_spanned!(span=> #adapter[..]),
        _ => adapter,
    };
    // In `v.push(v.len())` the adapter would borrow `v` too early, so arguments come first.
    let is_early = |argument: &Expr| {
        mode == Receiver::Mutable
            && is_plain_place(receiver)
            && !is_plain_place(argument)
            && !matches!(bare_expr(argument), Expr::Closure(_))
    };
    let names: Vec<_> = (0..args.len()).map(|position| hidden(&position.to_string())).collect();
    let (early_names, early): (Vec<_>, Vec<_>) =
        names.iter().zip(args).filter(|(_, argument)| is_early(argument)).unzip();
    let arguments = names
        .iter()
        .zip(args)
        .map(|(name, argument)| if is_early(argument) { quote!(#name) } else { quote!(#argument) });
    let call = quote_spanned!(span=> #receiver.#adapter.#method #turbofish(#(#arguments),*));
    if early.is_empty() {
        call
    } else {
        quote_spanned!(span=> (match (#(#early,)*) { (#(#early_names,)*) => #call }))
    }
}

impl VisitMut for Notes {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        let address = if let Expr::Macro(call) = expr {
            Address::of_macro(&call.mac)
        } else {
            Address::of(expr)
        };
        if let Some(stand_in) = self.stand_in(address) {
            return *expr = stand_in;
        }
        let (note, is_journaled) = (self.notes.remove(&address), self.journaled.remove(&address));
        visit_mut::visit_expr_mut(self, expr);
        if let Expr::Call(syn::ExprCall { args, .. })
        | Expr::MethodCall(syn::ExprMethodCall { args, .. }) = expr
        {
            for argument in args {
                if self.journaled.remove(&Address::of_argument(argument)) {
                    let saved =
                        quote_spanned!(argument.span()=> ::hamsaz::__private::save(#argument));
                    *argument = Expr::Verbatim(saved);
                }
            }
        }
        let mut tokens = self.rewritten(expr, note, is_journaled);
        if let Some(scan) = self.scans.remove(&address) {
            tokens = Some(scan.apply(expr, tokens.unwrap_or_else(|| expr.to_token_stream())));
        }
        if let Some(tokens) = tokens {
            *expr = Expr::Verbatim(tokens);
        }
    }

    fn visit_stmt_mut(&mut self, statement: &mut syn::Stmt) {
        match statement {
            syn::Stmt::Macro(call)
                if let Some(stand_in) = self.stand_in(Address::of_macro(&call.mac)) =>
            {
                *statement = syn::Stmt::Expr(stand_in, call.semi_token);
            }
            syn::Stmt::Item(_) => {}
            _ => visit_mut::visit_stmt_mut(self, statement),
        }
    }

    // Patterns, types and lengths must stay constant, so only a guard is rewritten.
    fn visit_type_mut(&mut self, _: &mut syn::Type) {}

    fn visit_pat_mut(&mut self, pattern: &mut syn::Pat) {
        if self.notes.remove(&Address::of_pattern(pattern)).is_some() {
            *pattern = syn::Pat::Verbatim(quote!(#pattern::__HAMSAZ_VALUE));
        } else if !matches!(pattern, syn::Pat::Range(_)) {
            visit_mut::visit_pat_mut(self, pattern);
        }
    }

    fn visit_arm_mut(&mut self, arm: &mut syn::Arm) {
        visit_mut::visit_arm_mut(self, arm);
        OnlyBindings.visit_pat_mut(&mut arm.pat);
    }

    fn visit_expr_let_mut(&mut self, test: &mut syn::ExprLet) {
        visit_mut::visit_expr_let_mut(self, test);
        OnlyBindings.visit_pat_mut(&mut test.pat);
    }

    fn visit_local_mut(&mut self, local: &mut syn::Local) {
        visit_mut::visit_local_mut(self, local);
        if local.init.as_ref().is_some_and(|init| init.diverge.is_some()) {
            OnlyBindings.visit_pat_mut(&mut local.pat);
        }
    }
}

/// Writes `name @ _` for each name that was read as a binding, which a constant would not survive.
struct OnlyBindings;

impl VisitMut for OnlyBindings {
    fn visit_pat_ident_mut(&mut self, binding: &mut syn::PatIdent) {
        visit_mut::visit_pat_ident_mut(self, binding);
        if !is_capitalised(&name_of(&binding.ident)) {
            binding.subpat.get_or_insert_with(|| (Default::default(), Box::new(parse_quote!(_))));
        }
    }

    fn visit_field_pat_mut(&mut self, field: &mut syn::FieldPat) {
        field.colon_token.get_or_insert_default();
        visit_mut::visit_field_pat_mut(self, field);
    }

    fn visit_expr_mut(&mut self, _: &mut Expr) {}
}

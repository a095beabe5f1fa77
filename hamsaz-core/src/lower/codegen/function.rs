//! Writes a whole function or constant.

use super::names::hidden;
use super::promises::{self, Written};
use super::spelling::Speller;
use super::{Phase, Writer, label, variable};
use crate::ir::Head;
use crate::lower::flow::provenance::Provenance;
use crate::lower::tokens::tidy;
use crate::lower::{Checked, Lowerer};
use crate::tree::{DefId, Function, LocalId, Promise};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use std::collections::BTreeSet;

/// The statements of a generated function.
pub struct Body {
    pub code: TokenStream,
    /// The generic parameters that must be `Send + 'static` for it.
    pub saved_parameters: BTreeSet<usize>,
}

pub(super) fn constant_name(position: usize) -> Ident {
    format_ident!("__HAMSAZ_CONSTANT_{position}")
}

/// Gives each parameter but `self` a name of ours, and lists how the body can name them all.
pub fn argument_names(signature: &mut syn::Signature) -> Vec<TokenStream> {
    let rename = |(position, input): (usize, &mut syn::FnArg)| match input {
        syn::FnArg::Receiver(receiver) => receiver.self_token.to_token_stream(),
        syn::FnArg::Typed(typed) => {
            let name = hidden(&format!("argument_{position}"));
            *typed.pat = syn::parse_quote!(#name);
            name.to_token_stream()
        }
    };
    signature.inputs.iter_mut().enumerate().map(rename).collect()
}

impl Lowerer<'_> {
    /// The code of a function that has a tree, given the names of its arguments.
    pub(super) fn generated(
        &self,
        function: DefId,
        arguments: &[TokenStream],
        phase: Phase,
    ) -> Option<Body> {
        let declared = &self.declared[function.0];
        let checked: &Checked = declared.checked.as_ref()?;
        let signature = &*declared.signature;
        let mut writer = Writer {
            lowerer: self,
            signature,
            checked,
            provenance: Provenance::of(self, signature, &checked.tree),
            speller: Speller::new(self, &signature.scope),
            phase,
            is_recursive: declared.is_recursive,
            labelled: Vec::new(),
            saved_parameters: BTreeSet::new(),
            doubtful_fields: Default::default(),
        };
        let code = writer.function(arguments);
        Some(Body { code, saved_parameters: writer.saved_parameters })
    }

    /// The generic parameters of which a function's copy saves values.
    pub(super) fn saved_parameters(&self, function: DefId) -> BTreeSet<usize> {
        let declared = &self.declared[function.0];
        // A recursive function would ask for its own answer, so it is taken to save all that it can change.
        if declared.is_recursive {
            let changed = declared.signature.parameters.iter().filter(|of| of.head == Head::Mut);
            return changed.flat_map(|of| of.parameters()).collect();
        }
        let find = || self.generated(function, &[], Phase::Replica).map(|it| it.saved_parameters);
        declared.saved_parameters.get_or_init(|| find().unwrap_or_default()).clone()
    }
}

impl<'a> Writer<'a, '_> {
    pub(super) fn tree(&self) -> &'a Function {
        &self.checked.tree
    }

    fn function(&mut self, arguments: &[TokenStream]) -> TokenStream {
        let mut statements = self.statements(arguments);
        if self.is_recursive && self.phase == Phase::Replica {
            let result = self.speller.spell(&self.signature.result);
            statements = quote!(::hamsaz::__private::recursive(move || -> #result { #statements }));
        }
        let field_checks = self.field_checks(|this| this.statements(arguments));
        let confirmations = self.confirmations();
        // Any of these may be a trait that a call needs.
        let imports = &self.checked.imports;
        quote!(#(use #imports as _;)* #confirmations #field_checks #statements)
    }

    fn statements(&mut self, arguments: &[TokenStream]) -> TokenStream {
        let tree = self.tree();
        let mut code = TokenStream::new();
        let phase = std::mem::replace(&mut self.phase, Phase::Const);
        for (position, constant) in tree.constants.iter().enumerate() {
            let name = constant_name(position);
            let of = self.speller.spell(&constant.of);
            let value = self.expr(constant);
            code.extend(quote!(const #name: #of = #value;));
        }
        self.phase = phase;
        for (pattern, argument) in tree.parameters.iter().zip(arguments) {
            // An argument is not `mut`, and a temporary is.
            let value =
                if pattern.borrows_mutably() { quote!({ #argument }) } else { argument.clone() };
            code.extend(self.declaration(pattern, Some(value), None));
        }
        // A direct call checks no guard, and a constant is made by direct calls.
        for guard in tree.guards.iter().filter(|_| phase == Phase::Replica) {
            let text = tidy(&tree.origins[guard.target.0.0]);
            let holds = self.expr(&guard.holds);
            let unreachable = self.end_of_borrow_checks();
            code.extend(quote!(::hamsaz::__private::check_guard(#text, || -> ::core::primitive::bool { #unreachable #holds });));
        }
        let has_promises = phase == Phase::Replica && !tree.promises.is_empty();
        let body = if has_promises { self.body_with_promises() } else { self.expr(&tree.body) };
        quote!(#code #body)
    }

    fn body_with_promises(&mut self) -> TokenStream {
        let tree = self.tree();
        let own = variable(LocalId(0));
        let promises: Vec<_> = tree.promises.iter().map(|promise| self.promise(promise)).collect();
        self.labelled.push(tree.target);
        let label = label(tree.target);
        let body = self.expr(&tree.body);
        promises::around(&quote!(&*#own), &promises, &quote!(#label: { #body }))
    }

    /// A promise keeps its own copy of each argument that it reads.
    fn promise(&mut self, promise: &Promise) -> Written {
        let locals = &self.tree().locals;
        let clone = |name: &Ident| quote!(let #name = ::core::clone::Clone::clone(&#name););
        let mut kept = TokenStream::new();
        let mut lent = TokenStream::new();
        let mut read = promise.condition.holds.free_locals();
        for (local, old) in &promise.olds {
            let name = variable(*local);
            let value = self.expr(old);
            kept.extend(quote!(let #name = #value;));
            lent.extend(clone(&name));
            read.remove(local);
        }
        read.remove(&promise.this);
        let reads_result = read.remove(&promise.result);
        for local in read {
            let name = variable(local);
            let of = &locals[local.0].of;
            if of.head == Head::Ref {
                let of = self.speller.spell(of);
                kept.extend(quote!(let #name = ::std::borrow::ToOwned::to_owned(#name);));
                lent.extend(quote!(let #name: #of = ::core::borrow::Borrow::borrow(&#name);));
            } else {
                kept.extend(clone(&name));
                lent.extend(clone(&name));
            }
        }
        let this = variable(promise.this);
        let result = variable(promise.result);
        let of = if reads_result { self.speller.spell(&self.signature.result) } else { quote!(()) };
        let holds = self.expr(&promise.condition.holds);
        let unreachable = self.end_of_borrow_checks();
        let test = quote!(move |#this: &Self, #result: #of| -> ::core::primitive::bool { #unreachable #lent #holds });
        Written { text: promise.text.clone(), test: quote!({ #kept #test }), reads_result }
    }

    /// Where an error that rustc finds in a node's code is shown.
    pub(super) fn span_of(&self, node: crate::tree::NodeId) -> Span {
        let first = self.tree().origins[node.0].clone().into_iter().next();
        first.map_or_else(Span::call_site, |token| Span::call_site().located_at(token.span()))
    }
}

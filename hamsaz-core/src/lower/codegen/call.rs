//! Writes calls. Each names its function in a way that no other item of the user's can take over.

use super::foreign::untyped_literal;
use super::names::{const_copy_name, forwarder_name, free_copy_name, free_value_name, hidden, raw};
use super::{Phase, Writer};
use crate::ir::{Head, Type};
use crate::lower::flow::hash_order;
use crate::lower::flow::scans::{Role, View};
use crate::lower::library::{self, Entry, Model, Undo};
use crate::lower::names::signature::Receiver;
use crate::lower::source::Definition;
use crate::lower::tokens::has_word;
use crate::lower::{EXPANDED, Origin, traits};
use crate::plan::ScanId;
use crate::tree::{Callee, DefId, Expr};
use proc_macro2::{Group, TokenStream, TokenTree};
use quote::{format_ident, quote, quote_spanned};

impl View {
    pub(super) fn of(self, items: TokenStream) -> TokenStream {
        let entry = hidden("entry");
        match self {
            Self::Whole => items,
            Self::Key => quote!(::core::iter::Iterator::map(#items, |#entry| #entry.0)),
            Self::Value => quote!(::core::iter::Iterator::map(#items, |#entry| #entry.1)),
        }
    }

    /// A scan of a borrowed collection that a check of the invariants can shorten.
    pub(super) fn narrowable(self, ScanId(id): ScanId, collection: &TokenStream) -> TokenStream {
        self.of(quote!(::hamsaz::__private::scan(#id, #collection)))
    }
}

impl Writer<'_, '_> {
    pub(super) fn call(&mut self, expr: &Expr, callee: &Callee, arguments: &[Expr]) -> TokenStream {
        match hash_order::of_call(self.lowerer, &self.checked.scans, expr) {
            Some(sorting) => self.sortable_call(expr, sorting, arguments, |this| {
                this.call_as_it_is(expr, callee, arguments)
            }),
            None => self.call_as_it_is(expr, callee, arguments),
        }
    }

    pub(super) fn call_value(
        &mut self,
        expr: &Expr,
        update: DefId,
        arguments: &[Expr],
    ) -> TokenStream {
        let span = self.span_of(expr.node);
        let Some(owner) = self.speller.path(&expr.of.arguments[0]) else {
            return quote_spanned!(span=> ::core::compile_error!("hamsaz finds no name for this type here"));
        };
        let name = raw(&self.lowerer.name_of(update));
        let arguments = self.each(arguments);
        // This compiles only if no unmarked `calls` hides the real one.
        let calls = quote_spanned! {span=> {
            use ::hamsaz::Replicated as _;
            ::hamsaz::__private::the_real(<#owner as ::hamsaz::Replicated>::calls, <#owner>::calls)()
        }};
        quote_spanned!(span=> (&#calls).#name(#(#arguments),*))
    }

    fn call_as_it_is(&mut self, expr: &Expr, callee: &Callee, arguments: &[Expr]) -> TokenStream {
        let (entry, model) = match &self.lowerer.declared[callee.function.0].origin {
            &Origin::Marked(source, position) => {
                return self.call_marked(expr, callee, (source, position), arguments);
            }
            Origin::Model(entry, model) => (*entry, model),
        };
        let items = hidden("items");
        match self.checked.scans.get(&expr.node) {
            Some(Role::Narrowable(id, view)) => view.narrowable(*id, &self.expr(&arguments[0])),
            Some(Role::Terms(view)) => view.of(quote!(#items)),
            Some(Role::Total(ScanId(id), collection)) => {
                let collection = self.expr(collection);
                let total = self.call_std(expr, callee, entry, model, arguments);
                quote!(::hamsaz::__private::total(#id, #collection, |#items| #total))
            }
            None => self.call_std(expr, callee, entry, model, arguments),
        }
    }

    fn call_std(
        &mut self,
        expr: &Expr,
        callee: &Callee,
        entry: &Entry,
        model: &Model,
        arguments: &[Expr],
    ) -> TokenStream {
        let signature = &*self.lowerer.declared[callee.function.0].signature;
        // A receiver can say more than the owner does, as in `self: Option<Option<U>>`.
        let own = match signature.receiver {
            Some(Receiver::Value) => signature.parameters.first(),
            Some(Receiver::Reference(_)) => signature.parameters[0].pointee(),
            None => signature.scope.self_type.as_ref(),
        };
        let own = match own {
            // Only the path that the source has says which `Duration` such a constant is of.
            _ if model.is_of_either_duration && model.is_constant => expr.of.clone(),
            Some(own) => own.instantiate(&callee.generics),
            None => Type::UNIT,
        };
        let recorded = self.recorded_form(entry, model, &own, arguments);
        let mut written = Vec::new();
        for (position, (argument, declared)) in
            arguments.iter().zip(&signature.parameters).enumerate()
        {
            let is_receiver = position == 0 && signature.receiver.is_some();
            // Iterating over a `&mut` lends out its elements, as `iter_mut` does.
            let is_changed = declared.head == Head::Mut || entry.name == "into_iter";
            let needs_saving = is_changed && (!is_receiver || model.undo == Undo::SaveWhole);
            let code = if needs_saving { self.saved(argument) } else { self.expr(argument) };
            written.push(if is_receiver && model.stops_early { quote!(&mut #code) } else { code });
        }
        if entry.name == "into_iter" && self.lowerer.program.is_heap(own.peeled()) {
            let name = if own.pointee().is_some() { quote!(iter) } else { quote!(into_iter) };
            let tie_break = self.tie_break(&own.peeled().arguments[0]);
            return quote!(::hamsaz::__private::heap::#name(#(#written,)* #tie_break));
        }
        if model.is_keyed {
            written.push(self.tie_break(&own.arguments[0]));
        }
        if model.is_of_either_duration
            && let [receiver, others @ ..] = &written[..]
        {
            let others = arguments[1..].iter().zip(others);
            let others = others.map(|(it, code)| untyped_literal(it).unwrap_or(code.clone()));
            // A constant cannot call a trait.
            if model.has_real_path() && self.phase != Phase::Const {
                let function = self.std_function(callee, entry, model, &own);
                return quote!(#function(#receiver, #(#others),*));
            }
            let name = format_ident!("{}", entry.name);
            return quote!(#receiver.#name(#(#others),*));
        }
        let function = recorded.unwrap_or_else(|| self.std_function(callee, entry, model, &own));
        if model.is_constant {
            return function;
        }
        // Compiles only if the name that the user wrote means the function that is called.
        let function = match &callee.path {
            Some(path) => quote!(::hamsaz::__private::the_real(#function, #path)),
            None => function,
        };
        let call = quote_spanned!(self.span_of(expr.node)=> #function(#(#written),*));
        let can_make_nan = expr.of.float().is_some() && matches!(entry.owner, "Float" | "Duration");
        let call = if can_make_nan { self.without_nan(call, &expr.of) } else { call };
        if self.phase == Phase::Const && model.is_checked_in_constants(entry) {
            return quote!(::core::option::Option::unwrap(#call));
        }
        // A type that only the result has would be left for rustc to infer.
        let given: Vec<_> = signature.parameters.iter().flat_map(Type::parameters).collect();
        if signature.result.parameters().iter().all(|index| given.contains(index)) {
            return call;
        }
        let Some(of) = self.speller.path(&expr.of) else { return call };
        self.speller.confirmed(quote!(::hamsaz::__private::typed::<#of>(#call)), &expr.of)
    }

    /// The path of what runs for a model whose `Self` is `own`.
    pub(super) fn std_function(
        &mut self,
        callee: &Callee,
        entry: &Entry,
        model: &Model,
        own: &Type,
    ) -> TokenStream {
        let signature = &*self.lowerer.declared[callee.function.0].signature;
        let template = model.path(entry, own, self.phase == Phase::Const);
        let names = signature.scope.generics.iter().map(|(name, of)| (name.as_str(), of));
        let types = names.map(|(name, of)| (name, of.instantiate(&callee.generics)));
        let types = Vec::from_iter(types.chain([("Self", own.clone())]));
        self.filled(template, &types)
    }

    /// The form of a method that records just what it changes, if this call needs it.
    fn recorded_form(
        &mut self,
        entry: &Entry,
        model: &Model,
        own: &Type,
        arguments: &[Expr],
    ) -> Option<TokenStream> {
        let receiver = arguments.first().filter(|_| model.undo == Undo::RecordChange)?;
        let collection = match own.head {
            // An array's elements lie within it, so each write through one finds its own place.
            Head::Array(_) => return None,
            // The last argument of an entry is its map.
            Head::Adt(id) if self.lowerer.program.adt(id).is_entry() => own.arguments.last()?,
            _ => own,
        };
        if !self.is_recorded(collection, self.provenance.carries_state(receiver)) {
            return None;
        }
        let copier = self.copier(collection);
        let name = match entry.owner {
            "OccupiedEntry" => format_ident!("occupied_{}", entry.name),
            _ => format_ident!("{}", entry.name),
        };
        if own.head == Head::Boxed {
            return Some(quote!(::hamsaz::__private::lend_content));
        }
        let collection = self.speller.spell(collection);
        Some(quote!(::hamsaz::__private::Recorded::<#collection, #copier>::#name))
    }

    /// A path of the library, with a type in place of each name of a generic parameter.
    fn filled(&mut self, template: TokenStream, types: &[(&str, Type)]) -> TokenStream {
        let fill = |token| match token {
            TokenTree::Ident(name) if name == library::SHIMS => quote!(::hamsaz::__private),
            TokenTree::Ident(name) if let Some((_, of)) = types.iter().find(|it| name == it.0) => {
                self.speller.spell(of)
            }
            TokenTree::Group(group) => {
                TokenTree::from(Group::new(group.delimiter(), self.filled(group.stream(), types)))
                    .into()
            }
            other => other.into(),
        };
        template.into_iter().map(fill).collect()
    }

    fn call_marked(
        &mut self,
        expr: &Expr,
        callee: &Callee,
        (source, position): (usize, usize),
        arguments: &[Expr],
    ) -> TokenStream {
        self.inherit_saves(callee);
        let item = &self.lowerer.sources[source];
        let routine = &item.routines()[position];
        let signature = &*self.lowerer.declared[callee.function.0].signature;
        let span = self.span_of(expr.node);
        let arguments = self.each(arguments);
        let explicit = signature.explicit.iter().map(|of| of.instantiate(&callee.generics));
        let explicit: Vec<_> = explicit.map(|of| self.speller.spell(&of)).collect();
        let turbofish = (!explicit.is_empty()).then(|| quote!(::<#(#explicit),*>));
        let called = |path: TokenStream| match routine.is_constant {
            true => path,
            false => quote_spanned!(span=> #path #turbofish(#(#arguments),*)),
        };
        let is_in_const = self.phase == Phase::Const && !routine.is_constant;
        let in_phase = |copy| if is_in_const { const_copy_name(&copy) } else { copy };

        if let Some(path) = &callee.path {
            let name =
                if routine.is_constant { free_value_name() } else { in_phase(free_copy_name()) };
            return called(if routine.plain_length().is_some() {
                quote!(#path)
            } else {
                quote!(#path::#name)
            });
        }
        let own =
            signature.scope.self_type.clone().unwrap_or(Type::UNIT).instantiate(&callee.generics);
        let written = &routine.signature.ident;
        let name = match &item.definition {
            _ if self.lowerer.has_inherent_copies(source) => in_phase(item.copy_name(written)),
            Definition::Impl(_) if let Some(of_trait) = item.std_trait() => {
                let of_trait = traits::std_path(&of_trait);
                let own = self.speller.spell(&own);
                let other = signature.parameters.get(1).map(|of| of.instantiate(&callee.generics));
                let other = other.map(|of| self.speller.spell(&of));
                return called(quote!(<#own as #of_trait<#other>>::#written));
            }
            _ => {
                let marked = item.marked_trait().unwrap_or(source);
                if !self.lowerer.is_marked_trait(marked) {
                    let message = format!(
                        "another `{written}` could hide this one: put #[replicated] on its trait"
                    );
                    return quote_spanned!(span=> ::core::compile_error!(#message));
                }
                let name = forwarder_name(&self.lowerer.sources[marked].id, written, span);
                let argument = self.lowerer.argument_of_trait(source);
                let argument =
                    argument.map(|of| self.speller.spell(&of.instantiate(&callee.generics)));
                if let Some(of_trait) = self.trait_path(marked, argument) {
                    // rustc would take what is left out from a bound, which may lead to another impl.
                    if has_word(of_trait.clone(), "_") && self.signature.has_bounds {
                        let message = "a generic function cannot call a trait whose type arguments are not all known here: name them, as in `Trait::<Type>::method(value)`";
                        return quote_spanned!(span=> ::core::compile_error!(#message));
                    }
                    let own = self.speller.spell(&own);
                    return called(quote!(<#own as #of_trait>::#name));
                }
                name
            }
        };
        match (self.speller.path(&own), arguments.split_first()) {
            (Some(owner), _) => called(quote!(<#owner>::#name)),
            (None, Some((receiver, rest))) if signature.receiver.is_some() => {
                quote_spanned!(span=> #receiver.#name #turbofish(#(#rest),*))
            }
            (None, _) => {
                quote_spanned!(span=> ::core::compile_error!("hamsaz finds no name for this type here"))
            }
        }
    }

    /// How the item being expanded names a marked trait, with its first type argument if that is known.
    pub(super) fn trait_path(
        &self,
        marked: usize,
        mut first: Option<TokenStream>,
    ) -> Option<TokenStream> {
        let sources = self.lowerer.sources;
        let Definition::Trait(definition) = &sources[marked].definition else { return None };
        let own = &sources[EXPANDED];
        let mut mentions = own.mentions().into_iter().chain(own.trait_mentions());
        let path = match mentions.find(|(key, _)| own.names.get(key) == Some(&marked)) {
            Some((_, mention)) => mention.path,
            None => Some(definition.ident.clone().into()).filter(|_| marked == EXPANDED)?,
        };
        let arguments =
            definition.generics.type_params().map(|_| first.take().unwrap_or(quote!(_)));
        Some(quote!(#path<#(#arguments),*>))
    }

    /// What a callee saves of its generic parameters, this function saves of the types it gives them.
    fn inherit_saves(&mut self, callee: &Callee) {
        if callee.generics.iter().all(|of| of.parameters().is_empty()) {
            return;
        }
        for index in self.lowerer.saved_parameters(callee.function) {
            self.saved_parameters.append(&mut callee.generics[index].parameters());
        }
    }
}

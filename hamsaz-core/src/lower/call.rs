//! Lowers calls of functions, methods and closures.

use super::body::{BodyLowerer, Typed};
use super::bounds::Bound;
use super::copy::{Address, Note, Receiver};
use super::library::{self, Dispatch};
use super::path::Meaning;
use super::tokens::{bare_expr, bracketed_types, name_of, type_arguments};
use super::{Origin, refusals};
use crate::ir::{AdtId, Expr, FunctionId, Head, Intrinsic, Place, Type};
use quote::{ToTokens, format_ident};
use syn::spanned::Spanned;

/// Starts the name of the method that stands in for `Trait::method(receiver)`.
const QUALIFIED: &str = "__hamsaz_as_";

impl BodyLowerer<'_, '_> {
    /// Fresh types for a function's generic parameters, tied to what the call says of them.
    pub fn instantiate(
        &mut self,
        function: FunctionId,
        owner: Option<&Type>,
        turbofish: &[&syn::Type],
        at: impl ToTokens,
    ) -> Vec<Type> {
        let signature = self.lowerer.declared[function.0].signature.clone();
        let generics: Vec<_> = (0..signature.generics).map(|_| self.inference.fresh()).collect();
        let is_default = signature.intrinsic == Some(Intrinsic::Default);
        if let (Some(owner), Some(own)) = (
            owner,
            if is_default { Some(&signature.result) } else { signature.scope.self_type.as_ref() },
        ) {
            self.unify(&own.instantiate(&generics), owner, &at);
        }
        // A model can have more parameters than std's function, and those come first.
        let skipped = if self.lowerer.routine(function).is_none() && !self.is_model() {
            signature.explicit.len().saturating_sub(turbofish.len())
        } else {
            0
        };
        for (written, parameter) in turbofish.iter().zip(&signature.explicit[skipped..]) {
            let of = self.reader().read(written);
            self.unify(&parameter.instantiate(&generics), &of, written);
        }
        for bound in &signature.bounds {
            self.require(bound.map(|of| of.instantiate(&generics)), &at);
        }
        generics
    }

    /// Checks arguments against types. Closures come last, as the others may decide their types.
    fn arguments<'e>(
        &mut self,
        written: impl IntoIterator<Item = &'e syn::Expr>,
        types: &[Type],
        at: impl ToTokens,
    ) -> Vec<Expr> {
        let written: Vec<_> = written.into_iter().collect();
        if written.len() != types.len() {
            self.refuse(at, format!("the analysis expected {} arguments here", types.len()));
            return Vec::new();
        }
        let mut order: Vec<_> = (0..types.len()).collect();
        order.sort_by_key(|&position| types[position].head == Head::Closure);
        let mut values = vec![Expr::default(); types.len()];
        for position in order {
            values[position] = self.check(written[position], &types[position]);
        }
        values
    }

    fn parameter_types(&self, function: FunctionId, generics: &[Type]) -> Vec<Type> {
        self.lowerer.declared[function.0]
            .signature
            .parameters
            .iter()
            .map(|of| of.instantiate(generics))
            .collect()
    }

    pub fn finish_call(
        &mut self,
        function: FunctionId,
        generics: &[Type],
        arguments: Vec<Expr>,
        at: impl ToTokens,
    ) -> Typed {
        let signature = self.lowerer.declared[function.0].signature.clone();
        let (site, result) = (self.site(&at), signature.result.instantiate(generics));
        if let (Origin::Model(entry, _), false) =
            (&self.lowerer.declared[function.0].origin, self.is_model())
        {
            self.lowerer.program.models_called.insert((entry.owner, entry.name));
            let is_assumption = entry.name == "implies" && self.scope.source == Some(0);
            self.lowerer.assumptions.extend(site.filter(|_| is_assumption));
        }
        // A receiver is refused where it is borrowed.
        let mut others = signature.parameters.iter().skip(usize::from(signature.has_receiver));
        if self.guarded.is_some() && others.any(|of| of.head == Head::Mut) {
            self.refuse(&at, refusals::GUARD_CHANGES);
        }
        if let Some(operation) = signature.intrinsic {
            let arguments =
                arguments.into_iter().zip(self.parameter_types(function, generics)).collect();
            return self.intrinsic(operation, arguments, result, site);
        }
        self.callees.push((function, self.tokens(at)));
        let generics = generics.iter().map(|of| self.slot(of)).collect();
        (Expr::Call { function, generics, arguments, site }, result)
    }

    /// Calls a free function of the library on values that are already lowered.
    pub fn model_function(
        &mut self,
        name: &str,
        arguments: Vec<Typed>,
        at: &dyn ToTokens,
    ) -> Typed {
        let entry = library::find(&[library::FUNCTIONS], name).expect("the library has it");
        let function = self.lowerer.declare_model(entry, &Head::Tuple);
        self.model_call(function, arguments, at)
    }

    pub fn model_call(
        &mut self,
        function: FunctionId,
        arguments: Vec<Typed>,
        at: &dyn ToTokens,
    ) -> Typed {
        let generics = self.instantiate(function, None, &[], at);
        let types = self.parameter_types(function, &generics);
        let arguments = arguments
            .into_iter()
            .zip(&types)
            .map(|(value, of)| self.coerce(value, of, at))
            .collect();
        self.finish_call(function, &generics, arguments, at)
    }

    /// Goes on into the arguments of a refused call, so that their errors are reported too.
    fn skim<'e>(&mut self, arguments: impl IntoIterator<Item = &'e syn::Expr>) -> Typed {
        arguments.into_iter().for_each(|argument| drop(self.check(argument, &Type::REFUSED)));
        (Expr::default(), Type::REFUSED)
    }

    pub fn call(&mut self, expr: &syn::Expr, call: &syn::ExprCall, hint: Option<&Type>) -> Typed {
        let path = match bare_expr(&call.func) {
            syn::Expr::Path(path)
                if path.qself.is_some() || self.local_named(&path.path).is_none() =>
            {
                path
            }
            _ => return self.invoke(call),
        };
        let last = &path.path.segments[path.path.segments.len() - 1];
        match self.meaning(&path.qself, &path.path) {
            Meaning::Constructor(of, variant) => {
                let types: Vec<_> =
                    self.field_types(&of, variant, hint).into_iter().map(|(_, of)| of).collect();
                let fields = self.arguments(&call.args, &types, call);
                self.construct(of, variant, fields)
            }
            Meaning::Method if let Some(receiver) = call.args.first() => {
                let (method, rest) = (last, call.args.iter().skip(1));
                self.instead(
                    Address::of(expr),
                    syn::parse_quote_spanned!(call.span()=> (#receiver).#method(#(#rest),*)),
                    hint,
                )
            }
            Meaning::OfTrait(of_trait) if let Some(receiver) = call.args.first() => {
                let (name, rest) = (name_of(&last.ident), call.args.iter().skip(1));
                let method = format_ident!("{QUALIFIED}{of_trait}_{name}", span = last.span());
                let stand_in =
                    syn::parse_quote_spanned!(call.span()=> (#receiver).#method(#(#rest),*));
                self.instead(Address::of(expr), stand_in, hint)
            }
            Meaning::Routine(function, owner) => {
                let generics = self.instantiate(
                    function,
                    owner.as_ref(),
                    &type_arguments(&last.arguments),
                    call,
                );
                let (types, used) = (self.parameter_types(function, &generics), self.uses.len());
                let arguments = self.arguments(&call.args, &types, call);
                let declared = &self.lowerer.declared[function.0];
                let note = match (&declared.origin, &declared.signature.dispatch, owner) {
                    (&Origin::Marked(source, position), _, owner) => {
                        self.marked_call(source, position, owner.is_none())
                    }
                    (_, Dispatch::Path(_), Some(owner)) => {
                        Note::Default(self.omitted_arguments(&owner, path))
                    }
                    (_, Dispatch::Path(real), None) => Note::StdFunction(real.clone()),
                    (Origin::Model(entry, _), ..) if entry.name == "with_capacity" => {
                        Note::Capacity
                    }
                    _ => return self.finish_call(function, &generics, arguments, call),
                };
                if matches!(note, Note::StdFunction(_)) {
                    let declared = declared.signature.clone();
                    self.note_changed(&call.args, &declared.parameters, &types, used);
                }
                self.notes.push((Address::of(expr), note));
                self.finish_call(function, &generics, arguments, call)
            }
            Meaning::Refused => self.skim(&call.args),
            _ => self.refuse(path, "this is not a function"),
        }
    }

    fn marked_call(&self, source: usize, position: usize, is_free: bool) -> Note {
        if self.lowerer.sources[source].is_laws() {
            Note::OfTrait(self.lowerer.sources[source].routines()[position].signature.ident.clone())
        } else {
            Note::Marked { is_free }
        }
    }

    /// Notes the arguments that a function of std takes as `&mut`, since it records no change.
    fn note_changed<'e>(
        &mut self,
        arguments: impl IntoIterator<Item = &'e syn::Expr>,
        declared: &[Type],
        types: &[Type],
        used: usize,
    ) {
        for ((argument, declared), of) in arguments.into_iter().zip(declared).zip(types) {
            if declared.head == Head::Mut && self.may_borrow_state(used) {
                self.writes.push((Address::of_argument(argument), of.arguments[0].clone()));
            }
        }
    }

    /// How many type arguments `Owner::default()` leaves out of its owner.
    fn omitted_arguments(&self, owner: &Type, path: &syn::ExprPath) -> usize {
        let Some(written) = path.path.segments.iter().nth_back(1) else { return 0 };
        match self.lowerer.marked(&self.scope, &self.scope.imports.expand(&path.path)) {
            _ if !written.arguments.is_empty() || written.ident == "Self" => 0,
            Some(source) => self.lowerer.sources[source].type_parameters(),
            None => owner.arguments.len(),
        }
    }

    fn invoke(&mut self, call: &syn::ExprCall) -> Typed {
        let (closure, of) = self.operand(&call.func);
        match (&of.head, of.arguments.split_last()) {
            (Head::Closure, Some((result, parameters))) => (
                Expr::Invoke(Box::new(closure), self.arguments(&call.args, parameters, call)),
                result.clone(),
            ),
            (Head::Refused, _) => self.skim(&call.args),
            _ => self.refuse(&call.func, "the analysis cannot tell which function this calls"),
        }
    }

    pub fn method_call(&mut self, expr: &syn::Expr, call: &syn::ExprMethodCall) -> Typed {
        let (mut name, receiver) = (name_of(&call.method), self.place(&call.receiver));
        let is_borrowed = self.known(&receiver.1).head == Head::Mut;
        let (mut place, mut of) = self.followed(receiver);
        if is_borrowed && name == "into_iter" && !matches!(of.head, Head::Set(_)) {
            "iter_mut".clone_into(&mut name);
        }
        let is_temporary = matches!(place, Place::Temporary(..));
        if of.head == Head::Adt(AdtId::RANGE) && self.model(&["Iterator"], &name).is_some() {
            let items = Head::Iterator.of(of.arguments.clone());
            let value = self.coerce((Expr::Read(place), of), &items, &call.receiver);
            (place, of) = self.temporary((value, items), self.uses.len());
        }
        let Some(function) = self.method(&of, &name, call) else { return self.skim(&call.args) };
        let signature = self.lowerer.declared[function.0].signature.clone();
        let turbofish = call.turbofish.as_ref().map(bracketed_types).unwrap_or_default();
        let generics = self.instantiate(function, Some(&of), &turbofish, call);
        let types = self.parameter_types(function, &generics);
        let is_mutable = signature.parameters[0].head == Head::Mut;
        self.unify(
            if is_mutable { &types[0].arguments[0] } else { &types[0] },
            &of,
            &call.receiver,
        );
        let leaves_rest = signature.dispatch == Dispatch::StopsEarly
            || (is_mutable && matches!(place, Place::Temporary(..)));
        if of.head == Head::Iterator
            && !self.is_model()
            && !is_temporary
            && (leaves_rest || (is_borrowed && !is_mutable))
        {
            self.refuse(&call.method, format!("the analysis has no model of what `{name}` leaves in an iterator: call it at the end of the chain that makes the iterator"));
        }
        let may_change_state = is_mutable && self.lend(&place, &call.receiver);
        let note = match &self.lowerer.declared[function.0].origin {
            &Origin::Marked(source, position) => self.marked_call(source, position, false),
            Origin::Model(_, model) => {
                let receiver = match model.signature.receiver().map(|receiver| &receiver.kind) {
                    _ if is_mutable => Receiver::Mutable,
                    Some(syn::ReceiverKind::Reference(..)) => Receiver::Shared,
                    _ => Receiver::Owned,
                };
                self.writes.extend(may_change_state.then(|| (Address::of(expr), of.clone())));
                Note::StdMethod {
                    name,
                    dispatch: signature.dispatch.clone(),
                    receiver,
                    is_borrowed,
                }
            }
        };
        self.notes.push((Address::of(expr), note));
        if matches!(of.head, Head::Map(_) | Head::Set(_)) {
            self.require(Bound::Keyed(of.clone()), &call.receiver);
        }
        let mut arguments = vec![match place {
            _ if is_mutable => Expr::Borrow(place),
            Place::Temporary(_, value) => *value,
            place => Expr::Read(place),
        }];
        let used = self.uses.len();
        arguments.extend(self.arguments(&call.args, &types[1..], call));
        if self.lowerer.routine(function).is_none() {
            self.note_changed(&call.args, &signature.parameters[1..], &types[1..], used);
        }
        let lowered = self.finish_call(function, &generics, arguments, call);
        self.note_scan(expr, &of, &lowered);
        lowered
    }

    fn method(&mut self, of: &Type, name: &str, call: &syn::ExprMethodCall) -> Option<FunctionId> {
        if let Some((of_trait, name)) =
            name.strip_prefix(QUALIFIED).and_then(|it| it.split_once('_'))
        {
            let found = self.trait_method(of, of_trait, name);
            let found = found.filter(|f| self.lowerer.declared[f.0].signature.has_receiver);
            if found.is_none() && of.head != Head::Refused {
                self.refuse(&call.method, format!("the analysis finds no #[laws] impl for this call: write `<Type as {of_trait}>::{name}`"));
            }
            return found;
        }
        let marked =
            if let Head::Adt(id) = of.head { self.lowerer.routine_of(id, name) } else { None };
        let entry = self.model(&library::owners(&self.lowerer.program, &of.head), name);
        let function = marked.or_else(|| Some(self.lowerer.declare_model(entry?, &of.head)));
        let message = match &of.head {
            Head::Refused => return None,
            _ if let Some(function) =
                function.filter(|f| self.lowerer.declared[f.0].signature.has_receiver) =>
            {
                return Some(function);
            }
            Head::Variable(_) => {
                "the analysis cannot infer the type that this is called on: write it out".to_owned()
            }
            Head::Opaque(opaque) if !["elapsed", "duration_since"].contains(&name) => format!(
                "the analysis cannot see `{opaque}::{name}`: an opaque type is only cloned, compared and used as a key, and a type of your own needs #[replicated]"
            ),
            head => {
                let is_users =
                    matches!(head, Head::Adt(id) if !self.lowerer.program.adt(*id).is_std);
                refusals::unknown_method(&self.lowerer.program.type_name(of), name, is_users)
            }
        };
        self.refuse(&call.method, message);
        None
    }
}

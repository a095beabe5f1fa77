//! Infers the types of calls by path, of calls of closures, and of paths that are values.

use super::{Checker, LookupForm};
use crate::ir::{Derive, Head, Intrinsic, Type};
use crate::lower::bounds::Bound;
use crate::lower::names::signature::Signature;
use crate::lower::names::{Meaning, NamedTrait, Qualifier};
use crate::lower::syntax::ast::{self, Kind};
use crate::lower::{library, refusals, traits};
use crate::tree::{Callee, DefId, NodeId};
use std::rc::Rc;

/// A function's signature at one use of it.
pub struct Instance {
    pub parameters: Vec<Type>,
    pub result: Type,
}

impl<'a> Checker<'a, '_> {
    /// A callee's signature, in the form that this function has its types in.
    pub(super) fn signature_of(&self, function: DefId) -> Rc<Signature> {
        let declared = &self.lowerer.declared[function.0];
        if self.is_erased() { declared.erased.clone() } else { declared.signature.clone() }
    }

    pub(super) fn fresh_generics(&mut self, signature: &Signature) -> Vec<Type> {
        (0..signature.generics).map(|_| self.unifier.fresh()).collect()
    }

    /// Makes a function the callee of `node`, with fresh types for its generic parameters.
    pub(super) fn instantiate(
        &mut self,
        node: NodeId,
        function: DefId,
        owner: Option<&Type>,
        turbofish: &[Type],
    ) -> Instance {
        let signature = self.signature_of(function);
        let generics = self.fresh_generics(&signature);
        let model = self.lowerer.model(function);
        let own = match &model {
            Some((entry, model)) if entry.owner == library::FUNCTIONS => {
                Some(&signature.result).filter(|_| model.intrinsic() == Some(Intrinsic::Default))
            }
            _ => signature.scope.self_type.as_ref(),
        };
        if let (Some(owner), Some(own)) = (owner, own) {
            self.unify(&own.instantiate(&generics), owner, node);
        }
        // A model can have more parameters than std's function, and those come first.
        let is_std = model.is_some() && !self.is_erased();
        let skipped =
            if is_std { signature.explicit.len().saturating_sub(turbofish.len()) } else { 0 };
        for (written, parameter) in turbofish.iter().zip(&signature.explicit[skipped..]) {
            let parameter = parameter.instantiate(&generics);
            // An iterator or a closure has one type here, whatever Rust calls it.
            if !matches!(parameter.head, Head::Iterator | Head::Closure) {
                self.unify(&parameter, written, node);
            }
        }
        let saves_what_it_lends =
            model.as_ref().is_some_and(|(entry, _)| entry.name == "into_iter");
        for bound in signature.bounds.iter().map(|bound| bound.instantiate(&generics)) {
            // A marked function's traits are checked where it uses them. The undo journal may use
            // `Clone` at any write.
            if model.is_none()
                && matches!(bound, Bound::Derives(_, derive) if derive != Derive::Clone)
            {
                continue;
            }
            if let (Bound::Yields(items, _), false) = (&bound, saves_what_it_lends) {
                self.require(Bound::LendsNothing(items.clone()), node);
            }
            self.require(bound, node);
        }
        let parameters = signature.parameters.iter().map(|of| of.instantiate(&generics)).collect();
        let result = signature.result.instantiate(&generics);
        self.found.callees.insert(node, Callee { function, generics, path: None });
        Instance { parameters, result }
    }

    pub(super) fn turbofish(&self, node: NodeId) -> &'a [Type] {
        self.names.turbofishes.get(&node).map_or(&[], Vec::as_slice)
    }

    /// Checks arguments against types. Closures come last, as the others may decide their types.
    pub(super) fn arguments(&mut self, node: NodeId, arguments: &'a [ast::Expr], types: &[Type]) {
        if arguments.len() != types.len() {
            self.refuse(node, format!("the analysis expected {} arguments here", types.len()));
            return;
        }
        let mut pairs: Vec<_> = arguments.iter().zip(types).collect();
        pairs.sort_by_key(|(_, of)| of.head == Head::Closure);
        for (argument, of) in pairs {
            self.check(argument, of);
        }
    }

    /// Goes on into the arguments of a refused call, so that their errors are reported too.
    pub(super) fn skim(&mut self, arguments: impl IntoIterator<Item = &'a ast::Expr>) -> Type {
        for argument in arguments {
            self.check(argument, &Type::REFUSED);
        }
        Type::REFUSED
    }

    pub(super) fn call(
        &mut self,
        node: NodeId,
        function: &'a ast::Expr,
        arguments: &'a [ast::Expr],
        hint: Option<&Type>,
    ) -> Type {
        let is_item = matches!(function.kind, Kind::Path(_))
            && !matches!(self.meaning(function.id), Meaning::Local(_) | Meaning::LocalConstant(_));
        let instance = if is_item {
            let first = arguments.first().filter(|_| self.needs_receiver(function.id));
            let first = first.map(|argument| self.infer(argument, None));
            self.function_at(node, function.id, first.as_ref(), arguments)
        } else {
            self.closure_in(function)
        };
        let Some(Instance { parameters, result }) = instance else { return self.skim(arguments) };
        self.expect_of_call(&result, &parameters, hint);
        self.arguments(node, arguments, &parameters);
        result
    }

    fn closure_in(&mut self, function: &'a ast::Expr) -> Option<Instance> {
        let of = self.infer(function, None);
        let of = self.peel(function.id, &of);
        if let (Head::Closure, Some((result, parameters))) = (&of.head, of.arguments.split_last()) {
            return Some(Instance { parameters: parameters.to_vec(), result: result.clone() });
        }
        self.refuse_use_of(&of, function.id, "the analysis cannot tell which function this calls");
        None
    }

    /// Whether a path names a trait's function, and only its first argument can say of which impl.
    fn needs_receiver(&self, path: NodeId) -> bool {
        matches!(
            self.meaning(path),
            Meaning::Member { owner, qualifier: Qualifier::Trait(NamedTrait { name, .. }), .. }
                if self.unifier.is_open(&self.unifier.resolve(owner)) && !traits::has_models(name)
        )
    }

    /// The function, constant or constructor that `path` names, as the callee of `node`.
    fn function_at(
        &mut self,
        node: NodeId,
        path: NodeId,
        first: Option<&Type>,
        arguments: &'a [ast::Expr],
    ) -> Option<Instance> {
        match self.meaning(path) {
            Meaning::Constructor(of, variant) => {
                Some(Instance { parameters: self.field_types(of, *variant), result: of.clone() })
            }
            Meaning::Free(function, written) => {
                let instance = self.instantiate(node, *function, None, self.turbofish(path));
                self.found.callees.get_mut(&node)?.path = Some(written.clone());
                Some(instance)
            }
            Meaning::Foreign(function) => {
                Some(self.instantiate(node, *function, None, self.turbofish(path)))
            }
            Meaning::Member { owner, qualifier, name } => {
                let owner = self.known(owner);
                let first = first.map(|of| self.structure(of));
                let anchor = first.as_ref().unwrap_or(&owner).peeled();
                let Some(function) = self.member(anchor, &owner, qualifier, name, arguments) else {
                    let message = self.no_such_member(anchor, qualifier, name);
                    self.refuse_use_of(anchor, path, message);
                    return None;
                };
                // The `Self` of `Iterator::map` may be a range, which coerces to an iterator.
                let is_iterator =
                    matches!(qualifier, Qualifier::Trait(it) if traits::is_iterator(&it.name));
                let owner = Some(&owner).filter(|_| !is_iterator);
                let mut instance = self.instantiate(node, function, owner, self.turbofish(path));
                let model = self.lowerer.model(function);
                if let Some(owner) = owner
                    && model.is_some_and(|(_, it)| it.is_of_either_duration && it.is_constant)
                {
                    instance.result = owner.clone();
                }
                match qualifier {
                    Qualifier::None => self.note_lookup(node, LookupForm::OfType),
                    Qualifier::Trait(of_trait) => {
                        self.note_lookup(node, LookupForm::OfTrait(of_trait.path.clone()));
                        self.give_trait_argument(node, of_trait, &instance);
                    }
                }
                Some(instance)
            }
            Meaning::Refused | Meaning::Unprinted => None,
            Meaning::Local(_)
            | Meaning::LocalConstant(_)
            | Meaning::Number(..)
            | Meaning::Float(..) => {
                self.refuse(path, "this is not a function");
                None
            }
        }
    }

    /// The type argument that a path gives a trait can decide the types of the call.
    fn give_trait_argument(&mut self, node: NodeId, of_trait: &NamedTrait, instance: &Instance) {
        let Some(argument) = &of_trait.argument else { return };
        let Callee { function, generics, .. } = self.found.callees[&node].clone();
        let declared = match (self.lowerer.place_of(function), of_trait.name.as_str()) {
            (Some((source, _)), _) => {
                let declared = self.lowerer.header_of(source).and_then(|header| header.argument);
                declared.map(|of| of.instantiate(&generics))
            }
            (None, "From" | "TryFrom") => instance.parameters.first().cloned(),
            (None, "Into") => Some(instance.result.clone()),
            (None, "TryInto" | "AsRef") => instance.result.arguments.first().cloned(),
            (None, _) => instance.parameters.get(1).and_then(Type::pointee).cloned(),
        };
        if let Some(declared) = declared {
            self.unify(&declared, argument, node);
        }
    }

    fn no_such_member(&self, owner: &Type, qualifier: &Qualifier, name: &str) -> String {
        match qualifier {
            _ if matches!(owner.head, Head::Variable(_)) => {
                "the analysis cannot infer the type that this is called on: write it out".to_owned()
            }
            Qualifier::None if name == "calls" && self.is_marked(owner) => {
                "name the update at once, as in `Self::calls().release(id)`".to_owned()
            }
            Qualifier::None => {
                refusals::unknown_method(&self.name_of(owner), name, self.is_marked(owner))
            }
            Qualifier::Trait(of_trait) => {
                refusals::unmarked_impl(&of_trait.name, &self.name_of(owner))
            }
        }
    }

    /// A path that is not called. A function becomes a closure that calls it.
    pub(super) fn path_value(&mut self, node: NodeId, hint: Option<&Type>) -> Type {
        let hint = hint.map(|of| self.known(of));
        match self.meaning(node) {
            Meaning::Local(local) => return self.found.locals[local.0].clone(),
            Meaning::LocalConstant(position) => {
                return self.names.types[&self.names.constants[*position].id].clone();
            }
            Meaning::Number(_, of) | Meaning::Float(_, of) => return of.clone(),
            Meaning::Unprinted => return Head::Ref.of([Head::Str.into()]),
            Meaning::Constructor(of, variant) if self.field_types(of, *variant).is_empty() => {
                return of.clone();
            }
            _ => {}
        }
        let expected =
            hint.as_ref().filter(|of| of.head == Head::Closure && of.arguments.len() > 1);
        let first = expected.filter(|_| self.needs_receiver(node)).map(|of| &of.arguments[0]);
        let Some(Instance { parameters, result }) = self.function_at(node, node, first, &[]) else {
            return Type::REFUSED;
        };
        let callee = self.found.callees.get(&node);
        if callee.is_some_and(|callee| self.lowerer.is_constant(callee.function)) {
            return result;
        }
        Head::Closure.of(parameters.into_iter().chain([result]))
    }
}

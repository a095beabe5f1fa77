//! Infers `Type::calls().update(..)`, which builds a call and does not make it.

use super::Checker;
use super::call::Instance;
use crate::ir::{Head, Type};
use crate::lower::library;
use crate::lower::names::{Meaning, Qualifier};
use crate::lower::syntax::ast::{self, Kind};
use crate::lower::tokens::name_of;
use crate::tree::NodeId;
use syn::Error;

impl<'a> Checker<'a, '_> {
    /// The type whose `Replicated::calls` an expression calls, if that is all that it does.
    pub(super) fn owner_of_calls(&mut self, receiver: &ast::Expr) -> Option<Type> {
        let Kind::Call(function, arguments) = &receiver.kind else { return None };
        let Meaning::Member { owner, qualifier, name } = self.meaning(function.id) else {
            return None;
        };
        if name != "calls" || !arguments.is_empty() {
            return None;
        }
        let owner = self.known(owner);
        let is_of_hamsaz = match qualifier {
            Qualifier::Trait(it) => it.name == "Replicated" && it.marked.is_none(),
            Qualifier::None => self.member(&owner, &owner, qualifier, name, &[]).is_none(),
        };
        (is_of_hamsaz && self.is_marked(&owner)).then_some(owner)
    }

    pub(super) fn call_value(
        &mut self,
        node: NodeId,
        owner: Type,
        method: &syn::Ident,
        arguments: &'a [ast::Expr],
    ) -> Type {
        let Head::Adt(id) = owner.head else { return Type::REFUSED };
        let impls = self.lowerer.own_impls(id).filter(|it| !it.with_updates().is_empty());
        let mut updates = impls.into_iter().flat_map(|impls| impls.updates());
        let Some((place, _)) = updates.find(|(_, update)| update.name() == name_of(method)) else {
            let owner = self.name_of(&owner);
            let message = match impls {
                Some(_) => format!("`{owner}` has no update `{method}`"),
                None => format!("`{owner}` is no object, so it has no calls"),
            };
            self.errors.push(Error::new_spanned(method, message));
            return self.skim(arguments);
        };
        if !owner.parameters().is_empty() {
            let message = "a generic type is an object only for some type arguments, so its own \
                code cannot build its calls: put it in an object that is not generic, and schedule there";
            self.refuse(node, message);
            return self.skim(arguments);
        }
        let update = self.lowerer.declare(place.0, place.1);
        let Instance { parameters, .. } = self.instantiate(node, update, Some(&owner), &[]);
        // The update does not run here, so it is no callee, and it may be the function itself.
        self.found.callees.remove(&node);
        self.found.call_values.insert(node, update);
        self.arguments(node, arguments, &parameters[1..]);
        self.lowerer.std_adt(library::CALL).map_or(Type::REFUSED, |id| Head::Adt(id).of([owner]))
    }
}

//! Finds the function that a method call or `Type::name` means, in the order in which rustc does.

use super::call::Instance;
use super::{AdjustmentKind, Checker, LookupForm, is_range, is_textual};
use crate::ir::{Derive, Head, Type};
use crate::lower::bounds::Bound;
use crate::lower::library::{self, Entry};
use crate::lower::names::Qualifier;
use crate::lower::names::signature::Receiver;
use crate::lower::syntax::ast::{self, Kind};
use crate::lower::tokens::name_of;
use crate::lower::{refusals, traits};
use crate::tree::{DefId, Mutability, NodeId};
use std::collections::BTreeSet;
use syn::Error;

/// A method, and what is done to the receiver for it.
struct Pick {
    function: DefId,
    /// How many references are followed.
    derefs: usize,
    /// How the place that this leads to is then borrowed.
    borrow: Option<Mutability>,
}

/// The ways of passing a receiver that Rust tries, in order. It follows the references one by one,
/// and at each tries the value itself, then a `&` and then a `&mut` to it.
fn attempts(of: &Type) -> impl Iterator<Item = (usize, Option<Mutability>, Type)> {
    let places = std::iter::successors(Some(of), |of| of.dereferenced()).enumerate();
    places.flat_map(|(derefs, place)| {
        [None, Some(Mutability::Shared), Some(Mutability::Mutable)].map(|borrow| {
            (derefs, borrow, borrow.map_or_else(|| place.clone(), |it| it.to(place.clone())))
        })
    })
}

impl Pick {
    /// The types of receiver that Rust tries, up to this one.
    fn tried(&self, of: &Type) -> Vec<Type> {
        let mut tried = Vec::new();
        for (derefs, borrow, receiver) in attempts(of) {
            tried.push(receiver);
            if (derefs, borrow) == (self.derefs, self.borrow) {
                break;
            }
        }
        tried
    }
}

impl<'a> Checker<'a, '_> {
    pub(super) fn method_call(
        &mut self,
        node: NodeId,
        receiver: &'a ast::Expr,
        method: &syn::Ident,
        arguments: &'a [ast::Expr],
        hint: Option<&Type>,
    ) -> Type {
        let name = name_of(method);
        let of = match library::changes_slices(&name) {
            true => self.infer_whole(receiver),
            false => self.infer(receiver, None),
        };
        let of = self.structure(&of);
        if self.is_ambiguous(of.unboxed(), &name) {
            let message = format!(
                "this type has more than one `{name}`, and the analysis cannot see which traits are in scope: write `Trait::{name}(value, ..)`"
            );
            self.errors.push(Error::new_spanned(method, message));
            return self.skim(arguments);
        }
        let pick = match self.is_erased() {
            true => self.pick_erased(&of, &name),
            false => self.pick(&of, &name, arguments),
        };
        let Some(pick) = pick else {
            let message = self.no_such_method(of.unboxed(), &name);
            self.errors.extend(message.map(|message| Error::new_spanned(method, message)));
            return self.skim(arguments);
        };
        let pick = self.leaving_the_rest(receiver, &of, &pick).unwrap_or(pick);
        let Instance { parameters, result } =
            self.instantiate(node, pick.function, None, self.turbofish(node));
        self.note_lookup(node, LookupForm::Method(pick.tried(&of)));
        let is_iterator = parameters[0].peeled().head == Head::Iterator;
        if is_iterator && !self.is_erased() && self.loses_the_rest(receiver, &of, &pick) {
            let message = format!(
                "the analysis has no model of what `{name}` leaves in an iterator: call it at the end of the chain that makes the iterator"
            );
            self.errors.push(Error::new_spanned(method, message));
        }
        let adjusted = self.adjust_receiver(receiver.id, of, &pick, is_iterator);
        self.unify(&parameters[0], &adjusted, receiver.id);
        if matches!(adjusted.peeled().head, Head::Map(_) | Head::Set(_))
            || self.lowerer.program.is_heap(adjusted.peeled())
        {
            self.require(Bound::Keyed(adjusted.peeled().clone()), receiver.id);
        }
        self.expect_of_call(&result, &parameters[1..], hint);
        self.arguments(node, arguments, &parameters[1..]);
        if let ([factor], [_, of]) = (arguments, &parameters[..]) {
            self.settle_factor(&name, &adjusted, factor, of);
        }
        // The model takes a `&Self`, but rustc coerces to that only if the type has no other impl.
        if name == "partial_cmp"
            && arguments.iter().any(|it| self.found.adjustments.contains_key(&it.id))
            && self.marked_impls("PartialOrd", adjusted.peeled(), None).iter().any(|&it| {
                let declared = self.signature_of(it);
                declared.parameters[0] != declared.parameters[1]
            })
        {
            self.refuse(node, "the analysis reads `partial_cmp` only between two values of one type: use `<` and `>`");
        }
        result
    }

    /// Whether a type has methods of this name in two traits, or in a trait and in std, and no marked
    /// one of its own.
    fn is_ambiguous(&mut self, of: &Type, name: &str) -> bool {
        let routines = self.trait_routines(of, &Qualifier::None, name);
        let trait_of = |it| (self.lowerer.trait_name_of(it), self.lowerer.marked_trait_of(it));
        let traits: BTreeSet<_> = routines.into_iter().map(trait_of).collect();
        let of_std = self.inherent_model(of, name).filter(|_| !traits.is_empty());
        (traits.len() > 1 || of_std.is_some()) && self.lowerer.inherent_routine(of, name).is_none()
    }

    fn adjust_receiver(
        &mut self,
        node: NodeId,
        mut of: Type,
        pick: &Pick,
        is_iterator: bool,
    ) -> Type {
        for _ in 0..pick.derefs {
            let step = AdjustmentKind::to_content_of(&of);
            of = of.arguments[0].clone();
            self.adjust(node, step, &of);
        }
        let mut borrow = pick.borrow;
        // A `&mut` is borrowed again and not moved, so that it can be used afterwards.
        if borrow.is_none() && of.head == Head::Mut {
            borrow = Some(Mutability::Mutable);
            of = of.arguments[0].clone();
            self.adjust(node, AdjustmentKind::Deref, &of);
        }
        if is_iterator && is_range(&of) {
            of = Head::Iterator.of(of.arguments);
            self.adjust(node, AdjustmentKind::AsIterator, &of);
        }
        if let Some(mutability) = borrow {
            of = mutability.to(of);
            self.adjust(node, AdjustmentKind::Borrow(mutability), &of);
        }
        of
    }

    /// The other model of a method that stops early, for an iterator that lives on after the call.
    fn leaving_the_rest(&mut self, receiver: &ast::Expr, of: &Type, pick: &Pick) -> Option<Pick> {
        let (entry, model) = self.lowerer.model(pick.function)?;
        let is_iterator = of.peeled().head == Head::Iterator;
        if self.is_erased()
            || !model.stops_early
            || !is_iterator
            || !self.loses_the_rest(receiver, of, pick)
        {
            return None;
        }
        let entry = library::find(&[library::ITERATOR], &format!("model_{}_in_place", entry.name))?;
        Some(Pick {
            function: self.lowerer.declare_model(entry, &Head::Iterator),
            derefs: std::iter::successors(of.pointee(), |of| of.pointee()).count(),
            borrow: Some(Mutability::Mutable),
        })
    }

    /// Whether a method of iterators changes one that lives on, in a way that its model does not.
    fn loses_the_rest(&self, receiver: &ast::Expr, of: &Type, pick: &Pick) -> bool {
        let Some((_, model)) = self.lowerer.model(pick.function) else { return false };
        let is_place = matches!(
            receiver.kind,
            Kind::Path(_) | Kind::Field(..) | Kind::Deref(_) | Kind::Index(..)
        );
        let is_borrowed = of.pointee().is_some();
        match self.signature_of(pick.function).receiver {
            Some(Receiver::Reference(Mutability::Shared)) | None => false,
            Some(Receiver::Reference(Mutability::Mutable)) => {
                is_range(of.peeled()) && (is_place || is_borrowed)
            }
            Some(Receiver::Value) => is_borrowed || (is_place && model.stops_early),
        }
    }

    fn no_such_method(&self, of: &Type, name: &str) -> Option<String> {
        Some(match &of.head {
            Head::Refused => return None,
            Head::Variable(_) => {
                "the analysis cannot infer the type that this is called on: write it out".to_owned()
            }
            Head::Opaque(opaque) if opaque.known.is_none() => {
                refusals::method_of_opaque(opaque, name)
            }
            Head::Parameter(_) => format!(
                "the analysis cannot see `{name}` on a type parameter: put #[replicated] on the trait that has it, and on its impls"
            ),
            _ => refusals::unknown_method(&self.name_of(of), name, self.is_marked(of)),
        })
    }

    /// In a model, a name has one meaning for the type behind all pointers.
    fn pick_erased(&mut self, of: &Type, name: &str) -> Option<Pick> {
        let derefs = std::iter::successors(of.pointee(), |of| of.pointee()).count();
        let of = of.peeled();
        let function = self.inherent_model(of, name).or_else(|| self.trait_model(of, name))?;
        let is_mutable =
            self.signature_of(function).receiver? == Receiver::Reference(Mutability::Mutable);
        Some(Pick { function, derefs, borrow: is_mutable.then_some(Mutability::Mutable) })
    }

    /// For each of the [`attempts`], a type's own methods come before those of traits.
    fn pick(&mut self, of: &Type, name: &str, arguments: &'a [ast::Expr]) -> Option<Pick> {
        let own = self.lowerer.inherent_routine(of.unboxed(), name);
        let mut of_traits = self.trait_routines(of.peeled(), &Qualifier::None, name);
        if of.peeled().head == Head::Boxed {
            of_traits.extend(self.trait_routines(of.unboxed(), &Qualifier::None, name));
            of_traits.sort();
            of_traits.dedup();
        }
        let is_marked_name = own.is_some() || !of_traits.is_empty();
        attempts(of).find_map(|(derefs, borrow, receiver)| {
            let function = own
                .filter(|&function| self.takes(function, &receiver))
                .or_else(|| self.model_for(&receiver, |this, of| this.inherent_model(of, name)))
                .or_else(|| {
                    let mut fitting = of_traits.clone();
                    fitting.retain(|&function| self.takes(function, &receiver));
                    self.overload(fitting, 1, arguments)
                })
                .or_else(|| {
                    self.model_for(&receiver, |this, of| {
                        this.trait_model(of, name)
                            .filter(|&it| this.has_trait(of, it, is_marked_name))
                    })
                })?;
            Some(Pick { function, derefs, borrow })
        })
    }

    /// Whether a marked function is a method whose receiver can have this type.
    fn takes(&mut self, function: DefId, receiver: &Type) -> bool {
        let signature = self.signature_of(function);
        let takes_with = |this: &mut Self, own: Option<&Type>| {
            let generics = this.fresh_generics(&signature);
            if let Some(own) = own {
                this.unifier.unify(&generics[0], own);
            }
            signature.receiver.is_some()
                && this.unifier.can_unify(&signature.parameters[0].instantiate(&generics), receiver)
        };
        if !self.lowerer.is_of_marked_trait(function) {
            return takes_with(self, None);
        }
        // The `Self` of a trait's own method is the type that was asked, or a reference with an impl.
        let headers = self.lowerer.references_with_default(function);
        let places = std::iter::successors(Some(receiver), |of| of.pointee());
        let has_impl = |of: &Type| headers.iter().any(|it| it.matching(of, None).is_some());
        places
            .filter(|of| of.pointee().is_none() || has_impl(of))
            .any(|of| takes_with(self, Some(of)))
    }

    /// The model that `find` gives for a `Self` such that the method's receiver has this type.
    fn model_for(
        &mut self,
        receiver: &Type,
        mut find: impl FnMut(&mut Self, &Type) -> Option<DefId>,
    ) -> Option<DefId> {
        let by_reference =
            Mutability::of(receiver).map(Receiver::Reference).zip(receiver.pointee());
        [(Receiver::Value, receiver)].into_iter().chain(by_reference).find_map(|(kind, own)| {
            find(self, own).filter(|&function| self.signature_of(function).receiver == Some(kind))
        })
    }

    fn entry(&self, owners: &[&str], name: &str) -> Option<&'static Entry> {
        let entry = library::find_for(&self.signature.scope, owners, name)?;
        // These come from a trait that may not be in scope, so a marked trait may have the name.
        let is_optional = matches!(name, "context" | "with_context" | "write_str")
            && !entry.is_of_another_crate();
        let of_traits = self.lowerer.sources.iter().filter(|source| source.of_trait().is_some());
        let is_taken =
            || of_traits.flat_map(|source| source.routines()).any(|it| it.name() == name);
        Some(entry)
            .filter(|_| !(is_optional && self.signature.scope.source.is_some() && is_taken()))
    }

    fn inherent_model(&mut self, of: &Type, name: &str) -> Option<DefId> {
        let entry = self.entry(&library::owners(&self.lowerer.program, &of.head), name)?;
        Some(self.lowerer.declare_model(entry, &of.head))
    }

    /// A method of `Iterator`, or of one of the traits that any type may have.
    fn trait_model(&mut self, of: &Type, name: &str) -> Option<DefId> {
        let iterates = of.head == Head::Iterator || is_range(of);
        let entry = self.entry(&[library::ITERATOR], name).filter(|_| iterates);
        let entry = entry.or_else(|| self.entry(&[library::ANY], name))?;
        Some(self.lowerer.declare_model(entry, &Head::Iterator))
    }

    /// Whether a type has the trait of this model. An impl that is not marked cannot be seen, so a
    /// marked type is taken to have it, unless it has a marked method of the same name.
    fn has_trait(&self, of: &Type, function: DefId, is_marked_name: bool) -> bool {
        let signature = self.signature_of(function);
        let own = signature.scope.self_type.clone().unwrap_or(Type::REFUSED);
        let is_derived = |derive: Derive, of: &Type| {
            !is_marked_name || derive.obstacle(&self.lowerer.program, of).is_none()
        };
        signature.bounds.iter().all(|bound| match bound {
            Bound::Derives(subject, Derive::Clone) if *subject == own => match of.head {
                Head::Mut | Head::Str | Head::Slice => false,
                Head::Ref => true,
                _ => is_derived(Derive::Clone, of),
            },
            Bound::Owned(subject, _) if *subject == own => {
                of.head != Head::Mut && is_derived(Derive::Clone, of.peeled())
            }
            // A reference is displayed as its target is, whose model may say more.
            Bound::Derives(subject, Derive::Display) if *subject == own => {
                of.dereferenced().is_none() && is_derived(Derive::Display, of)
            }
            Bound::Derives(subject, derive) | Bound::Compares(subject, _, derive)
                if *subject == own =>
            {
                let is_ordered = *derive != Derive::PartialEq;
                let of = of.peeled();
                of.head != Head::Iterator
                    && !(is_ordered && is_range(of))
                    && is_derived(*derive, of)
            }
            Bound::Yields(subject, _) if *subject == own => self.item_type(of).is_some(),
            Bound::Text(subject) if *subject == own => {
                is_textual(of) || self.assumes(&Bound::Text(of.clone()))
            }
            _ => true,
        })
    }

    /// The routines of this name in the marked traits and trait impls that a type has.
    fn trait_routines(&mut self, of: &Type, qualifier: &Qualifier, name: &str) -> Vec<DefId> {
        let assumed = self.signature.bounds.iter().filter_map(|bound| match bound {
            Bound::Implements(subject, source) if subject == of => Some(*source),
            _ => None,
        });
        let assumed: Vec<_> = assumed.collect();
        self.lowerer.trait_routines(of, &assumed, qualifier, name)
    }

    /// Chooses among the impls of one generic trait, by the arguments after the first `skipped`.
    fn overload(
        &mut self,
        mut candidates: Vec<DefId>,
        skipped: usize,
        arguments: &'a [ast::Expr],
    ) -> Option<DefId> {
        for (position, argument) in arguments.iter().enumerate() {
            if candidates.len() < 2 || argument.is_closure() {
                continue;
            }
            let found = self.infer(argument, None);
            let found = self.known(&found);
            candidates.retain(|&function| {
                // A default method stands for impls whose type arguments its signature does not show.
                if self.lowerer.is_of_marked_trait(function) {
                    return true;
                }
                let signature = self.signature_of(function);
                let generics = self.fresh_generics(&signature);
                let parameter = signature.parameters.get(skipped + position);
                parameter
                    .is_some_and(|of| self.unifier.can_unify(&of.instantiate(&generics), &found))
            });
        }
        <[DefId; 1]>::try_from(candidates).ok().map(|[only]| only)
    }

    /// What `Owner::name` or `Trait::name` means. `anchor` is the type whose impls are searched.
    pub(super) fn member(
        &mut self,
        anchor: &Type,
        owner: &Type,
        qualifier: &Qualifier,
        name: &str,
        arguments: &'a [ast::Expr],
    ) -> Option<DefId> {
        let mut inherent = None;
        if matches!(qualifier, Qualifier::None) {
            let own = self.lowerer.inherent_routine(owner, name);
            inherent = own.or_else(|| self.inherent_model(owner, name));
        }
        let model = inherent.and_then(|function| self.lowerer.model(function));
        if inherent.is_some()
            && !model.is_some_and(|(entry, _)| entry.comes_through_deref(&owner.head))
        {
            return inherent;
        }
        let mut candidates = self.trait_routines(anchor, qualifier, name);
        candidates.retain(|&function| {
            let signature = self.signature_of(function);
            let generics = self.fresh_generics(&signature);
            let own = signature.scope.self_type.as_ref().map(|of| of.instantiate(&generics));
            own.is_some_and(|own| self.unifier.can_unify(&own, owner))
        });
        if !candidates.is_empty() {
            return self.overload(candidates, 0, arguments);
        }
        if inherent.is_some() {
            return inherent;
        }
        match qualifier {
            Qualifier::Trait(of_trait) if !traits::has_models(&of_trait.name) => None,
            _ if name == "default" => {
                let entry = self.entry(&[library::FUNCTIONS], name)?;
                Some(self.lowerer.declare_model(entry, &Head::Tuple))
            }
            Qualifier::Trait(of_trait) if traits::is_iterator(&of_trait.name) => {
                self.trait_model(&Head::Iterator.into(), name)
            }
            Qualifier::Trait(_) => self.trait_model(&Type::UNIT, name),
            Qualifier::None => self.trait_model(owner, name),
        }
    }
}

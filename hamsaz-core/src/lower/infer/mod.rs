//! The third pass: infers the type of each node, the callee of each call, and each coercion.
//!
//! It follows rustc wherever the choice can show. The bodies of the models go through it too, but
//! with shared references erased, so that they need no `&`, `*` or `clone`.

mod call;
mod call_value;
mod coerce;
mod control;
mod expr;
mod foreign;
mod method;
mod obligations;
mod operators;
mod pattern;
mod solve;
mod unify;

pub use unify::Unifier;

use super::bounds::Bound;
use super::names::signature::Signature;
use super::names::{Meaning, Resolutions};
use super::syntax::ast;
use super::{Lowerer, refusals};
use crate::ir::{AdtId, Head, Type};
use crate::tree::{BindingMode, Callee, DefId, Mutability, NodeId, Requirement, Target};
use obligations::Obligation;
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;
use syn::Error;

/// What inference found out about one function.
#[derive(Default)]
pub struct Inferred {
    /// The type of each expression before its adjustments, and of the place that a pattern matches.
    pub types: FxHashMap<NodeId, Type>,
    pub locals: Vec<Type>,
    /// What is done to the value of an expression before it is used.
    pub adjustments: FxHashMap<NodeId, Vec<Adjustment>>,
    /// For calls, for operators of marked impls, and for paths to functions and constants.
    pub callees: FxHashMap<NodeId, Callee>,
    /// The update whose call each `Type::calls().update(..)` builds.
    pub call_values: FxHashMap<NodeId, DefId>,
    /// The position of the field that an expression names.
    pub fields: FxHashMap<NodeId, usize>,
    /// Each `items[..]` that stands for `items` itself, because it is changed.
    pub whole_slices: FxHashSet<NodeId>,
    /// The type of what each `?` returns.
    pub failures: FxHashMap<NodeId, Type>,
    /// How many references a pattern looks through without saying so.
    pub peeled: FxHashMap<NodeId, usize>,
    pub modes: FxHashMap<NodeId, BindingMode>,
    /// Each `?` that converts its error with a `From` that is not marked.
    pub unseen_conversions: FxHashSet<NodeId>,

    pub requirements: Vec<Requirement>,
    pub lookups: Vec<Lookup>,
}

/// A call, or a path to a member, and how its function was looked for.
pub struct Lookup {
    pub node: NodeId,
    pub callee: Callee,
    pub form: LookupForm,
}

pub enum LookupForm {
    /// `value.name(..)`. It lists the types of receiver that were tried, and the last fitted.
    Method(Vec<Type>),
    /// `Type::name`.
    OfType,
    /// `Trait::name`, with the trait's path.
    OfTrait(syn::Path),
}

#[derive(Clone)]
pub struct Adjustment {
    pub kind: AdjustmentKind,
    /// The type afterwards.
    pub to: Type,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AdjustmentKind {
    Deref,
    Unbox,
    Unsize,
    Borrow(Mutability),
    AsIterator,
    AsClosure,
    /// From a `Box` of some error to a `Box<dyn Error>`.
    AsError,
}

struct Checker<'a, 's> {
    lowerer: &'a mut Lowerer<'s>,
    signature: Rc<Signature>,
    function: &'a ast::Function,
    names: &'a Resolutions<'a>,
    unifier: Unifier,
    found: Inferred,
    /// The type of the value with which each target is left.
    targets: FxHashMap<Target, Type>,
    /// What may still decide a type.
    pending: Vec<(Obligation, NodeId)>,
    /// What is only checked, once all types are known.
    deferred: Vec<(Bound, NodeId)>,
    errors: &'a mut Vec<Error>,
}

pub fn infer<'a>(
    lowerer: &'a mut Lowerer<'_>,
    signature: Rc<Signature>,
    function: &'a ast::Function,
    names: &'a Resolutions<'a>,
    errors: &'a mut Vec<Error>,
) -> Inferred {
    let mut unifier = names.unifier.clone();
    let locals = names.locals.iter().map(|_| unifier.fresh()).collect();
    let mut checker = Checker {
        lowerer,
        signature,
        function,
        names,
        unifier,
        found: Inferred { locals, ..Inferred::default() },
        targets: FxHashMap::default(),
        pending: Vec::new(),
        deferred: Vec::new(),
        errors,
    };
    checker.function();
    checker.finish()
}

impl Inferred {
    fn types_mut(&mut self) -> impl Iterator<Item = &mut Type> {
        let adjusted = self.adjustments.values_mut().flatten().map(|it| &mut it.to);
        let generics = self.callees.values_mut().flat_map(|callee| &mut callee.generics);
        let of_nodes = self.types.values_mut().chain(self.failures.values_mut());
        let required = self.requirements.iter_mut().map(|it| &mut it.of);
        let looked_up = self.lookups.iter_mut().flat_map(|lookup| {
            let tried = match &mut lookup.form {
                LookupForm::Method(tried) => &mut tried[..],
                LookupForm::OfType | LookupForm::OfTrait(_) => &mut [],
            };
            lookup.callee.generics.iter_mut().chain(tried)
        });
        of_nodes
            .chain(&mut self.locals)
            .chain(adjusted)
            .chain(generics)
            .chain(required)
            .chain(looked_up)
    }
}

impl<'a> Checker<'a, '_> {
    fn function(&mut self) {
        let function = self.function;
        let signature = self.signature.clone();
        for (pattern, of) in function.parameters.iter().zip(&signature.parameters) {
            self.bind(pattern, of);
        }
        for constant in &self.names.constants {
            self.check(&constant.value, &self.names.types[&constant.id]);
        }
        for guard in &function.guards {
            self.condition(guard);
        }
        self.targets.insert(Target(function.id), signature.result.clone());
        self.check(&function.body, &signature.result);
        for promise in &function.promises {
            for (name, old) in &promise.olds {
                let of = self.infer(old, None);
                self.bind(name, &of);
            }
            let own = signature.scope.self_type.clone().unwrap_or(Type::REFUSED);
            self.bind(&promise.this, &Mutability::Shared.to(own));
            self.bind(&promise.result, &signature.result);
            self.condition(&promise.condition);
        }
    }

    fn condition(&mut self, condition: &'a ast::Condition) {
        self.targets.insert(Target(condition.id), Type::BOOL);
        self.check(&condition.holds, &Type::BOOL);
    }

    fn finish(mut self) -> Inferred {
        self.settle();
        self.unifier.close();
        for of in self.found.types_mut() {
            *of = self.unifier.resolve(of);
        }
        self.found
    }

    fn is_erased(&self) -> bool {
        self.signature.scope.is_erased
    }

    /// Notes how the callee of a node was found, once the node has one.
    fn note_lookup(&mut self, node: NodeId, form: LookupForm) {
        if !self.is_erased() {
            let callee = self.found.callees[&node].clone();
            self.found.lookups.push(Lookup { node, callee, form });
        }
    }

    fn meaning(&self, node: NodeId) -> &'a Meaning {
        self.names.meanings.get(&node).unwrap_or(&Meaning::Refused)
    }

    fn refuse(&mut self, at: NodeId, message: impl std::fmt::Display) -> Type {
        self.errors.push(Error::new_spanned(&self.function.origins[at.0], message));
        Type::REFUSED
    }

    /// Refuses a use of a value of this type, unless the value has its error already.
    fn refuse_use_of(&mut self, of: &Type, at: NodeId, message: impl std::fmt::Display) -> Type {
        if of.head == Head::Refused { Type::REFUSED } else { self.refuse(at, message) }
    }

    fn name_of(&self, of: &Type) -> String {
        self.lowerer.program.type_name(&self.unifier.resolve(of))
    }

    fn mismatch(&self, expected: &Type, found: &Type) -> String {
        let [expected, found] = [expected, found].map(|of| self.name_of(of));
        let hint = if expected.contains("anyhow::Error") { refusals::RESULT_ALIAS } else { "" };
        format!("the analysis expected `{expected}` here, and found `{found}`{hint}")
    }

    fn unify(&mut self, expected: &Type, found: &Type, at: NodeId) {
        if !self.unifier.unify(expected, found) {
            self.refuse_mismatch(expected, found, at);
        }
    }

    fn refuse_mismatch(&mut self, expected: &Type, found: &Type, at: NodeId) {
        // An alias that is not marked fits nothing, and that is the one mistake.
        let unmarked = [expected, found].into_iter().find_map(|of| {
            let Head::Opaque(opaque) = self.unifier.resolve(of).erased().head else { return None };
            let first_use = self.lowerer.foreign.get(&opaque.written)?;
            let error = Error::new_spanned(first_use, refusals::unmarked_type(&opaque));
            (!self.lowerer.vouched().contains(&opaque.written)).then_some(error)
        });
        match unmarked {
            Some(error) => self.errors.push(error),
            None => drop(self.refuse(at, self.mismatch(expected, found))),
        }
    }

    /// A type as far as it can be known by now.
    fn known(&mut self, of: &Type) -> Type {
        let resolved = self.unifier.resolve(of);
        if !has_variables(&resolved) {
            return resolved;
        }
        self.solve();
        self.unifier.resolve(of)
    }

    /// The same for a type that is about to be taken apart, and so must be known behind its
    /// references. Where Rust leaves a choice open, the usual one is taken.
    fn structure(&mut self, of: &Type) -> Type {
        let known = self.known(of);
        if !self.unifier.is_open(known.unboxed()) {
            return known;
        }
        self.guess_until(|this| !this.unifier.is_open(this.unifier.resolve(of).unboxed()));
        self.unifier.resolve(of)
    }

    /// Whether it is a struct or an enum that the user defined.
    fn is_marked(&self, of: &Type) -> bool {
        self.lowerer.is_marked_type(of)
    }
}

fn has_variables(of: &Type) -> bool {
    of.mentions(&|head| matches!(head, Head::Variable(_)))
}

fn is_range(of: &Type) -> bool {
    matches!(of.head, Head::Range(_) | Head::Adt(AdtId::RANGE))
}

fn is_textual(of: &Type) -> bool {
    matches!(of.head, Head::Text | Head::Str)
}

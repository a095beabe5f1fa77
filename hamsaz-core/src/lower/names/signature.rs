//! Declares functions: their generic parameters, bounds and types, before any body is read.

use super::types::{Scope, TypeReader};
use crate::ir::{AdtId, Derive, Head, Opaque, Type};
use crate::lower::bounds::Bound;
use crate::lower::library::{self, Entry};
use crate::lower::source::Definition;
use crate::lower::tokens::{bare_type, name_of, type_arguments};
use crate::lower::{Declared, Lowerer, Origin};
use crate::tree::{DefId, Mutability};
use std::rc::Rc;
use syn::Error;

pub struct Signature {
    pub scope: Scope,
    /// How many generic parameters it has: its owner's, its own, then one per `impl Trait`.
    pub generics: usize,
    /// How many of them are its owner's.
    pub inherited: usize,
    /// Its own, as a turbofish gives them.
    pub explicit: Vec<Type>,
    pub receiver: Option<Receiver>,
    /// The receiver's comes first.
    pub parameters: Vec<Type>,
    pub result: Type,
    pub bounds: Vec<Bound>,
    /// Whether it may state any bound, also one that tells the analysis nothing.
    pub has_bounds: bool,
}

/// How a method takes `self`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Receiver {
    Value,
    Reference(Mutability),
}

impl Signature {
    /// Its generic parameters when nothing calls it: each stands for any type. Text that it takes
    /// as `impl Into<String>` or `impl AsRef<str>` arrives as a `String`.
    pub fn own_generics(&self) -> Vec<Type> {
        let generic = |index: usize| {
            let parameter = Type::from(Head::Parameter(index));
            let is_text = |bound: &Bound| bound.text_parameter() == Some(&parameter);
            if index >= self.inherited && self.bounds.iter().any(is_text) {
                return Type::TEXT;
            }
            parameter
        };
        (0..self.generics).map(generic).collect()
    }

    /// The types of its parameters as the solver has them, when nothing calls it.
    pub fn erased_parameters(&self) -> Vec<Type> {
        let generics = self.own_generics();
        self.parameters.iter().map(|of| of.instantiate(&generics).erased()).collect()
    }

    /// Whether a generic parameter of its own is the type of one argument, and has one bound.
    pub fn only_iterates_over(&self, index: usize) -> bool {
        let has_it = |of: &Type| of.parameters().contains(&index);
        let is_bounded =
            |bound: &&Bound| (*bound).clone().types_mut().into_iter().any(|of| has_it(of));
        let types = self.parameters.iter().chain([&self.result]);
        index >= self.inherited
            && types.filter(|of| has_it(of)).count() == 1
            && self.bounds.iter().filter(is_bounded).count() == 1
    }

    pub fn erased_result(&self) -> Type {
        self.result.instantiate(&self.own_generics()).erased()
    }
}

/// The bounds of each type that some generics constrain.
pub fn predicates(generics: &syn::Generics) -> Vec<(syn::Type, Vec<&syn::TypeParamBound>)> {
    let inline = generics.type_params().map(|parameter| {
        let name = &parameter.ident;
        (syn::parse_quote!(#name), parameter.bounds.iter().collect())
    });
    let clauses = generics.where_clause.iter().flat_map(|clause| &clause.predicates);
    let clauses = clauses.filter_map(|predicate| match predicate {
        syn::WherePredicate::Type(it) => Some((it.bounded_ty.clone(), it.bounds.iter().collect())),
        _ => None,
    });
    inline.chain(clauses).collect()
}

/// The name of the trait in a bound, and its first type argument.
pub fn trait_in(bound: &syn::TypeParamBound) -> Option<(String, Option<&syn::Type>)> {
    let syn::TypeParamBound::Trait(bound) = bound else { return None };
    let last = bound.path.segments.last()?;
    Some((name_of(&last.ident), type_arguments(&last.arguments).first().copied()))
}

impl TypeReader<'_, '_> {
    /// What a bound tells the analysis. A trait that it does not know tells it nothing, and so
    /// allows no operation.
    fn bounds(&mut self, subject: &Type, written: &syn::TypeParamBound) -> Vec<Bound> {
        if let Some(bounds) = self.marked_trait_bounds(subject, written) {
            return bounds;
        }
        let Some((name, argument)) = trait_in(written) else { return Vec::new() };
        let bound = match self.scope.source {
            Some(_) => self.users_bound(subject.clone(), &name, argument),
            None => self.model_bound(subject.clone(), &name, argument),
        };
        bound.into_iter().collect()
    }

    fn users_bound(
        &mut self,
        subject: Type,
        name: &str,
        argument: Option<&syn::Type>,
    ) -> Option<Bound> {
        Some(match name {
            "IntoIterator" => Bound::Yields(subject, self.read(argument?)),
            "Into" => Bound::Converts(subject, self.read(argument?)),
            "From" => Bound::Converts(self.read(argument?), subject),
            "AsRef" if self.read(argument?).erased() == Type::TEXT => Bound::Text(subject),
            _ => Bound::Derives(subject, Derive::named(name)?),
        })
    }

    fn model_bound(
        &mut self,
        subject: Type,
        name: &str,
        written: Option<&syn::Type>,
    ) -> Option<Bound> {
        let is_erased = self.scope.is_erased;
        let argument = written.map(|of| self.read(of));
        Some(match (name, argument) {
            ("FromIterator", Some(item)) => Bound::Collects(subject, item),
            ("Extend", Some(item)) if is_erased => Bound::Collects(subject, item),
            ("Extend", Some(item)) => Bound::Extends(subject, item),
            ("Sum", Some(item)) => Bound::Totals(subject, item),
            ("Borrow", Some(key)) => Bound::Borrows(subject, key),
            ("RangeBounds", Some(item)) => Bound::RangeOf(subject, item),
            ("PartialEq", Some(other)) => Bound::Compares(subject, other, Derive::PartialEq),
            ("PartialOrd", Some(other)) => Bound::Compares(subject, other, Derive::PartialOrd),
            ("ModelElement", Some(item)) => Bound::Element(subject, item),
            ("ModelOperand", Some(left)) => Bound::Operands(left, subject),
            ("ModelOwned", Some(owned)) => Bound::Owned(subject, owned),
            ("ModelJoined", Some(whole)) => Bound::Joined(subject, whole),
            ("ModelTarget", Some(target)) => Bound::Target(subject, target),
            ("ModelDeref", Some(target)) => Bound::Derefs(subject, target),
            ("ModelInteger", _) => Bound::Integer(subject),
            ("ModelParsed", _) => Bound::Parsed(subject),
            ("ModelRandom", _) => Bound::Random(subject),

            _ => return self.users_bound(subject, name, written),
        })
    }

    /// Once references are erased, some bounds leave a parameter only one type. Gives the two.
    fn collapsed(&mut self, subject: &Type, bound: &syn::TypeParamBound) -> Option<(Type, Type)> {
        let (name, argument) = trait_in(bound)?;
        let argument = self.read(argument?);
        match name.as_str() {
            "Borrow" | "PartialEq" | "PartialOrd" | "ModelElement" | "ModelOwned" => {
                Some((argument, subject.clone()))
            }
            "RangeBounds" => Some((subject.clone(), Head::Adt(AdtId::RANGE).of([argument]))),
            _ => None,
        }
    }

    /// The type of a parameter, in which an `impl Trait` adds a generic parameter to `signature`.
    fn parameter(&mut self, written: &syn::Type, signature: &mut Generics) -> Type {
        match bare_type(written) {
            syn::Type::Reference(to) if let syn::Type::ImplTrait(_) = bare_type(&to.elem) => {
                let target = self.parameter(&to.elem, signature);
                mutability_of(to).to(target)
            }
            syn::Type::ImplTrait(traits) => self.stands_for(&traits.bounds).unwrap_or_else(|| {
                let subject = Head::Parameter(signature.count).into();
                signature.count += 1;
                for bound in &traits.bounds {
                    signature.bounds.extend(self.bounds(&subject, bound));
                }
                subject
            }),
            of => self.read(of),
        }
    }

    fn receiver(&mut self, receiver: &syn::Receiver) -> Type {
        let own = self.scope.self_type.clone().unwrap_or(Type::REFUSED);
        match (&receiver.kind, receiver_of(receiver)) {
            (syn::ReceiverKind::Typed(_, of), _) => self.read(of),
            (_, Receiver::Reference(Mutability::Shared)) if self.scope.is_erased => own,
            (_, Receiver::Reference(mutability)) => mutability.to(own),
            (_, Receiver::Value) => own,
        }
    }
}

fn mutability_of(reference: &syn::TypeReference) -> Mutability {
    if reference.mutability.is_some() { Mutability::Mutable } else { Mutability::Shared }
}

fn receiver_of(receiver: &syn::Receiver) -> Receiver {
    match &receiver.kind {
        syn::ReceiverKind::Reference(_, _, Some(_)) => Receiver::Reference(Mutability::Mutable),
        syn::ReceiverKind::Reference(_, _, None) => Receiver::Reference(Mutability::Shared),
        syn::ReceiverKind::Typed(_, of) if let syn::Type::Reference(to) = bare_type(of) => {
            Receiver::Reference(mutability_of(to))
        }
        _ => Receiver::Value,
    }
}

/// Whether a method takes `&mut self`, however it writes that.
pub fn changes_receiver(signature: &syn::Signature) -> bool {
    signature.receiver().map(receiver_of) == Some(Receiver::Reference(Mutability::Mutable))
}

/// The generic parameters of a signature that is being read.
struct Generics {
    count: usize,
    bounds: Vec<Bound>,
}

impl Lowerer<'_> {
    /// A routine of a marked item.
    pub(in crate::lower) fn declare(&mut self, source: usize, position: usize) -> DefId {
        if let Some(&known) = self.routines.get(&(source, position)) {
            return known;
        }
        let item = &self.sources[source];
        let routine = &item.routines()[position];
        let mut scope = Scope { source: Some(source), ..Scope::default() };
        let mut owner = None;
        if let Definition::Impl(block) = &item.definition {
            scope = Scope::of_source(source, &block.generics);
            scope.self_type = Some(self.written_at(source, &block.generics, &block.self_type));
            owner = Some(&block.generics);
        }
        let written = &routine.signature;
        let mut errors = Vec::new();
        let own = Type::from(Head::Parameter(0));
        if let Definition::Trait(definition) = &item.definition {
            scope.generics.push(("Self".to_owned(), own.clone()));
            scope.self_type = Some(own.clone());
            if !definition.generics.params.is_empty() {
                let message = "the analysis reads a generic trait only in its impls: write this method in each, and call it on a named type";
                errors.push(Error::new_spanned(&written.ident, message));
            }
        }
        if written.asyncness.is_some() || matches!(written.safety, syn::Safety::Unsafe(_)) {
            let message = "replicated code is neither `async` nor `unsafe`: make this a plain `fn`";
            errors.push(Error::new_spanned(written, message));
        }
        if let Some(parameter) = written.generics.const_params().next() {
            let message = "const generics are not supported: pass the value as an argument";
            errors.push(Error::new_spanned(parameter, message));
        }
        let mut signature = self.signature(scope, owner, written, &mut errors);
        signature.bounds.extend(self.implied_bounds(&own, source));
        let signature = Rc::new(signature);
        errors.extend(self.objection_to_pure(routine, &signature));
        if routine.marks.pure.is_some() {
            errors.extend(item.side_effects_in_pure(routine));
        }
        if signature.result.mentions(&|head| *head == Head::Closure) {
            let message = "a replicated function cannot return a closure: return its result";
            errors.push(Error::new_spanned(&written.output, message));
        }
        self.declared.push(Declared::new(signature, Origin::Marked(source, position), errors));
        let id = DefId(self.declared.len() - 1);
        self.routines.insert((source, position), id);
        id
    }

    /// An entry of the library, for an owner with this head.
    pub(in crate::lower) fn declare_model(&mut self, entry: &'static Entry, head: &Head) -> DefId {
        let is_universal = [
            library::ANY,
            library::FUNCTIONS,
            library::SIDE_EFFECTS,
            library::RAND,
            library::FASTRAND,
        ]
        .contains(&entry.owner);
        let head = match head {
            _ if is_universal => Head::Parameter(0),
            // Every function shares the model, so it keeps no path of one.
            Head::Opaque(opaque) => Head::Opaque(Opaque { path: None, ..opaque.clone() }),
            head => head.clone(),
        };
        let key = (entry.owner, entry.name, head.clone());
        if let Some(&known) = self.models.get(&key) {
            return known;
        }
        let names = if is_universal { &["Self"] } else { &entry.generics[..] };
        let parameter =
            |(index, &name): (usize, &&str)| (name.to_owned(), Type::from(Head::Parameter(index)));
        let generics: Vec<_> = names.iter().enumerate().map(parameter).collect();
        let arguments = generics.iter().map(|(_, of)| of.clone()).filter(|_| !is_universal);
        let own = head.of(arguments);
        let erased = Scope {
            self_type: Some(own.erased()),
            generics: generics.clone(),
            is_erased: true,
            ..Scope::default()
        };
        let exact = Scope { self_type: Some(own), generics, ..Scope::default() };

        let model = entry.parse();
        let mut errors = Vec::new();
        let signature = Rc::new(self.signature(exact, None, &model.signature, &mut errors));
        let erased = Rc::new(self.signature(erased, None, &model.signature, &mut errors));
        let origin = Origin::Model(entry, Rc::new(model));
        self.declared.push(Declared { erased, ..Declared::new(signature, origin, errors) });
        let id = DefId(self.declared.len() - 1);
        self.models.insert(key, id);
        id
    }

    fn signature(
        &mut self,
        mut scope: Scope,
        owner: Option<&syn::Generics>,
        written: &syn::Signature,
        errors: &mut Vec<Error>,
    ) -> Signature {
        let inherited = scope.generics.len();
        for parameter in written.generics.type_params() {
            let of = Head::Parameter(scope.generics.len()).into();
            scope.generics.push((name_of(&parameter.ident), of));
        }
        let mut generics = Generics { count: scope.generics.len(), bounds: Vec::new() };
        for (subject, bounds) in owner.into_iter().chain([&written.generics]).flat_map(predicates) {
            let mut reader = TypeReader { lowerer: self, scope: &scope, errors, inference: None };
            let subject = reader.read(&subject);
            let mut fixed =
                reader.stands_for(bounds.iter().copied()).map(|of| (subject.clone(), of));
            if scope.is_erased {
                fixed =
                    fixed.or_else(|| bounds.iter().find_map(|it| reader.collapsed(&subject, it)));
            }
            match fixed {
                Some((Type { head: Head::Parameter(index), .. }, of)) if index >= inherited => {
                    scope.generics[index].1 = of;
                }
                _ => {
                    generics.bounds.extend(bounds.iter().flat_map(|it| reader.bounds(&subject, it)))
                }
            }
        }
        let mut reader = TypeReader { lowerer: self, scope: &scope, errors, inference: None };
        let parameter = |input: &syn::FnArg| match input {
            syn::FnArg::Receiver(receiver) => reader.receiver(receiver),
            syn::FnArg::Typed(typed) => reader.parameter(&typed.ty, &mut generics),
        };
        let parameters = written.inputs.iter().map(parameter).collect();
        let result = reader.result(&written.output);
        Signature {
            explicit: scope.generics[inherited..].iter().map(|(_, of)| of.clone()).collect(),
            has_bounds: generics.count > 0
                || owner.into_iter().chain([&written.generics]).any(|it| it.where_clause.is_some()),
            scope,
            generics: generics.count,
            inherited,
            receiver: written.receiver().map(receiver_of),
            parameters,
            result,
            bounds: generics.bounds,
        }
    }
}

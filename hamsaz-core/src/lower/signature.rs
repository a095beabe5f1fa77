//! Declares functions: their generic parameters, bounds and types, before any body is read.

use super::bounds::{Bound, Derive};
use super::library::{self, Dispatch, Entry};
use super::resolve::{Scope, TypeReader};
use super::source::Definition;
use super::tokens::{bare_type, name_of, type_arguments};
use super::{Declared, Lowerer, Origin};
use crate::ir::{Function, FunctionId, Head, Intrinsic, Type};
use std::rc::Rc;
use syn::Error;

pub struct Signature {
    pub scope: Scope,
    /// How many generic parameters it has: its owner's, its own, then one per `impl Trait`.
    pub generics: usize,
    /// Its own, as a turbofish gives them.
    pub explicit: Vec<Type>,
    pub has_receiver: bool,
    /// The receiver's comes first.
    pub parameters: Vec<Type>,
    pub result: Type,
    pub bounds: Vec<Bound>,
    pub intrinsic: Option<Intrinsic>,
    pub dispatch: Dispatch,
}

/// The bounds of each type that some generics constrain.
fn predicates(generics: &syn::Generics) -> Vec<(syn::Type, Vec<&syn::TypeParamBound>)> {
    let inline = generics.type_params().map(|p| {
        let name = &p.ident;
        (syn::parse_quote!(#name), p.bounds.iter().collect())
    });
    let clauses = generics.where_clause.iter().flat_map(|clause| &clause.predicates).filter_map(
        |p| match p {
            syn::WherePredicate::Type(p) => Some((p.bounded_ty.clone(), p.bounds.iter().collect())),
            _ => None,
        },
    );
    inline.chain(clauses).collect()
}

impl TypeReader<'_, '_> {
    fn bound(&mut self, subject: &Type, bound: &syn::TypeParamBound) -> Option<Bound> {
        let syn::TypeParamBound::Trait(bound) = bound else { return None };
        let (last, subject, is_model) =
            (bound.path.segments.last()?, subject.clone(), self.scope.source.is_none());
        let mut argument = || type_arguments(&last.arguments).first().map(|of| self.read(of));
        Some(match name_of(&last.ident).as_str() {
            "IntoIterator" => Bound::Yields(subject, argument()?),
            "From" if is_model => Bound::Converts(argument()?, subject),
            "FromIterator" if is_model => Bound::Collects(subject, argument()?),
            "Sum" if is_model => Bound::Totals(subject, argument()?),
            "ModelTarget" if is_model => Bound::Target(subject, argument()?),
            "ModelInteger" if is_model => Bound::Integer(subject),
            "ModelText" if is_model => Bound::Operands(Type::TEXT, subject),
            "ModelScalar" if is_model => Bound::Scalar(subject),
            name => Bound::Derives(subject, Derive::named(name)?),
        })
    }
}

impl<'s> Lowerer<'s> {
    /// A routine of a marked item.
    pub(super) fn declare(&mut self, source: usize, position: usize) -> FunctionId {
        if let Some(&known) = self.routines.get(&(source, position)) {
            return known;
        }
        let (item, mut errors) = (&self.sources[source], Vec::new());
        let routine = &item.routines()[position];
        let (mut scope, mut owner) = (Scope { source: Some(source), ..Scope::default() }, None);
        if let Definition::Impl(block) = &item.definition {
            scope = Scope::of_source(source, &block.generics);
            scope.self_type = Some(self.type_at(source, &block.generics, &block.self_type));
            owner = Some(&block.generics);
        }
        let written = &routine.signature;
        if written.asyncness.is_some() || matches!(written.safety, syn::Safety::Unsafe(_)) {
            errors.push(Error::new_spanned(
                written,
                "replicated code is neither `async` nor `unsafe`: make this a plain `fn`",
            ));
        }
        if let Some(parameter) = written.generics.const_params().next() {
            errors.push(Error::new_spanned(
                parameter,
                "const generics are not supported: pass the value as an argument",
            ));
        }
        let signature = self.signature(scope, owner, written, &mut errors);
        if signature.result.mentions(&|head| *head == Head::Closure) {
            errors.push(Error::new_spanned(
                &written.output,
                "a replicated function cannot return a closure: return its result",
            ));
        }
        let id = self.register(routine.name(), signature, Origin::Marked(source, position), errors);
        self.routines.insert((source, position), id);
        id
    }

    /// An entry of the library, for an owner with this head.
    pub(super) fn declare_model(&mut self, entry: &'static Entry, head: &Head) -> FunctionId {
        let is_universal = entry.owner == library::ANY || entry.owner == library::FUNCTIONS;
        let key =
            (entry.owner, entry.name, if is_universal { Head::Parameter(0) } else { head.clone() });
        if let Some(&known) = self.models.get(&key) {
            return known;
        }
        let (model, mut errors) = (entry.parse(), Vec::new());
        let generics = entry
            .generics
            .iter()
            .enumerate()
            .map(|(index, &name)| (name.to_owned(), Type::from(Head::Parameter(index))));
        let mut scope = Scope { generics: generics.collect(), ..Scope::default() };
        scope.self_type = Some(key.2.clone().of(scope.generics.iter().map(|(_, of)| of.clone())));
        if is_universal {
            scope.generics.push(("Self".to_owned(), Head::Parameter(0).into()));
        }
        let signature = self.signature(scope, None, &model.signature, &mut errors);
        let signature = Signature {
            intrinsic: model.body.as_ref().err().copied(),
            dispatch: model.dispatch.clone(),
            ..signature
        };
        let id = self.register(
            entry.name.to_owned(),
            signature,
            Origin::Model(entry, Rc::new(model)),
            errors,
        );
        self.models.insert(key, id);
        id
    }

    fn register(
        &mut self,
        name: String,
        signature: Signature,
        origin: Origin,
        errors: Vec<Error>,
    ) -> FunctionId {
        self.program.functions.push(Function { name, ..Function::default() });
        self.declared.push(Declared {
            signature: Rc::new(signature),
            origin,
            signature_errors: errors.len(),
            errors,
            callees: Vec::new(),
            is_lowered: false,
            converts_error: false,
            saves_generic: false,
        });
        FunctionId(self.declared.len() - 1)
    }

    fn signature(
        &mut self,
        mut scope: Scope,
        owner: Option<&syn::Generics>,
        written: &syn::Signature,
        errors: &mut Vec<Error>,
    ) -> Signature {
        let own = scope.generics.len();
        for parameter in written.generics.type_params() {
            scope
                .generics
                .push((name_of(&parameter.ident), Head::Parameter(scope.generics.len()).into()));
        }
        let (mut generics, mut bounds) = (scope.generics.len(), Vec::new());
        for (subject, written) in owner.into_iter().chain([&written.generics]).flat_map(predicates)
        {
            let mut reader = TypeReader { lowerer: self, scope: &scope, errors, inference: None };
            let subject = reader.read(&subject);
            match (reader.stands_for(written.iter().copied()), &subject.head) {
                (Some(of), &Head::Parameter(index)) if index >= own => scope.generics[index].1 = of,
                _ => {
                    bounds.extend(written.iter().filter_map(|bound| reader.bound(&subject, bound)))
                }
            }
        }
        let mut reader = TypeReader { lowerer: self, scope: &scope, errors, inference: None };
        let parameter = |input: &syn::FnArg| match input {
            syn::FnArg::Receiver(receiver) => {
                match (&receiver.kind, scope.self_type.clone().unwrap_or(Type::REFUSED)) {
                    (syn::ReceiverKind::Typed(_, of), _) => reader.read(of),
                    (syn::ReceiverKind::Reference(_, _, Some(_)), own) => Head::Mut.of([own]),
                    (_, own) => own,
                }
            }
            syn::FnArg::Typed(typed) => match bare_type(&typed.ty) {
                syn::Type::ImplTrait(traits) => {
                    reader.stands_for(&traits.bounds).unwrap_or_else(|| {
                        let subject = Head::Parameter(generics).into();
                        generics += 1;
                        bounds.extend(
                            traits.bounds.iter().filter_map(|bound| reader.bound(&subject, bound)),
                        );
                        subject
                    })
                }
                of => reader.read(of),
            },
        };
        let parameters = written.inputs.iter().map(parameter).collect();
        let result = reader.result(&written.output);
        let explicit = scope.generics[own..].iter().map(|(_, of)| of.clone()).collect();
        let has_receiver = written.receiver().is_some();
        Signature {
            scope,
            generics,
            explicit,
            has_receiver,
            parameters,
            result,
            bounds,
            intrinsic: None,
            dispatch: Dispatch::Adapter,
        }
    }
}

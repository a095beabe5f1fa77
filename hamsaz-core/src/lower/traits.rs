//! Marked traits and marked impls of traits: which there are, and which one a call means.

use super::bounds::Bound;
use super::impls::OwnImpls;
use super::laws::Family;
use super::mentions::{is_std_root, item_key};
use super::names::types::{Scope, TypeReader};
use super::names::{NamedTrait, Qualifier};
use super::source::{Definition, Source};
use super::tokens::{name_of, names_any, segment_names, tidy, type_arguments};
use super::{Lowerer, refusals};
use crate::ir::{AdtId, Arithmetic, Derive, Head, Type};
use crate::tree::{Callee, DefId};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};

use syn::Error;

/// The traits that std calls by itself on a value inside another, each with its one method.
const CALLED_BY_STD: [(&str, &str); 5] = [
    ("Display", "fmt"),
    ("PartialEq", "eq"),
    ("PartialOrd", "partial_cmp"),
    ("Ord", "cmp"),
    ("Default", "default"),
];

const ITERATORS: [&str; 3] = ["Iterator", "DoubleEndedIterator", "ExactSizeIterator"];

/// The header of a marked impl of a trait.
#[derive(Clone)]
pub struct TraitImpl {
    pub source: usize,
    /// How many type parameters it has.
    pub generics: usize,
    pub self_type: Type,
    /// The trait's first type argument, which for an operator or a comparison defaults to `Self`.
    pub argument: Option<Type>,
    /// The source of its trait, if that is marked.
    pub marked_trait: Option<usize>,
    name: String,
    of_std: bool,
}

impl TraitImpl {
    pub fn is_of_std(&self, name: &str) -> bool {
        self.of_std && self.name == name
    }

    /// Whether its trait has this name, and is not marked.
    pub fn is_named(&self, name: &str) -> bool {
        self.name == name && self.marked_trait.is_none()
    }

    fn decides_its_parameters(&self) -> bool {
        let mut decided = self.self_type.parameters();
        decided.extend(self.argument.iter().flat_map(Type::parameters));
        decided.len() == self.generics
    }

    /// Its type arguments, if its header fits these types. Its bounds are not looked at.
    pub fn matching(&self, own: &Type, argument: Option<&Type>) -> Option<Vec<Type>> {
        let declared = self.argument.clone().filter(|_| argument.is_some());
        let header = Head::Tuple.of([self.self_type.clone()].into_iter().chain(declared));
        // A parameter that only the trait's argument has would otherwise be taken for `()`.
        let asked = Head::Tuple.of([own].into_iter().chain(argument).cloned());
        header
            .matching(&asked, self.generics)
            .filter(|_| header.parameters().len() == self.generics)
    }
}

/// Whether a type that is being inferred can be one that an impl's header has.
fn may_be_same(asked: &Type, declared: &Type) -> bool {
    let mut arguments = asked.arguments.iter().zip(&declared.arguments);
    matches!(asked.head, Head::Variable(_))
        || matches!(declared.head, Head::Parameter(_))
        || (asked.head == declared.head
            && arguments.all(|(asked, declared)| may_be_same(asked, declared)))
}

fn is_binary_operator(name: &str) -> bool {
    let plain = name.strip_suffix("Assign").unwrap_or(name);
    Arithmetic::OPERATORS.iter().any(|(_, _, known)| *known == plain)
}

/// The module of `core` that has a trait whose marked impls an operator or a model can reach.
fn module_of(name: &str) -> Option<&'static str> {
    match name {
        "PartialEq" | "PartialOrd" | "Ord" => Some("cmp"),
        "Default" => Some("default"),
        "Display" => Some("fmt"),
        "From" => Some("convert"),
        "Neg" | "Not" => Some("ops"),
        _ => is_binary_operator(name).then_some("ops"),
    }
}

/// Whether one of those traits has a type parameter.
pub fn takes_argument(name: &str) -> bool {
    is_binary_operator(name) || matches!(name, "PartialEq" | "PartialOrd" | "From")
}

pub fn is_iterator(name: &str) -> bool {
    ITERATORS.contains(&name)
}

pub fn is_called_by_std(name: &str) -> bool {
    CALLED_BY_STD.iter().any(|(known, _)| *known == name)
}

pub fn is_comparison(name: &str) -> bool {
    module_of(name) == Some("cmp")
}

/// Whether the library has the methods of this trait.
pub fn has_models(name: &str) -> bool {
    is_iterator(name)
        || Derive::named(name).is_some()
        || matches!(name, "From" | "Into" | "IntoIterator" | "AsRef" | "TryFrom" | "TryInto")
}

pub fn is_of_std(name: &str) -> bool {
    has_models(name) || module_of(name).is_some()
}

/// The method that an impl of a trait of std has to define: `add_assign` for `AddAssign`.
pub fn method_of(of_trait: &str) -> String {
    match CALLED_BY_STD.iter().find(|(known, _)| *known == of_trait) {
        Some((_, method)) => (*method).to_owned(),
        None => of_trait.replace("Assign", "_assign").to_lowercase(),
    }
}

/// The path of a trait for which [`Source::std_trait`] gives this name.
pub fn std_path(name: &str) -> TokenStream {
    let [module, name] =
        [module_of(name).unwrap_or_default(), name].map(|it| format_ident!("{it}"));
    quote!(::core::#module::#name)
}

impl Source {
    /// The name of the trait that it implements, if an operator or a model can reach the impl.
    pub(super) fn std_trait(&self) -> Option<String> {
        let path = self.of_trait()?;
        let names = segment_names(path);
        let (name, modules) = names.split_last()?;
        let module = module_of(name)?;
        let may_be_std = modules.first().is_none_or(|first| is_std_root(first) || first == module);
        (may_be_std && !self.names.contains_key(&item_key(path))).then(|| name.clone())
    }

    /// The source of the trait that it implements, if that is marked.
    pub(super) fn marked_trait(&self) -> Option<usize> {
        self.names.get(&item_key(self.of_trait()?)).copied()
    }

    /// Whether it implements its trait for its own type, whatever that type's `count` arguments.
    fn is_for_all_arguments(&self, count: usize) -> bool {
        let (Definition::Impl(block), Some(own)) = (&self.definition, self.own_path()) else {
            return false;
        };
        let arguments = |path: &syn::Path| -> Vec<String> {
            path.segments
                .last()
                .into_iter()
                .flat_map(|it| type_arguments(&it.arguments))
                .map(tidy)
                .collect()
        };
        let parameters = block.generics.type_params().map(|parameter| tidy(&parameter.ident));
        let is_own = |other: &String| other == "Self" || *other == tidy(own);
        // An argument that is left out is the parameter's default, and so only one type.
        arguments(own).len() == count
            && parameters.eq(arguments(own))
            && block.of_trait.iter().flat_map(arguments).all(|it| is_own(&it))
    }
}

impl TypeReader<'_, '_> {
    /// What a bound says, if its trait is marked. That takes in the trait's supertraits.
    pub(super) fn marked_trait_bounds(
        &mut self,
        subject: &Type,
        written: &syn::TypeParamBound,
    ) -> Option<Vec<Bound>> {
        let syn::TypeParamBound::Trait(bound) = written else { return None };
        let source = self.lowerer.marked(self.scope, &bound.path)?;
        self.lowerer.is_marked_trait(source).then(|| self.lowerer.implied_bounds(subject, source))
    }
}

impl Lowerer<'_> {
    pub(super) fn is_marked_trait(&self, source: usize) -> bool {
        matches!(self.sources[source].definition, Definition::Trait(_))
    }

    pub(super) fn is_of_marked_trait(&self, function: DefId) -> bool {
        self.place_of(function).is_some_and(|(source, _)| self.is_marked_trait(source))
    }

    /// Whether generated code reaches a routine only as a member of its trait.
    pub(super) fn is_called_through_trait(&self, function: DefId) -> bool {
        self.place_of(function).is_some_and(|(source, _)| {
            self.is_marked_trait(source)
                || (self.sources[source].of_trait().is_some() && !self.has_inherent_copies(source))
        })
    }

    /// The name of the trait that a routine is of, or that its impl is of.
    pub(super) fn trait_name_of(&self, function: DefId) -> Option<String> {
        let source = &self.sources[self.place_of(function)?.0];
        match &source.definition {
            Definition::Trait(definition) => Some(name_of(&definition.ident)),
            _ => segment_names(source.of_trait()?).pop(),
        }
    }

    /// The source of that trait, if it is marked.
    pub(super) fn marked_trait_of(&self, function: DefId) -> Option<usize> {
        let (source, _) = self.place_of(function)?;
        if self.is_marked_trait(source) {
            Some(source)
        } else {
            self.sources[source].marked_trait()
        }
    }

    pub(super) fn has_impl_of_trait(&self, name: &str) -> bool {
        let visible = (0..self.sources.len()).filter(|&source| self.is_visible(source));
        let mut traits =
            visible.filter_map(|source| self.sources[source].of_trait()?.segments.last());
        traits.any(|last| name_of(&last.ident) == name)
    }

    /// That a type has a marked trait, and so its supertraits.
    pub(super) fn implied_bounds(&self, subject: &Type, marked_trait: usize) -> Vec<Bound> {
        let mut bounds = Vec::new();
        let mut open = vec![marked_trait];
        while let Some(source) = open.pop() {
            let bound = Bound::Implements(subject.clone(), source);
            let item = &self.sources[source];
            let Definition::Trait(definition) = &item.definition else { continue };
            if bounds.contains(&bound) {
                continue;
            }
            bounds.push(bound);
            for written in &definition.supertraits {
                let syn::TypeParamBound::Trait(syn::TraitBound { path, .. }) = written else {
                    continue;
                };
                let derive = segment_names(path).last().and_then(|name| Derive::named(name));
                match item.names.get(&item_key(path)) {
                    Some(&supertrait) => open.push(supertrait),
                    None => bounds.extend(derive.map(|it| Bound::Derives(subject.clone(), it))),
                }
            }
        }
        bounds
    }

    /// The source of a type's marked impl of a trait that std calls by itself.
    fn own_impl_source(&self, adt: AdtId, of_trait: &str) -> Option<usize> {
        let impls = self.own_impls(adt)?;
        let parameters = self.sources[impls.owner].type_parameters();
        impls.iter().find(|&source| {
            let item = &self.sources[source];
            item.std_trait().is_some_and(|name| name == of_trait)
                && item.is_for_all_arguments(parameters)
        })
    }

    pub(super) fn marked_traits(&self, adt: AdtId) -> Vec<String> {
        let marked =
            CALLED_BY_STD.iter().filter(|(name, _)| self.own_impl_source(adt, name).is_some());
        marked.map(|(name, _)| (*name).to_owned()).collect()
    }

    /// The method of that impl.
    pub(super) fn own_impl(&mut self, adt: AdtId, of_trait: &str) -> Option<DefId> {
        self.routine_in(self.own_impl_source(adt, of_trait)?, &method_of(of_trait))
    }

    /// An error for each method of a comparison's impl that replaces one which std provides.
    pub(super) fn overridden_comparisons(&self, source: usize) -> Vec<Error> {
        let item = &self.sources[source];
        let Some(of_trait) = item.std_trait().filter(|name| is_comparison(name)) else {
            return Vec::new();
        };
        let required = method_of(&of_trait);
        let message = format!(
            "the analysis takes all of `{of_trait}` to follow from `{required}`: remove this method"
        );
        let others = item.routines().iter().filter(|routine| routine.name() != required);
        others.map(|routine| Error::new_spanned(&routine.signature.ident, &message)).collect()
    }

    /// Whether the copies of an impl's routines can be members of its type.
    pub(super) fn has_inherent_copies(&self, source: usize) -> bool {
        let Definition::Impl(block) = &self.sources[source].definition else { return false };
        let is_of_type = |parameter: &syn::GenericParam| match parameter {
            syn::GenericParam::Type(it) => names_any(&block.self_type, &[&it.ident]),
            syn::GenericParam::Lifetime(_) | syn::GenericParam::Const(_) => false,
        };
        block.of_trait.is_none()
            || (OwnImpls::around(self.sources, source).is_some()
                && block.generics.params.iter().all(is_of_type))
    }

    /// An impl with a type in its header that the analysis cannot read is as good as unmarked.
    pub(super) fn header_of(&mut self, source: usize) -> Option<TraitImpl> {
        self.written_header(source).filter(TraitImpl::decides_its_parameters)
    }

    pub(super) fn has_undecided_parameter(&mut self, source: usize) -> bool {
        self.written_header(source).is_some_and(|header| !header.decides_its_parameters())
    }

    fn written_header(&mut self, source: usize) -> Option<TraitImpl> {
        let item = &self.sources[source];
        let Definition::Impl(block) = &item.definition else { return None };
        let last = block.of_trait.as_ref()?.segments.last()?;
        let mut scope = Scope::of_source(source, &block.generics);
        let mut errors = Vec::new();
        let mut read = |scope: &Scope, written: &syn::Type| {
            TypeReader { lowerer: self, scope, errors: &mut errors, inference: None }.read(written)
        };
        let self_type = read(&scope, &block.self_type);
        scope.self_type = Some(self_type.clone());
        let written = type_arguments(&last.arguments).first().map(|of| read(&scope, of));
        let std_trait = item.std_trait();
        let default =
            std_trait.as_ref().filter(|name| takes_argument(name)).map(|_| self_type.clone());
        errors.is_empty().then(|| TraitImpl {
            source,
            generics: scope.generics.len(),
            self_type,
            argument: written.or(default),
            marked_trait: item.marked_trait(),
            name: name_of(&last.ident),
            of_std: std_trait.is_some(),
        })
    }

    fn visible_trait_impls(&mut self) -> impl Iterator<Item = &TraitImpl> {
        if self.trait_impls.is_none() {
            self.trait_impls =
                Some((0..self.sources.len()).filter_map(|it| self.header_of(it)).collect());
        }
        self.trait_impls.iter().flatten().filter(|it| self.is_visible(it.source))
    }

    /// The first type argument that an impl gives its trait.
    pub(super) fn argument_of_trait(&self, source: usize) -> Option<Type> {
        self.trait_impls.iter().flatten().find(|it| it.source == source)?.argument.clone()
    }

    /// Whether a conversion may change its argument.
    pub(super) fn has_conversion_from_mutable(&mut self) -> bool {
        self.visible_trait_impls().filter(|it| it.is_of_std("From")).any(|it| {
            let takes_mutable =
                it.argument.iter().any(|of| of.mentions(&|head| *head == Head::Mut));
            takes_mutable || it.generics > 0
        })
    }

    /// The impls that may be about one of these types, or about a reference to one.
    pub(super) fn trait_impls(&mut self, anchors: &[&Type]) -> Vec<TraitImpl> {
        let may_be_it = |declared: &Type| match &declared.peeled().head {
            Head::Parameter(_) => true,
            Head::Integer(_)
                if anchors.iter().any(|it| matches!(it.peeled().head, Head::Variable(_))) =>
            {
                true
            }
            head => anchors.iter().any(|anchor| anchor.peeled().head == *head),
        };
        let is_about_one = |it: &&TraitImpl| {
            may_be_it(&it.self_type) || it.argument.as_ref().is_some_and(may_be_it)
        };
        self.visible_trait_impls().filter(is_about_one).cloned().collect()
    }

    pub(super) fn inherent_routine(&mut self, of: &Type, name: &str) -> Option<DefId> {
        let Head::Adt(id) = of.head else { return None };
        self.own_impls(id)?.inherent().find_map(|source| self.routine_in(source, name))
    }

    /// The routines of this name that a type has through traits. It has those of `assumed` by a bound.
    pub(super) fn trait_routines(
        &mut self,
        of: &Type,
        assumed: &[usize],
        qualifier: &Qualifier,
        name: &str,
    ) -> Vec<DefId> {
        let is_asked = |of_trait: &str| match qualifier {
            Qualifier::None => true,
            Qualifier::Trait(asked) => asked.name == of_trait,
        };
        let is_another = |source: usize| match qualifier {
            Qualifier::None => false,
            Qualifier::Trait(asked) => asked.marked.is_some_and(|it| it != source),
        };
        // An import may have given a marked trait another name.
        let is_asked_source = |source: usize| matches!(qualifier, Qualifier::Trait(asked) if asked.marked == Some(source));
        let mut found = Vec::new();
        for &source in assumed.iter().filter(|&&it| !is_another(it)) {
            if is_asked_source(source)
                || self.sources[source].ident().is_some_and(|it| is_asked(&name_of(it)))
            {
                found.extend(self.routine_in(source, name));
            }
        }
        let is_assumed = !found.is_empty();
        if let Head::Adt(id) = of.head
            && let Some(source) = self.laws_of(id)
        {
            let family = self.sources[source].options.claims.as_ref().and_then(|it| it.family);
            if family.map(Family::trait_name).is_some_and(is_asked) {
                found.extend(self.routine_in(source, name));
            }
        }
        for header in self.trait_impls(&[of]) {
            let is_of_asked_trait =
                is_asked(&header.name) || header.marked_trait.is_some_and(is_asked_source);
            if !is_of_asked_trait || header.marked_trait.is_some_and(is_another) {
                continue;
            }
            // The models of these find the impl once all types are known.
            if header.of_std && has_models(&header.name) {
                continue;
            }
            if let Qualifier::Trait(NamedTrait { argument: Some(asked), .. }) = qualifier
                && !header.argument.as_ref().is_some_and(|declared| may_be_same(asked, declared))
            {
                continue;
            }
            // A bound answers for the type itself, and not for a reference to it.
            if is_assumed && header.self_type.pointee().is_none() {
                continue;
            }
            let own = self.routine_in(header.source, name);
            let is_own_type = header.self_type.peeled().head == of.head
                || matches!(header.self_type.peeled().head, Head::Parameter(_))
                || matches!(of.head, Head::Variable(_));
            let of_trait = header.marked_trait.filter(|_| is_own_type);
            found.extend(own.or_else(|| self.routine_in(of_trait?, name)));
        }
        found.sort();
        found.dedup();
        found
    }

    /// The impls for references that leave this method of a marked trait to its default.
    pub(super) fn references_with_default(&mut self, method: DefId) -> Vec<TraitImpl> {
        let marked_trait = self.place_of(method).map(|(source, _)| source);
        let name = self.name_of(method);
        let is_for_reference =
            |it: &&TraitImpl| it.marked_trait == marked_trait && it.self_type.pointee().is_some();
        let mut headers =
            Vec::from_iter(self.visible_trait_impls().filter(is_for_reference).cloned());
        headers.retain(|header| self.routine_in(header.source, &name).is_none());
        headers
    }

    /// The impl of a marked trait for a type, with its type arguments.
    fn impl_for(&mut self, of: &Type, marked_trait: usize) -> Option<(usize, Vec<Type>)> {
        let of_trait =
            self.visible_trait_impls().filter(|it| it.marked_trait == Some(marked_trait));
        let mut fitting = of_trait.filter_map(|it| Some((it.source, it.matching(of, None)?)));
        fitting.next().filter(|_| fitting.next().is_none())
    }

    pub(super) fn implements(&mut self, of: &Type, marked_trait: usize) -> bool {
        self.impl_for(of, marked_trait).is_some()
    }

    /// The method of the marked impl of one of std's traits that is for exactly these types.
    pub(super) fn marked_method(
        &mut self,
        of_trait: &str,
        own: &Type,
        argument: Option<&Type>,
    ) -> Option<Callee> {
        let (source, generics) = self
            .visible_trait_impls()
            .filter(|it| it.is_of_std(of_trait))
            .find_map(|it| Some((it.source, it.matching(own, argument)?)))?;
        let function = self.routine_in(source, &method_of(of_trait))?;
        Some(Callee { function, generics, path: None })
    }

    /// What runs when a marked function is called with these type arguments.
    pub(super) fn implementation(
        &mut self,
        function: DefId,
        generics: Vec<Type>,
    ) -> Result<Callee, String> {
        let mut callee = Callee { function, generics, path: None };
        let Some((source, _)) = self.place_of(function) else { return Ok(callee) };
        if self.is_marked_trait(source) {
            callee = self.overriding(callee, source)?;
        } else if self.sources[source].of_trait().is_none() || self.has_inherent_copies(source) {
            return Ok(callee);
        }
        match self.dispatch_obstacle(callee.function) {
            Some(obstacle) => Err(obstacle),
            None => Ok(callee),
        }
    }

    /// The impl's own form of a marked trait's routine, or else the trait's default.
    fn overriding(&mut self, callee: Callee, marked_trait: usize) -> Result<Callee, String> {
        let (own, others) = callee.generics.split_first().expect("`Self` is the first parameter");
        let of_trait = self.sources[marked_trait].ident().map(name_of).unwrap_or_default();
        if matches!(own.head, Head::Parameter(_)) {
            return Err(format!(
                "the analysis cannot see the `{of_trait}` of a type argument: name the type itself"
            ));
        }
        let unmarked = refusals::unmarked_impl(&of_trait, &self.program.type_name(own));
        let (source, mut generics) =
            self.impl_for(own, marked_trait).ok_or_else(|| unmarked.clone())?;
        if let Some(doubt) = self.doubt_about_impl(source, &generics) {
            return Err(doubt);
        }
        let name = self.name_of(callee.function);
        let Some(function) = self.routine_in(source, &name) else {
            let has_default = self.routine(callee.function).is_some_and(|routine| routine.has_body);
            return if has_default { Ok(callee) } else { Err(unmarked) };
        };
        generics.extend_from_slice(others);
        if generics.len() != self.declared[function.0].signature.generics {
            return Err(format!(
                "the impl of `{name}` must have the same generic parameters as the trait gives it"
            ));
        }
        Ok(Callee { function, generics, path: None })
    }
}

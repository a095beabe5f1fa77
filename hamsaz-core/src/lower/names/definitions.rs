//! Reads the definitions of structs and enums.

use super::types::{Scope, TypeReader};
use crate::ir::{Adt, AdtId, Head, Integer, Type, Usage, Variant};
use crate::lower::mentions::is_std_root;
use crate::lower::tokens::{name_of, segment_names};
use crate::lower::{Lowerer, library};
use syn::punctuated::Punctuated;
use syn::{Error, Token};

/// The paths in every attribute of this name, such as the traits of `derive`.
fn listed(attributes: &[syn::Attribute], name: &str) -> Vec<syn::Meta> {
    let lists = attributes.iter().filter(|attribute| attribute.path().is_ident(name));
    let parse = Punctuated::<syn::Meta, Token![,]>::parse_terminated;
    lists.flat_map(|list| list.parse_args_with(parse).unwrap_or_default()).collect()
}

fn derives(input: &syn::DeriveInput) -> Vec<String> {
    let paths = listed(&input.attrs, "derive").into_iter().map(|it| segment_names(it.path()));
    // Another crate's derive of the same name may do anything.
    let of_std = paths.filter(|names| names.len() == 1 || is_std_root(&names[0]));
    of_std.filter_map(|mut names| names.pop()).collect()
}

/// The type of an enum's discriminants.
fn representation(input: &syn::DeriveInput) -> Integer {
    let named = |meta: syn::Meta| Integer::primitive(&name_of(meta.path().get_ident()?));
    listed(&input.attrs, "repr").into_iter().find_map(named).unwrap_or(Integer::I64)
}

impl Lowerer<'_> {
    pub(in crate::lower) fn std_adt(&mut self, name: &str) -> Option<AdtId> {
        let known = self.program.adts.iter().position(|adt| adt.is_std && adt.name == name);
        if known.is_some() {
            return known.map(AdtId);
        }
        let (_, text) = library::TYPES.iter().find(|(known, _)| *known == name)?;
        Some(self.define_adt(&syn::parse_str(text).expect("a model type parses"), None))
    }

    /// The struct or enum that a source defines.
    pub(in crate::lower) fn adt_of(&mut self, source: usize, input: &syn::DeriveInput) -> AdtId {
        let known = self.adt_sources.iter().position(|&known| known == Some(source));
        known.map_or_else(|| self.define_adt(input, Some(source)), AdtId)
    }

    fn define_adt(&mut self, input: &syn::DeriveInput, source: Option<usize>) -> AdtId {
        let id = AdtId(self.program.adts.len());
        let generics = input.generics.type_params().count();
        self.program.adts.push(Adt {
            name: name_of(&input.ident),
            is_enum: matches!(input.data, syn::Data::Enum(_)),
            is_std: source.is_none(),
            generics,
            derives: derives(input),
            ..Adt::default()
        });
        self.adt_sources.push(source);
        self.variants.push(Vec::new());
        self.program.adts[id.0].marked_traits = self.marked_traits(id);

        let others = input.generics.params.iter();
        let others = others.filter(|parameter| !matches!(parameter, syn::GenericParam::Type(_)));
        let message = "a replicated type owns its data and takes only type parameters";
        let mut errors: Vec<_> = others.map(|it| Error::new_spanned(it, message)).collect();

        let own = Head::Adt(id).of((0..generics).map(|index| Head::Parameter(index).into()));
        let scope = Scope { source, self_type: Some(own), ..Scope::of_source(0, &input.generics) };
        self.unfinished.push(source);
        let mut reader =
            TypeReader { lowerer: self, scope: &scope, errors: &mut errors, inference: None };
        let variants = reader.variants(input);
        self.unfinished.pop();

        let adt = &mut self.program.adts[id.0];
        adt.variants = variants.iter().map(erased).collect();
        self.variants[id.0] = variants;
        if let syn::Data::Enum(data) = &input.data {
            let is_default =
                |variant: &syn::Variant| variant.attrs.iter().any(|a| a.path().is_ident("default"));
            adt.default_variant = data.variants.iter().position(is_default).unwrap_or(0);
        }
        let of_source = |error| (source.expect("the model types are sound"), error);
        self.type_errors.extend(errors.into_iter().map(of_source));
        id
    }

    /// A variant of a struct or an enum, with its fields' types as Rust has them.
    pub(in crate::lower) fn variant(&self, of: &Type, index: usize) -> Option<&Variant> {
        let Head::Adt(id) = of.head else { return None };
        self.variants[id.0].get(index)
    }

    /// A type that is written in a source's own definition.
    pub(in crate::lower) fn written_at(
        &mut self,
        source: usize,
        generics: &syn::Generics,
        written: &syn::Type,
    ) -> Type {
        let scope = Scope::of_source(source, generics);
        let mut errors = Vec::new();
        self.unfinished.push(Some(source));
        let of = TypeReader { lowerer: self, scope: &scope, errors: &mut errors, inference: None }
            .read(written);
        self.unfinished.pop();
        self.type_errors.extend(errors.into_iter().map(|error| (source, error)));
        of
    }

    /// That type as the solver and the fingerprints have it.
    pub(in crate::lower) fn type_at(
        &mut self,
        source: usize,
        generics: &syn::Generics,
        written: &syn::Type,
    ) -> Type {
        self.written_at(source, generics, written).erased()
    }
}

fn erased(variant: &Variant) -> Variant {
    let fields = variant.fields.iter().map(|(name, of)| (name.clone(), of.erased()));
    Variant { fields: fields.collect(), ..variant.clone() }
}

impl TypeReader<'_, '_> {
    fn variants(&mut self, input: &syn::DeriveInput) -> Vec<Variant> {
        match &input.data {
            syn::Data::Struct(data) => vec![self.variant(&input.ident, &data.fields, 0)],
            syn::Data::Enum(data) => {
                let integer = representation(input);
                let mut next = 0;
                let each = |written: &syn::Variant| {
                    self.refuse_cfg(&written.attrs);
                    let explicit = written.discriminant.as_ref();
                    let discriminant = explicit.map_or(next, |(_, it)| self.constant(it, integer));
                    next = discriminant.saturating_add(1);
                    self.variant(&written.ident, &written.fields, discriminant)
                };
                data.variants.iter().map(each).collect()
            }
            syn::Data::Union(_) => Vec::new(),
        }
    }

    fn variant(&mut self, name: &syn::Ident, fields: &syn::Fields, discriminant: i128) -> Variant {
        let field = |(position, field): (usize, &syn::Field)| {
            self.refuse_cfg(&field.attrs);
            (field.ident.as_ref().map_or(position.to_string(), name_of), self.stored(&field.ty))
        };
        let fields = fields.iter().enumerate().map(field).collect();
        Variant { name: name_of(name), discriminant, fields }
    }

    fn refuse_cfg(&mut self, attributes: &[syn::Attribute]) {
        for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("cfg")) {
            self.refuse(
                attribute,
                "#[cfg] would give two builds different state: keep this in every build",
            );
        }
    }

    /// The type of a field.
    fn stored(&mut self, written: &syn::Type) -> Type {
        let of = self.read(written);
        if self.scope.source.is_some() && !self.lowerer.is_storable(&of) {
            return self.refuse(written, "this cannot be stored: a field holds owned data, such as a `String`, a `Vec` or the two ends of a range");
        }
        of
    }
}

impl Lowerer<'_> {
    /// Whether a state can hold a value of this type, if each `&str` in it is `'static`.
    pub(in crate::lower) fn is_storable(&self, of: &Type) -> bool {
        match of.head {
            Head::Ref => of.arguments[0].head == Head::Str,
            Head::Phantom => true,
            Head::Mut | Head::Closure | Head::Iterator | Head::Range(_) => false,
            Head::Str | Head::Slice => false,
            Head::Adt(id) if self.program.adt(id).is_transient() => false,
            Head::Opaque(_) => of.known().is_none_or(|known| {
                known.usage == Usage::Stored || self.vouched().contains(known.name)
            }),
            _ => of.arguments.iter().all(|argument| self.is_storable(argument)),
        }
    }
}

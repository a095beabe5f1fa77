//! Reads written types.

use super::imports::Imports;
use crate::ir::{AdtId, Float, Head, Integer, Order, RangeKind, Type, Usage};
use crate::lower::infer::Unifier;
use crate::lower::laws::Family;
use crate::lower::mentions::{is_std_root, item_key, item_length};
use crate::lower::source::Definition;
use crate::lower::tokens::{bare_type, name_of, segment_names, tidy, type_arguments};
use crate::lower::{EXPANDED, Lowerer, refusals};
use quote::{ToTokens, quote_spanned};
use syn::Error;
use syn::spanned::Spanned;

/// The longest array. A `Vec` has no such limit, and costs the analysis less.
const ARRAY_LIMIT: usize = 4096;

/// The most fields of a tuple that can be stored.
const TUPLE_LIMIT: usize = 8;

/// How deep types and constants may be defined in terms of each other.
pub(super) const DEFINITION_DEPTH_LIMIT: usize = 24;

/// What the names in some code refer to.
#[derive(Clone, Default)]
pub struct Scope {
    /// The item that the code is in, unless it is a model of std.
    pub source: Option<usize>,
    pub self_type: Option<Type>,
    pub generics: Vec<(String, Type)>,
    pub imports: Imports,
    /// The constants that the enclosing blocks declare.
    pub constants: Vec<BlockConstant>,
    /// Whether `&T` is read as `T`. The bodies of the models are written so.
    pub is_erased: bool,
}

#[derive(Clone)]
pub struct BlockConstant {
    pub name: String,
    pub value: syn::Expr,
    /// How many of the scope's constants its value can name. The others are of inner blocks.
    pub in_scope: usize,
    pub imports: Imports,
}

/// Reads types in one scope.
pub struct TypeReader<'a, 's> {
    pub lowerer: &'a mut Lowerer<'s>,
    pub scope: &'a Scope,
    pub errors: &'a mut Vec<Error>,
    /// Inside a body, where a type may be left out.
    pub inference: Option<&'a mut Unifier>,
}

/// Where a path stands. Only in a value does Rust infer the type arguments that have defaults.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    Type,
    Value,
}

impl Scope {
    pub fn of_source(source: usize, generics: &syn::Generics) -> Self {
        let parameter = |(index, p): (usize, &syn::TypeParam)| {
            (name_of(&p.ident), Head::Parameter(index).into())
        };
        Self {
            source: Some(source),
            generics: generics.type_params().enumerate().map(parameter).collect(),
            ..Self::default()
        }
    }
}

impl Lowerer<'_> {
    /// The marked item that a path starts with, once its imports are expanded.
    pub(in crate::lower) fn marked(&self, scope: &Scope, path: &syn::Path) -> Option<usize> {
        self.sources[scope.source?].names.get(&item_key(path)).copied()
    }

    /// Whether a path that starts with this name is into hamsaz.
    pub(in crate::lower) fn is_library(&self, scope: &Scope, name: &str) -> bool {
        let renamed = scope.source.and_then(|it| self.sources[it].options.library.as_ref());
        name == "hamsaz" || renamed.is_some_and(|renamed| name_of(renamed) == name)
    }
}

impl TypeReader<'_, '_> {
    pub fn refuse(&mut self, at: impl ToTokens, message: impl std::fmt::Display) -> Type {
        self.errors.push(Error::new_spanned(at, message));
        Type::REFUSED
    }

    pub fn array(&mut self, element: Type, length: &syn::Expr) -> Type {
        match usize::try_from(self.constant(length, Integer::USIZE)) {
            Ok(length @ ..=ARRAY_LIMIT) => Head::Array(length).of([element]),
            _ => self.refuse(
                length,
                format!("an array may have at most {ARRAY_LIMIT} elements: use a `Vec`"),
            ),
        }
    }

    pub fn read(&mut self, written: &syn::Type) -> Type {
        match bare_type(written) {
            syn::Type::Path(path) if path.qself.is_none() => {
                let path = self.scope.imports.expand(&path.path);
                self.path_at(Position::Type, &path, path.segments.len())
            }
            syn::Type::Reference(to) if to.mutability.is_none() => {
                let target = self.read(&to.elem);
                if self.scope.is_erased { target } else { Head::Ref.of([target]) }
            }
            syn::Type::Reference(to) if matches!(bare_type(&to.elem), syn::Type::Slice(_)) => {
                self.refuse(written, "a `&mut` slice is not supported: take `&mut Vec<_>`")
            }
            syn::Type::Reference(to) => Head::Mut.of([self.read(&to.elem)]),
            syn::Type::Slice(slice) => {
                let head = if self.scope.is_erased { Head::Vec } else { Head::Slice };
                head.of([self.read(&slice.elem)])
            }
            syn::Type::Array(array) => {
                let element = self.read(&array.elem);
                self.array(element, &array.len)
            }
            syn::Type::Tuple(tuple) if tuple.elems.len() > TUPLE_LIMIT => {
                self.refuse(written, format!("a tuple may have at most {TUPLE_LIMIT} fields: use a struct"))
            }
            syn::Type::Tuple(tuple) => Head::Tuple.of(tuple.elems.iter().map(|part| self.read(part))),
            syn::Type::Infer(_) => self.left_out(written),
            syn::Type::ImplTrait(bounds) if let Some(of) = self.stands_for(&bounds.bounds) => of,
            _ => self.refuse(written, "the analysis cannot read this type: use a struct, an enum, a tuple or a collection of std"),
        }
    }

    /// The one type that all types with these bounds act like, if there is one.
    pub fn stands_for<'b>(
        &mut self,
        bounds: impl IntoIterator<Item = &'b syn::TypeParamBound>,
    ) -> Option<Type> {
        bounds.into_iter().find_map(|bound| {
            let syn::TypeParamBound::Trait(bound) = bound else { return None };
            let last = bound.path.segments.last()?;
            match (name_of(&last.ident).as_str(), &last.arguments) {
                ("Fn" | "FnMut" | "FnOnce", syn::PathArguments::Parenthesized(shape)) => {
                    let mut parts: Vec<_> =
                        shape.inputs.iter().map(|input| self.read(&input.ty)).collect();
                    parts.push(self.result(&shape.output));
                    Some(Head::Closure.of(parts))
                }
                ("Iterator" | "DoubleEndedIterator" | "ExactSizeIterator", arguments) => {
                    Some(Head::Iterator.of([self.read(type_arguments(arguments).first()?)]))
                }
                _ => None,
            }
        })
    }

    pub fn result(&mut self, written: &syn::ReturnType) -> Type {
        if let syn::ReturnType::Type(_, of) = written { self.read(of) } else { Type::UNIT }
    }

    fn left_out(&mut self, at: impl ToTokens) -> Type {
        match &mut self.inference {
            Some(inference) => inference.fresh(),
            None => self.refuse(at, "this type needs its arguments written out"),
        }
    }

    /// The type that the first `length` segments of an expression's or a pattern's path name.
    pub fn path(&mut self, path: &syn::Path, length: usize) -> Type {
        self.path_at(Position::Value, path, length)
    }

    fn path_at(&mut self, position: Position, path: &syn::Path, length: usize) -> Type {
        let names = segment_names(path);
        let segment = &path.segments[length - 1];
        let name = names[length - 1].as_str();
        if item_length(&names) < length {
            return self
                .refuse(path, "the analysis cannot read an associated type: name the type itself");
        }
        if length == 1 {
            let generic =
                self.scope.generics.iter().rev().find(|(known, _)| known == name).map(|(_, of)| of);
            if let Some(of) =
                generic.or(self.scope.self_type.as_ref().filter(|_| name == "Self")).cloned()
            {
                let is_open = matches!(of.head, Head::Adt(id) if self.lowerer.program.adt(id).variants.is_empty());
                return if is_open && !self.lowerer.unfinished.is_empty() {
                    self.recursive(path)
                } else {
                    of
                };
            }
        }
        let marked = self.lowerer.marked(self.scope, path);
        if let Some(error) = self.boxed_error(segment).filter(|_| marked.is_none()) {
            return error;
        }
        let mut arguments: Vec<_> =
            type_arguments(&segment.arguments).into_iter().map(|of| self.read(of)).collect();
        if let Some(source) = marked {
            let of = self.marked_type(position, source, arguments, path);
            let segments = path.segments.iter().take(length).cloned().collect();
            return self.spelt(of, &syn::Path { segments, ..path.clone() });
        }
        if let Some(of) = self.foreign_result(&names[..length], &arguments) {
            return of;
        }
        let is_std_place = length == 1
            || is_std_root(&names[0])
            || self.lowerer.is_library(self.scope, &names[0])
            || ["collections", "cmp", "ops", "btree_map", "hash_map", "marker", "types", "boxed"]
                .contains(&names[length - 2].as_str());
        if let ("PoLog", [design], true) = (name, &arguments[..], is_std_place) {
            return self.log_of(design).unwrap_or_else(|| {
                self.refuse(path, "the analysis needs a type with a #[laws(pure)] impl here, or else `BTreeSet<Tagged<Op>>`")
            });
        }
        // `std::fmt::Result` and `std::sync::atomic::Ordering` are other types than their namesakes.
        let is_at_home = |home: &str| {
            length == 1
                || !is_std_root(&names[0])
                || names[1] == "prelude"
                || home.rsplit("::").next() == Some(&names[1])
        };
        let known = self.std_type(name).filter(|(_, _, home)| home.is_none_or(is_at_home));
        // Format 1 stores such a `Reverse` as it does any opaque value.
        let is_vouched = name == "Reverse"
            && !arguments.is_empty()
            && self.lowerer.vouched().contains(&tidy(segment));
        let Some((head, count, home)) = known.filter(|_| is_std_place && !is_vouched) else {
            if let Some(reason) = refusals::forbidden_type(name) {
                return self.refuse(path, reason);
            }
            if name == "Result" {
                return self.refuse(path, "this alias may hide a `Result`: write `Result<T, E>` in full, or mark the alias #[replicated]");
            }
            let opaque = self.opaque(segment);
            if opaque.known.is_none() {
                self.lowerer
                    .foreign
                    .entry(opaque.written.clone())
                    .or_insert_with(|| path.to_token_stream());
            }
            let segments = path.segments.iter().take(length).cloned().collect();
            return self
                .spelt(Head::Opaque(opaque).into(), &syn::Path { segments, ..path.clone() });
        };
        if arguments.is_empty() {
            arguments = (0..count).map(|_| self.left_out(path)).collect();
        } else if name == "Entry" && self.scope.source.is_some() {
            // The last argument of the model's `Entry` is its map, which Rust does not write.
            arguments.push(self.left_out(path));
        }
        if arguments.len() != count {
            let advice = if name == "Result" {
                "if it is an alias, mark that #[replicated]"
            } else {
                "a custom hasher or allocator is not supported"
            };
            return self.refuse(
                path,
                format!("std's `{name}` takes {count} type arguments here: {advice}"),
            );
        }
        if let Some(home) = home
            && self.scope.source == Some(EXPANDED)
            && !arguments.contains(&Type::REFUSED)
        {
            self.assert_is_std(path, length, count, home);
        }
        if head == Head::Boxed && matches!(arguments[0].head, Head::Str | Head::Slice) {
            return self.refuse(path, "the analysis has no model of a `Box` of a `str` or a slice: use a `String` or a `Vec`");
        }
        let of = head.of(arguments);
        if self.scope.is_erased { of.erased() } else { of }
    }

    /// `PoLog<Design>`, which is what the design's last law ranges over.
    fn log_of(&mut self, design: &Type) -> Option<Type> {
        let Head::Adt(id) = design.head else { return None };
        let source = self.lowerer.laws_of(id)?;
        let item = &self.lowerer.sources[source];
        let (Definition::Impl(block), Some(Family::Pure)) =
            (&item.definition, item.options.claims.as_ref()?.family)
        else {
            return None;
        };
        let log = &block.routines.last()?.parameters().next()?.ty;
        if self.lowerer.unfinished.contains(&Some(source)) {
            return None;
        }
        Some(
            self.lowerer
                .written_at(source, &block.generics, log)
                .peeled()
                .instantiate(&design.arguments),
        )
    }

    fn spelt(&mut self, mut of: Type, path: &syn::Path) -> Type {
        let is_duration = of.is_known_as("Duration");
        if let Head::Opaque(opaque) = &mut of.head
            && is_duration
            && self.scope.source.is_some()
            && self.inference.is_some()
        {
            opaque.path = Some(self.lowerer.duration_paths.len());
            self.lowerer.duration_paths.push(path.clone());
        }
        let Head::Opaque(opaque) = &of.head else { return of };
        if self.scope.source.is_none() || opaque.known.is_some_and(|it| it.usage != Usage::Stored) {
            return of;
        }
        // Only the path to a function leaves out the arguments of a type.
        let is_whole = !of.is_known_as("DateTime") || opaque.written != "DateTime";
        if self.scope.source == Some(EXPANDED) && is_whole && !is_duration {
            let first = self
                .lowerer
                .own_spellings
                .entry(opaque.name().to_owned())
                .or_insert_with(|| path.clone());
            // An opaque type is known by its last name, so rustc confirms that two paths with one agree.
            let is_plain = path.segments.iter().all(|it| it.arguments.is_none());
            if is_plain && tidy(&*first) != tidy(path) {
                let assertion = quote_spanned!(path.span()=> ::hamsaz::__private::is_same_opaque::<#path, #first>(););
                self.lowerer.assertions.insert(format!("opaque {}", tidy(path)), assertion);
            }
        }
        if self.inference.is_none()
            && (self.scope.source == Some(EXPANDED)
                || !self.lowerer.spellings.contains_key(&opaque.written))
        {
            self.lowerer.spellings.insert(opaque.written.clone(), path.to_token_stream());
        }
        of
    }

    fn recursive(&mut self, path: &syn::Path) -> Type {
        self.refuse(path, "a replicated type cannot contain itself: keep the parts in a map, and refer to them by key")
    }

    fn marked_type(
        &mut self,
        position: Position,
        source: usize,
        mut arguments: Vec<Type>,
        path: &syn::Path,
    ) -> Type {
        if self.lowerer.unfinished.contains(&Some(source)) {
            return self.recursive(path);
        }
        if self.lowerer.unfinished.len() > DEFINITION_DEPTH_LIMIT {
            return self
                .refuse(path, format!("types may nest at most {DEFINITION_DEPTH_LIMIT} deep"));
        }
        let (generics, of) = match &self.lowerer.sources[source].definition {
            Definition::Adt(input) => {
                let parameters = (0..input.generics.type_params().count())
                    .map(|index| Head::Parameter(index).into());
                (&input.generics, Head::Adt(self.lowerer.adt_of(source, input)).of(parameters))
            }
            Definition::Alias(alias) => {
                (&alias.generics, self.lowerer.written_at(source, &alias.generics, &alias.ty))
            }
            Definition::Routine(_) | Definition::Impl(_) | Definition::Trait(_) => {
                return self.refuse(path, "this is not a type");
            }
        };
        let takes_defaults = position == Position::Type || !arguments.is_empty();
        for parameter in generics.type_params().skip(arguments.len()) {
            arguments.push(match &parameter.default {
                Some((_, default)) if takes_defaults => {
                    self.lowerer.written_at(source, generics, default).instantiate(&arguments)
                }
                _ => self.left_out(path),
            });
        }
        of.instantiate(&arguments)
    }

    /// A type of std by name: its head, how many arguments it takes, and its module.
    fn std_type(&mut self, name: &str) -> Option<(Head, usize, Option<&'static str>)> {
        const COLLECTIONS: Option<&str> = Some("::std::collections");
        const PRIMITIVE: Option<&str> = Some("::core::primitive");
        let is_model = self.scope.source.is_none();
        let counterpart = |prefix: &str| {
            let own = self.scope.self_type.as_ref()?.integer()?;
            Some(Head::Integer(Integer::primitive(&format!("{prefix}{}", &own.name()[1..]))?))
        };
        Some(match name {
            "bool" => (Head::Bool, 0, PRIMITIVE),
            "char" => (Head::Char, 0, PRIMITIVE),
            "str" => (Head::Str, 0, PRIMITIVE),
            "String" => (Head::Text, 0, Some("::std::string")),
            "Int" => (Head::Integer(Integer::Int), 0, Some("::hamsaz")),
            "VersionVector" => (Head::Versions, 0, Some("::hamsaz::types")),
            "PhantomData" => (Head::Phantom, 1, Some("::core::marker")),
            "Vec" => (Head::Vec, 1, Some("::std::vec")),
            "Box" => (Head::Boxed, 1, Some("::std::boxed")),
            "Reverse" => (Head::Adt(self.lowerer.std_adt("Reversed")?), 1, Some("::core::cmp")),
            "BinaryHeap" => (Head::Adt(self.lowerer.std_adt(name)?), 1, COLLECTIONS),
            _ if let Some(float) = Float::named(name) => (Head::Float(float), 0, PRIMITIVE),
            "VecDeque" => (Head::Deque, 1, COLLECTIONS),
            "BTreeMap" => (Head::Map(Order::Sorted), 2, COLLECTIONS),
            "HashMap" => (Head::Map(Order::Hashed), 2, COLLECTIONS),
            "BTreeSet" => (Head::Set(Order::Sorted), 1, COLLECTIONS),
            "HashSet" => (Head::Set(Order::Hashed), 1, COLLECTIONS),
            "Option" => (Head::Adt(AdtId::OPTION), 1, Some("::core::option")),
            "Result" => (Head::Adt(AdtId::RESULT), 2, Some("::core::result")),
            "Range" => (Head::Range(RangeKind::HalfOpen), 1, Some("::core::ops")),
            "RangeInclusive" => (Head::Range(RangeKind::Inclusive), 1, Some("::core::ops")),
            "Ordering" => (Head::Adt(self.lowerer.std_adt(name)?), 0, Some("::core::cmp")),
            // Only `entry` makes one, so the compiler checks which it is.
            "Entry" if self.inference.is_some() => {
                (Head::Adt(self.lowerer.std_adt(name)?), 3, None)
            }
            _ if let Some(integer) = Integer::primitive(name) => {
                (Head::Integer(integer), 0, PRIMITIVE)
            }
            _ if !is_model => return None,
            "Wide" => (Head::Integer(Integer::Wide), 0, None),
            "Iter" => (Head::Iterator, 1, None),
            "Counts" => (Head::Map(Order::Identity), 2, None),
            "Primitive" => {
                (Head::Integer(self.scope.self_type.as_ref()?.known()?.non_zero()?), 0, None)
            }
            "Bits" => {
                let is_single = self.scope.self_type.as_ref()?.float()? == Float::Single;
                (Head::Integer(Integer::primitive(if is_single { "u32" } else { "u64" })?), 0, None)
            }
            "Unsigned" => (counterpart("u")?, 0, None),
            "Signed" => (counterpart("i")?, 0, None),
            _ => {
                let id = self.lowerer.std_adt(name)?;
                (Head::Adt(id), self.lowerer.program.adt(id).generics, None)
            }
        })
    }

    /// Has the compiler check that a name means the type of std that it was taken for.
    fn assert_is_std(&mut self, path: &syn::Path, length: usize, count: usize, home: &str) {
        let segments = path.segments.iter().take(length).map(|segment| &segment.ident);
        let name = &path.segments[length - 1].ident;
        let colon = path.leading_colon;
        let span = path.span();
        let home: proc_macro2::TokenStream = home.parse().unwrap_or_default();
        let units = vec![quote::quote!(()); count];
        let assertion = quote_spanned! {span=>
            ::hamsaz::__private::is_the_real::<#colon #(#segments)::* <#(#units),*>, #home::#name<#(#units),*>>();
        };
        self.lowerer.assertions.entry(item_key(path)).or_insert(assertion);
    }
}

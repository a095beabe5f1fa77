//! Works out what a path in an expression or a pattern refers to.

use super::body::{BodyLowerer, Typed};
use super::copy::{Address, Note};
use super::laws::Family;
use super::library;
use super::mentions::{is_primitive, is_std_root, item_length};
use super::source::Definition;
use super::tokens::{is_capitalised, name_of, segment_names};
use super::{refusals, shadows};
use crate::ir::{AdtId, Expr, FunctionId, Head, Integer, Type};
use quote::{ToTokens, format_ident};
use syn::spanned::Spanned;

/// The traits of std whose methods may be called by path.
const TRAITS: [&str; 10] = [
    "Clone",
    "Into",
    "Iterator",
    "IntoIterator",
    "Ord",
    "PartialEq",
    "PartialOrd",
    "ToOwned",
    "ToString",
    "TryInto",
];

pub enum Meaning {
    /// A struct, or a variant by position.
    Constructor(Type, usize),
    /// A function or a constant, with the type that it belongs to.
    Routine(FunctionId, Option<Type>),
    /// A method of std, to be called on the first argument.
    Method,
    /// The same for a method of this trait with laws.
    OfTrait(&'static str),
    Number(num_bigint::BigInt, Type),
    Refused,
}

impl BodyLowerer<'_, '_> {
    fn unknown(&mut self, path: &syn::Path, message: String) -> Meaning {
        self.refuse(path, message);
        Meaning::Refused
    }

    pub fn meaning(&mut self, qualified: &Option<syn::QSelf>, path: &syn::Path) -> Meaning {
        let expanded = qualified.is_none().then(|| self.scope.imports.expand(path));
        let path = expanded.as_ref().unwrap_or(path);
        if let Some(variant) = path.get_ident().and_then(|name| self.imported_variant(name)) {
            return variant;
        }
        let names = segment_names(path);
        let (length, last) = (item_length(&names), names[names.len() - 1].as_str());
        let item = names[length - 1].as_str();
        if let Some(qualified) = qualified {
            let owner = self.reader().read(&qualified.ty);
            return match qualified.position {
                0 => self.member(owner, path),
                at if let Some(function) = self.trait_method(&owner, &names[at - 1], last) => {
                    Meaning::Routine(function, Some(owner))
                }
                _ => self.unknown(
                    path,
                    "the analysis cannot see a trait's functions: call it on the type".to_owned(),
                ),
            };
        }
        let marked = self.lowerer.marked(&self.scope, path);
        if let Some(source) = marked
            && matches!(self.lowerer.sources[source].definition, Definition::Routine(_))
        {
            return Meaning::Routine(self.lowerer.declare(source, 0), None);
        }
        let is_std = marked.is_none()
            && (length == 1
                || is_std_root(&names[0])
                || self.lowerer.is_library(&self.scope, &names[0])
                || ["mem", "cmp", "iter", "marker"].contains(&names[0].as_str()));
        if is_std {
            let variant = [
                ("None", AdtId::OPTION, 0),
                ("Some", AdtId::OPTION, 1),
                ("Ok", AdtId::RESULT, 0),
                ("Err", AdtId::RESULT, 1),
            ];
            if let Some((_, id, index)) = variant.into_iter().find(|(name, ..)| names == [*name]) {
                let generics = self.lowerer.program.adt(id).generics;
                let written = super::tokens::type_arguments(&path.segments[0].arguments);
                let argument = |at: usize| match written.get(at) {
                    Some(of) => self.reader().read(of),
                    None => self.inference.fresh(),
                };
                return Meaning::Constructor(Head::Adt(id).of((0..generics).map(argument)), index);
            }
            if last == "PhantomData" {
                return Meaning::Constructor(Type::UNIT, 0);
            }
            let is_free = length == names.len() && (last != "default" || self.is_model());
            if (is_free || item == "Default")
                && let Some(entry) = self.model(&[library::FUNCTIONS], last)
            {
                return Meaning::Routine(self.lowerer.declare_model(entry, &Head::Tuple), None);
            }
            let mut with_laws = Family::ALL.map(Family::trait_name).into_iter();
            if let Some(name) = with_laws.find(|&name| name == item && length + 1 == names.len()) {
                return Meaning::OfTrait(name);
            }
            if TRAITS.contains(&item) && length + 1 == names.len() {
                return Meaning::Method;
            }
        }
        if !(is_capitalised(item) || is_primitive(item)) || length + 1 < names.len() {
            return self.unknown(path, refusals::unknown_path(&names));
        }
        let errors = self.errors.len();
        let owner = self.reader().path(path, length);
        match owner.head {
            Head::Opaque(_) | Head::Refused
                if marked.is_none()
                    && !self.scope.generics.iter().any(|(name, _)| name == item) =>
            {
                self.errors.truncate(errors);
                let hint = if names.len() == 1 {
                    "; a variant needs its enum's name before it, or a `use` inside the function"
                } else {
                    ""
                };
                self.unknown(path, refusals::unknown_path(&names) + hint)
            }
            _ if length < names.len() => self.member(owner, path),
            Head::Adt(id) if !self.lowerer.program.adt(id).is_enum => {
                Meaning::Constructor(owner, 0)
            }
            Head::Refused => Meaning::Refused,
            _ => self.unknown(path, "this is a type, not a value".to_owned()),
        }
    }

    /// A method of a type's `#[laws]` impl, if that is of this trait.
    pub fn trait_method(&mut self, owner: &Type, of_trait: &str, name: &str) -> Option<FunctionId> {
        let Head::Adt(id) = owner.head else { return None };
        let source = self.lowerer.laws_of(id)?;
        let family = self.lowerer.sources[source].options.claims.as_ref()?.family?;
        self.lowerer.routine_in(source, name).filter(|_| family.trait_name() == of_trait)
    }

    /// The variant of this name that a glob in the function brings in.
    fn imported_variant(&mut self, name: &syn::Ident) -> Option<Meaning> {
        self.scope.imports.enums.clone().iter().rev().find_map(|path| {
            let owner = self.reader().path(path, path.segments.len());
            let Head::Adt(id) = owner.head else {
                return Some(self.unknown(path, refusals::unknown_path(&segment_names(path))));
            };
            let variants = &self.lowerer.program.adt(id).variants;
            let index = variants.iter().position(|variant| variant.name == name_of(name))?;
            Some(Meaning::Constructor(owner, index))
        })
    }

    /// Whether the copy must read this through the type that holds a marked constant's value.
    pub fn is_held_constant(&self, meaning: &Meaning) -> bool {
        matches!(meaning, Meaning::Routine(function, None)
            if self.lowerer.routine(*function).is_some_and(|routine| routine.is_constant)
                && !shadows::is_comparable(&self.lowerer.declared[function.0].signature.result))
    }

    /// An entry of the library, unless it exists only for other entries.
    pub fn model(&self, owners: &[&str], name: &str) -> Option<&'static library::Entry> {
        library::find(owners, name).filter(|_| self.is_model() || !name.starts_with("model_"))
    }

    /// What the last segment of a path names within a type.
    fn member(&mut self, owner: Type, path: &syn::Path) -> Meaning {
        let name = segment_names(path).pop().unwrap_or_default();
        match (&owner.head, name.as_str()) {
            (Head::Refused, _) => return Meaning::Refused,
            (&Head::Adt(id), _) => {
                let adt = self.lowerer.program.adt(id);
                if let Some(index) =
                    adt.variants.iter().position(|variant| adt.is_enum && variant.name == name)
                {
                    return Meaning::Constructor(owner, index);
                }
                if let Some(routine) = self.lowerer.routine_of(id, &name) {
                    return Meaning::Routine(routine, Some(owner));
                }
            }
            (Head::Integer(Integer::Int), "ZERO" | "ONE") => {
                return Meaning::Number((name == "ONE").into(), owner);
            }
            (&Head::Integer(integer), "MIN" | "MAX") if let Some((low, high)) = integer.range() => {
                return Meaning::Number(if name == "MIN" { low } else { high }, owner);
            }
            (&Head::Integer(Integer::Primitive { bits, .. }), "BITS") => {
                return Meaning::Number(
                    bits.into(),
                    Integer::primitive("u32").map_or(Type::REFUSED, Type::from),
                );
            }
            _ => {}
        }
        let owners = if name == "default" {
            vec![library::FUNCTIONS]
        } else {
            library::owners(&self.lowerer.program, &owner.head)
        };
        let Some(entry) = self.model(&owners, &name) else {
            let is_users =
                matches!(owner.head, Head::Adt(id) if !self.lowerer.program.adt(id).is_std);
            return self.unknown(
                path,
                refusals::unknown_method(&self.lowerer.program.type_name(&owner), &name, is_users),
            );
        };
        let function = self.lowerer.declare_model(entry, &owner.head);
        if self.lowerer.declared[function.0].signature.has_receiver {
            Meaning::Method
        } else {
            Meaning::Routine(function, Some(owner))
        }
    }

    /// A path that is not called.
    pub fn value_of(&mut self, meaning: Meaning, path: &syn::Path) -> Typed {
        match meaning {
            Meaning::Number(number, of) => (Expr::Integer(number), of),
            Meaning::Constructor(of, variant)
                if self.field_types(&of, variant, None).is_empty() =>
            {
                self.construct(of, variant, Vec::new())
            }
            Meaning::Routine(function, owner)
                if self.lowerer.routine(function).is_some_and(|routine| routine.is_constant) =>
            {
                let generics = self.instantiate(function, owner.as_ref(), &[], path);
                self.finish_call(function, &generics, Vec::new(), path)
            }
            Meaning::Refused => (Expr::default(), Type::REFUSED),
            _ => self.refuse(
                path,
                "the analysis cannot follow a function as a value here: wrap it in a closure",
            ),
        }
    }

    pub fn path_value(
        &mut self,
        expr: &syn::Expr,
        path: &syn::ExprPath,
        hint: Option<&Type>,
    ) -> Typed {
        if path.qself.is_none()
            && let Some(local) = self.local_named(&path.path)
        {
            return (Expr::local(local), self.variables[local.0].of.clone());
        }
        match hint.map(|of| self.inference.resolve(of)) {
            Some(of) if of.head == Head::Closure => {
                let names: Vec<_> = (1..of.arguments.len())
                    .map(|position| format_ident!("__hamsaz_{position}", span = path.span()))
                    .collect();
                let function = path.to_token_stream();
                self.instead(
                    Address::of(expr),
                    syn::parse_quote_spanned!(path.span()=> |#(#names),*| #function(#(#names),*)),
                    hint,
                )
            }
            Some(of) if of.head == Head::Refused => (Expr::default(), of),
            _ => {
                let meaning = self.meaning(&path.qself, &path.path);
                if self.is_held_constant(&meaning) {
                    self.notes.push((Address::of(expr), Note::HeldConstant));
                }
                self.value_of(meaning, &path.path)
            }
        }
    }
}

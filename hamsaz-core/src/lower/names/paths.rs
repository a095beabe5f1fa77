//! Works out what a path in an expression or a pattern refers to.

use super::Resolver;
use crate::ir::{AdtId, Head, Integer, Type};
use crate::lower::laws::Family;
use crate::lower::mentions::{is_primitive, is_std_root, item_key, item_length};
use crate::lower::source::Definition;
use crate::lower::syntax::ast;
use crate::lower::tokens::{is_capitalised, name_of, segment_names, type_arguments};
use crate::lower::{library, refusals, traits};
use crate::tree::{DefId, LocalId, NodeId};
use num_bigint::BigInt;
use syn::{Error, Ident};

/// The variants that the prelude names.
const PRELUDE_VARIANTS: [(&str, AdtId, usize); 4] = [
    ("None", AdtId::OPTION, 0),
    ("Some", AdtId::OPTION, 1),
    ("Ok", AdtId::RESULT, 0),
    ("Err", AdtId::RESULT, 1),
];

/// The modules of std whose functions may be named through them alone, as in `mem::take`.
const STD_MODULES: [&str; 5] = ["mem", "cmp", "iter", "marker", "ops"];

#[derive(Clone)]
pub enum Meaning {
    Local(LocalId),
    /// A constant of one of the function's blocks, by position.
    LocalConstant(usize),
    /// A struct, or a variant by position.
    Constructor(Type, usize),
    /// A free function or constant, with a path that names it at this item.
    Free(DefId, syn::Path),
    /// A function or a constant of a type, which inference finds.
    Member {
        owner: Type,
        qualifier: Qualifier,
        name: String,
    },
    Number(BigInt, Type),
    Float(String, Type),
    /// A free function of another crate, for which a replica has its own.
    Foreign(DefId),
    /// A name in the message of a panic that the analysis cannot see. The message goes without it.
    Unprinted,
    Refused,
}

/// Which trait a path says that a member is of.
#[derive(Clone)]
pub enum Qualifier {
    None,
    Trait(NamedTrait),
}

#[derive(Clone)]
pub struct NamedTrait {
    /// The last segment of `path`.
    pub name: String,
    /// It is valid at the item, and has no arguments.
    pub path: syn::Path,
    /// Its source, if it is marked.
    pub marked: Option<usize>,
    /// Its type argument, if the path has one.
    pub argument: Option<Type>,
}

impl Resolver<'_, '_, '_> {
    pub(super) fn path(&mut self, node: NodeId, written: &ast::Path) {
        let meaning = self.meaning(written);
        if let Meaning::Local(local) = meaning {
            self.note_use(local, node);
        }
        if let (Meaning::Free(..) | Meaning::Foreign(_) | Meaning::Member { .. }, Some(last)) =
            (&meaning, written.path.segments.last())
        {
            self.note_turbofish(node, type_arguments(&last.arguments));
        }
        self.found.meanings.insert(node, meaning);
    }

    /// Whether a lone name in a pattern is a constant or a variant, and so no new variable.
    pub(super) fn names_an_item(&mut self, name: &Ident, can_fail: bool) -> bool {
        if let Some((meaning, _)) = self.bound(name) {
            return matches!(meaning, Meaning::LocalConstant(_));
        }
        let text = name_of(name);
        // An import may give a constant or a variant a name that looks like a variable's.
        let imported = segment_names(&self.scope.imports.expand(&name.clone().into()));
        let is_imported_item =
            imported != [text.clone()] && imported.iter().any(|it| is_capitalised(it));
        text == "None"
            || (is_imported_item && !is_capitalised(&text))
            || (can_fail && is_capitalised(&text))
            || self.imported_variant(name).is_some()
    }

    pub(super) fn unknown(&mut self, path: &syn::Path, message: impl std::fmt::Display) -> Meaning {
        self.errors.push(Error::new_spanned(path, message));
        Meaning::Refused
    }

    fn meaning(&mut self, ast::Path { qualified, path }: &ast::Path) -> Meaning {
        if let Some(qualified) = qualified {
            let owner = self.reader().read(&qualified.ty);
            let names = segment_names(path);
            return match (qualified.position, &names[..]) {
                (0, _) => self.member(owner, path),
                (position, [_, .., _]) if position + 1 == names.len() => {
                    self.member_of_trait(owner, &self.scope.imports.expand(path))
                }
                _ => self.unknown(path, "the analysis cannot read this path"),
            };
        }
        if let Some((meaning, doubt)) = path.get_ident().and_then(|name| self.bound(name)) {
            self.found.hygiene.extend(doubt);
            return meaning;
        }
        let written = path;
        let path = &self.scope.imports.expand(path);
        if path.get_ident().is_some_and(|name| self.bound(name).is_some()) {
            return self.unknown(written, "this import may be of a constant of the function: use the name that its definition has");
        }
        if let Some(variant) = path.get_ident().and_then(|name| self.imported_variant(name)) {
            // The import may stand outside the block that has the glob.
            if path.get_ident() != written.get_ident() {
                return self.unknown(
                    written,
                    "this is imported under the name of a variant: write its full path",
                );
            }
            return variant;
        }
        if let Some(function) = self.side_effect(path) {
            return Meaning::Free(function, without_arguments(path));
        }
        let marked = self.lowerer.marked(&self.scope, path);
        if let Some(source) = marked
            && matches!(self.lowerer.sources[source].definition, Definition::Routine(_))
        {
            return Meaning::Free(self.lowerer.declare(source, 0), without_arguments(path));
        }
        let names = segment_names(path);
        if marked.is_none()
            && let Some(meaning) =
                self.foreign_item(path, &names).or_else(|| self.of_std(path, &names))
        {
            return meaning;
        }
        if let [.., of_trait, _] = &names[..]
            && item_length(&names) + 1 == names.len()
            && self.is_trait(of_trait, marked)
        {
            let owner = self.found.unifier.fresh();
            return self.member_of_trait(owner, path);
        }
        self.through_type(path, &names, marked.is_some())
    }

    /// The model of `emit` or `schedule`, if a path names one of them.
    fn side_effect(&mut self, path: &syn::Path) -> Option<DefId> {
        let function =
            self.lowerer.sources[self.scope.source?].side_effects.get(&item_key(path))?;
        let entry = library::find(&[library::SIDE_EFFECTS], function.name())?;
        Some(self.lowerer.declare_model(entry, &Head::Tuple))
    }

    /// A path whose last two segments are a trait and its member.
    fn member_of_trait(&mut self, owner: Type, written: &syn::Path) -> Meaning {
        let length = written.segments.len() - 1;
        let of_trait = &written.segments[length - 1];
        let argument = match type_arguments(&of_trait.arguments)[..] {
            [] => None,
            [only] => Some(self.reader().read(only)),
            _ => return self.unknown(
                written,
                "the analysis reads only one type argument of a trait: call the method on a value",
            ),
        };
        let mut path = without_arguments(written);
        path.segments = path.segments.into_iter().take(length).collect();
        let marked = self.lowerer.marked(&self.scope, &path);
        let name = name_of(&of_trait.ident);
        let qualifier = Qualifier::Trait(NamedTrait { name, path, marked, argument });
        Meaning::Member { owner, qualifier, name: name_of(&written.segments[length].ident) }
    }

    /// The names that the globs in scope bring in, but for the first `skipped` globs.
    pub(super) fn imported_variants(&mut self, skipped: usize) -> Vec<String> {
        let mut names = Vec::new();
        for path in self.scope.imports.enums.clone().iter().skip(skipped) {
            // A glob that cannot be read gets its error where a name is looked for in it.
            let known_errors = self.errors.len();
            let owner = self.reader().path(path, path.segments.len());
            self.errors.truncate(known_errors);
            if let Head::Adt(id) = owner.head {
                names
                    .extend(self.lowerer.program.adt(id).variants.iter().map(|it| it.name.clone()));
            }
        }
        names
    }

    /// Whether the item that a path goes through is a trait that the analysis knows.
    fn is_trait(&self, name: &str, marked: Option<usize>) -> bool {
        match marked {
            Some(source) => self.lowerer.is_marked_trait(source),
            None => {
                traits::is_of_std(name)
                    || Family::ALL.into_iter().any(|family| family.trait_name() == name)
                    || self.lowerer.has_impl_of_trait(name)
            }
        }
    }

    /// A variant of the prelude, or a free function of std or of hamsaz.
    fn of_std(&mut self, path: &syn::Path, names: &[String]) -> Option<Meaning> {
        let length = item_length(names);
        let first = names.first()?.as_str();
        let last = names.last()?.as_str();
        let may_be_std = length == 1
            || is_std_root(first)
            || self.lowerer.is_library(&self.scope, first)
            || STD_MODULES.contains(&first);
        if !may_be_std {
            return None;
        }
        if let Some((_, id, index)) = PRELUDE_VARIANTS.into_iter().find(|it| names == [it.0]) {
            let count = self.lowerer.program.adt(id).generics;
            return Some(Meaning::Constructor(
                Head::Adt(id).of(self.arguments(path, count)),
                index,
            ));
        }
        if last == "PhantomData" {
            return Some(Meaning::Constructor(Head::Phantom.of(self.arguments(path, 1)), 0));
        }
        // Only a model may call `default()` with no owner.
        if length < names.len() || (last == "default" && !self.scope.is_erased) {
            return None;
        }
        let entry = library::find_for(&self.scope, &[library::FUNCTIONS], last)?;
        let function = self.lowerer.declare_model(entry, &Head::Tuple);
        Some(Meaning::Free(function, without_arguments(path)))
    }

    /// The type arguments of a path's last segment.
    fn arguments(&mut self, path: &syn::Path, count: usize) -> Vec<Type> {
        let written = type_arguments(&path.segments[path.segments.len() - 1].arguments);
        let argument = |position: usize| match written.get(position) {
            Some(of) => self.reader().read(of),
            None => self.found.unifier.fresh(),
        };
        (0..count).map(argument).collect()
    }

    /// A path that starts with a type.
    fn through_type(&mut self, path: &syn::Path, names: &[String], is_marked: bool) -> Meaning {
        let length = item_length(names);
        let item = names[length - 1].as_str();
        if !(is_capitalised(item) || is_primitive(item)) || length + 1 < names.len() {
            return self.unknown(path, refusals::unknown_path(names));
        }
        let known_errors = self.errors.len();
        let owner = self.reader().path(path, length);
        let is_generic = self.scope.generics.iter().any(|(name, _)| name == item);
        match owner.head {
            Head::Opaque(_) if owner.known().is_some() && length < names.len() => {
                self.member(owner, path)
            }
            Head::Opaque(_) | Head::Refused if !is_marked && !is_generic => {
                self.errors.truncate(known_errors);
                let hint = match names {
                    [name] if name.contains(char::is_lowercase) => {
                        "; a variant needs its enum's name before it, or a `use` inside the function"
                    }
                    _ => "",
                };
                self.unknown(path, refusals::unknown_path(names) + hint)
            }
            _ if length < names.len() => self.member(owner, path),
            Head::Adt(id) if !self.lowerer.program.adt(id).is_enum => {
                Meaning::Constructor(owner, 0)
            }
            Head::Refused => Meaning::Refused,
            _ => self.unknown(path, "this is a type, not a value"),
        }
    }

    /// The variant of this name that a glob in the function brings in.
    fn imported_variant(&mut self, name: &Ident) -> Option<Meaning> {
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

    /// What the last segment of a path names within a type.
    fn member(&mut self, owner: Type, path: &syn::Path) -> Meaning {
        let name = segment_names(path).pop().unwrap_or_default();
        match (&owner.head, name.as_str()) {
            (Head::Refused, _) => Meaning::Refused,
            (&Head::Adt(id), _)
                if let adt = self.lowerer.program.adt(id)
                    && adt.is_enum
                    && let Some(index) = adt.variants.iter().position(|it| it.name == name) =>
            {
                // In `Option::Some::<u8>`, the variant has the enum's arguments.
                let written = owner.head.clone().of(self.arguments(path, owner.arguments.len()));
                self.found.unifier.unify(&owner, &written);
                Meaning::Constructor(owner, index)
            }
            (&Head::Float(float), _)
                if let Some(constant) = super::foreign::float_constant(float, &name) =>
            {
                constant
            }
            (Head::Integer(Integer::Int), "ZERO" | "ONE") => {
                Meaning::Number((name == "ONE").into(), owner)
            }
            (&Head::Integer(integer @ Integer::Primitive { .. }), "MIN" | "MAX")
                if let Some((low, high)) = integer.range() =>
            {
                Meaning::Number(if name == "MIN" { low } else { high }, owner)
            }
            (&Head::Integer(Integer::Primitive { bits, .. }), "BITS") => {
                Meaning::Number(bits.into(), Integer::U32.into())
            }
            _ => Meaning::Member { owner, qualifier: Qualifier::None, name },
        }
    }
}

fn without_arguments(path: &syn::Path) -> syn::Path {
    let segments = path.segments.iter().map(|it| syn::PathSegment::from(it.ident.clone()));
    syn::Path { leading_colon: path.leading_colon, segments: segments.collect() }
}

//! Writes types as paths that are valid at the item that is being expanded.
//!
//! Rust has no path to a marked type that the item does not name itself, nor to a closure or an
//! iterator. Those are written `_`, and follow from the fields and signatures that they come from.

use super::names::{integer_type, raw};
use crate::ir::{Head, Opaque, Order, RangeKind, Type};
use crate::lower::names::types::Scope;
use crate::lower::source::Definition;
use crate::lower::tokens::{has_word, name_of};
use crate::lower::{EXPANDED, Lowerer};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use rustc_hash::FxHashMap;

/// A marked struct, enum or alias that the item names.
pub struct Named {
    path: syn::Path,
    /// What it stands for, in terms of its own parameters.
    of: Type,
    parameters: usize,
    is_alias: bool,
}

#[derive(Clone)]
struct Spelling {
    tokens: TokenStream,
    /// Whether no marked or opaque type in it is left out.
    is_complete: bool,
}

pub struct Speller<'a, 's> {
    lowerer: &'a Lowerer<'s>,
    scope: &'a Scope,
    known: FxHashMap<Type, Spelling>,
    /// The types that were written by the name of a marked item, for rustc to confirm.
    pub marked: Vec<(Type, TokenStream)>,
}

impl Lowerer<'_> {
    /// The types that the item being expanded names. Structs and enums come before aliases.
    pub(in crate::lower) fn named_types(&mut self) -> Vec<Named> {
        let own = &self.sources[EXPANDED];
        let mut named = Vec::new();
        for (key, mention) in own.mentions() {
            let Some(&source) = own.names.get(&key) else { continue };
            let parameters = self.sources[source].type_parameters();
            let (of, is_alias) = match &self.sources[source].definition {
                Definition::Adt(input) => {
                    let arguments = (0..parameters).map(|index| Head::Parameter(index).into());
                    (Head::Adt(self.adt_of(source, input)).of(arguments), false)
                }
                Definition::Alias(alias) => {
                    (self.written_at(source, &alias.generics, &alias.ty), true)
                }
                Definition::Routine(_) | Definition::Impl(_) | Definition::Trait(_) => continue,
            };
            named.push(Named { path: mention.path, of, parameters, is_alias });
        }
        named.sort_by_key(|named| named.is_alias);
        named
    }
}

impl<'a, 's> Speller<'a, 's> {
    pub fn new(lowerer: &'a Lowerer<'s>, scope: &'a Scope) -> Self {
        Self { lowerer, scope, known: FxHashMap::default(), marked: Vec::new() }
    }

    pub fn spell(&mut self, of: &Type) -> TokenStream {
        self.spelling(of).tokens
    }

    /// The same, unless a part is left for rustc to infer.
    pub fn exact(&mut self, of: &Type) -> Option<TokenStream> {
        Some(self.spell(of)).filter(|tokens| !has_word(tokens.clone(), "_"))
    }

    /// A path that can stand before `::` or `{`, unless the type itself has no name here.
    pub fn path(&mut self, of: &Type) -> Option<TokenStream> {
        match of.head {
            Head::Adt(_) if self.lowerer.is_marked_type(of) => {
                self.spell(of);
                self.by_name(of).map(|named| named.tokens)
            }
            Head::Parameter(_) => self.generic_name(of),
            Head::Opaque(ref opaque) => self.written(opaque).or(Some(quote!(_))),
            _ => Some(self.spell(of)),
        }
    }

    /// A value of a marked type that was made through its [path](Self::path). If the path leaves
    /// an argument out, only the value lets rustc confirm the type.
    pub fn confirmed(&mut self, value: TokenStream, of: &Type) -> TokenStream {
        match of.head {
            Head::Adt(id) if self.lowerer.is_marked_type(of) && self.exact(of).is_none() => {
                let mark = self.lowerer.mark_of(id);
                quote!(::hamsaz::__private::marked::<#mark, _>(#value))
            }
            _ => value,
        }
    }

    /// The path of an `Entry`, an `OccupiedEntry` or a `VacantEntry`, without its arguments.
    pub fn entry_path(&self, of: &Type) -> Option<TokenStream> {
        let (Head::Adt(id), [_, _, map]) = (&of.head, &of.arguments[..]) else { return None };
        let adt = Some(self.lowerer.program.adt(*id)).filter(|adt| adt.is_std)?;
        let name = format_ident!("{}", adt.name);
        let module =
            if map.head == Head::Map(Order::Sorted) { quote!(btree_map) } else { quote!(hash_map) };
        Some(quote!(::std::collections::#module::#name))
    }

    fn spelling(&mut self, of: &Type) -> Spelling {
        // Two such types are equal here, and may be of two crates.
        let has_duration =
            of.mentions(&|head| matches!(head, Head::Opaque(it) if it.name() == "Duration"));
        if let Some(known) = self.known.get(of).filter(|_| !has_duration) {
            return known.clone();
        }
        let direct = self.by_structure(of);
        // rustc could not confirm a name with an argument left out, so none is written.
        let is_lazy = of.mentions(&|head| matches!(head, Head::Iterator | Head::Closure));
        let spelling = match direct {
            Some(direct) if direct.is_complete => direct,
            // An alias of a `Duration` may be of the other crate's.
            _ if of.is_known_as("Duration") => Spelling { tokens: quote!(_), is_complete: false },
            _ if let Some(named) = self.by_name(of).filter(|it| it.is_complete && !is_lazy) => {
                self.marked.push((of.clone(), named.tokens.clone()));
                named
            }
            _ => direct.unwrap_or(Spelling { tokens: quote!(_), is_complete: false }),
        };
        self.known.insert(of.clone(), spelling.clone());
        spelling
    }

    /// The path by which the item names an opaque type.
    pub fn written(&self, opaque: &Opaque) -> Option<TokenStream> {
        let own = || self.lowerer.own_spellings.get(opaque.name());
        let path = opaque.path.map(|number| &self.lowerer.duration_paths[number]).or_else(own)?;
        (!self.is_hidden(path)).then(|| quote!(#path))
    }

    fn generic_name(&self, of: &Type) -> Option<TokenStream> {
        let (name, _) = self.scope.generics.iter().find(|(_, generic)| generic == of)?;
        let name = if name == "Self" { format_ident!("Self") } else { raw(name) };
        Some(quote!(#name))
    }

    /// Whether a generic parameter of the function hides the first segment of a path.
    fn is_hidden(&self, path: &syn::Path) -> bool {
        let first = name_of(&path.segments[0].ident);
        path.leading_colon.is_none() && self.scope.generics.iter().any(|(name, _)| *name == first)
    }

    /// Writes types one after the other, and says whether all are complete.
    fn each<'t>(&mut self, types: impl IntoIterator<Item = &'t Type>) -> (Vec<TokenStream>, bool) {
        let spellings: Vec<_> = types.into_iter().map(|of| self.spelling(of)).collect();
        let is_complete = spellings.iter().all(|it| it.is_complete);
        (spellings.into_iter().map(|it| it.tokens).collect(), is_complete)
    }

    /// Through a struct, an enum or an alias that the item names.
    fn by_name(&mut self, of: &Type) -> Option<Spelling> {
        let visible = self.lowerer.named.iter().filter(|named| !self.is_hidden(&named.path));
        let (path, arguments) = visible.into_iter().find_map(|named| {
            let arguments = named.of.matching(of, named.parameters)?;
            // `type Same<T> = T` would name every type in terms of itself.
            (named.of.head == of.head && !matches!(of.head, Head::Parameter(_)))
                .then_some((&named.path, arguments))
        })?;
        let (arguments, is_complete) = self.each(&arguments);
        let arguments = (!arguments.is_empty()).then(|| quote!(::<#(#arguments),*>));
        Some(Spelling { tokens: quote!(#path #arguments), is_complete })
    }

    /// Through a path of std, with the arguments written out in turn.
    fn by_structure(&mut self, of: &Type) -> Option<Spelling> {
        let collections = quote!(::std::collections);
        let mut arguments = &of.arguments[..];
        let path = match &of.head {
            Head::Bool => quote!(::core::primitive::bool),
            Head::Char => quote!(::core::primitive::char),
            Head::Str => quote!(::core::primitive::str),
            Head::Integer(integer) => integer_type(*integer),
            Head::Float(float) => {
                let name = format_ident!("{}", float.name());
                quote!(::core::primitive::#name)
            }
            Head::Boxed => quote!(::std::boxed::Box),
            Head::Text => quote!(::std::string::String),
            Head::Versions => quote!(::hamsaz::types::VersionVector),
            Head::Vec => quote!(::std::vec::Vec),
            Head::Deque => quote!(#collections::VecDeque),
            Head::Map(Order::Sorted | Order::Identity) => quote!(#collections::BTreeMap),
            Head::Map(Order::Hashed) => quote!(#collections::HashMap),
            Head::Set(Order::Sorted | Order::Identity) => quote!(#collections::BTreeSet),
            Head::Set(Order::Hashed) => quote!(#collections::HashSet),
            Head::Phantom => quote!(::core::marker::PhantomData),
            Head::Range(kind) => {
                let name = format_ident!("{}", kind.name());
                arguments = if *kind == RangeKind::Full { &[] } else { arguments };
                quote!(::core::ops::#name)
            }
            Head::Tuple | Head::Array(_) | Head::Slice | Head::Ref | Head::Mut => {
                return Some(self.built_in(of));
            }
            Head::Parameter(_) => self.generic_name(of)?,
            Head::Opaque(opaque) => self.written(opaque)?,
            Head::Adt(_) if self.lowerer.is_marked_type(of) => return None,
            Head::Adt(id) => match self.lowerer.program.adt(*id).name.as_str() {
                "Option" => quote!(::core::option::Option),
                "Result" => quote!(::core::result::Result),
                "Ordering" => quote!(::core::cmp::Ordering),
                "Reversed" => quote!(::core::cmp::Reverse),
                "BinaryHeap" => quote!(#collections::BinaryHeap),
                _ if let Some(path) = self.entry_path(of) => {
                    arguments = &arguments[..2];
                    path
                }
                _ => return Some(Spelling { tokens: quote!(_), is_complete: true }),
            },
            Head::Closure | Head::Iterator | Head::Variable(_) | Head::Refused => {
                return Some(Spelling { tokens: quote!(_), is_complete: true });
            }
        };
        let (arguments, is_complete) = self.each(arguments);
        let arguments = (!arguments.is_empty()).then(|| quote!(::<#(#arguments),*>));
        Some(Spelling { tokens: quote!(#path #arguments), is_complete })
    }

    /// A type that Rust has syntax for.
    fn built_in(&mut self, of: &Type) -> Spelling {
        let (parts, is_complete) = self.each(&of.arguments);
        let tokens = match of.head {
            Head::Array(length) => quote!([#(#parts)*; #length]),
            Head::Slice => quote!([#(#parts)*]),
            Head::Ref => quote!(&#(#parts)*),
            Head::Mut => quote!(&mut #(#parts)*),
            _ => quote!((#(#parts,)*)),
        };
        Spelling { tokens, is_complete }
    }
}

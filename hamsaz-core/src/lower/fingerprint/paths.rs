//! Writes a path by what it names, and not by how it gets there.

use super::normal::{Binding, Normaliser};
use crate::lower::mentions::{is_std_root, item_key, item_length};
use crate::lower::side_effects::SideEffect;
use crate::lower::source::Definition;
use crate::lower::tokens::{name_of, segment_names};
use quote::format_ident;
use std::collections::BTreeSet;

/// The modules of std that hold what the language knows.
const STD_MODULES: &str = "borrow btree_map clone cmp collections convert default hash_map iter \
    marker mem ops option primitive result string vec";

/// What it knows in them. No two that share a name can stand in the same place.
const STD_ITEMS: &str = "BTreeMap BTreeSet Clone Default Entry HashMap HashSet Into IntoIterator \
    Iterator Option Ord Ordering PartialEq PartialOrd PhantomData Range RangeInclusive Result \
    Reverse String ToOwned ToString TryInto Vec VecDeque drop max min once replace swap take";

/// The items of hamsaz that the language knows and that are not marked.
const OWN_ITEMS: &str = "Int OpCrdt PoLog Pointwise PureCrdt StateCrdt Transform VersionVector";

fn is_among(list: &str, name: &str) -> bool {
    list.split_whitespace().any(|known| known == name)
}

/// Whether an unmarked path is of something that the language knows by its name alone.
fn is_known(names: &[String]) -> bool {
    let modules = &names[..item_length(names) - 1];
    let item = &names[modules.len()];
    let is_of_std = |name: &String| is_std_root(name) || is_among(STD_MODULES, name);
    let is_std_macro = matches!(modules, [root] if is_std_root(root));
    let is_side_effect = modules == ["hamsaz"] && SideEffect::named(item).is_some();
    is_among(OWN_ITEMS, item)
        || is_side_effect
        || is_std_macro
        || (is_among(STD_ITEMS, item) && modules.iter().all(is_of_std))
}

/// How many leading segments of an unmarked path say nothing about what it names. The others stay,
/// since `a::f` and `b::f` are not the same.
fn route_length(names: &[String]) -> usize {
    let modules = &names[..item_length(names) - 1];
    let is_relative = |name: &&String| matches!(name.as_str(), "crate" | "self" | "super");
    let relative = modules.iter().take_while(is_relative).count();
    if is_known(&names[relative..]) { modules.len() } else { relative }
}

impl Normaliser<'_, '_> {
    fn marked(&self, path: &syn::Path) -> Option<usize> {
        let key = item_key(path);
        let source = self.labels.sources[self.source].names.get(&key).copied();
        source.filter(|_| !self.taken_as_unmarked.contains(&key))
    }

    /// Whether this name in a pattern, though it is not capitalised, may be no new variable.
    pub(super) fn may_be_constant(&self, name: &syn::Ident) -> bool {
        let definition =
            |path: &syn::Path| Some(&self.labels.sources[self.marked(path)?].definition);
        let has_variant = |path| match definition(path) {
            Some(Definition::Adt(adt)) if let syn::Data::Enum(data) = &adt.data => {
                data.variants.iter().any(|variant| variant.ident == *name)
            }
            _ => false,
        };
        matches!(self.binding(&name_of(name)), Some(Binding::Item | Binding::Import))
            || self.imports.enums.iter().any(has_variant)
            || matches!(definition(&name.clone().into()), Some(Definition::Routine(it)) if it.is_constant)
    }

    /// Leaves the arguments of its segments as they are.
    pub(super) fn resolve(&mut self, path: &mut syn::Path) {
        let first = name_of(&path.segments[0].ident);
        if path.leading_colon.is_none() && self.binding(&first) == Some(Binding::Item) {
            return;
        }
        let whole = self.imports.expand(path);
        let names = segment_names(&whole);
        let marked = self.marked(&whole);
        let route = marked.map_or_else(|| route_length(&names), |_| item_length(&names) - 1);
        *path = syn::Path {
            leading_colon: None,
            segments: whole.segments.into_iter().skip(route).collect(),
        };
        if let Some(source) = marked {
            let label = self.labels.of(source);
            // A glob's variant may hide an item that is imported under another name.
            let may_be_hidden =
                names.len() == 1 && !self.imports.enums.is_empty() && label != first;
            let written = if may_be_hidden { format!("_or_{first}") } else { String::new() };
            path.segments[0].ident =
                format_ident!("__hamsaz_item_{}{written}", label.replace('#', "__hamsaz_"));
        }
    }

    /// Takes the `use`s out of a block. Returns those that may matter even if no path starts with
    /// them: a glob, or what may be a trait.
    pub(super) fn take_imports(&mut self, block: &mut syn::Block) -> BTreeSet<String> {
        let names = self.imports.names().count();
        let enums = self.imports.enums.len();
        block.stmts.retain(|statement| match statement {
            syn::Stmt::Item(syn::Item::Use(import)) => {
                !(self.imports.add(import) && import.attrs.iter().all(super::normal::is_inert))
            }
            _ => true,
        });
        let imports = self.imports.clone();
        self.scope.extend(imports.names().skip(names).map(|name| (name.clone(), Binding::Import)));
        let is_foreign =
            |path: &&syn::Path| self.marked(path).is_none() && !is_known(&segment_names(path));
        let foreign: Vec<_> =
            imports.paths().skip(names).filter(is_foreign).map(|it| (it, "")).collect();
        let globs = imports.enums[enums..].iter().map(|path| (path, "::*"));
        let written = foreign.into_iter().chain(globs).map(|(path, end)| {
            let mut path = path.clone();
            self.resolve(&mut path);
            segment_names(&path).join("::") + end
        });
        written.collect()
    }
}

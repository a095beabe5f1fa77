//! Picks what a frozen module needs of a crate: a type, its impls, and all that they reach.
//!
//! That is more than the fingerprint covers. The copy has to compile, so it also gets unmarked code
//! such as a `Display` impl, or the function that a `#[pure]` one calls.

use super::imports::Path;
use super::mentions::{Mentions, is_capitalised};
use super::resolve::{Resolver, Route, Target, Wanted};
use super::tree::{Kind, MemberId, ModuleId, Tree, has_word};
use quote::quote;
use std::collections::BTreeSet;
use syn::ext::IdentExt;
use syn::visit::{self, Visit};
use syn::{ImplItem, Item, ItemImpl};

/// The crates whose traits a derive or hamsaz may need of a type, though no code names them.
const BASIC_CRATES: [&str; 5] = ["alloc", "core", "hamsaz", "serde", "std"];

/// What goes into a frozen module.
#[derive(Clone, Default, PartialEq)]
pub struct Reached {
    pub members: BTreeSet<MemberId>,
    /// The members of unmarked inherent impls, by position. Only those that are called are kept.
    pub methods: BTreeSet<(MemberId, usize)>,
    /// The modules that it must have, with or without members.
    pub modules: BTreeSet<ModuleId>,
}

struct Walk<'t> {
    tree: &'t Tree,
    resolver: &'t Resolver<'t>,
    reached: Reached,
    /// The modules whose traits may be in scope for the code that was reached.
    scopes: BTreeSet<ModuleId>,
    /// Each `macro_rules!` with the modules that call it. Its names are looked up there.
    expansions: BTreeSet<(MemberId, ModuleId)>,
    words: BTreeSet<String>,
}

impl Reached {
    pub fn from_type(tree: &Tree, resolver: &Resolver<'_>, definition: MemberId) -> Self {
        let mut walk = Walk {
            tree,
            resolver,
            reached: Self::default(),
            scopes: BTreeSet::new(),
            expansions: BTreeSet::new(),
            words: BTreeSet::new(),
        };
        walk.keep(definition);
        // No path leads to an impl or to a trait in scope, so these are sought until none is new.
        loop {
            let before = walk.reached.clone();
            tree.members().for_each(|(id, _)| walk.consider(id));
            if walk.reached == before {
                return before;
            }
        }
    }

    pub fn has_methods_of(&self, block: MemberId) -> bool {
        self.methods.range((block, 0)..=(block, usize::MAX)).next().is_some()
    }
}

fn method_name(item: &ImplItem) -> Option<String> {
    match item {
        ImplItem::Fn(method) => Some(method.sig.ident.unraw().to_string()),
        ImplItem::Const(constant) => Some(constant.ident.unraw().to_string()),
        _ => None,
    }
}

impl Walk<'_> {
    fn keep(&mut self, id: MemberId) {
        if !self.reached.members.insert(id) {
            return;
        }
        let member = &self.tree[id];
        self.keep_module(member.module);
        if let Some(item) = member.item().filter(|_| member.macro_rules().is_none()) {
            self.keep_all(member.module, Mentions::of_item(item));
        }
    }

    fn keep_module(&mut self, module: ModuleId) {
        if !self.reached.modules.insert(module) || !self.tree[module].is_marked {
            return;
        }
        // Its items are marked only while the attribute is there, and that is named from outside.
        if let Some(declaration) = self.tree[module].declaration.map(|id| &self.tree[id]) {
            let attributes = &declaration.attributes;
            self.keep_all(declaration.module, Mentions::of_tokens(&quote!(#(#attributes)*)));
        }
    }

    fn keep_route(&mut self, route: Route) {
        route.members.into_iter().for_each(|member| self.keep(member));
        route.modules.into_iter().for_each(|module| self.keep_module(module));
        if let Target::Item(item) = route.target {
            self.keep(item);
        }
    }

    fn keep_path(&mut self, module: ModuleId, path: &[String], wanted: Wanted) {
        for route in self.resolver.routes(module, path, wanted) {
            self.keep_route(route);
        }
    }

    fn keep_all(&mut self, module: ModuleId, mentions: Mentions) {
        self.keep_module(module);
        self.scopes.insert(module);
        self.words.extend(mentions.words);
        for import in &mentions.imports {
            self.keep_path(module, &import.path, Wanted::Any);
        }
        // A lone `crate` or `super` is a visibility.
        let is_visibility = |path: &&Path| **path == ["crate"] || **path == ["super"];
        for path in mentions.paths.iter().filter(|path| !is_visibility(path)) {
            self.keep_path(module, path, Wanted::Item);
        }
        for definition in mentions.macros.iter().flat_map(|it| self.resolver.macros(module, it)) {
            self.keep(definition);
            if self.expansions.insert((definition, module)) {
                self.keep_all(module, Mentions::of_tokens(&self.tree[definition].macro_rules()));
            }
        }
    }

    /// Keeps a member that no path names, if the code that was reached may need it.
    fn consider(&mut self, id: MemberId) {
        let member = &self.tree[id];
        let module = member.module;
        let is_in_scope = self.scopes.contains(&module);
        match &member.kind {
            Kind::Import(import) if is_in_scope => {
                let wanted = if import.name.is_none() { Wanted::Container } else { Wanted::Any };
                for route in self.resolver.routes(module, &import.path, wanted) {
                    if self.may_bring_in_a_trait(id, &route.target) {
                        self.keep(id);
                        if let Target::Module(inner) = route.target {
                            self.scopes.insert(inner);
                        }
                        self.keep_route(route);
                    }
                }
            }
            Kind::Item(item) => match &**item {
                Item::Impl(block) => self.consider_impl(id, block),
                Item::Trait(_) if is_in_scope && self.has_called_method(id) => self.keep(id),
                Item::Macro(_) if self.may_write_an_impl(id) => self.keep(id),
                _ => {}
            },
            Kind::Import(_) | Kind::Module(_) => {}
        }
    }

    /// Whether an import may matter though no path starts with its name. The same is true of a
    /// glob of variants or of another crate, since it is not known what that brings in.
    fn may_bring_in_a_trait(&self, import: MemberId, target: &Target) -> bool {
        let member = &self.tree[import];
        let Some(name) = member.name.as_ref().map(ToString::to_string) else { return true };
        match target {
            Target::Item(item) => self.has_called_method(*item),
            Target::Foreign(_) => {
                (name == "_" || is_capitalised(&name)) && !self.is_a_type(member.module, &name)
            }
            Target::Module(_) => false,
        }
    }

    fn has_called_method(&self, id: MemberId) -> bool {
        let Some(Item::Trait(definition)) = self.tree[id].item() else { return false };
        definition.items.iter().any(|item| match item {
            syn::TraitItem::Fn(it) => self.words.contains(&it.sig.ident.unraw().to_string()),
            syn::TraitItem::Const(it) => self.words.contains(&it.ident.unraw().to_string()),
            _ => false,
        })
    }

    /// Whether a module writes a name where only a type can stand.
    fn is_a_type(&self, module: ModuleId, name: &str) -> bool {
        struct Search<'a>(&'a str, bool);
        impl Visit<'_> for Search<'_> {
            fn visit_type_path(&mut self, of: &syn::TypePath) {
                let segments = &of.path.segments;
                self.1 |= of.qself.is_none() && segments.len() == 1 && segments[0].ident == self.0;
                visit::visit_type_path(self, of);
            }
        }
        let mut search = Search(name, false);
        let items = self.tree.members_of(module).filter_map(|(_, member)| member.item());
        items.for_each(|item| search.visit_item(item));
        search.1
    }

    /// For each item of the crate that some code names, whether it was reached.
    fn are_reached(&self, module: ModuleId, mentions: &Mentions) -> Vec<bool> {
        let named =
            mentions.paths.iter().map(|path| Vec::from_iter(self.resolver.items(module, path)));
        let is_reached = |items: Vec<_>| items.iter().any(|it| self.reached.members.contains(it));
        named.filter(|items| !items.is_empty()).map(is_reached).collect()
    }

    fn may_write_an_impl(&self, id: MemberId) -> bool {
        let member = &self.tree[id];
        let Some(call) = member.macro_call() else { return false };
        let rules = self.resolver.rules_of(member.module, call);
        let tokens = &call.tokens;
        let written = quote!(#tokens #(#rules)*);
        let is_marked = has_word(&written, "replicated");
        let mut named = self.are_reached(member.module, &Mentions::of_tokens(tokens));
        if named.is_empty() && is_marked {
            named = self.are_reached(member.module, &Mentions::of_tokens(&written));
        }
        has_word(&written, "impl")
            && named.contains(&true)
            && (is_marked || !named.contains(&false))
    }

    fn consider_impl(&mut self, id: MemberId, block: &ItemImpl) {
        let module = self.tree[id].module;
        let of_trait = block.trait_.as_ref().map(|(path, _)| path);
        let self_type = &block.self_ty;
        let named =
            self.are_reached(module, &Mentions::of_tokens(&quote!(#of_trait for #self_type)));
        if !named.contains(&true) {
            return;
        }
        match of_trait {
            _ if self.tree.is_marked_impl(id) => self.keep(id),
            Some(path) if !named.contains(&false) && self.may_be_needed(module, path) => {
                self.keep(id)
            }
            Some(_) => {}
            None => self.keep_called_methods(id, block),
        }
    }

    /// Whether the impl of a trait may matter. That of a web framework, say, does not.
    fn may_be_needed(&self, module: ModuleId, of_trait: &syn::Path) -> bool {
        let path: Path = of_trait.segments.iter().map(|it| it.ident.unraw().to_string()).collect();
        let is_basic = |route: &Route| match &route.target {
            // A name that nothing defines is the prelude's.
            Target::Foreign(name) => BASIC_CRATES.contains(&name.as_str()) || is_capitalised(name),
            Target::Item(_) | Target::Module(_) => true,
        };
        path.last().is_some_and(|name| self.words.contains(name))
            || self.resolver.routes(module, &path, Wanted::Item).iter().any(is_basic)
    }

    fn keep_called_methods(&mut self, id: MemberId, block: &ItemImpl) {
        let module = self.tree[id].module;
        for (position, item) in block.items.iter().enumerate() {
            let is_called = method_name(item).is_some_and(|name| self.words.contains(&name));
            if is_called && self.reached.methods.insert((id, position)) {
                let header = ItemImpl { items: Vec::new(), ..block.clone() };
                self.keep_all(module, Mentions::of_tokens(&header));
                self.keep_all(module, Mentions::of_impl_item(item));
            }
        }
    }
}

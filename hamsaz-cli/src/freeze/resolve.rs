//! Finds what a path may name in a crate, and the imports that lead there.
//!
//! Where the source leaves that open, every candidate counts. An item too many is harmless in a
//! frozen module, and one too few shows when the module is compiled.

use super::tree::{Kind, Member, MemberId, ModuleId, ROOT, Tree, flattened, has_word};
use proc_macro2::{TokenStream, TokenTree};
use std::collections::{BTreeMap, BTreeSet};
use syn::Item;

/// The path of a glob may itself start with a name from a glob. So many in a row are followed.
const GLOB_ROUNDS: usize = 3;

/// The words that a name follows where it is defined.
const DEFINING_WORDS: [&str; 8] =
    ["const", "enum", "fn", "ref", "static", "struct", "trait", "type"];

#[derive(Clone, PartialEq)]
pub enum Target {
    Item(MemberId),
    Module(ModuleId),
    /// Something of the crate of this name, or else of the prelude.
    Foreign(String),
}

/// Which things of a name are meant.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    /// What a longer path can go through: a module, a type or a trait.
    Container,
    /// What a path in code can end in, which is anything but a module.
    Item,
    /// All that a `use` brings in.
    Any,
}

/// One meaning of a path.
#[derive(Clone)]
pub struct Route {
    pub target: Target,
    /// The imports and `mod` items that it goes through.
    pub members: Vec<MemberId>,
    /// The modules that it reaches by `crate` and `super`.
    pub modules: Vec<ModuleId>,
}

impl Route {
    fn to(target: Target) -> Self {
        Self { target, members: Vec::new(), modules: Vec::new() }
    }

    fn through(mut self, member: MemberId) -> Self {
        self.members.push(member);
        self
    }

    fn after(mut self, earlier: &Self) -> Self {
        self.members.extend(&earlier.members);
        self.modules.extend(&earlier.modules);
        self
    }
}

pub struct Resolver<'t> {
    tree: &'t Tree,
    /// Where the path of each glob leads.
    globs: BTreeMap<MemberId, Vec<Route>>,
}

/// The names that are being looked up, each in a module. Imports may form a cycle.
type Lookups = BTreeSet<(ModuleId, String)>;

fn defines(tokens: &TokenStream, name: &str) -> bool {
    flattened(tokens.clone()).windows(2).any(|pair| match pair {
        [TokenTree::Ident(word), TokenTree::Ident(defined)] => {
            defined == name && DEFINING_WORDS.iter().any(|it| word == it)
        }
        _ => false,
    })
}

impl<'t> Resolver<'t> {
    pub fn new(tree: &'t Tree) -> Self {
        let mut resolver = Self { tree, globs: BTreeMap::new() };
        for _ in 0..GLOB_ROUNDS {
            let routes = |(id, member): (MemberId, &Member)| match &member.kind {
                Kind::Import(glob) if glob.name.is_none() => {
                    Some((id, resolver.routes(member.module, &glob.path, Wanted::Container)))
                }
                _ => None,
            };
            resolver.globs = tree.members().filter_map(routes).collect();
        }
        resolver
    }

    /// The meanings of a path that is written in a module.
    pub fn routes(&self, module: ModuleId, path: &[String], wanted: Wanted) -> Vec<Route> {
        self.follow(module, path, wanted, &mut Lookups::new())
    }

    /// The items of the crate that such a path may name, or go through to a member of theirs.
    pub fn items(
        &self,
        module: ModuleId,
        path: &[String],
    ) -> impl Iterator<Item = MemberId> + use<> {
        self.routes(module, path, Wanted::Item).into_iter().filter_map(|route| match route.target {
            Target::Item(item) => Some(item),
            Target::Module(_) | Target::Foreign(_) => None,
        })
    }

    /// The `macro_rules!` that a name may mean in a module. Those around the module hide the others.
    pub fn macros(&self, module: ModuleId, name: &str) -> Vec<MemberId> {
        let all = self.tree.members();
        let all = all.filter(|(_, it)| it.macro_rules().is_some() && it.is_called(name));
        let (near, far): (Vec<_>, Vec<_>) = all
            .map(|(id, _)| id)
            .partition(|&id| self.tree.is_within(module, self.tree[id].module));
        if near.is_empty() { far } else { near }
    }

    /// The rules that a call of a macro may expand by, if the crate defines that macro.
    pub fn rules_of(&self, module: ModuleId, call: &syn::Macro) -> Vec<&'t TokenStream> {
        let name = call.path.segments.last().map(|it| it.ident.to_string()).unwrap_or_default();
        self.macros(module, &name)
            .into_iter()
            .filter_map(|id| self.tree[id].macro_rules())
            .collect()
    }

    fn follow(
        &self,
        module: ModuleId,
        path: &[String],
        wanted: Wanted,
        lookups: &mut Lookups,
    ) -> Vec<Route> {
        let foreign = |name: &String| vec![Route::to(Target::Foreign(name.clone()))];
        if let [root, name, ..] = path
            && root.is_empty()
        {
            return foreign(name);
        }
        let mut routes = vec![Route::to(Target::Module(module))];
        for (position, name) in path.iter().enumerate() {
            let wanted = if position + 1 == path.len() { wanted } else { Wanted::Container };
            let mut further = Vec::new();
            for route in routes {
                match route.target {
                    Target::Module(inner) if !self.tree[inner].is_frozen => {
                        let found = self.step(inner, name, wanted, lookups);
                        further.extend(found.into_iter().map(|it| it.after(&route)));
                    }
                    _ => further.push(route),
                }
            }
            if position == 0 && further.is_empty() {
                return foreign(name);
            }
            routes = further;
        }
        routes
    }

    fn step(
        &self,
        module: ModuleId,
        name: &str,
        wanted: Wanted,
        lookups: &mut Lookups,
    ) -> Vec<Route> {
        let outer = match name {
            "crate" => Some(ROOT),
            "super" => self.tree.parent(module),
            "self" => Some(module),
            _ => {
                let found = self.look_up(module, name, wanted, module, lookups);
                // `#[replicated]` declares a handle beside its type, where no source shows it.
                return match name.strip_suffix("Handle") {
                    Some(object) if found.is_empty() => {
                        self.look_up(module, object, wanted, module, lookups)
                    }
                    _ => found,
                };
            }
        };
        let route = |outer| Route { modules: vec![outer], ..Route::to(Target::Module(outer)) };
        outer.map(route).into_iter().collect()
    }

    /// What a module has under a name, as far as code in `viewer` may see it.
    fn look_up(
        &self,
        module: ModuleId,
        name: &str,
        wanted: Wanted,
        viewer: ModuleId,
        lookups: &mut Lookups,
    ) -> Vec<Route> {
        let lookup = (module, name.to_owned());
        if !lookups.insert(lookup.clone()) {
            return Vec::new();
        }
        let sees_all = self.tree.is_within(viewer, module);
        let is_visible =
            |it: &Member| sees_all || !matches!(it.visibility, syn::Visibility::Inherited);
        let members = || self.tree.members_of(module);
        let mut routes = Vec::new();
        for (id, _) in members().filter(|(_, it)| it.is_called(name) && is_visible(it)) {
            routes.extend(self.meanings(id, wanted, lookups));
        }
        if routes.is_empty() {
            let makers = members().filter(|(_, it)| self.may_define(it, name));
            routes.extend(makers.map(|(id, _)| Route::to(Target::Item(id))));
            for (id, _) in members().filter(|(_, it)| is_visible(it)) {
                for glob in self.globs.get(&id).into_iter().flatten() {
                    let Target::Module(inner) = glob.target else { continue };
                    let found = self.look_up(inner, name, wanted, module, lookups);
                    routes.extend(found.into_iter().map(|it| it.after(glob).through(id)));
                }
            }
        }
        if module == ROOT && wanted != Wanted::Container {
            let exported = self.tree.members().filter(|(_, it)| it.is_exported_macro());
            let exported = exported.filter(|(_, it)| it.is_called(name));
            routes.extend(exported.map(|(id, _)| Route::to(Target::Item(id))));
        }
        lookups.remove(&lookup);
        routes
    }

    /// What the name of a member stands for.
    fn meanings(&self, id: MemberId, wanted: Wanted, lookups: &mut Lookups) -> Vec<Route> {
        let member = &self.tree[id];
        match &member.kind {
            Kind::Import(import) => {
                let routes = self.follow(member.module, &import.path, wanted, lookups);
                routes.into_iter().map(|route| route.through(id)).collect()
            }
            Kind::Module(_) if wanted == Wanted::Item => Vec::new(),
            Kind::Module(module) => vec![Route::to(Target::Module(*module)).through(id)],
            Kind::Item(item) => match **item {
                Item::Const(_) | Item::Fn(_) | Item::Macro(_) | Item::Static(_)
                    if wanted == Wanted::Container =>
                {
                    Vec::new()
                }
                _ => vec![Route::to(Target::Item(id))],
            },
        }
    }

    /// Whether a member is the call of a macro that may write an item of this name.
    fn may_define(&self, member: &Member, name: &str) -> bool {
        let Some(call) = member.macro_call() else { return false };
        let rules = self.rules_of(member.module, call);
        let first = call.tokens.clone().into_iter().next();
        defines(&call.tokens, name)
            || matches!(first, Some(TokenTree::Ident(word)) if word == name)
            || rules.iter().any(|rules| has_word(&call.tokens, name) || defines(rules, name))
    }
}

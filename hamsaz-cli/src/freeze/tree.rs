//! The modules of a crate and what stands in them, as its source files show it.

use super::files::{Origin, SourceFile};
use super::imports::Import;
use anyhow::{Context, Result, ensure};
use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use std::ops::Index;
use std::path::{Path, PathBuf};
use syn::ext::IdentExt;
use syn::{Attribute, Item, Visibility};

/// The first line of a frozen module ends with this.
pub const FROZEN_MARK: &str = "as `cargo hamsaz freeze` wrote it.";

/// How deep modules may nest. Through `#[path]`, a file could be a module of itself.
const DEPTH_LIMIT: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ModuleId(usize);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct MemberId(usize);

pub const ROOT: ModuleId = ModuleId(0);

/// A crate, without what is only for its tests.
pub struct Tree {
    files: Vec<SourceFile>,
    modules: Vec<Module>,
    members: Vec<Member>,
}

pub struct Module {
    /// Its `mod` item, unless it is the root.
    pub declaration: Option<MemberId>,
    pub members: Vec<MemberId>,
    /// Where the files of its own modules are.
    pub directory: PathBuf,
    pub is_inline: bool,
    /// Whether `#[replicated]` stands on it, or on a module around it.
    pub is_marked: bool,
    /// Whether it is an earlier version that was frozen. Its members are not read.
    pub is_frozen: bool,
    file: usize,
}

/// One thing in a module.
pub struct Member {
    pub module: ModuleId,
    pub kind: Kind,
    pub attributes: Vec<Attribute>,
    pub visibility: Visibility,
    pub name: Option<syn::Ident>,
}

pub enum Kind {
    Item(Box<Item>),
    /// One of the paths of a `use`.
    Import(Import),
    Module(ModuleId),
}

impl Index<ModuleId> for Tree {
    type Output = Module;

    fn index(&self, id: ModuleId) -> &Module {
        &self.modules[id.0]
    }
}

impl Index<MemberId> for Tree {
    type Output = Member;

    fn index(&self, id: MemberId) -> &Member {
        &self.members[id.0]
    }
}

pub fn is_frozen(file: &SourceFile) -> bool {
    file.text.lines().next().is_some_and(|line| line.trim_end().ends_with(FROZEN_MARK))
}

/// Whether an attribute has this name, by whatever path.
pub fn is_named(attribute: &Attribute, name: &str) -> bool {
    attribute.path().segments.last().is_some_and(|last| last.ident == name)
}

/// Every token, with those in brackets in the place of the brackets.
pub fn flattened(tokens: TokenStream) -> Vec<TokenTree> {
    let opened = |token| match token {
        TokenTree::Group(group) => flattened(group.stream()),
        other => vec![other],
    };
    tokens.into_iter().flat_map(opened).collect()
}

pub fn has_word(tokens: &impl ToTokens, word: &str) -> bool {
    let is_it = |token: &TokenTree| matches!(token, TokenTree::Ident(it) if it.unraw() == word);
    flattened(tokens.to_token_stream()).iter().any(is_it)
}

fn has_marker(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|it| has_word(it, "replicated") || is_named(it, "laws"))
}

fn is_for_tests(attribute: &Attribute) -> bool {
    attribute.path().is_ident("cfg")
        && attribute.parse_args::<syn::Ident>().is_ok_and(|condition| condition == "test")
}

/// The name that an item defines, and who can see it.
type Defined<'a> = (&'a Visibility, &'a syn::Ident);

/// `None` for an item that is never copied.
fn header(item: &Item) -> Option<(&[Attribute], Option<Defined<'_>>)> {
    Some(match item {
        Item::Const(it) => (&it.attrs, Some((&it.vis, &it.ident))),
        Item::Enum(it) => (&it.attrs, Some((&it.vis, &it.ident))),
        Item::Fn(it) => (&it.attrs, Some((&it.vis, &it.sig.ident))),
        Item::Mod(it) => (&it.attrs, Some((&it.vis, &it.ident))),
        Item::Static(it) => (&it.attrs, Some((&it.vis, &it.ident))),
        Item::Struct(it) => (&it.attrs, Some((&it.vis, &it.ident))),
        Item::Trait(it) => (&it.attrs, Some((&it.vis, &it.ident))),
        Item::Type(it) => (&it.attrs, Some((&it.vis, &it.ident))),
        Item::Union(it) => (&it.attrs, Some((&it.vis, &it.ident))),
        Item::Macro(it) => (&it.attrs, it.ident.as_ref().map(|it| (&Visibility::Inherited, it))),
        Item::Impl(it) => (&it.attrs, None),
        Item::Use(it) => (&it.attrs, None),
        _ => return None,
    })
}

fn path_attribute(attributes: &[Attribute]) -> Option<String> {
    let attribute = attributes.iter().find(|it| it.path().is_ident("path"))?;
    match &attribute.meta.require_name_value().ok()?.value {
        syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(path), .. }) => Some(path.value()),
        _ => None,
    }
}

impl Member {
    pub fn item(&self) -> Option<&Item> {
        if let Kind::Item(item) = &self.kind { Some(item) } else { None }
    }

    pub fn is_called(&self, name: &str) -> bool {
        self.name.as_ref().is_some_and(|own| own.unraw() == name)
    }

    /// The rules of a `macro_rules!`.
    pub fn macro_rules(&self) -> Option<&TokenStream> {
        let Item::Macro(definition) = self.item()? else { return None };
        definition.ident.is_some().then_some(&definition.mac.tokens)
    }

    /// The call, if it is a call of a macro that stands for items.
    pub fn macro_call(&self) -> Option<&syn::Macro> {
        let Item::Macro(call) = self.item()? else { return None };
        call.ident.is_none().then_some(&call.mac)
    }

    pub fn is_exported_macro(&self) -> bool {
        self.attributes.iter().any(|it| is_named(it, "macro_export"))
    }
}

impl Tree {
    /// Reads the crate whose root is this file.
    pub fn load(root: &Path, origin: &Origin) -> Result<Self> {
        let file = origin.read(root)?.with_context(|| format!("there is no {}", root.display()))?;
        let items = file.parse()?.items;
        let module = Module {
            declaration: None,
            members: Vec::new(),
            directory: root.with_file_name(""),
            is_inline: false,
            is_marked: false,
            is_frozen: false,
            file: 0,
        };
        let mut tree = Self { files: vec![file], modules: vec![module], members: Vec::new() };
        tree.add_items(ROOT, items, origin)?;
        Ok(tree)
    }

    fn add_items(&mut self, module: ModuleId, items: Vec<Item>, origin: &Origin) -> Result<()> {
        for item in items {
            let Some((attributes, named)) = header(&item) else { continue };
            if attributes.iter().any(is_for_tests) {
                continue;
            }
            let attributes = attributes.to_vec();
            let visibility = named.map_or(Visibility::Inherited, |(it, _)| it.clone());
            let name = named.map(|(_, name)| name.clone());
            match item {
                Item::Use(item) => {
                    for import in Import::all(&item) {
                        let attributes = attributes.clone();
                        let visibility = item.vis.clone();
                        let name = import.name.clone();
                        let kind = Kind::Import(import);
                        self.add(Member { module, kind, attributes, visibility, name });
                    }
                }
                Item::Mod(item) => self.add_module(module, item, origin)?,
                item => {
                    let kind = Kind::Item(Box::new(item));
                    self.add(Member { module, kind, attributes, visibility, name });
                }
            }
        }
        Ok(())
    }

    fn add(&mut self, member: Member) -> MemberId {
        let id = MemberId(self.members.len());
        self.modules[member.module.0].members.push(id);
        self.members.push(member);
        id
    }

    fn add_module(&mut self, parent: ModuleId, item: syn::ItemMod, origin: &Origin) -> Result<()> {
        let name = item.ident.unraw().to_string();
        ensure!(
            self.ancestors(parent).count() < DEPTH_LIMIT,
            "the module `{name}` lies more than {DEPTH_LIMIT} modules deep"
        );
        let outer = &self[parent];
        let written = path_attribute(&item.attrs).map(|path| match outer.is_inline {
            true => outer.directory.join(path),
            false => self.file(parent).path.with_file_name("").join(path),
        });
        let mut module = Module {
            declaration: None,
            members: Vec::new(),
            directory: outer.directory.join(&name),
            is_inline: item.content.is_some(),
            is_marked: outer.is_marked || has_marker(&item.attrs),
            is_frozen: false,
            file: outer.file,
        };
        let items = if let Some((_, items)) = item.content {
            module.directory = written.unwrap_or(module.directory);
            items
        } else {
            let usual = [outer.directory.join(name + ".rs"), module.directory.join("mod.rs")];
            let paths = written.clone().map_or(usual.to_vec(), |path| vec![path]);
            let mut files = paths.iter().filter_map(|path| origin.read(path).transpose());
            // The file of a module that no build of this machine has may be missing.
            let Some(file) = files.next().transpose()? else { return Ok(()) };
            module.directory = written.map_or(module.directory, |path| path.with_file_name(""));
            module.is_frozen = is_frozen(&file);
            module.file = self.files.len();
            let items = if module.is_frozen { Vec::new() } else { file.parse()?.items };
            self.files.push(file);
            items
        };
        let id = ModuleId(self.modules.len());
        module.declaration = Some(self.add(Member {
            module: parent,
            kind: Kind::Module(id),
            attributes: item.attrs,
            visibility: item.vis,
            name: Some(item.ident),
        }));
        self.modules.push(module);
        self.add_items(id, items, origin)
    }

    /// Every member of every module, in the order of the source.
    pub fn members(&self) -> impl Iterator<Item = (MemberId, &Member)> {
        self.members.iter().enumerate().map(|(at, member)| (MemberId(at), member))
    }

    pub fn members_of(&self, module: ModuleId) -> impl Iterator<Item = (MemberId, &Member)> {
        self[module].members.iter().map(|&id| (id, &self[id]))
    }

    pub fn file(&self, module: ModuleId) -> &SourceFile {
        &self.files[self[module].file]
    }

    pub fn parent(&self, module: ModuleId) -> Option<ModuleId> {
        Some(self[self[module].declaration?].module)
    }

    /// A module, and then those around it.
    pub fn ancestors(&self, module: ModuleId) -> impl Iterator<Item = ModuleId> {
        std::iter::successors(Some(module), |&inner| self.parent(inner))
    }

    pub fn is_within(&self, module: ModuleId, outer: ModuleId) -> bool {
        self.ancestors(module).any(|it| it == outer)
    }

    /// The names of the modules that lead from `outer` down to `module`.
    pub fn names_between(&self, outer: ModuleId, module: ModuleId) -> Vec<String> {
        let inside = self.ancestors(module).take_while(|&it| it != outer);
        let name = |it: ModuleId| Some(self[self[it].declaration?].name.as_ref()?.to_string());
        let mut names: Vec<_> = inside.filter_map(name).collect();
        names.reverse();
        names
    }

    /// Whether `#[replicated]` reads an impl.
    pub fn is_marked_impl(&self, id: MemberId) -> bool {
        let member = &self[id];
        let Some(Item::Impl(block)) = member.item() else { return false };
        has_marker(&member.attributes) || (block.trait_.is_none() && self[member.module].is_marked)
    }
}

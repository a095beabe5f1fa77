//! Finds a replicated type in the source of its crate, and words the edits that start its next version.

use super::files::Edit;
use super::imports::Path;
use super::resolve::Resolver;
use super::tree::{Member, MemberId, ModuleId, ROOT, Tree, is_named};
use anyhow::Result;
use quote::ToTokens;
use std::collections::BTreeSet;
use syn::ext::IdentExt;
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::{Attribute, Item, ItemImpl, Meta, Token, Visibility};

/// The options of `#[replicated]` that say where a version comes from.
const LINEAGE_OPTIONS: [&str; 3] = ["version", "from", "migrate"];

/// A replicated type, as the source has it.
pub struct Subject<'t> {
    tree: &'t Tree,
    /// The struct or the enum, or the call of the macro that writes it.
    pub definition: MemberId,
    /// Its marked inherent impls, but for those that a macro writes.
    impls: Vec<(MemberId, &'t ItemImpl)>,
}

fn marker(attributes: &[Attribute]) -> Option<&Attribute> {
    attributes.iter().find(|attribute| is_named(attribute, "replicated"))
}

fn options(block: &ItemImpl) -> Vec<Meta> {
    let parser = Punctuated::<Meta, Token![,]>::parse_terminated;
    let parsed = marker(&block.attrs).and_then(|marker| marker.parse_args_with(parser).ok());
    parsed.into_iter().flatten().collect()
}

fn option(block: &ItemImpl, name: &str) -> Option<syn::Expr> {
    let found = options(block).into_iter().find(|option| option.path().is_ident(name))?;
    Some(found.require_name_value().ok()?.value.clone())
}

/// The type that an impl is of.
fn owner(resolver: &Resolver<'_>, module: ModuleId, block: &ItemImpl) -> Option<MemberId> {
    let syn::Type::Path(of) = &*block.self_ty else { return None };
    let path: Path = of.path.segments.iter().map(|it| it.ident.unraw().to_string()).collect();
    resolver.items(module, &path).next()
}

impl<'t> Subject<'t> {
    fn new(tree: &'t Tree, resolver: &Resolver<'_>, definition: MemberId) -> Self {
        let own_impl = |(id, member): (MemberId, &'t Member)| {
            let Item::Impl(block) = member.item()? else { return None };
            let is_own = block.trait_.is_none()
                && tree.is_marked_impl(id)
                && owner(resolver, member.module, block) == Some(definition);
            is_own.then_some((id, block))
        };
        Self { tree, definition, impls: tree.members().filter_map(own_impl).collect() }
    }

    /// The type of this name whose impl the compiler saw at a line of a file.
    pub fn at(
        tree: &'t Tree,
        resolver: &Resolver<'_>,
        name: &str,
        (file, line): (&std::path::Path, usize),
    ) -> Option<Self> {
        let file = file.canonicalize().ok()?;
        let is_there = |module| tree.file(module).path.canonicalize().is_ok_and(|it| it == file);
        let definition = tree.members().find_map(|(_, member)| {
            let item = member.item()?;
            let lines = item.span().start().line..=item.span().end().line;
            match item {
                _ if !lines.contains(&line) || !is_there(member.module) => None,
                Item::Impl(block) => owner(resolver, member.module, block),
                _ => resolver.items(member.module, &[name.to_owned()]).next(),
            }
        })?;
        Some(Self::new(tree, resolver, definition))
    }

    /// The same type in another revision: in the same module, or else the only one of its name.
    pub fn in_revision<'r>(
        &self,
        tree: &'r Tree,
        resolver: &Resolver<'_>,
        name: &str,
    ) -> Option<Subject<'r>> {
        let mut path = self.tree.names_between(ROOT, self.home());
        path.push(name.to_owned());
        let definition = resolver.items(ROOT, &path).next().or_else(|| {
            let named = tree.members().filter(|(_, it)| it.item().is_some() && it.is_called(name));
            let mut named: BTreeSet<_> = named.map(|(id, _)| id).collect();
            named.pop_first().filter(|_| named.is_empty())
        })?;
        Some(Subject::new(tree, resolver, definition))
    }

    /// The module that defines it.
    pub fn home(&self) -> ModuleId {
        self.tree[self.definition].module
    }

    /// The module that declares its frozen versions: that of the file which defines it.
    pub fn host(&self) -> ModuleId {
        self.tree.ancestors(self.home()).find(|&it| !self.tree[it].is_inline).unwrap_or(ROOT)
    }

    /// `None` if a macro writes its impls.
    pub fn version(&self) -> Option<u32> {
        let written = self.impls.iter().find_map(|(_, block)| option(block, "version"));
        match written {
            Some(syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Int(it), .. })) => {
                it.base10_parse().ok()
            }
            _ => (!self.impls.is_empty()).then_some(1),
        }
    }

    /// The function that its `migrate` names.
    pub fn migration(&self) -> Option<String> {
        self.impls.iter().find_map(|&(id, block)| {
            let function = option(block, "migrate")?;
            Some(self.tree.file(self.tree[id].module).text[function.span().byte_range()].to_owned())
        })
    }

    /// The edit of the host's file that declares a module, after the `use`s and `mod`s at its top.
    pub fn declaring_edit(&self, module: &str) -> Result<Edit> {
        let visibility = match self.tree[self.definition].visibility {
            Visibility::Public(_) => "pub",
            Visibility::Restricted(_) | Visibility::Inherited => "pub(crate)",
        };
        // The copy keeps the layout that it was written in, which `cargo fmt --check` may not like.
        let declaration =
            format!("{}#[rustfmt::skip]\n{visibility} mod {module};", self.conditions());
        let file = self.tree.file(self.host());
        let items = file.parse()?.items;
        let is_at_top = |item: &&Item| match item {
            Item::Mod(module) => module.content.is_none(),
            other => matches!(other, Item::Use(_) | Item::ExternCrate(_)),
        };
        let Some(last) = items.iter().take_while(is_at_top).last() else {
            let start = items.first().map_or(file.text.len(), |it| it.span().byte_range().start);
            return Ok((start..start, format!("{declaration}\n\n")));
        };
        let mut end = last.span().byte_range().end;
        let rest_of_line = file.text[end..].lines().next().unwrap_or_default();
        if rest_of_line.trim_start().starts_with("//") {
            end += rest_of_line.len();
        }
        Ok((end..end, format!("\n\n{declaration}")))
    }

    /// A line for each `#[cfg]` that the type stands under in its file.
    fn conditions(&self) -> String {
        let inline = self.tree.ancestors(self.home()).take_while(|&it| self.tree[it].is_inline);
        let members = inline.filter_map(|it| self.tree[it].declaration).chain([self.definition]);
        let attributes = members.flat_map(|member| &self.tree[member].attributes);
        let text = &self.tree.file(self.home()).text;
        let conditions = attributes.filter(|it| it.path().is_ident("cfg"));
        conditions.map(|it| format!("#[{}]\n", &text[it.meta.span().byte_range()])).collect()
    }

    /// The impl that gets the next version's options, and the edit that gives it them. `frozen` is
    /// the path of the frozen type from the host. `None` if the attribute is not written out.
    pub fn versioning_edit(&self, version: u32, frozen: &str) -> Option<(ModuleId, Edit)> {
        let rank = |&&(id, block): &&(MemberId, &ItemImpl)| {
            (option(block, "version").is_none(), self.tree[id].module != self.home())
        };
        let &(id, block) = self.impls.iter().min_by_key(rank)?;
        let module = self.tree[id].module;
        let file = self.tree.file(module);
        let has_version = |(_, block): &&(_, &ItemImpl)| option(block, "version").is_some();
        if self.impls.iter().filter(has_version).count() > 1 {
            return None;
        }

        let text = |code: &dyn ToTokens| file.text[code.span().byte_range()].to_owned();
        let is_lineage = |it: &Meta| LINEAGE_OPTIONS.iter().any(|name| it.path().is_ident(name));
        let mut written: Vec<_> =
            options(block).iter().filter(|it| !is_lineage(it)).map(|it| text(it)).collect();
        let arguments = match &*block.self_ty {
            syn::Type::Path(of) if let Some(last) = of.path.segments.last() => &last.arguments,
            _ => &syn::PathArguments::None,
        };
        let arguments = match arguments {
            syn::PathArguments::AngleBracketed(list) => format!("::<{}>", text(&list.args)),
            _ => String::new(),
        };
        let route = self.route_to_host(module);
        written.push(format!("version = {version}, from = {route}{frozen}{arguments}"));
        let written = written.join(", ");

        let edit = match marker(&block.attrs) {
            Some(marker) => {
                (marker.meta.span().byte_range(), format!("{}({written})", text(marker.path())))
            }
            None if self.tree[module].is_marked => {
                let start = block.impl_token.span.byte_range().start;
                (start..start, format!("#[replicated({written})]\n{}", file.indentation(start)))
            }
            None => return None,
        };
        Some((module, edit))
    }

    /// What a path in a module starts with, to name something in the host.
    fn route_to_host(&self, module: ModuleId) -> String {
        let host = self.host();
        match self.tree.is_within(module, host) {
            true => "super::".repeat(self.tree.names_between(host, module).len()),
            false => {
                let names = self.tree.names_between(ROOT, host);
                names.iter().fold("crate::".to_owned(), |route, name| route + name + "::")
            }
        }
    }
}

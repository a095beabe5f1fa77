//! Writes the text of a frozen module.
//!
//! It has the nesting of the modules that it copies from, so relative paths and privacy keep their
//! meaning. Items are copied as they were written, with their comments.

use super::files::{Edit, SourceFile, edited};
use super::mentions::{is_punct, starts_with_separator};
use super::reach::Reached;
use super::tree::{FROZEN_MARK, Kind, Member, MemberId, ModuleId, ROOT, Tree, flattened, is_named};
use proc_macro2::{TokenStream, TokenTree};
use quote::ToTokens;
use std::ops::Range;
use syn::spanned::Spanned;
use syn::{Item, Visibility};

const INDENT: &str = "    ";

/// The file never changes, so no lint of a later compiler can be acted on.
const PREAMBLE: &str = "\
//!
//! Nodes open stored data of this version only while its code stays the same, so do not edit it.

#![allow(warnings, unused, deprecated, missing_docs, missing_debug_implementations)]
#![allow(unreachable_pub, private_interfaces, private_bounds)]
#![allow(clippy::all, clippy::pedantic, clippy::nursery, clippy::restriction)]
";

pub struct FrozenModule {
    pub text: String,
    /// The path of the type within it.
    pub type_path: String,
}

struct Writer<'a> {
    tree: &'a Tree,
    reached: &'a Reached,
    /// The module that the file itself stands for: the innermost that holds all the others.
    top: ModuleId,
    /// The path of the frozen module from the crate's root.
    own_path: &'a str,
}

impl FrozenModule {
    pub fn new(
        tree: &Tree,
        reached: &Reached,
        (name, home): (&str, ModuleId),
        version: u32,
        own_path: &str,
    ) -> Self {
        let holds_all =
            |&outer: &ModuleId| reached.modules.iter().all(|&it| tree.is_within(it, outer));
        let top = tree.ancestors(home).find(holds_all).unwrap_or(ROOT);
        let writer = Writer { tree, reached, top, own_path };
        let mut pieces =
            vec![format!("//! Version {version} of `{name}`, {FROZEN_MARK}\n{PREAMBLE}")];

        let mut type_path =
            [tree.names_between(top, home), vec![name.to_owned()]].concat().join("::");
        let is_taken = tree.members_of(top).any(|(id, it)| it.is_called(name) && writer.has(id));
        if top != home && !is_taken {
            pieces.push(format!("pub use self::{type_path};\n"));
            type_path = name.to_owned();
        }
        // An exported macro lies in the crate's root wherever it is written, and the copy is not exported.
        for (id, member) in
            tree.members().filter(|(id, it)| it.is_exported_macro() && writer.has(*id))
        {
            pieces.extend(member.item().map(|item| writer.item(id, item, "")));
            pieces.extend(member.name.as_ref().map(|name| format!("pub(crate) use {name};\n")));
        }
        pieces.push(writer.members(top, ""));
        Self { text: pieces.join("\n"), type_path }
    }
}

fn range(code: &impl Spanned) -> Range<usize> {
    code.span().byte_range()
}

/// Makes something public, given the token that would follow its visibility.
fn publish(visibility: &Visibility, next: &impl Spanned) -> Edit {
    match visibility {
        Visibility::Inherited => (range(next).start..range(next).start, "pub ".to_owned()),
        written => (range(written), "pub".to_owned()),
    }
}

/// A migration stands outside the frozen module, and has to name its types and read their fields.
fn publishing_edits(item: &Item) -> Vec<Edit> {
    let of_field = |field: &syn::Field| match &field.ident {
        Some(name) => publish(&field.vis, name),
        None => publish(&field.vis, &field.ty),
    };
    match item {
        Item::Struct(it) => {
            it.fields.iter().map(of_field).chain([publish(&it.vis, &it.struct_token)]).collect()
        }
        Item::Enum(it) => vec![publish(&it.vis, &it.enum_token)],
        Item::Type(it) => vec![publish(&it.vis, &it.type_token)],
        _ => Vec::new(),
    }
}

/// Leads each path that starts with `crate` to `root` instead.
fn rooting_edits(tokens: TokenStream, root: &str, edits: &mut Vec<Edit>) {
    let tokens = Vec::from_iter(tokens);
    for (position, token) in tokens.iter().enumerate() {
        match token {
            TokenTree::Group(group) => match group.stream().into_iter().next() {
                // `pub(in a::b)` must name a module around it, and those have other names now.
                Some(TokenTree::Ident(word)) if word == "in" => {
                    edits.push((range(group), "(crate)".to_owned()));
                }
                _ => rooting_edits(group.stream(), root, edits),
            },
            TokenTree::Ident(word)
                if word == "crate" && starts_with_separator(&tokens[position + 1..]) =>
            {
                let dollar = tokens[..position].last().filter(|it| is_punct(Some(it), '$'));
                let start = dollar.map_or(range(word).start, |dollar| range(dollar).start);
                edits.push((start..range(word).end, root.to_owned()));
            }
            _ => {}
        }
    }
}

/// Indents each line of an item but its first. A line that starts within a literal stays as it is.
fn indenting_edits(file: &SourceFile, item: &Item, indent: &str) -> Vec<Edit> {
    let whole = range(item);
    let old_indent = file.indentation(whole.start);
    let tokens = flattened(item.to_token_stream());
    let literals = tokens.iter().filter(|token| matches!(token, TokenTree::Literal(_)));
    let literals: Vec<_> = literals.map(range).collect();
    let line_starts =
        file.text[whole.clone()].match_indices('\n').map(|(at, _)| whole.start + at + 1);
    let edit = |start: usize| {
        let line = &file.text[start..];
        let is_in_literal = literals.iter().any(|it| it.start < start && start < it.end);
        let removed = if line.starts_with(old_indent) { old_indent.len() } else { 0 };
        let is_kept = is_in_literal || line.starts_with(['\r', '\n']);
        (!is_kept).then(|| (start..start + removed, indent.to_owned()))
    };
    line_starts.filter_map(edit).collect()
}

impl Writer<'_> {
    fn has(&self, id: MemberId) -> bool {
        let is_around =
            |module| self.reached.modules.iter().any(|&it| self.tree.is_within(it, module));
        self.reached.members.contains(&id)
            || self.reached.has_methods_of(id)
            || matches!(self.tree[id].kind, Kind::Module(module) if is_around(module))
    }

    /// What `crate` becomes in a module. It is relative, as the fingerprint passes over such a prefix.
    fn root(&self, module: ModuleId) -> String {
        match self.tree.names_between(self.top, module).len() {
            0 => "self".to_owned(),
            depth => vec!["super"; depth].join("::"),
        }
    }

    fn members(&self, module: ModuleId, indent: &str) -> String {
        let mut imports = String::new();
        let mut items = Vec::new();
        let members = self.tree.members_of(module);
        for (id, member) in members.filter(|(id, it)| self.has(*id) && !it.is_exported_macro()) {
            match &member.kind {
                Kind::Item(item) => items.push(self.item(id, item, indent)),
                Kind::Import(import) => {
                    let mut written = import.written.clone();
                    // It may go on with `as name`.
                    if import.path.first().is_some_and(|first| first == "crate") {
                        let rest = written[0].trim_start_matches("crate");
                        written[0] = self.root(module) + rest;
                    }
                    imports += &self.import(member, &written, indent);
                }
                // An earlier version is frozen already, and stays where it is.
                Kind::Module(inner) if self.tree[*inner].is_frozen => {
                    let path = [vec!["crate".to_owned()], self.tree.names_between(ROOT, *inner)];
                    imports += &self.import(member, &path.concat(), indent);
                }
                Kind::Module(inner) => {
                    let attributes = self.attributes(member, indent);
                    let name = member.name.to_token_stream();
                    let inside = self.members(*inner, &format!("{indent}{INDENT}"));
                    items.push(format!(
                        "{attributes}{indent}pub mod {name} {{\n{inside}{indent}}}\n"
                    ));
                }
            }
        }
        items.splice(..0, Some(imports).filter(|it| !it.is_empty()));
        items.join("\n")
    }

    fn text(&self, module: ModuleId, code: &impl Spanned) -> &str {
        &self.tree.file(module).text[range(code)]
    }

    /// The attributes of a `use` or a `mod` that still apply to the copy.
    fn attributes(&self, member: &Member, indent: &str) -> String {
        let applies = |attribute: &&syn::Attribute| {
            matches!(attribute.style, syn::AttrStyle::Outer)
                && !["doc", "path"].iter().any(|name| is_named(attribute, name))
        };
        let line = |attribute| format!("{indent}{}\n", self.text(member.module, attribute));
        member.attributes.iter().filter(applies).map(line).collect()
    }

    fn import(&self, member: &Member, segments: &[String], indent: &str) -> String {
        let visibility = match &member.visibility {
            Visibility::Inherited => String::new(),
            Visibility::Restricted(it) if it.in_token.is_some() => "pub(crate) ".to_owned(),
            written => format!("{} ", self.text(member.module, written)),
        };
        let attributes = self.attributes(member, indent);
        format!("{attributes}{indent}{visibility}use {};\n", segments.join("::"))
    }

    fn item(&self, id: MemberId, item: &Item, indent: &str) -> String {
        let member = &self.tree[id];
        let file = self.tree.file(member.module);
        let mut edits = indenting_edits(file, item, indent);
        let without = |code: Range<usize>| {
            let start = file.text[..code.start].trim_end().len().max(range(item).start);
            (start..code.end, String::new())
        };
        if let Item::Impl(block) = item
            && self.reached.has_methods_of(id)
        {
            let numbered = block.items.iter().enumerate();
            let uncalled = numbered.filter(|(at, _)| !self.reached.methods.contains(&(id, *at)));
            edits.extend(uncalled.map(|(_, method)| without(range(method))));
        }
        let exports = member.attributes.iter().filter(|it| is_named(it, "macro_export"));
        edits.extend(exports.map(|attribute| without(range(attribute))));
        edits.extend(publishing_edits(item));
        // A macro may be called from any module, so no relative path would do in it.
        let root = match member.macro_rules() {
            Some(_) => format!("$crate::{}", self.own_path),
            None => self.root(member.module),
        };
        rooting_edits(item.to_token_stream(), &root, &mut edits);
        format!("{indent}{}\n", edited(&file.text, range(item), edits).trim_start())
    }
}

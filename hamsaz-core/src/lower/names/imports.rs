//! The `use` declarations inside a function, which no import at the item can see.

use crate::lower::tokens::{is_capitalised, name_of};

/// What the enclosing blocks import, outermost first.
#[derive(Clone, Default)]
pub struct Imports {
    /// Each name with the path that it stands for.
    names: Vec<(String, syn::Path)>,
    /// The enums whose variants a glob brings in.
    pub enums: Vec<syn::Path>,
}

impl Imports {
    /// Adds the imports of one block, in which each may go through any other. Gives those that
    /// have a glob of a module.
    pub fn add_block<'u>(&mut self, block: &[&'u syn::ItemUse]) -> Vec<&'u syn::ItemUse> {
        let mut written = Self::default();
        let mut unlisted = Vec::new();
        for &import in block {
            let mut own = Self::default();
            if !own.add(import) {
                unlisted.push(import);
            }
            written.names.append(&mut own.names);
            written.enums.append(&mut own.enums);
        }
        let resolved = |path: &syn::Path, own_name: Option<&String>| {
            let mut others = written.clone();
            others.names.retain(|(name, _)| Some(name) != own_name);
            let mut path = path.clone();
            // Each import is followed once, so that a cycle ends.
            while let Some(used) = others.position_of(&path) {
                path = others.expand(&path);
                others.names.remove(used);
            }
            self.expand(&path)
        };
        let name = |(name, path): &(String, syn::Path)| (name.clone(), resolved(path, Some(name)));
        let names: Vec<_> = written.names.iter().map(name).collect();
        let enums: Vec<_> = written.enums.iter().map(|path| resolved(path, None)).collect();
        self.names.extend(names);
        self.enums.extend(enums);
        unlisted
    }

    /// The import that the first segment of a path names.
    fn position_of(&self, path: &syn::Path) -> Option<usize> {
        let first = name_of(&path.segments.first()?.ident);
        self.names.iter().rposition(|(name, _)| *name == first && path.leading_colon.is_none())
    }

    /// Returns false if it has a glob of a module, whose names cannot be listed.
    pub fn add(&mut self, import: &syn::ItemUse) -> bool {
        let root = syn::Path { leading_colon: import.leading_colon, segments: Default::default() };
        self.add_tree(&import.tree, root)
    }

    fn add_tree(&mut self, tree: &syn::UseTree, mut path: syn::Path) -> bool {
        let (last, rename) = match tree {
            syn::UseTree::Path(step) => {
                path.segments.push(step.ident.clone().into());
                return self.add_tree(&step.tree, path);
            }
            syn::UseTree::Group(group) => {
                return group.items.iter().all(|tree| self.add_tree(tree, path.clone()));
            }
            syn::UseTree::Glob(_) => {
                let last = path.segments.last();
                let is_enum = last.is_some_and(|last| is_capitalised(&name_of(&last.ident)));
                self.enums.extend(is_enum.then(|| self.expand(&path)));
                return is_enum;
            }
            syn::UseTree::Name(name) => (&name.ident, None),
            syn::UseTree::Rename(pair) => (&pair.ident, Some(&pair.rename)),
        };
        if last != "self" || path.segments.is_empty() {
            path.segments.push(last.clone().into());
        }
        let name = name_of(rename.unwrap_or(&path.segments[path.segments.len() - 1].ident));
        self.names.push((name, self.expand(&path)));
        true
    }

    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.names.iter().map(|(name, _)| name)
    }

    /// What each of those names stands for.
    pub fn paths(&self) -> impl Iterator<Item = &syn::Path> {
        self.names.iter().map(|(_, path)| path)
    }

    /// A path as it would be written without these imports, but for the globs.
    pub fn expand(&self, path: &syn::Path) -> syn::Path {
        let first = &path.segments[0];
        let Some(position) = self.position_of(path) else { return path.clone() };
        let (_, prefix) = &self.names[position];
        let mut whole = prefix.clone();
        for segment in &mut whole.segments {
            segment.ident.set_span(segment.ident.span().located_at(first.ident.span()));
        }
        let last = whole.segments.len() - 1;
        whole.segments[last].arguments = first.arguments.clone();
        whole.segments.extend(path.segments.iter().skip(1).cloned());
        whole
    }
}

//! Takes a `use` apart into its paths.

use syn::{Ident, ItemUse, UseTree};

/// The names of a path, without any `r#`. The first is empty if the path starts with `::`.
pub type Path = Vec<String>;

/// One path of a `use`.
#[derive(Clone)]
pub struct Import {
    pub path: Path,
    /// The name that it gives, which may be `_`. A glob has none.
    pub name: Option<Ident>,
    /// As a `use` of its own would have it, in segments: `a`, `b`, and `C as D` or `*`.
    pub written: Vec<String>,
}

impl Import {
    pub fn all(item: &ItemUse) -> Vec<Self> {
        let mut all = Vec::new();
        flatten(&item.tree, &[], &mut all);
        if item.leading_colon.is_some() {
            for import in &mut all {
                import.path.insert(0, String::new());
                import.written.insert(0, String::new());
            }
        }
        all
    }

    fn new(segments: &[&Ident], name: Option<&Ident>) -> Self {
        let mut written: Vec<_> = segments.iter().map(ToString::to_string).collect();
        let path = written.iter().map(|it| it.trim_start_matches("r#").to_owned()).collect();
        match (name, written.last_mut()) {
            (None, _) => written.push("*".to_owned()),
            (Some(name), Some(last)) if name != last => *last += &format!(" as {name}"),
            (Some(_), _) => {}
        }
        Self { path, name: name.cloned(), written }
    }
}

fn flatten<'a>(tree: &'a UseTree, outer: &[&'a Ident], all: &mut Vec<Import>) {
    // In `a::{self}`, the `self` stands for `a`.
    let then = |last: &'a Ident| match last == "self" && !outer.is_empty() {
        true => outer.to_vec(),
        false => [outer, &[last]].concat(),
    };
    match tree {
        UseTree::Path(step) => flatten(&step.tree, &then(&step.ident), all),
        UseTree::Group(group) => group.items.iter().for_each(|it| flatten(it, outer, all)),
        UseTree::Glob(_) => all.push(Import::new(outer, None)),
        UseTree::Rename(it) => all.push(Import::new(&then(&it.ident), Some(&it.rename))),
        UseTree::Name(it) => {
            let segments = then(&it.ident);
            all.push(Import::new(&segments, segments.last().copied()));
        }
    }
}

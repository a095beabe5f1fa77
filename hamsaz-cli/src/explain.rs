//! The `explain` subcommand.

use crate::format::Format;
use crate::plans::{NONE_FOUND, Object, PackagePlans};
use anyhow::{Result, ensure};

/// The plans of all types, or of every type that is called `name`.
pub fn explain(packages: &[PackagePlans], name: Option<&str>, format: Format) -> Result<String> {
    let mut objects: Vec<&Object> = packages.iter().flat_map(|package| &package.objects).collect();
    ensure!(!objects.is_empty(), NONE_FOUND);
    if let Some(name) = name {
        let mut known: Vec<_> = objects.iter().map(|object| object.qualified_name()).collect();
        known.dedup();
        objects.retain(|object| object.name() == name || object.qualified_name() == name);
        ensure!(
            !objects.is_empty(),
            "no replicated type is called `{name}`; the selected packages have:\n  {}",
            known.join("\n  ")
        );
    }
    Ok(format.render(&objects))
}

//! The `explain` subcommand.

use crate::format::Format;
use crate::plans::{NONE_FOUND, Object, PackagePlans};
use anyhow::{Result, ensure};
use clap::Args;
use std::collections::BTreeSet;

/// What to explain, and in which form.
#[derive(Args)]
pub struct Request {
    /// Only this type: `Stock`, or `shop::Stock` with its crate
    #[arg(value_name = "TYPE")]
    name: Option<String>,
    /// Only this update's row, conflicts and dependencies; may be repeated
    #[arg(short, long = "update", value_name = "NAME")]
    updates: Vec<String>,
    /// Also the earlier versions of each type
    #[arg(long)]
    all_versions: bool,
    /// What to print
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

pub fn explain(packages: &[PackagePlans], request: &Request) -> Result<String> {
    let Request { name, updates, all_versions, format } = request;
    ensure!(
        updates.is_empty() || *format == Format::Text,
        "--update works with --format text only"
    );
    let mut objects: Vec<&Object> = packages.iter().flat_map(|package| &package.objects).collect();
    ensure!(!objects.is_empty(), NONE_FOUND);
    if let Some(name) = name {
        let mut known: Vec<_> = objects.iter().map(|object| object.qualified_name()).collect();
        known.dedup();
        objects.retain(|object| object.name() == name || object.qualified_name() == *name);
        ensure!(
            !objects.is_empty(),
            "no replicated type is called `{name}`; the selected packages have:\n  {}",
            known.join("\n  ")
        );
    }
    // Programs that read JSON have each type's version, and count on getting them all.
    if !all_versions && *format != Format::Json {
        let all = objects.clone();
        objects.retain(|object| !all.iter().any(|other| other.supersedes(object)));
        if objects.len() < all.len() {
            eprintln!("Earlier versions are left out; --all-versions shows them.");
        }
    }
    let known: BTreeSet<_> = objects.iter().flat_map(|object| object.plan.updates()).collect();
    for update in updates {
        ensure!(
            known.contains(update.as_str()),
            "no update is called `{update}`; there are: {}",
            Vec::from_iter(known).join(", ")
        );
    }
    let is_named = |update: &str| updates.is_empty() || updates.iter().any(|name| name == update);
    objects.retain(|object| object.plan.updates().any(is_named));
    Ok(format.render(&objects, updates))
}

//! Gets plans from the compiler, by having the macro export them during `cargo check`.

use crate::selection::Selection;
use anyhow::{Context, Result, anyhow, ensure};
use cargo_metadata::{Metadata, MetadataCommand, Package, Target};
use hamsaz_core::plan::Plan;
use hamsaz_core::plan::export::{DIRECTORY_VARIABLE, Exported};
use std::path::{Component, Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

/// What to say when a build has no plan at all.
pub const NONE_FOUND: &str = "the selected packages have no #[replicated] impl with updates; \
    select others with -p or --workspace, or more code with --features or --all-targets";

/// A selected package, with its replicated types in order of name and then of place.
pub struct PackagePlans {
    pub directory: PathBuf,
    /// The name and the root file of each of its crates.
    pub crates: Vec<(String, PathBuf)>,
    pub objects: Vec<Object>,
}

/// A replicated type.
pub struct Object {
    pub package: String,
    pub crate_name: String,
    /// The file of its impl, from the package's directory and with `/` on every platform.
    pub file: String,
    pub line: usize,
    pub version: u32,
    /// Whether it says how it is made of an earlier version.
    pub has_migration: bool,
    pub plan: Plan,
}

impl Object {
    pub fn name(&self) -> &str {
        &self.plan.report().object
    }

    /// The name with its crate. The macro cannot know the modules between them.
    pub fn qualified_name(&self) -> String {
        format!("{}::{}", self.crate_name, self.name())
    }

    /// The qualified name, and any version after the first.
    pub fn title(&self) -> String {
        self.qualified_name() + &self.version_suffix()
    }

    pub fn version_suffix(&self) -> String {
        if self.version == 1 { String::new() } else { format!(", version {}", self.version) }
    }

    /// Whether `other` is an earlier version of it. The macro cannot see which type a migration
    /// takes, so this goes by the names: `Stock` follows `Stock`, `StockV1` and `OldStock`.
    pub fn supersedes(&self, other: &Self) -> bool {
        let stem = |object: &Self| {
            let name = object.name();
            let name = name.strip_suffix(&format!("V{}", object.version)).unwrap_or(name);
            (
                object.package.clone(),
                object.crate_name.clone(),
                name.trim_start_matches("Old").to_owned(),
            )
        };
        other.version < self.version && stem(other) == stem(self)
    }

    pub fn place(&self) -> String {
        format!("{}:{}", self.file, self.line)
    }
}

/// Builds the selected packages and returns their plans, without those of their dependencies.
pub fn derive(selection: &Selection) -> Result<Vec<PackagePlans>> {
    let workspace = workspace(selection)?;
    let packages = selection.packages(&workspace)?;
    let exported = export(selection, &packages)?;
    let plans = |package: &Package| {
        let directory = package.manifest_path.with_file_name("").into_std_path_buf();
        let object = |exported: &Exported| Object {
            package: exported.package.clone(),
            crate_name: exported.target.clone(),
            file: relative(
                &workspace.workspace_root.as_std_path().join(&exported.file),
                &directory,
            ),
            line: exported.line,
            version: exported.version,
            has_migration: exported.has_migration,
            plan: Plan::new(exported.report.clone()),
        };
        let own = exported.iter().filter(|exported| package.name == exported.package);
        let mut objects: Vec<_> = own.map(object).collect();
        // The text comes last, for the types that one macro or two `cfg`s make at one place.
        objects.sort_by_cached_key(|object| {
            (object.qualified_name(), object.file.clone(), object.line, object.plan.to_string())
        });
        let root =
            |target: &Target| (target.name.replace('-', "_"), target.src_path.clone().into());
        PackagePlans { directory, crates: package.targets.iter().map(root).collect(), objects }
    };
    Ok(packages.into_iter().map(plans).collect())
}

fn workspace(selection: &Selection) -> Result<Metadata> {
    let mut command = MetadataCommand::new();
    if let Some(path) = &selection.manifest_path {
        command.manifest_path(path);
    }
    command.no_deps().exec().map_err(|error| match error {
        cargo_metadata::Error::CargoMetadata { stderr } => {
            anyhow!("{}", stderr.trim().trim_start_matches("error: "))
        }
        other => anyhow!("cannot run cargo: {other}"),
    })
}

fn export(selection: &Selection, packages: &[&Package]) -> Result<Vec<Exported>> {
    // Generated code reads the variable, so a new value makes cargo expand every impl again.
    let directory = tempfile::tempdir().context("cannot make a temporary directory")?;
    let status = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
        .arg("check")
        .args(packages.iter().map(|package| format!("--package={}", package.id)))
        .args(selection.build_options())
        .env(DIRECTORY_VARIABLE, directory.path())
        .stdout(io::stderr())
        .status()
        .context("cannot run cargo")?;
    ensure!(status.success(), "`cargo check` failed, and plans come only from code that compiles");
    let exported: io::Result<_> =
        fs::read_dir(directory.path())?.map(|entry| Exported::read(&entry?.path())).collect();
    exported.context("cannot read the plans that the build wrote")
}

pub fn relative(file: &Path, directory: &Path) -> String {
    let Ok(inside) = file.strip_prefix(directory) else { return file.display().to_string() };
    let mut parts = Vec::new();
    for part in inside.components() {
        // `#[path = "../x.rs"]` leaves such steps in the compiler's name for a file.
        if part == Component::ParentDir && parts.last().is_some_and(|last| last != "..") {
            parts.pop();
        } else {
            parts.push(part.as_os_str().to_string_lossy());
        }
    }
    parts.join("/")
}

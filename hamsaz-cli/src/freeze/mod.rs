//! The `freeze` subcommand.
//!
//! The copy is made from the source files, without the compiler's help. So it is then compiled, and
//! kept only if it has the fingerprint that it should.

mod files;
mod imports;
mod mentions;
mod module;
mod reach;
mod resolve;
mod subject;
mod tree;

use crate::lock_file::Kind;
use crate::plans::{self, NONE_FOUND, Object, PackagePlans};
use crate::selection::Selection;
use crate::versions::{self, Fingerprint};
use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use files::{Origin, SourceFile};
use heck::ToSnakeCase;
use module::FrozenModule;
use reach::Reached;
use resolve::Resolver;
use std::fs;
use std::path::{Path, PathBuf};
use subject::Subject;
use tree::{ROOT, Tree};

/// What to freeze.
#[derive(Args)]
pub struct Request {
    /// `Stock`, `shop::Stock` with its crate, or `src/stock.rs:12`; needed if there are several
    #[arg(value_name = "TYPE")]
    name: Option<String>,
    /// Take the code from this git commit, and not from the working tree
    #[arg(long, value_name = "COMMIT")]
    rev: Option<String>,
    /// The module to write [default: as in `stock_v1`]
    #[arg(long, value_name = "NAME")]
    module: Option<String>,
}

pub fn freeze(request: &Request, selection: &Selection) -> Result<()> {
    let packages = plans::derive(selection)?;
    let (package, object) = chosen(&packages, request.name.as_deref())?;
    let name = object.name();
    let place = (&*package.directory.join(&object.file), object.line);
    let (root, tree) = crate_of(package, object, place)?;
    let resolver = Resolver::new(&tree);
    let subject = Subject::at(&tree, &resolver, name, place).context("its source has changed")?;

    let earlier_tree = match &request.rev {
        Some(revision) => Some(
            Tree::load(root, &Origin::revision(revision, &package.directory)?)
                .with_context(|| format!("in `{revision}`"))?,
        ),
        None => None,
    };
    let old_tree = earlier_tree.as_ref().unwrap_or(&tree);
    let old_resolver = Resolver::new(old_tree);
    let old = subject
        .in_revision(old_tree, &old_resolver, name)
        .with_context(|| format!("that commit has no `{name}`, or has several in other modules"))?;
    let version = old.version().unwrap_or(object.version);
    let expected = expected_fingerprints(package, object, version, request.rev.is_some())?;

    let module_name = match &request.module {
        Some(name) => name.clone(),
        None => format!("{}_v{version}", name.to_snake_case()),
    };
    let path = module_file(&tree, &subject, &module_name)?;
    let mut own_path = tree.names_between(ROOT, subject.host());
    own_path.push(module_name.clone());
    let reached = Reached::from_type(old_tree, &old_resolver, old.definition);
    let frozen =
        FrozenModule::new(old_tree, &reached, (name, old.home()), version, &own_path.join("::"));

    let host = tree.file(subject.host());
    let declaration = subject.declaring_edit(&module_name)?;
    write_new(&path, &host.with_own_line_ends(&frozen.text))?;
    let checked = host
        .save(vec![declaration.clone()])
        .and_then(|()| confirm(selection, object, &path, &expected));
    if let Err(error) = checked {
        return Err(take_back(host, &path, error));
    }
    let shown = |path: &Path| plans::relative(path, &package.directory);
    eprintln!("Wrote version {version} of `{name}` to {}", shown(&path));
    if expected.is_empty() {
        eprintln!("warning: no lock file has its fingerprint, so that was not compared");
    }

    let frozen_type = format!("{module_name}::{}", frozen.type_path);
    let next = version.checked_add(1).context("there is no later version")?;
    let edit = subject.versioning_edit(next, &frozen_type).filter(|_| object.version == version);
    let Some((module, edit)) = edit else {
        eprintln!("Give its impl `version = {next}, from = {frozen_type}`, or a `migrate`.");
        return Ok(());
    };
    let file = tree.file(module);
    let is_host = file.path == host.path;
    file.save(is_host.then_some(declaration).into_iter().chain([edit]).collect())?;
    eprintln!("`{name}` is now version {next}, in {}", shown(&file.path));
    if let Some(function) = subject.migration() {
        eprintln!("The module has its own copy of `{function}`, so the original can go.");
    }
    eprintln!("Change it, and then run `cargo hamsaz lock`.");
    Ok(())
}

/// The newest version of the type that is asked for.
fn chosen<'p>(
    packages: &'p [PackagePlans],
    wanted: Option<&str>,
) -> Result<(&'p PackagePlans, &'p Object)> {
    let of_package =
        |package: &'p PackagePlans| package.objects.iter().map(move |it| (package, it));
    let mut candidates: Vec<_> = packages.iter().flat_map(of_package).collect();
    candidates.retain(|(package, object)| {
        let file = Origin::WorkingTree.read(&package.directory.join(&object.file));
        let is_frozen = file.ok().flatten().is_some_and(|file| tree::is_frozen(&file));
        let is_asked_for = wanted == Some(&object.place());
        !is_frozen && (is_asked_for || !package.objects.iter().any(|it| it.supersedes(object)))
    });
    ensure!(!candidates.is_empty(), NONE_FOUND);
    let listed = |candidates: &[(_, &Object)]| -> String {
        let line =
            |(_, it): &(_, &Object)| format!("\n  {} at {}", it.qualified_name(), it.place());
        candidates.iter().map(line).collect()
    };
    let all = listed(&candidates);
    if let Some(wanted) = wanted {
        candidates
            .retain(|(_, it)| [it.name(), &it.qualified_name(), &it.place()].contains(&wanted));
    }
    match candidates[..] {
        [only] => Ok(only),
        [] => {
            bail!("no replicated type is called `{}`; there are:{all}", wanted.unwrap_or_default())
        }
        _ => bail!("say which type to freeze, by its name or its place:{}", listed(&candidates)),
    }
}

/// The root file and the modules of the crate that has a type. A library and a binary may share a name.
fn crate_of<'p>(
    package: &'p PackagePlans,
    object: &Object,
    place: (&Path, usize),
) -> Result<(&'p Path, Tree)> {
    for (_, root) in package.crates.iter().filter(|(name, _)| *name == object.crate_name) {
        let tree = Tree::load(root, &Origin::WorkingTree)?;
        if Subject::at(&tree, &Resolver::new(&tree), object.name(), place).is_some() {
            return Ok((root, tree));
        }
    }
    bail!(
        "cannot freeze `{}` at {}: it must stand in a module of its crate, and not in a function, \
         under #[cfg(test)] or in a file that a macro brings in",
        object.name(),
        object.place()
    )
}

/// The copy must have one of these. There are several if types share a name.
fn expected_fingerprints(
    package: &PackagePlans,
    object: &Object,
    version: u32,
    is_of_a_commit: bool,
) -> Result<Vec<Fingerprint>> {
    let lock_file = crate::lock::read(package, Kind::Versions)?.unwrap_or_default();
    let name = object.qualified_name();
    let locked = lock_file.types().filter(|&(it, number, _)| it == name && number == version);
    let locked: Vec<_> = locked.map(|(.., fingerprint)| fingerprint.clone()).collect();
    if is_of_a_commit {
        return Ok(locked);
    }
    let own = versions::fingerprint(object);
    if let Some(first) = locked.first().filter(|_| !locked.contains(&own)) {
        bail!(
            "`{name}` is no longer the version {version} that was locked:{}\n\
             help: `--rev COMMIT` freezes the code of a commit from before that change\n\
             help: if this is the code that nodes run, first run `cargo hamsaz lock`",
            versions::changes(first, &own)
        );
    }
    Ok(vec![own])
}

/// Where a new module of the subject's host goes.
fn module_file(tree: &Tree, subject: &Subject<'_>, name: &str) -> Result<PathBuf> {
    ensure!(
        name.is_ascii()
            && !name.contains('#')
            && syn::parse_str::<syn::Ident>(name).is_ok_and(|it| it == name),
        "`{name}` cannot be the name of a module: give another with --module"
    );
    let host = subject.host();
    let host_path = &tree.file(host).path;
    ensure!(
        !tree.members_of(host).any(|(_, member)| member.is_called(name)),
        "{} has a `{name}` already: remove it, or give another name with --module",
        host_path.display()
    );
    let directory = &tree[host].directory;
    let paths = [directory.join(format!("{name}.rs")), directory.join(name).join("mod.rs")];
    if let Some(taken) = paths.iter().find(|path| path.exists()) {
        bail!("{} exists already: remove it, or give another name with --module", taken.display());
    }
    // Beside `examples/shop.rs`, cargo would take another file for an example of its own.
    let is_among_targets =
        host == ROOT && !host_path.ends_with("lib.rs") && !host_path.ends_with("main.rs");
    let [plain, in_directory] = paths;
    Ok(if is_among_targets { in_directory } else { plain })
}

fn write_new(path: &Path, text: &str) -> Result<()> {
    let written = fs::create_dir_all(path.with_file_name("")).and_then(|()| fs::write(path, text));
    written.with_context(|| format!("cannot write {}", path.display()))
}

/// Compiles the package with the frozen module in this file, and compares the fingerprint.
fn confirm(
    selection: &Selection,
    original: &Object,
    file: &Path,
    expected: &[Fingerprint],
) -> Result<()> {
    let packages = plans::derive(selection).context("the copy does not compile")?;
    let file = file.canonicalize()?;
    let mut copies = Vec::new();
    for package in &packages {
        let is_copy = |it: &&Object| {
            it.name() == original.name()
                && package.directory.join(&it.file).canonicalize().is_ok_and(|it| it == file)
        };
        copies.extend(package.objects.iter().filter(is_copy).map(versions::fingerprint));
    }
    let copy = copies.first().context("the copy lacks the type's updates")?;
    match expected.first() {
        Some(first) if !copies.iter().any(|copy| expected.contains(copy)) => {
            bail!("the copy has another fingerprint:{}", versions::changes(first, copy))
        }
        _ => Ok(()),
    }
}

/// Leaves the package as it was, but for the copy under another name, and says so in the error.
fn take_back(host: &SourceFile, file: &Path, cause: anyhow::Error) -> anyhow::Error {
    let rejected = file.with_extension("rs.rejected");
    match host.save(Vec::new()).and_then(|()| Ok(fs::rename(file, &rejected)?)) {
        Ok(()) => {
            anyhow::anyhow!("{cause:#}\nNothing is frozen. The copy is in {}", rejected.display())
        }
        Err(error) => {
            anyhow::anyhow!("{cause:#}\nThe copy could not be taken out again: {error:#}")
        }
    }
}

//! The `lock` and `check` subcommands.

use crate::lock_file::{Kind, LockFile};
use crate::output::print;
use crate::plans::{NONE_FOUND, PackagePlans};
use crate::versions;
use anyhow::{Context, Result, ensure};
use std::path::PathBuf;
use std::{fs, io};

const WAYS_OUT: &str = "\
help: `cargo hamsaz freeze TYPE --rev COMMIT` keeps the code of a commit as the old version
help: if no node has stored data of the locked code, run `cargo hamsaz lock` instead";

/// Brings each package's lock files up to date. A package without plans has none.
pub fn write(packages: &[PackagePlans]) -> Result<()> {
    for package in concerned(packages)? {
        // A file that cannot be read is about to be written anew.
        let versions = read(package, Kind::Versions).ok().flatten().unwrap_or_default();
        for hazard in versions::hazards(&versions, &package.objects) {
            eprintln!("warning: {hazard}");
        }
        Kind::ALL.into_iter().try_for_each(|kind| write_file(package, kind))?;
    }
    Ok(())
}

fn write_file(package: &PackagePlans, kind: Kind) -> Result<()> {
    let path = path(package, kind);
    let current = LockFile::of(kind, &package.objects);
    if package.objects.is_empty() {
        if path.exists() {
            fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))?;
            eprintln!("Removed {}, as its package has no plans", path.display());
        }
    } else if read(package, kind).is_ok_and(|locked| locked.as_ref() == Some(&current)) {
        eprintln!("{} is up to date", path.display());
    } else {
        fs::write(&path, current.text(kind))
            .with_context(|| format!("cannot write {}", path.display()))?;
        eprintln!("Wrote {}", path.display());
    }
    Ok(())
}

/// Prints how the code differs from the lock files. True if it does not.
pub fn check(packages: &[PackagePlans]) -> Result<bool> {
    let mut diffs = Vec::new();
    let mut hazards = Vec::new();
    let mut is_outdated = false;
    for package in concerned(packages)? {
        let [plans_path, versions_path] = Kind::ALL.map(|kind| path(package, kind));
        let plans = read(package, Kind::Plans)?.with_context(|| {
            format!(
                "{} does not exist: run `cargo hamsaz lock`, and commit it",
                plans_path.display()
            )
        })?;
        if let Some(diff) = plans.diff(&LockFile::of(Kind::Plans, &package.objects)) {
            diffs.push(format!("--- {}\n+++ the code\n{diff}", plans_path.display()));
        }
        // An earlier release of this command wrote only the plans.
        let Some(versions) = read(package, Kind::Versions)? else {
            eprintln!(
                "warning: without {}, a change that needs a new version goes unnoticed: \
                 run `cargo hamsaz lock`, and commit it",
                versions_path.display()
            );
            continue;
        };
        hazards.extend(versions::hazards(&versions, &package.objects));
        is_outdated |= versions != LockFile::of(Kind::Versions, &package.objects);
    }
    print(&diffs.join("\n"))?;
    hazards.iter().for_each(|hazard| eprintln!("error: {hazard}"));
    if !hazards.is_empty() {
        eprintln!("{WAYS_OUT}");
    } else if !diffs.is_empty() {
        eprintln!("error: the plans have changed; if that is meant, run `cargo hamsaz lock`");
    } else if is_outdated {
        eprintln!("error: the versions are not all locked; run `cargo hamsaz lock`");
    } else {
        eprintln!("The plans are as locked.");
        return Ok(true);
    }
    Ok(false)
}

fn path(package: &PackagePlans, kind: Kind) -> PathBuf {
    package.directory.join(kind.file_name())
}

/// The packages that have plans or a lock file.
fn concerned(packages: &[PackagePlans]) -> Result<Vec<&PackagePlans>> {
    let is_concerned = |package: &&PackagePlans| {
        !package.objects.is_empty() || Kind::ALL.iter().any(|&kind| path(package, kind).exists())
    };
    let concerned: Vec<_> = packages.iter().filter(is_concerned).collect();
    ensure!(!concerned.is_empty(), NONE_FOUND);
    Ok(concerned)
}

/// `None` if the package has no such file.
pub fn read(package: &PackagePlans, kind: Kind) -> Result<Option<LockFile>> {
    let path = path(package, kind);
    let text = match fs::read_to_string(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        text => text,
    };
    let parsed = text.map_err(Into::into).and_then(|text| LockFile::parse(&text));
    parsed.map(Some).with_context(|| {
        format!("cannot read {} (`cargo hamsaz lock` writes it anew)", path.display())
    })
}

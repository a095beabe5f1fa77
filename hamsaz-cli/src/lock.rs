//! The `lock` and `check` subcommands.

use crate::lock_file::{FILE_NAME, LockFile};
use crate::plans::{NONE_FOUND, PackagePlans};
use anyhow::{Context, Result, bail, ensure};
use std::path::{Path, PathBuf};
use std::{fs, io};

/// Brings each package's lock file up to date. A package without plans has none.
pub fn write(packages: &[PackagePlans]) -> Result<()> {
    for (package, path) in concerned(packages)? {
        let current = LockFile::of(&package.objects);
        if package.objects.is_empty() {
            fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))?;
            eprintln!("Removed {}, as its package has no plans", path.display());
        } else if read(&path).is_ok_and(|locked| locked == current) {
            eprintln!("{} is up to date", path.display());
        } else {
            fs::write(&path, current.to_string())
                .with_context(|| format!("cannot write {}", path.display()))?;
            eprintln!("Wrote {}", path.display());
        }
    }
    Ok(())
}

/// How the plans differ from the lock files, if they do.
pub fn changes(packages: &[PackagePlans]) -> Result<Option<String>> {
    let mut changes = Vec::new();
    for (package, path) in concerned(packages)? {
        if let Some(diff) = read(&path)?.diff(&LockFile::of(&package.objects)) {
            changes.push(format!("--- {}\n+++ the code\n{diff}", path.display()));
        }
    }
    Ok((!changes.is_empty()).then(|| changes.join("\n")))
}

/// The packages that have plans or a lock file, each with the path of that file.
fn concerned(packages: &[PackagePlans]) -> Result<Vec<(&PackagePlans, PathBuf)>> {
    let all = packages.iter().map(|package| (package, package.directory.join(FILE_NAME)));
    let concerned: Vec<_> =
        all.filter(|(package, path)| !package.objects.is_empty() || path.exists()).collect();
    ensure!(!concerned.is_empty(), NONE_FOUND);
    Ok(concerned)
}

fn read(path: &Path) -> Result<LockFile> {
    let text = match fs::read_to_string(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            bail!("{} does not exist: run `cargo hamsaz lock`, and commit it", path.display())
        }
        text => text,
    };
    text.map_err(Into::into).and_then(|text| LockFile::parse(&text)).with_context(|| {
        format!("cannot read {} (`cargo hamsaz lock` writes it anew)", path.display())
    })
}

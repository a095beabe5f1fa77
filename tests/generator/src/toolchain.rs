//! Calls rustc on one file, with the libraries that cargo built for this program.

use crate::process;
use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;
use std::{env, fs, io};
use tempfile::TempDir;

/// Long enough for a large batch on a busy machine.
const BUILD_LIMIT: Duration = Duration::from_secs(900);

/// Compiles only if `hamsaz` was built with this very `hamsaz_runtime`.
const PROBE: &str = "fn main() { let _: hamsaz::Int = hamsaz_runtime::Int::ZERO; }";

/// A directory to build in, and the libraries to build with.
pub struct Toolchain {
    directory: TempDir,
    libraries: PathBuf,
    hamsaz: PathBuf,
    runtime: PathBuf,
}

/// An error of rustc.
pub struct Diagnostic {
    /// The lines of the file that it points at, from 1.
    pub lines: Vec<usize>,
    pub message: String,
}

impl Diagnostic {
    /// Constants are evaluated, and the linker runs, only when an executable is made.
    pub fn is_found_by_check(&self) -> bool {
        !self.lines.is_empty() && !self.message.starts_with("E0080")
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Goal {
    Check,
    Executable,
}

/// The builds of a crate, newest first. There is one for each set of features and settings.
fn builds(libraries: &Path, name: &str) -> io::Result<Vec<PathBuf>> {
    let mut builds = Vec::new();
    for entry in fs::read_dir(libraries)? {
        let entry = entry?;
        let file = entry.file_name().to_string_lossy().into_owned();
        if file.starts_with(&format!("lib{name}-")) && file.ends_with(".rlib") {
            builds.push((entry.metadata()?.modified()?, entry.path()));
        }
    }
    builds.sort();
    Ok(builds.into_iter().rev().map(|(_, path)| path).collect())
}

impl Toolchain {
    /// Finds the newest build of hamsaz beside the running program.
    pub fn find() -> io::Result<Self> {
        let mut libraries = env::current_exe()?;
        libraries.pop();
        if !libraries.ends_with("deps") {
            libraries.push("deps");
        }
        let missing = || io::Error::other(format!("no hamsaz is built in {}", libraries.display()));
        let hamsaz = builds(&libraries, "hamsaz")?.into_iter().next().ok_or_else(missing)?;
        for runtime in builds(&libraries, "hamsaz_runtime")? {
            let toolchain = Self {
                directory: tempfile::tempdir()?,
                libraries: libraries.clone(),
                hamsaz: hamsaz.clone(),
                runtime,
            };
            if toolchain.compile(PROBE, Goal::Check)?.is_empty() {
                return Ok(toolchain);
            }
        }
        Err(missing())
    }

    /// Where the last build put its program.
    pub(crate) fn executable(&self) -> PathBuf {
        self.directory.path().join("batch").with_extension(env::consts::EXE_EXTENSION)
    }

    /// Gives at least one error if it fails.
    pub(crate) fn compile(&self, source: &str, goal: Goal) -> io::Result<Vec<Diagnostic>> {
        fs::write(self.directory.path().join("batch.rs"), source)?;
        let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into()));
        rustc
            .args(["--edition=2024", "--error-format=json", "-Coverflow-checks=on"])
            .args(["-Cdebug-assertions=on", "-Ccodegen-units=1", "-Cstrip=symbols"])
            .arg(if goal == Goal::Check { "--emit=metadata" } else { "--emit=link" })
            .arg(format!("--extern=hamsaz={}", self.hamsaz.display()))
            .arg(format!("--extern=hamsaz_runtime={}", self.runtime.display()))
            .arg(format!("-Ldependency={}", self.libraries.display()))
            .arg(format!("--out-dir={}", self.directory.path().display()))
            .arg(self.directory.path().join("batch.rs"))
            .env("HAMSAZ_CACHE_DIR", self.directory.path());
        let finished = process::run(&mut rustc, &[], BUILD_LIMIT)?;
        if finished.status.is_some_and(|status| status.success()) {
            return Ok(Vec::new());
        }
        let mut errors: Vec<_> = finished.errors.lines().filter_map(diagnostic).collect();
        if errors.is_empty() {
            let ending = finished.status.map_or("did not end".to_owned(), |it| it.to_string());
            let message = format!("rustc: {ending}\n{}", finished.errors);
            errors.push(Diagnostic { lines: Vec::new(), message });
        }
        Ok(errors)
    }
}

fn diagnostic(json: &str) -> Option<Diagnostic> {
    let diagnostic: Value = serde_json::from_str(json).ok()?;
    let message = diagnostic["message"].as_str()?;
    if diagnostic["level"] != "error" || message.starts_with("aborting due to") {
        return None;
    }
    let mut lines = Vec::new();
    for mut span in diagnostic["spans"].as_array()? {
        // Code from one of std's macros is blamed on the call of that macro.
        while !span.is_null() {
            if span["file_name"].as_str()?.ends_with("batch.rs") {
                lines.push(span["line_start"].as_u64()? as usize);
            }
            span = &span["expansion"]["span"];
        }
    }
    let code = diagnostic["code"]["code"].as_str().map(|code| format!("{code}: "));
    Some(Diagnostic { lines, message: code.unwrap_or_default() + message })
}

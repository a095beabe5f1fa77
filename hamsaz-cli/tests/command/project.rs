//! A workspace of two packages in a temporary directory: `shop`, which depends on `depot`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};
use std::{env, fs};
use tempfile::TempDir;

/// A conflict, a dependency and a free update.
pub const STOCK: &str = "
#[hamsaz::replicated]
#[derive(Clone, Debug, Default)]
pub struct Stock { units: hamsaz::Int }

#[hamsaz::replicated]
impl Stock {
    #[invariant]
    fn never_oversold(&self) -> bool { self.units >= 0 }
    pub fn restock(&mut self, n: u32) { self.units += hamsaz::Int::from(n); }
    pub fn sell(&mut self, n: u32) { self.units -= hamsaz::Int::from(n); }
}
";

/// A keyed conflict.
pub const SHELF: &str = "
#[hamsaz::replicated]
#[derive(Clone, Debug, Default)]
pub struct Shelf { items: std::collections::BTreeSet<u8> }

#[hamsaz::replicated]
impl Shelf {
    pub fn put(&mut self, item: u8) { self.items.insert(item); }
    pub fn take(&mut self, gone: u8) { self.items.remove(&gone); }
}
";

pub struct Project(TempDir);

/// How a run of the command ended.
pub struct Run {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Project {
    /// `shop` has the given source, and `depot` has [`SHELF`].
    pub fn new(shop: &str) -> Self {
        let project = Self(TempDir::new().unwrap());
        let repository = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
        // Projects share a target directory, where only this keeps cargo from confusing them.
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let number = COUNT.fetch_add(1, Ordering::Relaxed);
        let version = format!("0.{}.{number}", std::process::id());
        let manifest = |name: &str, rest: &str| {
            format!(
                "[package]\nname = '{name}'\nversion = '{version}'\nedition = '2024'\n\
                 [dependencies]\nhamsaz.path = {repository:?}\n{rest}"
            )
        };
        // With the repository's lock file and profile, most of its build products are reused.
        let rest = "depot.path = 'depot'\n[features]\nextra = []\n[workspace]\n\
            [profile.dev]\ndebug = 'line-tables-only'\npackage.'*'.debug = false\n";
        project.write("Cargo.lock", fs::read(repository.join("Cargo.lock")).unwrap());
        project.write("Cargo.toml", manifest("shop", rest));
        project.write("src/lib.rs", shop);
        project.write("depot/Cargo.toml", manifest("depot", ""));
        project.write("depot/src/lib.rs", SHELF);
        project
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.0.path().join(file)
    }

    pub fn write(&self, file: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(file).parent().unwrap()).unwrap();
        fs::write(self.path(file), contents).unwrap();
    }

    pub fn read(&self, file: &str) -> String {
        fs::read_to_string(self.path(file)).unwrap()
    }

    /// Runs the command as cargo would.
    pub fn run(&self, arguments: &str) -> Run {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cargo-hamsaz"));
        // Cargo sets these for the test, and a user's shell has none. ring's build script watches
        // them, so it and all that depends on it would be built again, here and in the next build.
        let is_of_test =
            |name: &str| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_");
        for (name, _) in env::vars_os().filter(|(name, _)| is_of_test(&name.to_string_lossy())) {
            command.env_remove(name);
        }
        let output = command
            .arg("hamsaz")
            .args(arguments.split_whitespace())
            .current_dir(self.0.path())
            .env("CARGO_TARGET_DIR", Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap())
            .env("CARGO_INCREMENTAL", "0")
            .env("CARGO_NET_OFFLINE", "true")
            .env("CARGO_TERM_COLOR", "never")
            .output()
            .unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Run { status: output.status.code(), stdout, stderr }
    }

    /// The standard output of a run that must succeed.
    #[track_caller]
    pub fn output(&self, arguments: &str) -> String {
        let run = self.run(arguments);
        assert_eq!(run.status, Some(0), "{}", run.stderr);
        run.stdout
    }

    /// Asserts that `check` finds a fault, and says this of it.
    #[track_caller]
    pub fn fails_check(&self, message: &str) {
        let run = self.run("check");
        assert_eq!(run.status, Some(1), "{}", run.stderr);
        assert_has(&run.stderr, message);
    }

    /// Asserts that a run fails, prints no result, and gives this cause.
    #[track_caller]
    pub fn refuses(&self, arguments: &str, cause: &str) {
        let run = self.run(arguments);
        assert_eq!((run.status, &*run.stdout), (Some(2), ""), "{}", run.stderr);
        assert_has(&run.stderr, cause);
    }
}

#[track_caller]
pub fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

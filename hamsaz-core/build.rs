//! Stops with advice if libz3 is missing, and hashes the compiler for its cache.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const MISSING: &str =
    "hamsaz needs the Z3 library at build time, and cannot find it. Install it with one of:
    sudo apt-get install libz3-dev         (Debian, Ubuntu)
    sudo dnf install z3-devel              (Fedora)
    brew install z3                        (macOS)
    micromamba create -p ~/.cache/hamsaz/z3 -c conda-forge libz3
If it is installed somewhere else, set HAMSAZ_Z3_DIR to that directory.
Programs built with hamsaz do not need it to run.";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var_os("CARGO_FEATURE_COMPILER").is_none() {
        return;
    }
    println!("cargo::rerun-if-changed=src");
    println!("cargo::rerun-if-env-changed=HAMSAZ_Z3_DIR");
    let z3 = find_z3();
    let mut hasher = DefaultHasher::new();
    // Another solver may give other plans.
    z3.hash(&mut hasher);
    hash_sources(Path::new("src"), &mut hasher);
    println!("cargo::rustc-env=HAMSAZ_COMPILER_HASH={:x}", hasher.finish());

    match z3 {
        Ok(Some(directory)) => {
            println!("cargo::rustc-link-search=native={}", directory.display());
            println!("cargo::rustc-link-arg=-Wl,-rpath,{}", directory.display());
            // The macro crate reads this, as it is what gets linked.
            println!("cargo::metadata=z3_directory={}", directory.display());
        }
        Ok(None) => {}
        Err(message) => message.lines().for_each(|line| println!("cargo::error={line}")),
    }
}

fn hash_sources(path: &Path, hasher: &mut DefaultHasher) {
    fs::read(path).ok().hash(hasher);
    let mut inside: Vec<_> =
        fs::read_dir(path).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    inside.sort();
    inside.iter().for_each(|path| hash_sources(path, hasher));
}

/// The directory of libz3, or `None` if the linker finds it unaided.
fn find_z3() -> Result<Option<PathBuf>, String> {
    let within = |prefix: &Path| {
        let has_z3 = |directory: &PathBuf| {
            ["libz3.so", "libz3.dylib", "libz3.lib"]
                .iter()
                .any(|name| directory.join(name).exists())
        };
        [prefix.join("lib"), prefix.join("lib64"), prefix.join("bin"), prefix.to_owned()]
            .into_iter()
            .find(has_z3)
    };
    if let Some(chosen) =
        env::var_os("HAMSAZ_Z3_DIR").filter(|value| !value.is_empty()).map(PathBuf::from)
    {
        if chosen.is_relative() {
            return Err(format!(
                "HAMSAZ_Z3_DIR is {}, but must be an absolute path.",
                chosen.display()
            ));
        }
        let missing =
            || format!("HAMSAZ_Z3_DIR is {}, which holds no libz3.\n{MISSING}", chosen.display());
        return within(&chosen).map(Some).ok_or_else(missing);
    }
    if links_unaided() {
        return Ok(None);
    }
    // The last is where this repository's scripts put a private copy.
    let home = env::var_os("HOME").map(|home| Path::new(&home).join(".cache/hamsaz/z3"));
    let usual = ["/opt/homebrew", "/usr/local", "/home/linuxbrew/.linuxbrew"]
        .map(PathBuf::from)
        .into_iter()
        .chain(
            ["HOMEBREW_PREFIX", "CONDA_PREFIX"].iter().filter_map(env::var_os).map(PathBuf::from),
        )
        .chain(home);
    usual.into_iter().find_map(|prefix| within(&prefix)).map(Some).ok_or_else(|| MISSING.to_owned())
}

/// Tries to link a program against libz3. If that cannot be tried, the real link will tell.
fn links_unaided() -> bool {
    let (Some(rustc), Some(out)) =
        (env::var_os("RUSTC"), env::var_os("OUT_DIR").map(PathBuf::from))
    else {
        return true;
    };
    let source = out.join("probe.rs");
    let linked = fs::write(&source, "fn main() {}").and_then(|()| {
        Command::new(rustc).arg(&source).arg("-lz3").arg("--out-dir").arg(&out).output()
    });
    linked.map_or(true, |output| output.status.success())
}

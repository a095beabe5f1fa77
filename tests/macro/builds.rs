//! A user's crate under other settings than this one's. The compiler is run on the built library.

use std::process::Command;
use std::{env, fs};

const PROGRAM: &str = r#"
    //! Strict.
    #![deny(warnings, missing_docs, missing_debug_implementations, unreachable_pub)]
    #![forbid(unsafe_code)]

    use hamsaz::replicated;

    #[replicated]
    const RESERVED: &str = "root";

    /// A name.
    #[replicated]
    #[derive(Clone, Debug)]
    pub struct Name(Option<String>);

    #[replicated]
    impl Name {
        /// Sets it.
        #[guard(name != RESERVED)]
        pub fn set(&mut self, name: &str) {
            self.0 = Some(name.into());
        }
    }
"#;

/// What the compiler prints for a program.
fn diagnostics(program: &str, options: &[&str]) -> String {
    let directory = tempfile::tempdir().unwrap();
    let source = directory.path().join("user.rs");
    fs::write(&source, program).unwrap();
    let test_binary = env::current_exe().unwrap();
    let libraries = test_binary.parent().unwrap();
    let is_hamsaz = |name: &str| name.starts_with("libhamsaz-") && name.ends_with(".rlib");
    let newest = fs::read_dir(libraries)
        .unwrap()
        .map(Result::unwrap)
        .filter(|file| is_hamsaz(&file.file_name().to_string_lossy()))
        .max_by_key(|file| file.metadata().unwrap().modified().unwrap())
        .unwrap();
    let output = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into()))
        .args(["--crate-type=lib", "--emit=metadata", "--error-format=short"])
        .args(options)
        .arg(format!("--extern=hamsaz={}", newest.path().display()))
        .arg(format!("-Ldependency={}", libraries.display()))
        .arg(format!("--out-dir={}", directory.path().display()))
        .arg(source)
        .output()
        .unwrap();
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn edition_2021_with_strict_lints_has_nothing_to_say() {
    assert_eq!(diagnostics(PROGRAM, &["--edition=2021"]), "");
}

#[test]
fn a_build_that_cannot_unwind_is_refused() {
    let printed = diagnostics(PROGRAM, &["--edition=2024", "-Cpanic=abort"]);
    assert!(printed.contains("with `panic = \"abort\"` one bad call would stop"), "{printed}");
    assert!(printed.contains("due to 1 previous error"), "{printed}");
}

#[test]
fn the_temporaries_of_a_block_live_as_long_as_its_edition_says() {
    let program = "#[hamsaz::replicated]
        pub fn digits(n: u8) -> usize { let count = { n.to_string().as_str() }.len(); count }";
    assert_eq!(diagnostics(program, &["--edition=2021"]), "");
}

//! The cache spares the solver, and never changes a plan.

use hamsaz::Replicated;
use hamsaz_core::analysis::{Analysis, analyse};
use hamsaz_core::lower::lower_file;
use hamsaz_objects::reference::BankAccount;
use std::fs;
use std::path::{Path, PathBuf};

const SOURCE: &str = include_str!("../objects/src/reference/small.rs");

fn analysed(source: &str, cache: &Path) -> Analysis {
    analyse(&lower_file(source, "BankAccount").unwrap().object.unwrap(), Some(cache)).unwrap()
}

fn only_file(directory: &Path) -> PathBuf {
    let [file] = &fs::read_dir(directory).unwrap().collect::<Result<Vec<_>, _>>().unwrap()[..]
    else {
        panic!("one file")
    };
    file.path()
}

#[test]
fn unchanged_code_asks_the_solver_nothing() {
    let cache = tempfile::tempdir().unwrap();
    let first = analysed(SOURCE, cache.path());
    let again = analysed(&format!("// A comment moves every line.\n{SOURCE}"), cache.path());
    assert!(first.questions > 0);
    assert_eq!((again.questions, &again.report), (0, &first.report));
    assert_eq!(&first.report, BankAccount::plan().report());
}

#[test]
fn changed_code_is_analysed_anew_even_under_a_stale_file() {
    let (old, new) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let changed = SOURCE.replace("self.balance >= 0", "true");
    analysed(SOURCE, old.path());
    analysed(&changed, new.path());
    fs::copy(only_file(old.path()), only_file(new.path())).unwrap();
    for cache in [old, new] {
        assert_eq!(analysed(&changed, cache.path()).report.conflicts, []);
    }
}

#[test]
fn a_damaged_file_or_an_unusable_directory_is_passed_over() {
    let cache = tempfile::tempdir().unwrap();
    let (expected, file) = (analysed(SOURCE, cache.path()).report, only_file(cache.path()));
    let sound = fs::read(&file).unwrap();
    let mut flipped = sound.clone();
    flipped[sound.len() / 2] ^= 1;
    for damaged in [&flipped[..], &sound[..sound.len() - 1], &[]] {
        fs::write(&file, damaged).unwrap();
        let analysis = analysed(SOURCE, cache.path());
        assert!(analysis.questions > 0 && analysis.report == expected);
    }
    assert_eq!(analysed(SOURCE, &file).report, expected);
}

/// Stored data opens only under the same fingerprints, so these may never change.
#[test]
fn fingerprints_are_pinned() {
    let hex = |bytes: [u8; 32]| bytes.map(|byte| format!("{byte:02x}")).concat();
    let fingerprints = hamsaz_objects::apps::orders::Orders::plan().report().fingerprints;
    assert_eq!(
        [hex(fingerprints.schema), hex(fingerprints.code)],
        [
            "8776e0669c670b6455f6298ac0926453c29fbfd42fe87a4a0a57f13e895f5756",
            "7d446f897178f7b3909461853b84c80219fbae345d668a2069f96edeb2ea5bec"
        ]
    );
}

#[test]
fn fingerprints_follow_meaning_and_not_layout() {
    let of = |source: &str| {
        lower_file(source, "BankAccount")
            .map(|lowered| analyse(&lowered.object.unwrap(), None).unwrap().report.fingerprints)
            .unwrap()
    };
    let original = of(SOURCE);
    let with_query = SOURCE.replace(
        "impl BankAccount {",
        "impl BankAccount {\n/// Docs.\npub fn half(&self) -> Int { self.balance / 2 }",
    );
    assert_eq!(of(&with_query.replace("    ", "\t")), original);
    let stricter = of(&SOURCE.replace("n > 0", "n > 1"));
    assert!(stricter.schema == original.schema && stricter.code != original.code);
    assert_ne!(of(&SOURCE.replace("balance", "cents")).schema, original.schema);
}

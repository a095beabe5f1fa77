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
    let old = tempfile::tempdir().unwrap();
    let new = tempfile::tempdir().unwrap();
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
    let expected = analysed(SOURCE, cache.path()).report;
    let file = only_file(cache.path());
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

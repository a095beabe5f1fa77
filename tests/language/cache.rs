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

/// The report, and the results of the tasks.
fn files(directory: &Path) -> [PathBuf; 2] {
    let paths = fs::read_dir(directory).unwrap().map(|file| file.unwrap().path());
    Vec::from_iter(paths).try_into().unwrap()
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
    for (stale, file) in files(old.path()).into_iter().zip(files(new.path())) {
        fs::copy(stale, file).unwrap();
    }
    for cache in [old, new] {
        assert_eq!(analysed(&changed, cache.path()).report.conflicts, []);
    }
}

#[test]
fn a_damaged_file_or_an_unusable_directory_is_passed_over() {
    let cache = tempfile::tempdir().unwrap();
    let expected = analysed(SOURCE, cache.path()).report;
    let files = files(cache.path());
    let damages: [fn(&mut Vec<u8>); 3] = [
        |bytes| *bytes.last_mut().unwrap() ^= 1,
        |bytes| bytes.truncate(bytes.len() - 1),
        Vec::clear,
    ];
    for damage in damages {
        for file in &files {
            let mut bytes = fs::read(file).unwrap();
            damage(&mut bytes);
            fs::write(file, bytes).unwrap();
        }
        let analysis = analysed(SOURCE, cache.path());
        assert!(analysis.questions > 0 && analysis.report == expected);
    }
    assert_eq!(analysed(SOURCE, &files[0]).report, expected);
}

const SHOP: &str = r#"
    #[replicated] #[derive(Clone)]
    struct Shop { till: Int, tips: Int, bits: u8, name: String, stock: BTreeMap<u8, u8> }
    #[replicated] impl Shop {
        #[invariant] fn solvent(&self) -> bool { self.till >= 0 }
        fn price(&self) -> Int { Int::from(2) }
        pub fn buy(&mut self, item: u8) { *self.stock.get_mut(&item).unwrap() -= 1; self.till += self.price(); }
        pub fn list(&mut self, item: u8, n: u8) { self.stock.insert(item, n); }
        pub fn mix(&mut self, key: u8) { self.bits ^= key; }
        pub fn refund(&mut self) { self.till -= self.price(); }
        pub fn rename(&mut self, name: String) { if name != "shop" { self.name = name; } }
        pub fn tip(&mut self) { self.tips += 1; }
        pub fn waste(&mut self) { self.bits = 0; }
    }"#;

/// Analyses the shop after an edit, from the cache of before it. Gives the questions that this
/// asked, and those that it takes with no cache.
#[track_caller]
fn questions_after(old: &str, new: &str) -> (usize, usize) {
    let analysed = |source: &str, cache| {
        analyse(&lower_file(source, "Shop").unwrap().object.unwrap(), cache).unwrap()
    };
    let edited = SHOP.replace(old, new);
    assert_ne!(edited, SHOP);
    let cache = tempfile::tempdir().unwrap();
    analysed(SHOP, Some(cache.path()));
    let warm = analysed(&edited, Some(cache.path()));
    let cold = analysed(&edited, None);
    assert_eq!(warm.report, cold.report);
    (warm.questions, cold.questions)
}

#[test]
fn an_edit_asks_only_about_the_update_that_it_changed() {
    for (old, new) in [
        ("self.tips += 1", "self.tips += 1; self.tips += 1; self.tips -= 1"),
        // A new update renumbers the others, their functions and their sites.
        ("pub fn buy", "pub fn applaud(&mut self) { self.tips += 1; } pub fn buy"),
        ("pub fn tip", "#[rare] pub fn tip"),
        ("self.tips += 1", r#"assert!("a new literal" != ""); self.tips += 1"#),
    ] {
        let (warm, cold) = questions_after(old, new);
        assert!(warm * 10 < cold, "{warm} of {cold} questions after `{new}`");
    }
}

#[test]
fn an_edit_reaches_every_pair_that_rests_on_it() {
    for (old, new) in [
        ("self.till >= 0", "self.till >= 0 && self.tips <= 9"),
        ("Int::from(2)", "Int::from(0)"),
        (r#""shop""#, r#""ann""#),
        // This lets `tip` overflow, though `tip` itself is as it was.
        ("self.bits = 0", "self.tips *= 2"),
        ("stock: BTreeMap<u8, u8>", "stock: BTreeMap<u8, u8>, spare: bool"),
        ("pub fn list(&mut self, item: u8", "#[coordinated] pub fn list(&mut self, item: u8"),
    ] {
        assert!(questions_after(old, new).0 > 0, "{new}");
    }
}

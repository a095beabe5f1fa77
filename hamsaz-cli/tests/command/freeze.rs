//! `freeze` compiles its copy and compares the fingerprint, so a run that succeeds has shown both.

use crate::project::{Project, SHELF, STOCK, assert_has};
use std::process::Command;

/// A type that reaches items in every way that the command has to follow.
const SPREAD: [(&str, &str); 6] = [
    (
        "src/lib.rs",
        r#"#![deny(missing_docs, warnings)]
//! A shop.

#[macro_use]
mod ids;
pub mod store; // The only public module.
#[path = "elsewhere/text.rs"]
mod text;

pub(crate) mod prelude {
    pub(crate) use crate::ids::*;
    pub(crate) use crate::text::{self, Shout as _};
    pub(crate) use hamsaz::{Int, replicated};
}

/// It has the name of a variable in an update.
pub fn title() {}
"#,
    ),
    (
        "src/ids.rs",
        "macro_rules! id {
    ($name:ident) => {
        #[hamsaz::replicated]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub struct $name(pub u32);
    };
}

id!(Sku);
id!(Unrelated);
",
    ),
    (
        "src/elsewhere/text.rs",
        "pub trait Shout { fn shout(&self) -> String; }

impl Shout for str {
    fn shout(&self) -> String { self.to_uppercase() }
}

pub fn tidy(text: &str) -> &str { text.trim() }
",
    ),
    (
        "src/store/mod.rs",
        r#"//! The state.

mod model;
mod sales;

use crate::prelude::*;
use std::collections::BTreeMap;

/// A shop: é.
#[replicated]
#[derive(Clone, Default)]
pub struct Shop {
    items: BTreeMap<Sku, model::Item>,
    pub(in crate::store) takings: Int,
}

#[replicated(rlimit = 9000000)]
#[allow(missing_docs)]
impl Shop {
    #[coordinated]
    pub fn list(&mut self, sku: Sku, title: String) {
        // Titles are stored in capitals.
        let title = crate::text::tidy(&title).shout();
        self.items.insert(sku, model::Item::new(title + text::tidy("
    on two lines")));
    }
}

#[cfg(test)]
mod tests {
    impl Drop for super::Shop { fn drop(&mut self) {} }
}
"#,
    ),
    (
        "src/store/model.rs",
        r#"#[hamsaz::replicated]
pub mod limits {
    pub const MOST: u32 = 9;
}

#[hamsaz::replicated]
#[derive(Clone)]
pub struct Item { title: String, pub sold: u32 }

impl Item {
    pub fn new(title: String) -> Self { Self { title, sold: 0 } }

    #[allow(dead_code)]
    pub fn only_for_a_page(&self) -> String { format!("{self}") }
}

impl std::fmt::Display for Item {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        use limits::MOST;
        write!(f, "{} of {MOST}", self.title)
    }
}
"#,
    ),
    (
        "src/store/sales.rs",
        "use super::*;

#[replicated]
#[allow(missing_docs)]
impl Shop {
    #[guard(self.items[&sku].sold < super::model::limits::MOST)]
    pub fn sell(&mut self, sku: crate::ids::Sku, cents: u32) {
        self.items.get_mut(&sku).unwrap().sold += 1;
        self.takings += Int::from(cents);
    }
}
",
    ),
];

fn replace(project: &Project, file: &str, old: &str, new: &str) {
    let text = project.read(file);
    assert_has(&text, old);
    project.write(file, text.replacen(old, new, 1));
}

#[test]
fn a_type_in_many_files_is_frozen_and_gains_fields_version_after_version() {
    let project = Project::new("");
    let as_saved = |text: &str| format!("\u{feff}{}", text.replace('\n', "\r\n"));
    SPREAD.iter().for_each(|(file, text)| project.write(file, as_saved(text)));
    project.output("lock");
    project.output("freeze");

    let edited =
        SPREAD[3].1.replace("BTreeMap;", "BTreeMap;\n\n#[rustfmt::skip]\npub mod shop_v1;");
    let edited = edited.replace("9000000", "9000000, version = 2, from = shop_v1::Shop");
    assert_eq!(project.read("src/store/mod.rs"), as_saved(&edited));
    let frozen = project.read("src/store/shop_v1.rs");
    assert_eq!(frozen.matches('\n').count(), frozen.matches("\r\n").count());
    assert_has(&frozen, "// Titles are stored in capitals.");
    for unneeded in ["Unrelated", "only_for_a_page", "fn title", "Drop", "\u{feff}"] {
        assert!(!frozen.contains(unneeded), "{unneeded} is in:\n{frozen}");
    }

    replace(&project, "src/store/model.rs", "pub sold: u32", "pub sold: u32, pub tags: Vec<u8>");
    replace(&project, "src/store/model.rs", "sold: 0", "sold: 0, tags: Vec::new()");
    replace(&project, "src/store/model.rs", "= 9;", "= 99;");
    assert!(!project.run("lock").stderr.contains("warning: version"));
    project.output("freeze Shop");
    assert_has(&project.read("src/store/mod.rs"), "9000000, version = 3, from = shop_v2::Shop)");
    assert!(!project.read("src/store/shop_v2.rs").contains("= 9;"));

    replace(&project, "src/store/shop_v1.rs", "= 9;", "= 8;");
    project.fails_check("version 1 of `shop::Shop` must stay as it was");
}

#[test]
fn code_that_has_changed_already_is_frozen_from_a_commit() {
    let project = Project::new(STOCK);
    project.output("lock");
    let git = |arguments: &str| {
        let mut git = Command::new("git");
        git.args(["-c", "user.name=Test", "-c", "user.email=test@example.org"]);
        git.args(["-c", "commit.gpgsign=false"]).args(arguments.split(' '));
        assert!(git.current_dir(project.path("")).output().unwrap().status.success());
    };
    ["init", "add src", "commit -m first"].into_iter().for_each(git);
    replace(&project, "src/lib.rs", "units: hamsaz::Int", "units: hamsaz::Int, note: String");
    ["add src", "commit -m second"].into_iter().for_each(git);
    let changed = project.read("src/lib.rs");

    project
        .refuses("freeze", "no longer the version 1 that was locked:\n  the field `note` is new");
    project.refuses("freeze --rev nowhere", "git finds no commit `nowhere`");
    project.refuses("freeze --rev HEAD", "the copy has another fingerprint:\n  the field `note`");
    assert_eq!(project.read("src/lib.rs"), changed);
    assert!(!project.path("src/stock_v1.rs").exists());

    project.output("freeze --rev HEAD~1");
    let run = project.run("lock");
    assert!(run.status == Some(0) && !run.stderr.contains("warning: version"), "{}", run.stderr);
    assert_has(&project.read("hamsaz-versions.lock"), "type shop::Stock, version 2\n");
}

#[test]
fn a_generic_type_in_a_marked_module_of_an_example_is_frozen() {
    let project = Project::new(STOCK);
    let source = "#[hamsaz::replicated]
mod tags {
    #[derive(Clone)]
    pub struct Tags<T>(std::collections::BTreeSet<T>);

    impl<T: Ord> Tags<T> {
        pub fn add(&mut self, tag: T) { self.0.insert(tag); }
    }
}

fn main() {}
";
    project.write("examples/demo.rs", source);
    project.refuses("freeze --example demo", "say which type to freeze");
    project.output("freeze Tags --example demo --module old");
    assert!(project.path("examples/old/mod.rs").exists());
    assert_has(&project.read("examples/demo.rs"), "from = super::old::Tags::<T>)]\n    impl");
    assert_has(&project.output("explain Tags --example demo"), "version 2");
}

#[test]
fn what_cannot_be_frozen_is_refused_with_the_cause() {
    let project = Project::new(&format!("{STOCK} pub fn inside() {{ {SHELF} }}"));
    project.refuses("freeze Till", "no replicated type is called `Till`");
    project.refuses("freeze Shelf", "not in a function");
    project.refuses("freeze Stock --module ../old", "cannot be the name of a module");
    project.write("src/stock_v1.rs", "// Mine.");
    project.refuses("freeze Stock", "stock_v1.rs exists already");
    assert_eq!(project.read("src/stock_v1.rs"), "// Mine.");
}

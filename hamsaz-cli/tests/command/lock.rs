use crate::project::{Project, SHELF, STOCK, assert_has};

const FILE: &str = "hamsaz-plans.lock";
const LOCKED: &str = "\
# Written by `cargo hamsaz lock`. Commit it: `cargo hamsaz check` fails when a plan changes.
format 1

type shop::Stock
  restock runs locally
  sell conflicts with sell
  sell depends on restock
  sell runs ordered
";

/// The diff that a failing `check` prints, without the two lines that name its sides.
#[track_caller]
fn diff(project: &Project) -> String {
    let run = project.run("check");
    assert_eq!(run.status, Some(1), "{}", run.stderr);
    run.stdout.split_once("+++ the code\n").unwrap().1.to_owned()
}

#[test]
fn check_fails_when_a_plan_changes_and_only_then() {
    let project = Project::new(STOCK);
    project.refuses("check", "does not exist: run `cargo hamsaz lock`");
    project.output("lock");
    assert_eq!(project.read(FILE), LOCKED);
    assert!(!project.path("depot").join(FILE).exists());

    project.write("src/lib.rs", "pub mod moved;");
    project.write("src/moved.rs", STOCK.replace("n: u32", "count: u32").replace("(n)", "(count)"));
    project.output("check");

    project.write("src/moved.rs", STOCK.replace(">= 0", ">= 0 && self.units <= 9"));
    let expected = " type shop::Stock
-  restock runs locally
+  restock conflicts with restock
+  restock depends on sell
+  restock runs ordered
";
    assert_eq!(diff(&project), expected);
    project.output("lock");
    project.output("check");
}

#[test]
fn check_fails_when_a_change_needs_a_new_version() {
    let project = Project::new(STOCK);
    project.output("lock");
    let changed = STOCK.replace("sell(&mut self, n: u32", "sell(&mut self, n: u16");
    project.write("src/lib.rs", &changed);
    project.fails_check(
        "version 1 of `shop::Stock` has changed, and needs a new version (src/lib.rs:7):\n  \
         the update `sell` has changed\n",
    );

    let next =
        |options: &str| changed.replace("]\nimpl", &format!("(version = 2, {options})]\nimpl"));
    project.write("src/lib.rs", next(""));
    project.fails_check("version 1 of `shop::Stock` is gone");
    project.write("src/lib.rs", format!("pub mod v1 {{{STOCK}}} {}", next("")));
    project.fails_check("version 2 of `shop::Stock` has neither `from` nor `migrate`");
    let reordered = next("from = v1::Stock, order = resolve");
    project.write("src/lib.rs", format!("pub mod v1 {{{STOCK}}} {reordered}"));
    project.fails_check("has another `order` or `commit` than version 1");

    // Once the new version is locked, the old one may go.
    project.write("src/lib.rs", format!("pub mod v1 {{{STOCK}}} {}", next("from = v1::Stock")));
    assert!(!project.run("lock").stderr.contains("warning: version"));
    project.write("src/lib.rs", next(""));
    assert!(!project.run("lock").stderr.contains("warning: version"));
    project.write("src/lib.rs", STOCK);
    assert_has(&project.run("lock").stderr, "warning: version 2 of `shop::Stock` is gone");
}

#[test]
fn a_package_that_has_locked_only_its_plans_passes_with_a_warning() {
    let project = Project::new(STOCK);
    project.write(FILE, LOCKED);
    let run = project.run("check");
    assert_eq!(run.status, Some(0), "{}", run.stderr);
    assert_has(
        &run.stderr,
        "hamsaz-versions.lock, a change that needs a new version goes unnoticed",
    );
}

#[test]
fn each_package_has_its_own_file_while_it_has_plans() {
    let project = Project::new(STOCK);
    project.output("lock --workspace");
    assert_has(&project.read("depot/hamsaz-plans.lock"), "with take when item == gone'\n");

    project.write("src/lib.rs", "");
    assert_has(&diff(&project), "-type shop::Stock\n-  restock runs locally\n");
    project.output("lock --workspace");
    assert!(!project.path(FILE).exists());
    project.output("check --workspace");
    project.refuses("check", "no #[replicated] impl");
}

#[test]
fn types_of_one_name_are_locked_apart() {
    let other = SHELF.replace("Shelf", "Stock");
    let project = Project::new(&format!("pub mod a {{{STOCK}}} pub mod b {{{other}}} pub mod c;"));
    project.write("src/c.rs", STOCK);
    project.output("lock");
    let locked = project.read(FILE);
    assert_has(&locked, "type shop::Stock in src/c.rs\n  restock");
    assert_has(&locked, "type shop::Stock in src/lib.rs (1)\n  restock");
    assert_has(&locked, "type shop::Stock in src/lib.rs (2)\n  put");
}

#[test]
fn a_file_that_an_editor_saved_reads_like_a_clean_one() {
    let project = Project::new(STOCK);
    let saved = format!("\u{feff}{}", LOCKED.replace("  ", "\t").replace('\n', " \r\n"));
    project.write(FILE, &saved);
    project.output("check");
    project.output("lock");
    assert_eq!(project.read(FILE), saved);
}

#[test]
fn a_damaged_file_is_refused_with_the_cause_and_lock_mends_it() {
    let project = Project::new(STOCK);
    let cases: [(&[u8], &str); 5] = [
        (b"", "it is empty"),
        (b"\xff\xfef\0", "UTF-8"),
        (b"format 2\n", r#"line 1 is "format 2", but this version reads "format 1""#),
        (b"format 1\r\n\r\n<<<<<<< HEAD\r\n", "line 3 starts an unresolved merge conflict"),
        (b"format 1\nsell runs ordered\n", "line 2 comes before any `type` line"),
    ];
    for (contents, cause) in cases {
        project.write(FILE, contents);
        project.refuses("check", cause);
    }
    project.output("lock");
    assert_eq!(project.read(FILE), LOCKED);
}

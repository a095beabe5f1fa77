//! The manual shows code that compiles, and plans that the analysis gives.

use hamsaz::Plan;
use hamsaz_core::analysis::analyse;
use hamsaz_core::lower::lower_file;

/// The doctests of the `hamsaz` crate compile its code.
const CONFLICTS: &str = include_str!("../../docs/conflicts.md");
const TUTORIAL: &str = include_str!("../../docs/tutorial.md");
const LIBRARY: &str = concat!(
    include_str!("../../src/types/stamp.rs"),
    include_str!("../../src/types/lww_register.rs")
);

#[path = "../../examples/tutorial/stock.rs"]
#[allow(missing_docs)]
mod stock;

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

/// Another Z3 may choose other values for a witness.
#[track_caller]
fn assert_shows(plan: &Plan, shown: &str) {
    let is_fixed =
        |line: &&str| !["state:", "first:", "second:", "then:"].iter().any(|it| line.contains(it));
    let printed = format!("{plan:#}");
    for line in shown.lines().filter(is_fixed) {
        assert!(
            printed.lines().any(|it| it == line) || line.is_empty(),
            "{line:?} is not in\n{printed}"
        );
    }
}

#[test]
fn each_conflict_is_as_the_page_says() {
    let types = blocks(CONFLICTS, "rust");
    let plans = blocks(CONFLICTS, "text");
    assert!(!types.is_empty() && types.len() == plans.len());
    for (code, shown) in types.into_iter().zip(plans) {
        let name = shown.lines().next().unwrap().strip_prefix("Plan of ").unwrap();
        let object = lower_file(&format!("{code}{LIBRARY}"), name).unwrap().object.unwrap();
        assert_shows(&Plan::new(analyse(&object, None).unwrap().report), shown);
    }
}

#[test]
fn the_tutorial_is_its_example() {
    let files = [
        include_str!("../../examples/tutorial/stock.rs"),
        include_str!("../../examples/tutorial/main.rs"),
    ];
    let [object, test, main] = blocks(TUTORIAL, "rust")[..] else { panic!("three blocks") };
    assert_eq!([&format!("{object}\n{test}"), main], files);
    let plan = blocks(TUTORIAL, "text").into_iter().find(|it| it.starts_with("Plan of")).unwrap();
    assert_shows(<stock::Stock as hamsaz::Replicated>::plan(), plan);
}

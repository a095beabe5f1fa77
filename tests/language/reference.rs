//! The sixteen reference objects get exactly their known plans.

use hamsaz::{Plan, Replicated, Samples};
use hamsaz_core::plan::{Evidence, text};
use hamsaz_objects::reference::*;
use std::collections::BTreeSet;
use std::fmt::Debug;

fn alternatives(condition: &str) -> BTreeSet<BTreeSet<&str>> {
    condition.split(" || ").map(|conjunction| conjunction.split(" && ").collect()).collect()
}

/// Asserts that a plan has these edges and no others, each with a witness.
pub fn assert_edges(plan: &Plan, expected: &str) {
    let report = plan.report();
    let mut conflicts = 0;
    let mut dependencies = 0;
    for line in expected.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let (edge, condition) = line.split_once(" when ").unwrap_or((line, ""));
        match edge.split(' ').collect::<Vec<_>>()[..] {
            ["conflict", a, b] => {
                let key = plan
                    .table()
                    .key(plan.id(a), plan.id(b))
                    .unwrap_or_else(|| panic!("no {line}\n{plan:#}"));
                assert_eq!(
                    alternatives(&text::condition(report, plan.id(a), plan.id(b), key)),
                    alternatives(condition),
                    "{line}\n{plan:#}"
                );
                conflicts += 1;
            }
            ["depends", method, on] => {
                assert!(plan.depends(method, on), "no {line}\n{plan:#}");
                dependencies += 1;
            }
            _ => panic!("unreadable: {line}"),
        }
    }
    assert_eq!(
        (report.conflicts.len(), report.dependencies.len()),
        (conflicts, dependencies),
        "{plan:#}"
    );
    let mut evidence = report
        .conflicts
        .iter()
        .map(|c| &c.evidence)
        .chain(report.dependencies.iter().map(|d| &d.evidence));
    assert!(evidence.all(|evidence| matches!(evidence, Evidence::Witness(_))), "{plan:#}");
}

fn check<T: Replicated + Debug>() {
    let plan = T::plan();
    let report = plan.report();
    let (_, rest) =
        include_str!("reference.plans").split_once(&format!("type {}\n", report.object)).unwrap();
    assert_edges(plan, rest.split("type ").next().unwrap());
    assert_eq!(report.notes, [""; 0]);
    assert_eq!(
        hamsaz::verify::<T>(&Samples::new()).witnesses,
        report.conflicts.len() + report.dependencies.len()
    );
}

macro_rules! objects {
    ($($test:ident $object:ident)*) => {$(
        #[test]
        fn $test() {
            check::<$object>();
        }
    )*};
}

objects! {
    counter Counter
    non_negative_counter NNCounter
    register Register
    bank_account BankAccount
    classical_set ClassicalSet
    grow_only_set GrowOnlySet
    finite_set FiniteSet
    two_phase_set TwoPhaseSet
    auction Auction
    courseware Courseware
    two_phase_courseware TwoPhaseCourseware
    payroll Payroll
    tournament Tournament
    rubis Rubis
    small_bank SmallBank
    airline Airline
}

#[test]
fn a_plan_prints_as_a_table_with_its_cliques_and_cover() {
    let expected = "\
Plan of Courseware
  update            runs     conflicts with              depends on
  add_course(c)     ordered  delete_course when c == c'  -
  delete_course(c)  ordered  add_course when c == c'     -
                             enroll when c == c'
  enroll(s, c)      ordered  delete_course when c == c'  add_course
                                                         register
  register(s)       locally  -                           -
  maximal cliques: {add_course, delete_course} {delete_course, enroll}
  minimum cover:   {delete_course}
  note: after `delete_course`, the check of `enrolments_are_of_known_students_and_courses` goes over all of `self.enrolments.iter()`
";
    assert_eq!(Courseware::plan().to_string(), expected);
}

#[test]
#[should_panic(expected = "its updates are: deposit, withdraw")]
fn an_unknown_name_lists_the_updates() {
    BankAccount::plan().is_free("transfer");
}

#[test]
fn random_search_notices_each_missing_edge() {
    use hamsaz_runtime::object::verify::verify_table;
    let plan = Courseware::plan();
    let samples = Samples::new();
    for conflict in &plan.report().conflicts {
        let mut table = plan.table().clone();
        table.remove_conflict(conflict.left, conflict.right);
        assert!(
            verify_table::<Courseware>(&table, &samples).unwrap_err().contains("does not order")
        );
    }
    for dependency in &plan.report().dependencies {
        let mut table = plan.table().clone();
        table.remove_dependency(dependency.method, dependency.on);
        assert!(
            verify_table::<Courseware>(&table, &samples)
                .unwrap_err()
                .contains("no such dependency")
        );
    }
}

//! Plans that each rest on one part of the translation: growth, loops, sums, sequences, strings.

use crate::reference::assert_edges;
use hamsaz::{Plan, Replicated, Samples};
use hamsaz_core::analysis::analyse;
use hamsaz_core::lower::lower_file;
use hamsaz_core::plan::{Conflict, Evidence, Report};
use std::fmt::Debug;

#[allow(deprecated, reason = "some have conflicts from overflow on purpose")]
#[path = "specimens"]
mod specimens {
    pub mod edges;
    pub mod marketplace;
}

use specimens::edges::*;

fn verified<T: Replicated + Debug>() -> &'static Plan {
    hamsaz::verify::<T>(&Samples::new());
    T::plan()
}

fn conflict<'p>(plan: &'p Plan, left: &str, right: &str) -> &'p Conflict {
    let is_it =
        |conflict: &&Conflict| (conflict.left, conflict.right) == (plan.id(left), plan.id(right));
    plan.report().conflicts.iter().find(is_it).unwrap_or_else(|| panic!("{plan:#}"))
}

#[test]
fn an_int_that_doubles_can_overflow_and_its_neighbour_cannot() {
    let plan = verified::<Doubling>();
    assert_edges(
        plan,
        "conflict bump bump\nconflict bump double\nconflict double double\ndepends double bump",
    );
    assert!(conflict(plan, "bump", "bump").overflow_only);
    assert!(!conflict(plan, "bump", "double").overflow_only);
    assert!(plan.to_string().contains("`value` can grow too fast"));
}

#[test]
fn fast_growth_reaches_the_ints_that_it_flows_into() {
    let plan = verified::<Fibonacci>();
    assert!(
        plan.conflicts("left", "left") && conflict(plan, "bump_echo", "bump_echo").overflow_only
    );
}

#[test]
fn interest_grows_too_fast_and_a_product_of_arguments_does_not() {
    let plan = verified::<Savings>();
    assert!(plan.is_keyed("deposit", "deposit") && plan.is_free("fee"));
}

#[test]
fn a_move_and_a_stored_price_keep_an_int_unbounded() {
    assert_edges(
        verified::<Till>(),
        "conflict bank sell\nconflict list list when item == item'\ndepends sell list",
    );
}

#[test]
fn only_plain_arithmetic_on_a_primitive_conflicts_over_overflow() {
    let plan = verified::<Narrow>();
    assert_edges(plan, "conflict count count");
    assert!(conflict(plan, "count", "count").advice[0].contains("`saturating_*`"));
    assert!(format!("{plan:#}").contains("overflows in `self.count += n`"));
}

#[test]
fn loops_that_add_or_insert_commute() {
    let edges = "conflict take take when lines[_].0 == lines'[_].0\ndepends take restock";
    assert_edges(verified::<Batches>(), edges);
}

#[test]
fn a_loop_with_no_closed_form_conflicts_only_where_it_reaches_and_is_reported() {
    let plan = verified::<Scrambled>();
    assert!(plan.conflicts("mix", "push") && plan.is_free("tick"), "{plan:#}");
    assert!(
        plan.to_string().contains("in `mix`, the analysis over-approximates what a loop computes")
    );
}

#[test]
fn retain_only_lowers_a_sum() {
    assert_edges(
        verified::<Budget>(),
        "conflict grant grant\nconflict grant prune\ndepends grant prune\ndepends grant raise",
    );
}

#[test]
fn a_conflict_too_large_for_a_witness_stays() {
    let evidence = &conflict(verified::<Roomy>(), "admit", "admit").evidence;
    let Evidence::Unproved(doubt) = evidence else { panic!("{evidence:?}") };
    assert!(
        doubt.approximated.is_empty() && doubt.obstacles[0].code.contains("len()"),
        "{doubt:?}"
    );
}

#[test]
fn counting_distinct_values_means_that_none_repeats() {
    let expected = "conflict leave sit when guest == guest'
        conflict sit sit when seat == seat' || guest == guest'
        depends sit leave";
    assert_edges(verified::<Seating>(), expected);
}

#[test]
fn the_two_ends_of_a_queue_commute() {
    assert_edges(
        verified::<Line>(),
        "conflict forget mark\nconflict join join\nconflict serve serve\ndepends serve join",
    );
}

#[test]
fn removals_by_found_index_commute() {
    let plan = verified::<Members>();
    assert!(
        !plan.conflicts("drop", "drop") && plan.conflicts("add", "drop") && plan.is_free("widen")
    );
}

#[test]
fn a_value_that_depends_on_the_order_conflicts_and_the_latest_write_does_not() {
    let plan = verified::<Latest>();
    assert_edges(plan, "conflict hit hit");
    assert!(conflict(plan, "hit", "hit").advice[0].contains("#[allow_stale]"));
}

#[test]
fn products_of_prices_and_counts_keep_their_keys() {
    let plan = verified::<Shop>();
    assert!(
        plan.is_keyed("buy", "price")
            && plan.conflicts("buy", "sale")
            && !plan.conflicts("buy", "buy")
    );
}

#[test]
fn every_edge_of_thirty_updates_has_a_witness() {
    let report = specimens::marketplace::Marketplace::plan().report();
    let verified = hamsaz::verify::<specimens::marketplace::Marketplace>(&Samples::new());
    assert_eq!(
        (report.methods.len(), verified.witnesses),
        (30, report.conflicts.len() + report.dependencies.len())
    );
}

/// The plan of an object with a few fields and one update, or why it is refused.
fn plan_with(body: &str) -> Result<Report, String> {
    let source = format!(
        "#[replicated] #[derive(Clone)] struct One {{ low: u8, high: u8, stock: HashMap<u8, u8> }}
         #[replicated] impl One {{ pub fn call(&mut self, n: u8) {{ {body} }} }}"
    );
    let lowered = lower_file(&source, "One").unwrap();
    let object = lowered.object.ok_or_else(|| lowered.errors[0].to_string())?;
    analyse(&object, None)
        .map(|analysis| analysis.report)
        .map_err(|errors| errors[0].message.clone())
}

#[test]
fn a_guard_is_tried_on_every_alternative_that_matches() {
    let body = "match (0, n) { (x, _) | (_, x) if x > 0 => self.low = x, _ => {} }";
    assert_eq!(plan_with(body).unwrap().conflicts.len(), 1);
}

#[test]
fn a_closure_cannot_outlive_the_variables_that_it_shares() {
    let body = "let setter = |x: u8| move |y: u8| x.max(y); self.low = setter(n)(0);";
    assert!(plan_with(body).unwrap_err().contains("returns a closure"));
}

#[test]
fn a_closure_cannot_outlive_the_pass_that_made_it() {
    let body = "let mut all = Vec::new(); for i in 0..n { all.push(move || i); }";
    assert!(plan_with(&body.replace("..n", "..2")).unwrap_err().contains("outlives"));
    assert!(plan_with(body).unwrap_err().contains("outlives"));
}

#[test]
fn a_write_behind_a_comparison_conflicts() {
    for test in [
        "let mut best = [0, 0]; for i in 0..n { best = [self.high, i]; } best > [1, 1]",
        "let mut best = None; for i in 0..n { best = Some([i, i]); } best > Some([1, 1])",
        "let (mut x, mut y) = (2, 1); let mut all = vec![&mut x, &mut y]; all.sort(); *all[0] == 1",
        "[1, self.high].iter().ne(&[1, 2])",
        "[Ok(None), Err(n)].into_iter().collect::<Result<Option<Vec<u8>>, u8>>().is_ok()",
        "let all: Option<Option<Option<Vec<u8>>>> = [Some(Some(None)), None].into_iter().collect();
         all == Some(Some(None))",
        "let mut seen = BTreeMap::new();
         for i in 0..self.high {
             let is_new = !seen.contains_key(&0);
             *seen.entry(0).or_insert(Int::ZERO) += 1;
             if is_new && i == 0 { seen.remove(&0); }
         }
         self.high == 2 && seen[&0] == 1",
    ] {
        let plan = plan_with(&format!("if {{ {test} }} {{ self.low = n; }}"));
        assert_eq!(plan.unwrap().conflicts.len(), 1, "{test}");
    }
}

#[test]
fn what_has_no_faithful_model_is_refused() {
    for (body, why) in [
        ("BTreeSet::from([&mut self.low, &mut self.high]);", "a key that holds a `&mut`"),
        ("let mut range = 0..n; for _ in &mut range {}", "a borrowed iterator"),
        ("[n].iter().lt([1].iter());", "no model of `lt`"),
        ("[n, 1, 2].sort_by(|a, b| a.cmp(&(b / 2)));", "finds no key"),
        ("(0..n).cmp(1..2);", "no model of `cmp`"),
        ("[None, Some(n)].into_iter().map_while(|x| x).step_by(2).nth(1);", "a second time"),
        ("(0..n).skip_while(|x| 1 / x > 0).skip(1).take(0).chain([9]).nth(0);", "a second time"),
        (
            "let mut all = [None, Some(n)].into_iter().map_while(|x| x).skip(1); all.next(); all.next();",
            "may go on",
        ),
    ] {
        assert!(plan_with(body).unwrap_err().contains(why), "{body}");
    }
}

#[test]
fn what_is_collected_from_a_hash_map_is_sorted_wherever_its_order_shows() {
    let with_all = |rest: &str| {
        plan_with(&format!(
            "let mut all: Vec<_> = self.stock.clone().into_iter().collect(); {rest}"
        ))
    };
    for rest in ["all.sort(); self.low = all[0].1;", "for (k, _) in all { self.stock.remove(&k); }"]
    {
        assert!(!with_all(rest).unwrap().methods[0].sorts, "{rest}");
    }
    for rest in [
        "self.low = all[0].1;",
        "all.pop();",
        "all.is_sorted();",
        "Some(all) == Some(vec![(1, 1), (2, 2)]);",
        "all.sort_by_key(|entry| entry.1); all.first();",
        "if n > 0 { all.sort(); } all.last();",
        "for (k, _) in all { self.low = k; }",
        "let found; 'search: { for (k, _) in all { found = k; break 'search; } found = 0; }",
    ] {
        assert!(with_all(rest).unwrap().methods[0].sorts, "{rest}");
    }
    let kept = "#[replicated] #[derive(Clone)] struct One { bag: HashSet<u8>, list: Vec<u8> }
        #[replicated] impl One {
            pub fn kept(&mut self) { self.list = self.bag.drain().collect(); }
            pub fn returned(&mut self) -> Option<Vec<u8>> { Some(self.bag.drain().collect()) }
        }";
    let object = lower_file(kept, "One").unwrap().object.unwrap();
    assert!(analyse(&object, None).unwrap().report.methods.iter().all(|it| it.sorts));
}

#[test]
fn loops_that_make_entries_on_demand_commute() {
    let conflicts = |pass: &str| {
        let source = format!(
            "#[replicated] #[derive(Clone, Default)]
             struct Line {{ id: u8, units: Int, seen: u8, tags: BTreeSet<u8> }}
             #[replicated] #[derive(Clone)] struct One {{ lines: HashMap<u8, Line> }}
             #[replicated] impl One {{ pub fn call(&mut self, ids: Vec<u8>, n: u8) {{
                 for id in ids {{ let entry = self.lines.entry(id); {pass} }}
             }} }}"
        );
        let object = lower_file(&source, "One").unwrap().object.unwrap();
        analyse(&object, None).unwrap().report.conflicts.len()
    };
    assert_eq!(conflicts("entry.or_insert(Line { id, ..Line::default() }).units += 1;"), 0);
    assert_eq!(conflicts("entry.or_default().tags.insert(n);"), 0);
    assert_eq!(conflicts("let line = entry.or_default(); line.seen = line.seen.max(n);"), 0);
    assert_eq!(conflicts("entry.or_insert(Line { seen: n, ..Line::default() }).units += 1;"), 1);
}

#[test]
fn a_loop_over_a_hash_map_is_sorted_unless_it_overflows_alike_in_any_order() {
    let over_stock = |pass: &str| {
        plan_with(&format!("let mut total: u8 = n; for x in self.stock.values() {{ {pass} }}"))
    };
    for pass in ["total += x;", "total -= x;", "if *x > 3 { total += 1; total += x; }"] {
        assert!(!over_stock(pass).unwrap().methods[0].sorts, "{pass}");
    }
    for pass in ["total += x; total -= 1;", "total += x; assert!(total != 7);"] {
        assert!(over_stock(pass).unwrap().methods[0].sorts, "{pass}");
    }
}

#[test]
fn a_coordinated_body_cannot_pass_by_a_guard_behind_a_name_of_std() {
    let source = "#[replicated] #[derive(Clone)] struct Pile(u8);
        #[replicated(nested)] impl Pile {
            #[guard(n < 9)] fn set(&mut self, n: u8) { self.0 = n; }
            fn push(&mut self, n: u8) { self.set(n); }
        }
        #[replicated] #[derive(Clone)] struct One { piles: Vec<Pile> }
        #[replicated] impl One { #[coordinated] pub fn call(&mut self, n: u8) {
            self.piles.iter_mut().fuse().for_each(|pile| pile.push(n));
        } }";
    let errors = lower_file(source, "One").unwrap().errors;
    assert!(errors[0].to_string().contains("write `Type::push(value, ..)`"), "{errors:?}");
}

#[test]
fn a_method_with_the_name_of_a_field_may_change_any_field() {
    let adds_are_free = |body: &str| {
        let updates = format!(
            "pub fn add(&mut self) {{ self.total += Int::ONE; }} #[coordinated] pub fn other(&mut self) {{ {body} }}"
        );
        let plan =
            crate::evaluator::plan(&crate::evaluator::object("total: Int, step: u8", &updates));
        !hamsaz::Plan::new(plan.unwrap()).conflicts("add", "add")
    };
    assert!(adds_are_free("self.step = 1;"));
    assert!(!adds_are_free("self.step();"));
}

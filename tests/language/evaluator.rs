//! Programs on which an evaluator could fail open, trust a bound, or never finish.

use hamsaz_core::analysis::proof::{Verdict, decide};
use hamsaz_core::analysis::{analyse, further_refusals};
use hamsaz_core::lower::{lower_claims, lower_file};
use hamsaz_core::plan::{Check, MethodId, Report};

/// The plan of the object `One`, or the first reason for which it is refused.
pub fn plan(source: &str) -> Result<Report, String> {
    let lowered = lower_file(source, "One").unwrap();
    let object = lowered.object.ok_or_else(|| lowered.errors[0].to_string())?;
    let analysis = analyse(&object, None).map_err(|refusals| refusals[0].message.clone())?;
    Ok(analysis.report)
}

/// An object with these fields besides `low`, and these methods.
pub fn object(fields: &str, methods: &str) -> String {
    format!(
        "#[replicated] #[derive(Clone)] struct One {{ low: u8, {fields} }}
         #[replicated] impl One {{ {methods} }}"
    )
}

/// Whether a condition on `n` can hold, going by whether a write behind it conflicts.
pub fn can_hold(items: &str, condition: &str) -> Result<bool, String> {
    let call =
        format!("pub fn call(&mut self, n: u8) {{ if {{ {condition} }} {{ self.low = n; }} }}");
    Ok(!plan(&format!("{items} {}", object("", &call)))?.conflicts.is_empty())
}

fn conflicts(fields: &str, methods: &str) -> usize {
    plan(&object(fields, methods)).unwrap().conflicts.len()
}

#[test]
fn an_array_that_a_loop_stores_has_its_elements() {
    for body in [
        "self.rows.clear(); for i in 0..10 { self.rows.push([i, n]); }",
        "self.last = None; for i in 0..10 { self.last = Some([i, n]); }",
        "self.named.clear(); for i in 0..10 { self.named.insert(i, [[n; 9]; 2]); }",
    ] {
        let fields = "rows: Vec<[u8; 2]>, last: Option<[u8; 2]>, named: BTreeMap<u8, [[u8; 9]; 2]>";
        assert_eq!(conflicts(fields, &format!("pub fn fill(&mut self, n: u8) {{ {body} }}")), 1);
    }
    let methods = "
        #[invariant] fn small(&self) -> bool { self.rows.iter().flatten().all(|cell| *cell < 50) }
        pub fn fill(&mut self, n: u8) { self.rows.clear(); for i in 0..10 { self.rows.push([i, n]); } }";
    let report = plan(&object("rows: Vec<[u8; 2]>", methods)).unwrap();
    assert_ne!(report.methods[0].checks.invariants["small"], Check::Preserved);
}

#[test]
fn a_type_parameter_iterates_as_a_fixed_function_of_its_value() {
    let report = |body: &str| {
        plan(&format!(
            "#[replicated] #[derive(Clone)] struct One<C> {{ last: u8, seen: BTreeSet<u8>, spare: C }}
             #[replicated] impl<C: IntoIterator<Item = u8> + Clone> One<C> {{
                 pub fn load(&mut self, items: C) {{ {body} }}
             }}"
        ))
        .unwrap()
    };
    let overwriting = report("for item in items { self.last = item; }");
    assert_eq!(overwriting.conflicts.len(), 1);
    assert!(overwriting.notes[0].contains("the items of a `C`"), "{:?}", overwriting.notes);
    assert_eq!(report("for item in items { self.last = self.last.max(item); }").conflicts, []);
    assert_eq!(report("self.seen.extend(items);").conflicts, []);
    assert_eq!(report("for item in self.spare.clone() { self.last = item; }").conflicts, []);
}

#[test]
fn conditions_that_rest_on_a_model_hold_just_when_they_can() {
    for (condition, expected) in [
        ("BTreeSet::from([Reverse(n)]).first() != Some(&Reverse(0u8))", true),
        ("BTreeSet::from([Reverse(n)]).first() != Some(&Reverse(n))", false),
        (
            "BTreeSet::from([Reverse((n, 1u8)), Reverse((n, 2))]).first() != Some(&Reverse((n, 2)))",
            false,
        ),
        ("n > 0 && !(n == 0).then(|| 1u8..5).unwrap_or_default().contains(&n)", true),
        ("(n == 0).then(|| 1u8..5).unwrap_or_default().contains(&n)", false),
        (
            "[n].into_iter().chain([0u8].into_iter().skip_while(|x| 1 / x > 0)).next().is_some()",
            true,
        ),
        (
            "[n].into_iter().chain([0u8].into_iter().flat_map(|_| -> Vec<u8> { panic!() })).next().is_some()",
            true,
        ),
        ("[0u8].into_iter().flat_map(|x| [1 / x, 1]).rev().any(|x| x == 1)", false),
        (
            "let mut all = [None, Some(n)].into_iter().map_while(|x| x).filter_map(Some); all.next(); all.next().is_some()",
            true,
        ),
        (
            "let mut all = [None, Some(n)].into_iter().map_while(|x| x).flat_map(Some); all.next(); all.next().is_some()",
            false,
        ),
    ] {
        assert_eq!(can_hold("", condition), Ok(expected), "{condition}");
    }
}

#[test]
fn an_iterator_that_may_have_advanced_does_not_double() {
    let advanced = "let mut all = (0u8..30).map(|item| item);
        for i in 0..5 { for j in 0..5 { if n > 5 * i + j { all.next(); } } } all.next()";
    assert_eq!(can_hold("", &format!("{advanced} == Some(25)")), Ok(true));
    let advanced = "let mut all = [1, 2, 3].into_iter();
        if n > 0 { all.next(); } if n > 1 { all.next(); } all.next()";
    assert_eq!(can_hold("", &format!("{advanced} != Some(n.min(2) + 1)")), Ok(false));
}

#[test]
fn what_follows_a_none_is_refused_where_std_leaves_it_open() {
    let resuming = "[None, Some(n)].into_iter().map_while(|x| x)";
    for chain in [format!("{resuming}.take(2)"), format!("[1, 2].into_iter().zip({resuming})")] {
        let condition = format!("let mut all = {chain}; all.next(); all.next().is_some()");
        assert!(can_hold("", &condition).unwrap_err().contains("may go on after a `None`"));
    }
}

#[test]
fn a_count_can_overflow_only_past_the_largest_usize() {
    let with_count = |items: &str| {
        let methods = format!(
            "pub fn raise(&mut self, top: u64) {{ self.top = self.top.max(top); }}
             #[allow_stale] pub fn size(&mut self) -> usize {{ ({items}).count() }}"
        );
        conflicts("top: u64, words: Vec<String>", &methods)
    };
    for items in
        ["0..=self.top", "(0..self.top).chain([1])", "[1, 2].iter().flat_map(|_| 0..self.top)"]
    {
        assert_eq!(with_count(items), 1, "{items}");
    }
    for items in [
        "0..self.top",
        "(0..self.top).filter(|n| n % 2 == 0)",
        "self.words.iter().flat_map(|it| it.chars())",
    ] {
        assert_eq!(with_count(items), 0, "{items}");
    }
}

#[test]
fn a_range_of_characters_leaves_out_the_surrogates() {
    let verdict = |premise: &str| {
        let source = format!(
            "#[proof] fn spans(a: char, b: char) -> bool {{
                 !({premise}) || (a..b).count() == b as usize - a as usize
             }}"
        );
        let claims = lower_claims(&[&source], "spans").unwrap().claims.unwrap();
        decide(&claims, None).unwrap().each.remove(0).1
    };
    assert_ne!(verdict("a <= b"), Verdict::Proved);
    assert_eq!(verdict("a <= b && b.is_ascii()"), Verdict::Proved);
}

#[test]
fn a_pattern_may_bind_through_a_variant_that_is_not_there() {
    for (condition, expected) in [
        (
            "let mut none: Option<&mut (u8, [u8; 2])> = None; if let Some((a, _)) = none { *a = 1; } true",
            true,
        ),
        ("let none: Option<&mut Vec<u8>> = None; none.is_some_and(|all| all.len() > 0)", false),
        (
            "let none: Vec<&mut u8> = Vec::new(); none.iter().map(|it| (**it, n)).max().is_none()",
            true,
        ),
        ("let none: Vec<&mut u8> = Vec::new(); none.iter().any(|it| Some(**it) < Some(n))", false),
    ] {
        assert_eq!(can_hold("", condition), Ok(expected), "{condition}");
    }
}

#[test]
fn an_impl_that_is_not_marked_is_refused_wherever_generic_code_reaches_it() {
    for (derives, bound, body, what) in [
        ("PartialEq, Eq", "Ord", "a < b", "an unmarked `impl PartialOrd for Rank`"),
        (
            "PartialEq, Eq",
            "Ord",
            "Some((1, a)) < Some((1, b))",
            "an unmarked `impl PartialOrd for Rank`",
        ),
        (
            "PartialEq, Eq, PartialOrd",
            "Ord",
            "a.cmp(&b).is_lt()",
            "an unmarked `impl Ord for Rank`",
        ),
        (
            "PartialEq, Eq, PartialOrd",
            "Ord",
            "[a, b].iter().max().is_some()",
            "an unmarked `impl Ord for Rank`",
        ),
        (
            "PartialEq, Eq, PartialOrd",
            "Ord",
            "BTreeSet::from([a]).contains(&b)",
            "an unmarked `impl Ord for Rank`",
        ),
        (
            "PartialEq, Eq",
            "Eq + std::hash::Hash",
            "HashSet::from([a]).contains(&b)",
            "put `#[derive(Hash)]` on `Rank`",
        ),
        ("Debug", "PartialEq", "vec![a].contains(&b)", "an unmarked `impl PartialEq for Rank`"),
        ("Debug", "Clone", "vec![a; 2].is_empty()", "put `#[derive(Clone)]` on `Rank`"),
        ("Debug", "Clone", "Some(&a).cloned().is_some()", "put `#[derive(Clone)]` on `Rank`"),
        (
            "Debug",
            "Default",
            "None.or(Some(a)).unwrap_or_default(); true",
            "an unmarked `impl Default for Rank`",
        ),
        (
            "Clone",
            "std::fmt::Debug",
            "format!(\"{a:?}\").is_empty()",
            "put `#[derive(Debug)]` on `Rank`",
        ),
        ("Debug", "std::fmt::Display", "a.to_string().is_empty()", "how `Rank` is displayed"),
    ] {
        let items = format!(
            "#[replicated] #[derive({derives})] struct Rank(u8);
             trait Key: {bound} {{}}
             #[replicated] fn judge<T: Key>(a: T, b: T) -> bool {{ {body} }}"
        );
        let refusal = can_hold(&items, "judge(Rank(2), Rank(n))").unwrap_err();
        assert!(refusal.contains(what), "{body}: {refusal}");
    }
}

#[test]
fn an_invariant_of_a_generic_type_needs_the_impls_of_its_argument() {
    let items = "
        #[replicated] #[derive(Clone, PartialEq, Eq)] struct Rank(u8);
        #[replicated] #[derive(Clone)] struct Capped<T> { cap: T, items: Vec<T> }
        #[replicated(nested)] impl<T: Ord> Capped<T> {
            #[invariant] fn within(&self) -> bool { self.items.iter().all(|item| *item <= self.cap) }
        }";
    let object =
        object("ranks: Capped<Rank>", "pub fn add(&mut self) { self.ranks.items.push(Rank(0)); }");
    let refusal = plan(&format!("{items} {object}")).unwrap_err();
    assert!(refusal.contains("an unmarked `impl PartialOrd for Rank`"), "{refusal}");
}

/// Each of these makes a term with 2^24 or more paths through it.
#[test]
fn shared_terms_are_walked_once() {
    let fields = "total: Int, counts: BTreeMap<u8, Int>, a: u64, b: u64, next: BTreeMap<u8, u8>";
    for (parameters, body) in [
        (
            "limits: [[(bool, u8); 5]; 5]",
            "for row in limits { for (is_floor, limit) in row {
                 self.low = if is_floor { self.low.max(limit) } else { self.low.min(limit) };
             } }",
        ),
        (
            "boards: Vec<[[bool; 6]; 6]>",
            "for board in boards { for row in board { for lit in row { if lit { self.total += 1; } } } }",
        ),
        (
            "board: [[bool; 6]; 6], n: u8",
            "for row in board { for lit in row { if lit { self.total += 1; } } } self.total *= 2;",
        ),
        ("", "for _ in 0..6 { for _ in 0..6 { self.a ^= self.b; self.b ^= self.a; } }"),
        (
            "turns: [[bool; 5]; 5]",
            "let (mut x, mut y) = (&mut self.a, &mut self.b);
             for row in turns { for turn in row { if turn { std::mem::swap(&mut x, &mut y); } } }
             *x = 0;",
        ),
    ] {
        let methods = format!("pub fn call(&mut self, {parameters}) {{ {body} }}");
        assert_eq!(plan(&object(fields, &methods)).err(), None, "{body}");
    }
}

#[test]
fn errors_that_an_unread_impl_converts_may_differ_if_their_sources_do() {
    let are_related = |error: &str| {
        let report = plan(&format!(
            "#[replicated] #[derive(Clone)] struct Failure(u8);
             #[replicated] #[derive(Clone)] struct One {{ low: u8 }}
             #[replicated(order = resolve)] impl One {{
                 pub fn raise(&mut self, n: u8) {{ self.low = self.low.max(n); }}
                 pub fn fail(&mut self) -> Result<(), Failure> {{
                     let result: Result<(), u8> = Err({error});
                     result?;
                     Ok(())
                 }}
             }}"
        ));
        let [fail, raise] = [0, 1].map(MethodId::from_index);
        report.unwrap().reordering.unwrap().related.key(fail, raise).is_some()
    };
    assert!(are_related("self.low"));
    assert!(!are_related("3"));
}

#[test]
fn a_sum_of_terms_that_are_large_at_once_can_overflow() {
    let conflicts_with = |term: &str| {
        let methods = format!(
            "pub fn put(&mut self, key: u8, n: i64) {{ self.rows.insert((key, n)); }}
             pub fn check(&mut self) {{ let _ = self.rows.iter().map(|row| {term}).sum::<Int>(); }}"
        );
        let report = plan(&object("rows: BTreeSet<(u8, i64)>", &methods)).unwrap();
        report.conflicts.len() + report.dependencies.len()
    };
    assert_eq!(conflicts_with("Int::from(row.1) * 1000"), 0);
    assert_ne!(conflicts_with("Int::from(row.1) * Int::from(row.1)"), 0);
    let sum = "self.rows.iter().map(|it| Int::from(it.1) * (1 << 50)).sum::<Int>()";
    assert_eq!(conflicts_with(sum), 0);
    assert_ne!(conflicts_with(&format!("{sum} * 512")), 0);
}

#[test]
fn an_int_that_overflows_in_one_hash_order_fixes_the_order_without_a_solver_too() {
    let with_step = |step: &str| {
        plan(&format!(
            "#[replicated] #[derive(Clone)] struct One {{ total: Int, steps: HashSet<i64> }}
             #[replicated(order = search)] impl One {{
                 pub fn settle(&mut self) {{ for &n in &self.steps {{ self.total += {step}; }} }}
             }}"
        ))
    };
    assert!(!with_step("n").unwrap().methods[0].sorts);
    assert!(with_step("Int::from(n) * i64::MAX").unwrap().methods[0].sorts);
}

#[test]
fn characters_and_strings_that_one_call_collects_are_kept_apart() {
    let claim = "#[proof] fn alike(pairs: Vec<u8>) -> bool {
        let (left, right): (String, String) = pairs.iter().map(|_| (char::default(), String::new())).unzip();
        left == right
    }";
    let claims = lower_claims(&[claim], "alike").unwrap().claims.unwrap();
    assert_ne!(decide(&claims, None).unwrap().each.remove(0).1, Verdict::Proved);
}

#[test]
fn what_depends_on_the_inner_workings_of_rustc_is_refused() {
    for (condition, reason) in [
        (
            "let (a, b) = (vec![n], vec![0]); let mut r = &a; r[{ r = &b; 0 }] == 0",
            "this index changes",
        ),
        (
            "let (mut a, mut b) = ([n], [0]); let mut r = &mut a; r[{ r = &mut b; 0 }] == 0",
            "this index changes",
        ),
        (
            "let mut v = vec![n]; let f = || { v.push(1); v }; v = vec![]; f().len() == v.len()",
            "closure that takes",
        ),
        (
            "let (mut a, mut b) = (Some(n), None); let mut p = &mut a;
             let mut f = || if let Some(it) = p { *it = 0 }; p = &mut b; f(); p.is_some()",
            "closure that takes",
        ),
        (
            "matches!((Some((n, 2)), [3, 4]), (Some((x, _) | (_, x)), [y, _] | [_, y]) if x == y)",
            "in which order",
        ),
        ("debug_matches!(n, 1)", "cannot see inside `debug_matches!`"),
    ] {
        let refusal = can_hold("", condition).unwrap_err();
        assert!(refusal.contains(reason), "{condition}: {refusal}");
    }
}

#[test]
fn a_collection_can_overflow_the_count_of_a_long_range_that_it_is_chained_to() {
    let edges = |end: &str| {
        let methods = format!(
            "pub fn add(&mut self, id: u64) {{ self.ids.insert(id); }}
             pub fn tally(&mut self, n: {end}) {{ (1..u64::from(n)).chain(self.ids.iter().copied()).count(); }}"
        );
        plan(&object("ids: BTreeSet<u64>", &methods)).unwrap().conflicts.len()
    };
    assert_eq!(edges("u32"), 0);
    assert_eq!(edges("u64"), 1);
}

#[test]
fn a_sum_that_is_added_in_each_pass_grows_fast() {
    let with_step = |step: &str| {
        let add = format!(
            "pub fn add(&mut self, all: Vec<Int>, rows: Vec<Vec<Int>>) {{ let sum: Int = all.iter().sum(); self.total += {step}; }}"
        );
        conflicts("total: Int", &add)
    };
    assert_eq!(with_step("sum"), 0);
    assert_eq!(with_step("rows.iter().map(|row| row.iter().sum::<Int>()).sum::<Int>()"), 0);
    assert_eq!(with_step("all.iter().map(|n| sum.max(*n)).sum::<Int>()"), 1);
}

#[test]
fn a_primitive_key_keeps_its_size_however_it_becomes_an_int() {
    let high = "u64::try_from(*id >> 64).unwrap()";
    for step in [
        format!("self.total += Int::try_from({high}).unwrap() * n;"),
        format!("self.total += Int::from(last) * n; last = {high};"),
    ] {
        let methods = format!(
            "pub fn add(&mut self, n: i64) {{ let mut last = 0_u64; for id in &self.ids {{ {step} }} }}"
        );
        let report = plan(&object("ids: BTreeSet<u128>, total: Int", &methods)).unwrap();
        assert_eq!(report.conflicts.len(), 1, "{step}");
    }
}

#[test]
fn an_error_in_one_order_and_a_false_guard_in_the_other_are_different_outcomes() {
    let report = plan(
        "#[replicated] #[derive(Clone)] struct One { is_taken: bool, is_sealed: bool }
         #[replicated(order = resolve)] impl One {
             pub fn seal(&mut self) { self.is_sealed = true; }
             #[guard(!(self.is_taken && self.is_sealed))]
             pub fn take(&mut self) -> Result<(), u8> {
                 if self.is_taken { return Err(1); }
                 self.is_taken = true;
                 Ok(())
             }
         }",
    );
    let [seal, take] = [0, 1].map(MethodId::from_index);
    assert!(report.unwrap().reordering.unwrap().related.key(seal, take).is_some());
}

#[test]
fn a_loop_does_not_capture_the_variable_of_a_later_one_that_reads_its_results() {
    let update = |name: &str, test: &str| {
        format!(
            "pub fn {name}(&mut self) {{
                 let step = |i| self.items.iter().fold(1_usize, |a, _| if {test} {{ a }} else {{ 7 }});
                 let table: Vec<usize> = (0..9_usize).map(step).collect();
                 self.last = self.items.iter().fold(0, |at, _| table.get(at).copied().unwrap_or(0));
             }}"
        )
    };
    let methods = update("above", "i < a") + &update("below", "a < i");
    let report = plan(&object("items: Vec<u8>, last: usize", &methods)).unwrap();
    assert!(report.conflicts.iter().any(|it| it.left != it.right));
}

#[test]
fn a_polynomial_of_a_high_degree_gets_an_edge_without_a_long_search() {
    for value in ["self.n.pow(7)", "self.n * self.n * self.n * self.n * self.n"] {
        let methods = format!("pub fn raise(&mut self) {{ self.n = {value}; }}");
        assert_eq!(plan(&object("n: u8", &methods)).unwrap().conflicts.len(), 1);
    }
}

/// The messages of the front end, and then the further ones of the evaluator.
fn all_refusals(source: &str) -> Vec<String> {
    let lowered = lower_file(source, "One").unwrap();
    let mut object = lowered.object.or(lowered.refused_object).unwrap();
    let further = further_refusals(&mut object).into_iter().map(|it| it.message);
    lowered.errors.iter().map(ToString::to_string).chain(further).collect()
}

#[test]
fn no_refusal_hides_behind_an_invariant_a_helper_or_an_earlier_statement() {
    let methods = "
        #[invariant] fn is_early(&self) -> bool { SystemTime::now() > SystemTime::UNIX_EPOCH }
        fn helper(&mut self) -> u8 { unmarked() }
        pub fn sort(&mut self) {
            self.low = self.helper() / 2;
            self.list.sort_by(|a, b| a.cmp(&(b / 2)));
            self.list.sort_by(|a, b| a.cmp(&(b / 3)));
        }";
    let refusals = all_refusals(&object("list: Vec<u8>", methods));
    let expected = ["cannot see `unmarked`", "only an update", "finds no key", "finds no key"];
    assert_eq!(refusals.len(), expected.len(), "{refusals:?}");
    assert!(refusals.iter().zip(expected).all(|(it, words)| it.contains(words)), "{refusals:?}");
}

#[test]
fn a_heap_that_generic_code_can_copy_is_refused_for_its_order() {
    let twice =
        "#[replicated] fn first(items: impl IntoIterator<Item = u8> + Clone) -> Option<u8> {
        items.clone().into_iter().next()
    }";
    let call = "pub fn call(&mut self) -> Option<u8> { first(self.heap.clone()) }";
    let why = plan(&format!("{twice} {}", object("heap: BinaryHeap<u8>", call))).unwrap_err();
    assert!(why.contains("pass it `heap.iter()`"), "{why}");
}

#[test]
fn a_draw_that_no_stamp_could_reach_is_refused() {
    for read in ["start.elapsed().is_ok()", "{ use rand::random as coin; coin() }"] {
        let pure = format!("#[pure] fn late(start: SystemTime) -> bool {{ {read} }}");
        let call = "pub fn call(&mut self, at: SystemTime) { self.low = Self::late(at).into(); }";
        let why = plan(&object("", &format!("{pure} {call}"))).unwrap_err();
        assert!(why.contains("depends on its arguments alone"), "{why}");
    }
    let part = "#[replicated] #[derive(Clone)] struct Part(u8);
        #[replicated(nested)] impl Part { fn roll(&mut self) { self.0 = unmarked(rand::random()); } }";
    let call = "#[coordinated] pub fn call(&mut self) { self.part.roll(); }";
    let why = plan(&format!("{part} {}", object("part: Part", call))).unwrap_err();
    assert!(why.contains("`roll` is outside the language"), "{why}");
}

//! Hand-written impls of `PartialEq`, `PartialOrd`, `Ord` and `Default`, wherever std reaches them.

use crate::evaluator::{can_hold, object, plan};

/// A type with these derives and marked impls, each given as a trait and the body of its method.
fn with_impls(definition: &str, derives: &str, impls: &[(&str, &str)]) -> String {
    let name = definition.split(' ').nth(1).unwrap();
    let mut source = format!("#[replicated] #[derive(Clone, Debug, {derives})] {definition}");
    for (of, body) in impls {
        let signature = match *of {
            "PartialEq" => "eq(&self, other: &Self) -> bool",
            "PartialOrd" => "partial_cmp(&self, other: &Self) -> Option<Ordering>",
            "Ord" => "cmp(&self, other: &Self) -> Ordering",
            _ => "default() -> Self",
        };
        source += &format!("#[replicated] impl {of} for {name} {{ fn {signature} {{ {body} }} }}");
    }
    source
}

const BY_CMP: (&str, &str) = ("PartialOrd", "Some(self.cmp(other))");

fn ordered(definition: &str, cmp: &str) -> String {
    with_impls(definition, "PartialEq, Eq, Hash", &[("Ord", cmp), BY_CMP])
}

/// A type whose values are equal if their ids are.
fn told_by_id(definition: &str) -> String {
    let impls = [("PartialEq", "self.id == other.id"), ("Ord", "self.id.cmp(&other.id)"), BY_CMP];
    with_impls(definition, "", &impls)
}

fn assert_always(items: &str, conditions: &[&str]) {
    for condition in conditions {
        assert_eq!(can_hold(items, &format!("!{{ {condition} }}")), Ok(false), "{condition}");
        assert_eq!(can_hold(items, condition), Ok(true), "{condition}");
    }
}

#[test]
fn keeping_the_best_by_a_lawful_order_is_free() {
    let run = ordered(
        "struct Run { runner: String, seconds: u32 }",
        "other.seconds.cmp(&self.seconds).then_with(|| self.runner.cmp(&other.runner))",
    );
    for body in [
        "if self.best.as_ref().is_none_or(|best| run > *best) { self.best = Some(run); }",
        "self.best = self.best.clone().max(Some(run));",
        "self.best = self.best.clone().max(runs.into_iter().max());",
        "self.all.insert(run);",
    ] {
        let finish = format!("pub fn finish(&mut self, run: Run, runs: Vec<Run>) {{ {body} }}");
        let object = object("best: Option<Run>, all: BTreeSet<Run>", &finish);
        assert_eq!(plan(&format!("{run} {object}")).unwrap().conflicts, [], "{body}");
    }
}

#[test]
fn a_marked_order_holds_inside_other_types_and_in_collections() {
    assert_always(
        &ordered("struct Down { n: u8 }", "other.n.cmp(&self.n)"),
        &[
            "Some(Down { n: 2 }) < Some(Down { n: 1 })",
            "(n, [Down { n: 2 }]) < (n, [Down { n: 1 }])",
            "BTreeSet::from([Down { n }, Down { n: 255 }]).first().unwrap().n == 255",
            "BTreeSet::from([Reverse(Down { n }), Reverse(Down { n: 255 })]).last() == Some(&Reverse(Down { n: 255 }))",
            "BTreeSet::from([Down { n: 1 }, Down { n: 9 }]).range(Down { n: 5 }..).all(|it| it.n == 1)",
            "let mut all = vec![Down { n: 0 }, Down { n }]; all.sort_unstable(); all[1].n == 0",
            "let mut all = vec![Down { n: 0 }, Down { n }]; all.sort_by(|a, b| Some(b).cmp(&Some(a))); all[0].n == 0",
        ],
    );
    assert_always(
        &ordered(
            "enum Level { Low, Mid(u8), High }",
            "let rank = |level: &Level| match level { Level::High => (0, 0), Level::Low => (1, 0), Level::Mid(n) => (2, *n) };
             rank(self).cmp(&rank(other))",
        ),
        &["BTreeSet::from([Level::Low, Level::High, Level::Mid(n)]).first() == Some(&Level::High)"],
    );
}

#[test]
fn values_that_tie_are_kept_apart_as_std_keeps_them() {
    let task = "#[replicated] fn task(id: u8, tag: u8) -> Task { Task { id, tags: vec![tag] } }";
    assert_always(
        &format!("{} {task}", told_by_id("struct Task { id: u8, tags: Vec<u8> }")),
        &[
            "vec![task(n, 1)].contains(&task(n, 2))",
            "vec![Some(task(n, 1))] == vec![Some(task(n, 2))]",
            "BTreeMap::from([(1, task(n, 1))]) == BTreeMap::from([(1, task(n, 2))])",
            "let mut all = vec![task(n, 1), task(n, 2)]; all.dedup(); all.len() == 1",
            "let mut all = vec![task(1, 1), task(0, 2), task(0, 3)]; all.sort(); all[0].tags[0] == 2",
            "task(n, 1).max(task(n, 2)).tags[0] == 2",
            "task(n, 1).clamp(task(n, 2), task(n, 3)).tags[0] == 1",
        ],
    );
}

#[test]
fn a_marked_default_is_what_std_makes() {
    let slot = |body| with_impls("struct Slot { n: u8 }", "", &[("Default", body)]);
    let taken = "let mut pair = (Slot { n }, 1); std::mem::take(&mut pair); pair.0.n == 7";
    let made =
        "let mut all: BTreeMap<u8, Slot> = BTreeMap::new(); all.entry(n).or_default().n == 7";
    assert_always(&slot("Slot { n: 7 }"), &[taken, made]);
    assert!(can_hold(&slot("panic!()"), made).unwrap_err().contains("must not be able to fail"));
}

#[test]
fn an_order_without_a_sort_key_is_over_approximated() {
    let odd = ordered(
        "struct Odd { n: u8 }",
        "if self.n == other.n { Ordering::Equal } else if self.n == 7 { Ordering::Less }
         else if other.n == 7 { Ordering::Greater } else { self.n.cmp(&other.n) }",
    );
    let first = "BTreeSet::from([Odd { n: 1 }, Odd { n: 7 }]).first().unwrap().n";
    assert_eq!(can_hold(&odd, &format!("{first} == 7")), Ok(true));
    assert_eq!(can_hold(&odd, &format!("{first} == 2")), Ok(false));
}

#[test]
fn an_unlawful_impl_is_refused_with_a_counterexample() {
    let pair = "struct Pair { a: u8, b: u8 }";
    let backwards = ("Ord", "(other.a, other.b).cmp(&(self.a, self.b))");
    let partial = ("PartialOrd", "(self.a == other.a).then(|| self.b.cmp(&other.b))");
    let near = ("PartialEq", "self.a.abs_diff(other.a) < 2");
    for (items, why) in [
        (ordered(pair, "self.a.cmp(&other.a)"), "the order has a tie and `a != b`"),
        (ordered(pair, "(self.a + 1, self.b).cmp(&(other.a + 1, other.b))"), "overflows in"),
        (ordered(pair, "if self == other { Ordering::Equal } else { Ordering::Less }"), "differ"),
        (with_impls(pair, "PartialEq, Eq, PartialOrd", &[backwards]), "is not `Some(a.cmp(&b))`"),
        (with_impls(pair, "PartialEq, Eq, Ord", &[partial]), "is `None`"),
        (with_impls(pair, "Eq, PartialOrd, Ord", &[near]), "`a == b`, `b == c` and `a != c`"),
    ] {
        let refusal = can_hold(&items, "[Pair { a: n, b: 0 }].iter().max().is_some()").unwrap_err();
        assert!(refusal.contains(why) && refusal.contains("\n    b = Pair { a: "), "{refusal}");
    }
}

#[test]
fn values_that_tie_cannot_be_keys() {
    let user = told_by_id("struct User { id: u8, age: u8 }");
    let stored =
        plan(&format!("{user} {}", object("all: BTreeSet<User>", "pub fn call(&mut self) {}")));
    let made = can_hold(&user, "BTreeMap::from([(Some(User { id: n, age: 0 }), 1)]).is_empty()");

    for refusal in [stored.unwrap_err(), made.unwrap_err()] {
        assert!(refusal.contains("only identical values may be equal"), "{refusal}");
    }
}

#[test]
fn an_impl_that_reaches_itself_is_refused() {
    let endless = ordered("struct Endless { n: u8 }", "Some(self).cmp(&Some(other))");
    let refusal = can_hold(&endless, "Some(Endless { n }) < None").unwrap_err();
    assert!(refusal.contains("recursion"), "{refusal}");
}

#[test]
fn a_generic_impl_is_used_only_where_its_bounds_are_seen_to_hold() {
    let items = "
        #[replicated] #[derive(Clone)] struct Boxed<T>(T);
        #[replicated] #[derive(Clone, Default)] struct Plain;
        #[replicated] #[derive(Clone, Copy, Default)] struct Small;
        #[replicated] trait Light {}
        #[replicated] impl Light for Small {}
        #[replicated] trait Sized2 { fn size(&self) -> u8 { 1 } }
        #[replicated] impl<T: Light> Sized2 for Boxed<T> {}
        #[replicated] impl<T: Copy> PartialEq for Boxed<T> { fn eq(&self, _: &Self) -> bool { true } }
        #[replicated] impl<T: Copy + Default> Default for Boxed<T> { fn default() -> Self { Boxed(T::default()) } }
        #[replicated] impl<T: Copy> From<Boxed<T>> for u8 { fn from(_: Boxed<T>) -> u8 { 1 } }
        #[replicated] impl<T> Neg for &Boxed<T> where T: Light { type Output = u8; fn neg(self) -> u8 { 1 } }";
    for condition in [
        "Boxed(It).size() == 1",
        "Boxed(It) == Boxed(It)",
        "Some(Boxed(It)) == Some(Boxed(It))",
        "let _: (Boxed<It>,) = Default::default(); true",
        "u8::from(Boxed(It)) == 1",
        "-&Boxed(It) == 1",
    ] {
        assert_always(items, &[&condition.replace("It", "Small")]);
        let refusal = can_hold(items, &condition.replace("It", "Plain")).unwrap_err();
        assert!(
            refusal.contains("`Plain: ") || refusal.contains("for Plain`"),
            "{condition}: {refusal}"
        );
    }
}

#[test]
fn std_is_not_left_to_compare_two_types() {
    let items = "
        #[replicated] #[derive(Clone, PartialEq)] struct Even(u8);
        #[replicated] #[derive(Clone, PartialEq)] struct Odd(u8);
        #[replicated] impl PartialEq<Odd> for Even { fn eq(&self, _: &Odd) -> bool { false } }";
    assert_always(items, &["Even(n) != Odd(n)", "!Even(n).eq(&Odd(n))"]);
    for condition in ["[Even(n)] == [Odd(n)]", "[Even(n)].iter().eq([Odd(n)].iter())"] {
        let refusal = can_hold(items, condition).unwrap_err();
        assert!(refusal.contains("between two types"), "{condition}: {refusal}");
    }
}

#[test]
fn an_impl_without_methods_is_a_part_of_the_fingerprint() {
    let code = |impls: &str, update: &str| {
        let source = format!(
            "#[replicated] trait Fee {{ fn fee(&self) -> u8 {{ 1 }} }}
             #[replicated] trait Toll {{ fn fee(&self) -> u8 {{ 2 }} }}
             #[replicated] #[derive(Clone)] struct Car;
             #[replicated] #[derive(Clone)] struct Van;
             {impls} {}",
            object("car: Car, van: Van", update)
        );
        plan(&source).unwrap().fingerprints.code
    };
    for mark in ["", "#[coordinated]"] {
        let update = format!(
            "{mark} pub fn pay(&mut self) {{ self.low = self.car.fee() & !self.van.fee(); }}"
        );
        let first =
            code("#[replicated] impl Fee for Car {} #[replicated] impl Toll for Van {}", &update);
        let moved =
            code("#[replicated] impl Toll for Van {} #[replicated] impl Fee for Car {}", &update);
        let swapped =
            code("#[replicated] impl Fee for Van {} #[replicated] impl Toll for Car {}", &update);
        assert_eq!(first, moved);
        assert_ne!(first, swapped);
    }
}

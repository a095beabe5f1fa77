//! `#[proof]` and `#[laws]`: what is proved, what is refuted, and what is neither.

use hamsaz_core::analysis::proof::{Verdict, decide};
use hamsaz_core::lower::lower_claims;

/// These compile only with the verdicts that they ask for.
#[deny(warnings)]
mod built {
    use hamsaz::types::{Pointwise, VersionVector};
    use hamsaz::{Int, OpCrdt, StateCrdt, exists, forall, implies, laws, proof, replicated};
    use std::collections::{BTreeMap, BTreeSet};
    use uuid::Uuid;

    #[proof]
    fn union_keeps<T: Ord + Clone>(a: BTreeSet<T>, b: BTreeSet<T>) -> bool {
        forall(|x: T| implies(a.contains(&x), || (&a | &b).contains(&x)))
    }

    #[proof]
    fn filters_commute<T, F>(items: &BTreeSet<T>, p: F, q: impl Fn(&T) -> bool) -> bool
    where
        T: Ord + Clone,
        F: Fn(&T) -> bool,
    {
        let mut a = items.clone();
        let mut b = items.clone();
        a.retain(|x| p(x));
        a.retain(|x| q(x));
        b.retain(|x| q(x) && p(x));
        a == b
    }

    #[proof(opaque(Uuid))]
    fn a_member_exists(ids: BTreeSet<Uuid>) -> bool {
        ids.is_empty() != exists(|id: Uuid| ids.contains(&id))
    }

    #[proof]
    pub fn removing_undoes_inserting<T: Clone + PartialEq>(
        items: Vec<T>,
        at: usize,
        item: T,
    ) -> bool {
        if at > items.len() {
            return true;
        }
        let mut changed = items.clone();
        changed.insert(at, item.clone());
        changed.remove(at) == item && changed == items
    }

    #[proof]
    pub fn maps_meet_key_by_key(a: &BTreeMap<u8, u8>, b: &BTreeMap<u8, u8>, key: u8) -> bool {
        let x = a.get(&key).copied();
        let y = b.get(&key).copied();
        let combined = x.zip(y).map(|(x, y)| x.saturating_sub(y)).or(x).or(y);
        a.zip(b).get(&key).copied() == x.zip(y)
            && a.combine(b, |x, y| x.saturating_sub(*y)).get(&key).copied() == combined
    }

    #[proof]
    fn reversing_twice_changes_nothing<T: Clone + PartialEq>(items: Vec<T>) -> bool {
        let mut twice: Vec<_> = items.iter().rev().cloned().collect();
        twice.reverse();
        twice == items
    }

    #[proof(refuted)]
    pub fn next_is_larger(n: u8) -> bool {
        n.wrapping_add(1) > n
    }

    #[proof(refuted)]
    pub fn first_is_least<T: Ord>(items: &[T], name: &str) -> bool {
        implies(!items.is_empty() && !name.is_empty(), || {
            items.iter().all(|item| items[0] <= *item)
        })
    }

    #[proof(refuted)]
    pub fn squares_fit(n: Int) -> bool {
        n * n >= 0
    }

    #[proof(refuted)]
    pub fn the_lesser_vector_came_before(a: VersionVector, b: VersionVector) -> bool {
        implies(a < b, || a.before(&b))
    }

    #[proof(refuted)]
    pub fn functions_are_constant(f: impl Fn(u8) -> bool) -> bool {
        f(1) == f(2)
    }

    #[replicated]
    mod flag {
        use super::*;

        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct Flag(pub bool);

        impl Flag {
            /// It shares its name with a hook.
            pub fn enabled(&self) -> bool {
                self.0
            }
        }

        #[laws(op, refuted)]
        impl OpCrdt for Flag {
            type Op = bool;
            type Msg = Self::Op;

            fn prepare(&self, on: &Self::Op) -> Self::Msg {
                *on
            }

            fn effect(&mut self, on: &Self::Msg) {
                self.0 = *on;
            }
        }

        #[proof]
        fn the_effect_shows(mut flag: Flag, on: bool) -> bool {
            flag.effect(&on);
            flag.enabled() == on
                && <Flag as OpCrdt>::enabled(&flag, &on)
                && OpCrdt::enabled(&flag, &on)
        }
    }

    pub use flag::Flag;

    #[replicated]
    #[derive(Clone, PartialEq)]
    struct Evens(BTreeSet<u32>);

    #[laws(state)]
    impl StateCrdt for Evens {
        fn merge(&self, other: &Self) -> Self {
            Self(self.0.union(&other.0).filter(|n| n.is_multiple_of(2)).copied().collect())
        }

        fn compare(&self, other: &Self) -> bool {
            self.0.is_subset(&other.0)
        }

        fn reachable(&self) -> bool {
            forall(|n: u32| implies(self.0.contains(&n), || n.is_multiple_of(2)))
        }
    }
}

#[test]
fn counterexamples_show_on_the_real_code() {
    let found = built::next_is_larger::counterexample();
    assert_eq!(
        found.to_string(),
        "`next_is_larger` does not hold:\n    let n: u8 = 255;\n    // it returns false"
    );
    found.replay();
    built::first_is_least::counterexample::<u16>().replay();
    built::squares_fit::counterexample().replay();
    built::the_lesser_vector_came_before::counterexample().replay();
    let [found] = &built::Flag::counterexamples()[..] else { panic!("it has one law") };
    found.replay();
}

#[test]
#[should_panic = "cannot be replayed, as a variable is a function"]
fn a_counterexample_that_cannot_run_says_so() {
    built::functions_are_constant::counterexample().replay();
}

#[test]
fn what_is_proved_holds_of_the_real_code() {
    let maps = [[].into(), [(1, 5)].into(), [(1, 2), (2, 7)].into()];
    for (a, b) in maps.iter().flat_map(|a| maps.iter().map(move |b| (a, b))) {
        assert!((0..3).all(|key| built::maps_meet_key_by_key(a, b, key)));
    }
    assert!((0..4).all(|at| built::removing_undoes_inserting(vec![1, 2], at, 3)));
}

/// The verdict on `fn claim`, whose text goes on from its name, or why it is refused.
fn verdict(rest: &str) -> String {
    let lowered = lower_claims(&[&format!("#[proof] fn claim{rest}")], "claim").unwrap();
    let Some(claims) = lowered.claims else { return format!("refused: {}", lowered.errors[0]) };
    match decide(&claims, None).map(|mut verdicts| verdicts.each.remove(0).1) {
        Ok(Verdict::Refuted(found)) => format!("Refuted: {}", found.text),
        Ok(other) => format!("{other:?}"),
        Err(why) => format!("refused: {}", why.message),
    }
}

#[track_caller]
fn assert_verdicts(cases: &[(&str, &str)]) {
    let wrong = |&(claim, expected): &(&str, &str)| {
        Some(verdict(claim))
            .filter(|it| !it.contains(expected))
            .map(|it| format!("{claim}\n  {it}"))
    };
    let wrong: Vec<_> = cases.iter().filter_map(wrong).collect();
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn a_possible_panic_is_a_counterexample() {
    assert_verdicts(&[
        ("(a: u8, b: u8) -> bool { a + b >= a }", "it overflows in `a + b`"),
        ("(v: Vec<u8>) -> bool { v[0] == v[0] }", "it panics in `v[0]`"),
        ("(a: u8) -> bool { forall(|b: u8| a / b <= a) }", "0 decides `forall("),
        ("(a: u8) -> bool { exists(|b: u8| b == a || 1 / b == 9) }", "Refuted"),
        ("() -> bool { todo!() }", "it panics"),
        ("(a: Int, b: Int) -> bool { a + b - b == a }", "Proved"),
        ("(a: Int) -> bool { a < Int::from(u64::MAX) * 4 }", "it returns false"),
        ("(v: Vec<Int>) -> bool { v.iter().sum::<Int>() + 1 > v.iter().sum::<Int>() }", "Proved"),
    ]);
}

#[test]
fn a_quantifier_ranges_over_exactly_its_type() {
    assert_verdicts(&[
        ("(n: u8) -> bool { exists(|m: u8| m > n) }", "let n: u8 = 255;"),
        ("() -> bool { forall(|n: i8| exists(|m: i16| m == -(n as i16))) }", "Proved"),
        ("() -> bool { exists(|c: char| c as u32 == 0xD800) }", "Refuted"),
        (
            "() -> bool { forall(|x: Option<bool>| x.is_none() || x == Some(true)) }",
            "Some(false) decides",
        ),
        ("() -> bool { forall(|x: Option<bool>| x.is_none() || x >= Some(false)) }", "Proved"),
        ("<T: Ord>(x: T) -> bool { exists(|y: T| y > x) }", "Refuted"),
        ("<T: Ord>(x: T) -> bool { exists(|y: T| y != x) }", "the number of values of `T` is 1"),
        ("<T: Ord>(x: T) -> bool { exists(|y: T| y >= x) }", "Proved"),
        ("<T: Ord>(s: BTreeSet<T>) -> bool { exists(|y: T| !s.contains(&y)) }", "Refuted"),
        (
            r#"() -> bool { exists(|s: String| s.as_str() > "a" && s.as_str() < "a\0") }"#,
            "Undecided",
        ),
        (r#"() -> bool { exists(|s: String| s == "a") }"#, "Proved"),
        ("() -> bool { forall(|v: VersionVector| v.get(7) == 0) }", "Undecided"),
        ("() -> bool { forall(|v: VersionVector| v.get(1) == 0) }", "VersionVector::from([("),
        (
            "(a: VersionVector, b: VersionVector) -> bool { a.covers(&b) == forall(|r: u64| a.get(r) >= b.get(r)) }",
            "Proved",
        ),
        ("() -> bool { !forall(|v: VersionVector| v.get(7) == 0) }", "Undecided"),
    ]);
}

#[test]
fn a_quantifier_over_collections_is_proved_where_it_can_be_a_variable() {
    assert_verdicts(&[
        (
            "(a: BTreeSet<u8>) -> bool { forall(|b: BTreeSet<u8>| (&a & &b).is_subset(&a)) }",
            "Proved",
        ),
        (
            "() -> bool { forall(|x: u8| forall(|mut v: Vec<u8>| { v.push(x); v.contains(&x) })) }",
            "Proved",
        ),
        ("() -> bool { forall(|v: Vec<u8>| v.len() < 2) }", "Refuted"),
        ("() -> bool { !forall(|v: Vec<u8>| v.len() < 2) }", "a quantifier over collections"),
        (
            "(s: BTreeSet<u8>) -> bool { s.iter().all(|x| exists(|v: Vec<u8>| v.len() == 1 && v.len() == 2)) }",
            "Undecided",
        ),
    ]);
}

#[test]
fn a_function_argument_is_any_function() {
    assert_verdicts(&[
        (
            "<T: Eq + Copy>(f: impl Fn(T) -> u8, a: T, b: T) -> bool { a != b || f(a) == f(b) }",
            "Proved",
        ),
        (
            "<T: Eq + Copy>(f: impl Fn(T) -> T, a: T) -> bool { f(f(a)) == f(a) }",
            "let f = |x0| if x0 == T",
        ),
        (
            "(f: impl Fn(u64) -> bool, n: u64) -> bool { (0..n).filter(|i| f(*i)).count() <= 1 << 57 }",
            "Undecided",
        ),
        ("(f: impl FnMut(u8) -> u8) -> bool { f(1) == f(1) }", "refused: an `FnMut`"),
    ]);
}

#[test]
fn an_assumption_that_never_holds_is_reported() {
    assert_verdicts(&[
        ("(n: u8) -> bool { implies(n > 9 && n < 3, || false) }", "Vacuous"),
        ("(n: u8) -> bool { implies(n > 9, || implies(n < 3, || false)) }", "Vacuous"),
        ("(n: u8) -> bool { if n <= u8::MAX { return true; } false }", "Vacuous"),
        (
            "(s: BTreeSet<u8>) -> bool { forall(|x: u8| implies(s.is_empty() && s.contains(&x), || false)) }",
            "Vacuous",
        ),
        ("(v: Vec<u8>) -> bool { implies(v.len() > 100, || v[100] == v[100]) }", "Proved"),
    ]);
}

#[test]
fn what_holds_only_of_small_values_is_not_proved() {
    assert_verdicts(&[
        ("(v: Vec<u8>) -> bool { v.len() < 100 }", "Undecided"),
        ("(s: String) -> bool { s.to_lowercase().len() == s.len() }", "the contents of strings"),
        (
            "(v: Vec<u8>) -> bool { v.iter().fold(0u8, |a, _| a.wrapping_mul(5).wrapping_add(1)) != 77 }",
            "Undecided",
        ),
    ]);
}

#[test]
fn a_claim_that_cannot_be_read_is_refused() {
    assert_verdicts(&[
        ("(n: u8) -> u8 { n }", "refused: a proof returns `bool`"),
        ("(n: &mut u8) -> bool { true }", "refused: a proof ranges over data"),
        (
            "(items: impl IntoIterator<Item = u8>) -> bool { false }",
            "refused: a proof cannot range over every",
        ),
        ("(id: IpAddr) -> bool { id == id }", "refused: `IpAddr` is not marked"),
        ("(x: f64) -> bool { x.sin() < 2.0 }", "refused"),
        ("(n: u8) -> bool { n == 0 || claim(n - 1) }", "what the recursive `claim` computes"),
    ]);
}

#[test]
fn an_unchanged_claim_asks_the_solver_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let run = |source: &str| {
        let claims = lower_claims(&[source], "claim").unwrap().claims.unwrap();
        let verdicts = decide(&claims, Some(directory.path())).unwrap();
        (verdicts.questions > 0, claims.objections(&verdicts).len())
    };
    let source = "#[proof] fn claim(a: u8, b: u8) -> bool { a.min(b) <= a }";
    assert_eq!([run(source), run(source)], [(true, 0), (false, 0)]);
    assert_eq!(run(&source.replace("<=", "<")), (true, 1));
    assert_eq!(run(&source.replace("proof", "proof(rlimit = 1)")), (true, 1));
}

//! The verdicts of the catalogue and of `hamsaz::types`, and what ties them to the real code.

mod published;

use hamsaz::{Counterexample, Transform};
use hamsaz_catalogue::maps::BuggyMap;
use hamsaz_catalogue::op_sets::StoringMwsSet;
use hamsaz_catalogue::state_sets::PrintedTwoPhaseSet;
use hamsaz_catalogue::text_transforms::{Edit, EllisGibbs, Imine, Ressel, Suleiman, Sun};
use hamsaz_catalogue::transforms::{AddingRegister, KeepingRegister, Stack};
use hamsaz_core::analysis::proof::{Verdict, decide};
use hamsaz_core::lower::lower_claims;
use published::{DESIGNS, LIBRARY, RGA, SOURCES};

/// The claims of an item that are refuted. Every other must be proved.
#[track_caller]
fn refuted(sources: &[&str], item: &str) -> Vec<String> {
    let lowered = lower_claims(sources, item).unwrap();
    let claims = lowered.claims.unwrap_or_else(|| panic!("{item}: {:?}", lowered.errors));
    let is_refuted = |(claim, verdict): &(String, Verdict)| match verdict {
        Verdict::Proved => false,
        Verdict::Refuted(_) => true,
        other => panic!("`{claim}` of {item}: {other:?}"),
    };
    let verdicts = decide(&claims, None).unwrap().each;
    assert!(!verdicts.is_empty(), "{item} claims nothing");
    verdicts.into_iter().filter(is_refuted).map(|(claim, _)| claim).collect()
}

/// The same, with one piece of the text replaced.
#[track_caller]
fn refuted_with(sources: &[&str], item: &str, old: &str, new: &str) -> Vec<String> {
    assert_eq!(sources.concat().matches(old).count(), 1, "{old}");
    let changed: Vec<_> = sources.iter().map(|source| source.replace(old, new)).collect();
    refuted(&changed.iter().map(String::as_str).collect::<Vec<_>>(), item)
}

#[test]
fn every_design_gets_its_published_verdict() {
    assert_eq!(SOURCES.concat().matches("\n#[laws(").count(), DESIGNS.len());
    for (design, broken, _) in DESIGNS {
        assert_eq!(refuted(&SOURCES, design), broken, "{design}");
    }
}

#[test]
fn the_recursive_design_is_undecided() {
    let claims = lower_claims(&[&[RGA], &LIBRARY[..]].concat(), "Rga").unwrap().claims.unwrap();
    let verdicts =
        Vec::from_iter(decide(&claims, None).unwrap().each.into_iter().map(|(_, it)| it));
    assert!(verdicts.iter().any(|it| matches!(it, Verdict::Undecided(_))));
    assert!(verdicts.iter().all(|it| matches!(it, Verdict::Undecided(_) | Verdict::Proved)));
}

#[test]
fn every_counterexample_shows_on_the_real_code() {
    let found: [(&str, Vec<Counterexample>); 11] = [
        ("PrintedTwoPhaseSet", PrintedTwoPhaseSet::<u8>::counterexamples()),
        ("StoringMwsSet", StoringMwsSet::<u8>::counterexamples()),
        ("BuggyMap", BuggyMap::<u8, u8>::counterexamples()),
        ("EllisGibbs", EllisGibbs::counterexamples()),
        ("Ressel", Ressel::counterexamples()),
        ("Sun", Sun::counterexamples()),
        ("Suleiman", Suleiman::counterexamples()),
        ("Imine", Imine::counterexamples()),
        ("KeepingRegister", KeepingRegister::counterexamples()),
        ("AddingRegister", AddingRegister::counterexamples()),
        ("Stack", Stack::<u8>::counterexamples()),
    ];
    let wrong = DESIGNS.iter().filter(|(_, broken, _)| !broken.is_empty());
    assert_eq!(wrong.clone().count(), found.len());
    for ((design, broken, _), (name, counterexamples)) in wrong.zip(found) {
        let laws: Vec<_> = counterexamples.iter().map(Counterexample::claim).collect();
        assert_eq!((name, &laws[..]), (*design, *broken));
        for counterexample in counterexamples {
            // The designs diverge: none of them just panics.
            assert!(!counterexample.to_string().contains("// it "), "{counterexample}");
            counterexample.replay();
        }
    }
}

#[test]
fn ellis_and_gibbs_diverge_on_the_published_example() {
    let end = |first: &Edit<u32>, second: &Edit<u32>| {
        let mut text = vec!['a', 'b'];
        EllisGibbs::apply(&mut text, first);
        EllisGibbs::apply(&mut text, &EllisGibbs::transform(second, first));
        String::from_iter(text)
    };
    let delete = Edit::Delete(1);
    let insert = Edit::Insert(1, 'x', 2);
    assert_eq!([end(&delete, &insert), end(&insert, &delete)], ["xa", "ax"]);
}

#[test]
fn breaking_a_proved_design_is_caught() {
    let cases = [
        ("OpOrSet", "if seen.contains(tag))", "if false)", "commute"),
        ("GCounter", "|(&a, &b)| a.max(b)", "|(&a, &b)| a + b", "idempotent"),
        ("MultiValueRegister", "Self(&self.survivors(other) |", "Self(&self.0 |", "commutative"),
        ("OptimisedOrSet", "&& !self.additions.contains(addition)", "", "idempotent"),
        (
            "OptimisedLwwSet",
            "&other.adds, |a, b| a.merge(b)",
            "&other.adds, |a, _| a.clone()",
            "commutative",
        ),
        ("AddWinsSet", "old.at.before(&new.at) && new.op", "old.at < new.at && new.op", "commute"),
        ("UniqueSet", "a.value() != b.value() ||", "a.is_add() ||", "can_concur_is_symmetric"),
        ("GMap", "self.at != other.at ||", "self.at <= other.at ||", "compatible_is_symmetric"),
        ("Ressel", "Self::Delete(p + 1)", "Self::Delete(p)", "tp1"),
    ];
    for (design, old, new, law) in cases {
        let broken = refuted_with(&SOURCES, design, old, new);
        assert!(broken.iter().any(|it| it == law), "{design} breaks only {broken:?}");
    }
}

#[test]
fn the_library_keeps_its_laws() {
    let types = ["Counter", "GrowSet", "TwoPhaseSet", "OrSet", "LwwRegister", "LwwMap"];
    assert_eq!(LIBRARY.concat().matches("\n#[laws(").count(), types.len());
    for name in types {
        assert_eq!(refuted(&LIBRARY, name), [""; 0], "{name}");
    }
}

#[test]
fn breaking_a_library_type_in_one_place_is_caught() {
    let cases = [
        ("Counter", "self.value += amount", "self.value = amount"),
        ("a_counter_counts", "-Int::from(by)", "Int::from(by)"),
        ("GrowSet", "Self { members: &self.members | &", "Self { members: &self.members ^ &"),
        (
            "a_grow_set_gains_what_is_inserted",
            "T) {\n        self.members.insert(value)",
            "T) {\n        self.members.remove(&value)",
        ),
        ("TwoPhaseSet", ") - &removed", ") - &self.removed"),
        ("a_two_phase_set_removes_for_good", "if !self.removed.contains(&value)", "if true"),
        ("OrSet", "self.insertions.merge(&other.insertions)", "other.insertions.clone()"),
        (
            "an_or_set_removes_what_was_seen",
            "remove((value.clone(), *tag))",
            "remove((value.clone(), Stamp::MIN))",
        ),
        (
            "LwwRegister",
            "(self.stamp, &self.value) <= (other.stamp, &other.value)",
            "self.stamp <= other.stamp",
        ),
        ("a_register_keeps_the_later_write", "(self.stamp, &self.value) < (stamp, &value)", "true"),
        ("LwwMap", "|a, b| a.merge(b)", "|_, b| b.clone()"),
        ("a_map_keeps_the_later_write", "set(None, stamp)", "set(None, Stamp::MIN)"),
        ("the_next_stamp_is_later", "checked_add(1)", "checked_add(0)"),
    ];
    for (item, old, new) in cases {
        assert_ne!(refuted_with(&LIBRARY, item, old, new), [""; 0], "{item}");
    }
}

/// The analysis has a model of `VersionVector`, which these proofs pin down. So the real type
/// must satisfy them too.
#[test]
fn what_is_proved_of_version_vectors_holds_of_the_real_ones() {
    use hamsaz::types::VersionVector;
    use hamsaz_catalogue::library::*;

    let vector = |n: u64| VersionVector::from([(0, n / 9), (5, n / 3 % 3), (u64::MAX, n % 3)]);
    let all: Vec<_> = (0..27).map(vector).collect();
    assert!(all.is_sorted_by(|a, b| a < b), "the first replica counts most");
    for (a, b) in all.iter().flat_map(|a| all.iter().map(move |b| (a, b))) {
        assert!(two_vectors_are_in_exactly_one_relation(a.clone(), b.clone()));
        assert_eq!(a.covers(b), [0, 5, u64::MAX].iter().all(|&id| a.get(id) >= b.get(id)));
        for (c, replica) in all.iter().zip([0, 1, 5, u64::MAX].into_iter().cycle()) {
            assert!(merging_vectors_gives_the_least_that_covers_both(
                a.clone(),
                b.clone(),
                c.clone(),
                replica
            ));
            assert!(an_increment_moves_a_vector_on(c.clone(), replica));
        }
    }
}

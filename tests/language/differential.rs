//! Runs each model of std beside the real method, on seeded random states.
//!
//! The specimens' updates are `#[coordinated]` only to spare the build an analysis of every pair.

use hamsaz::__private::{Data, MethodId};
use hamsaz::{Replicated, Samples};
use hamsaz_core::analysis::compare::{
    Agreement, Observation, compare, cross_examine, models_called,
};
use hamsaz_core::lower::{LoweredObject, library, lower_file};
use hamsaz_core::plan::Atom;
use hamsaz_runtime::object::Machine;
use hamsaz_runtime::object::codec::Reader;
use hamsaz_runtime::object::sample::Sampler;
use hamsaz_runtime::object::verify::Recorder;
use std::collections::BTreeSet;
use std::fmt::Debug;

#[rustfmt::skip]
#[allow(clippy::all, reason = "they call every method, also where a plainer one exists")]
#[path = "specimens"]
mod specimens {
    pub mod constructs;
    pub mod everyday;
    pub mod foreign;
    pub mod keyed;
    pub mod laziness;
    pub mod readings;
    pub mod scalars;
    pub mod sequences;
}

const SCALARS: &str = include_str!("specimens/scalars.rs");
const CONSTRUCTS: &str = include_str!("specimens/constructs.rs");
const EVERYDAY: &str = include_str!("specimens/everyday.rs");
const FOREIGN: &str = include_str!("specimens/foreign.rs");
const KEYED: &str = include_str!("specimens/keyed.rs");
const SEQUENCES: &str = include_str!("specimens/sequences.rs");

/// Raise it with `HAMSAZ_TEST_CASES` for a longer run.
fn cases() -> u64 {
    std::env::var("HAMSAZ_TEST_CASES").map_or(16, |count| count.parse().unwrap())
}

fn lowered(source: &str, name: &str) -> LoweredObject {
    let lowered = lower_file(&source.replace("#[coordinated]", ""), name).unwrap();
    assert_eq!(lowered.errors.iter().map(ToString::to_string).collect::<Vec<_>>(), [""; 0]);
    lowered.object.unwrap()
}

fn atoms_of<T: Replicated>(state: &T) -> Vec<Atom> {
    let bytes = state.encode_state();
    let mut recorder = Recorder::new(Reader::new(&bytes));
    <T as Data<()>>::decode(&mut recorder).unwrap();
    recorder.atoms
}

fn observe<T: Replicated>(method: MethodId, seed: u64) -> Observation {
    let samples = Samples::new();
    let mut sampler = Sampler::new(seed << 16 | u64::from(method.0), &samples);
    let mut object = T::decode(&mut sampler).unwrap();
    let state = atoms_of(&object);
    let arguments = T::__arguments(method, &mut sampler).unwrap().concat();
    let mut recorder = Recorder::new(Reader::new(&arguments));
    T::__arguments(method, &mut recorder).unwrap();
    let outcome =
        object.attempt(method, &arguments).ok().map(|value| (atoms_of(&object), value.to_vec()));
    if outcome.is_none() {
        assert_eq!(atoms_of(&object), state, "a rejected call left a trace");
    }
    Observation { update: method.index(), state, arguments: recorder.atoms, outcome }
}

fn agrees<T: Replicated + Debug>(source: &str) {
    let object = lowered(source, &T::plan().report().object);
    let mut failures = Vec::new();
    for (method, name) in T::plan().table().methods().zip(T::plan().updates()) {
        let mut seen: Vec<_> = (0..cases()).map(|seed| observe::<T>(method, seed)).collect();
        let accepted = (cases()..cases() + 500)
            .map(|seed| observe::<T>(method, seed))
            .filter(|seen| seen.outcome.is_some());
        seen.extend(accepted.take(4));
        assert!(seen.iter().any(|seen| seen.outcome.is_some()), "`{name}` is always rejected");
        let is_fine = |agreement: &Agreement| match agreement {
            Agreement::Exact => true,
            Agreement::Approximate => name.starts_with("roughly_"),
            Agreement::Wrong(_) => false,
        };
        let wrong = compare(&object, &seen)
            .into_iter()
            .zip(&seen)
            .find(|(agreement, _)| !is_fine(agreement));
        failures
            .extend(wrong.map(|(agreement, seen)| format!("{name}: {agreement:?} on {seen:?}")));
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    hamsaz::verify::<T>(&Samples::new());
}

#[test]
fn scalars_mean_what_they_do() {
    agrees::<specimens::scalars::Scalars>(SCALARS);
}

#[test]
fn maps_and_sets_mean_what_they_do() {
    agrees::<specimens::keyed::Keyed>(KEYED);
}

#[test]
fn sequences_and_iterators_mean_what_they_do() {
    agrees::<specimens::sequences::Sequences>(SEQUENCES);
}

#[test]
fn iterators_run_the_closures_that_std_runs() {
    agrees::<specimens::laziness::Laziness>(include_str!("specimens/laziness.rs"));
}

#[test]
fn references_names_and_the_order_of_evaluation_are_read_as_rustc_reads_them() {
    agrees::<specimens::readings::Readings>(include_str!("specimens/readings.rs"));
}

#[test]
fn constructs_mean_what_they_do_in_combination() {
    agrees::<specimens::constructs::Constructs>(CONSTRUCTS);
}

#[test]
fn floats_loops_heaps_and_hash_order_mean_what_they_do() {
    agrees::<specimens::everyday::Everyday>(EVERYDAY);
}

#[test]
fn the_functions_of_other_crates_mean_what_they_do() {
    agrees::<specimens::foreign::Foreign>(FOREIGN);
}

#[test]
fn every_way_to_draw_gives_each_run_of_a_call_the_same() {
    assert!(hamsaz::verify::<specimens::foreign::Draws>(&Samples::new()).checks > 0);
}

#[test]
fn a_wrong_meaning_is_noticed() {
    let object = lowered(&KEYED.replace("self.map.clear();", "self.set.clear();"), "Keyed");
    let method = specimens::keyed::Keyed::plan().id("map_clear");
    let seen: Vec<_> =
        (0..8).map(|seed| observe::<specimens::keyed::Keyed>(method, seed)).collect();
    assert!(
        compare(&object, &seen).iter().any(|agreement| matches!(agreement, Agreement::Wrong(_)))
    );
}

/// The tests above tie witnesses to the real code, and this one ties proofs to witnesses.
#[test]
fn no_edge_that_is_proved_absent_has_a_witness() {
    let edges = include_str!("specimens/edges.rs");
    let whole = ["Batches", "Budget", "Seating", "Line", "Members"].map(|name| (edges, name, 1));
    let sampled = [(SCALARS, "Scalars", 7), (KEYED, "Keyed", 23), (SEQUENCES, "Sequences", 23)];
    for (source, name, stride) in whole.into_iter().chain(sampled) {
        let proved = cross_examine(&lowered(source, name), stride)
            .unwrap_or_else(|why| panic!("{name}: {why}"));
        assert!(proved > 0, "{name}");
    }
}

#[test]
fn the_specimens_call_every_model() {
    let sources = [
        (SCALARS, "Scalars"),
        (KEYED, "Keyed"),
        (SEQUENCES, "Sequences"),
        (CONSTRUCTS, "Constructs"),
        (EVERYDAY, "Everyday"),
        (FOREIGN, "Foreign"),
        (FOREIGN, "Draws"),
    ];
    let objects = sources.map(|(source, name)| lowered(source, name));
    let called: BTreeSet<_> = objects.iter().flat_map(models_called).copied().collect();
    let public = library::entries()
        .iter()
        .map(|entry| (entry.owner, entry.name))
        .filter(|(_, name)| !name.starts_with("model_"));
    // These are hamsaz's own, and the proofs about them are run on the real code instead.
    let public = public.filter(|&(owner, name)| {
        owner != "VersionVector"
            && !matches!(
                (owner, name),
                ("BTreeMap", "zip" | "combine") | (_, "forall" | "exists" | "implies")
            )
    });
    // These change nothing that a specimen could compare. `tests/macro` checks what they keep.
    let public = public.filter(|&(owner, _)| owner != library::SIDE_EFFECTS);
    // Older versions of rand have these names for the same functions.
    let public =
        public.filter(|(_, name)| !matches!(*name, "thread_rng" | "gen_range" | "gen_bool"));
    assert_eq!(public.filter(|entry| !called.contains(entry)).collect::<Vec<_>>(), []);
}

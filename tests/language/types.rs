//! `hamsaz::types` as fields of an object, and the advice that points to them.

use hamsaz::sim::Simulation;
use hamsaz::types::{
    Counter, GrowSet, LwwMap, LwwRegister, OrSet, Stamp, TwoPhaseSet, VersionVector,
};
use hamsaz::{Replicated, Samples, StateCrdt, replicated};
use hamsaz_core::analysis::analyse;
use hamsaz_core::lower::lower_file;
use std::collections::BTreeSet;

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Note {
    title: LwwRegister<String>,
    labels: OrSet<String>,
    likes: Counter,
    readers: GrowSet<u8>,
    links: TwoPhaseSet<u8>,
    fields: LwwMap<u8, String>,
    seen: VersionVector,
}

#[replicated]
impl Note {
    pub fn rename(&mut self, title: String, at: Stamp) {
        self.title.set(title, at);
    }

    pub fn label(&mut self, label: String, tag: Stamp) {
        self.labels.insert(label, tag);
    }

    pub fn unlabel(&mut self, label: String, seen: BTreeSet<Stamp>) {
        self.labels.remove(&label, &seen);
    }

    pub fn like(&mut self, reader: u8, is_up: bool) {
        self.readers.insert(reader);
        if is_up { self.likes.increment(1) } else { self.likes.decrement(1) }
    }

    pub fn link(&mut self, to: u8, is_added: bool) {
        if is_added { self.links.insert(to) } else { self.links.remove(to) }
    }

    pub fn fill(&mut self, field: u8, text: Option<String>, at: Stamp) {
        match text {
            Some(text) => self.fields.insert(field, text, at),
            None => self.fields.remove(field, at),
        }
    }

    pub fn import(&mut self, title: LwwRegister<String>, seen: VersionVector) {
        self.title = self.title.merge(&title);
        self.seen = self.seen.merge(&seen);
    }
}

#[test]
fn an_object_of_library_types_has_no_edges_and_converges() {
    let report = Note::plan().report();
    assert!(report.conflicts.is_empty() && report.dependencies.is_empty(), "{:#}", Note::plan());
    hamsaz::verify::<Note>(&Samples::new());
    Simulation::new(Note::default()).check(0..20).unwrap();
}

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Shelf {
    stock: Counter,
    tags: OrSet<u8>,
    clock: VersionVector,
}

#[replicated]
#[allow(deprecated, reason = "two ticks conflict over overflow")]
impl Shelf {
    #[invariant]
    fn never_oversold(&self) -> bool {
        self.stock.value() >= 0
    }

    pub fn sell(&mut self, n: u8, replica: u64) {
        self.clock.increment(replica);
        self.stock.decrement(n.into());
    }

    pub fn rewind(&mut self, replica: u64) {
        self.clock.set(replica, 0);
    }

    pub fn tag(&mut self, tag: u8, at: Stamp) {
        self.tags.insert(tag, at);
    }

    pub fn untag_now(&mut self, tag: u8) {
        let seen = self.tags.tags(&tag);
        self.tags.remove(&tag, &seen);
    }
}

#[test]
fn the_analysis_sees_through_them() {
    let plan = Shelf::plan();
    assert!(plan.conflicts("sell", "sell") && plan.is_keyed("tag", "untag_now"), "{plan:#}");
    assert!(plan.is_keyed("rewind", "sell") && !plan.conflicts("rewind", "rewind"), "{plan:#}");
    hamsaz::verify::<Shelf>(&Samples::new());
}

/// The types that the report suggests for the conflict between two updates with these bodies.
fn suggested(first: &str, second: &str) -> Vec<String> {
    let source = format!(
        "#[replicated] #[derive(Clone)] struct User {{ name: String, age: u8 }}
         #[replicated] #[derive(Clone)]
         struct Site {{ on: bool, n: Int, set: BTreeSet<u8>, map: HashMap<u8, u8>, users: BTreeMap<u8, User> }}
         #[replicated] impl Site {{
             pub fn a(&mut self, k: u8, v: u8) {{ {first}; }}
             pub fn b(&mut self, k: u8, v: u8) {{ {second}; }}
         }}"
    );
    let report =
        analyse(&lower_file(&source, "Site").unwrap().object.unwrap(), None).unwrap().report;
    let conflict = report.conflicts.into_iter().find(|conflict| conflict.left != conflict.right);
    let advice = conflict.expect("they conflict").advice.into_iter();
    advice
        .filter(|it| it.contains("hamsaz::types"))
        .map(|it| it.split(", where").take(1).collect())
        .collect()
}

#[test]
fn the_report_suggests_a_type_where_it_would_remove_the_edge() {
    let age = "if let Some(user) = self.users.get_mut(&k) { user.age = v }";
    for (first, second, place, name) in [
        ("self.on = true", "self.on = false; self.set.insert(k)", "on", "LwwRegister"),
        ("self.set.insert(k); self.n += 1", "self.set.remove(&k); self.n += 1", "set", "OrSet"),
        ("self.map.insert(k, v)", "self.map.remove(&k)", "map", "LwwMap"),
        (age, age, "users[..].age", "LwwRegister"),
    ] {
        assert_eq!(
            suggested(first, second),
            [format!("for `{place}`, use `hamsaz::types::{name}`")]
        );
    }
    for (first, second) in [
        ("self.on = true", "self.on = !self.on"),
        ("self.n = Int::ZERO", "self.n += 1"),
        ("self.map.entry(k).or_insert(v)", "self.map.entry(k).or_insert(v)"),
        ("self.set.insert(k)", "assert!(!self.set.contains(&v)); self.set.remove(&k)"),
    ] {
        assert_eq!(suggested(first, second), [""; 0], "{first} and {second}");
    }
}

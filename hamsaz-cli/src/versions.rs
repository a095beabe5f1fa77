//! Finds what a node would refuse in a program, if its data is of the locked versions.

use crate::lock_file::{Kind, LockFile};
use crate::plans::Object;
use std::collections::{BTreeMap, BTreeSet};

/// The lines that a lock file has for one fingerprint: each part, and then its hash.
pub type Fingerprint = BTreeSet<String>;

pub fn fingerprint(object: &Object) -> Fingerprint {
    Kind::Versions.facts(&object.plan)
}

/// A line for each part in which two fingerprints differ.
pub fn changes(old: &Fingerprint, new: &Fingerprint) -> String {
    fn hashes(fingerprint: &Fingerprint) -> BTreeMap<&str, &str> {
        fingerprint.iter().map(|line| line.rsplit_once(' ').unwrap_or((line, ""))).collect()
    }
    let [old, new] = [old, new].map(hashes);
    let change = |part: &&str| match (old.get(part), new.get(part)) {
        (before, after) if before == after => None,
        (None, _) => Some(format!("\n  {part} is new")),
        (_, None) => Some(format!("\n  {part} is gone")),
        _ => Some(format!("\n  {part} has changed")),
    };
    BTreeSet::from_iter(old.keys().chain(new.keys())).into_iter().filter_map(change).collect()
}

/// A message for each reason why this code could not take over from the locked code.
pub fn hazards(locked: &LockFile, objects: &[Object]) -> Vec<String> {
    let mut hazards = Vec::new();
    for (name, version, recorded) in locked.types() {
        let versions: Vec<_> = objects.iter().filter(|it| it.qualified_name() == name).collect();
        let same: Vec<_> = versions.iter().filter(|it| it.version == version).collect();
        let locked_versions = || locked.types().filter(|(other, ..)| *other == name);
        let is_newest = locked_versions().all(|(_, other, _)| other <= version);
        let is_locked = |it: &Object| {
            locked_versions()
                .any(|(_, number, facts)| number == it.version && *facts == fingerprint(it))
        };
        if same.iter().any(|it| fingerprint(it) == *recorded) {
            hazards.extend(broken_lineage(version, &versions).filter(|_| is_newest));
        } else if let Some(changed) = same.iter().find(|it| !is_locked(it)) {
            let remedy = match versions.iter().any(|it| it.version > version) {
                true => "must stay as it was, and has changed",
                false => "has changed, and needs a new version",
            };
            hazards.push(format!(
                "version {version} of `{name}` {remedy} ({}):{}",
                changed.place(),
                changes(recorded, &fingerprint(changed))
            ));
        } else if is_newest && same.is_empty() {
            // An older version may go once its successor is rolled out.
            hazards.push(format!(
                "version {version} of `{name}` is gone, and a node that holds it would refuse to start"
            ));
        }
    }
    hazards
}

/// What keeps a cluster from going from the version `start` through each later one.
fn broken_lineage(start: u32, versions: &[&Object]) -> Option<String> {
    let mode = |it: &Object| {
        it.plan.report().reordering.as_ref().map(|it| (it.mode.order, it.mode.commit))
    };
    versions.iter().filter(|it| it.version > start).find_map(|later| {
        let subject = format!("version {} of `{}`", later.version, later.qualified_name());
        let place = later.place();
        if !later.has_migration {
            return Some(format!(
                "{subject} has neither `from` nor `migrate` ({place}), so a node that holds version {start} would refuse to start"
            ));
        }
        let keeps_mode = versions.iter().any(|it| it.version == start && mode(it) == mode(later));
        (!keeps_mode).then(|| {
            format!("{subject} has another `order` or `commit` than version {start} ({place}), and no upgrade can change those")
        })
    })
}

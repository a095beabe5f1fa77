//! Hashes the code that one update may run, so that two versions can tell what they have in common.
//!
//! Unlike the fingerprints, these hashes are never stored.

use super::shortened;
use sha2::{Digest, Sha256};
use std::collections::{BTreeMap, BTreeSet};

const LABEL_PREFIX: &str = "__hamsaz_item_";

/// The parts of an object, by the names that reach them.
pub struct PartGraph<'a> {
    parts: BTreeMap<&'a str, Part<'a>>,
    by_name: BTreeMap<&'a str, Vec<&'a str>>,
    /// The parts that matter to every update.
    roots: Vec<&'a str>,
}

struct Part<'a> {
    hash: [u8; 32],
    /// Every word of its normal form. Those that name nothing do no harm.
    mentions: BTreeSet<&'a str>,
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|it: char| !it.is_alphanumeric() && it != '_').filter(|word| !word.is_empty())
}

fn mentions(form: &str) -> BTreeSet<&str> {
    let labels = words(form).map(|word| word.strip_prefix(LABEL_PREFIX).unwrap_or(word));
    // What follows a label tells namesakes apart, or says what a glob may hide.
    let shortenings = |label: &'_ str| {
        let ends = label.match_indices("__hamsaz_").chain(label.match_indices("_or_"));
        Vec::from_iter(ends.map(|(end, _)| end).chain([label.len()]))
    };
    labels.flat_map(|label| shortenings(label).into_iter().map(move |end| &label[..end])).collect()
}

/// The impl of a trait can be reached by an operator, and so counts as soon as one of its types does.
fn names_of(label: &str) -> Vec<&str> {
    let named = label.rsplit("::").next().filter(|_| !label.starts_with('<'));
    match named {
        Some(name) => words(name).take(1).collect(),
        None => words(label).filter(|&word| word != "as").collect(),
    }
}

impl<'a> PartGraph<'a> {
    /// `forms` are by titles such as "the update `sell`", and `object` is the label of the state.
    pub fn new(object: &str, forms: &'a BTreeMap<String, String>) -> Self {
        let mut graph =
            Self { parts: BTreeMap::new(), by_name: BTreeMap::new(), roots: Vec::new() };
        for (title, form) in forms {
            let (kind, label) = title.split_once('`').unwrap_or((title, ""));
            // A field starts with its position, which no update can tell.
            let placed = form.split_once(' ').filter(|_| kind == "the field ");
            let form = placed.map_or(form.as_str(), |(_position, rest)| rest);
            let part = Part { hash: Sha256::digest(form).into(), mentions: mentions(form) };
            graph.parts.insert(title, part);
            let names = names_of(label);
            if kind == "the variant " || names.contains(&object) {
                graph.roots.push(title);
            }
            names.into_iter().for_each(|name| graph.by_name.entry(name).or_default().push(title));
        }
        graph
    }

    /// A hash of the update, and of each part that it may reach.
    pub fn code_hash(&self, update: &str) -> u64 {
        let mut pending = self.roots.clone();
        pending.extend(self.by_name.get(update).into_iter().flatten());
        let mut reached = BTreeSet::new();
        while let Some(title) = pending.pop() {
            if reached.insert(title) {
                let mentions = self.parts[title].mentions.iter();
                pending.extend(mentions.filter_map(|name| self.by_name.get(name)).flatten());
            }
        }
        let mut hash = Sha256::new();
        for title in reached {
            hash.update(title);
            hash.update(self.parts[title].hash);
        }
        shortened(hash.finalize().into())
    }
}

//! Shared texts, and other objects whose order is searched for.

use hamsaz::replicated;
use hamsaz::types::{AnchoredList, Stamp};
use std::collections::BTreeMap;

/// A text whose letters have ids, which their authors pick.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct ListEditor {
    letters: Vec<(u64, char)>,
}

#[replicated(order = search)]
impl ListEditor {
    /// With no anchor, it inserts at the start.
    #[guard(!self.has(id) && anchor.is_none_or(|anchor| self.has(anchor)))]
    #[upholds(self.has(id))]
    pub fn insert_after(&mut self, anchor: Option<u64>, id: u64, letter: char) {
        let before = self.letters.iter().position(|&(other, _)| Some(other) == anchor);
        self.letters.insert(before.map_or(0, |index| index + 1), (id, letter));
    }

    #[upholds(!self.has(id))]
    pub fn delete(&mut self, id: u64) {
        self.letters.retain(|&(other, _)| other != id);
    }

    pub fn has(&self, id: u64) -> bool {
        self.letters.iter().any(|&(other, _)| other == id)
    }

    pub fn text(&self) -> String {
        self.letters.iter().map(|&(_, letter)| letter).collect()
    }
}

#[replicated]
#[derive(Clone, Debug)]
struct Branch {
    /// `None` once it is deleted.
    letter: Option<char>,
    left: Option<u64>,
    right: Option<u64>,
}

/// The same text as a binary tree, so that an edit does not go over all of it.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct TreeEditor {
    root: Option<u64>,
    branches: BTreeMap<u64, Branch>,
}

#[replicated(order = search)]
impl TreeEditor {
    #[guard(!self.branches.contains_key(&id) && anchor.is_none_or(|anchor| self.has(anchor)))]
    #[upholds(self.has(id))]
    pub fn insert_after(&mut self, anchor: Option<u64>, id: u64, letter: char) {
        let mut next = match anchor {
            Some(anchor) => self.branches[&anchor].right,
            None => self.root,
        };
        let mut successor = None;
        while let Some(branch) = next {
            (successor, next) = (Some(branch), self.branches[&branch].left);
        }
        match (successor, anchor) {
            (Some(successor), _) => self.branch(successor).left = Some(id),
            (None, Some(anchor)) => self.branch(anchor).right = Some(id),
            (None, None) => self.root = Some(id),
        }
        self.branches.insert(id, Branch { letter: Some(letter), left: None, right: None });
    }

    #[upholds(!self.has(id))]
    pub fn delete(&mut self, id: u64) {
        if let Some(branch) = self.branches.get_mut(&id) {
            branch.letter = None;
        }
    }

    pub fn has(&self, id: u64) -> bool {
        self.branches.get(&id).is_some_and(|branch| branch.letter.is_some())
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        let mut above = Vec::new();
        let mut next = self.root;
        loop {
            while let Some(id) = next {
                above.push(&self.branches[&id]);
                next = self.branches[&id].left;
            }
            let Some(branch) = above.pop() else { return text };
            text.extend(branch.letter);
            next = branch.right;
        }
    }

    fn branch(&mut self, id: u64) -> &mut Branch {
        self.branches.get_mut(&id).unwrap()
    }
}

/// The same text in the library's list, which the solver can read.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Text {
    pub letters: AnchoredList<char>,
}

#[replicated(order = resolve)]
impl Text {
    #[expect_free]
    pub fn insert_after(&mut self, anchor: Stamp, id: Stamp, letter: char) -> bool {
        self.letters.insert_after(anchor, id, letter)
    }

    #[expect_free]
    pub fn remove(&mut self, id: Stamp) {
        self.letters.remove(id);
    }
}

/// How many of each item are still to be bought.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Groceries {
    pub wanted: BTreeMap<String, u8>,
}

#[replicated(order = search)]
impl Groceries {
    #[upholds(self.wanted.contains_key(item))]
    pub fn add(&mut self, item: &str, count: u8) {
        *self.wanted.entry(item.to_owned()).or_default() += count;
    }

    #[guard(self.wanted.contains_key(item))]
    pub fn bought(&mut self, item: &str, count: u8) -> u8 {
        let wanted = self.wanted.get_mut(item).unwrap();
        *wanted = wanted.saturating_sub(count);
        *wanted
    }

    pub fn delete(&mut self, item: &str) {
        self.wanted.remove(item);
    }
}

//! What the compiler has shown the macro so far of the crate being compiled.
//!
//! No path leads from a type to its impls, so each impl reports here which items it names, and an
//! item reads its list once no more arrive. The compiler runs all of a crate's macros in one process.
//!
//! Nothing rests on the list being whole. Each impl checks in its last stage that it is on it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The id of a marked item. Ids sort in the order that their items were expanded.
pub type Id = String;

pub struct Census {
    /// Grows with each report, so that whoever waits can tell a round in which there was none.
    reports: u64,
    /// How many impls have begun, and not yet said what their headers name.
    unresolved_impls: usize,
    trait_names: BTreeSet<String>,
    items: BTreeMap<Id, Record>,
    /// The type of each impl that has a say in where a handle goes.
    owners: BTreeMap<Id, Id>,
    /// The impls that declared a handle without knowing their type.
    declared_alone: BTreeSet<Id>,
}

/// What is known of a struct, an enum or a trait.
#[derive(Default)]
struct Record {
    is_of_this_crate: bool,
    impls: BTreeSet<Id>,
    members: BTreeMap<Id, Member>,
    /// Whether the type has had its turn to declare a handle.
    has_had_its_turn: bool,
    /// The item beside which its handle stands.
    handle: Option<Id>,
}

/// An impl that has a say in where its type's handle goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Member {
    WithUpdates,
    WithoutUpdates,
    /// It says that the type needs no handle.
    Nested,
}

/// The impls of an item.
pub struct Listing {
    pub impls: Vec<Id>,
    /// The item beside which its handle stands.
    pub handle: Option<Id>,
}

pub fn census() -> MutexGuard<'static, Census> {
    static CENSUS: Mutex<Census> = Mutex::new(Census {
        reports: 0,
        unresolved_impls: 0,
        trait_names: BTreeSet::new(),
        items: BTreeMap::new(),
        owners: BTreeMap::new(),
        declared_alone: BTreeSet::new(),
    });
    CENSUS.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Census {
    pub fn reports(&self) -> u64 {
        self.reports
    }

    /// Notes the first stage of an item, and gives the item a number of its own.
    pub fn begin(&mut self) -> u64 {
        self.reports += 1;
        self.reports
    }

    pub fn begin_impl(&mut self) {
        self.unresolved_impls += 1;
    }

    pub fn has_unresolved_impls(&self) -> bool {
        self.unresolved_impls > 0
    }

    pub fn add_trait(&mut self, name: String) {
        self.trait_names.insert(name);
    }

    pub fn has_trait(&self, name: &str) -> bool {
        self.trait_names.contains(name)
    }

    pub fn add_own(&mut self, item: &Id) {
        self.record(item).is_of_this_crate = true;
    }

    pub fn is_own(&self, item: &Id) -> bool {
        self.items.get(item).is_some_and(|record| record.is_of_this_crate)
    }

    pub fn add_member(&mut self, owner: &Id, block: &Id, member: Member) {
        self.reports += 1;
        self.owners.insert(block.clone(), owner.clone());
        self.record(owner).members.insert(block.clone(), member);
    }

    /// Notes the marked items that the header of an impl names.
    pub fn resolve_impl(&mut self, block: &Id, named: &[Id]) {
        self.reports += 1;
        self.unresolved_impls = self.unresolved_impls.saturating_sub(1);
        let has_handle = self.declared_alone.contains(block);
        for item in named {
            let record = self.record(item);
            record.impls.insert(block.clone());
            if has_handle {
                record.handle.get_or_insert_with(|| block.clone());
            }
        }
    }

    /// Whether a type declares its handle itself. It is asked once.
    pub fn type_declares_handle(&mut self, owner: &Id) -> bool {
        let declares = self.place_handle(owner) == Some(owner);
        self.record(owner).has_had_its_turn = true;
        declares
    }

    /// Whether an impl with updates declares its type's handle. It is asked once.
    pub fn impl_declares_handle(&mut self, block: &Id, is_inherent: bool) -> bool {
        match self.owners.get(block).cloned() {
            Some(owner) if self.is_own(&owner) => self.place_handle(&owner) == Some(block),
            // Its type is not marked, or the path to it resolves only once this wait is over.
            _ if is_inherent => self.declared_alone.insert(block.clone()),
            _ => false,
        }
    }

    /// The first answer that names an item is final.
    fn place_handle(&mut self, owner: &Id) -> Option<&Id> {
        let record = self.record(owner);
        let is_nested = record.members.values().any(|&it| it == Member::Nested);
        let with_updates = record.members.iter().find(|&(_, &it)| it == Member::WithUpdates);
        if let (None, false, Some((first, _))) = (&record.handle, is_nested, with_updates) {
            let is_beside_type = record.members.len() > 1 && !record.has_had_its_turn;
            record.handle = Some(if is_beside_type { owner } else { first }.clone());
        }
        record.handle.as_ref()
    }

    pub fn listing(&mut self, item: &Id) -> Listing {
        self.add_own(item);
        let record = self.record(item);
        let handle = record.handle.clone().filter(|it| it == item || record.impls.contains(it));
        Listing { impls: record.impls.iter().cloned().collect(), handle }
    }

    fn record(&mut self, item: &Id) -> &mut Record {
        self.items.entry(item.clone()).or_default()
    }
}

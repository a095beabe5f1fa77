//! Follows the calls between marked functions.

use super::{Lowerer, refusals};
use crate::tree::DefId;
use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;
use std::collections::{BTreeMap, BTreeSet};
use syn::Error;

/// How long a chain of calls between marked functions may be. Those of one recursion count together.
pub(super) const CALL_DEPTH_LIMIT: usize = 32;

impl Lowerer<'_> {
    /// Reads some marked functions and all those that they call, and lists them.
    ///
    /// What is refused here depends on a function alone, and not on its callers. Another item may
    /// reach it through others, and must come to the same answer.
    pub(super) fn reach(&mut self, roots: impl IntoIterator<Item = DefId>) -> BTreeSet<DefId> {
        let mut calls = DiGraphMap::<DefId, ()>::new();
        let mut pending = Vec::from_iter(roots);
        let mut reached = BTreeSet::new();
        while let Some(function) = pending.pop() {
            if !reached.insert(function) {
                continue;
            }
            self.checked(function);
            calls.add_node(function);
            for (callee, _) in self.marked_callees(function) {
                calls.add_edge(function, callee, ());
                pending.push(callee);
            }
        }
        let mut depths = BTreeMap::new();
        // Each group of functions that call each other comes after all that it calls.
        for group in kosaraju_scc(&calls) {
            let deepest = group.iter().map(|&it| self.check_calls(it, &depths)).max();
            for &function in &group {
                self.declared[function.0].is_recursive =
                    group.len() > 1 || calls.contains_edge(function, function);
                depths.insert(function, deepest.unwrap_or_default() + group.len());
            }
        }
        reached
    }

    /// Whether nothing is refused in a marked function, nor in any that it calls.
    pub(super) fn is_readable(&mut self, function: DefId) -> bool {
        self.reach([function]).into_iter().all(|reached| {
            let declared = &self.declared[reached.0];
            let needs_tree = self.routine(reached).is_some_and(|routine| routine.is_read());
            declared.errors.is_empty() && (declared.checked.is_some() || !needs_tree)
        })
    }

    /// The marked functions that one calls, each with the position of the call.
    fn marked_callees(&self, function: DefId) -> Vec<(DefId, usize)> {
        let callees = self.declared[function.0].callees.iter().map(|&(callee, _)| callee).zip(0..);
        callees.filter(|&(callee, _)| self.routine(callee).is_some()).collect()
    }

    /// Refuses the calls of a function that cannot be followed, and gives the depth of the others.
    fn check_calls(&mut self, function: DefId, depths: &BTreeMap<DefId, usize>) -> usize {
        let mut deepest = 0;
        for (callee, position) in self.marked_callees(function) {
            let depth = depths.get(&callee).copied().unwrap_or_default();
            if depth >= CALL_DEPTH_LIMIT {
                self.refuse_call(function, position, refusals::deep_calls());
            } else if self.declared[callee.0].converts_error {
                self.refuse_call(function, position, refusals::UNSEEN_ERROR_CONVERSION.to_owned());
            } else {
                deepest = deepest.max(depth);
            }
        }
        deepest
    }

    fn refuse_call(&mut self, function: DefId, position: usize, problem: String) {
        let declared = &mut self.declared[function.0];
        if declared.errors.iter().all(|known| known.to_string() != problem) {
            let (_, call) = &declared.callees[position];
            declared.errors.push(Error::new_spanned(call, problem));
        }
    }
}

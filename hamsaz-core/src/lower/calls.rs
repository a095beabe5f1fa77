//! Follows the calls between marked functions.

use super::{Lowerer, refusals};
use crate::tree::DefId;
use std::collections::{BTreeMap, BTreeSet};
use syn::Error;

/// How long a chain of calls between marked functions may be.
pub(super) const CALL_DEPTH_LIMIT: usize = 32;

/// The length of the longest chain of calls from each function that has been visited.
type Depths = BTreeMap<DefId, usize>;

impl Lowerer<'_> {
    /// Reads some marked functions and all those that they call, and lists them.
    pub(super) fn reach(&mut self, roots: impl IntoIterator<Item = DefId>) -> BTreeSet<DefId> {
        let mut depths = Depths::new();
        for root in roots {
            self.visit(root, &mut Vec::new(), &mut depths);
        }
        depths.into_keys().collect()
    }

    /// Whether nothing is refused in a marked function, nor in any that it calls.
    pub(super) fn is_readable(&mut self, function: DefId) -> bool {
        self.reach([function]).into_iter().all(|reached| {
            let declared = &self.declared[reached.0];
            let has_body = self.routine(reached).is_some_and(|routine| routine.has_body);
            declared.errors.is_empty() && (declared.checked.is_some() || !has_body)
        })
    }

    /// Returns the length of the longest chain of calls from this function.
    fn visit(&mut self, function: DefId, stack: &mut Vec<DefId>, depths: &mut Depths) -> usize {
        if let Some(&depth) = depths.get(&function) {
            return depth;
        }
        self.checked(function);
        stack.push(function);
        let mut deepest = 0;
        for position in 0..self.declared[function.0].callees.len() {
            let (callee, _) = self.declared[function.0].callees[position];
            if self.routine(callee).is_none() {
                continue;
            }
            match self.visit_callee(callee, stack, depths) {
                Ok(depth) => deepest = deepest.max(depth),
                Err(problem) => self.refuse_call(function, position, problem),
            }
        }
        stack.pop();
        depths.insert(function, deepest + 1);
        deepest + 1
    }

    fn visit_callee(
        &mut self,
        callee: DefId,
        stack: &mut Vec<DefId>,
        depths: &mut Depths,
    ) -> Result<usize, String> {
        if stack.contains(&callee) {
            return Err(refusals::recursion());
        }
        if stack.len() > CALL_DEPTH_LIMIT {
            return Err(refusals::deep_calls());
        }
        let depth = self.visit(callee, stack, depths);
        if depth + stack.len() > CALL_DEPTH_LIMIT {
            return Err(refusals::deep_calls());
        }
        if self.declared[callee.0].converts_error {
            return Err(refusals::UNSEEN_ERROR_CONVERSION.to_owned());
        }
        Ok(depth)
    }

    fn refuse_call(&mut self, function: DefId, position: usize, problem: String) {
        let declared = &mut self.declared[function.0];
        if declared.errors.iter().all(|known| known.to_string() != problem) {
            let (_, call) = &declared.callees[position];
            declared.errors.push(Error::new_spanned(call, problem));
        }
    }
}

//! Follows the calls between marked functions.

use super::{Lowerer, refusals};
use crate::tree::DefId;
use std::collections::{BTreeMap, BTreeSet};
use syn::Error;

/// How long a chain of calls between marked functions may be.
pub(super) const CALL_DEPTH_LIMIT: usize = 32;

/// What is known of a function together with all that it calls.
#[derive(Clone, Copy)]
struct Reach {
    /// The length of the longest chain of calls.
    depth: usize,
    has_open_loop: bool,
}

type Visited = BTreeMap<DefId, Reach>;

impl Lowerer<'_> {
    /// Reads some marked functions and all those that they call, and lists them.
    pub(super) fn reach(&mut self, roots: impl IntoIterator<Item = DefId>) -> BTreeSet<DefId> {
        let mut visited = Visited::new();
        for root in roots {
            self.visit(root, &mut Vec::new(), &mut visited);
        }
        visited.into_keys().collect()
    }

    /// Whether nothing is refused in a marked function, nor in any that it calls.
    pub(super) fn is_readable(&mut self, function: DefId) -> bool {
        self.reach([function]).into_iter().all(|reached| {
            let declared = &self.declared[reached.0];
            let has_body = self.routine(reached).is_some_and(|routine| routine.has_body);
            declared.errors.is_empty() && (declared.checked.is_some() || !has_body)
        })
    }

    /// What is refused here depends on the function alone, and not on its callers. Another item may
    /// reach it through others, and must come to the same answer.
    fn visit(&mut self, function: DefId, stack: &mut Vec<DefId>, visited: &mut Visited) -> Reach {
        if let Some(&reach) = visited.get(&function) {
            return reach;
        }
        self.checked(function);
        stack.push(function);
        let mut reach = Reach { depth: 1, has_open_loop: self.declared[function.0].has_open_loop };
        for position in 0..self.declared[function.0].callees.len() {
            let (callee, _) = self.declared[function.0].callees[position];
            if self.routine(callee).is_none() {
                continue;
            }
            match self.visit_callee(function, callee, stack, visited) {
                Ok(inner) => {
                    reach.depth = reach.depth.max(inner.depth + 1);
                    reach.has_open_loop |= inner.has_open_loop;
                }
                Err(problem) => self.refuse_call(function, position, problem),
            }
        }
        stack.pop();
        visited.insert(function, reach);
        reach
    }

    fn visit_callee(
        &mut self,
        caller: DefId,
        callee: DefId,
        stack: &mut Vec<DefId>,
        visited: &mut Visited,
    ) -> Result<Reach, String> {
        if stack.contains(&callee) {
            return Err(refusals::recursion());
        }
        let reach = self.visit(callee, stack, visited);
        if reach.depth >= CALL_DEPTH_LIMIT {
            return Err(refusals::deep_calls());
        }
        if self.declared[callee.0].converts_error {
            return Err(refusals::UNSEEN_ERROR_CONVERSION.to_owned());
        }
        // The caller's own expansion knows nothing of the `order`, and so has no code for this.
        if reach.has_open_loop && !self.allows_open_loops(&self.declared[caller.0].signature.scope)
        {
            return Err(refusals::OPEN_LOOP_FROM_OUTSIDE.to_owned());
        }
        Ok(reach)
    }

    fn refuse_call(&mut self, function: DefId, position: usize, problem: String) {
        let declared = &mut self.declared[function.0];
        if declared.errors.iter().all(|known| known.to_string() != problem) {
            let (_, call) = &declared.callees[position];
            declared.errors.push(Error::new_spanned(call, problem));
        }
    }
}

//! Counts work, so that no input can hang the build.
//!
//! Each look at a term costs a step, and no walk over terms can avoid looking. Steps are counted
//! and never timed, so every machine refuses the same programs.

use super::abort::{self, Abort};
use super::term::Term;

/// How many steps one task may take: the first run of an update, a pair of updates, or a claim.
pub const WORK_LIMIT: u64 = 100_000_000;

/// Begins a task. It must not be called from within [`limited`].
pub fn renew() {
    Term::set_work_left(WORK_LIMIT);
}

/// Pays for work that looks at no terms.
pub fn spend(steps: usize) {
    let left = Term::work_left().checked_sub(steps as u64);
    Term::set_work_left(left.unwrap_or(0));
    if left.is_none() {
        Abort::OverBudget.raise();
    }
}

/// Runs a part of a task that may take no more than `limit` of the task's steps.
pub fn limited<T>(limit: u64, job: impl FnOnce() -> T) -> Result<T, Abort> {
    let reserved = Term::work_left().saturating_sub(limit);
    Term::set_work_left(Term::work_left() - reserved);
    let result = abort::catch(job);
    Term::set_work_left(Term::work_left() + reserved);
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A term of 65 nodes with 2^64 paths.
    fn shared() -> Term {
        (0..64).fold(Term::fresh_variables(1)[0], |term, _| term * term)
    }

    fn count_paths(term: Term) -> u64 {
        term.node().arguments.iter().map(|&part| count_paths(part)).sum::<u64>().max(1)
    }

    #[test]
    fn a_walk_that_does_not_remember_is_stopped() {
        let term = shared();
        assert_eq!(limited(10_000, || count_paths(term)), Err(Abort::OverBudget));
        assert_eq!(limited(10_000, || term.variables().len()), Ok(1));
    }

    #[test]
    fn a_part_draws_on_the_budget_of_its_task() {
        let outer = limited(100, || {
            assert_eq!(limited(30, || spend(31)), Err(Abort::OverBudget));
            assert_eq!(limited(1_000, || spend(60)), Ok(()));
            spend(11);
        });
        assert_eq!(outer, Err(Abort::OverBudget));
    }

    #[test]
    fn a_term_that_is_too_deep_for_the_stack_is_not_made() {
        let variable = Term::fresh_variables(1)[0];
        let deep = || (0..100_000).fold(variable, |term, _| term * variable);
        assert_eq!(abort::catch(deep), Err(Abort::OverBudget));
    }
}

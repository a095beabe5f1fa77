//! Remembers which of the user's expressions made each term, so that a report can name it.

use super::term::{Node, Op, Term};
use crate::ir::Site;
use rustc_hash::FxHashMap;
use std::cell::RefCell;

#[derive(Default)]
struct Origins {
    /// Terms are numbered as they are made. From each number on, this site was running.
    changes: Vec<(usize, Option<Site>)>,
    /// The hard terms that are an older one with other arguments.
    rewritten: FxHashMap<Term, Term>,
}

thread_local! {
    static ORIGINS: RefCell<Origins> = RefCell::default();
}

/// Says that the terms made from now on come from this site.
pub fn enter(site: Option<Site>) {
    let next = Term::count();
    ORIGINS.with_borrow_mut(|origins| match origins.changes.last_mut() {
        Some(last) if last.0 == next => last.1 = site,
        Some(last) if last.1 == site => {}
        _ => origins.changes.push((next, site)),
    });
}

impl Term {
    /// This term with other arguments. If it is of a kind that a solver finds hard, the result
    /// keeps its origin, whatever code caused the rewriting.
    pub(super) fn with_arguments(self, node: &Node, arguments: Vec<Term>) -> Term {
        let is_hard = match node.op {
            Op::Multiply | Op::Divide | Op::Modulo | Op::Bind(..) => true,
            Op::Apply(symbol) => symbol.declaration().approximates.is_some(),
            _ => false,
        };
        if !is_hard {
            return Term::rebuild(&node.op, arguments);
        }
        let first_new = Term::count();
        let result = Term::rebuild(&node.op, arguments);
        if result.number() >= first_new {
            ORIGINS.with_borrow_mut(|origins| origins.rewritten.insert(result, self));
        }
        result
    }

    /// The expression that first made it.
    pub fn origin(self) -> Option<Site> {
        ORIGINS.with_borrow(|Origins { changes, rewritten }| {
            let oldest =
                std::iter::successors(Some(self), |it| rewritten.get(it).copied()).last()?;
            let later = changes.partition_point(|&(first, _)| first <= oldest.number());
            changes[..later].last()?.1
        })
    }
}

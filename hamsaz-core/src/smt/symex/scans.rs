//! The meaning of a scan that leaves out entries which a call left alone.

use super::eval::{Evaluator, Flow, Stop};
use super::ordering::is_plainly_ordered;
use crate::ir::{Head, Order, Scan, Site, Type};
use crate::plan::ScanId;
use crate::smt::logic::term::{Declaration, Sort, Symbol, Term, Variable};
use crate::smt::values::fault::FaultKind;
use crate::smt::values::stream::Stream;
use crate::smt::values::table::{SHORT_ARRAY_LIMIT, Table};
use crate::smt::values::value::{Equality, Value};
use std::collections::BTreeSet;

/// How a run is to scan collections, and where it did.
#[derive(Clone, Default)]
pub struct Scans {
    pub narrowed: Vec<ScanId>,
    /// Leaves out the invariants of other names.
    pub only_invariant: Option<String>,
    /// Each site, with whether its collection lies in an element of another.
    pub reached: BTreeSet<(Site, bool)>,
}

impl<'p> Value<'p> {
    /// This state, with each collection knowing where it differs from `before`.
    pub fn compared_with(&self, before: &Self) -> Self {
        self.compared(before, Term::TRUE)
    }

    /// `existed` is whether `before` was there at all.
    fn compared(&self, before: &Self, existed: Term) -> Self {
        let parts = |parts: &[Self], existed: &dyn Fn(usize) -> Term| {
            let part = |(at, part): (usize, &Self)| part.compared(&before.part(at), existed(at));
            parts.iter().enumerate().map(part).collect()
        };
        match (self, before) {
            (Self::Tuple(fields), _) => Self::Tuple(parts(fields, &|_| existed)),
            (Self::Enum(tag, payloads), _) => {
                Self::Enum(*tag, parts(payloads, &|variant| existed & before.is_variant(variant)))
            }
            (Self::Table(now), Self::Table(old)) => {
                let existed = existed & old.member;
                let changed = !(existed & now.element.equals(&old.element, Equality::Sufficient));
                let element = now.element.compared(&old.element, existed);
                Table { changed, element, ..(**now).clone() }.into()
            }
            _ => self.clone(),
        }
    }
}

impl<'p> Evaluator<'p> {
    /// The keys that a scan of a collection of type `of` visits.
    pub(super) fn scan(&mut self, table: &Table<'p>, of: &Type) -> Flow<Stream<'p>> {
        let mut keys = table.typed_keys(self.program(), of);
        // A search for a witness would go through the elements one by one.
        if matches!(of.head, Head::Array(length) if length > SHORT_ARRAY_LIMIT)
            && self.semantics.bound.is_some()
        {
            self.fail_if(Term::TRUE, FaultKind::PastBound);
            return Err(Stop::Diverged);
        }
        if matches!(of.head, Head::Map(Order::Sorted) | Head::Set(Order::Sorted))
            && !is_plainly_ordered(self.program(), &of.arguments[0])
        {
            let rank = self.sort_key(&keys.item, &of.arguments[0])?;
            keys = match keys.is_told_apart_by(&rank) {
                true => Stream { rank, ..keys },
                false => keys.sorted(&rank),
            };
        }
        let is_sortable = self.site.is_some_and(|site| self.program().sortable.contains(&site));
        if of.is_hashed()
            && is_sortable
            && self.has_fixed_order()
            && self.program().has_fixed_order(&of.arguments[0])
        {
            keys.is_unordered = false;
        }
        let Some(site) = self.site.filter(|_| !matches!(of.head, Head::Array(_))) else {
            return Ok(keys);
        };
        let own = &keys.domain.variables;
        let is_inner = keys.member.variables().iter().any(|it| !own.contains(&it.term()));
        self.scans.reached.insert((site, is_inner));
        match self.program().scans.get(&site) {
            Some(Scan::Narrowable(id)) if self.scans.narrowed.contains(id) => {}
            _ => return Ok(keys),
        }
        // A replica may visit any other entries too, and other ones in each collection.
        let changed = table.changed.substitute(&table.keys, own);
        let terms = [table.get(own).terms(), vec![keys.member, changed], own.clone()].concat();
        let variables = terms.iter().flat_map(|term| term.variables());
        let in_scope = variables.filter(|it| !matches!(it, Variable::Key { .. }));
        let arguments: BTreeSet<Term> = in_scope.map(Variable::term).collect();
        let is_extra = Symbol::fresh(Declaration::of(Sort::Bool));
        Ok(keys.filtered(changed | is_extra.of(&Vec::from_iter(arguments))))
    }
}

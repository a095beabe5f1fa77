//! What a plan comes to: how its updates run, and which one change would help the most.

use super::text::{self, Runs};
use super::{Conflict, MethodId, Plan, Report};
use std::collections::BTreeSet;

/// The summary, as labelled lines.
pub fn lines(plan: &Plan) -> Vec<(&'static str, String)> {
    let report = plan.report();
    let table = plan.coordinated();
    let group = |method| match Runs::of(plan, method) {
        Runs::Locally => "local",
        Runs::BesideRare => "local but for #[rare]",
        Runs::InEscrow => "in escrow",
        _ if table.conflicts_of(method).any(|(_, key)| key.is_always()) => "ordered, with no key",
        Runs::UnderPermit | Runs::Ordered => "ordered by key",
    };
    let labels =
        ["local", "local but for #[rare]", "in escrow", "ordered by key", "ordered, with no key"];
    let line = |label| {
        let members: Vec<_> = table.methods().filter(|&method| group(method) == label).collect();
        let counted = format!("{} of {}", members.len(), report.methods.len());
        (!members.is_empty()).then(|| (label, format!("{counted} ({})", report.names(members))))
    };
    let mut lines: Vec<_> = labels.into_iter().filter_map(line).collect();
    if report.reordering.is_none() {
        lines.extend(best_change(report).map(|change| ("best change", change)));
        lines.extend(best_rare_mark(plan).map(|mark| ("if rare", mark)));
    }
    lines
}

/// The change that frees the most updates, or failing that removes the most conflicts.
fn best_change(report: &Report) -> Option<String> {
    let ends = |conflict: &Conflict| [conflict.left, conflict.right];
    let effect = |change| {
        let (removed, left): (Vec<_>, Vec<_>) =
            report.conflicts.iter().partition(|it| it.changes == std::slice::from_ref(change));
        let still_bound: BTreeSet<_> = left.into_iter().flat_map(ends).collect();
        let count = removed.len();
        let freed = &BTreeSet::from_iter(removed.into_iter().flat_map(ends)) - &still_bound;
        (freed, count, change)
    };
    let changes: BTreeSet<_> = report.conflicts.iter().flat_map(|it| &it.changes).collect();
    let effects = changes.into_iter().rev().map(effect).filter(|(_, removed, _)| *removed > 0);
    let (freed, removed, change) =
        effects.max_by_key(|(freed, removed, _)| (freed.len(), *removed))?;
    let mut line = format!(
        "{change}, which removes {removed} of {}",
        text::counted(report.conflicts.len(), "conflict")
    );
    if !freed.is_empty() {
        line += &format!(" and frees {}", report.names(freed));
    }
    Some(line)
}

/// The update that keeps the most others from running locally.
fn best_rare_mark(plan: &Plan) -> Option<String> {
    let report = plan.report();
    let table = plan.table();
    let is_rare = |method: MethodId| report.methods[method.index()].is_rare;
    let already = table.local_beside(is_rare);
    let gain = |marked| {
        let mut local = table.local_beside(|method| method == marked || is_rare(method));
        local.retain(|method| !already.contains(method));
        (local, marked)
    };
    let candidates = table.methods().filter(|it| !already.contains(it));
    let (local, marked) = candidates.map(gain).max_by_key(|(local, _)| local.len())?;
    (!local.is_empty()).then(|| {
        let name = report.name(marked);
        format!("#[rare] on `{name}` lets {} run locally between its calls", report.names(local))
    })
}

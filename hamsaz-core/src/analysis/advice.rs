//! Puts a remedy into words, unless some update of the object stands against it.

use super::remedy::{Change, Remedy, Shape};
use super::tasks::OfUpdate;
use crate::plan::Conflict;

/// Gives a conflict its advice, and the changes that would remove it.
pub fn give(conflict: &mut Conflict, remedy: &Remedy, updates: &[OfUpdate]) {
    let is_free = |place: &String| updates.iter().all(|it| !it.usage.relies_on.contains(place));
    let is_allowed = |change: &Change| match change {
        Change::Retype(place, _) => is_free(place),
        Change::AllowStale(_) | Change::Widen { .. } => true,
    };
    let Remedy { changes, logs } = remedy;
    if changes.is_empty() || !changes.iter().all(is_allowed) {
        let one_cause = |log| {
            let change = Change::Retype(String::clone(log), Shape::Log).in_brief();
            format!("the order of `{log}` is one cause, though not the only one: {change}")
        };
        conflict.advice = logs.iter().filter(|log| is_free(log)).map(one_cause).collect();
        return;
    }
    conflict.changes = changes.iter().map(Change::in_brief).collect();
    conflict.advice = changes.iter().map(|change| change.in_full(changes.len() == 1)).collect();
    if changes.len() > 1 {
        conflict.advice.push(format!("it takes these {} changes together", changes.len()));
    }
}

impl Change {
    fn in_brief(&self) -> String {
        match self {
            Self::Retype(place, Shape::Log) => format!("make `{place}` a `BTreeSet`"),
            Self::Retype(place, Shape::Register) => format!("make `{place}` an `LwwRegister`"),
            Self::Retype(place, Shape::Set) => format!("make `{place}` an `OrSet`"),
            Self::Retype(place, Shape::Map) => format!("make `{place}` an `LwwMap`"),
            Self::AllowStale(update) => format!("mark `{update}` #[allow_stale]"),
            Self::Widen { is_int: true } => "bound what is added to each `Int`".to_owned(),
            Self::Widen { is_int: false } => "count in `Int` where a sum can overflow".to_owned(),
        }
    }

    fn in_full(&self, is_only_one: bool) -> String {
        match self {
            Self::Retype(place, Shape::Log) => format!(
                "updates only add to `{place}`, and pushes do not commute: if its entries can be \
                 sorted by a time or an id that makes each unique, keep them in a `BTreeSet`"
            ),
            Self::Retype(place, Shape::Register) => format!(
                "for `{place}`, use `hamsaz::types::LwwRegister`, where the greatest stamp wins and \
                 the other write is lost"
            ),
            Self::Retype(place, Shape::Set) => format!(
                "for `{place}`, use `hamsaz::types::OrSet`, where an insertion wins, or \
                 `TwoPhaseSet`, where removal is final"
            ),
            Self::Retype(place, Shape::Map) => format!(
                "for `{place}`, use `hamsaz::types::LwwMap`, where the greatest stamp wins and the \
                 other write is lost"
            ),
            Self::AllowStale(update) => format!(
                "the result of `{update}` only reports the state: mark it #[allow_stale], unless it \
                 is an id or a ticket, which two callers could then both get"
            ),
            Self::Widen { is_int } => {
                let how = if is_only_one { "only" } else { "in part" };
                let remedy = match is_int {
                    true => {
                        "an update can make this `Int` grow too fast to be treated as unbounded, \
                         so bound what is added to it with a narrower type"
                    }
                    false => {
                        "use `Int` or `hamsaz::types::Counter`, or `saturating_*` or `wrapping_*` \
                         arithmetic"
                    }
                };
                format!("the calls conflict {how} because an integer can overflow: {remedy}")
            }
        }
    }
}

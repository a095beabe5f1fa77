//! Tells `tracing` how the members, the versions and the plans change, and of rejected timers.

use crate::format::client::NodeReport;
use crate::format::encoding::Open;

/// Reports what differs between two reports of one node.
pub fn report_changes(before: &NodeReport, now: &NodeReport) {
    for Open(member) in &now.members {
        let peer = member.id.0;
        let earlier = before.members.iter().map(|it| &it.0).find(|it| it.id == member.id);
        match earlier {
            None => tracing::info!(peer, address = member.address, "a member was added"),
            Some(it) if !it.votes && member.votes => tracing::info!(peer, "a member got its vote"),
            Some(_) => {}
        }
        match (earlier.is_some_and(|it| it.reachable), member.reachable) {
            (true, false) => tracing::warn!(peer, "a member has fallen silent"),
            (false, true) => tracing::info!(peer, "a member answers"),
            _ => {}
        }
    }
    for Open(earlier) in &before.members {
        if now.members.iter().all(|it| it.0.id != earlier.id) {
            tracing::info!(peer = earlier.id.0, "a member was removed");
        }
    }
    for (Open(earlier), Open(kind)) in before.types.iter().zip(&now.types) {
        if earlier.version != kind.version {
            tracing::info!(
                r#type = kind.name,
                version = kind.version.map(|it| it.0),
                "a version is in force"
            );
        }
        if earlier.pending_plan.is_some() && kind.pending_plan.is_none() {
            tracing::info!(r#type = kind.name, "this program's plan is in force");
        }
        let rejected =
            kind.side_effects.rejected_timers.saturating_sub(earlier.side_effects.rejected_timers);
        if rejected > 0 {
            let latest = kind.side_effects.latest_rejected_timers.last();
            tracing::warn!(
                r#type = kind.name,
                count = rejected,
                latest,
                "scheduled calls were rejected"
            );
        }
        if kind.side_effects.consumers_past_retention
            > earlier.side_effects.consumers_past_retention
        {
            tracing::warn!(
                r#type = kind.name,
                "events were dropped before a consumer acknowledged them"
            );
        }
        let obstacles = [
            (&earlier.pending_upgrade, &kind.pending_upgrade),
            (&earlier.pending_plan, &kind.pending_plan),
        ];
        for why in obstacles.into_iter().filter(|(was, is)| was != is).flat_map(|(_, is)| is) {
            tracing::info!(r#type = kind.name, "{why}");
        }
    }
}

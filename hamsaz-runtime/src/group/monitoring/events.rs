//! Tells `tracing` how the members and the versions change.

use crate::api::status::Status;

/// Reports what differs between two statuses of one node.
pub fn report_changes(before: &Status, now: &Status) {
    for member in &now.members {
        let peer = member.id;
        let earlier = before.members.iter().find(|it| it.id == member.id);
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
    for gone in before.members.iter().filter(|it| now.members.iter().all(|now| now.id != it.id)) {
        tracing::info!(peer = gone.id, "a member was removed");
    }
    for (earlier, kind) in before.types.iter().zip(&now.types) {
        if earlier.version != kind.version {
            tracing::info!(r#type = kind.name, version = kind.version, "a version is in force");
        }
        if let Some(why) = &kind.pending_upgrade
            && earlier.pending_upgrade != kind.pending_upgrade
        {
            tracing::info!(r#type = kind.name, "{why}");
        }
    }
}

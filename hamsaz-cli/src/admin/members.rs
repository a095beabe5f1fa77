//! `members` and `evict`: who is in the cluster.

use super::plainly;
use super::progress::spin;
use super::report::Report;
use super::target::{Target, connect};
use anyhow::{Context, Result, bail};
use hamsaz_runtime::{Member, Node, tooling};
use serde_json::json;
use std::time::Duration;

/// How long a node that its peers do not hear has to show that it is alive.
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(clap::Subcommand)]
pub enum Change {
    /// Add a node, which is started with `join = true`, before or after
    Add {
        /// An id that the cluster has never had
        id: u64,
        /// Its host:port
        address: String,
    },
    /// Retire a running node: it stops taking calls, and logs those that it has answered
    Remove {
        /// The node's id
        id: u64,
    },
    /// Add a node, and evict the one whose place it takes
    Replace {
        /// The id of the node that is lost
        old: u64,
        /// An id that the cluster has never had
        new: u64,
        /// The new node's host:port
        address: String,
        /// Even if the old node still answers
        #[arg(long)]
        force: bool,
    },
}

pub async fn change(target: &Target, change: Option<Change>) -> Result<Report> {
    let node = target.connect().await?;
    match change {
        None => list(&node).await,
        Some(Change::Add { id, address }) => {
            let added = spin("Adding", node.add_node(id, address)).await;
            added.map_err(plainly).with_context(|| format!("cannot add node {id}"))?;
            let text = format!("Added node {id}. It votes once it has caught up.\n");
            Ok(Report::new(text, json!({ "added": id })))
        }
        Some(Change::Remove { id }) => retire(target, &node, id).await,
        Some(Change::Replace { old, new, address, force }) => {
            if !force {
                refuse_if_alive(target, &node, old).await?;
            }
            let replaced = spin("Replacing", node.replace_node(old, new, address)).await;
            replaced.map_err(plainly).with_context(|| format!("cannot replace node {old}"))?;
            let text = format!(
                "Removed node {old}, and added node {new}. It votes once it has caught up.\n"
            );
            Ok(Report::new(text, json!({ "added": new, "removed": old })))
        }
    }
}

pub async fn evict(target: &Target, id: u64, force: bool) -> Result<Report> {
    let node = target.connect().await?;
    if !force {
        refuse_if_alive(target, &node, id).await?;
    }
    remove(&node, id).await
}

async fn refuse_if_alive(target: &Target, node: &Node, id: u64) -> Result<()> {
    let Some(member) = member(node, id).await? else { return Ok(()) };
    let probe = tooling::client_of_member(&target.client()?, &member).timeout(PROBE_TIMEOUT);
    if member.reachable || spin("Checking", connect(probe)).await.is_ok() {
        bail!(
            "node {id} still answers. `cargo hamsaz members remove {id}` saves its calls first; \
             --force does not"
        );
    }
    Ok(())
}

/// Only the node itself can stop its calls before it flushes.
async fn retire(target: &Target, node: &Node, id: u64) -> Result<Report> {
    let Some(leaver) = member(node, id).await? else { return remove(node, id).await };
    let advice = match leaver.reachable {
        true => "Give that node's own file, or an admin's".to_owned(),
        false => format!("To give up the calls that only it has, run `cargo hamsaz evict {id}`"),
    };
    let itself = target.connect_by(tooling::client_of_member(&target.client()?, &leaver)).await;
    let itself = itself.with_context(|| format!("node {id} must retire itself. {advice}"))?;
    match remove(&itself, id).await {
        // It may have stopped before its answer was out.
        Err(_) if matches!(member(node, id).await, Ok(None)) => Ok(removed(id)),
        outcome => outcome,
    }
}

async fn list(node: &Node) -> Result<Report> {
    let status = node.status().await?;
    let line = |Member { id, address, votes, reachable, .. }: &Member| {
        let role = match (status.leader == Some(*id), votes) {
            (true, _) => "leader",
            (false, true) => "voter",
            (false, false) => "joining",
        };
        format!("{id:<4} {role:<8} {address}{}\n", if *reachable { "" } else { "  (silent)" })
    };
    let json = json!({ "seen_by": status.id, "leader": status.leader, "members": status.members });
    Ok(Report::new(String::from_iter(status.members.iter().map(line)), json))
}

async fn member(node: &Node, id: u64) -> Result<Option<Member>> {
    Ok(node.status().await?.members.into_iter().find(|member| member.id == id))
}

async fn remove(node: &Node, id: u64) -> Result<Report> {
    let outcome = spin("Removing", node.remove_node(id)).await;
    outcome.map_err(plainly).with_context(|| format!("cannot remove node {id}"))?;
    Ok(removed(id))
}

fn removed(id: u64) -> Report {
    Report::new(format!("Removed node {id}.\n"), json!({ "removed": id }))
}

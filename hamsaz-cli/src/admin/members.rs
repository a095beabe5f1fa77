//! `members` and `evict`: who is in the cluster.

use super::progress::spin;
use super::report::Report;
use super::target::Target;
use anyhow::{Context, Result, bail};
use hamsaz_runtime::{Member, Node, tooling};
use serde_json::json;

#[derive(clap::Subcommand)]
pub enum Change {
    /// Add a node, which is started with `join = true`, before or after
    Add {
        /// An id that the cluster has never had
        id: u64,
        /// Its host:port
        address: String,
    },
    /// Retire a running node, after its calls have reached the log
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
    },
}

pub async fn change(target: &Target, change: Option<Change>) -> Result<Report> {
    let node = target.connect().await?;
    match change {
        None => list(&node).await,
        Some(Change::Add { id, address }) => {
            let added = spin("Adding", node.add_node(id, address)).await;
            added.with_context(|| format!("cannot add node {id}"))?;
            let text = format!("Added node {id}. It votes once it has caught up.\n");
            Ok(Report::new(text, json!({ "added": id })))
        }
        Some(Change::Remove { id }) => {
            if let Some(member) = member(&node, id).await? {
                flush(target, &member).await.with_context(|| {
                    format!("node {id} may have calls that are not in the log. To give them up, run `cargo hamsaz evict {id}`")
                })?;
            }
            remove(&node, id).await
        }
        Some(Change::Replace { old, new, address }) => {
            let replaced = spin("Replacing", node.replace_node(old, new, address)).await;
            replaced.with_context(|| format!("cannot replace node {old}"))?;
            let text = format!("Added node {new}, and removed node {old}.\n");
            Ok(Report::new(text, json!({ "added": new, "removed": old })))
        }
    }
}

pub async fn evict(target: &Target, id: u64, force: bool) -> Result<Report> {
    let node = target.connect().await?;
    if !force && member(&node, id).await?.is_some_and(|member| member.reachable) {
        bail!(
            "node {id} still answers. `cargo hamsaz members remove {id}` saves its calls first; \
             --force does not"
        );
    }
    remove(&node, id).await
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

async fn flush(target: &Target, member: &Member) -> Result<()> {
    let client = tooling::client_of_member(&target.client()?, member);
    Ok(spin("Flushing", target.connect_by(client).await?.flush()).await?)
}

async fn remove(node: &Node, id: u64) -> Result<Report> {
    let removed = spin("Removing", node.remove_node(id)).await;
    removed.with_context(|| format!("cannot remove node {id}"))?;
    Ok(Report::new(format!("Removed node {id}.\n"), json!({ "removed": id })))
}

//! `upgrade`: waits until the cluster runs the newest code that any member has.

use super::plainly;
use super::progress::spin;
use super::report::Report;
use super::target::Target;
use anyhow::{Context, Result};
use hamsaz_runtime::{Node, Status, tooling};
use serde_json::json;

pub async fn wait(target: &Target) -> Result<Report> {
    let mut status = upgraded(&target.connect().await?).await?;
    // A node waits only for its own program's code, and this one may have the old program.
    if let Some(ahead) = status.members.iter().find(|member| member.has_newer_code) {
        let node = target.connect_by(tooling::client_of_member(&target.client()?, ahead)).await;
        let node = node.with_context(|| {
            format!(
                "node {} has newer code than node {}, so the upgrade is not done",
                ahead.id, status.id
            )
        })?;
        status = upgraded(&node).await?;
    }
    let versions = status.types.iter().filter_map(|it| Some((&it.name, it.version?)));
    let text = versions.map(|(name, version)| format!("{name} is at version {version}.\n"));
    Ok(Report::new(text.collect::<String>(), json!({ "types": status.types })))
}

async fn upgraded(node: &Node) -> Result<Status> {
    spin("Upgrading", node.upgrade()).await.map_err(plainly).context("cannot upgrade")?;
    node.status().await.map_err(plainly)
}

//! `status`: what each node knows, side by side.

use super::progress;
use super::report::Report;
use super::target::{Target, connect};
use anyhow::{Result, bail};
use hamsaz_runtime::{Client, Status, tooling};
use serde_json::json;

pub async fn of_each_node(target: &Target) -> Result<Report> {
    let clients = tooling::client_of_each_node(&target.client()?).into_iter();
    let asked = Vec::from_iter(clients.map(|(id, client)| (id, tokio::spawn(ask(client)))));
    let mut text = String::new();
    let mut nodes = Vec::new();
    let mut answers = Vec::new();
    for (id, answer) in asked {
        match progress::spin("Asking each node", answer).await? {
            Ok(status) => {
                text += &format!("{status}\n");
                nodes.push(json!({ "id": id, "status": status }));
                answers.push(status);
            }
            Err(why) => {
                text += &format!("node {id}: {why}\n");
                nodes.push(json!({ "id": id, "error": why.to_string() }));
            }
        }
    }
    if answers.is_empty() {
        bail!("no node gave its status\n{}", text.trim_end());
    }
    let healthy = answers.len() == nodes.len() && answers.iter().all(is_healthy);
    Ok(Report::new(text, json!({ "healthy": healthy, "nodes": nodes })).found_fault(!healthy))
}

async fn ask(client: Client) -> Result<Status> {
    Ok(connect(client).await?.status().await?)
}

fn is_healthy(status: &Status) -> bool {
    status.leader.is_some()
        && status.alarms.is_empty()
        && status.members.iter().all(|member| member.reachable)
}

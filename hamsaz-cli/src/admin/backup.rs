//! `backup` and `restore`: a cluster's objects to a file, and back.

use super::progress;
use super::report::Report;
use super::target::Target;
use anyhow::{Context, Result, anyhow, ensure};
use hamsaz_runtime::{Config, Node, tooling};
use serde_json::json;
use std::convert::Infallible;
use std::fs;
use std::path::Path;
use std::time::Duration;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(600);

pub async fn save(target: &Target, file: &Path, salvage: Option<u64>) -> Result<Report> {
    let mut client = target.client()?;
    if let Some(id) = salvage {
        let mut each = tooling::client_of_each_node(&client).into_iter();
        let found = each.find_map(|(it, client)| (it == id).then_some(client));
        client = found.with_context(|| {
            format!("the configuration file has no node {id}: add it to `nodes`")
        })?;
    }
    let node = target.connect_by(client).await?.with_timeout(target.timeout_or(DEFAULT_TIMEOUT));
    let work = async {
        if salvage.is_some() { node.salvage(file).await } else { node.backup(file).await }
    };
    tokio::select! {
        saved = work => saved.context("no backup was written")?,
        never = show_download(&node) => match never {},
    }
    let name = file.display().to_string();
    let bytes = fs::metadata(file)?.len();
    let text = format!("Wrote {name}: {bytes} bytes from node {}.\n", node.id());
    Ok(Report::new(text, json!({ "file": name, "bytes": bytes, "node": node.id() })))
}

async fn show_download(node: &Node) -> Infallible {
    let bar = progress::spinner("Taking the backup");
    loop {
        if let (received, total @ 1..) = tooling::download_progress(node) {
            progress::count_bytes(&bar, "Downloading", total);
            bar.set_position(received as u64);
        }
        tokio::time::sleep(progress::REDRAW_EVERY).await;
    }
}

pub fn restore(file: &Path, config: &Path) -> Result<Report> {
    ensure!(
        !tooling::is_client_file(config),
        "{} is a client's file: a restore needs that of the node",
        config.display()
    );
    let config = Config::from_file(config)?;
    let bar = progress::spinner("Reading the backup");
    let backup = fs::read(file).with_context(|| format!("cannot read {}", file.display()))?;
    progress::count_bytes(&bar, "Restoring", backup.len());
    let (directory, log_index) =
        tooling::stage_backup(&config, &backup, |it| bar.inc(it as u64))
            .map_err(|why| anyhow!("cannot restore {}: {why}", file.display()))?;
    let directory = directory.display().to_string();
    let text = format!("The node will start from this backup, which is now in {directory}.\n");
    Ok(Report::new(text, json!({ "data_dir": directory, "log_index": log_index })))
}

//! The commands that operate a running cluster.

mod backup;
mod members;
mod progress;
mod report;
mod status;
mod target;
mod upgrade;

use anyhow::{Context, Result, anyhow};
use clap::Subcommand;
use hamsaz_runtime::Error;
use report::Report;
use std::path::PathBuf;
use std::process::ExitCode;
use target::Target;

#[derive(Subcommand)]
pub enum Command {
    /// Ask each node what it knows; fail if one is silent, leaderless or alarmed
    Status(Target),
    /// List the members, or change them
    Members {
        #[command(subcommand)]
        change: Option<members::Change>,
        #[command(flatten)]
        target: Target,
    },
    /// Remove a node that does not answer, giving up the calls that only it has
    Evict {
        /// The node's id
        id: u64,
        /// Even if the node still answers
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        target: Target,
    },
    /// Wait until the cluster runs its nodes' newest code, or say what is in the way
    Upgrade(Target),
    /// Write all objects to a file, while calls go on
    Backup {
        /// The file; an earlier backup in it is replaced whole or not at all
        file: PathBuf,
        /// Save what this node alone shows, when the majority is lost for good
        #[arg(long, value_name = "ID")]
        salvage: Option<u64>,
        #[command(flatten)]
        target: Target,
    },
    /// Check a backup, and make it the data of a node that has none
    Restore {
        /// The backup
        #[arg(value_name = "BACKUP")]
        file: PathBuf,
        /// The node's configuration file
        #[arg(short, long, value_name = "FILE", env = target::CONFIG_VARIABLE)]
        config: PathBuf,
        /// Print the outcome as JSON
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.context("cannot start a runtime")?;
        let as_json = match &self {
            Self::Restore { json, .. } => *json,
            Self::Status(target)
            | Self::Upgrade(target)
            | Self::Members { target, .. }
            | Self::Evict { target, .. }
            | Self::Backup { target, .. } => target.json,
        };
        report::print(runtime.block_on(self.report()), as_json)
    }

    async fn report(self) -> Result<Report> {
        match self {
            Self::Status(target) => status::of_each_node(&target).await,
            Self::Members { change, target } => members::change(&target, change).await,
            Self::Evict { id, force, target } => members::evict(&target, id, force).await,
            Self::Upgrade(target) => upgrade::wait(&target).await,
            Self::Backup { file, salvage, target } => backup::save(&target, &file, salvage).await,
            Self::Restore { file, config, .. } => backup::restore(&file, &config),
        }
    }
}

/// An error without the words that are meant for a call.
fn plainly(error: Error) -> anyhow::Error {
    match error {
        Error::Argument { reason, .. } | Error::Unavailable { reason, .. } => anyhow!(reason),
        Error::Unknown { reason, .. } => {
            anyhow!("{reason}. It may still happen, and is safe to repeat")
        }
        other => other.into(),
    }
}

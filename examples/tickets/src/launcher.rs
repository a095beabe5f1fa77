//! Runs each node as a process, and starts one again if it is killed.

use crate::{NODES, Settings};
use anyhow::{Context, Result, ensure};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use std::{env, thread};

/// Long enough to watch the other two go on without it.
const RESTART_DELAY: Duration = Duration::from_secs(3);

/// Returns as soon as one node fails. The others then end with this process.
pub fn run(settings: &Settings) -> Result<()> {
    println!(
        "Open any node's address. Its data is in {}. Stop with Ctrl-C.",
        settings.data.display()
    );
    let (failures, failure) = mpsc::channel();
    for id in NODES {
        let failures = failures.clone();
        thread::spawn(move || failures.send(keep_running(id)));
    }
    failure.recv()?
}

fn keep_running(id: u64) -> Result<()> {
    loop {
        let mut node = Command::new(env::current_exe()?)
            .args(env::args_os().skip(1))
            .arg(format!("--node={id}"))
            .stdin(Stdio::piped())
            .spawn()
            .with_context(|| format!("cannot start node {id}"))?;
        // `wait` would close it, and so end the node.
        let _lifeline = node.stdin.take();
        let status = node.wait()?;
        ensure!(status.code().is_none(), "node {id} ended with {status}");
        println!("node {id} was killed, and starts again in {RESTART_DELAY:?}");
        thread::sleep(RESTART_DELAY);
    }
}

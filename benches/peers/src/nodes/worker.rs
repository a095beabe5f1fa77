//! One durable node and its callers. It answers each line of JSON on its input with another.

use super::rubis;
use super::workload::{Account, Mode, Script, Turn, Workload};
use crate::load::{self, Pace, Target};
use crate::tally::Answer;
use anyhow::{Context, Result};
use hamsaz::{CallOptions, Config, Control, Node, Replica, Replicated};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

/// The first line. The certificates are in the working directory.
#[derive(Serialize, Deserialize)]
pub struct Setup {
    pub workload: Workload,
    pub id: u64,
    /// Where this node finds each node, itself included.
    pub addresses: Vec<SocketAddr>,
}

#[derive(Serialize, Deserialize)]
pub enum Order {
    NameLeader,
    Disconnect,
    Reconnect,
    SetPolicy(Mode),
    Generate(Pace, Duration),
    HashState,
}

struct Callers<S: Script> {
    script: S,
    control: Control<S::Object>,
    /// The replica, if its calls give receipts.
    reordering: Option<Replica<S::Object>>,
    node: u32,
    nodes: u32,
    calls: AtomicU32,
}

impl<S: Script> Target for Callers<S> {
    async fn call(&self, caller: u32) -> Result<Answer> {
        let number = self.calls.fetch_add(1, Ordering::Relaxed);
        let (method, call) =
            self.script.pick(Turn { node: self.node, nodes: self.nodes, caller, number });
        let answer = match &self.reordering {
            None => self.control.call_with_path(call, CallOptions::new()).await,
            Some(replica) => match replica.propose(call).await {
                Ok(receipt) => (Ok(()), Some(receipt.path())),
                Err(why) => (Err(why), None),
            },
        };
        match answer {
            (Err(no_verdict), None) if !no_verdict.is_rejection() => Err(no_verdict.into()),
            (result, path) => {
                let is_local = path.is_some_and(|path| path.is_local());
                Ok(Answer { method, is_local, is_rejected: result.is_err() })
            }
        }
    }
}

pub fn serve() -> Result<()> {
    let first = io::stdin().lines().next().context("a worker needs its setup")?;
    let setup: Setup = serde_json::from_str(&first?)?;
    match setup.workload {
        Workload::Bank(script) => serve_script(&setup, script),
        Workload::Rubis => serve_script(&setup, rubis::Coordinated),
        Workload::ReorderedRubis => serve_script(&setup, rubis::Reordered),
        Workload::Account => serve_script(&setup, Account),
        Workload::Courseware(script) => serve_script(&setup, script),
    }
}

fn serve_script<S: Script>(&Setup { id, ref addresses, .. }: &Setup, script: S) -> Result<()> {
    let mut config = Config::new(id, format!("data-{id}"))
        .listen(addresses[id as usize - 1].to_string())
        .tls("ca.pem", format!("node-{id}.pem"), format!("node-{id}.key"))
        .timeout(Duration::from_secs(30));
    for (peer, address) in (1..).zip(addresses) {
        config = config.peer(peer, address.to_string());
    }
    // The callers do no I/O; the node has its own thread for that.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
    let handle = runtime.block_on(Node::start(config, S::initial()))?;
    let replica = handle.as_ref();
    let node = id as u32 - 1;
    let nodes = addresses.len() as u32;
    let reordering = S::Object::plan().report().reordering.as_ref().map(|_| replica.clone());
    let callers = Arc::new(Callers {
        script,
        control: replica.control(),
        reordering,
        node,
        nodes,
        calls: 0.into(),
    });
    for line in io::stdin().lines() {
        let order = serde_json::from_str(&line?)?;
        println!("{}", runtime.block_on(obey(order, replica, &callers))?);
    }
    Ok(())
}

async fn obey<S: Script>(
    order: Order,
    replica: &Replica<S::Object>,
    callers: &Arc<Callers<S>>,
) -> Result<Value> {
    let control = &callers.control;
    Ok(match order {
        Order::NameLeader => json!(control.status().await?.leader),
        Order::Disconnect => json!(control.disconnect().await),
        Order::Reconnect => json!(control.reconnect().await),
        Order::SetPolicy(mode) => match mode.policy() {
            Some(policy) => json!(control.set_policy(policy).await?),
            None => Value::Null,
        },
        Order::Generate(pace, length) => {
            let started = Instant::now();
            let mut tally = load::generate(callers, pace, length).await?;
            // A rate counts only if replication keeps up with it.
            replica.flush().await?;
            tally.elapsed = started.elapsed();
            json!(tally)
        }
        Order::HashState => {
            let state = format!("{:?}", replica.latest().await?);
            json!(BuildHasherDefault::<DefaultHasher>::new().hash_one(state))
        }
    })
}

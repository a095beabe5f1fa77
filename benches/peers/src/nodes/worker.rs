//! One durable node and its callers. It answers each line of JSON on its input with another.

use super::workload::{Account, Mode, Script, Turn, Workload};
use super::{rubis, tags, tpcc};
use crate::load::{self, Pace, Target};
use crate::tally::Answer;
use anyhow::{Context, Result};
use hamsaz::{Call, CallOptions, Config, Control, Node, Replica, Replicated};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::fmt::Debug;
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

/// Makes the calls of a workload, which may differ in what they return.
pub trait Driver: Copy + Send + Sync + 'static {
    type Object: Replicated + Debug;

    fn initial() -> Self::Object;

    fn drive(
        self,
        turn: Turn,
        caller: &Caller<Self::Object>,
    ) -> impl Future<Output = Result<Answer>> + Send;
}

impl<S: Script> Driver for S {
    type Object = S::Object;

    fn initial() -> S::Object {
        <S as Script>::initial()
    }

    fn drive(
        self,
        turn: Turn,
        caller: &Caller<S::Object>,
    ) -> impl Future<Output = Result<Answer>> + Send {
        let (method, call) = self.pick(turn);
        caller.make(method, call)
    }
}

pub struct Caller<T: Replicated> {
    control: Control<T>,
    /// The replica, if its calls give receipts.
    reordering: Option<Replica<T>>,
}

impl<T: Replicated> Caller<T> {
    /// `method` is the call's position in [`Workload::methods`].
    pub async fn make<R: Send + 'static, E: Debug + Send + Sync + 'static>(
        &self,
        method: usize,
        call: Call<T, R, E>,
    ) -> Result<Answer> {
        let (error, path) = match &self.reordering {
            None => {
                let (result, path) = self.control.call_with_path(call, CallOptions::new()).await;
                (result.err(), path)
            }
            Some(replica) => match replica.propose(call).await {
                Ok(receipt) => (None, Some(receipt.path())),
                Err(why) => (Some(why), None),
            },
        };
        match (error, path) {
            (Some(no_verdict), None) if !no_verdict.is_rejection() => Err(no_verdict.into()),
            (error, path) => {
                let is_local = path.is_some_and(|path| path.is_local());
                Ok(Answer { method, is_local, is_rejected: error.is_some() })
            }
        }
    }

    /// Makes a call of an object with an `order`, and waits until it is kept or dropped.
    pub async fn settle(&self, method: usize, call: Call<T, ()>) -> Result<Answer> {
        let replica = self.reordering.as_ref().context("the object has no `order`")?;
        let is_rejected = replica.propose(call).await?.settled().await.is_err();
        Ok(Answer { method, is_local: false, is_rejected })
    }
}

struct Callers<S: Driver> {
    script: S,
    caller: Caller<S::Object>,
    node: u32,
    nodes: u32,
    calls: AtomicU32,
}

impl<S: Driver> Target for Callers<S> {
    fn call(&self, caller: u32) -> impl Future<Output = Result<Answer>> + Send {
        let number = self.calls.fetch_add(1, Ordering::Relaxed);
        self.script.drive(Turn { node: self.node, nodes: self.nodes, caller, number }, &self.caller)
    }
}

pub fn serve() -> Result<()> {
    let first = io::stdin().lines().next().context("a worker needs its setup")?;
    let setup: Setup = serde_json::from_str(&first?)?;
    match setup.workload {
        Workload::Bank(script) => serve_script(&setup, script),
        Workload::Rubis => serve_script(&setup, rubis::Coordinated),
        Workload::ReorderedRubis => serve_script(&setup, rubis::Reordered),
        Workload::Tpcc => serve_script(&setup, tpcc::Terminals),
        Workload::Tags(Mode::Vote, until) => serve_script(&setup, tags::Voted(until)),
        Workload::Tags(Mode::Majority, until) => serve_script(&setup, tags::Majority(until)),
        Workload::Tags(_, until) => serve_script(&setup, tags::Stable(until)),
        Workload::Account => serve_script(&setup, Account),
        Workload::Courseware(script) => serve_script(&setup, script),
    }
}

fn serve_script<S: Driver>(&Setup { id, ref addresses, .. }: &Setup, script: S) -> Result<()> {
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
        caller: Caller { control: replica.control(), reordering },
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

async fn obey<S: Driver>(
    order: Order,
    replica: &Replica<S::Object>,
    callers: &Arc<Callers<S>>,
) -> Result<Value> {
    let control = &callers.caller.control;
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

//! What a replica knows of itself and its cluster.

use super::policy;
use crate::format::ids::ReplicaId;
use crate::group::driver::Driver;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;
use std::fmt;

/// A replica's view of its cluster at one moment. It prints as a table.
///
/// ```
/// # use hamsaz_objects::bank::Bank;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let [a, b, c] = hamsaz::Cluster::local(Bank::default()).await?;
/// let status = a.control().status().await?;
/// assert_eq!((status.id, status.members.len()), (1, 3));
/// println!("{status}");
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// This node's id.
    pub id: u64,
    /// The leader that it follows, or is.
    pub leader: Option<u64>,
    /// How many entries of the log it has applied.
    pub log_index: u64,
    /// The size of its own calls that are not in the log yet.
    pub backlog_bytes: usize,
    /// The policies that its objects have, in words.
    pub policy: String,
    /// How many calls in the log wait for permits to come back.
    pub calls_awaiting_permits: usize,
    /// How many calls of objects with an `order` are not settled here.
    pub unsettled_calls: usize,
    /// The types of the cluster's objects, and those that this program would add.
    pub types: Vec<TypeStatus>,
    /// The members, by id. A node that is waiting to join knows none.
    pub members: Vec<Member>,
    /// Why connections to peers have failed, for those that still do.
    pub problems: Vec<String>,
    /// The signs that replicas have diverged, from the latest comparison of their states.
    pub alarms: Vec<String>,
    /// How many clients are connected to it.
    pub clients: usize,
}

/// One type of a cluster's objects.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TypeStatus {
    /// Its name.
    pub name: String,
    /// The version in force. It is `None` for a type that the cluster has yet to take up.
    pub version: Option<u32>,
    /// How many objects have it.
    pub objects: usize,
    /// Why the cluster does not run this program's newest version, if it does not.
    pub pending_upgrade: Option<String>,
}

/// One member of a cluster.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Member {
    /// Its id.
    pub id: u64,
    /// The address that it was founded or added with.
    pub address: String,
    /// Whether it counts towards a majority. A new member does once it has caught up.
    pub votes: bool,
    /// Whether this node has heard from it lately.
    pub reachable: bool,
    /// Whether its program has a version or a type that the cluster does not run yet.
    pub has_newer_code: bool,
    /// How many permits it holds.
    pub permits: u64,
    /// How many entries of the log it lacks. Only the leader knows.
    pub lag: Option<u64>,
    /// The index of the log at which this node last compared its states with that member's.
    pub compared_at: Option<u64>,
}

impl Status {
    pub(crate) fn of(driver: &Driver) -> Self {
        let core = &driver.engine.core;
        let meta = &core.committed().meta;
        let permits = || meta.objects.iter().map(|object| &object.permits);
        let held_by = |id: ReplicaId| permits().map(|it| it.count_of(id)).sum();
        let mut objects = vec![0; meta.types.len()];
        let mut policies = Vec::new();
        for object in &meta.objects {
            objects[object.kind.index()] += 1;
            if !policies.contains(&(object.kind, object.permits.policy())) {
                policies.push((object.kind, object.permits.policy()));
            }
        }
        let policies = policies.into_iter().map(|(kind, policy)| {
            policy::describe(policy, &meta.types[kind.index()].definition.signature)
        });
        let types = core.committed().catalog.newest().map(|code| {
            let name = code.signature().name.clone();
            let kind = meta.type_named(&name);
            TypeStatus {
                version: kind.map(|it| meta.types[it.index()].definition.signature.version.0),
                objects: kind.map_or(0, |it| objects[it.index()]),
                pending_upgrade: core.upgrade_obstacle(&name),
                name,
            }
        });
        let members = meta.members.iter().map(|(id, member)| Member {
            id: id.0,
            address: member.address.clone(),
            votes: member.voter,
            reachable: core.reaches(id),
            has_newer_code: meta.offers.contains_key(&id),
            permits: held_by(id),
            lag: core.lag_of(id),
            compared_at: driver.auditor.compared_with(id),
        });
        Self {
            id: core.identity().id.0,
            leader: core.leader().map(|leader| leader.0),
            log_index: meta.index,
            backlog_bytes: core.backlog_bytes(),
            policy: Vec::from_iter(BTreeSet::from_iter(policies)).join("; "),
            types: types.collect(),
            calls_awaiting_permits: permits().map(|it| it.deferred_count()).sum(),
            unsettled_calls: meta
                .object_ids()
                .filter_map(|it| core.history(it))
                .map(|it| it.tail().len())
                .sum(),
            members: members.collect(),
            problems: driver.transport.problems().into_values().collect(),
            alarms: driver.auditor.alarms().cloned().collect(),
            clients: driver.transport.clients(),
        }
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, log_index, backlog_bytes, policy, .. } = self;
        let clients = counted(self.clients, "client");
        write!(
            f,
            "node {id}: log index {log_index}, {backlog_bytes} bytes not yet logged, {clients}"
        )?;
        if self.members.is_empty() {
            write!(f, "\n  it waits to be added to a cluster")?;
        } else if self.leader.is_none() {
            write!(f, "\n  it knows no leader")?;
        }
        if !policy.is_empty() {
            let waiting = counted(self.calls_awaiting_permits, "call");
            write!(f, "\n  policy: {policy}; {waiting} waiting for permits")?;
        }
        if self.unsettled_calls > 0 {
            write!(f, "\n  {} not settled", counted(self.unsettled_calls, "call"))?;
        }
        for TypeStatus { name, version, objects, pending_upgrade } in &self.types {
            write!(f, "\n  type {name}: ")?;
            match version {
                Some(version) => write!(f, "version {version}, {}", counted(*objects, "object"))?,
                None => write!(f, "not taken up yet")?,
            }
            pending_upgrade.iter().try_for_each(|why| write!(f, "; {why}"))?;
        }
        for Member { id, address, votes, reachable, has_newer_code, permits, lag, .. } in
            &self.members
        {
            let role = match (self.leader == Some(*id), votes) {
                (true, _) => "leader",
                (false, true) => "voter",
                (false, false) => "joining",
            };
            let silence = if *reachable { "" } else { "  (silent)" };
            write!(f, "\n  node {id:<4} {role:<8} {permits:>5} permits  {address}{silence}")?;
            if *has_newer_code {
                write!(f, "  (has newer code)")?;
            }
            lag.iter()
                .filter(|&&lag| lag > 0)
                .try_for_each(|lag| write!(f, "  ({lag} entries behind)"))?;
        }
        self.problems.iter().try_for_each(|problem| write!(f, "\n  cannot reach {problem}"))?;
        self.alarms.iter().try_for_each(|alarm| write!(f, "\n  ALARM: {alarm}"))
    }
}

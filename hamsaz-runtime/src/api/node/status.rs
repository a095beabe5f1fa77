//! What a replica knows of itself and its cluster.

use crate::format::client::{MemberReport, NodeReport, TypeReport};
use crate::format::encoding::Open;
use serde::{Deserialize, Serialize};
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
    /// The signs that replicas have diverged or broken an invariant, from the latest audit.
    pub alarms: Vec<String>,
    /// How many clients are connected to it.
    pub clients: usize,
    /// How many atomic calls wait for permits. Each of their parts counts in `calls_awaiting_permits` too.
    #[serde(default)]
    pub atomic_calls_awaiting_permits: usize,
    /// How many deleted objects are still held, for the events of calls that a silent member may have made.
    #[serde(default)]
    pub deletions_pending: usize,
    /// The size of the large initial states that are on their way into the log.
    #[serde(default)]
    pub upload_bytes: u64,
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
    /// Why the cluster does not run the version in force by this program's plan, if it does not.
    #[serde(default)]
    pub pending_plan: Option<String>,
    /// The pairs of updates that this program's plan orders, and the plan in force does not. This
    /// node makes no local call of them.
    #[serde(default)]
    pub missing_conflicts: Vec<(String, String)>,
    /// How many scheduled calls of its objects have yet to run.
    #[serde(default)]
    pub timers: usize,
    /// How many have been rejected.
    #[serde(default)]
    pub rejected_timers: u64,
    /// The latest eight of those in words, oldest first.
    #[serde(default)]
    pub latest_rejected_timers: Vec<String>,
    /// How many of its events are kept.
    #[serde(default)]
    pub events: usize,
    /// What those count for against its retention.
    #[serde(default)]
    pub event_bytes: u64,
    /// How many consumers it and its objects have.
    #[serde(default)]
    pub consumers: usize,
    /// The most kept events that one of them has yet to acknowledge.
    #[serde(default)]
    pub consumer_lag: usize,
    /// How many of them have lost an event that they had not acknowledged.
    #[serde(default)]
    pub consumers_past_retention: usize,
}

impl TypeStatus {
    fn write_side_effects(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.timers > 0 || self.rejected_timers > 0 {
            write!(
                f,
                "\n    {} waiting, {} rejected",
                counted(self.timers, "timer"),
                self.rejected_timers
            )?;
        }
        for rejection in &self.latest_rejected_timers {
            write!(f, "\n    rejected: {}", rejection.replace(char::is_control, " "))?;
        }
        if self.events > 0 || self.consumers > 0 {
            let events = counted(self.events, "event");
            let consumers = counted(self.consumers, "consumer");
            write!(
                f,
                "\n    {events} kept in {} bytes; {consumers}, at most {} behind",
                self.event_bytes, self.consumer_lag
            )?;
        }
        if self.consumers_past_retention > 0 {
            write!(
                f,
                "\n    WARNING: {} lost events",
                counted(self.consumers_past_retention, "consumer")
            )?;
        }
        Ok(())
    }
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
    pub(crate) fn of(report: NodeReport) -> Self {
        let kind = |Open(it): Open<TypeReport>| TypeStatus {
            name: it.name,
            version: it.version.map(|version| version.0),
            objects: it.objects,
            pending_upgrade: it.pending_upgrade,
            pending_plan: it.pending_plan,
            missing_conflicts: it.missing_conflicts,
            timers: it.side_effects.timers,
            rejected_timers: it.side_effects.rejected_timers,
            latest_rejected_timers: it.side_effects.latest_rejected_timers,
            events: it.side_effects.events,
            event_bytes: it.side_effects.event_bytes,
            consumers: it.side_effects.consumers,
            consumer_lag: it.side_effects.consumer_lag,
            consumers_past_retention: it.side_effects.consumers_past_retention,
        };
        let member = |Open(it): Open<MemberReport>| Member {
            id: it.id.0,
            address: it.address,
            votes: it.votes,
            reachable: it.reachable,
            has_newer_code: it.has_newer_code,
            permits: it.permits,
            lag: it.lag,
            compared_at: it.compared_at.map(|index| index.0),
        };
        Self {
            id: report.id.0,
            leader: report.leader.map(|id| id.0),
            log_index: report.log_index.0,
            backlog_bytes: report.backlog_bytes,
            policy: report.policy,
            calls_awaiting_permits: report.calls_awaiting_permits,
            unsettled_calls: report.unsettled_calls,
            types: report.types.into_iter().map(kind).collect(),
            members: report.members.into_iter().map(member).collect(),
            problems: report.problems,
            alarms: report.alarms,
            clients: report.clients,
            atomic_calls_awaiting_permits: report.pending.atomic_calls,
            deletions_pending: report.pending.deletions,
            upload_bytes: report.pending.upload_bytes,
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
        if self.atomic_calls_awaiting_permits > 0 {
            write!(
                f,
                "\n  {} waiting for permits",
                counted(self.atomic_calls_awaiting_permits, "atomic call")
            )?;
        }
        if self.deletions_pending > 0 {
            write!(
                f,
                "\n  {} held until every member has answered",
                counted(self.deletions_pending, "deleted object")
            )?;
        }
        if self.upload_bytes > 0 {
            write!(f, "\n  {} bytes of initial states under way", self.upload_bytes)?;
        }
        for kind in &self.types {
            let TypeStatus {
                name,
                version,
                objects,
                pending_upgrade,
                pending_plan,
                missing_conflicts,
                ..
            } = kind;
            write!(f, "\n  type {name}: ")?;
            match version {
                Some(version) => write!(f, "version {version}, {}", counted(*objects, "object"))?,
                None => write!(f, "not taken up yet")?,
            }
            for why in pending_upgrade.iter().chain(pending_plan) {
                write!(f, "; {why}")?;
            }
            for (a, b) in missing_conflicts {
                write!(
                    f,
                    "\n  WARNING: the plan in force for {name} lacks the conflict of `{a}` and `{b}`"
                )?;
            }
            kind.write_side_effects(f)?;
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
            if let Some(lag @ 1..) = lag {
                write!(f, "  ({lag} entries behind)")?;
            }
        }
        self.problems.iter().try_for_each(|problem| write!(f, "\n  cannot reach {problem}"))?;
        self.alarms.iter().try_for_each(|alarm| write!(f, "\n  ALARM: {alarm}"))
    }
}

//! Reports a replica's work to the recorder of the `metrics` crate, if the program has one.
//!
//! Looking a metric up costs more than a free call does, so handles are kept. They are dropped
//! every second, which lets a recorder that is installed late see everything from then on.

use crate::config::DEFAULT_CLUSTER;
use crate::format::client::{Answer, Failure, NodeReport, Path, Reply, TypeReport};
use crate::format::ids::{CodeVersion, ObjectId, ReplicaId, TypeId};
use crate::object::Rejection;
use crate::protocol::Core;
use crate::protocol::op::{Op, OpId};
use hamsaz_core::plan::MethodId;
use metrics::{
    Counter, Histogram, Label, counter, describe_counter, describe_gauge, describe_histogram,
    gauge, histogram,
};
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

const REFRESH_PERIOD: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Subject {
    kind: TypeId,
    called: Called,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Called {
    Update {
        version: u32,
        method: MethodId,
    },
    Batch,
    /// It counts for the type of its first part.
    Atomic,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Ending {
    Accepted(Path),
    Rejected(Path, &'static str),
    Failed(&'static str),
}

struct Handles {
    counters: Vec<Counter>,
    seconds: Histogram,
}

pub struct Meters {
    /// The labels that every metric has.
    node: Vec<Label>,
    /// Those that have gauges.
    peers: BTreeSet<ReplicaId>,
    /// The calls under way, by the number of their operation.
    started: Vec<Option<(Subject, Instant)>>,
    handles: BTreeMap<(Subject, Ending), Handles>,
    sync_seconds: Histogram,
    refreshed: Option<Instant>,
}

impl Ending {
    fn of(answer: &Answer) -> Self {
        match answer {
            &Ok(Reply::Judged(Ok(_), path) | Reply::Tentative(_, _, path)) => Self::Accepted(path),
            Ok(Reply::Judged(Err(why), path)) => Self::Rejected(
                *path,
                match why {
                    Rejection::Guard(_) => "guard",
                    Rejection::Invariant(_) => "invariant",
                    Rejection::Panic(_) => "panic",
                    Rejection::Method(_) => "method",
                    Rejection::Argument(_) | Rejection::KeyReused | Rejection::Limit(_) => {
                        "argument"
                    }
                    Rejection::Promise(_) => "promise",
                    Rejection::Required => "required",
                },
            ),
            Err(Failure::Refused(..)) => Self::Failed("refused"),
            Err(Failure::Unavailable(..)) => Self::Failed("unavailable"),
            Ok(_) | Err(Failure::Unknown(..) | Failure::TooOld) => Self::Failed("unknown"),
        }
    }
}

impl Meters {
    pub fn new(cluster: &str, id: ReplicaId) -> Self {
        // The default name tells no clusters apart, and a label for it would rename every series.
        let is_named = cluster != DEFAULT_CLUSTER;
        let cluster = is_named.then(|| Label::new("cluster", cluster.to_owned()));
        Self {
            node: cluster.into_iter().chain([Label::new("node", id.0.to_string())]).collect(),
            peers: BTreeSet::new(),
            started: Vec::new(),
            handles: BTreeMap::new(),
            sync_seconds: Histogram::noop(),
            refreshed: None,
        }
    }

    pub fn start(&mut self, core: &Core, OpId(id): OpId, op: &Op, now: Instant) {
        let subject = |object: ObjectId, called| {
            Some(Subject { kind: core.committed().meta.objects.get(object)?.kind, called })
        };
        let update = |CodeVersion(version), method| Called::Update { version, method };
        let subject = match op {
            Op::Call(call) => subject(call.object, update(call.version, call.method)),
            Op::Propose(object, version, batch) => {
                let sole = batch.parts.first().filter(|_| !batch.is_batch);
                subject(*object, sole.map_or(Called::Batch, |it| update(*version, it.0)))
            }
            Op::Atomic(call) => call.parts.first().and_then(|it| subject(it.0, Called::Atomic)),
            _ => None,
        };
        if self.started.len() <= id {
            self.started.resize(id + 1, None);
        }
        self.started[id] = subject.map(|subject| (subject, now));
    }

    pub fn finish(&mut self, core: &Core, outcomes: &[(OpId, Answer)]) {
        let now = Instant::now();
        for (OpId(id), outcome) in outcomes {
            let Some((subject, at)) = self.started.get_mut(*id).and_then(Option::take) else {
                continue;
            };
            let ending = Ending::of(outcome);
            let handles = self.handles.entry((subject, ending));
            let handles = handles.or_insert_with(|| register(core, &self.node, subject, ending));
            handles.counters.iter().for_each(|counter| counter.increment(1));
            handles.seconds.record(now - at);
        }
    }

    pub fn count_sync(&self, took: Duration) {
        self.sync_seconds.record(took);
    }

    pub fn count_recalls(&self, count: u64) {
        counter!("hamsaz_recalls_total", self.node.clone()).increment(count);
    }

    pub fn snapshot_seconds(&self) -> Histogram {
        histogram!("hamsaz_snapshot_seconds", self.node.clone())
    }

    pub fn is_due(&self, now: Instant) -> bool {
        self.refreshed.is_none_or(|at| now - at >= REFRESH_PERIOD)
    }

    pub fn refresh(
        &mut self,
        status: &NodeReport,
        certificate_expiry: Option<SystemTime>,
        now: Instant,
    ) {
        describe();
        self.refreshed = Some(now);
        self.handles.clear();
        let node = || self.node.clone();
        self.sync_seconds = histogram!("hamsaz_sync_seconds", node());
        self.count_recalls(0);
        let flag = |holds: bool| f64::from(u8::from(holds));
        let objects: usize = status.types.iter().map(|it| &it.0).map(|it| it.objects).sum();
        let permits = status
            .members
            .iter()
            .map(|it| &it.0)
            .find(|it| it.id == status.id)
            .map_or(0, |it| it.permits);
        for (name, value) in [
            ("hamsaz_up", 1.0),
            ("hamsaz_last_round_timestamp_seconds", timestamp(SystemTime::now())),
            ("hamsaz_has_leader", flag(status.leader.is_some())),
            ("hamsaz_is_leader", flag(status.leader == Some(status.id))),
            ("hamsaz_log_index", status.log_index.0 as f64),
            ("hamsaz_backlog_bytes", status.backlog_bytes as f64),
            ("hamsaz_permits", permits as f64),
            ("hamsaz_calls_awaiting_permits", status.calls_awaiting_permits as f64),
            ("hamsaz_atomic_calls_awaiting_permits", status.pending.atomic_calls as f64),
            ("hamsaz_objects", objects as f64),
            ("hamsaz_deletions_pending", status.pending.deletions as f64),
            ("hamsaz_upload_bytes", status.pending.upload_bytes as f64),
            ("hamsaz_clients", status.clients as f64),
            (
                "hamsaz_missing_conflicts",
                status.types.iter().map(|it| it.0.missing_conflicts.len()).sum::<usize>() as f64,
            ),
            ("hamsaz_alarms", status.alarms.len() as f64),
        ] {
            gauge!(name, node()).set(value);
        }
        status.types.iter().for_each(|kind| self.set_side_effects(&kind.0));
        if let Some(expiry) = certificate_expiry {
            gauge!("hamsaz_certificate_expiry_timestamp_seconds", node()).set(timestamp(expiry));
        }
        let peers = || status.members.iter().map(|it| &it.0).filter(|it| it.id != status.id);
        for peer in peers() {
            self.set_peer(peer.id, flag(peer.reachable), peer.lag.unwrap_or(0) as f64);
        }
        let earlier = std::mem::replace(&mut self.peers, peers().map(|it| it.id).collect());
        // A gauge cannot be withdrawn, and no alert's comparison holds of a NaN.
        for &removed in earlier.difference(&self.peers) {
            self.set_peer(removed, f64::NAN, f64::NAN);
        }
    }

    fn set_side_effects(&self, TypeReport { name, side_effects: report, .. }: &TypeReport) {
        let labels = || [&self.node[..], &[Label::new("type", name.clone())]].concat();
        counter!("hamsaz_timers_rejected_total", labels()).absolute(report.rejected_timers);
        for (name, value) in [
            ("hamsaz_timers", report.timers as f64),
            ("hamsaz_events", report.events as f64),
            ("hamsaz_event_bytes", report.event_bytes as f64),
            ("hamsaz_consumers", report.consumers as f64),
            ("hamsaz_consumer_lag_events", report.consumer_lag as f64),
            ("hamsaz_consumers_past_retention", report.consumers_past_retention as f64),
        ] {
            gauge!(name, labels()).set(value);
        }
    }

    /// The recorder outlives the node, and would go on showing it as healthy.
    pub fn mark_stopped(&self) {
        for name in ["hamsaz_up", "hamsaz_has_leader", "hamsaz_is_leader", "hamsaz_clients"] {
            gauge!(name, self.node.clone()).set(0.0);
        }
        for &peer in &self.peers {
            self.set_peer(peer, 0.0, 0.0);
        }
    }

    fn set_peer(&self, peer: ReplicaId, reachable: f64, lag: f64) {
        let labels = || [&self.node[..], &[Label::new("peer", peer.0.to_string())]].concat();
        gauge!("hamsaz_peer_reachable", labels()).set(reachable);
        gauge!("hamsaz_peer_lag_entries", labels()).set(lag);
    }
}

fn timestamp(time: SystemTime) -> f64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

fn register(core: &Core, node: &[Label], subject: Subject, ending: Ending) -> Handles {
    let committed = core.committed();
    let name = &committed.meta.types[subject.kind.index()].definition.signature.name;
    let update = match subject.called {
        Called::Update { version, method } => {
            let code = committed.catalog.version(name, CodeVersion(version));
            code.map_or("?", |it| it.signature().update_name(method))
        }
        Called::Batch => "(batch)",
        Called::Atomic => "(atomic)",
    };
    let with = |key: &'static str, value: &'static str| {
        let update = [Label::new("type", name.clone()), Label::new("update", update.to_owned())];
        node.iter().cloned().chain(update).chain([Label::new(key, value)]).collect::<Vec<_>>()
    };
    let (path, rejection) = match ending {
        Ending::Accepted(path) => (path.name(), None),
        Ending::Rejected(path, reason) => (path.name(), Some(reason)),
        Ending::Failed(reason) => {
            let counters = vec![counter!("hamsaz_failures_total", with("reason", reason))];
            return Handles { counters, seconds: Histogram::noop() };
        }
    };
    let mut counters = vec![counter!("hamsaz_calls_total", with("path", path))];
    counters.extend(rejection.map(|it| counter!("hamsaz_rejections_total", with("reason", it))));
    Handles { counters, seconds: histogram!("hamsaz_call_seconds", with("path", path)) }
}

fn describe() {
    describe_counter!("hamsaz_calls_total", "Calls made here that got a verdict");
    describe_counter!("hamsaz_rejections_total", "Calls whose verdict was a rejection");
    describe_counter!("hamsaz_failures_total", "Calls that got no verdict");
    describe_counter!("hamsaz_recalls_total", "Permits and shares that this node gave back");
    describe_histogram!("hamsaz_call_seconds", "From taking a call to its verdict");
    describe_histogram!("hamsaz_sync_seconds", "Writing and syncing one round");
    describe_histogram!("hamsaz_snapshot_seconds", "Making one snapshot");
    describe_gauge!("hamsaz_up", "1 while this node runs");
    describe_gauge!("hamsaz_last_round_timestamp_seconds", "When this node last set its gauges");
    describe_gauge!("hamsaz_certificate_expiry_timestamp_seconds", "When its certificate ends");
    describe_gauge!("hamsaz_has_leader", "1 while this node knows a leader");
    describe_gauge!("hamsaz_is_leader", "1 while this node leads");
    describe_gauge!("hamsaz_log_index", "Entries of the log that are applied here");
    describe_gauge!("hamsaz_backlog_bytes", "This node's calls that are not in the log yet");
    describe_gauge!("hamsaz_permits", "Permits and shares that this node holds");
    describe_gauge!("hamsaz_calls_awaiting_permits", "Logged calls that wait for a recall");
    describe_gauge!("hamsaz_objects", "Objects of the cluster");
    describe_gauge!("hamsaz_atomic_calls_awaiting_permits", "Atomic calls that wait for a recall");
    describe_gauge!("hamsaz_deletions_pending", "Deleted objects that wait for a silent member");
    describe_gauge!("hamsaz_upload_bytes", "Initial states that are on their way into the log");
    describe_counter!("hamsaz_timers_rejected_total", "Scheduled calls that were rejected");
    describe_gauge!("hamsaz_timers", "Scheduled calls that have yet to run");
    describe_gauge!("hamsaz_events", "Events that are kept");
    describe_gauge!("hamsaz_event_bytes", "What those count for against the retention");
    describe_gauge!("hamsaz_consumers", "Consumers of events");
    describe_gauge!(
        "hamsaz_consumer_lag_events",
        "The most kept events that a consumer has yet to acknowledge"
    );
    describe_gauge!("hamsaz_consumers_past_retention", "Consumers whose next event was dropped");
    describe_gauge!("hamsaz_clients", "Clients that are connected here");
    describe_gauge!("hamsaz_missing_conflicts", "Conflicts that the plans in force lack");
    describe_gauge!("hamsaz_alarms", "Differing states, broken invariants and failed snapshots");
    describe_gauge!("hamsaz_peer_reachable", "1 while the peer is heard from");
    describe_gauge!(
        "hamsaz_peer_lag_entries",
        "Entries that the peer lacks; 0 unless this node leads"
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_cluster_with_a_name_of_its_own_has_a_label() {
        let labels = |cluster| Meters::new(cluster, ReplicaId(7)).node;
        let node = Label::new("node", "7");
        assert_eq!(labels("shop"), [Label::new("cluster", "shop"), node.clone()]);
        assert_eq!(labels(DEFAULT_CLUSTER), [node]);
    }
}

//! Collects what a replica knows of itself and its cluster, for `status()` and the gauges.

use crate::format::client::{
    MemberReport, NodeReport, PendingReport, SideEffectReport, TypeReport,
};
use crate::format::encoding::Open;
use crate::format::ids::TypeId;
use crate::group::Driver;
use crate::protocol::Core;
use crate::protocol::code::Code;
use crate::protocol::committed::{ClusterMeta, CommittedState, describe_policy};
use std::collections::BTreeSet;

impl Driver {
    pub(super) fn report(&self) -> NodeReport {
        let core = self.core();
        let meta = &core.committed().meta;
        let permits = || meta.objects.values().map(|object| &object.permits);
        let members = meta.members.iter().map(|(id, member)| MemberReport {
            id,
            address: member.address.clone(),
            votes: member.voter,
            reachable: core.reaches(id),
            has_newer_code: meta.offers.contains_key(&id),
            permits: permits().map(|it| it.count_of(id)).sum(),
            lag: core.lag_of(id),
            compared_at: self.auditor.compared_with(id),
        });
        let snapshot_alarm = core.snapshot_obstacle().map(|why| {
            format!(
                "the log of {} keeps growing, as a snapshot has failed: {why}",
                core.identity().id
            )
        });
        NodeReport {
            id: core.identity().id,
            leader: core.leader(),
            log_index: meta.index,
            backlog_bytes: core.backlog_bytes(),
            policy: policies(meta),
            types: types(core),
            calls_awaiting_permits: permits().map(|it| it.deferred_count()).sum(),
            unsettled_calls: meta
                .object_ids()
                .filter_map(|it| core.history(it))
                .map(|it| it.tail().len())
                .sum(),
            members: members.map(Open).collect(),
            problems: self.transport.problems().into_values().collect(),
            alarms: self.auditor.alarms().cloned().chain(snapshot_alarm).collect(),
            clients: self.shared_status.clients(),
            pending: PendingReport {
                atomic_calls: meta.atomics.0.len(),
                deletions: meta.deletions.all_lingering().len(),
                upload_bytes: meta.uploads.bytes(),
            },
        }
    }
}

/// The policies that any object has, in words.
fn policies(meta: &ClusterMeta) -> String {
    let mut distinct = Vec::new();
    for object in meta.objects.values() {
        if !distinct.contains(&(object.kind, object.permits.policy())) {
            distinct.push((object.kind, object.permits.policy()));
        }
    }
    let describe = |(kind, policy): (TypeId, _)| {
        describe_policy(policy, &meta.types[kind.index()].definition.signature)
    };
    Vec::from_iter(BTreeSet::from_iter(distinct.into_iter().map(describe))).join("; ")
}

/// The timers and the events of each type, by id.
fn side_effects(meta: &ClusterMeta) -> Vec<SideEffectReport> {
    let mut reports = vec![SideEffectReport::default(); meta.types.len()];
    meta.feeds.report(|object| meta.objects[object].kind, &mut reports);
    for (object, timers) in meta.timers.objects() {
        reports[meta.objects[object].kind.index()].timers += timers.len();
    }
    for (kind, report) in (0..).map(TypeId).zip(&mut reports) {
        if let Some(rejected) = meta.timers.rejected(kind) {
            report.rejected_timers = rejected.count;
            report.latest_rejected_timers = rejected.latest.iter().cloned().collect();
        }
    }
    reports
}

fn types(core: &Core) -> Vec<Open<TypeReport>> {
    let CommittedState { meta, catalog, .. } = core.committed();
    let mut objects = vec![0; meta.types.len()];
    for object in meta.objects.values() {
        objects[object.kind.index()] += 1;
    }
    let side_effects = side_effects(meta);
    let signature_of = |kind: TypeId| &meta.types[kind.index()].definition.signature;
    let missing_conflicts = |kind| {
        let name = move |method| signature_of(kind).update_name(method).to_owned();
        core.missing_conflicts(kind).map(|(a, b)| (name(a), name(b))).collect()
    };
    let report = |code: &Code| {
        let name = code.signature().name.clone();
        let kind = meta.type_named(&name);
        TypeReport {
            version: kind.map(|it| signature_of(it).version),
            objects: kind.map_or(0, |it| objects[it.index()]),
            pending_upgrade: core.upgrade_obstacle(&name),
            pending_plan: core.plan_obstacle(&name),
            missing_conflicts: kind.map(missing_conflicts).unwrap_or_default(),
            side_effects: kind.map(|it| side_effects[it.index()].clone()).unwrap_or_default(),
            name,
        }
    };
    catalog.newest().map(report).map(Open).collect()
}

//! Plans as JSON. The shape is a promise, so it is spelled out here and derived from no inner type.

use crate::plans::Object;
use hamsaz_core::plan::{
    ArgumentPair, Conflict, Dependency, Evidence, Fault, MethodId, Report, Side, text,
};
use serde_json::{Value, json};

/// Goes up when a field is removed or changes its meaning.
const VERSION: u32 = 1;

pub fn render(objects: &[&Object]) -> String {
    let types = Value::from_iter(objects.iter().map(|object| replicated_type(object)));
    format!("{:#}\n", json!({ "version": VERSION, "types": types }))
}

fn replicated_type(object: &Object) -> Value {
    let report = object.plan.report();
    let table = object.plan.coordinated();
    let names = |methods: &Vec<MethodId>| Value::from_iter(methods.iter().map(|m| report.name(*m)));
    let updates = table.methods().zip(&report.methods).map(|(id, method)| {
        json!({
            "name": method.name,
            "parameters": method.parameters,
            "free": table.is_free(id),
            "allow_stale": method.allow_stale,
        })
    });
    json!({
        "name": object.name(),
        "version": object.version,
        "package": object.package,
        "crate": object.crate_name,
        "file": object.file,
        "line": object.line,
        "updates": Value::from_iter(updates),
        "conflicts": Value::from_iter(report.conflicts.iter().map(|edge| conflict(report, edge))),
        "dependencies":
            Value::from_iter(report.dependencies.iter().map(|edge| dependency(report, edge))),
        "cliques": Value::from_iter(report.cliques.iter().map(names)),
        "cover": names(&report.cover),
        "resolutions": text::resolutions(report),
        "notes": text::notes(&object.plan),
    })
}

fn conflict(report: &Report, conflict: &Conflict) -> Value {
    let Conflict { left, right, key, .. } = conflict;
    let pair = |pair: &ArgumentPair| json!({ "left": pair.left, "right": pair.right });
    let any_of = key.alternatives().iter().map(|pairs| Value::from_iter(pairs.iter().map(pair)));
    let key = (!key.is_always()).then(|| {
        json!({
            "text": text::condition(report, *left, *right, key),
            "any_of": Value::from_iter(any_of),
        })
    });
    json!({
        "left": report.name(*left),
        "right": report.name(*right),
        "key": key,
        "overflow_only": conflict.overflow_only,
        "evidence": evidence(&conflict.evidence),
        "advice": conflict.advice,
    })
}

fn dependency(report: &Report, dependency: &Dependency) -> Value {
    json!({
        "update": report.name(dependency.method),
        "on": report.name(dependency.on),
        "evidence": evidence(&dependency.evidence),
    })
}

fn evidence(evidence: &Evidence) -> Value {
    match evidence {
        Evidence::Witness(witness) => json!({
            "kind": "witness",
            "state": witness.state.rust,
            "first": witness.first.rust,
            "second": witness.second.rust,
            "fault": fault(witness.fault),
            "explanation": witness.explanation,
        }),
        Evidence::Unproved(doubt) => {
            let obstacles =
                doubt.obstacles.iter().map(|it| json!({ "code": it.code, "place": it.place }));
            let obstacles = Value::from_iter(obstacles);
            match &doubt.approximated[..] {
                [] => json!({ "kind": "unknown", "obstacles": obstacles }),
                operations => {
                    json!({ "kind": "approximated", "operations": operations, "obstacles": obstacles })
                }
            }
        }
        Evidence::Coordinated => json!({ "kind": "coordinated" }),
        Evidence::Searched => json!({ "kind": "searched" }),
    }
}

fn fault(fault: Fault) -> &'static str {
    match fault {
        Fault::Rejected(Side::First) => "first_rejected",
        Fault::Rejected(Side::Second) => "second_rejected",
        Fault::StatesDiffer => "states_differ",
        Fault::ResultsDiffer(Side::First) => "first_result_differs",
        Fault::ResultsDiffer(Side::Second) => "second_result_differs",
        Fault::Enabled => "second_enabled",
    }
}

//! A plan as plain text.

use super::{
    ArgumentPair, Conflict, Dependency, Evidence, Key, MethodId, Mode, Plan, Report, Resolution,
};
use std::fmt::{self, Write};

/// A key as a condition, with the right call's arguments primed: `c == c'`.
pub fn condition(report: &Report, left: MethodId, right: MethodId, key: &Key) -> String {
    let parameter = |method: MethodId, position: u8| {
        report.methods[method.index()].parameters[usize::from(position)].as_str()
    };
    let equality = |pair: &ArgumentPair| {
        format!("{} == {}'", parameter(left, pair.left), parameter(right, pair.right))
    };
    let conjunction =
        |pairs: &Vec<ArgumentPair>| pairs.iter().map(equality).collect::<Vec<_>>().join(" && ");
    key.alternatives().iter().map(conjunction).collect::<Vec<_>>().join(" || ")
}

/// One line that names a conflict and its key.
pub fn conflict_heading(report: &Report, conflict: &Conflict) -> String {
    let Conflict { left, right, key, .. } = conflict;
    let mut heading = format!("{} conflicts with {}", report.name(*left), report.name(*right));
    if !key.is_always() {
        heading += &format!(" when {}", condition(report, *left, *right, key));
    }
    heading
}

/// One line that names a dependency.
pub fn dependency_heading(report: &Report, dependency: &Dependency) -> String {
    format!("{} depends on {}", report.name(dependency.method), report.name(dependency.on))
}

/// The reason for an edge, as labelled lines.
pub fn evidence_lines(evidence: &Evidence) -> Vec<(&'static str, String)> {
    let no_witness = |why: String| vec![("no witness", why)];
    match evidence {
        Evidence::Witness(witness) => vec![
            ("state", witness.state.rust.clone()),
            ("first", witness.first.rust.clone()),
            ("second", witness.second.rust.clone()),
            ("then", witness.explanation.clone()),
        ],
        Evidence::Approximated(operations) => no_witness(format!(
            "kept to be safe, as the analysis over-approximates {}",
            operations.join(", ")
        )),
        Evidence::Unknown => no_witness(
            "kept to be safe, as the solver found neither a proof nor a small example".to_owned(),
        ),
        Evidence::Searched => no_witness("`order = search` asks no solver".to_owned()),
        Evidence::Coordinated => {
            no_witness("the body of a #[coordinated] update is not analysed".to_owned())
        }
    }
}

/// The reason for a conflict and the advice on it, as labelled lines.
pub fn conflict_lines(conflict: &Conflict) -> Vec<(&'static str, String)> {
    let mut lines = evidence_lines(&conflict.evidence);
    lines.extend(conflict.advice.iter().map(|advice| ("advice", advice.clone())));
    lines
}

/// Labelled lines as an indented block.
pub fn indented(lines: &[(&'static str, String)]) -> String {
    let width = lines.iter().map(|(label, _)| label.len() + 1).max().unwrap_or(0);
    lines.iter().fold(String::new(), |mut block, (label, text)| {
        let _ = writeln!(block, "  {:width$} {text}", format!("{label}:"));
        block
    })
}

/// What an update conflicts with, one entry per other update.
pub fn conflict_cells(plan: &Plan, method: MethodId) -> Vec<String> {
    let report = plan.report();
    let cell = |(other, key): (MethodId, &Key)| match key.is_always() {
        true => report.name(other).to_owned(),
        false => format!("{} when {}", report.name(other), condition(report, method, other, key)),
    };
    plan.table().conflicts_of(method).map(cell).collect()
}

/// An update with its parameters: `enroll(s, c)`.
pub fn signature(report: &Report, method: MethodId) -> String {
    let method = &report.methods[method.index()];
    format!("{}({})", method.name, method.parameters.join(", "))
}

/// How an update's calls are judged, in a word or two.
pub fn runs(plan: &Plan, method: MethodId) -> &'static str {
    match &plan.coordinated() {
        table if table.is_free(method) => "locally",
        _ if plan.report().reordering.is_some() => "under a permit",
        table if table.escrow_key(method).is_some() => "in escrow",
        _ => "ordered",
    }
}

/// One line for each pair of updates whose order can matter, if the object reorders its calls.
pub fn resolutions(report: &Report) -> Vec<String> {
    resolutions_where(report, |_, _| true)
}

/// Those of the lines that say of an update that it has no safe order with some other.
pub fn without_safe_order(report: &Report, method: MethodId) -> Vec<String> {
    resolutions_where(report, |pair, resolution| {
        pair.contains(&method) && resolution == Resolution::NoSafeOrder
    })
}

fn resolutions_where(
    report: &Report,
    is_wanted: impl Fn([MethodId; 2], Resolution) -> bool,
) -> Vec<String> {
    let Some(plan) = &report.reordering else { return Vec::new() };
    let line = |(a, b)| {
        let (resolution, key) = plan.resolution(a, b);
        let left = report.name(a);
        let right = report.name(b);
        let what = match resolution {
            _ if !is_wanted([a, b], resolution) => return None,
            Resolution::Independent => return None,
            Resolution::AnyOrder => format!("{left} and {right} go in any one order"),
            Resolution::Before => format!("{left} goes before {right}"),
            Resolution::After => format!("{left} goes after {right}"),
            Resolution::NoSafeOrder => format!("{left} and {right} have no safe order"),
        };
        Some(if key.is_always() {
            what
        } else {
            format!("{what} when {}", condition(report, a, b, &key))
        })
    };
    let methods = || plan.related.methods();
    methods()
        .flat_map(|a| methods().skip(a.index()).map(move |b| (a, b)))
        .filter_map(line)
        .collect()
}

/// A mode as an attribute would give it.
pub fn mode(Mode { order, commit, .. }: Mode) -> String {
    format!("order = {order:?}, commit = {commit:?}").to_lowercase()
}

fn write_reordered(f: &mut fmt::Formatter<'_>, plan: &Plan, its_mode: Mode) -> fmt::Result {
    let report = plan.report();
    writeln!(f, "Plan of {} ({})", report.object, mode(its_mode))?;
    let updates: Vec<_> =
        plan.table().methods().map(|it| (signature(report, it), runs(plan, it))).collect();
    let width = updates.iter().map(|(update, _)| update.chars().count()).max().unwrap_or(0);
    updates.iter().try_for_each(|(update, runs)| writeln!(f, "  {update:width$}  runs {runs}"))?;
    resolutions(report).iter().try_for_each(|line| writeln!(f, "  {line}"))?;
    report.remarks().iter().try_for_each(|note| writeln!(f, "  note: {note}"))
}

pub(super) fn write_table(f: &mut fmt::Formatter<'_>, plan: &Plan) -> fmt::Result {
    let report = plan.report();
    if let Some(reordering) = &report.reordering {
        return write_reordered(f, plan, reordering.mode);
    }
    let mut rows = vec![["update", "runs", "conflicts with", "depends on"].map(str::to_owned)];
    for method in plan.table().methods() {
        let dependencies = plan.table().dependencies_of(method);
        let columns = [
            vec![signature(report, method)],
            vec![runs(plan, method).to_owned()],
            conflict_cells(plan, method),
            dependencies.map(|on| report.name(on).to_owned()).collect(),
        ];
        for line in 0..columns.iter().map(Vec::len).max().unwrap_or(0) {
            let blank = if line == 0 { "-" } else { "" };
            let cell = |column: &Vec<String>| column.get(line).map_or(blank, |s| s).to_owned();
            rows.push(columns.each_ref().map(cell));
        }
    }
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let [w0, w1, w2] = [0, 1, 2].map(|column| width(column).unwrap_or(0));
    writeln!(f, "Plan of {}", report.object)?;
    for [update, runs, conflicts, depends] in &rows {
        let line = format!("  {update:w0$}  {runs:w1$}  {conflicts:w2$}  {depends}");
        writeln!(f, "{}", line.trim_end())?;
    }
    if !report.cliques.is_empty() {
        let braces = |set: &Vec<MethodId>| format!("{{{}}}", report.names(set.iter().copied()));
        let cliques: Vec<_> = report.cliques.iter().map(braces).collect();
        writeln!(f, "  maximal cliques: {}", cliques.join(" "))?;
        writeln!(f, "  minimum cover:   {}", braces(&report.cover))?;
    }
    report.remarks().iter().try_for_each(|note| writeln!(f, "  note: {note}"))
}

pub(super) fn write_evidence(f: &mut fmt::Formatter<'_>, report: &Report) -> fmt::Result {
    for conflict in &report.conflicts {
        let lines = indented(&conflict_lines(conflict));
        write!(f, "\n{}\n{lines}", conflict_heading(report, conflict))?;
    }
    for dependency in &report.dependencies {
        let lines = indented(&evidence_lines(&dependency.evidence));
        write!(f, "\n{}\n{lines}", dependency_heading(report, dependency))?;
    }
    if !(report.conflicts.is_empty() && report.dependencies.is_empty()) {
        writeln!(f, "\n{UNREACHABLE_STATES}")?;
    }
    Ok(())
}

/// What to do about a witness whose state cannot arise.
pub const UNREACHABLE_STATES: &str = "Every state that satisfies the invariants counts, reachable \
    or not. If a witness's state cannot arise, add an #[invariant] that rules it out.";

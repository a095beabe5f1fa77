//! A plan as plain text.

use super::{
    ArgumentPair, Conflict, Dependency, Doubt, Evidence, Excerpt, Guess, Key, MethodId, Mode, Plan,
    Report, Resolution, Witness,
};
use std::fmt::{self, Write};

/// A key as a condition, with the right call's arguments primed: `c == c'`.
pub fn condition(report: &Report, left: MethodId, right: MethodId, key: &Key) -> String {
    let equality = |pair: &ArgumentPair| report.equality(left, right, *pair);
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
        Evidence::Witness(witness) => witness_lines(witness),
        Evidence::Unproved(doubt) => doubt_lines(doubt),
        Evidence::Searched => no_witness("`order = search` asks no solver".to_owned()),
        Evidence::Coordinated => {
            no_witness("the body of a #[coordinated] update is not analysed".to_owned())
        }
    }
}

/// A witness, as labelled lines.
pub fn witness_lines(witness: &Witness) -> Vec<(&'static str, String)> {
    race_lines(witness, "then")
}

fn race_lines(witness: &Witness, outcome: &'static str) -> Vec<(&'static str, String)> {
    vec![
        ("state", witness.shown_state.clone()),
        ("first", witness.first.rust.clone()),
        ("second", witness.second.rust.clone()),
        (outcome, witness.explanation.clone()),
    ]
}

const MORE_STEPS: &str = "the solver ran out of steps: #[replicated(rlimit = N)] on the impl gives it more than the usual 200000";

fn doubt_lines(doubt: &Doubt) -> Vec<(&'static str, String)> {
    let Doubt { approximated, guess, obstacles, is_out_of_steps } = doubt;
    if let Some(Guess { example, is_outcome_sure: true }) = guess {
        let mut lines = witness_lines(example);
        let operations = approximated.join(", ");
        lines.push((
            "given",
            format!("a valid state and permissible calls, which rests on {operations}"),
        ));
        return lines;
    }
    let why = match &approximated[..] {
        [] => "the solver found neither a proof nor a small example".to_owned(),
        operations => format!("the analysis over-approximates {}", operations.join(", ")),
    };
    let mut lines = guess.as_ref().map(|it| race_lines(&it.example, "perhaps")).unwrap_or_default();
    lines.push(("unsure", format!("kept to be safe, as {why}")));
    lines.extend(obstacles.iter().map(|excerpt| ("at", quoted(excerpt))));
    lines.extend((*is_out_of_steps && guess.is_none()).then(|| ("limit", MORE_STEPS.to_owned())));
    lines
}

fn quoted(Excerpt { code, obstacle, place, .. }: &Excerpt) -> String {
    let place = place.as_ref().map(|place| format!("{place}: ")).unwrap_or_default();
    format!("{place}`{code}` {obstacle}")
}

/// The warning about an update that `#[allow_stale]` lets hand one thing out twice.
pub fn duplication(report: &Report, method: MethodId, witness: &Witness) -> String {
    format!(
        "`{}` is marked #[allow_stale], but its result is something that it takes: two replicas can \
         hand out the same one, and another is then lost\n{}",
        report.name(method),
        indented(&witness_lines(witness))
    )
}

/// A number with its noun: `1 conflict`, `2 conflicts`.
pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The reason for a conflict and the advice on it, as labelled lines.
pub fn conflict_lines(conflict: &Conflict) -> Vec<(&'static str, String)> {
    let mut lines = evidence_lines(&conflict.evidence);
    if !conflict.obstacles_to_key.is_empty() {
        lines.push(("no key", MORE_STEPS.to_owned()));
        lines.extend(conflict.obstacles_to_key.iter().map(|excerpt| ("at", quoted(excerpt))));
    }
    lines.extend(conflict.advice.iter().map(|advice| ("advice", advice.clone())));
    lines
}

/// Labelled lines as an indented block.
pub fn indented(lines: &[(&'static str, String)]) -> String {
    let width = lines.iter().map(|(label, _)| label.len() + 1).max().unwrap_or(0);
    lines.iter().fold(String::new(), |mut block, (label, text)| {
        let text = text.replace('\n', &format!("\n  {:width$} ", ""));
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

/// How an update's calls are judged.
#[derive(Clone, Copy)]
pub(super) enum Runs {
    Locally,
    /// Under a permit that only a `#[rare]` update recalls.
    BesideRare,
    UnderPermit,
    InEscrow,
    Ordered,
}

impl Runs {
    pub(super) fn of(plan: &Plan, method: MethodId) -> Self {
        match &plan.coordinated() {
            table if table.is_free(method) => Self::Locally,
            _ if plan.report().reordering.is_some() => Self::UnderPermit,
            table if table.escrow_key(method).is_some() => Self::InEscrow,
            _ if plan.local_beside_rare().contains(&method) => Self::BesideRare,
            _ => Self::Ordered,
        }
    }
}

/// How an update's calls are judged, in a few words.
pub fn runs(plan: &Plan, method: MethodId) -> &'static str {
    match Runs::of(plan, method) {
        Runs::Locally => "locally",
        Runs::BesideRare => "locally, by permit",
        Runs::UnderPermit => "under a permit",
        Runs::InEscrow => "in escrow",
        Runs::Ordered => "ordered",
    }
}

/// What each `#[rare]` mark buys and costs, and then the report's own remarks.
pub fn notes(plan: &Plan) -> Vec<String> {
    let report = plan.report();
    let table = plan.table();
    let local = plan.local_beside_rare();
    let of_mark = |rare: MethodId| {
        let name = report.name(rare);
        let spared: Vec<_> =
            local.iter().copied().filter(|&it| table.key(rare, it).is_some()).collect();
        match spared.is_empty() {
            true => format!(
                "#[rare] on `{name}` changes nothing, as no update conflicts with it and with rare ones alone"
            ),
            false => format!(
                "`{name}` is #[rare], so it waits for every node that has called {}: a dead one holds it up until that node is back or removed",
                report.names(spared)
            ),
        }
    };
    let rare = table.methods().filter(|method| report.methods[method.index()].is_rare);
    rare.map(of_mark).chain(report.remarks()).collect()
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

/// The table and the witnesses, as far as they are about the chosen updates.
pub fn about(plan: &Plan, is_chosen: Chosen<'_>) -> impl fmt::Display {
    fmt::from_fn(move |f| {
        write_table(f, plan, is_chosen)?;
        write_evidence(f, plan.report(), is_chosen)
    })
}

/// Says which updates to show.
pub type Chosen<'a> = &'a dyn Fn(MethodId) -> bool;

fn write_reordered(
    f: &mut fmt::Formatter<'_>,
    plan: &Plan,
    its_mode: Mode,
    is_chosen: Chosen<'_>,
) -> fmt::Result {
    let report = plan.report();
    writeln!(f, "Plan of {} ({})", report.object, mode(its_mode))?;
    let updates: Vec<_> = plan
        .table()
        .methods()
        .filter(|&it| is_chosen(it))
        .map(|it| (signature(report, it), runs(plan, it)))
        .collect();
    let width = updates.iter().map(|(update, _)| update.chars().count()).max().unwrap_or(0);
    updates.iter().try_for_each(|(update, runs)| writeln!(f, "  {update:width$}  runs {runs}"))?;
    let resolutions = resolutions_where(report, |pair, _| pair.into_iter().any(is_chosen));
    resolutions.iter().try_for_each(|line| writeln!(f, "  {line}"))?;
    report.remarks().iter().try_for_each(|note| writeln!(f, "  note: {note}"))
}

pub(super) fn write_table(
    f: &mut fmt::Formatter<'_>,
    plan: &Plan,
    is_chosen: Chosen<'_>,
) -> fmt::Result {
    let report = plan.report();
    if let Some(reordering) = &report.reordering {
        return write_reordered(f, plan, reordering.mode, is_chosen);
    }
    let mut rows = vec![["update", "runs", "conflicts with", "depends on"].map(str::to_owned)];
    for method in plan.table().methods().filter(|&method| is_chosen(method)) {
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
    if !report.cliques.is_empty() && plan.table().methods().all(is_chosen) {
        let braces = |set: &Vec<MethodId>| format!("{{{}}}", report.names(set.iter().copied()));
        let cliques: Vec<_> = report.cliques.iter().map(braces).collect();
        writeln!(f, "  maximal cliques: {}", cliques.join(" "))?;
        writeln!(f, "  minimum cover:   {}", braces(&report.cover))?;
    }
    notes(plan).iter().try_for_each(|note| writeln!(f, "  note: {note}"))
}

pub(super) fn write_evidence(
    f: &mut fmt::Formatter<'_>,
    report: &Report,
    is_chosen: Chosen<'_>,
) -> fmt::Result {
    for (method, witness) in report.duplications.iter().filter(|(method, _)| is_chosen(*method)) {
        write!(f, "\nwarning: {}", duplication(report, *method, witness))?;
    }
    for conflict in report.conflicts.iter().filter(|it| is_chosen(it.left) || is_chosen(it.right)) {
        let lines = indented(&conflict_lines(conflict));
        write!(f, "\n{}\n{lines}", conflict_heading(report, conflict))?;
    }
    for dependency in
        report.dependencies.iter().filter(|it| is_chosen(it.method) || is_chosen(it.on))
    {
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

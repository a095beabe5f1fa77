//! The file that records a package's plans: one line for each update, conflict and dependency.
//!
//! Witnesses, cliques and the cover stay out, as they can change while the edges do not.

use crate::plans::Object;
use anyhow::{Result, bail, ensure};
use hamsaz_core::plan::{Plan, text};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

pub const FILE_NAME: &str = "hamsaz-plans.lock";
const HEADER: &str =
    "# Written by `cargo hamsaz lock`. Commit it: `cargo hamsaz check` fails when a plan changes.";
const FORMAT: &str = "format 1";

/// The facts of each type, by its `type` line.
#[derive(PartialEq)]
pub struct LockFile(BTreeMap<String, BTreeSet<String>>);

impl LockFile {
    pub fn of(objects: &[Object]) -> Self {
        let section = |index| (heading(objects, index), facts(&objects[index].plan));
        Self((0..objects.len()).map(section).collect())
    }

    /// Reads a file, whatever editors and checkouts did to its mark, line ends and spacing.
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        let tidy = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
        let numbered = (1..).zip(text.split(['\n', '\r']).map(tidy));
        let lines: Vec<(usize, String)> =
            numbered.filter(|(_, line)| !line.is_empty() && !line.starts_with('#')).collect();
        if let Some((number, _)) = lines.iter().find(|(_, line)| line.starts_with("<<<<<<<")) {
            bail!("line {number} starts an unresolved merge conflict");
        }
        let mut lines = lines.into_iter();
        let Some((number, format)) = lines.next() else { bail!("it is empty") };
        ensure!(format == FORMAT, "line {number} is {format:?}, but this version reads {FORMAT:?}");

        let mut sections = BTreeMap::new();
        let mut facts = None::<&mut BTreeSet<_>>;
        for (number, line) in lines {
            if line.starts_with("type ") {
                facts = Some(sections.entry(line).or_default());
            } else if let Some(facts) = &mut facts {
                facts.insert(line);
            } else {
                bail!("line {number} comes before any `type` line");
            }
        }
        Ok(Self(sections))
    }

    /// The lines that `new` lacks or adds, under the types that they belong to.
    pub fn diff(&self, new: &Self) -> Option<String> {
        let mut diff = String::new();
        let nothing = BTreeSet::new();
        for heading in BTreeSet::from_iter(self.0.keys().chain(new.0.keys())) {
            let (sign, before, after) = match (self.0.get(heading), new.0.get(heading)) {
                (before, after) if before == after => continue,
                (Some(before), Some(after)) => (' ', before, after),
                (Some(before), None) => ('-', before, &nothing),
                (None, after) => ('+', &nothing, after.unwrap_or(&nothing)),
            };
            diff += &format!("{sign}{heading}\n");
            diff.extend(before.difference(after).map(|fact| format!("-  {fact}\n")));
            diff.extend(after.difference(before).map(|fact| format!("+  {fact}\n")));
        }
        (!diff.is_empty()).then_some(diff)
    }
}

impl fmt::Display for LockFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{HEADER}\n{FORMAT}")?;
        for (heading, facts) in &self.0 {
            writeln!(f, "\n{heading}")?;
            facts.iter().try_for_each(|fact| writeln!(f, "  {fact}"))?;
        }
        Ok(())
    }
}

/// Says no more than tells the type from its namesakes, so that moving code changes nothing.
fn heading(objects: &[Object], index: usize) -> String {
    let object = &objects[index];
    let namesake = |other: &&Object| other.title() == object.title();
    let count_in_file = |others: &[Object]| {
        others.iter().filter(namesake).filter(|other| other.file == object.file).count()
    };
    let mut heading = format!("type {}", object.title());
    if objects.iter().filter(namesake).count() > 1 {
        heading += &format!(" in {}", object.file);
    }
    if count_in_file(objects) > 1 {
        heading += &format!(" ({})", count_in_file(&objects[..=index]));
    }
    heading
}

fn facts(plan: &Plan) -> BTreeSet<String> {
    let report = plan.report();
    let updates = plan.table().methods().map(|method| {
        let runs = text::runs(plan, method);
        let stale = report.methods[method.index()].allow_stale;
        let result = if stale { ", and its result may be stale" } else { "" };
        format!("{} runs {runs}{result}", report.name(method))
    });
    let conflicts = report.conflicts.iter().map(|edge| text::conflict_heading(report, edge));
    let dependencies =
        report.dependencies.iter().map(|edge| text::dependency_heading(report, edge));
    updates.chain(conflicts).chain(dependencies).chain(text::resolutions(report)).collect()
}

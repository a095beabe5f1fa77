//! The files that record a package's types: a heading for each, and a line for each fact.

use crate::plans::Object;
use anyhow::{Result, bail, ensure};
use hamsaz_core::plan::{Plan, text};
use std::collections::{BTreeMap, BTreeSet};

const FORMAT: &str = "format 1";

/// One of the lock files of a package.
#[derive(Clone, Copy)]
pub enum Kind {
    /// Updates, conflicts and dependencies. Witnesses, cliques and the cover stay out, as they can
    /// change while the edges do not.
    Plans,
    /// The hash of each part of a fingerprint.
    Versions,
}

impl Kind {
    pub const ALL: [Self; 2] = [Self::Plans, Self::Versions];

    pub fn file_name(self) -> &'static str {
        match self {
            Self::Plans => "hamsaz-plans.lock",
            Self::Versions => "hamsaz-versions.lock",
        }
    }

    /// When `check` fails because of it.
    fn purpose(self) -> &'static str {
        match self {
            Self::Plans => "a plan changes",
            Self::Versions => "a change needs a new version",
        }
    }

    pub fn facts(self, plan: &Plan) -> BTreeSet<String> {
        match self {
            Self::Plans => edges(plan),
            Self::Versions => {
                let parts = plan.report().parts.iter();
                parts.map(|(part, hash)| format!("{part} {hash:016x}")).collect()
            }
        }
    }
}

/// The facts of each type, by its `type` line.
#[derive(Default, PartialEq)]
pub struct LockFile(BTreeMap<String, BTreeSet<String>>);

impl LockFile {
    pub fn of(kind: Kind, objects: &[Object]) -> Self {
        let section = |index| (heading(objects, index), kind.facts(&objects[index].plan));
        Self((0..objects.len()).map(section).collect())
    }

    /// Each type's name with its crate, its version and its facts.
    pub fn types(&self) -> impl Iterator<Item = (&str, u32, &BTreeSet<String>)> {
        self.0.iter().map(|(heading, facts)| {
            let words: Vec<_> = heading.split(' ').skip(1).collect();
            let version = match words[..] {
                [_, "version", number, ..] => number.parse().unwrap_or(1),
                _ => 1,
            };
            (words.first().map_or("", |name| name.trim_end_matches(',')), version, facts)
        })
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

    pub fn text(&self, kind: Kind) -> String {
        let mut text = format!(
            "# Written by `cargo hamsaz lock`. Commit it: `cargo hamsaz check` fails when {}.\n{FORMAT}\n",
            kind.purpose()
        );
        for (heading, facts) in &self.0 {
            text += &format!("\n{heading}\n");
            text.extend(facts.iter().map(|fact| format!("  {fact}\n")));
        }
        text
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

fn edges(plan: &Plan) -> BTreeSet<String> {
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

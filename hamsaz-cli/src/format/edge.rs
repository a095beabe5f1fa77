//! Conflicts and dependencies in the one shape that the drawn formats need.

use hamsaz_core::plan::{MethodId, Report, text};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Conflict,
    KeyedConflict,
    Dependency,
}

pub struct Edge {
    pub kind: Kind,
    /// For a dependency, the update that waits.
    pub from: MethodId,
    pub to: MethodId,
    /// When a keyed conflict holds. Otherwise empty.
    pub condition: String,
    pub heading: String,
    /// The witness and advice, as labelled lines.
    pub reason: Vec<(&'static str, String)>,
}

impl Edge {
    /// The conflicts, then the dependencies.
    pub fn all(report: &Report) -> Vec<Self> {
        let conflicts = report.conflicts.iter().map(|conflict| Self {
            kind: if conflict.key.is_always() { Kind::Conflict } else { Kind::KeyedConflict },
            from: conflict.left,
            to: conflict.right,
            condition: text::condition(report, conflict.left, conflict.right, &conflict.key),
            heading: text::conflict_heading(report, conflict),
            reason: text::conflict_lines(conflict),
        });
        let dependencies = report.dependencies.iter().map(|dependency| Self {
            kind: Kind::Dependency,
            from: dependency.method,
            to: dependency.on,
            condition: String::new(),
            heading: text::dependency_heading(report, dependency),
            reason: text::evidence_lines(&dependency.evidence),
        });
        conflicts.chain(dependencies).collect()
    }

    pub fn tooltip(&self) -> String {
        format!("{}\n{}", self.heading, text::indented(&self.reason).trim_end())
    }
}

impl Kind {
    /// Its CSS class.
    pub fn class(self) -> &'static str {
        match self {
            Self::Conflict => "conflict",
            Self::KeyedConflict => "keyed",
            Self::Dependency => "dependency",
        }
    }
}

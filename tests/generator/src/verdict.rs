//! What checking a program can find.

use std::fmt;

/// How a program fared.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It is no valid Rust, which is the generator's fault.
    Invalid(String),
    /// hamsaz says why it does not take it.
    Refused(String),
    /// All three legs agree.
    Agrees(Evidence),
    /// A fault in hamsaz.
    Disagrees(Disagreement),
}

/// How much an agreement rests on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Evidence {
    /// The calls that were made directly and on a replica.
    pub calls: usize,
    /// Those that were not rejected.
    pub accepted: usize,
    /// The calls that were put to the solver.
    pub solved: usize,
    /// Those for which it allows the real outcome and no other.
    pub exact: usize,
}

/// A fault in hamsaz, as one program shows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Disagreement {
    /// A smaller program must fail in the same way.
    pub kind: Kind,
    /// The error, or the call with its outcomes.
    pub details: String,
}

/// The ways to disagree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Lowering or the analysis panics, or does not end.
    Crash,
    /// Valid Rust that is not refused does not compile with the attributes.
    Build,
    /// The replica's code and the direct call differ.
    Replica,
    /// A rejected call changes the replica.
    Trace,
    /// The solver's meaning rules out what the code does.
    Solver,
}

impl Verdict {
    pub(crate) fn disagrees(kind: Kind, details: impl Into<String>) -> Self {
        Self::Disagrees(Disagreement { kind, details: details.into() })
    }

    /// How it disagrees, if it does.
    pub fn disagreement(&self) -> Option<&Disagreement> {
        match self {
            Self::Disagrees(disagreement) => Some(disagreement),
            Self::Invalid(_) | Self::Refused(_) | Self::Agrees(_) => None,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Crash => "the compiler crashes or hangs",
            Self::Build => "valid Rust does not compile",
            Self::Replica => "the replica and the direct call differ",
            Self::Trace => "a rejected call leaves a trace",
            Self::Solver => "the solver rules out what the code does",
        })
    }
}

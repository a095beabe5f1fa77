//! The ways in which running code can fail.

use crate::ir::{Program, Site};
use crate::smt::logic::term::Term;

/// A reason to reject a call, and when it applies.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub condition: Term,
    pub kind: FaultKind,
    pub site: Option<Site>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    Guard,
    Panic,
    Overflow,
    NotANumber,
    /// A loop makes more passes than it may.
    Steps,
    /// No fault of the code's: a search for a witness cannot follow it this far.
    PastBound,
    /// No fault either: a proof has got past one of its assumptions.
    Assumed,
    /// No fault either: a promise is false of the state that it is tested on.
    Promise,
}

impl Fault {
    pub fn when(&self, condition: Term) -> Self {
        Self { condition, ..*self }
    }

    pub fn under(&self, condition: Term) -> Self {
        self.when(self.condition & condition)
    }

    /// Whether the real code can have it.
    pub fn is_real(&self) -> bool {
        !matches!(self.kind, FaultKind::PastBound | FaultKind::Assumed | FaultKind::Promise)
    }

    /// What happens, as in "the call overflows in `a + b`".
    pub fn describe(&self, program: &Program) -> String {
        let code = self.site.map_or("", |site| &program.sites[site.0]);
        match self.kind {
            FaultKind::Guard => format!("fails the guard `{code}`"),
            FaultKind::Overflow => format!("overflows in `{code}`"),
            FaultKind::NotANumber => format!("makes a NaN in `{code}`"),
            FaultKind::Steps => format!("does not end `{code}`"),
            FaultKind::Panic | FaultKind::PastBound | FaultKind::Assumed | FaultKind::Promise => {
                format!("panics in `{code}`")
            }
        }
    }

    /// Whether any of them applies.
    pub fn any(faults: &[Self]) -> Term {
        Term::any(faults.iter().map(|fault| fault.condition))
    }
}

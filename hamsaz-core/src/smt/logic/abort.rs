//! Stops the analysis from code that cannot return an error.
//!
//! Terms and values are combined with operators, at any depth. So a mishap there unwinds to the
//! nearest [`catch`], with no panic message, and never yields a value that could pass for an answer.

use std::fmt;
use std::panic::{self, AssertUnwindSafe};

/// Why a piece of the analysis has no result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Abort {
    /// A value was not of the shape that is named here.
    Expected(&'static str),
    OverBudget,
}

const EXPECTED: &str = "the analysis has no model of this code, in which it expected";

impl Abort {
    /// Whether this is the message of an [`Abort::Expected`].
    pub fn is_about_a_shape(message: &str) -> bool {
        message.starts_with(EXPECTED)
    }

    pub fn raise(self) -> ! {
        panic::resume_unwind(Box::new(self))
    }
}

impl fmt::Display for Abort {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Expected(shape) => write!(
                formatter,
                "{EXPECTED} {shape}: write it another way, or mark the update #[coordinated]"
            ),
            Self::OverBudget => formatter.write_str(
                "this is too large to analyse: it passes the limit on the work that one update or \
                 one pair of updates may take; split the update, or mark it #[coordinated]",
            ),
        }
    }
}

/// Refuses a value that is not of this shape.
pub fn expected(shape: &'static str) -> ! {
    Abort::Expected(shape).raise()
}

/// Runs a job that may abort. A real panic passes through.
pub fn catch<T>(job: impl FnOnce() -> T) -> Result<T, Abort> {
    panic::catch_unwind(AssertUnwindSafe(job)).map_err(|payload| match payload.downcast() {
        Ok(abort) => *abort,
        Err(other) => panic::resume_unwind(other),
    })
}

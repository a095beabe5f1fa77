//! Replicated types for tests, examples and benchmarks.

/// Five applications. Each has a file of facts that its plan must fit.
#[rustfmt::skip]
#[allow(deprecated, reason = "some have conflicts from overflow on purpose")]
pub mod apps {
    pub mod jobs;
    pub mod ledger;
    pub mod orders;
    pub mod usernames;
    pub mod warehouse;
}

pub mod bank;
pub mod business;
pub mod escrow;
pub mod keyed;
pub mod reordered;
pub mod versions;

/// Sixteen objects with known plans. The first thirteen are those of Houshmand and Lesani,
/// "Hamsaz: Replication Coordination Analysis and Synthesis".
pub mod reference {
    mod airline;
    mod auction;
    mod courseware;
    mod payroll;
    mod rubis;
    mod small;
    mod small_bank;
    mod tournament;

    pub use {
        airline::*, auction::*, courseware::*, payroll::*, rubis::*, small::*, small_bank::*,
        tournament::*,
    };
}

//! What a replica can be asked to do, and how that can end.

use super::committed::Creation;
use super::members::MembershipChange;
use super::optimistic::{CallBatch, CallId};
use super::permits::PermitPolicy;
use super::retries::{RetryId, Verdict};
use crate::format::ids::{CodeVersion, Frontier, Millis, ObjectId, Vector};
use crate::object::codec::Encoded;
use hamsaz_core::plan::MethodId;
use serde::{Deserialize, Serialize};

/// The driver's name for an operation that is under way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct OpId(pub usize);

#[derive(Clone, Copy, Debug)]
pub struct Waiter {
    pub op: OpId,
    pub deadline: Millis,
}

impl Waiter {
    /// Whether its deadline is still ahead. If not, it is added to `expired`.
    pub fn outlasts(self, now: Millis, expired: &mut Vec<Self>) -> bool {
        expired.extend((self.deadline <= now).then_some(self));
        self.deadline > now
    }
}

#[derive(Clone, Debug)]
pub enum Op {
    Call(Submission),
    /// A call of an object that reorders its calls.
    Propose(ObjectId, CodeVersion, Box<CallBatch>),
    /// Waits until this replica's earlier calls are in the log.
    Flush,
    /// Waits until this replica has applied all that is in the log now.
    Latest,
    /// Waits until this replica has applied what another had.
    Reach(Frontier),
    /// Waits until the log holds these streams up to here.
    Logged(Vector),
    Membership(MembershipChange),
    SetPolicy(ObjectId, PermitPolicy),
    /// Waits until this is in the log.
    Create(Box<Creation>),
    /// Waits until the cluster runs this program's newest code, and tries refused upgrades again.
    Upgrade,
}

#[derive(Clone, Debug)]
pub struct Submission {
    pub object: ObjectId,
    /// The caller's, which `method` is of.
    pub version: CodeVersion,
    pub method: MethodId,
    pub arguments: Encoded,
    pub consistency: Consistency,
}

/// The least coordination that the caller accepts. The plan may ask for more.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Consistency {
    Local,
    /// Judged locally if it is free, but answered only once it is in the log.
    Logged,
    /// Judged in the log.
    Ordered(Option<RetryId>),
}

/// The way that a call took to its verdict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Path {
    /// Its own replica judged it, as its update conflicts with none.
    Free,
    /// Its own replica judged it, under a permit.
    Permit,
    /// Its own replica judged it, and paid for it from its share of an `#[escrow]`.
    Escrow,
    /// It was judged in the log.
    Ordered,
    /// It was judged in the log, after other replicas had given back their permits.
    Recall,
}

impl Path {
    /// Whether the verdict needed no other replica.
    pub fn is_local(self) -> bool {
        matches!(self, Self::Free | Self::Permit | Self::Escrow)
    }

    /// Its name in lower case, as metrics and spans give it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Free => "free",
            Self::Permit => "permit",
            Self::Escrow => "escrow",
            Self::Ordered => "ordered",
            Self::Recall => "recall",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    Done,
    Judged(Verdict, Path),
    /// It is stored and applied with this value, and not yet settled.
    Tentative(CallId, Encoded, Path),
    /// It can never succeed as it stands.
    Refused(String),
    /// It certainly had no effect.
    Unavailable(String),
    /// It may have had its effect, or may still.
    Unknown(String),
    /// This attempt was not run, as the answer to an earlier one under its ticket may be forgotten.
    TooOld,
}

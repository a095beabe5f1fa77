//! The operations that a replica can be given. Each ends with one [`Answer`].

use crate::format::client::{Answer, AtomicRequest, Consistency};
use crate::format::ids::{CodeVersion, Frontier, ObjectId, Vector};
use crate::format::log::{
    CallBatch, Creation, FeedChange, Invocation, MembershipChange, PermitPolicy, UploadEvent,
};
use crate::object::codec::Encoded;
use hamsaz_core::plan::MethodId;

/// The driver's name for an operation that is under way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct OpId(pub usize);

/// A time on the driver's clock. Only deadlines depend on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Millis(pub u64);

/// The caller of an operation.
#[derive(Clone, Copy, Debug)]
pub struct Waiter {
    pub op: OpId,
    pub deadline: Millis,
}

impl Waiter {
    /// For use with `retain`: true if its deadline is still ahead. If not, it is added to `expired`.
    pub fn outlasts(self, now: Millis, expired: &mut Vec<Self>) -> bool {
        if self.deadline <= now {
            expired.push(self);
        }
        self.deadline > now
    }
}

/// Answers, each with the operation that it ends.
pub type Replies = Vec<(OpId, Answer)>;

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
    Atomic(Box<AtomicRequest>),
    /// Each of these four waits until it is in the log.
    Create(Box<Creation>),
    Upload(Box<UploadEvent>),
    Delete(ObjectId),
    ChangeFeed(Box<FeedChange>),
    /// Waits until the members that answer have acknowledged the deletions so far.
    DeletionsAcknowledged,
    /// Waits until the cluster runs this program's newest code, and tries refused upgrades again.
    Upgrade,
}

impl Op {
    /// Whether a node that is about to stop refuses it, so that its caller turns to another.
    pub fn changes_objects(&self) -> bool {
        match self {
            Self::Call(_) | Self::Propose(..) | Self::Atomic(_) => true,
            Self::Create(_) | Self::Upload(_) | Self::Delete(_) | Self::ChangeFeed(_) => true,
            Self::Flush | Self::Latest | Self::Reach(_) | Self::Logged(_) => false,
            Self::Membership(_)
            | Self::SetPolicy(..)
            | Self::Upgrade
            | Self::DeletionsAcknowledged => false,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Submission {
    pub object: ObjectId,
    /// The version of the caller's code. `method` is numbered as in that.
    pub version: CodeVersion,
    pub method: MethodId,
    pub arguments: Encoded,
    pub consistency: Consistency,
    /// Whether it is refused rather than wait for a silent holder of a permit.
    pub fails_fast: bool,
}

impl Submission {
    pub fn invocation(&self) -> Invocation<'_> {
        let Self { object, version, method, .. } = *self;
        Invocation { object, version, method, arguments: &self.arguments }
    }
}

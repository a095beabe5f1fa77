//! The traits whose laws `#[laws]` proves. `hamsaz-core/src/lower/laws` repeats their defaults.

use crate::replicated;
use crate::types::VersionVector;
use std::collections::BTreeSet;

/// A state-based CRDT: replicas exchange whole states and merge them.
///
/// [`#[laws(state)]`](macro@crate::laws) proves the laws `idempotent`, `commutative`,
/// `associative` and `equality`.
///
/// ```
/// use hamsaz::{StateCrdt, replicated};
///
/// #[replicated]
/// #[derive(Clone, PartialEq)]
/// struct Peak(u64);
///
/// #[hamsaz::laws(state)]
/// impl StateCrdt for Peak {
///     fn merge(&self, other: &Self) -> Self { Peak(self.0.max(other.0)) }
///     fn compare(&self, other: &Self) -> bool { self.0 <= other.0 }
/// }
/// # fn main() {}
/// ```
pub trait StateCrdt: Sized {
    /// The least state that has all that both have.
    #[must_use]
    fn merge(&self, other: &Self) -> Self;

    /// Whether `other` has all that this state has.
    fn compare(&self, other: &Self) -> bool;

    /// Whether two states mean the same. Overriding it drops the law `equality`.
    fn equals(&self, other: &Self) -> bool {
        self.compare(other) && other.compare(self)
    }

    /// A hook: whether a replica can have this state.
    fn reachable(&self) -> bool {
        true
    }

    /// A hook: whether two replicas of one object can have these states.
    fn compatible(&self, _other: &Self) -> bool {
        true
    }
}

/// An operation-based CRDT: an operation's origin prepares a message, which every replica applies.
///
/// [`#[laws(op)]`](macro@crate::laws) proves the law `commute`.
///
/// ```
/// use hamsaz::{Int, OpCrdt, replicated};
///
/// #[replicated]
/// #[derive(Clone, PartialEq)]
/// struct Tally(Int);
///
/// #[hamsaz::laws(op)]
/// impl OpCrdt for Tally {
///     type Op = i32;
///     type Msg = i32;
///     fn prepare(&self, n: &i32) -> i32 { *n }
///     fn effect(&mut self, n: &i32) { self.0 += Int::from(*n) }
/// }
/// # fn main() {}
/// ```
pub trait OpCrdt: Clone + PartialEq {
    /// What a caller asks for.
    type Op;
    /// What is sent to the replicas.
    type Msg;

    /// Makes the message, at the origin.
    fn prepare(&self, op: &Self::Op) -> Self::Msg;

    /// Applies a message, at every replica.
    fn effect(&mut self, message: &Self::Msg);

    /// Whether two states mean the same.
    fn equals(&self, other: &Self) -> bool {
        self == other
    }

    /// A hook: whether a replica can have this state.
    fn reachable(&self) -> bool {
        true
    }

    /// A hook: whether two different replicas of one object can have these states.
    fn compatible(&self, _other: &Self) -> bool {
        true
    }

    /// A hook: whether an origin in this state accepts the operation.
    fn enabled(&self, _op: &Self::Op) -> bool {
        true
    }

    /// A hook: whether a replica in this state applies the message. If not, it drops it.
    fn enabled_downstream(&self, _message: &Self::Msg) -> bool {
        true
    }

    /// A hook: whether two messages can be concurrent.
    fn can_concur(_a: &Self::Msg, _b: &Self::Msg) -> bool {
        true
    }
}

/// An operation of a [`PureCrdt`], with what its origin had seen.
#[replicated]
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tagged<Op> {
    /// The operation.
    pub op: Op,
    /// The origin's clock, with this operation counted.
    pub at: VersionVector,
}

/// The state of a [`PureCrdt`]: the operations that still matter.
pub type PoLog<Design> = BTreeSet<Tagged<<Design as PureCrdt>::Op>>;

/// A pure operation-based CRDT: the state is a log, and the design says what the log may forget.
///
/// [`#[laws(pure)]`](macro@crate::laws) proves the law `commute`. The model is that of Carlos
/// Baquero, Paulo Sérgio Almeida and Ali Shoker, "Pure Operation-Based Replicated Data Types".
///
/// ```
/// use hamsaz::{PoLog, PureCrdt, Tagged, replicated};
///
/// #[replicated]
/// struct Switch;
///
/// #[hamsaz::laws(pure)]
/// impl PureCrdt for Switch {
///     type Op = bool;
///     fn self_redundant(new: &Tagged<bool>) -> bool { !new.op }
///     fn redundant_by(old: &Tagged<bool>, new: &Tagged<bool>) -> bool { old.at.before(&new.at) }
/// }
///
/// # fn main() {
/// let mut log = PoLog::<Switch>::new();
/// Switch::effect(&mut log, &Tagged { op: true, at: [(1, 1)].into() });
/// Switch::effect(&mut log, &Tagged { op: false, at: [(2, 1)].into() });
/// assert!(!log.is_empty(), "switching on wins over a concurrent switching off");
/// # }
/// ```
pub trait PureCrdt {
    /// What a caller asks for, which is sent as it is.
    type Op: Ord + Clone;

    /// Whether an operation need not be stored.
    fn self_redundant(new: &Tagged<Self::Op>) -> bool;

    /// Whether a stored operation can be dropped when a new one arrives.
    fn redundant_by(old: &Tagged<Self::Op>, new: &Tagged<Self::Op>) -> bool;

    /// Applies an operation: drops what it makes redundant, and stores it if that is needed.
    fn effect(log: &mut PoLog<Self>, new: &Tagged<Self::Op>) {
        log.retain(|old| !Self::redundant_by(old, new));
        if !Self::self_redundant(new) {
            log.insert(new.clone());
        }
    }

    /// Whether two logs mean the same.
    fn equals(log: &PoLog<Self>, other: &PoLog<Self>) -> bool {
        log == other
    }

    /// A hook: whether a replica can have this log.
    fn reachable(_log: &PoLog<Self>) -> bool {
        true
    }

    /// A hook: whether two different replicas of one object can have these logs.
    fn compatible(_log: &PoLog<Self>, _other: &PoLog<Self>) -> bool {
        true
    }

    /// A hook: whether an origin with this log accepts the operation.
    fn enabled(_log: &PoLog<Self>, _op: &Self::Op) -> bool {
        true
    }

    /// A hook: whether a replica with this log applies the operation. If not, it drops it.
    fn enabled_downstream(_log: &PoLog<Self>, _new: &Tagged<Self::Op>) -> bool {
        true
    }
}

/// A set of functions for operational transformation.
///
/// [`#[laws(ot)]`](macro@crate::laws) proves the laws `tp1` and `tp2`.
///
/// ```
/// use hamsaz::{Transform, replicated};
///
/// #[replicated]
/// struct Overwrite;
///
/// #[hamsaz::laws(ot, refuted(tp1))]
/// impl Transform for Overwrite {
///     type State = u8;
///     type Op = u8;
///     fn apply(state: &mut u8, op: &u8) { *state = *op }
///     fn transform(op: &u8, _applied: &u8) -> u8 { *op }
/// }
/// # fn main() { Overwrite::counterexamples()[0].replay() }
/// ```
pub trait Transform {
    /// The document.
    type State: Clone + PartialEq;
    /// An edit.
    type Op: PartialEq;

    /// Makes an edit.
    fn apply(state: &mut Self::State, op: &Self::Op);

    /// What `op` becomes once the concurrent edit `applied` has been made.
    fn transform(op: &Self::Op, applied: &Self::Op) -> Self::Op;

    /// A hook: whether the edit can be made in this state.
    fn enabled(_state: &Self::State, _op: &Self::Op) -> bool {
        true
    }

    /// A hook: whether two edits can be concurrent.
    fn can_concur(_a: &Self::Op, _b: &Self::Op) -> bool {
        true
    }
}

//! Replicate an ordinary Rust type, and coordinate only the calls that conflict.
//!
//! Mark a type and its impl [`#[replicated]`](replicated). While the crate compiles, the Z3 solver
//! works out which calls must be ordered to keep the invariants. The runtime orders those, and
//! answers every other call at one replica.
//!
//! ```
//! use hamsaz::{Cluster, Int, replicated};
//!
//! #[replicated]
//! #[derive(Clone, Debug, Default)]
//! pub struct Stock { units: Int }
//!
//! #[replicated]
//! impl Stock {
//!     #[invariant]
//!     fn never_oversold(&self) -> bool { self.units >= 0 }
//!
//!     #[guard(n > 0)]
//!     pub fn restock(&mut self, n: u32) { self.units += Int::from(n); }
//!
//!     pub fn sell(&mut self, n: u32) { self.units -= Int::from(n); }
//!
//!     pub fn units(&self) -> Int { self.units }
//! }
//!
//! #[tokio::main]
//! async fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     let [a, b, c] = Cluster::local(Stock::default()).await?;
//!     a.restock(10).await?;                 // answered by `a` alone
//!     a.flush().await?;                     // now in the replicated log
//!     let (x, y) = tokio::join!(b.sell(7), c.sell(7));
//!     assert!(x.is_ok() != y.is_ok());      // exactly one sale fits
//!     assert_eq!(a.latest().await?.units(), 3);
//!     Ok(())
//! }
//! ```
//!
//! | To | See |
//! |---|---|
//! | Write a type | [`replicated`], and [`Int`] for counts and money |
//! | Use fields whose updates never conflict | [`types`] |
//! | Prove a property, or the laws of a CRDT | [`proof`](macro@proof), [`laws`](macro@laws) |
//! | See what the solver found | [`Replicated::plan`], or `cargo hamsaz explain` |
//! | Run replicas in one process | [`Cluster::local`] |
//! | Run a durable node among others | [`Node::start`], [`Config`] and [`Control`] |
//! | Hold many objects on one node | [`Node::host`] and [`Types`] |
//! | Change several objects at once | [`Node::atomic`] |
//! | Make a call later, or tell the outside of one | [`schedule`], [`emit`] and [`Consumer`] |
//! | Call from a process that is no replica | [`Client`] |
//! | Serve calls over HTTP | The module `web`, with the feature `axum` |
//! | Tell why a call failed | [`Error`] and [`Cause`] |
//! | Set the time that updates see in a test | [`Clock`] |
//! | Test a plan against the real code | [`verify`], and the `sim` feature for whole clusters |
//!
//! The build needs libz3 (`apt-get install libz3-dev`, `brew install z3`). Programs do not link it.

// The code that `#[replicated]` writes for this crate's own types names it so.
extern crate self as hamsaz;

mod impls;
mod originals;
mod proofs;
pub mod types;
#[cfg(feature = "axum")]
pub mod web;

pub use hamsaz_core::plan::{Plan, Resolution};
/// Proves the laws of a CRDT or of operational transformation while the crate compiles.
///
/// | Written | On an impl of | Proves |
/// |---|---|---|
/// | `#[laws(state)]` | [`StateCrdt`] | `idempotent`, `commutative`, `associative`, `equality` |
/// | `#[laws(op)]` | [`OpCrdt`] | `commute` |
/// | `#[laws(pure)]` | [`PureCrdt`] | `commute` |
/// | `#[laws(ot)]` | [`Transform`] | `tp1`, `tp2` |
///
/// The type must be marked [`#[replicated]`](replicated), and can have one such impl. Replicated
/// code, proofs and other laws can call its methods. A law that fails is a build error with a
/// counterexample. So is one that the solver cannot decide, or whose premise never holds.
///
/// The traits' hooks say which states and operations to consider. They are assumptions: nothing
/// checks that real runs satisfy them, beyond the laws keeping `reachable`.
///
/// After the first option, `refuted(law, ..)` names laws that must have a [`Counterexample`], and
/// `refuted` asks that some law has. `rlimit` and `opaque` are as for [`proof`](macro@proof).
///
/// Each of those traits has an example.
pub use hamsaz_macros::laws;
/// Proves, while the crate compiles, that a function returns `true` for all arguments and all type
/// parameters, and never panics.
///
/// Its body is in the language of [`#[replicated]`](replicated), with [`forall`], [`exists`] and
/// [`implies`]. If it can fail, the build fails with a counterexample. If the solver finds neither
/// that nor a proof, the build fails too.
///
/// | Option | Means |
/// |---|---|
/// | `refuted` | The build fails unless there is a [`Counterexample`]. |
/// | `rlimit = N` | The solver has `N` steps for each question, and not a million. |
/// | `opaque(Type, ..)` | As for `#[replicated]`. |
///
/// ```
/// #[hamsaz::proof]
/// fn halves_add_up(cents: u32) -> bool {
///     cents / 2 + cents.div_ceil(2) == cents
/// }
/// # fn main() {}
/// ```
pub use hamsaz_macros::proof;
/// Marks an item as part of a replicated type.
///
/// | On | It means |
/// |---|---|
/// | A struct, enum, type alias, const or free function | Replicated state and code may use the item, from any module or crate. Put it above the derives. |
/// | An impl of the type | Analyse the impl, implement [`Replicated`], and generate the handle: `StockHandle` for `Stock`. A type may have several, anywhere in its crate. |
/// | A trait, or the impl of one | Replicated code may use it. The `&mut self` methods of a trait of your own are updates. |
/// | An inline module | The same for every item inside, but for traits and their impls. |
///
/// `#[replicated(opaque(IpAddr))]` admits a foreign type that is only cloned, compared and used as a
/// key. You vouch that equal values of it cannot be told apart. The types of `std::time`, chrono, uuid
/// and rust_decimal need no such option, and have their methods.
///
/// `#[replicated(order = resolve)]` or `order = search` on the impl makes every update return a
/// [`Receipt`] at once. Concurrent calls are put in order later, or by vote with `commit = vote`.
/// With `commit = majority` they are settled without the members that are away.
///
/// `#[replicated(version = 2, migrate = from_v1)]` on the impl lets a running cluster change to
/// this code. `from_v1` takes the earlier version of the type, and gives this one.
///
/// An update may [`schedule`](fn@schedule) a later call of its object. With
/// `#[replicated(event = Notice)]` on one impl, it may [`emit`](fn@emit) values of that type. Neither
/// causes a conflict.
///
/// In the impl, a `pub` method is an *update* if it takes `&mut self` and a *query* if it takes
/// `&self`. Private methods are helpers. Methods take these attributes:
///
/// | Attribute | On | It means |
/// |---|---|---|
/// | `#[invariant]` | `fn(&self) -> bool` | It holds in every state that any replica shows. |
/// | `#[guard(condition)]` | A method | A precondition over `self` and the arguments. It may repeat. |
/// | `#[pure]` | A method or a free function | Its body may be any Rust. You vouch that its result depends on its arguments alone. |
/// | `#[helper]` | A `&mut self` method | It is no update, whatever its visibility. |
/// | `#[expect_free]` | An update | The build fails, with a witness, if the update needs coordination. |
/// | `#[allow_stale]` | An update | Its result may be the one seen at its origin, so that alone causes no conflict. |
/// | `#[rare]` | An update | The updates that conflict with rare ones alone run locally, under permits. A dead node then holds up the rare ones. |
/// | `#[escrow(spend = n, from = self.left)]` | An update | Replicas spend from shares of `from` without a round trip, if that is proved safe. |
/// | `#[upholds(condition)]` | A method | With an `order`, no concurrent call may make it false. It may use `result` and `old(..)`. |
/// | `#[coordinated]` | An update | Its body is not analysed, and conflicts with every update. You vouch that it is deterministic. |
///
/// A call is rejected, and leaves no trace, if a guard fails, the body panics or returns `Err`, or
/// an invariant would break. Overflow counts as a panic in every build profile. Code that the
/// analysis cannot read, or that could differ between replicas, is a compile error.
///
/// ```
/// use hamsaz::{Replicated, replicated};
/// use std::collections::BTreeSet;
///
/// #[replicated]
/// #[derive(Clone, Debug, Default)]
/// pub struct Hall {
///     visitors: BTreeSet<u64>,
///     taken: BTreeSet<u16>,
/// }
///
/// #[replicated]
/// impl Hall {
///     #[expect_free]
///     pub fn visit(&mut self, visitor: u64) {
///         self.visitors.insert(visitor);
///     }
///
///     #[guard(!self.taken.contains(&seat))]
///     pub fn book(&mut self, seat: u16) {
///         self.taken.insert(seat);
///     }
/// }
///
/// # fn main() {
/// assert!(Hall::plan().is_free("visit"));
/// // Two bookings conflict only when they are of one seat.
/// assert!(Hall::plan().is_keyed("book", "book"));
/// # }
/// ```
pub use hamsaz_macros::replicated;
#[cfg(feature = "net")]
pub use hamsaz_runtime::Client;
#[cfg(feature = "storage")]
pub use hamsaz_runtime::Config;
#[cfg(feature = "tls")]
pub use hamsaz_runtime::issue_certificates;
pub use hamsaz_runtime::object::lineage::carry_over;
pub use hamsaz_runtime::object::verify::{Verified, verify};
pub use hamsaz_runtime::{
    AppliedCall, Atomic, AtomicError, AtomicPart, AtomicValues, CallId, CallOptions, Change,
    Changes, Cluster, ConfigError, Consumer, Control, Delivery, Dropped, EventId, HandleOf, Member,
    Node, ObjectInfo, ParseTokenError, Path, Policy, Receipt, Replica, Session, StartError, State,
    Status, StopCause, Stopped, Ticket, TypeStatus, Types, WriteHandle,
};
pub use hamsaz_runtime::{
    Call, Cause, Clock, Emits, Error, InitialStateError, Int, IntRangeError, Replicated, Samples,
    WithSource, emit, schedule,
};
pub use proofs::counterexample::Counterexample;
pub use proofs::laws::{OpCrdt, PoLog, PureCrdt, StateCrdt, Tagged, Transform};
pub use proofs::logic::{exists, forall, implies};

#[cfg(feature = "sim")]
pub use hamsaz_runtime::sim;

#[cfg(doctest)]
#[doc = include_str!("../docs/conflicts.md")]
mod manual {
    #[doc = include_str!("../docs/clients.md")]
    mod clients {}
    #[doc = include_str!("../docs/atomic.md")]
    mod atomic {}
    #[doc = include_str!("../docs/events.md")]
    mod events {}
    #[doc = include_str!("../docs/timers.md")]
    mod timers {}
    #[doc = include_str!("../docs/objects.md")]
    mod objects {}
    #[doc = include_str!("../docs/upgrading.md")]
    mod upgrading {}
}

/// What generated code names. It is no part of the interface.
#[doc(hidden)]
pub mod __private {
    pub use crate::impls::*;
    pub use crate::originals::is_the_marked;
    pub use crate::proofs::counterexample::counterexample;
    pub use crate::types::pointwise::{combine, zip};
    pub use hamsaz_core::plan::MethodId;
    pub use hamsaz_macros::{resume, skip_wait};
    pub use hamsaz_runtime::Batch;
    pub use hamsaz_runtime::object::codec::{DecodeError, Encoded, Source, Writer};
    pub use hamsaz_runtime::object::copies::*;
    pub use hamsaz_runtime::object::data::{Copiers, Data, Outcome, ReadsReverse};
    pub use hamsaz_runtime::object::event_types::{
        DeclaresEvent, EventStep, Schema, decode_event, event_type,
    };
    pub use hamsaz_runtime::object::facts::{Facts, Known};
    pub use hamsaz_runtime::object::fault::panic;
    pub use hamsaz_runtime::object::incremental::{invariant, scan, total};
    pub use hamsaz_runtime::object::journal::{Seek, save, save_state};
    pub use hamsaz_runtime::object::lineage::{Migration, assert_derivable, shape};
    pub use hamsaz_runtime::object::side_effects::{Collected, EventType};
    pub use hamsaz_runtime::object::speaking::speaks;
    pub use hamsaz_runtime::object::{Body, Quantity, Returned, opaque, promise, stamp};

    /// rustc shows this name where a macro of the user's hides one of these.
    pub mod replicated_code_may_call_only_the_macros_of_std {
        pub use std::{
            assert, assert_eq, assert_ne, dbg, debug_assert, debug_assert_eq, debug_assert_ne,
            eprint, eprintln, format, matches, panic, print, println, todo, unimplemented,
            unreachable, vec, write, writeln,
        };
    }

    /// rustc shows this name where a trait of the user's hides one of these.
    pub mod a_trait_of_yours_cannot_have_the_name_of_one_of_std {
        pub use std::borrow::{Borrow, BorrowMut, ToOwned};
        pub use std::clone::Clone;
        pub use std::cmp::{Eq, Ord, PartialEq, PartialOrd};
        pub use std::convert::{AsMut, AsRef, From, Into, TryFrom, TryInto};
        pub use std::default::Default;
        pub use std::fmt::{Debug, Display};
        pub use std::hash::Hash;
        pub use std::iter::*;
        pub use std::marker::{Copy, Send, Sized, Sync, Unpin};
        pub use std::ops::*;
        pub use std::str::FromStr;
        pub use std::string::ToString;
    }

    pub type Decoded<T> = Result<T, DecodeError>;

    /// The code for a `#[laws]` impl names this if its laws are not proved while it compiles.
    pub(crate) const ONLY_HAMSAZ_MAY_LEAVE_A_PROOF_TO_ITS_TESTS: () = ();
}

/// Answers for a name that is of no marked item.
#[doc(hidden)]
#[macro_export]
macro_rules! __unmarked {
    ([{ $($next:tt)* } $($rest:tt)*] $($found:tt)*) => { $($next)*! { [$($rest)*] $($found)* () } };
}

/// The name macro of `emit`. Each import of the function carries it, so marked code finds the
/// function under any name.
#[doc(hidden)]
#[macro_export]
macro_rules! emit {
    ([{ $($next:tt)* } $($rest:tt)*] $($found:tt)*) => { $($next)*! { [$($rest)*] $($found)* (hamsaz emit) } };
    ($($other:tt)*) => { ::core::compile_error!("`emit` is a function: call it without the `!`") };
}

/// The same for `schedule`.
#[doc(hidden)]
#[macro_export]
macro_rules! schedule {
    ([{ $($next:tt)* } $($rest:tt)*] $($found:tt)*) => { $($next)*! { [$($rest)*] $($found)* (hamsaz schedule) } };
    ($($other:tt)*) => { ::core::compile_error!("`schedule` is a function: call it without the `!`") };
}

//! An object's state at one moment, with its type.

use crate::api::Replicated;
use crate::object::lineage::as_newest;
use crate::object::{Machine, Valid};
use crate::view::shown::ReadState;
use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

/// A replica's state at one moment. It derefs to `&T`, and never changes.
///
/// Holding one blocks no update, even across an `await`. But the next reader after an update may then
/// have to copy the whole state. [`Control::read_with`](crate::Control::read_with) avoids that.
///
/// While the cluster still runs an earlier version of `T`, this is a migrated copy of its state.
/// [`State::unmigrated`] reads without one.
///
/// ```
/// # use hamsaz_objects::bank::Bank;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let [a, b, c] = hamsaz::Cluster::local(Bank::default()).await?;
/// let before = a.read();
/// a.deposit(7, 100).await?;
/// assert!(before.accounts.is_empty());
/// assert_eq!(a.read().accounts[&7], 100);
/// # Ok(()) }
/// ```
pub struct State<T> {
    read_state: Arc<ReadState>,
    object: PhantomData<fn() -> T>,
}

impl<T> State<T> {
    pub(crate) fn new(read_state: Arc<ReadState>) -> Self {
        Self { read_state, object: PhantomData }
    }
}

impl<T: Replicated> State<T> {
    /// The same moment as an earlier version of `T`, if the cluster still ran that version then.
    ///
    /// During a rollout, looking at a `State` after a call of an update that has changed migrates
    /// the whole state. This never does.
    ///
    /// ```
    /// # use hamsaz_objects::versions::{Till, v1};
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let [till] = hamsaz::Cluster::local(Till::default()).await?;
    /// let state = till.read();
    /// let balance = match hamsaz::State::unmigrated::<v1::Till>(&state) {
    ///     Some(earlier) => earlier.balance,
    ///     None => state.balance,
    /// };
    /// # assert_eq!(balance, 0);
    /// # Ok(()) }
    /// ```
    pub fn unmigrated<Earlier: Replicated>(this: &Self) -> Option<&Earlier> {
        let machine: &dyn Any = &*this.read_state.machine;
        machine.downcast_ref::<Valid<Earlier>>().map(Valid::value)
    }
}

#[cold]
fn migrated<T: Replicated>(ReadState { machine, version, migrated, .. }: &ReadState) -> &T {
    let migrate = || -> Box<dyn Machine> {
        let newest = as_newest::<T>(version.0, &machine.encode_state());
        Box::new(newest.expect("a node has the version in force"))
    };
    let copy: &dyn Any = migrated.get(machine.baked_plan(), migrate);
    copy.downcast_ref().expect("an object has handles of one type")
}

impl<T: Replicated> std::ops::Deref for State<T> {
    type Target = T;

    fn deref(&self) -> &T {
        let machine: &dyn Any = &*self.read_state.machine;
        machine.downcast_ref::<Valid<T>>().map_or_else(|| migrated(&self.read_state), Valid::value)
    }
}

impl<T> Clone for State<T> {
    fn clone(&self) -> Self {
        Self::new(self.read_state.clone())
    }
}

impl<T: Replicated + fmt::Debug> fmt::Debug for State<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

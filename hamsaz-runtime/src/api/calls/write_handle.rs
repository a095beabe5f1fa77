//! Calls of an object whose state is not needed here.

use super::CallOptions;
use crate::api::{Node, Replicated};
use crate::format::ids::ObjectId;
use crate::object::{Call, Error};
use std::fmt;
use std::marker::PhantomData;

/// Makes calls of an object, and cannot read it. So a client is never sent the object's state.
///
/// ```
/// # use hamsaz::{CallOptions, Replicated};
/// # use hamsaz_objects::bank::Bank;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let [a] = hamsaz::Cluster::local(Bank::default()).await?;
/// # let node = a.control();
/// let bank = node.write_handle::<Bank>("main").await?;
/// bank.call(Bank::calls().deposit(7, 100), CallOptions::new()).await?;
/// # assert_eq!(a.read().accounts[&7], 100);
/// # Ok(()) }
/// ```
pub struct WriteHandle<T> {
    pub(crate) node: Node,
    pub(crate) object: ObjectId,
    of_type: PhantomData<fn(&mut T)>,
}

impl<T: Replicated> WriteHandle<T> {
    pub(crate) fn new(node: Node, object: ObjectId) -> Self {
        Self { node, object, of_type: PhantomData }
    }

    /// As [`Control::call`](crate::Control::call).
    pub async fn call<R, E>(
        &self,
        call: Call<T, R, E>,
        options: CallOptions,
    ) -> Result<R, Error<E>> {
        self.node.call(self.object, call, options, &mut None).await
    }
}

impl<T> Clone for WriteHandle<T> {
    fn clone(&self) -> Self {
        Self { node: self.node.clone(), ..*self }
    }
}

impl<T> fmt::Debug for WriteHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "WriteHandle({})", self.node.link.id())
    }
}

//! One replica of an object, as its handle sees it.

use super::objects::Opened;
use super::options::CallOptions;
use super::{Control, Node, Replicated, State};
use crate::format::client::request::Request;
use crate::object::{Call, Error};
use crate::protocol::optimistic::CallId;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

/// One replica of a `T`. A generated handle wraps it.
pub struct Replica<T> {
    pub(crate) node: Node,
    pub(crate) object: Arc<Opened>,
    /// The calls that those of this handle require.
    pub(crate) requires: Vec<CallId>,
    of_type: PhantomData<fn(&mut T)>,
}

impl<T: Replicated> Replica<T> {
    pub(crate) fn new(node: Node, object: Arc<Opened>) -> Self {
        Self { node, object, requires: Vec::new(), of_type: PhantomData }
    }

    /// Makes a call.
    pub async fn submit<R, E>(&self, call: Call<T, R, E>) -> Result<R, Error<E>> {
        CallOptions::new().make(self, call, &mut None).await
    }

    /// This replica's state now.
    pub fn read(&self) -> State<T> {
        State::new(self.object.shown.get())
    }

    /// This replica's state, after catching up with the log.
    pub async fn latest(&self) -> Result<State<T>, Error> {
        self.read_at(Request::Latest).await
    }

    pub(crate) async fn read_at(&self, goal: Request) -> Result<State<T>, Error> {
        Ok(State::new(self.node.link.read(&self.object, goal, self.node.deadline()).await?))
    }

    /// Returns once this replica's earlier calls are in the log.
    pub async fn flush(&self) -> Result<(), Error> {
        self.node.flush().await
    }

    /// The other controls.
    pub fn control(&self) -> Control<T> {
        Control::new(self.clone())
    }
}

impl<T> Clone for Replica<T> {
    fn clone(&self) -> Self {
        let node = self.node.clone();
        let object = self.object.clone();
        Self { node, object, requires: self.requires.clone(), of_type: PhantomData }
    }
}

impl<T> fmt::Debug for Replica<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Replica({})", self.node.link.id())
    }
}

//! One replica of an object, as its handle sees it.

use super::Control;
use super::options::CallOptions;
use crate::api::{Node, Replicated, State};
use crate::format::client::{Failure, Path, Reply, Request};
use crate::format::ids::{ObjectId, UpdateHash};
use crate::format::log::CallId;
use crate::object::{Call, Error};
use crate::server::limits;
use crate::tasks::deadline_after;
use crate::view::copies::Opened;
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
        self.call(call, CallOptions::new(), &mut None).await
    }

    pub(crate) async fn call<R, E>(
        &self,
        call: Call<T, R, E>,
        options: CallOptions,
        path: &mut Option<Path>,
    ) -> Result<R, Error<E>> {
        self.node.call(self.object.id, call, options, path).await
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

impl Node {
    /// Every call of an update starts here. It sets `path` if the call gets a verdict.
    pub(crate) async fn call<T: Replicated, R, E>(
        &self,
        object: ObjectId,
        mut call: Call<T, R, E>,
        options: CallOptions,
        path: &mut Option<Path>,
    ) -> Result<R, Error<E>> {
        call.check()?;
        let update = UpdateHash::of::<T>(call.method());
        let (request, timeout) = options.into_request(object, update, call.take_arguments());
        // The node checks these too, but a client could not even send a much larger call.
        limits::check_arguments(request.arguments.len())?;
        limits::check_consistency(&request.consistency)?;
        let deadline = deadline_after(timeout.unwrap_or(self.timeout));
        // The work is done on other threads, so the span is never entered. It measures the wait.
        let span = tracing::debug_span!(
            "call",
            r#type = T::plan().report().object,
            update = call.name(),
            path = tracing::field::Empty
        );
        let Reply::Judged(verdict, taken) = self.link.call(request, deadline).await? else {
            return Err(Failure::wrong_reply().into());
        };
        span.record("path", taken.name());
        *path = Some(taken);
        call.answer(verdict)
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

//! Starts a client.

use super::link::Link;
use super::{Node, Replicated, StartError, Types};
use crate::client::ClientHandle;
use crate::config::Client;
use crate::format::client::Request;
use crate::net::security::Security;
use crate::object::{Cause, Error};
use crate::protocol::committed::MAIN;
use crate::tasks::deadline_after;
use std::sync::Arc;
use std::time::Instant;

impl Client {
    /// Connects to a cluster from [`Node::start`], and gives the handle of its object `"main"`.
    ///
    /// It fails if no node answers within the timeout. The client runs until it is shut down or
    /// its last handle is dropped.
    pub async fn connect<T: Replicated>(self) -> Result<T::Handle, StartError> {
        let node = self.connect_node(Types::new().with::<T>()).await?;
        let reason = format!("the cluster has no object {MAIN:?}: open one with `connect_node`");
        let found = node.find::<T>(MAIN).await.map_err(StartError::Connect)?;
        found.ok_or(StartError::Connect(Error::Argument { cause: Cause::NotFound, reason }))
    }

    /// Connects to a cluster, in which to [open](Node::open) objects of these types by name.
    pub async fn connect_node(self, types: Types) -> Result<Node, StartError> {
        self.check()?;
        let security = Security::load(&self.protection, None)?;
        let client = Arc::new(ClientHandle::start(&self, security, types.catalog(false)?)?);
        let owner = Arc::new(CloseOnDrop(client.clone()));
        let reached = client.answer(Request::LogIndex, deadline_after(self.timeout)).await;
        reached.map_err(|why| StartError::Connect(why.into()))?;
        Ok(Node::new(Link::Remote(client), self.timeout, types.into(), owner))
    }
}

struct CloseOnDrop(Arc<ClientHandle>);

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        self.0.close(Instant::now());
    }
}

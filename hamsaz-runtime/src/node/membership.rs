//! Adds and removes the members of a running cluster.

use super::Node;
use super::config::check_address;
use crate::object::Error;
use crate::protocol::ids::ReplicaId;
use crate::protocol::members::Change;
use crate::protocol::op::Op;
use std::time::Instant;

impl Node {
    /// Adds a member. Start that node with `join`, before or after; it votes once it has caught up.
    pub async fn add_node(&self, id: u64, address: impl Into<String>) -> Result<(), Error> {
        let (address, deadline) = (address.into(), self.deadline());
        let checked = address.clone();
        let usable = self.ask(move |driver| {
            check_address(&checked).and_then(|()| driver.transport.check_new_peer(&checked))
        });
        usable.await?.map_err(|reason| Error::Argument { reason })?;
        self.change(Change::Add { id: ReplicaId(id), address }, deadline).await
    }

    /// Removes a member for good, be it dead, alive or this node itself.
    ///
    /// Its local calls that no other node has received are lost to the cluster; if it is alive it
    /// hands them back through [`Self::stopped`]. A node that removes itself flushes first.
    pub async fn remove_node(&self, id: u64) -> Result<(), Error> {
        let deadline = self.deadline();
        if id == self.id() {
            self.wait(Op::Flush, deadline).await?;
        }
        self.change(Change::Remove(ReplicaId(id)), deadline).await
    }

    /// Adds the member `new`, and then removes `old`. After a failure, calling it again goes on.
    pub async fn replace_node(
        &self,
        old: u64,
        new: u64,
        address: impl Into<String>,
    ) -> Result<(), Error> {
        if old == new {
            let reason = format!("the node that replaces node {old} needs a new id");
            return Err(Error::Argument { reason });
        }
        self.wait(Op::Latest, self.deadline()).await?;
        let removable = self.ask(move |driver| {
            driver.engine.core.ledger().book.members.needs(&Change::Remove(ReplicaId(old)))
        });
        removable.await?.map_err(|reason| Error::Argument { reason })?;
        self.add_node(new, address).await?;
        self.remove_node(old).await
    }

    async fn change(&self, change: Change, deadline: Instant) -> Result<(), Error> {
        // A change is refused by the members as this replica knows them, so it catches up first.
        self.wait(Op::Latest, deadline).await?;
        self.wait(Op::Membership(change), deadline).await
    }
}

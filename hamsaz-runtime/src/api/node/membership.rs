//! Adds and removes the members of a running cluster.

use super::Node;
use crate::format::client::Admin;
use crate::format::ids::ReplicaId;
use crate::object::Error;

impl Node {
    /// Adds a member. Start that node with `join`, before or after; it votes once it has caught up.
    pub async fn add_node(&self, id: u64, address: impl Into<String>) -> Result<(), Error> {
        self.administer(Admin::AddNode(ReplicaId(id), address.into())).await
    }

    /// Removes a member for good, be it dead, alive or this node itself.
    ///
    /// Its local calls that no other node has received are lost to the cluster; if it is alive it
    /// hands them back through [`Self::stopped`]. A node that removes itself loses none: it
    /// stops taking calls, and flushes first.
    pub async fn remove_node(&self, id: u64) -> Result<(), Error> {
        self.administer(Admin::RemoveNode(ReplicaId(id))).await
    }

    /// Adds the member `new`, and then removes `old` as [`Self::remove_node`] does. After a
    /// failure, calling it again goes on.
    pub async fn replace_node(
        &self,
        old: u64,
        new: u64,
        address: impl Into<String>,
    ) -> Result<(), Error> {
        let old = ReplicaId(old);
        let new = ReplicaId(new);
        let address = address.into();
        self.administer(Admin::ReplaceNode { old, new, address }).await
    }
}

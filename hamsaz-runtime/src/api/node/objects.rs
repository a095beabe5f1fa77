//! Opens a node's objects by name.

use super::Node;
use crate::api::{Replica, Replicated, WriteHandle};
use crate::format::client::{ObjectSummary, Request, reply};
use crate::format::encoding::Open;
use crate::format::ids::{CodeVersion, ObjectId};
use crate::format::log::Creation;
use crate::object::codec::Writer;
use crate::object::machine::check_initial;
use crate::object::{Cause, Error};
use crate::protocol::committed::OBJECTS_LIMIT;
use crate::server::limits;
use serde::{Deserialize, Serialize};

/// One of a cluster's objects, as [`Node::objects`] lists it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ObjectInfo {
    /// The name that it is opened by.
    pub name: String,
    /// The name of its type.
    pub type_name: String,
}

fn refusal<V>(cause: Cause, reason: String) -> Result<V, Error> {
    Err(Error::Argument { cause, reason })
}

impl Node {
    /// The handle of the object with this name. If the cluster has none, it is made from `initial`.
    ///
    /// Making one takes a majority. Of several nodes that race to, one wins and all get its object.
    /// An object that this node already has is opened at once, also when the node is cut off.
    ///
    /// A name has 1 to 256 bytes, and `initial` takes at most 1 MiB.
    pub async fn open<T: Replicated>(&self, name: &str, initial: T) -> Result<T::Handle, Error> {
        if let Some(handle) = self.find_here::<T>(name).await? {
            return Ok(handle);
        }
        check_initial(&initial).or_else(|why| refusal(Cause::Invalid, why.to_string()))?;
        let creation = Creation {
            name: name.to_owned(),
            type_name: T::plan().report().object.clone(),
            version: CodeVersion::of::<T>(),
            state: Writer::of(&initial).into_bytes().into(),
        };
        limits::check_initial_size(creation.state.len())?;
        self.request(Request::Create(creation.into())).await?;
        let full =
            || refusal(Cause::Limit, format!("a cluster has at most {OBJECTS_LIMIT} objects"));
        self.find_here::<T>(name).await?.map_or_else(full, Ok)
    }

    /// The handle of the object with this name, if the cluster has one. Only `None` takes a
    /// majority to tell.
    pub async fn find<T: Replicated>(&self, name: &str) -> Result<Option<T::Handle>, Error> {
        let found = self.look_up_in_cluster::<T>(name).await?;
        self.handle_of::<T>(found).await
    }

    /// A way to make calls of the object with this name, for a client that never reads it.
    pub async fn write_handle<T: Replicated>(&self, name: &str) -> Result<WriteHandle<T>, Error> {
        match self.look_up_in_cluster::<T>(name).await? {
            Some(object) => Ok(WriteHandle::new(self.clone(), object)),
            None => refusal(Cause::NotFound, format!("the cluster has no object {name:?}")),
        }
    }

    /// The objects that this node has, oldest first. It asks no other node.
    pub async fn objects(&self) -> Result<Vec<ObjectInfo>, Error> {
        let objects = reply!(Objects, self.request(Request::Objects).await)?;
        let info = |Open(ObjectSummary { name, type_name })| ObjectInfo { name, type_name };
        Ok(objects.into_iter().map(info).collect())
    }

    async fn find_here<T: Replicated>(&self, name: &str) -> Result<Option<T::Handle>, Error> {
        let found = self.look_up::<T>(name).await?;
        self.handle_of::<T>(found).await
    }

    async fn handle_of<T: Replicated>(
        &self,
        found: Option<ObjectId>,
    ) -> Result<Option<T::Handle>, Error> {
        let Some(id) = found else { return Ok(None) };
        let object = self.link.open(id, self.deadline()).await?;
        Ok(Some(Replica::<T>::new(self.clone(), object).into()))
    }

    /// As [`Self::look_up`], but catches up with the log before it gives `None`.
    async fn look_up_in_cluster<T: Replicated>(
        &self,
        name: &str,
    ) -> Result<Option<ObjectId>, Error> {
        if let Some(id) = self.look_up::<T>(name).await? {
            return Ok(Some(id));
        }
        self.request(Request::Latest).await?;
        self.look_up::<T>(name).await
    }

    async fn look_up<T: Replicated>(&self, name: &str) -> Result<Option<ObjectId>, Error> {
        let ours = &T::plan().report().object;
        if !self.types.has::<T>() {
            let path = std::any::type_name::<T>();
            return refusal(
                Cause::NotFound,
                format!("`{path}` is not among the `Types` of this node"),
            );
        }
        limits::check_name(name)?;
        let Some(found) = reply!(Found, self.request(Request::LookUp(name.to_owned())).await)?
        else {
            return Ok(None);
        };
        if found.type_name != *ours {
            return refusal(
                Cause::Invalid,
                format!("the object {name:?} is a `{}`, not a `{ours}`", found.type_name),
            );
        }
        Ok(Some(found.id))
    }
}

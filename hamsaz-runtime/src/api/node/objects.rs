//! Opens, lists and deletes a node's objects by name.

use super::{Node, random_id};
use crate::api::{Replica, Replicated, WriteHandle};
use crate::format::client::{Failure, Listing, ObjectSummary, Request, reply};
use crate::format::encoding::Open;
use crate::format::ids::{CodeVersion, ObjectId, UploadId};
use crate::format::log::{Creation, UploadEvent};
use crate::object::codec::Writer;
use crate::object::machine::check_initial;
use crate::object::{Cause, Error};
use crate::protocol::committed::OBJECTS_LIMIT;
use crate::server::limits;
use bytes::Bytes;
use futures_util::{TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// A larger initial state goes into the log in pieces of this size, so many at a time.
const PIECE_BYTES: usize = 256 << 10;
const PIECES_UNDER_WAY: usize = 4;
/// Checking and decoding such a state may take this long for each piece, beyond the usual timeout.
const TIME_PER_PIECE: Duration = Duration::from_millis(250);

/// One of a cluster's objects, as [`Node::objects`] lists it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ObjectInfo {
    /// The name that it is opened by.
    pub name: String,
    /// The name of its type.
    pub type_name: String,
}

fn info(Open(ObjectSummary { name, type_name }): Open<ObjectSummary>) -> ObjectInfo {
    ObjectInfo { name, type_name }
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
    /// A name has 1 to 256 bytes. `initial` may have any size, and the timeout is then for each piece of it.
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
        drop(initial);
        // The log ignores a creation whose node had yet to hear that the name was deleted. It has by then.
        for _attempt in 0..2 {
            if creation.state.len() <= PIECE_BYTES {
                self.request(Request::Create(creation.clone().into())).await?;
            } else {
                self.upload(creation.clone()).await?;
            }
            if let Some(handle) = self.find_here::<T>(name).await? {
                return Ok(handle);
            }
        }
        let why = format!(
            "the cluster has its limit of {OBJECTS_LIMIT} objects, or {name:?} is deleted as soon as it is made"
        );
        refusal(Cause::Limit, why)
    }

    async fn upload(&self, mut creation: Creation) -> Result<(), Error> {
        let upload = UploadId(random_id()?);
        let state = std::mem::take(&mut creation.state);
        let pieces = state.len().div_ceil(PIECE_BYTES) as u32;
        let send = |position: u32| {
            let start = position as usize * PIECE_BYTES;
            let bytes: Bytes = state.slice(start..state.len().min(start + PIECE_BYTES));
            self.log_upload(UploadEvent::Piece { upload, position, bytes })
        };
        stream::iter((0..pieces).map(Ok)).try_for_each_concurrent(PIECES_UNDER_WAY, send).await?;
        let patient = self.with_timeout(self.timeout.saturating_add(TIME_PER_PIECE * pieces));
        let finished = patient.log_upload(UploadEvent::Finish { upload, pieces, creation }).await;
        // The pieces are still there if it was refused, or if another node made the object first.
        if !matches!(finished, Err(Failure::Unknown(..))) {
            let _left_to_the_leader = self.log_upload(UploadEvent::Abandon(upload)).await;
        }
        Ok(finished?)
    }

    async fn log_upload(&self, event: UploadEvent) -> Result<(), Failure> {
        self.request(Request::Upload(Box::new(event))).await.map(drop)
    }

    /// Deletes the object with this name, with its timers and its own consumers. False if there is none.
    ///
    /// It takes a majority, and then waits for the other members that answer. Its handles give errors
    /// with [`Cause::Deleted`] from then on, and the name can be opened as a new object. A local call
    /// at a node that has yet to hear of the deletion counts as made just before it.
    pub async fn delete(&self, name: &str) -> Result<bool, Error> {
        limits::check_name(name)?;
        // The request names the object by its id, so that a retry cannot delete a successor.
        self.request(Request::Latest).await?;
        let Some(found) = reply!(Found, self.request(Request::LookUp(name.to_owned())).await)?
        else {
            return Ok(false);
        };
        self.request(Request::Delete(found.id)).await?;
        Ok(true)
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
        Ok(objects.into_iter().map(info).collect())
    }

    /// One page of this node's objects whose names start with `prefix`, in the order of their names.
    ///
    /// It has at most `limit` objects, from 1 to 10,000. For the next page, pass the last name of this
    /// one as `after`. A shorter page is the last. It asks no other node.
    pub async fn objects_page(
        &self,
        prefix: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<ObjectInfo>, Error> {
        after
            .into_iter()
            .chain([prefix])
            .filter(|it| !it.is_empty())
            .try_for_each(limits::check_name)?;
        let listing = Listing { prefix: prefix.to_owned(), after: after.map(str::to_owned), limit };
        let objects = reply!(Objects, self.request(Request::ListObjects(Box::new(listing))).await)?;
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
        match self.link.open(id, self.deadline()).await {
            Ok(object) => Ok(Some(Replica::<T>::new(self.clone(), object).into())),
            Err(Failure::Refused(Cause::Deleted, _)) => Ok(None),
            Err(failure) => Err(failure.into()),
        }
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

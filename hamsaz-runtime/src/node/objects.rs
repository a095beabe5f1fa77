//! Opens a node's objects by name.

use super::engine::Engine;
use super::view::Shown;
use super::{Node, Replica};
use crate::object::codec::Writer;
use crate::object::machine::check_initial;
use crate::object::{Error, Replicated};
use crate::protocol::ids::{CodeVersion, ObjectId};
use crate::protocol::ledger::{Creation, NAME_BYTES_LIMIT, OBJECTS_LIMIT};
use crate::protocol::op::Op;
use crate::protocol::record::ARGUMENTS_BYTES_LIMIT;

/// One of a cluster's objects, as [`Node::objects`] lists it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ObjectInfo {
    /// The name that it is opened by.
    pub name: String,
    /// The name of its type.
    pub type_name: String,
}

/// The readers' end of one object, free of the user's type.
#[derive(Clone)]
pub struct Opened {
    pub id: ObjectId,
    pub type_name: String,
    pub shown: Shown,
    /// The same as `shown`, unless the object reorders its calls.
    pub settled: Shown,
}

impl Opened {
    pub fn named(engine: &Engine, name: &str) -> Option<Self> {
        let ledger = engine.core.ledger();
        let id = ledger.object_named(name)?;
        let (type_name, shown) =
            (ledger.book.signature_of(id)?.name.clone(), engine.view.shown(id)?);
        let settled = engine.settled.shown(id).unwrap_or(shown).clone();
        Some(Self { id, type_name, shown: shown.clone(), settled })
    }
}

fn refusal<V>(reason: String) -> Result<V, Error> {
    Err(Error::Argument { reason })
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
        check_initial(&initial).or_else(|why| refusal(why.to_string()))?;
        self.create(Creation {
            name: name.to_owned(),
            type_name: T::plan().report().object.clone(),
            version: CodeVersion::of::<T>(),
            state: Writer::of(&initial).into_bytes().into(),
        })
        .await?;
        let full = || refusal(format!("a cluster has at most {OBJECTS_LIMIT} objects"));
        self.find_here::<T>(name).await?.map_or_else(full, Ok)
    }

    /// The handle of the object with this name, if the cluster has one. Only `None` takes a
    /// majority to tell.
    pub async fn find<T: Replicated>(&self, name: &str) -> Result<Option<T::Handle>, Error> {
        if let Some(handle) = self.find_here::<T>(name).await? {
            return Ok(Some(handle));
        }
        self.wait(Op::Latest, self.deadline()).await?;
        self.find_here::<T>(name).await
    }

    /// The objects that this node has, oldest first. It asks no other node.
    pub async fn objects(&self) -> Result<Vec<ObjectInfo>, Error> {
        self.ask(|driver| {
            let book = &driver.engine.core.ledger().book;
            let info = |id: ObjectId| {
                let name = book.objects[id.index()].name.clone();
                Some(ObjectInfo { name, type_name: book.signature_of(id)?.name.clone() })
            };
            book.object_ids().filter_map(info).collect()
        })
        .await
    }

    pub(crate) async fn create(&self, creation: Creation) -> Result<(), Error> {
        let length = creation.state.len();
        if length > ARGUMENTS_BYTES_LIMIT {
            return refusal(format!(
                "the initial state takes {length} bytes; the limit is {ARGUMENTS_BYTES_LIMIT}"
            ));
        }
        self.wait(Op::Create(creation.into()), self.deadline()).await
    }

    pub(crate) async fn look_up(&self, name: &str) -> Result<Option<Opened>, Error> {
        let (name, length) = (name.to_owned(), name.len());
        if !(1..=NAME_BYTES_LIMIT).contains(&length) {
            return refusal(format!("a name has 1 to {NAME_BYTES_LIMIT} bytes, not {length}"));
        }
        self.ask(move |driver| Opened::named(&driver.engine, &name)).await
    }

    async fn find_here<T: Replicated>(&self, name: &str) -> Result<Option<T::Handle>, Error> {
        let ours = &T::plan().report().object;
        if !self.types.has::<T>() {
            let path = std::any::type_name::<T>();
            return refusal(format!("`{path}` is not among the `Types` of this node"));
        }
        match self.look_up(name).await? {
            Some(Opened { type_name, .. }) if type_name != *ours => {
                refusal(format!("the object {name:?} is a `{type_name}`, not a `{ours}`"))
            }
            found => Ok(found.map(|object| Replica::<T>::new(self.clone(), object).into())),
        }
    }
}

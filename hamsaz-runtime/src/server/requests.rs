//! Carries out requests. A client may have sent them, so nothing in them is trusted.

use super::limits;
use crate::api::objects::ObjectInfo;
use crate::api::tokens::SessionToken;
use crate::format::client::request::{
    Answer, CallRequest, Failure, Found, Proposal, Reply, Request, UpdateHash, answer_of,
};
use crate::format::ids::{CodeVersion, ObjectId};
use crate::group::handle::{Lane, ReplicaHandle, before, off_thread};
use crate::protocol::Core;
use crate::protocol::committed::Creation;
use crate::protocol::op::{Consistency, Op, Submission};
use crate::protocol::optimistic::{CallBatch, CallId, Settlement};
use hamsaz_core::plan::MethodId;
use std::time::Instant;
use tokio::sync::oneshot;

impl ReplicaHandle {
    pub async fn answer(&self, request: Request, deadline: Instant) -> Answer {
        match request {
            Request::Call(call) => self.call(*call, deadline).await,
            // Boxed, as every call would otherwise carry room for the largest of them.
            other => Box::pin(self.answer_other(other, deadline)).await,
        }
    }

    async fn answer_other(&self, request: Request, deadline: Instant) -> Answer {
        match request {
            Request::Call(call) => self.call(*call, deadline).await,
            Request::Propose(proposal) => self.propose(*proposal, deadline).await,
            Request::Settlement(object, id) => {
                let settlement = before(deadline, self.settlement((object, id))).await;
                settlement.unwrap_or(Ok(Settlement::Unsettled)).map(Reply::Settlement)
            }
            Request::Flush(streams) => {
                if !streams.is_empty() {
                    self.wait(Op::Logged(streams), deadline).await?;
                }
                self.wait(Op::Flush, deadline).await
            }
            Request::Latest => self.wait(Op::Latest, deadline).await,
            Request::Reach(session) => self.reach(session, deadline).await,
            Request::LogIndex => {
                self.ask(deadline, |it| Reply::LogIndex(it.engine.core.committed().meta.index))
                    .await
            }
            Request::Session => {
                self.ask(deadline, |driver| {
                    let cluster = driver.engine.core.committed().meta.cluster_id();
                    let frontier = driver.engine.core.frontier();
                    Reply::Session(SessionToken { cluster, frontier })
                })
                .await
            }
            Request::Objects => {
                self.ask(deadline, |it| Reply::Objects(objects(&it.engine.core))).await
            }
            Request::LookUp(name) => {
                self.ask(deadline, move |it| Reply::Found(look_up(&it.engine.core, &name))).await
            }
            Request::Create(creation) => self.create(creation, deadline).await,
            Request::Admin(request) => self.administer(request, deadline).await,
        }
    }

    pub(crate) async fn wait(&self, op: Op, deadline: Instant) -> Answer {
        answer_of(self.perform(op, Lane::Coordinated, deadline).await)
    }

    pub async fn settlement(&self, call: (ObjectId, CallId)) -> Result<Settlement, Failure> {
        let (sender, settlement) = oneshot::channel();
        self.inbox.run(move |driver| driver.await_settlement(call, sender));
        settlement.await.map_err(|_| Failure::Unavailable(self.why_stopped()))
    }

    pub async fn reach(&self, session: SessionToken, deadline: Instant) -> Answer {
        let SessionToken { cluster: theirs, frontier } = session;
        let check = || async {
            let ours = self
                .ask(deadline, |driver| driver.engine.core.committed().meta.cluster_id())
                .await?;
            if ours.zip(theirs).is_some_and(|(ours, theirs)| ours != theirs) {
                return Err(Failure::Refused("the session is of another cluster".into()));
            }
            Ok(ours.is_some())
        };
        // A new node learns its cluster only on the way.
        let checked = check().await?;
        self.wait(Op::Reach(frontier), deadline).await?;
        if !checked {
            check().await?;
        }
        Ok(Reply::Done)
    }

    async fn call(&self, call: CallRequest, deadline: Instant) -> Answer {
        let CallRequest { object, update, arguments, consistency, after } = call;
        limits::check_arguments(arguments.len())?;
        limits::check_consistency(&consistency)?;
        if let Some(session) = after {
            Box::pin(self.reach(session, deadline)).await?;
        }
        let (version, method) = self.update_of(object, update)?;
        let lane = if consistency == Consistency::Local { Lane::Local } else { Lane::Coordinated };
        let op = Op::Call(Submission { object, version, method, arguments, consistency });
        answer_of(self.perform(op, lane, deadline).await)
    }

    async fn propose(&self, proposal: Proposal, deadline: Instant) -> Answer {
        let Proposal { object, parts, is_batch, requires } = proposal;
        limits::check_parts(&parts, requires.len())?;
        if !is_batch && parts.len() != 1 {
            return Err(Failure::Refused("a call that is no batch has one update".into()));
        }
        let (hashes, arguments): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        let (version, methods) = self.updates_of(object, &hashes)?;
        let update =
            CallBatch { parts: methods.into_iter().zip(arguments).collect(), is_batch, requires };
        let op = Op::Propose(object, version, update.into());
        answer_of(self.perform(op, Lane::Local, deadline).await)
    }

    fn update_of(
        &self,
        object: ObjectId,
        hash: UpdateHash,
    ) -> Result<(CodeVersion, MethodId), Failure> {
        self.updates_of(object, &[hash]).map(|(version, methods)| (version, methods[0]))
    }

    /// The newest version of the object's type that has all these updates, and their numbers in it.
    fn updates_of(
        &self,
        object: ObjectId,
        hashes: &[UpdateHash],
    ) -> Result<(CodeVersion, Vec<MethodId>), Failure> {
        let name = self.shared_status.type_of(object);
        let name = name.ok_or_else(|| Failure::Refused("the cluster has no such object".into()))?;
        let mut versions = self.catalog.signatures().filter(|it| it.name == *name);
        let found = versions.find_map(|signature| {
            let number = |hash| signature.updates.iter().position(|(_, it)| it == hash);
            let methods = hashes.iter().map(|hash| number(hash).map(MethodId::from_index));
            Some((signature.version, methods.collect::<Option<_>>()?))
        });
        found.ok_or_else(|| {
            Failure::Refused(format!(
                "the program of {} has no update of `{name}` with that name and those types",
                self.id
            ))
        })
    }

    async fn create(&self, creation: Box<Creation>, deadline: Instant) -> Answer {
        let Creation { name, type_name, version, state } = &*creation;
        limits::check_name(name)?;
        limits::check_initial_size(state.len())?;
        let code = self.catalog.version(type_name, *version).ok_or_else(|| {
            Failure::Refused(format!(
                "the program of {} has no {version} of {type_name:?}",
                self.id
            ))
        })?;
        // Invariants may take long, and this may be the thread that talks to peers.
        let check = code.check_initial;
        let state = state.clone();
        let checked = off_thread(move || check(&state).map_err(|why| why.to_string())).await;
        checked.map_err(|why| Failure::Unavailable(why.to_string()))?.map_err(Failure::Refused)?;
        self.wait(Op::Create(creation), deadline).await
    }
}

fn objects(core: &Core) -> Vec<ObjectInfo> {
    let meta = &core.committed().meta;
    let info = |id: ObjectId| {
        let name = meta.objects[id.index()].name.clone();
        Some(ObjectInfo { name, type_name: meta.signature_of(id)?.name.clone() })
    };
    meta.object_ids().filter_map(info).collect()
}

fn look_up(core: &Core, name: &str) -> Option<Found> {
    let id = core.committed().object_named(name)?;
    let signature = core.committed().meta.signature_of(id)?;
    Some(Found { id, type_name: signature.name.clone() })
}

//! What the handle of an object that reorders its calls does.

use super::receipt::{CallId, Dropped, Receipt};
use super::{Control, Replica};
use crate::api::{AppliedCall, Replicated, State};
use crate::format::client::{Failure, Proposal, Reply, Request};
use crate::format::ids::UpdateHash;
use crate::format::log::OwnedCall;
use crate::object::call::Decoders;
use crate::object::data::Data;
use crate::object::{Call, Error, fault};
use crate::protocol::optimistic::{Preference, UnsettledCall};
use crate::server::limits;
use bytes::Bytes;
use hamsaz_core::plan::MethodId;
use std::marker::PhantomData;
use std::sync::Arc;

/// The updates of an atomic batch. A generated type gives it one method per update.
pub struct Batch<T> {
    parts: Vec<(UpdateHash, Bytes)>,
    /// Why one of the calls can be made nowhere.
    refusal: Option<Failure>,
    object: PhantomData<fn(&mut T)>,
}

impl<T: Replicated> Batch<T> {
    /// Adds a call.
    pub fn push<R, E>(&mut self, call: &Call<T, R, E>) {
        if let Err(Error::Argument { cause, reason }) = call.check() {
            self.refusal = Some(Failure::Refused(cause, reason));
        }
        self.parts
            .push((UpdateHash::of::<T>(call.method()), Bytes::copy_from_slice(call.arguments())));
    }
}

impl<T> Default for Batch<T> {
    fn default() -> Self {
        Self { parts: Vec::new(), refusal: None, object: PhantomData }
    }
}

#[doc(hidden)]
impl<T: Replicated> Replica<T> {
    pub async fn propose<R, E>(&self, call: Call<T, R, E>) -> Result<Receipt<R, E>, Error<E>> {
        let mut batch = Batch::default();
        batch.push(&call);
        self.propose_parts(batch, false, call.decoders()).await
    }

    pub async fn propose_batch(
        &self,
        batch: Batch<T>,
    ) -> Result<Receipt<(), String>, Error<String>> {
        self.propose_parts(batch, true, Decoders::of::<()>()).await
    }

    async fn propose_parts<R, E>(
        &self,
        Batch { parts, refusal, .. }: Batch<T>,
        is_batch: bool,
        decoders: Decoders<R, E>,
    ) -> Result<Receipt<R, E>, Error<E>> {
        if let Some(refusal) = refusal {
            return Err(refusal.into());
        }
        limits::check_parts(&parts, self.requires.len())?;
        let object = self.object.id;
        let requires = self.requires.clone();
        let proposal = Proposal { object, parts, is_batch, requires };
        match self.node.request(Request::Propose(proposal.into())).await? {
            Reply::Tentative(id, value, path) => {
                decoders.answer(Ok(value.clone()))?;
                Ok(Receipt { link: self.node.link.clone(), object, id, value, path, decoders })
            }
            Reply::Judged(rejected @ Err(_), _) => {
                Err(decoders.answer(rejected).err().expect("a rejection has no value"))
            }
            _ => Err(Failure::wrong_reply().into()),
        }
    }

    #[must_use]
    pub fn requiring<R, E>(&self, earlier: &Receipt<R, E>) -> Self {
        let mut replica = self.clone();
        replica.requires.push(earlier.id);
        replica
    }

    pub async fn outcome<Site, R: Data<Site>, E: Data<Site>>(
        &self,
        id: CallId<R, E>,
    ) -> Result<R, Dropped<E>> {
        super::receipt::outcome(&self.node.link, self.object.id, id.id, Decoders::of::<Site>())
            .await
    }

    pub fn read_settled(&self) -> State<T> {
        State::new(self.object.settled.get())
    }
}

impl<T: Replicated> Control<T> {
    /// Under `commit = vote`, says which calls of a contested group this member wants to go first:
    /// those for which `preference` is greatest. Ties, and all calls without it, go by their
    /// arrival here. An order with fewer drops is still put first.
    ///
    /// It runs on the replica's thread, need not be deterministic, and lasts until the node stops.
    /// A batch counts as its most wanted update. A client has no vote, so there it does nothing.
    pub async fn prefer(
        &self,
        preference: impl Fn(&AppliedCall<T>) -> i64 + Send + Sync + 'static,
    ) {
        let object = self.0.object.id;
        let preference = Arc::new(preference);
        let of_version = move |version| -> Preference {
            let preference = preference.clone();
            Arc::new(move |call: &UnsettledCall| {
                let of_part = |(method, arguments): (MethodId, Bytes)| {
                    let origin = call.id.origin;
                    let ordered = false;
                    let part = OwnedCall { origin, object, version, method, arguments, ordered };
                    fault::catch(|| preference(&AppliedCall::new(part))).ok()
                };
                call.batch.parts.iter().cloned().filter_map(of_part).max().unwrap_or(0)
            })
        };
        self.link.prefer(object, Box::new(of_version)).await;
    }
}

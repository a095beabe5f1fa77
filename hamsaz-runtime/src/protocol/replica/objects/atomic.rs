//! The path of an atomic call into the stream. It is always judged in the log.

use super::find_update;
use crate::format::client::{AtomicRequest, Failure, Path, Reply};
use crate::format::encoding;
use crate::format::ids::{ObjectId, UpdateHash};
use crate::format::log::{Action, AtomicHeader, Invocation};
use crate::object::Cause;
use crate::protocol::Core;
use crate::protocol::committed::Decision;
use crate::protocol::op::Waiter;
use crate::protocol::replica::answers::Awaited;
use crate::protocol::replica::call_queue::Blocker;
use crate::protocol::replica::calls::Dispatch;
use xxhash_rust::xxh3::xxh3_64;

fn hash_of(call: &AtomicRequest) -> u64 {
    xxh3_64(&encoding::encode(&call.parts))
}

impl Core {
    pub(in crate::protocol::replica) fn dispatch_atomic(&self, call: &AtomicRequest) -> Dispatch {
        let meta = &self.committed.meta;
        if call
            .parts
            .iter()
            .any(|&(object, ..)| meta.type_of(object).is_some_and(|it| it.holds_calls()))
        {
            return Dispatch::Wait(Blocker::Upgrade);
        }
        let Err(failure) =
            self.resolve_parts(call).and_then(|parts| self.check_holders(call, &parts))
        else {
            return Dispatch::Log;
        };
        // An earlier attempt may have been applied before an object was deleted or upgraded. Other
        // objects then still show it, so its retry must not be told that it had no effect.
        let answer = match self.committed.earlier_answer(call.retry.as_ref(), || hash_of(call)) {
            Some(Decision::Repeated(verdict)) => Ok(Reply::Judged(verdict, Path::Ordered)),
            Some(Decision::TooOld) => Err(Failure::TooOld),
            _ => Err(failure),
        };
        Dispatch::Done(Box::new(answer))
    }

    /// The parts as calls of the versions in force, without stamps.
    fn resolve_parts<'a>(&self, call: &'a AtomicRequest) -> Result<Vec<Invocation<'a>>, Failure> {
        call.parts
            .iter()
            .map(|(object, update, arguments)| self.resolve_part(*object, *update, arguments))
            .collect()
    }

    fn resolve_part<'a>(
        &self,
        object: ObjectId,
        update: UpdateHash,
        arguments: &'a [u8],
    ) -> Result<Invocation<'a>, Failure> {
        let meta = &self.committed.meta;
        let signature = meta.signature_of(object).ok_or_else(|| meta.lacks(object))?;
        if meta.objects[object].history.is_some() {
            let why = "an object with an `order` cannot be in an atomic call";
            return Err(Failure::Refused(Cause::Invalid, why.into()));
        }
        if let Some((version, method)) = find_update(meta, object, update) {
            return Ok(Invocation { object, version, method, arguments });
        }
        let why = format!(
            "{} of `{}`, which the cluster runs, has no update with a part's name and types",
            signature.version, signature.name
        );
        Err(match self.upgrade_obstacle(&signature.name) {
            Some(obstacle) => Failure::Unavailable(Cause::Upgrade, format!("{why}: {obstacle}")),
            None => Failure::Refused(Cause::NotFound, why),
        })
    }

    fn check_holders(&self, call: &AtomicRequest, parts: &[Invocation<'_>]) -> Result<(), Failure> {
        let mut refusals =
            parts.iter().filter(|_| call.fails_fast).filter_map(|&it| self.refusal_to_wait(it));
        refusals.next().map_or(Ok(()), Err)
    }

    pub(in crate::protocol::replica) fn send_atomic(
        &mut self,
        waiter: Waiter,
        call: &AtomicRequest,
    ) {
        if let Err(failure) = self.append_atomic(waiter, call) {
            self.reply(waiter, Err(failure));
        }
    }

    fn append_atomic(&mut self, waiter: Waiter, call: &AtomicRequest) -> Result<(), Failure> {
        let parts = self.resolve_parts(call)?;
        self.stamper.advance_to(self.stamper.clock_nanos());
        let stamped =
            parts.iter().map(|part| self.stamped(part.object, part.method, part.arguments));
        let stamped = stamped.collect::<Result<Vec<_>, _>>()?;

        // All parts must be in one record, so that the log takes all of them or none.
        let header = AtomicHeader {
            parts: parts.len() as u32,
            hash: hash_of(call),
            retry: call.retry.clone(),
        };
        self.answers.add(
            waiter,
            self.open_seq(),
            Awaited::Decision(self.open_record.next_request()),
        );
        self.open_record.push(&Action::Atomic(Box::new(header)));
        for (part, arguments) in parts.into_iter().zip(&stamped) {
            self.push_request(Invocation { arguments, ..part }, None);
        }
        self.seal_full_record();
        Ok(())
    }
}

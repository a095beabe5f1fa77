//! Carries out each [`Command`].

use crate::format::client::{
    Answer, EventBatch, EventQuery, Failure, Found, Listing, ObjectSummary, Reply, SessionToken,
    Settlement,
};
use crate::format::encoding::Open;
use crate::format::ids::{FeedId, ObjectId};
use crate::format::log::CallId;
use crate::group::Driver;
use crate::group::command::{Command, ReaderStanding, ReplyTo, Salvage};
use crate::protocol::committed::{ClusterMeta, ObjectEntry};
use crate::view::subscribers::Mailbox;
use std::sync::Arc;

/// A caller may have given up meanwhile, which is no error.
fn reply<V>(to: ReplyTo<V>, value: V) {
    let _ = to.send(value);
}

impl Driver {
    pub(super) fn run_command(&mut self, command: Command) {
        let core = &self.engine.core;
        let meta = &core.committed().meta;
        match command {
            Command::Report(to) => reply(to, self.report()),
            Command::Session(to) => {
                reply(to, SessionToken { cluster: meta.cluster_id(), frontier: core.frontier() })
            }
            Command::Members(to) => reply(to, meta.members.clone()),
            Command::Objects(to) => {
                reply(to, meta.objects.values().map(|it| summary(meta, it)).map(Open).collect())
            }
            Command::ListObjects(listing, to) => {
                let Listing { prefix, after, limit } = &*listing;
                let page = core.committed().objects_by_name(prefix, after.as_deref()).take(*limit);
                reply(to, page.map(|it| Open(summary(meta, it))).collect())
            }
            Command::FeedOfType(name, to) => reply(to, meta.type_named(&name).map(FeedId::Type)),
            Command::CheckReader(reader, to) => {
                let standing = |_| ReaderStanding {
                    has_consumer: meta.feeds.consumer(&reader).is_some(),
                    is_current: meta.feeds.check(&reader).map(drop),
                };
                reply(to, meta.kind_of_feed(reader.feed).map(standing))
            }
            Command::Pieces(upload, count, to) => reply(to, meta.uploads.pieces(upload, count)),
            Command::AwaitEvents(query, to) => self.await_events(query, to),
            Command::LookUp(name, to) => {
                let found = |id: ObjectId| Found {
                    id,
                    type_name: summary(meta, &meta.objects[id]).type_name,
                };
                reply(to, core.committed().object_named(&name).map(found));
            }
            Command::Open(object, to) => {
                reply(to, self.engine.open(object).ok_or_else(|| meta.lacks(object)))
            }
            Command::ResolvePolicy(object, choice, to) => {
                reply(to, meta.resolve_policy(object, &choice))
            }
            Command::CheckAddress(address, to) => {
                reply(to, self.transport.check_new_peer(&address))
            }
            Command::Backup(to) => reply(to, core.state_source()),
            Command::Salvage(to) => {
                let has_side_effects =
                    core.committed().states.0.values().any(|it| it.has_side_effects());
                let unlogged =
                    has_side_effects.then(|| (core.state_source(), core.unlogged_records()));
                reply(
                    to,
                    Salvage { meta: meta.clone(), shown: self.engine.view.pin_all(), unlogged },
                )
            }
            Command::AwaitSettlement(object, id, to) => self.await_settlement(object, id, to),
            Command::Watch(object, _unanswered) if object.shown.is_deleted() => {}
            Command::Watch(object, to) => {
                reply(to, (object.shown.pin(), self.watchers.add(object.id)))
            }
            Command::SendStates { objects, mailbox, subscribe, reply_to } => {
                reply(reply_to, self.send_states(objects, &mailbox, subscribe))
            }
            Command::Unsubscribe(objects, mailbox, to) => {
                for object in objects {
                    self.subscribers.remove(object, &mailbox);
                }
                reply(to, ());
            }
            Command::Prefer(object, preferences, to) => {
                self.engine.core.prefer(object, preferences);
                reply(to, ());
            }
            Command::ChangePartition(change, to) => {
                self.partition.apply(change);
                reply(to, ());
            }
            Command::StartRetiring(until, to) => {
                self.start_retiring(until);
                reply(to, self.core().holds_calls());
            }
            Command::StopRetiring(to) => {
                self.stop_retiring();
                reply(to, ());
            }
            Command::Shutdown(until) => self.start_draining(until),
            Command::StopNow => self.phase = super::shutdown::Phase::Over,
            Command::AuditDone(index, findings) => {
                if let Ok(findings) = &findings {
                    self.engine.core.note_state_bytes(findings.state_bytes);
                }
                let messages = self.auditor.finish(&self.engine.core, index, findings);
                self.send(messages);
            }
        }
    }

    pub(super) fn await_settlement(
        &mut self,
        object: ObjectId,
        id: CallId,
        to: ReplyTo<Settlement>,
    ) {
        match self.core().history(object).map_or(Settlement::Forgotten, |it| it.settlement(id)) {
            Settlement::Unsettled => {
                let waiting = self.awaited_settlements.entry((object, id)).or_default();
                waiting.retain(|earlier| !earlier.is_closed());
                waiting.push(to);
            }
            settlement => reply(to, settlement),
        }
    }

    pub(super) fn await_events(
        &mut self,
        query: Box<EventQuery>,
        to: ReplyTo<Result<EventBatch, Failure>>,
    ) {
        match self.core().committed().meta.read_events(&query) {
            Ok(EventBatch::Next(events)) if events.is_empty() => {
                let waiting = self.awaited_events.entry(query.reader.feed).or_default();
                // A reader asks again only once it has given up its earlier question.
                if let Some((_, earlier)) = waiting.insert(query.reader.token, (query, to)) {
                    reply(earlier, Ok(EventBatch::Next(Vec::new())));
                }
            }
            batch => reply(to, batch),
        }
    }

    /// A deleted object does not keep the others from being sent.
    fn send_states(
        &mut self,
        objects: Vec<ObjectId>,
        mailbox: &Arc<Mailbox>,
        subscribe: bool,
    ) -> Answer {
        let mut answer = Ok(Reply::Done);
        for object in objects {
            if self.core().committed().meta.objects.was_deleted(object) {
                mailbox.post_deletion(object);
                answer = Err(Failure::deleted());
            } else if !self.subscribers.post_states(self.engine.shown(), object, mailbox) {
                return Err(Failure::no_such_object());
            } else if subscribe {
                self.subscribers.add(object, mailbox);
            }
        }
        answer
    }
}

fn summary(meta: &ClusterMeta, object: &ObjectEntry) -> ObjectSummary {
    let type_name = meta.types[object.kind.index()].definition.signature.name.clone();
    ObjectSummary { name: object.name.clone(), type_name }
}

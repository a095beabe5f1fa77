//! Carries out each [`Command`].

use crate::format::client::{
    Answer, Failure, Found, ObjectSummary, Reply, SessionToken, Settlement,
};
use crate::format::encoding::Open;
use crate::format::ids::ObjectId;
use crate::format::log::CallId;
use crate::group::Driver;
use crate::group::command::{Command, ReplyTo};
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
            Command::LookUp(name, to) => {
                let found = |id: ObjectId| Found {
                    id,
                    type_name: summary(meta, &meta.objects[id]).type_name,
                };
                reply(to, core.committed().object_named(&name).map(found));
            }
            Command::Open(object, to) => reply(to, self.engine.open(object)),
            Command::ResolvePolicy(object, choice, to) => {
                reply(to, meta.resolve_policy(object, &choice))
            }
            Command::CheckAddress(address, to) => {
                reply(to, self.transport.check_new_peer(&address))
            }
            Command::Backup(to) => reply(to, core.state_source()),
            Command::Salvage(to) => reply(to, (meta.clone(), self.engine.view.pin_all())),
            Command::AwaitSettlement(object, id, to) => self.await_settlement(object, id, to),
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

    fn send_states(
        &mut self,
        objects: Vec<ObjectId>,
        mailbox: &Arc<Mailbox>,
        subscribe: bool,
    ) -> Answer {
        for object in objects {
            if !self.subscribers.post_states(self.engine.shown(), object, mailbox) {
                return Err(Failure::no_such_object());
            }
            if subscribe {
                self.subscribers.add(object, mailbox);
            }
        }
        Ok(Reply::Done)
    }
}

fn summary(meta: &ClusterMeta, object: &ObjectEntry) -> ObjectSummary {
    let type_name = meta.types[object.kind.index()].definition.signature.name.clone();
    ObjectSummary { name: object.name.clone(), type_name }
}

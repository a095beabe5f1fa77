//! Makes the calls of the timers that are due, while this replica leads.
//!
//! Each is an ordinary request, which names its timer. The log runs it only if that timer still
//! waits, so it runs once however many leaders ask.

use super::find_update;
use crate::format::ids::{ObjectId, Seq, TimerId};
use crate::format::log::{Invocation, RetryId};
use crate::format::snapshot::{RequestId, Timer};
use crate::protocol::Core;
use crate::protocol::committed::ClusterMeta;
use std::collections::BTreeMap;

/// How many calls are made at once, and about how many bytes of arguments. The next follow when
/// these are in the log.
const BATCH_CALLS: usize = 1024;
const BATCH_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct Firing {
    /// The requests that it has made, and that are not in the log yet or wait there for a permit.
    asked: BTreeMap<TimerId, (ObjectId, RequestId)>,
    /// The record that holds the last of them.
    last_record: Seq,
    /// Whether a tick has passed or a batch was full since it last looked for timers that are due.
    should_look: bool,
    /// For how many more ticks it makes no call.
    paused_ticks: u8,
}

impl Firing {
    pub fn tick(&mut self) {
        self.should_look = true;
        self.paused_ticks = self.paused_ticks.saturating_sub(1);
    }

    /// Leaves the timers to the next leader, for as long as this is called in every tick.
    pub fn pause(&mut self) {
        self.paused_ticks = 2;
    }

    /// The next timers to make calls for. All earlier requests must be in the log.
    fn select(&mut self, meta: &ClusterMeta, now_nanos: u64) -> Vec<(ObjectId, TimerId, Timer)> {
        self.asked.retain(|_, &mut (object, request)| {
            meta.objects.get(object).is_some_and(|it| it.permits.is_deferred(request))
        });
        self.should_look = false;
        let mut batch = Vec::new();
        let mut bytes = 0;
        for (object, due) in meta.timers.due(now_nanos) {
            let entry = &meta.objects[object];
            if meta.types[entry.kind.index()].holds_calls() || !entry.permits.can_defer() {
                continue;
            }
            for (id, timer) in due.filter(|(id, _)| !self.asked.contains_key(id)) {
                bytes += timer.arguments.len();
                batch.push((object, id, timer.clone()));
                if batch.len() == BATCH_CALLS || bytes >= BATCH_BYTES {
                    self.should_look = true;
                    return batch;
                }
            }
        }
        batch
    }
}

impl Core {
    pub(in crate::protocol::replica) fn has_timers_to_fire(&self) -> bool {
        self.firing.should_look
            && self.firing.paused_ticks == 0
            && self.committed.meta.timers.count() > 0
            && self.log.is_leader()
            && self.takes_calls()
            && self.firing.last_record <= self.streams.get(self.me.id).logged()
    }

    pub(in crate::protocol::replica) fn fire_timers(&mut self) {
        if !self.has_timers_to_fire() {
            return;
        }
        let now_nanos = self.stamper.clock_nanos();
        for (object, id, Timer { update, arguments }) in
            self.firing.select(&self.committed.meta, now_nanos)
        {
            // An upgrade is refused while a timer waits for an update that it would take away.
            let Some((version, method)) = find_update(&self.committed.meta, object, update) else {
                continue;
            };
            self.stamper.advance_to(now_nanos);
            let Ok(arguments) = self.stamped(object, method, &arguments) else {
                tracing::warn!("a timer waits, as the operating system gives no random numbers");
                self.firing.should_look = false;
                return;
            };
            let call = Invocation { object, version, method, arguments: &arguments };
            let request = self.append_request(call, Some(RetryId::Timer(id)));
            self.firing.asked.insert(id, (object, request));
            self.firing.last_record = request.seq;
        }
    }
}

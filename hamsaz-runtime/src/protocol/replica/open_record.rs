//! Writes this replica's own stream.

use super::Core;
use crate::format::ids::{ReplicaId, Seq};
use crate::format::record::{
    Action, Invocation, OwnedCall, RECORD_BYTES_TARGET, Record, RecordHeader,
};
use crate::protocol::permits::RequestId;
use crate::protocol::retries::RetryId;
use std::collections::BTreeSet;

/// The record that is being filled.
#[derive(Default)]
pub(super) struct OpenRecord {
    actions: Vec<u8>,
    requests: u32,
    /// The fences acknowledged since the start. Doing it again after a restart is harmless.
    acknowledged_fences: BTreeSet<ReplicaId>,
}

impl OpenRecord {
    pub fn is_empty(&self) -> bool {
        self.actions.is_empty()
    }
}

impl Core {
    /// The position that the open record will have.
    pub(super) fn open_seq(&self) -> Seq {
        self.streams.get(self.me.id).applied() + 1
    }

    /// How much of this replica's own stream is not in the log.
    pub fn backlog_bytes(&self) -> usize {
        self.streams.get(self.me.id).bytes() + self.own.actions.len()
    }

    #[inline]
    pub(super) fn append_action(&mut self, action: &Action<'_>) {
        action.append_to(&mut self.own.actions);
        if self.own.actions.len() >= RECORD_BYTES_TARGET.min(self.settings.batch_bytes) {
            self.seal_record();
        }
    }

    pub(super) fn append_request(
        &mut self,
        call: Invocation<'_>,
        retry: Option<RetryId>,
    ) -> RequestId {
        let id = RequestId { origin: self.me.id, seq: self.open_seq(), nth: self.own.requests };
        self.own.requests += 1;
        self.note_request(id, call);
        self.append_action(&Action::Request(call, retry));
        id
    }

    /// Closes the open record. Nothing else may touch the live state while one is open.
    pub(super) fn seal_record(&mut self) {
        if self.own.is_empty() {
            return;
        }
        let mut after = self.frontier();
        after.vector.retain(|&(origin, _)| origin != self.me.id);
        let stream = self.streams.get_mut(self.me.id);
        let head = stream.received();
        let header =
            RecordHeader { origin: self.me.id, seq: head.seq + 1, previous: head.hash, after };
        let record = Record::new(header, &self.own.actions);
        self.own.actions.clear();
        self.own.requests = 0;
        stream.insert(record.clone(), usize::MAX);
        stream.mark_applied(record.seq());
        self.out.delta.add_local_calls(&record);
        self.write.records.push(record);
    }

    /// Appends the acknowledgements that the committed state awaits, also those met in a snapshot.
    pub(super) fn acknowledge_fences(&mut self) {
        let owed: Vec<ReplicaId> =
            self.committed.meta.members.fences_awaiting(self.me.id).collect();
        for fenced in owed {
            if self.own.acknowledged_fences.insert(fenced) {
                self.append_action(&Action::FenceAck(fenced));
            }
        }
    }

    /// This replica's own local calls that lie after `seq` and outside its log.
    pub(super) fn own_calls_after(&self, seq: Seq) -> Vec<OwnedCall> {
        let records = self.streams.get(self.me.id).after(seq);
        records
            .flat_map(|record| {
                record
                    .local_calls()
                    .map(|call| record.keep(call, false))
                    .chain(self.proposed_calls(record))
            })
            .collect()
    }
}

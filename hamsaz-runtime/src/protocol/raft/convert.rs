//! Between our own types and those of raft-rs, whose protobuf decoder never sees a peer's bytes.

use super::marks::Marks;
use crate::format::ids::{ConfirmationId, LogIndex, ReplicaId, Term};
use crate::format::log::{Entry, LogMark};
use crate::format::peer::{LogPosition, Raft};
use crate::protocol::members::ConfState;
use crate::protocol::saved::SavedSnapshot;
use bytes::Bytes;
use raft::eraftpb::{self, EntryType, MessageType};

/// The payload goes into `context` and not `data`, which raft-rs would try to parse as protobuf if
/// the entry changes the membership.
pub fn entry_in(entry: &Entry) -> eraftpb::Entry {
    let entry_type = if entry.changes_membership() {
        EntryType::EntryConfChange
    } else {
        EntryType::EntryNormal
    };
    let Entry { index, term, payload } = entry.clone();
    eraftpb::Entry {
        entry_type,
        index: index.0,
        term: term.0,
        context: payload,
        ..Default::default()
    }
}

pub fn entry_out(entry: eraftpb::Entry) -> Entry {
    Entry { index: LogIndex(entry.index), term: Term(entry.term), payload: entry.context }
}

pub fn conf_state(conf_state: &ConfState) -> eraftpb::ConfState {
    let raw = |ids: &[ReplicaId]| ids.iter().map(|id| id.0).collect::<Vec<_>>();
    (raw(&conf_state.voters), raw(&conf_state.learners)).into()
}

/// Only what describes the snapshot. Its bytes travel apart, in pieces.
pub fn snapshot(snapshot: &SavedSnapshot) -> eraftpb::Snapshot {
    let mut described = eraftpb::Snapshot::default();
    let metadata = described.mut_metadata();
    metadata.index = snapshot.mark.index.0;
    metadata.term = snapshot.mark.term.0;
    metadata.set_conf_state(conf_state(&snapshot.conf_state));
    described
}

pub fn read_in(read: ConfirmationId) -> Vec<u8> {
    read.0.to_le_bytes().to_vec()
}

pub fn read_out(context: &[u8]) -> Option<ConfirmationId> {
    context.try_into().ok().map(u64::from_le_bytes).map(ConfirmationId)
}

/// Gives `None` for `SnapshotAvailable`, which raft-rs hears of only once the snapshot has arrived.
pub fn message_in(body: Raft) -> Option<eraftpb::Message> {
    let mut m = eraftpb::Message::default();
    let context = |read: Option<ConfirmationId>| read.map(read_in).unwrap_or_default().into();
    m.msg_type = match body {
        Raft::Append { previous, entries, commit } => {
            m.index = previous.index.0;
            m.log_term = previous.term.0;
            m.commit = commit.0;
            m.entries = entries.iter().map(entry_in).collect();
            MessageType::MsgAppend
        }
        Raft::AppendResponse { index, commit, reject_hint } => {
            m.index = index.0;
            m.commit = commit.0;
            m.reject = reject_hint.is_some();
            if let Some(hint) = reject_hint {
                m.reject_hint = hint.index.0;
                m.log_term = hint.term.0;
            }
            MessageType::MsgAppendResponse
        }
        Raft::Vote { pre_vote, transfer, last, commit } => {
            m.index = last.index.0;
            m.log_term = last.term.0;
            m.commit = commit.index.0;
            m.commit_term = commit.term.0;
            if transfer {
                m.context = Bytes::from_static(raft::CAMPAIGN_TRANSFER);
            }
            if pre_vote { MessageType::MsgRequestPreVote } else { MessageType::MsgRequestVote }
        }
        Raft::VoteResponse { pre_vote, granted, commit } => {
            m.reject = !granted;
            m.commit = commit.index.0;
            m.commit_term = commit.term.0;
            if pre_vote {
                MessageType::MsgRequestPreVoteResponse
            } else {
                MessageType::MsgRequestVoteResponse
            }
        }
        Raft::Heartbeat { commit, read, .. } => {
            m.commit = commit.0;
            m.context = context(read);
            MessageType::MsgHeartbeat
        }
        Raft::HeartbeatResponse { commit, read } => {
            m.commit = commit.0;
            m.context = context(read);
            MessageType::MsgHeartbeatResponse
        }
        Raft::TimeoutNow => MessageType::MsgTimeoutNow,
        Raft::SnapshotAvailable(_) => return None,
    };
    Some(m)
}

/// Gives `None` for the kinds that never leave a replica.
pub fn message_out(m: eraftpb::Message, marks: &Marks) -> Option<Raft> {
    use MessageType::*;
    let at = |index, term| LogPosition { index: LogIndex(index), term: Term(term) };
    let position = at(m.index, m.log_term);
    let commit = at(m.commit, m.commit_term);
    Some(match m.msg_type {
        MsgAppend => {
            let entries = m.entries.into_iter().map(entry_out).collect();
            // Later in the round, another leader's entry may have taken that place.
            let known = marks.get(position.index).filter(|it| it.term == position.term);
            let previous = LogMark {
                index: position.index,
                term: position.term,
                hash: known.and_then(|it| it.hash),
            };
            Raft::Append { previous, entries, commit: commit.index }
        }
        MsgAppendResponse => {
            let reject_hint = m.reject.then_some(at(m.reject_hint, m.log_term));
            Raft::AppendResponse { index: position.index, commit: commit.index, reject_hint }
        }
        MsgRequestVote | MsgRequestPreVote => {
            let pre_vote = m.msg_type == MsgRequestPreVote;
            let transfer = !m.context.is_empty();
            Raft::Vote { pre_vote, transfer, last: position, commit }
        }
        MsgRequestVoteResponse | MsgRequestPreVoteResponse => Raft::VoteResponse {
            pre_vote: m.msg_type == MsgRequestPreVoteResponse,
            granted: !m.reject,
            commit,
        },
        MsgHeartbeat => Raft::Heartbeat {
            commit: commit.index,
            read: read_out(&m.context),
            commit_hash: marks.get(commit.index).and_then(|it| it.hash),
        },
        MsgHeartbeatResponse => {
            Raft::HeartbeatResponse { commit: commit.index, read: read_out(&m.context) }
        }
        MsgSnapshot => Raft::SnapshotAvailable(LogIndex(m.get_snapshot().get_metadata().index)),
        MsgTimeoutNow => Raft::TimeoutNow,
        MsgHup | MsgBeat | MsgPropose | MsgUnreachable | MsgSnapStatus | MsgCheckQuorum => {
            return None;
        }
        MsgTransferLeader | MsgReadIndex | MsgReadIndexResp => return None,
    })
}

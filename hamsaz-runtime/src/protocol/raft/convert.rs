//! Between our own types and those of raft-rs, whose protobuf decoder never sees a peer's bytes.

use crate::format::entry::Entry;
use crate::format::ids::ReplicaId;
use crate::format::peer::LogPosition;
use crate::format::peer::Raft;
use crate::protocol::members::ConfState;
use crate::protocol::snapshot::Snapshot;
use bytes::Bytes;
use raft::eraftpb::{self, EntryType, MessageType};

/// The payload rides in `context`, as raft-rs parses the `data` of a change of membership.
pub fn entry_in(entry: &Entry) -> eraftpb::Entry {
    let entry_type = if entry.changes_membership() {
        EntryType::EntryConfChange
    } else {
        EntryType::EntryNormal
    };
    let Entry { index, term, payload } = entry.clone();
    eraftpb::Entry { entry_type, index, term, context: payload, ..Default::default() }
}

pub fn entry_out(entry: eraftpb::Entry) -> Entry {
    Entry { index: entry.index, term: entry.term, payload: entry.context }
}

pub fn conf_state(conf_state: &ConfState) -> eraftpb::ConfState {
    let raw = |ids: &[ReplicaId]| ids.iter().map(|id| id.0).collect::<Vec<_>>();
    (raw(&conf_state.voters), raw(&conf_state.learners)).into()
}

/// Only what describes the snapshot. Its bytes travel apart, in pieces.
pub fn snapshot(snapshot: &Snapshot) -> eraftpb::Snapshot {
    let mut described = eraftpb::Snapshot::default();
    let metadata = described.mut_metadata();
    metadata.index = snapshot.index;
    metadata.term = snapshot.term;
    metadata.set_conf_state(conf_state(&snapshot.conf_state));
    described
}

pub fn read_in(read: u64) -> Vec<u8> {
    read.to_le_bytes().to_vec()
}

pub fn read_out(context: &[u8]) -> Option<u64> {
    context.try_into().ok().map(u64::from_le_bytes)
}

/// Gives `None` for an offer, which raft-rs hears of only once the snapshot has arrived.
pub fn message_in(body: Raft) -> Option<eraftpb::Message> {
    let mut m = eraftpb::Message::default();
    let context = |read: Option<u64>| read.map(read_in).unwrap_or_default().into();
    m.msg_type = match body {
        Raft::Append { previous, entries, commit } => {
            m.index = previous.index;
            m.log_term = previous.term;
            m.commit = commit;
            m.entries = entries.iter().map(entry_in).collect();
            MessageType::MsgAppend
        }
        Raft::AppendResponse { index, commit, reject_hint } => {
            m.index = index;
            m.commit = commit;
            m.reject = reject_hint.is_some();
            (m.reject_hint, m.log_term) =
                reject_hint.map_or((0, 0), |hint| (hint.index, hint.term));
            MessageType::MsgAppendResponse
        }
        Raft::Vote { pre_vote, transfer, last, commit } => {
            m.index = last.index;
            m.log_term = last.term;
            m.commit = commit.index;
            m.commit_term = commit.term;
            if transfer {
                m.context = Bytes::from_static(raft::CAMPAIGN_TRANSFER);
            }
            if pre_vote { MessageType::MsgRequestPreVote } else { MessageType::MsgRequestVote }
        }
        Raft::VoteResponse { pre_vote, granted, commit } => {
            m.reject = !granted;
            m.commit = commit.index;
            m.commit_term = commit.term;
            if pre_vote {
                MessageType::MsgRequestPreVoteResponse
            } else {
                MessageType::MsgRequestVoteResponse
            }
        }
        Raft::Heartbeat { commit, read } => {
            m.commit = commit;
            m.context = context(read);
            MessageType::MsgHeartbeat
        }
        Raft::HeartbeatResponse { commit, read } => {
            m.commit = commit;
            m.context = context(read);
            MessageType::MsgHeartbeatResponse
        }
        Raft::TimeoutNow => MessageType::MsgTimeoutNow,
        Raft::SnapshotAvailable(_) => return None,
    };
    Some(m)
}

/// Gives `None` for the kinds that never leave a replica.
pub fn message_out(m: eraftpb::Message) -> Option<Raft> {
    use MessageType::*;
    let position = LogPosition { index: m.index, term: m.log_term };
    let commit = LogPosition { index: m.commit, term: m.commit_term };
    Some(match m.msg_type {
        MsgAppend => {
            let entries = m.entries.into_iter().map(entry_out).collect();
            Raft::Append { previous: position, entries, commit: m.commit }
        }
        MsgAppendResponse => {
            let reject_hint =
                m.reject.then_some(LogPosition { index: m.reject_hint, term: m.log_term });
            Raft::AppendResponse { index: m.index, commit: m.commit, reject_hint }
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
        MsgHeartbeat => Raft::Heartbeat { commit: m.commit, read: read_out(&m.context) },
        MsgHeartbeatResponse => {
            Raft::HeartbeatResponse { commit: m.commit, read: read_out(&m.context) }
        }
        MsgSnapshot => Raft::SnapshotAvailable(m.get_snapshot().get_metadata().index),
        MsgTimeoutNow => Raft::TimeoutNow,
        MsgHup | MsgBeat | MsgPropose | MsgUnreachable | MsgSnapStatus | MsgCheckQuorum => {
            return None;
        }
        MsgTransferLeader | MsgReadIndex | MsgReadIndexResp => return None,
    })
}

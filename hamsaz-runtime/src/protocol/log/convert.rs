//! Between our own types and those of raft-rs, whose protobuf decoder never sees a peer's bytes.

use crate::protocol::entry::Entry;
use crate::protocol::ids::ReplicaId;
use crate::protocol::members::Seats;
use crate::protocol::message::{Position, Raft};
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

pub fn seats(seats: &Seats) -> eraftpb::ConfState {
    let raw = |ids: &[ReplicaId]| ids.iter().map(|id| id.0).collect::<Vec<_>>();
    (raw(&seats.voters), raw(&seats.learners)).into()
}

/// Only what describes the snapshot. Its bytes travel apart, in pieces.
pub fn snapshot(snapshot: &Snapshot) -> eraftpb::Snapshot {
    let mut described = eraftpb::Snapshot::default();
    let metadata = described.mut_metadata();
    (metadata.index, metadata.term) = (snapshot.index, snapshot.term);
    metadata.set_conf_state(seats(&snapshot.seats));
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
            (m.index, m.log_term, m.commit) = (previous.index, previous.term, commit);
            m.entries = entries.iter().map(entry_in).collect();
            MessageType::MsgAppend
        }
        Raft::Appended { index, commit, refusal } => {
            (m.index, m.commit, m.reject) = (index, commit, refusal.is_some());
            (m.reject_hint, m.log_term) = refusal.map_or((0, 0), |hint| (hint.index, hint.term));
            MessageType::MsgAppendResponse
        }
        Raft::Vote { trial, forced, last, commit } => {
            (m.index, m.log_term) = (last.index, last.term);
            (m.commit, m.commit_term) = (commit.index, commit.term);
            if forced {
                m.context = Bytes::from_static(raft::CAMPAIGN_TRANSFER);
            }
            if trial { MessageType::MsgRequestPreVote } else { MessageType::MsgRequestVote }
        }
        Raft::Voted { trial, granted, commit } => {
            (m.reject, m.commit, m.commit_term) = (!granted, commit.index, commit.term);
            if trial {
                MessageType::MsgRequestPreVoteResponse
            } else {
                MessageType::MsgRequestVoteResponse
            }
        }
        Raft::Heartbeat { commit, read } => {
            (m.commit, m.context) = (commit, context(read));
            MessageType::MsgHeartbeat
        }
        Raft::HeartbeatSeen { commit, read } => {
            (m.commit, m.context) = (commit, context(read));
            MessageType::MsgHeartbeatResponse
        }
        Raft::TakeOver => MessageType::MsgTimeoutNow,
        Raft::Offer(_) => return None,
    };
    Some(m)
}

/// Gives `None` for the kinds that never leave a replica.
pub fn message_out(m: eraftpb::Message) -> Option<Raft> {
    use MessageType::*;
    let position = Position { index: m.index, term: m.log_term };
    let commit = Position { index: m.commit, term: m.commit_term };
    Some(match m.msg_type {
        MsgAppend => {
            let entries = m.entries.into_iter().map(entry_out).collect();
            Raft::Append { previous: position, entries, commit: m.commit }
        }
        MsgAppendResponse => {
            let refusal = m.reject.then_some(Position { index: m.reject_hint, term: m.log_term });
            Raft::Appended { index: m.index, commit: m.commit, refusal }
        }
        MsgRequestVote | MsgRequestPreVote => {
            let (trial, forced) = (m.msg_type == MsgRequestPreVote, !m.context.is_empty());
            Raft::Vote { trial, forced, last: position, commit }
        }
        MsgRequestVoteResponse | MsgRequestPreVoteResponse => Raft::Voted {
            trial: m.msg_type == MsgRequestPreVoteResponse,
            granted: !m.reject,
            commit,
        },
        MsgHeartbeat => Raft::Heartbeat { commit: m.commit, read: read_out(&m.context) },
        MsgHeartbeatResponse => {
            Raft::HeartbeatSeen { commit: m.commit, read: read_out(&m.context) }
        }
        MsgSnapshot => Raft::Offer(m.get_snapshot().get_metadata().index),
        MsgTimeoutNow => Raft::TakeOver,
        MsgHup | MsgBeat | MsgPropose | MsgUnreachable | MsgSnapStatus | MsgCheckQuorum => {
            return None;
        }
        MsgTransferLeader | MsgReadIndex | MsgReadIndexResp => return None,
    })
}

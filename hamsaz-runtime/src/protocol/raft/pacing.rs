//! Keeps a leader from sending entries again that are merely slow to arrive.
//!
//! raft-rs takes each answer to a heartbeat as leave to send more: the same entries while it probes
//! a follower, and one message beyond its window otherwise. But heartbeats overtake entries, so on a
//! slow link that would pile up without end. Here such an answer is met with an empty append. It
//! travels behind the entries, and is rejected only if they were lost.

use super::memory::MemoryLog;
use raft::eraftpb::{Message, MessageType};
use raft::{ProgressState, RawNode};

/// Hands raft-rs a peer's message.
pub fn step(node: &mut RawNode<MemoryLog>, message: Message) {
    let peer = message.from;
    let is_current = node.raft.state == raft::StateRole::Leader && message.term == node.raft.term;
    let awaited = if is_current { awaited_index(node, peer) } else { None };
    if let Some(index) = awaited {
        if message.msg_type == MessageType::MsgHeartbeatResponse
            && let Ok(term) = node.raft.raft_log.term(index)
            && index + 1 >= node.raft.raft_log.first_index()
        {
            step_without_sending(node, message);
            return ask_whether_arrived(node, peer, index, term);
        }
        if message.reject
            && message.index == index
            && let Some(progress) = node.raft.mut_prs().get_mut(peer)
        {
            progress.resume();
        }
    }
    // The one error is an answer from a peer that has been removed.
    let _ = node.step(message);
}

/// An entry that was sent to a peer which gets no more until it answers.
fn awaited_index(node: &RawNode<MemoryLog>, peer: u64) -> Option<u64> {
    let progress = node.raft.prs().get(peer).filter(|it| it.is_paused())?;
    match progress.state {
        ProgressState::Probe => Some(progress.next_idx),
        ProgressState::Replicate => Some(progress.next_idx - 1),
        ProgressState::Snapshot => None,
    }
}

/// The answer must still count for the quorum and for reads. raft-rs sends nothing to a peer that
/// waits for a snapshot, so for this one step the peer is taken to.
fn step_without_sending(node: &mut RawNode<MemoryLog>, message: Message) {
    let peer = message.from;
    let Some(progress) = node.raft.mut_prs().get_mut(peer) else { return };
    let state = std::mem::replace(&mut progress.state, ProgressState::Snapshot);
    let paused = progress.paused;
    let _ = node.step(message);
    if let Some(progress) = node.raft.mut_prs().get_mut(peer) {
        progress.state = state;
        progress.paused = paused;
    }
}

fn ask_whether_arrived(node: &mut RawNode<MemoryLog>, peer: u64, index: u64, log_term: u64) {
    let raft = &mut node.raft;
    let append = Message {
        msg_type: MessageType::MsgAppend,
        to: peer,
        term: raft.term,
        index,
        log_term,
        commit: raft.raft_log.committed,
        ..Default::default()
    };
    raft.msgs.push(append);
}

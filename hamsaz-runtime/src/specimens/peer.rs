//! One of each message between nodes.

use super::tally::{self, ADD};
use super::trio;
use crate::protocol::encoding;
use crate::protocol::entry::{Command, Entry};
use crate::protocol::ids::{self, Head, Incarnation, ReplicaId};
use crate::protocol::ledger::{AttemptId, Creation, UpgradeEvent};
use crate::protocol::members::Change;
use crate::protocol::message::{Dismissal, Message, Position, Raft};
use crate::protocol::permits::Policy;
use crate::protocol::record::{Action, Header, Invocation, Record};
use crate::protocol::reordering::{CallId, Event, Progress, Update};
use crate::protocol::retries::RetryId;

/// One action of each kind.
pub fn record() -> Record {
    let (object, version) = (ids::ObjectId::FIRST, tally::VERSION);
    let (attempt, definition) =
        (AttemptId(ids::TypeId(2), 9), tally::catalog().iter().next().unwrap().definition.clone());
    let call = Invocation { object, version, method: ADD, arguments: &[42] };
    let earlier = CallId { origin: ReplicaId(3), number: 4 };
    let update =
        Update { parts: vec![(ADD, vec![42].into())], is_batch: true, requires: vec![earlier] };
    let [delivered, settled] = [6, 5].map(|count| [(ReplicaId(3), count)].into());
    let progress = Progress { log_index: 300, delivered, settled };
    let actions = [
        Action::Call(call),
        Action::Request(call, None),
        Action::Request(call, Some(RetryId::Key(b"key".to_vec()))),
        Action::Request(call, Some(RetryId::Ticket { since: 3, nonce: 4 })),
        Action::FenceAck(ReplicaId(5)),
        Action::Release { object, permit: 6, uses: 7 },
        Action::SetPolicy(object, Policy::NonBlocking),
        Action::SetPolicy(object, Policy::Blocking(vec![ADD])),
        Action::SetPolicy(object, Policy::Migrating),
        Action::SetPolicy(object, Policy::Strong),
        Action::Surrender,
        Action::Reordered(object, Event::Progress(progress)),
        Action::Reordered(object, Event::Call(update)),
        Action::Reordered(object, Event::Vote(earlier, vec![(1, true), (0, false)])),
        Action::Create(
            Creation {
                name: "a".into(),
                type_name: "Tally".into(),
                version,
                state: vec![5].into(),
            }
            .into(),
        ),
        Action::Upgrade(UpgradeEvent::Offer([definition.signature.id()].into())),
        Action::Upgrade(UpgradeEvent::Begin(definition.into())),
        Action::Upgrade(UpgradeEvent::Drained(attempt)),
        Action::Upgrade(UpgradeEvent::Checked(attempt, Ok(10))),
        Action::Upgrade(UpgradeEvent::Checked(attempt, Err("why".into()))),
        Action::Upgrade(UpgradeEvent::CallOff(attempt)),
    ];
    let after = ids::Frontier { log_index: 300, vector: vec![(ReplicaId(3), 8)] };
    let header = Header { origin: ReplicaId(2), seq: 7, previous: 0xfeed, after };
    Record::new(header, &actions.iter().flat_map(encoding::encode).collect::<Vec<_>>())
}

/// One message of each kind, with a different number in each field.
pub fn messages() -> Vec<Message> {
    let at = |index| Position { index, term: index + 1 };
    let entry =
        |index, command| Entry { index, term: 3, payload: encoding::encode(&command).into() };
    let entries = vec![
        entry(11, Command::Records(vec![record()])),
        entry(12, Command::Membership(Change::Admit(trio::identity(2)))),
        entry(13, Command::Membership(Change::Promote(ReplicaId(4)))),
    ];
    let raft = [
        Raft::Append { previous: at(10), entries, commit: 9 },
        Raft::Appended { index: 10, commit: 9, refusal: Some(at(5)) },
        Raft::Vote { trial: true, forced: false, last: at(10), commit: at(5) },
        Raft::Voted { trial: false, granted: true, commit: at(5) },
        Raft::Heartbeat { commit: 9, read: Some(2) },
        Raft::HeartbeatSeen { commit: 9, read: None },
        Raft::Offer(300),
        Raft::TakeOver,
    ];
    let others = [
        Message::Records(vec![record()]),
        Message::Have { streams: vec![(ReplicaId(2), 7)], yours: record().head() },
        Message::Have { streams: Vec::new(), yours: Head::default() },
        Message::ReadIndex { nonce: 77 },
        Message::ReadIndexIs { nonce: 77, index: 9 },
        Message::Propose(Change::Add { id: ReplicaId(4), address: "localhost:4".into() }),
        Message::Propose(Change::Remove(ReplicaId(3))),
        Message::Fetch { index: 300, offset: 16 },
        Message::Piece { index: 300, offset: 16, last: true, bytes: vec![1, 2, 3].into() },
        Message::Dismissed(Incarnation(6), Dismissal::Removed { end: 7 }),
        Message::Dismissed(Incarnation(6), Dismissal::Impostor),
        Message::Audit(300),
        Message::Digests(300, vec![1, 2]),
    ];
    raft.map(|body| Message::Raft { term: 3, body }).into_iter().chain(others).collect()
}

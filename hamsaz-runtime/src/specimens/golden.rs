//! Format 1, as files that every later release must go on reading. Never regenerate them: a new
//! format gets a new folder, which the ignored test here writes.

use super::tally::{self, ADD};
use super::trio::{self, Trio};
use crate::object::Machine;
use crate::protocol::Core;
use crate::protocol::code::Signature;
use crate::protocol::encoding::FORMAT;
use crate::protocol::entry::Entry;
use crate::protocol::frame;
use crate::protocol::ids::{Head, Incarnation, ReplicaId};
use crate::protocol::ledger::{AttemptId, Creation, Ledger, UpgradeEvent};
use crate::protocol::members::Change;
use crate::protocol::message::{Dismissal, Message, Position, Raft};
use crate::protocol::op::Route;
use crate::protocol::permits::Policy;
use crate::protocol::record::{Action, Header, Invocation, Record};
use crate::protocol::retries::{Lookup, RetryId};
use crate::protocol::settings::Settings;
use crate::protocol::snapshot::Snapshot;
use crate::protocol::write::Stored;
use crate::protocol::{encoding, entry::Command, ids};
use crate::storage::Contents;
use crate::storage::directory::Directory;
use std::fmt::Write;
use std::fs;
use std::path::PathBuf;

fn folder(format: u32) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(format!("golden/format-{format}"))
}

fn record() -> Record {
    let (object, version) = (ids::ObjectId::FIRST, tally::VERSION);
    let (attempt, definition) =
        (AttemptId(ids::TypeId(2), 9), tally::catalog().iter().next().unwrap().definition.clone());
    let call = Invocation { object, version, method: ADD, arguments: &[42] };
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
fn messages() -> Vec<Message> {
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

/// The hello and then each message, in hexadecimal, a line each.
fn wire() -> String {
    let mut text = String::new();
    for bytes in [trio::hello().encode()].into_iter().chain(messages().iter().map(frame::encode)) {
        bytes.iter().for_each(|byte| write!(text, "{byte:02x}").unwrap());
        text.push('\n');
    }
    text
}

#[test]
#[ignore = "writes the files of a new format"]
fn write_the_current_format() {
    let folder = folder(FORMAT);
    assert!(!folder.exists(), "format {FORMAT} is written already");
    let mut trio = Trio::lively();
    trio.cut_off = Some(2);
    trio.call(1, ADD, 100, Route::Local);
    trio.run(1);
    let directory = Directory::lock(&folder.join("directory")).unwrap();
    let stored = Stored::new(trio::identity(1), &Trio::founding());
    directory.create(&Contents { cluster: "specimen".into(), stored }).unwrap();
    let (mut store, _) = directory.open().unwrap();
    for write in trio.writes.drain(..) {
        store.commit(write, redb::Durability::Immediate).unwrap();
    }
    fs::write(folder.join("backup"), Snapshot::of(trio.cores[0].ledger()).bytes).unwrap();
    fs::write(folder.join("wire.txt"), wire()).unwrap();
}

fn tally_of(machine: &dyn Machine) -> u64 {
    u64::from_le_bytes(machine.encode_state().try_into().unwrap())
}

fn assert_is_the_golden_ledger(ledger: &Ledger) {
    let (members, retries) = (&ledger.book.members, &ledger.book.retries);
    assert_eq!(tally_of(&*ledger.states.0[0]), 5 + (0..30).sum::<u64>() - 200);
    assert_eq!(members.seats().voters, [ReplicaId(1), ReplicaId(2)]);
    assert_eq!(members.get(ReplicaId(4)).unwrap().address, "localhost:4");
    assert!(members.has_ended(ReplicaId(3)) && members.is_admitted(trio::identity(2)));
    let accepted =
        |id| matches!(retries.look_up(&id), Lookup::Answered(first) if first.verdict.is_ok());
    assert!(accepted(RetryId::Key(b"key".to_vec())));
    assert!(matches!(
        retries.look_up(&RetryId::Ticket { since: 1, nonce: 9 }),
        Lookup::Answered(_)
    ));
    assert_eq!(
        ledger.book.objects[0].table,
        tally::catalog().iter().next().unwrap().definition.table
    );
    let permits = &ledger.book.objects[0].permits;
    assert_eq!(*permits.policy(), Policy::Migrating);
    assert_eq!((permits.count_of(ReplicaId(2)), permits.deferred_count()), (1, 1));
    assert_eq!(ledger.book.charter, trio::hello().charter);
}

#[test]
fn the_wire_has_the_bytes_of_format_1() {
    assert_eq!(wire(), fs::read_to_string(folder(1).join("wire.txt")).unwrap().replace('\r', ""));
    for message in messages() {
        assert_eq!(frame::decode(&frame::encode(&message)[frame::PREFIX_BYTES..]), Ok(message));
    }
}

#[test]
fn a_backup_of_format_1_opens() {
    let bytes = fs::read(folder(1).join("backup")).unwrap();
    assert_is_the_golden_ledger(&Snapshot::decode(bytes.into(), &tally::catalog()).unwrap().1);
}

#[test]
fn a_directory_of_format_1_opens() {
    let copy = tempfile::tempdir().unwrap();
    for file in fs::read_dir(folder(1).join("directory")).unwrap().flatten() {
        fs::write(copy.path().join(file.file_name()), fs::read(file.path()).unwrap()).unwrap();
    }
    let (_store, Contents { cluster, stored }) =
        Directory::lock(copy.path()).unwrap().open().unwrap();
    assert_eq!((cluster.as_str(), stored.identity), ("specimen", trio::identity(1)));
    assert!(!stored.entries.is_empty() && stored.entries[0].index > 2, "it has been compacted");
    let core = Core::recover(stored, tally::catalog(), Settings::default(), 0).unwrap();
    assert_is_the_golden_ledger(core.ledger());
    assert_eq!(
        tally_of(core.live(ids::ObjectId::FIRST).unwrap().0),
        tally_of(&*core.ledger().states.0[0]) + 100
    );
}

#[test]
fn a_later_format_or_other_code_is_refused_by_name() {
    let sound = Trio::founding().bytes;
    let mut later = encoding::unseal(&[], &sound).unwrap().to_vec();
    later[b"hamsaz snapshot\n".len()] = 99;
    let refusal =
        Snapshot::decode(encoding::seal(&[], later).into(), &tally::catalog()).err().unwrap();
    assert!(refusal.to_string().starts_with("it has format 99"), "{refusal}");

    let ours = trio::hello().code;
    let objection = |change: fn(&mut Signature)| {
        let mut theirs = ours[0].clone();
        change(&mut theirs);
        theirs.objection(ours.iter()).unwrap_or_default()
    };
    assert!(objection(|it| it.fingerprints.schema[0] = 9).contains("version 1: the fields."));
    assert!(objection(|it| it.fingerprints.code[0] = 9).contains(": the updates or invariants."));
    assert_eq!(
        objection(|it| it.version.0 = 2),
        "it holds version 2 of `Tally`, and this program has only version 1"
    );
    assert_eq!(objection(|_| {}), "");
}

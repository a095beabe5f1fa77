//! Format 1, as files that every later release must go on reading. Never regenerate them: a new
//! format gets a new folder, which the ignored test here writes.

use super::tally::{self, ADD};
use super::trio::{self, Trio};
use super::{client, peer::messages};
use crate::net::greeting::{self, CLIENT_MAGIC, NODE_MAGIC};
use crate::object::Machine;
use crate::protocol::Core;
use crate::protocol::code::Signature;
use crate::protocol::encoding::{self, FORMAT};
use crate::protocol::frame;
use crate::protocol::ids::{self, ReplicaId};
use crate::protocol::ledger::Ledger;
use crate::protocol::op::Route;
use crate::protocol::permits::Policy;
use crate::protocol::retries::{Lookup, RetryId};
use crate::protocol::settings::Settings;
use crate::protocol::snapshot::Snapshot;
use crate::protocol::write::Stored;
use crate::storage::Contents;
use crate::storage::directory::Directory;
use std::fmt::Write;
use std::fs;
use std::path::PathBuf;

fn folder(format: u32) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(format!("golden/format-{format}"))
}

/// The greetings and then each message, in hexadecimal, a line each.
fn wire() -> String {
    let mut text = String::new();
    let mut lines = vec![
        trio::hello().encode(),
        greeting::encode(CLIENT_MAGIC, &client::greeting()),
        greeting::encode(NODE_MAGIC, &client::reception()),
    ];
    lines.extend(messages().iter().map(frame::encode));
    lines.extend(client::to_node().iter().map(frame::encode));
    lines.extend(client::to_client().iter().map(frame::encode));
    for bytes in lines {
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
    let mut store = directory.read().unwrap().0.claim().unwrap();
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
        Directory::lock(copy.path()).unwrap().read().unwrap();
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

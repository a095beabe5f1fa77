//! Sound bytes of every format, and checks that no bytes at all can make a decoder or a replica
//! panic. The fuzzers in `fuzz/` and the seeded tests here run the same checks.

mod client;
#[cfg(test)]
mod golden;
#[cfg(test)]
mod mutations;
mod peer;
pub(crate) mod tally;
pub(crate) mod trio;

use crate::net::hello::Hello;
use crate::protocol::encoding;
use crate::protocol::entry::Entry;
use crate::protocol::frame::{self, FRAME_BYTES_LIMIT};
use crate::protocol::message::Message;
use crate::protocol::record::Record;
use crate::protocol::snapshot::Snapshot;
use crate::remote::wire::{Greeting, Reception, ToClient, ToNode};
use bytes::Bytes;
use trio::{Sent, Trio};

/// A check, and sound inputs to start mutating from.
pub struct Target {
    /// Its name under `fuzz/`.
    pub name: &'static str,
    /// Panics if the input shows a fault.
    pub check: fn(&[u8]),
    /// Sound inputs.
    pub corpus: fn() -> Vec<Vec<u8>>,
}

/// Frames from the network.
pub const FRAME: Target = Target { name: "frame", check: check_frame, corpus: frames };
/// Records and log entries.
pub const RECORD: Target = Target { name: "record", check: check_record, corpus: records };
/// Snapshots and backups.
pub const SNAPSHOT: Target = Target { name: "snapshot", check: check_snapshot, corpus: snapshots };
/// Well-formed messages in any order, fed to a running cluster.
pub const REPLICA: Target = Target { name: "replica", check: check_replica, corpus: conversations };

fn check_frame(bytes: &[u8]) {
    if let Some((prefix, body)) = bytes.split_first_chunk() {
        assert!(frame::length(*prefix, FRAME_BYTES_LIMIT).ok() <= Some(FRAME_BYTES_LIMIT));
        let _ = frame::decode::<Message>(body);
    }
    // With a right checksum, the bytes reach the decoders behind it.
    let body = encoding::seal(&[], bytes.to_vec());
    let _ = frame::decode::<Hello>(&body);
    let _ = frame::decode::<Greeting>(&body);
    let _ = frame::decode::<Reception>(&body);
    let _ = frame::decode::<ToClient>(&body);
    if let Ok(message) = frame::decode::<ToNode>(&body) {
        assert_eq!(frame::decode(&frame::encode(&message)[frame::PREFIX_BYTES..]), Ok(message));
    }
    if let Ok(message) = frame::decode::<Message>(&body) {
        assert_eq!(frame::decode(&frame::encode(&message)[frame::PREFIX_BYTES..]), Ok(message));
    }
}

fn frames() -> Vec<Vec<u8>> {
    let sent = Trio::lively().sent.into_iter().map(|(_, _, message)| message);
    let messages = sent.chain(peer::messages()).map(|message| encoding::encode(&message));
    let greetings = [
        encoding::encode(&trio::hello()),
        encoding::encode(&client::greeting()),
        encoding::encode(&client::reception()),
    ];
    let (questions, answers) = (client::to_node(), client::to_client());
    let talk = questions.iter().map(encoding::encode).chain(answers.iter().map(encoding::encode));
    messages.chain(greetings).chain(talk).collect()
}

fn check_record(bytes: &[u8]) {
    let _ = encoding::decode::<Entry>(bytes).map(|entry| entry.command());
    if let Ok(record) = Record::decode(Bytes::copy_from_slice(bytes)) {
        let mut actions = Vec::new();
        record.actions().for_each(|action| encoding::append(&mut actions, &action));
        assert!(record.actions().eq(Record::new(record.header().clone(), &actions).actions()));
        for call in record.local_calls() {
            assert_eq!(record.keep(call, false).arguments, call.arguments);
        }
    }
}

fn records() -> Vec<Vec<u8>> {
    let sent = Trio::lively().sent.into_iter().flat_map(|(_, _, message)| match message {
        Message::Records(records) => records,
        _ => Vec::new(),
    });
    sent.chain([peer::record()]).map(|record| record.bytes().to_vec()).collect()
}

fn check_snapshot(bytes: &[u8]) {
    let catalog = tally::catalog();
    if let Ok((_, ledger)) = Snapshot::decode(encoding::seal(&[], bytes.to_vec()).into(), &catalog)
    {
        assert!(Snapshot::decode(Snapshot::of(&ledger).bytes, &catalog).is_ok());
    }
}

fn snapshots() -> Vec<Vec<u8>> {
    let sealed = [Trio::founding(), Snapshot::of(Trio::lively().cores[0].ledger())];
    sealed
        .iter()
        .filter_map(|snapshot| Some(encoding::unseal(&[], &snapshot.bytes).ok()?.to_vec()))
        .collect()
}

fn check_replica(mut bytes: &[u8]) {
    let mut trio = Trio::with_leader();
    while let Ok((sent, rest)) = encoding::take::<Sent>(bytes) {
        trio.deliver(sent);
        trio.round();
        bytes = rest;
    }
    trio.run(3);
}

fn conversations() -> Vec<Vec<u8>> {
    let sent = Trio::lively().sent;
    sent.chunks(6).map(|run| run.iter().flat_map(encoding::encode).collect()).collect()
}

//! A backup of real types in format 1, which every later release must go on opening.
//!
//! It pins what the macro adds to the format: fingerprints, encodings of states, and plans. Never
//! edit these types or regenerate the file. A new format gets a new file.

use crate::site::{Site, copy_directory};
use frozen::{Notes, Office, Seat, Tags, Wallet};
use hamsaz::{CallId, CallOptions, Int, Node, Replicated, Types};
use std::path::Path;

const BACKUP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/runtime/golden/format-1.backup");

#[hamsaz::replicated]
mod frozen {
    use hamsaz::Int;
    use hamsaz::types::{AddWinsSet, Counter};
    use std::collections::{BTreeMap, HashSet};

    #[derive(Clone, Debug, PartialEq)]
    pub enum Seat {
        Held { by: String, until: Option<u64> },
        Sold(i16, bool),
    }

    #[derive(Clone, Debug, Default)]
    pub struct Office {
        pub seats: BTreeMap<(u8, u32), Seat>,
        pub waiting: HashSet<String>,
        pub visits: Counter,
        pub programmes: Int,
    }

    impl Office {
        #[invariant]
        fn has_programmes(&self) -> bool {
            self.programmes >= 0
        }

        #[guard(!self.seats.contains_key(&(row, number)))]
        pub fn take(&mut self, row: u8, number: u32, seat: Seat) {
            self.seats.insert((row, number), seat);
        }

        pub fn wait(&mut self, name: String) {
            self.waiting.insert(name);
            self.visits.increment(1);
        }

        #[escrow(spend = n, from = self.programmes)]
        pub fn hand_out(&mut self, n: u8) {
            self.programmes -= Int::from(n);
        }
    }

    #[derive(Clone, Debug, Default)]
    pub struct Tags {
        pub tags: AddWinsSet<u8>,
    }

    #[replicated(order = resolve)]
    impl Tags {
        pub fn add(&mut self, tag: u8) {
            self.tags.insert(tag);
        }

        pub fn remove(&mut self, tag: u8) {
            self.tags.remove(&tag);
        }
    }

    #[derive(Clone, Debug, Default)]
    pub struct Notes {
        pub lines: Vec<u8>,
    }

    #[replicated(order = search)]
    impl Notes {
        pub fn append(&mut self, line: u8) {
            self.lines.push(line);
        }
    }

    #[derive(Clone, Debug, Default)]
    pub struct Wallet {
        pub balance: Int,
    }

    #[replicated(order = resolve, commit = vote)]
    impl Wallet {
        #[invariant]
        fn is_covered(&self) -> bool {
            self.balance >= 0
        }

        pub fn spend(&mut self, n: u8) {
            self.balance -= Int::from(n);
        }
    }
}

fn types() -> Types {
    Types::new().with::<Office>().with::<Tags>().with::<Notes>().with::<Wallet>()
}

fn seats() -> [((u8, u32), Seat); 2] {
    [
        ((1, 300), Seat::Held { by: "Zoë".into(), until: Some(1 << 40) }),
        ((2, 1), Seat::Sold(-5, true)),
    ]
}

fn keyed() -> CallOptions {
    CallOptions::new().idempotency_key("first")
}

#[tokio::test]
#[ignore = "writes the backup of a new format"]
async fn write_the_current_format() {
    assert!(!Path::new(BACKUP).exists(), "it is written already");
    let site = Site::new();
    let host = async |id| Node::host(site.config(id, &[1, 2, 3]), types()).await.unwrap();
    let node = host(1).await;
    let _second = host(2).await;
    let third = host(3).await;
    let office =
        node.open("box", Office { programmes: Int::new(90), ..Office::default() }).await.unwrap();
    let tags = node.open("tags", Tags::default()).await.unwrap();
    let notes = node.open("notes", Notes::default()).await.unwrap();
    let wallet = node.open("wallet", Wallet { balance: Int::new(10) }).await.unwrap();
    for ((row, number), seat) in seats() {
        office.take(row, number, seat).await.unwrap();
    }
    office.control().call(Office::calls().wait("a".into()), keyed()).await.unwrap();
    office.hand_out(4).await.unwrap();
    wallet.spend(1).await.unwrap().settled().await.unwrap();

    // Settling takes every member, so these are stored unsettled.
    third.shutdown().await;
    let _receipts = (tags.add(7).await.unwrap(), notes.append(8).await.unwrap());
    let _receipt = wallet.spend(2).await.unwrap();
    node.backup(BACKUP).await.unwrap();
}

#[tokio::test]
async fn a_backup_of_format_1_opens_whole() {
    let site = Site::new();
    let node = Node::host(site.alone().restore_from(BACKUP), types()).await.unwrap();
    let office = node.find::<Office>("box").await.unwrap().unwrap();
    office.control().call(Office::calls().wait("a".into()), keyed()).await.unwrap();
    office.hand_out(86).await.unwrap();
    let state = office.read();
    assert_eq!((&state.seats, &state.waiting), (&seats().into(), &["a".into()].into()));
    assert_eq!((state.visits.value(), state.programmes), (Int::new(1), Int::new(0)));

    let tags = node.find::<Tags>("tags").await.unwrap().unwrap();
    tags.add(9).await.unwrap().settled().await.unwrap();
    assert!(tags.read_settled().tags.contains(&7));
    let notes = node.find::<Notes>("notes").await.unwrap().unwrap();
    notes.append(9).await.unwrap().settled().await.unwrap();
    assert_eq!(notes.read_settled().lines, [8, 9]);
    let wallet = node.find::<Wallet>("wallet").await.unwrap().unwrap();
    wallet.spend(3).await.unwrap().settled().await.unwrap();
    assert_eq!(wallet.read_settled().balance, 4);
}

/// What `kill -9` left of three nodes that were cut off from each other. Node 3 is far behind.
///
/// | Node | Outside the log | Unsettled |
/// |---|---|---|
/// | 1 | `wait("unlogged")`, and `hand_out(4)` from the share that it holds | `add(7)`, `spend(6)` |
/// | 2 | `append(8)`, `spend(2)` | Those two |
const DIRECTORIES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/runtime/golden/format-1");

#[tokio::test]
async fn directories_of_format_1_open_with_their_unlogged_calls_permits_and_unsettled_calls() {
    let site = Site::new();
    for id in ["1", "2", "3"] {
        copy_directory(&Path::new(DIRECTORIES).join(id), &site.path(id));
    }
    let host = async |id| Node::host(site.config(id, &[1, 2, 3]), types()).await.unwrap();

    // Twice, since the first start migrates the directory.
    for _ in 0..2 {
        let alone = host(1).await;
        let status = alone.status().await.unwrap();
        assert_eq!((status.members[0].permits, status.unsettled_calls), (1, 2));
        assert!(status.backlog_bytes > 0 && status.policy.contains("migrating"), "{status}");
        let office = alone.find::<Office>("box").await.unwrap().unwrap().read();
        assert!(office.waiting.contains("unlogged"));
        assert_eq!(office.programmes, 190);
    }

    let nodes = [host(1).await, host(2).await, host(3).await];
    for node in &nodes {
        node.flush().await.unwrap();
    }
    let last = &nodes[2];
    let office = last.find::<Office>("box").await.unwrap().unwrap();
    office.control().call(Office::calls().wait("a".into()), keyed()).await.unwrap();
    office.hand_out(190).await.unwrap();
    let state = office.latest().await.unwrap();
    assert_eq!(state.seats, seats().into());
    assert_eq!((state.visits.value(), state.programmes), (Int::new(102), Int::new(0)));

    let wallet = last.find::<Wallet>("wallet").await.unwrap().unwrap();
    let stored_receipt: CallId = "2-1".parse().unwrap();
    wallet.outcome(stored_receipt).await.unwrap();
    wallet.spend(1).await.unwrap().settled().await.unwrap();
    assert_eq!(wallet.read_settled().balance, 0);
    let tags = last.find::<Tags>("tags").await.unwrap().unwrap();
    tags.add(9).await.unwrap().settled().await.unwrap();
    assert!(tags.read_settled().tags.contains(&7));
    let notes = last.find::<Notes>("notes").await.unwrap().unwrap();
    notes.append(9).await.unwrap().settled().await.unwrap();
    assert_eq!(notes.read_settled().lines, [8, 9]);
}

/// What format 1 left of one of two nodes, which had merged a partition by its rules. `outcomes.txt`
/// has the calls that it reported as dropped, and its three settled states.
const MERGED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/runtime/golden/format-1-merged");

#[tokio::test]
async fn a_log_of_format_1_replays_to_the_outcomes_that_were_reported() {
    let site = Site::new();
    copy_directory(&Path::new(MERGED).join("1"), &site.path("1"));
    let types = Types::new().with::<Tags>().with::<Notes>().with::<Wallet>();
    let node = Node::host(site.config(1, &[1, 2]), types).await.unwrap();
    let tags = node.find::<Tags>("tags").await.unwrap().unwrap();
    let notes = node.find::<Notes>("notes").await.unwrap().unwrap();
    let wallet = node.find::<Wallet>("wallet").await.unwrap().unwrap();

    let mut lines = Vec::new();
    for origin in [1, 2] {
        let id = |number| format!("{origin}-{number}").parse::<CallId>().unwrap();
        for id in (1..=60).map(id) {
            lines.extend(tags.outcome(id).await.err().map(|why| format!("tags {id}: {why}")));
        }
        for id in (1..=5).map(id) {
            lines.extend(notes.outcome(id).await.err().map(|why| format!("notes {id}: {why}")));
            lines.extend(wallet.outcome(id).await.err().map(|why| format!("wallet {id}: {why}")));
        }
    }
    lines.push(format!("{:?}", tags.read_settled().tags.as_set()));
    lines.push(format!("{:?}", notes.read_settled().lines));
    lines.push(format!("{:?}", wallet.read_settled().balance));
    let reported = std::fs::read_to_string(Path::new(MERGED).join("outcomes.txt")).unwrap();
    assert_eq!(lines, Vec::from_iter(reported.lines()));
    assert!(reported.contains("tags 1-"), "today's rules would drop no call of the set");
}

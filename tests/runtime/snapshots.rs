//! Snapshots of states that take several files.

use crate::site::Site;
use hamsaz::{Config, Node, replicated};
use std::collections::BTreeMap;
use std::fs;

const SHEET_BYTES: usize = 50_000;
const SHEETS: usize = 100;
const STATE_BYTES: u64 = (SHEETS * SHEET_BYTES) as u64;

#[replicated]
#[derive(Clone, Debug, Default, PartialEq)]
struct Binder {
    sheets: Vec<String>,
}

#[replicated]
impl Binder {
    pub fn add(&mut self, sheet: String) {
        self.sheets.push(sheet);
    }

    pub fn clear(&mut self) {
        self.sheets.clear();
    }
}

fn full_binder() -> Binder {
    Binder { sheets: (0..SHEETS).map(|nth| format!("{nth:SHEET_BYTES$}")).collect() }
}

/// The name and the size of each file of node 1's snapshots.
fn segments(site: &Site) -> BTreeMap<String, u64> {
    let files = fs::read_dir(site.path("1")).unwrap().map(Result::unwrap);
    let sized =
        files.map(|it| (it.file_name().into_string().unwrap(), it.metadata().unwrap().len()));
    sized.filter(|(name, _)| name.contains("snapshot")).collect()
}

async fn start(config: Config) -> BinderHandle {
    Node::start(config, full_binder()).await.unwrap()
}

#[tokio::test]
async fn an_unchanged_object_is_not_written_again_and_an_emptied_one_frees_its_files() {
    let site = Site::new();
    // The shutdown of a node with a large state makes a snapshot.
    let segments_after_small_change = async || {
        let large = start(site.config(1, &[])).await;
        assert!(*large.read() == full_binder());
        let small = large.control().open("small", Binder::default()).await.unwrap();
        small.add("a sheet".into()).await.unwrap();
        large.control().shutdown().await;
        segments(&site)
    };
    let first = segments_after_small_change().await;
    fs::write(site.path("1/hamsaz.snapshot-00000000000000ff"), "left by a crash").unwrap();
    let second = segments_after_small_change().await;
    let written = second.iter().filter(|(name, _)| !first.contains_key(*name));
    let written_bytes: u64 = written.map(|(_, bytes)| bytes).sum();
    assert!((1..4096).contains(&written_bytes), "{first:?} became {second:?}");
    assert_eq!(second.len(), first.len(), "{first:?} became {second:?}");
    assert!(second.values().sum::<u64>() > STATE_BYTES);

    let large = start(site.config(1, &[])).await;
    large.clear().await.unwrap();
    large.control().shutdown().await;
    assert!(segments(&site).values().sum::<u64>() < 4096, "{:?}", segments(&site));
}

#[tokio::test]
async fn a_new_member_gets_a_snapshot_of_several_files_and_restarts_from_it() {
    let site = Site::new();
    let founder = start(site.config(1, &[])).await;
    let join = || Node::start(site.config(2, &[1]).join(true), Binder::default());
    let member = join().await.unwrap();
    founder.control().add_node(2, site.address(2)).await.unwrap();
    assert!(*member.latest().await.unwrap() == full_binder());
    drop(founder);
    drop(member);
    assert!(*join().await.unwrap().read() == full_binder());
}

//! Which programs a data directory takes.

use super::programs::{respelled, roomy, trimmed, undeclared, v3};
use super::{ALL, assert_says, only_type, restart_as};
use crate::site::{Site, await_status, copy_directory, refusal, start};
use hamsaz::{Node, Types};
use hamsaz_objects::versions::{Till, v1};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::path::Path;

fn files(directory: &Path) -> BTreeMap<OsString, Vec<u8>> {
    let files = fs::read_dir(directory).unwrap().flatten();
    files.map(|file| (file.file_name(), fs::read(file.path()).unwrap())).collect()
}

async fn till_of_seven(site: &Site) -> v1::TillHandle {
    let till = start::<v1::Till>(site.alone()).await;
    till.pay_in(1, 7).await.unwrap();
    till
}

#[tokio::test]
async fn an_undeclared_change_is_refused_by_name_and_no_byte_is_written() {
    let stopped = Site::new();
    let killed = Site::new();
    let till = till_of_seven(&stopped).await;
    till.flush().await.unwrap();
    // A copy of an idle node's files is what `kill -9` leaves.
    copy_directory(&stopped.path("1"), &killed.path("1"));
    till.control().shutdown().await;
    for site in [stopped, killed] {
        let before = files(&site.path("1"));
        let refusal = refusal::<undeclared::Till>(site.alone()).await;
        for expected in [
            "the field `is_shut` is new",
            "the update `pay_out` has changed",
            "the update `stamp` is gone",
            "#[replicated(version = 2, migrate = ..)]",
        ] {
            assert_says(&refusal, expected);
        }
        assert!(!refusal.contains("pay_in") && !refusal.contains("is_covered"), "{refusal}");
        assert!(files(&site.path("1")) == before, "the directory was written to");
        assert_eq!(start::<v1::Till>(site.alone()).await.read().balance, 7);
    }
}

#[tokio::test]
async fn a_node_that_joins_with_an_undeclared_change_is_told_what_differs() {
    let site = Site::new();
    let first = start::<v1::Till>(site.config(1, &[])).await;
    let second = start::<undeclared::Till>(site.config(2, &[1]).join(true)).await;
    first.control().add_node(2, site.address(2)).await.unwrap();
    await_status(second.control(), |status| {
        status.problems.iter().any(|why| why.contains("the update `pay_out` has changed"))
    })
    .await;
    first.pay_out(1, 0).await.unwrap();
    assert_eq!(second.control().status().await.unwrap().log_index, 0);
}

#[tokio::test]
async fn code_that_is_only_written_otherwise_runs_beside_the_old() {
    let site = Site::new();
    let [a, _b, c] = site.three::<v1::Till>(|config| config).await;
    c.pay_in(1, 7).await.unwrap();
    let c = restart_as::<respelled::Till>(&site, &c.control()).await;
    c.pay_out(2, 3).await.unwrap();
    assert_eq!((c.read().payments(), a.latest().await.unwrap().balance), (2, 4.into()));
}

#[tokio::test]
async fn the_old_code_can_go_after_the_switch_and_not_before() {
    let site = Site::new();
    till_of_seven(&site).await.control().shutdown().await;
    let early = refusal::<trimmed::Till>(site.alone()).await;
    assert_says(early, "it holds version 1 of `Till`, and this program has only version 2");

    let both = start::<roomy::Till>(site.alone()).await.control();
    both.upgrade().await.unwrap();
    both.shutdown().await;
    let late = refusal::<v1::Till>(site.alone()).await;
    assert_says(late, "it holds version 2 of `Till`, and this program has only version 1");
    assert_eq!(start::<trimmed::Till>(site.alone()).await.read().balance, 7);
}

#[tokio::test]
async fn a_program_that_is_two_versions_ahead_goes_through_both() {
    let site = Site::new();
    till_of_seven(&site).await.control().shutdown().await;
    let till = start::<v3::Till>(site.alone()).await;
    assert_eq!(till.read().cents, 700);
    till.control().upgrade().await.unwrap();
    till.add_cent().await.unwrap();
    assert_eq!(
        (till.read().cents, only_type(&till.control()).await.version),
        (701.into(), Some(3))
    );
}

#[tokio::test]
async fn a_backup_of_the_old_version_is_upgraded_once_it_is_restored() {
    let site = Site::new();
    let elsewhere = Site::new();
    till_of_seven(&site).await.control().backup(site.path("backup")).await.unwrap();
    let till = start::<Till>(elsewhere.alone().restore_from(site.path("backup"))).await;
    till.control().upgrade().await.unwrap();
    till.audit(1).await.unwrap();
    assert_eq!((till.read().balance, &till.read().auditors), (7.into(), &[0, 1].into()));
}

#[tokio::test]
async fn two_versions_of_a_type_cannot_be_hosted_side_by_side() {
    let site = Site::new();
    let types = Types::new().with::<Till>().with::<v1::Till>();
    let refusal = Node::host(site.config(1, &ALL), types).await.unwrap_err();
    assert_says(refusal, "are both named `Till`");
    assert!(!site.path("1").exists());
}

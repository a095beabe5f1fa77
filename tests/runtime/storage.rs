//! A node's data directory: what it keeps, and what it refuses.

use crate::objects::{BankAccount, Forum};
use crate::site::{Site, copy_directory, refusal, start};
use hamsaz::{CallOptions, Config, Error, Node, Replicated, StartError, StopCause};
use std::fs;
use std::time::Duration;

#[tokio::test]
async fn a_node_alone_keeps_its_state_and_its_keys_across_restarts_and_snapshots() {
    let site = Site::new();
    let keyed =
        || (BankAccount::calls().withdraw(1.into()), CallOptions::new().idempotency_key("fee"));
    for round in 1..=3 {
        let bank = start::<BankAccount>(site.alone().snapshot_after_bytes(4096)).await;
        for _ in 0..100 {
            bank.deposit(1.into()).await.unwrap();
        }
        bank.control().call(keyed().0, keyed().1).await.unwrap();
        assert_eq!(bank.read().balance, 100 * round - 1);
    }
}

#[tokio::test]
async fn a_directory_in_use_or_of_another_node_cluster_or_type_is_refused_untouched() {
    let site = Site::new();
    let bank = start::<BankAccount>(site.alone()).await;
    bank.deposit(7.into()).await.unwrap();
    assert!(refusal::<BankAccount>(site.alone()).await.ends_with("is in use by another node"));
    bank.control().shutdown().await;
    for (refusal, expected) in [
        (
            refusal::<Forum>(site.alone()).await,
            "it holds a `BankAccount`, and this program has only a `Forum`",
        ),
        (refusal::<BankAccount>(site.alone().cluster("b")).await, "`hamsaz`, and `cluster` is `b`"),
        (
            refusal::<BankAccount>(Config::new(2, site.path("1"))).await,
            "that of node 1, and `id` is 2",
        ),
    ] {
        assert!(refusal.ends_with(expected), "{refusal}");
    }
    assert_eq!(start::<BankAccount>(site.alone()).await.read().balance, 7);
}

/// Starts a node on a copy of directory `from` in which one file is `bytes`.
async fn balance_from(
    site: &Site,
    (from, file): (&str, &str),
    bytes: Option<&[u8]>,
) -> Option<hamsaz::Int> {
    copy_directory(&site.path(from), &site.path("copy"));
    let file = site.path("copy").join(file);
    bytes.map_or_else(|| fs::remove_file(&file), |bytes| fs::write(&file, bytes)).unwrap();
    match Node::start(Config::new(1, site.path("copy")), BankAccount::default()).await {
        Ok(bank) => Some(bank.read().balance),
        Err(StartError::Damaged { .. }) => None,
        Err(other) => panic!("{other}"),
    }
}

#[tokio::test]
async fn a_damaged_directory_is_refused_and_never_read_wrongly() {
    let site = Site::new();
    // The restart moves the first deposits into the database, and the rest stay ahead of it.
    let mut bank = start::<BankAccount>(site.alone()).await;
    for deposit in 1..=40 {
        bank.deposit(1.into()).await.unwrap();
        if deposit == 20 {
            drop(bank);
            bank = start::<BankAccount>(site.alone()).await;
        }
    }
    // A copy of an idle node's files is what `kill -9` leaves.
    copy_directory(&site.path("1"), &site.path("killed"));
    drop(bank);
    let files =
        ["1", "killed"].map(|from| [((from, "hamsaz.redb"), 101), ((from, "hamsaz.wal"), 37)]);
    for (from, stride) in files.into_iter().flatten() {
        let sound = fs::read(site.path(from.0).join(from.1)).unwrap();
        assert_eq!(balance_from(&site, from, Some(&sound)).await, Some(40.into()));
        for cut_short in [None, Some(&[][..]), Some(&sound[..100]), Some(&sound[..4096])] {
            assert_eq!(balance_from(&site, from, cut_short).await, None);
        }
        let in_header = (0..320).step_by(9);
        let in_pages = (4096..sound.len()).filter(|&at| sound[at] != 0).step_by(stride);
        let mut refused = 0;
        for at in in_header.chain(in_pages) {
            let mut bytes = sound.clone();
            bytes[at] ^= 0x21;
            let balance = balance_from(&site, from, Some(&bytes)).await;
            assert!(
                balance.is_none_or(|balance| balance == 40),
                "byte {at} of {from:?}: {balance:?}"
            );
            refused += usize::from(balance.is_none());
        }
        assert!(refused > 10, "only {refused} flips hit live data");
    }
}

#[tokio::test]
async fn a_damaged_or_missing_snapshot_is_refused() {
    let site = Site::new();
    drop(start::<BankAccount>(site.alone()).await);
    let mut names = fs::read_dir(site.path("1")).unwrap().map(|it| it.unwrap().file_name());
    let name =
        names.find_map(|it| it.into_string().ok().filter(|it| it.contains("snapshot"))).unwrap();
    let sound = fs::read(site.path("1").join(&name)).unwrap();
    let mut flipped = sound.clone();
    flipped[sound.len() / 2] ^= 1;
    assert_eq!(balance_from(&site, ("1", &name), Some(&sound)).await, Some(0.into()));
    for damaged in [None, Some(&sound[..50]), Some(&flipped[..])] {
        assert_eq!(balance_from(&site, ("1", &name), damaged).await, None);
    }
}

#[tokio::test]
async fn a_directory_that_was_copied_back_stops_its_node() {
    let site = Site::new();
    let [a, _b, c] = site.three::<BankAccount>(|config| config).await;
    c.deposit(1.into()).await.unwrap();
    c.control().shutdown().await;
    copy_directory(&site.path("3"), &site.path("old"));
    let c = start::<BankAccount>(site.config(3, &[1, 2])).await;
    c.deposit(10.into()).await.unwrap();
    c.control().shutdown().await;
    copy_directory(&site.path("old"), &site.path("3"));
    let c = start::<BankAccount>(site.config(3, &[1, 2])).await;
    assert_eq!(c.control().stopped().await.cause(), StopCause::StaleDirectory);
    assert_eq!(a.latest().await.unwrap().balance, 11);
}

#[tokio::test]
async fn a_cut_off_node_takes_calls_up_to_its_backlog_and_keeps_them_across_a_restart() {
    let site = Site::new();
    let [a, _b, c] = site.three::<BankAccount>(|config| config.backlog_bytes(4096)).await;
    c.deposit(1.into()).await.unwrap();
    c.control().disconnect().await;
    let hasty = c.control().with_timeout(Duration::from_millis(300));
    let mut taken = 1;
    let full = loop {
        match hasty.deposit(1.into()).await {
            Ok(()) if taken < 100 => taken += 1,
            other => break other.unwrap_err(),
        }
    };
    assert!(matches!(full, Error::Unavailable { .. }), "{full}");
    assert!(full.to_string().contains("fill `backlog_bytes` (4096)"), "{full}");
    drop((c, hasty));
    let c = start::<BankAccount>(site.config(3, &[1, 2])).await;
    assert_eq!(c.read().balance, taken);
    c.flush().await.unwrap();
    assert_eq!(a.latest().await.unwrap().balance, taken);
}

#[tokio::test]
async fn a_wiped_node_does_not_say_that_its_lost_calls_are_flushed() {
    let site = Site::new();
    let [a, b, c] = site.three::<BankAccount>(|config| config).await;
    c.deposit(1.into()).await.unwrap();
    drop((a, b));
    c.deposit(10.into()).await.unwrap();
    drop(c);
    fs::remove_dir_all(site.path("3")).unwrap();
    let c = start::<BankAccount>(site.config(3, &[1, 2]).timeout(Duration::from_millis(100))).await;
    let refusal = c.flush().await.unwrap_err();
    assert!(refusal.to_string().contains("until a majority has admitted it"), "{refusal}");
}

#[cfg(unix)]
#[tokio::test]
async fn a_backup_follows_links_keeps_a_mode_and_replaces_only_backups() {
    use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};
    let site = Site::new();
    let bank = start::<BankAccount>(site.alone()).await;
    let back_up = async |name| bank.control().backup(site.path(name)).await;
    let mode = || fs::metadata(site.path("backup")).unwrap().permissions().mode() & 0o777;
    fs::write(site.path("backup.draft"), "the user's own").unwrap();
    symlink("backup", site.path("latest")).unwrap();
    back_up("latest").await.unwrap();
    assert_eq!(mode(), 0o600);

    fs::set_permissions(site.path("backup"), fs::Permissions::from_mode(0o640)).unwrap();
    bank.deposit(7.into()).await.unwrap();
    tokio::try_join!(back_up("latest"), back_up("backup")).unwrap();
    assert_eq!(mode(), 0o640);
    assert!(site.path("latest").is_symlink());
    assert_eq!(fs::read_to_string(site.path("backup.draft")).unwrap(), "the user's own");
    let restored = Config::new(1, site.path("restored")).restore_from(site.path("backup"));
    assert_eq!(start::<BankAccount>(restored).await.read().balance, 7);

    let _socket = std::os::unix::net::UnixListener::bind(site.path("socket")).unwrap();
    for name in ["socket", "1"] {
        assert!(back_up(name).await.unwrap_err().to_string().ends_with("not a regular file"));
    }
    assert!(fs::metadata(site.path("socket")).unwrap().file_type().is_socket());
}

//! Files of settings, sound and unsound. No node is started on them.

use crate::objects::BankAccount;
use crate::site::{Site, refusal};
use hamsaz::{Config, ConfigError};
use std::fs;
use std::net::TcpListener;
use std::time::Duration;

const FULL: &str = r#"# the café's first node
id = 1
data_dir = "data"
cluster = "shop"
listen = "127.0.0.1:7001"
join = true
restore_from = "backup"
timeout_ms = 900
tick_ms = 30
snapshot_after_bytes = 5000
backlog_bytes = 6000

[peers]
2 = "[::1]:7002"

[tls]
ca = "ca.pem"
cert = "node.pem"
key = "node.key"
"#;

fn read(site: &Site, bytes: impl AsRef<[u8]>) -> Result<Config, ConfigError> {
    fs::write(site.path("node.toml"), bytes).unwrap();
    Config::from_file(site.path("node.toml"))
}

#[test]
fn a_file_says_what_the_builder_does_however_it_was_saved() {
    let site = Site::new();
    let built = Config::new(1, site.path("data"))
        .cluster("shop")
        .listen("127.0.0.1:7001")
        .join(true)
        .restore_from(site.path("backup"))
        .timeout(Duration::from_millis(900))
        .tick(Duration::from_millis(30))
        .snapshot_after_bytes(5000)
        .backlog_bytes(6000)
        .peer(2, "[::1]:7002")
        .tls(site.path("ca.pem"), site.path("node.pem"), site.path("node.key"));
    let windows = format!("\u{feff}{}", FULL.replace('\n', "\r\n"));
    for bytes in [
        FULL.into(),
        FULL.replace('\n', "\r").into_bytes(),
        FULL.chars().map(|latin1| latin1 as u8).collect(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        windows.into_bytes(),
    ] {
        assert_eq!(format!("{:?}", read(&site, bytes).unwrap()), format!("{built:?}"));
    }
}

#[test]
fn a_wrong_setting_is_named() {
    let site = Site::new();
    for (lines, expected) in [
        ("lisen = 'localhost:1'", "unknown field `lisen`"),
        ("tick_ms = '50'", "tick_ms = '50'"),
        ("tick_ms\u{a0}= 50", "the line holds U+00A0"),
        ("cluster = “shop”", "the line holds U+201C"),
        ("tick_ms = 0", "setting `tick_ms`: it must be from 1 to 1000"),
        ("timeout_ms = -1", "timeout_ms = -1"),
        ("backlog_bytes = 64", "setting `backlog_bytes`: it must be at least 4096"),
        ("cluster = ''", "setting `cluster`"),
        (r#"restore_from = "C:\backups\new""#, "write a Windows path in 'single quotes'"),
        ("restore_from = '~/backup'", "`~` is not expanded"),
        ("restore_from = '$HOME/backup'", "`$HOME` is not expanded"),
        ("restore_from = 'old/node-${ID}'", "`node-${ID}` is not expanded"),
        (r"restore_from = '%APPDATA%\backup'", "`%APPDATA%` is not expanded"),
        ("listen = '7001'", "setting `listen`: \"7001\" is not of the form host:port"),
        ("listen = 'localhost:70000'", "is not of the form host:port"),
        ("listen = '0.0.0.0:7001'", "setting `listen`: 0.0.0.0:7001 is not on loopback"),
        ("join = true", "setting `peers`: a node that joins needs the address of a member"),
        ("[peers]\n2 = 'localhost:2'", "setting `listen`: it is missing"),
        (
            "listen = 'localhost:1'\n[peers]\n2 = 'b.invalid:2'",
            "`peers.2`: b.invalid:2 is not on loopback",
        ),
        ("listen = 'localhost:1'\n[peers]\n2 = 'localhost:1'", "this node's own `listen` address"),
        (
            "listen = 'localhost:1'\n[peers]\n2 = 'localhost:2'\n3 = 'localhost:2'",
            "also that of node 2",
        ),
        ("[peers]\nlisten = 'localhost:1'", "other settings go above that table"),
        ("[tls]\nca = 'a'\ncert = 'b'", "setting `tls.key`: it is missing"),
        ("plain_text = true\n[tls]\nca = 'a'\ncert = 'b'\nkey = 'c'", "it contradicts `tls`"),
    ] {
        let refusal =
            read(&site, format!("id = 1\ndata_dir = 'data'\n{lines}")).unwrap_err().to_string();
        assert!(refusal.contains("node.toml: ") && refusal.contains(expected), "{refusal}");
    }
    assert_eq!(read(&site, "").unwrap_err().setting(), Some("id"));
    assert!(read(&site, "id = 1\ndata_dir = 'd'\nlisten = '0.0.0.0:1'\nplain_text = true").is_ok());
    fs::create_dir(site.path("$MADE")).unwrap();
    assert!(read(&site, "id = 1\ndata_dir = '$MADE'\nrestore_from = '5$/100%'").is_ok());
    assert!(read(&site, "#".repeat(2 << 20)).unwrap_err().to_string().contains("longer than"));
    assert!(read(&site, format!("id = {}", "[".repeat(100_000))).is_err());
}

#[tokio::test]
async fn a_port_or_a_path_that_cannot_be_had_is_named() {
    let site = Site::new();
    let _taken = TcpListener::bind(site.address(1)).unwrap();
    assert!(
        refusal::<BankAccount>(site.config(1, &[]))
            .await
            .starts_with("setting `listen`: cannot listen")
    );
    fs::write(site.path("file"), "").unwrap();
    let in_a_file = Config::new(1, site.path("file"));
    assert!(refusal::<BankAccount>(in_a_file).await.starts_with("setting `data_dir`: cannot use"));
}

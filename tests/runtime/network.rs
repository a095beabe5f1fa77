//! Who may talk to a node, and what it says of those who may not.

use crate::objects::{BankAccount, Forum};
use crate::site::{Site, await_status, refusal, start};
use hamsaz::{Config, Node, Replicated};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

/// Starts two founders, and expects the first to say this of the second.
async fn assert_objects<T: Replicated>(first: Config, second: Config, state: T, expected: &str) {
    let bank = start::<BankAccount>(first).await;
    let _other = Node::start(second, state).await.unwrap();
    await_status(bank.control(), |status| status.problems.iter().any(|why| why.contains(expected)))
        .await;
    let refusal =
        bank.control().with_timeout(Duration::from_millis(50)).deposit(1.into()).await.unwrap_err();
    assert!(refusal.to_string().contains(expected), "{refusal}");
}

#[tokio::test]
async fn the_handshake_names_what_differs() {
    let pair = |site: &Site| (site.config(1, &[2]), site.config(2, &[1]));
    let [a, b, c, d] = [(); 4].map(|()| Site::new());
    let empty = BankAccount::default;
    assert_objects(
        pair(&a).0,
        pair(&a).1.cluster("x"),
        empty(),
        "in the cluster `x`, not `hamsaz`",
    )
    .await;
    assert_objects(pair(&b).0, pair(&b).1, Forum::default(), "it holds a `Forum`").await;
    let rich = BankAccount { balance: 5.into() };
    assert_objects(pair(&c).0, pair(&c).1, rich, "founded with another initial state").await;
    assert_objects(pair(&d).0, d.config(2, &[1, 3]), empty(), "founded by node 1, node 2, node 3")
        .await;
}

#[tokio::test]
async fn tls_refuses_another_authority_another_node_and_plain_text() {
    let [a, b, c, d] = [(); 4].map(|()| Site::new());
    let secure =
        |site: &Site, id, authority| site.with_tls(site.config(id, &[1, 2]), authority, id);
    let empty = BankAccount::default;
    assert_objects(
        secure(&a, 1, "ours"),
        secure(&a, 2, "theirs"),
        empty(),
        "its certificate is not from an authority in this side's `tls.ca`",
    )
    .await;
    let third = b.with_tls(Config::new(3, b.path("3")).listen(b.address(2)), "ours", 3);
    assert_objects(secure(&b, 1, "ours"), third, empty(), "not valid for name \"node-2").await;
    assert_objects(secure(&c, 1, "ours"), c.config(2, &[1]), empty(), "it does not use TLS").await;
    assert_objects(d.config(1, &[2]), secure(&d, 2, "ours"), empty(), "it uses TLS").await;
}

#[tokio::test]
async fn wrong_tls_files_are_refused_at_the_start_by_name() {
    let site = Site::new();
    hamsaz::issue_certificates(site.path("a"), [1, 2]).unwrap();
    hamsaz::issue_certificates(site.path("b"), [1]).unwrap();
    for (files, expected) in [
        (["a/none.pem", "a/node-1.pem", "a/node-1.key"], "`tls.ca`"),
        (["a/ca.pem", "a/node-1.key", "a/node-1.key"], "holds no certificate"),
        (["a/ca.pem", "a/node-2.pem", "a/node-2.key"], "no certificate of node 1"),
        (["b/ca.pem", "a/node-1.pem", "a/node-1.key"], "no certificate of node 1"),
        (["a/ca.pem", "a/node-1.pem", "a/node-2.key"], "not the key of `tls.cert`"),
    ] {
        let [ca, cert, key] = files.map(|name| site.path(name));
        let refusal = refusal::<BankAccount>(site.alone().tls(ca, cert, key)).await;
        assert!(refusal.contains(expected), "{refusal}");
    }
    let again = hamsaz::issue_certificates(site.path("a"), [2, 3]).unwrap();
    assert_eq!(again, [site.path("a/node-3.pem"), site.path("a/node-3.key")]);
}

#[tokio::test]
async fn a_stranger_is_hung_up_on_and_the_node_goes_on() {
    let site = Site::new();
    let bank = start::<BankAccount>(site.config(1, &[])).await;
    let later_format = b"hamsaz\x02\0\0\0";
    let endless_frame = b"hamsaz\x01\0\0\0\xff\xff\xff\xff";
    let bad_checksum = b"hamsaz\x01\0\0\0\x05\0\0\0abcde";
    for bytes in [&b"GET / HTTP/1.1\r\n\r\n"[..], later_format, endless_frame, bad_checksum] {
        let mut stream = TcpStream::connect(site.address(1)).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(3))).unwrap();
        stream.write_all(bytes).unwrap();
        let end = stream.read_to_end(&mut Vec::new());
        assert!(
            end.is_ok() || end.is_err_and(|why| why.kind() == std::io::ErrorKind::ConnectionReset)
        );
    }
    bank.deposit(1.into()).await.unwrap();
}

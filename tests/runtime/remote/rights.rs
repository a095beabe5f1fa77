//! What each kind of certificate allows.

use super::{client_of, hasty};
use crate::objects::BankAccount;
use crate::site::{Site, refusal, start};
use hamsaz::{Client, Error, Policy};
use hamsaz_runtime::tooling::issue_holder_certificate;

/// A client of node 1 with the certificate of that name, such as `client-web`.
fn holding(site: &Site, authority: &str, name: &str) -> Client {
    if let Some((kind @ ("client" | "admin"), holder)) = name.split_once('-') {
        issue_holder_certificate(&site.path(authority), holder, kind == "admin").unwrap();
    }
    let file = |ending: &str| site.path(authority).join(format!("{name}.{ending}"));
    client_of(site, &[1]).tls(site.path("ours/ca.pem"), file("pem"), file("key"))
}

#[tokio::test]
async fn a_clients_certificate_gives_no_admin_rights() {
    let site = Site::new();
    let node = start::<BankAccount>(site.with_tls(site.config(1, &[]), "ours", 1)).await;
    let remote = holding(&site, "ours", "client-web").connect::<BankAccount>().await.unwrap();
    remote.deposit(1.into()).await.unwrap();
    let control = remote.control();
    for outcome in [
        control.status().await.map(drop),
        control.set_policy(Policy::strong()).await,
        control.upgrade().await,
        control.add_node(2, site.address(2)).await,
        control.remove_node(1).await,
        control.replace_node(1, 2, site.address(2)).await,
    ] {
        assert!(
            matches!(&outcome, Err(Error::Argument { reason, .. }) if reason.contains("admin"))
        );
    }
    assert!(control.backup(site.path("backup")).await.is_err());
    assert!(control.salvage(site.path("backup")).await.is_err());
    assert!(!site.path("backup").exists());
    control.shutdown().await;

    for name in ["admin-ops", "node-1"] {
        let admin = holding(&site, "ours", name).connect::<BankAccount>().await.unwrap();
        assert_eq!(admin.control().status().await.unwrap().members.len(), 1);
    }
    node.withdraw(1.into()).await.unwrap();
}

#[tokio::test]
async fn a_clients_certificate_is_no_nodes() {
    let site = Site::new();
    hamsaz::issue_certificates(site.path("ours"), [1]).unwrap();
    for name in ["client-node-1", "admin-node-1"] {
        let _issued = holding(&site, "ours", name);
        let [ca, cert, key] = ["ca.pem".into(), format!("{name}.pem"), format!("{name}.key")]
            .map(|file| site.path("ours").join(file));
        let refusal = refusal::<BankAccount>(site.alone().tls(ca, cert, key)).await;
        assert!(refusal.contains("no certificate of node 1"), "{refusal}");
    }
}

#[tokio::test]
async fn strangers_other_nodes_and_the_revoked_are_turned_away() {
    let site = Site::new();
    let config = site.with_tls(site.config(1, &[]), "ours", 1).revoke("old").revoke("client-stem");
    let node = start::<BankAccount>(config).await;
    hamsaz::issue_certificates(site.path("ours"), [2]).unwrap();
    for (client, expected) in [
        (client_of(&site, &[1]), "it uses TLS"),
        (holding(&site, "theirs", "client-web"), "certificate"),
        (holding(&site, "ours", "client-stem"), "`stem` is revoked"),
        (holding(&site, "ours", "node-2"), "not a client's, an admin's or this node's"),
        (holding(&site, "ours", "client-old"), "`old` is revoked"),
        (holding(&site, "ours", "admin-old"), "`old` is revoked"),
    ] {
        let refusal = hasty(client).connect::<BankAccount>().await.unwrap_err().to_string();
        assert!(refusal.contains(expected), "{expected:?} is not in: {refusal}");
    }
    assert_eq!(node.control().status().await.unwrap().clients, 0);
}

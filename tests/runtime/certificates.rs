//! Certificates from one's own authority, which expire and are renewed.

use crate::objects::BankAccount;
use crate::site::{Site, await_status, refusal, start};
use hamsaz::{Client, Config, Status};
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};
use std::fs;
use std::path::PathBuf;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

const HOUR: Duration = Duration::from_secs(3600);
/// Long enough to connect on a busy machine.
const BRIEF: Duration = Duration::from_secs(4);

struct Authority<'a> {
    site: &'a Site,
    issuer: Issuer<'static, KeyPair>,
}

impl<'a> Authority<'a> {
    fn new(site: &'a Site) -> Self {
        let key = KeyPair::generate().unwrap();
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, "our own");
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        fs::write(site.path("ca.pem"), params.self_signed(&key).unwrap().pem()).unwrap();
        fs::write(site.path("ca.key"), key.serialize_pem()).unwrap();
        Self { site, issuer: Issuer::new(params, key) }
    }

    /// Writes a certificate that is a minute old, and gives the moment by which it has expired.
    fn issue(&self, name: &str, lasts: Duration) -> SystemTime {
        let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
        let now = rcgen::date_time_ymd(1970, 1, 1) + since_epoch;
        let mut params = CertificateParams::new([format!("{name}.hamsaz.internal")]).unwrap();
        params.not_before = now - Duration::from_secs(60);
        params.not_after = now + lasts;
        let key = KeyPair::generate().unwrap();
        let [_, cert_file, key_file] = self.files(name);
        fs::write(cert_file, params.signed_by(&key, &self.issuer).unwrap().pem()).unwrap();
        fs::write(key_file, key.serialize_pem()).unwrap();
        UNIX_EPOCH + since_epoch + lasts + Duration::from_secs(1)
    }

    fn files(&self, name: &str) -> [PathBuf; 3] {
        let stem = name.replace('*', "any");
        ["ca.pem".into(), format!("{stem}.pem"), format!("{stem}.key")]
            .map(|it| self.site.path(&it))
    }

    fn node(&self, id: u64, peers: &[u64]) -> Config {
        let [ca, cert, key] = self.files(&format!("node-{id}"));
        self.site.config(id, peers).tls(ca, cert, key)
    }

    fn client(&self, name: &str) -> Client {
        let [ca, cert, key] = self.files(name);
        Client::new().node(1, self.site.address(1)).tls(ca, cert, key)
    }
}

fn has_problem(part: &str) -> impl Fn(&Status) -> bool {
    move |status| status.problems.iter().any(|why| why.contains(part))
}

async fn outlive(expired: SystemTime) {
    tokio::time::sleep(expired.duration_since(SystemTime::now()).unwrap_or_default()).await;
}

#[tokio::test]
async fn a_node_warns_of_its_certificates_end_and_takes_up_a_renewed_one() {
    let site = Site::new();
    let authority = Authority::new(&site);
    let expired = authority.issue("node-1", BRIEF);
    authority.issue("node-2", HOUR);
    let a = start::<BankAccount>(authority.node(1, &[2])).await;
    await_status(a.control(), has_problem("renew it")).await;
    fs::write(site.path("node-1.key"), "half written").unwrap();
    await_status(a.control(), has_problem("the earlier ones stay in use")).await;

    authority.issue("node-1", HOUR);
    outlive(expired).await;
    let b = start::<BankAccount>(authority.node(2, &[1])).await;
    a.deposit(5.into()).await.unwrap();
    a.flush().await.unwrap();
    assert_eq!(b.latest().await.unwrap().balance, 5);
    await_status(a.control(), |status| status.problems.is_empty()).await;
}

#[tokio::test]
async fn a_client_is_shut_out_when_its_certificate_expires_until_that_is_renewed() {
    let site = Site::new();
    let authority = Authority::new(&site);
    authority.issue("node-1", HOUR);
    let node = start::<BankAccount>(authority.node(1, &[])).await;
    let expired = authority.issue("client", BRIEF);
    let remote = authority.client("client").connect::<BankAccount>().await.unwrap();
    outlive(expired).await;
    await_status(node.control(), |status| status.clients == 0).await;
    let hasty = remote.control().with_timeout(Duration::from_millis(700));
    hasty.deposit(1.into()).await.unwrap_err();

    authority.issue("client", HOUR);
    remote.control().with_timeout(Duration::from_secs(20)).deposit(10.into()).await.unwrap();
    assert_eq!(node.latest().await.unwrap().balance, 10);
}

#[tokio::test]
async fn a_wildcard_is_nobodys_certificate() {
    let site = Site::new();
    let authority = Authority::new(&site);
    authority.issue("*", HOUR);
    let [ca, cert, key] = authority.files("*");
    let as_node = refusal::<BankAccount>(site.alone().tls(ca, cert, key)).await;
    let as_client = authority.client("*").connect::<BankAccount>().await.unwrap_err().to_string();
    for refusal in [as_node, as_client] {
        assert!(refusal.contains("has the wildcard `*.hamsaz.internal`"), "{refusal}");
    }
}

#[tokio::test]
async fn certificates_are_issued_by_ones_own_authority_or_not_at_all() {
    let site = Site::new();
    let authority = Authority::new(&site);
    hamsaz::issue_certificates(site.path(""), [1]).unwrap();
    start::<BankAccount>(authority.node(1, &[])).await.deposit(1.into()).await.unwrap();

    fs::write(site.path("ca.key"), KeyPair::generate().unwrap().serialize_pem()).unwrap();
    let refusal = hamsaz::issue_certificates(site.path(""), [2]).unwrap_err().to_string();
    assert!(refusal.contains("holds no certificate of the key"), "{refusal}");
    assert!(!site.path("node-2.pem").exists());
}

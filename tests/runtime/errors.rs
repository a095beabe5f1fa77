//! That a program can tell failures apart without reading their text.

use crate::objects::{BankAccount, Forum};
use crate::site::{Site, await_status, start};
use futures_util::StreamExt;
use hamsaz::{CallOptions, Cause, Change, Changes, Client, Cluster, Error, Replicated, replicated};
use hamsaz_runtime::tooling::issue_holder_certificate;
use std::fmt;
use std::time::Duration;

#[track_caller]
fn refusal<V>(result: Result<V, Error>) -> Cause {
    match result.err() {
        Some(Error::Argument { cause, .. }) => cause,
        other => panic!("no refusal: {other:?}"),
    }
}

#[tokio::test]
async fn each_refusal_has_its_cause() {
    let [a] = Cluster::local(BankAccount::default()).await.unwrap();
    let [stranger] = Cluster::local(BankAccount::default()).await.unwrap();
    let control = a.control();
    let deposit = |amount: i32, key: &[u8]| {
        control.call(
            BankAccount::calls().deposit(amount.into()),
            CallOptions::new().idempotency_key(key),
        )
    };
    deposit(1, b"first").await.unwrap();
    assert_eq!(refusal(deposit(2, b"first").await), Cause::KeyReused);
    assert_eq!(refusal(deposit(1, &[0; 257]).await), Cause::Limit);
    assert_eq!(refusal(control.find::<Forum>("main").await), Cause::NotFound);
    assert_eq!(refusal(control.remove_node(9).await), Cause::Membership);
    assert_eq!(refusal(control.add_node(2, "no address").await), Cause::Invalid);
    let session = stranger.control().session().await.unwrap();
    assert_eq!(refusal(control.read_after(&session).await), Cause::OtherCluster);
    control.shutdown().await;
    assert!(matches!(
        a.deposit(1.into()).await,
        Err(Error::Unavailable { cause: Cause::Stopped, .. })
    ));
}

#[tokio::test]
async fn denied_rights_have_their_cause_also_for_a_backup() {
    let site = Site::new();
    let _node = start::<BankAccount>(site.with_tls(site.config(1, &[]), "ca", 1)).await;
    issue_holder_certificate(&site.path("ca"), "web", false).unwrap();
    let [ca, cert, key] =
        ["ca/ca.pem", "ca/client-web.pem", "ca/client-web.key"].map(|it| site.path(it));
    let client = Client::new().node(1, site.address(1)).tls(ca, cert, key);
    let control = client.connect::<BankAccount>().await.unwrap().control();
    assert_eq!(refusal(control.status().await), Cause::Denied);
    let failure = control.backup(site.path("backup")).await.unwrap_err();
    let source = std::error::Error::source(&failure).unwrap().downcast_ref::<Error>();
    assert!(matches!(source, Some(Error::Argument { cause: Cause::Denied, .. })));
}

#[tokio::test]
async fn a_clients_flush_tells_that_answered_calls_were_lost() {
    let site = Site::new();
    let [a, _b, c] = site.three::<BankAccount>(|it| it).await;
    c.deposit(1.into()).await.unwrap();
    c.flush().await.unwrap();
    let client = Client::new().node(1, site.address(1)).node(3, site.address(3)).prefer(3);
    let client = client.local_calls(true).timeout(Duration::from_secs(20));
    let remote = client.connect::<BankAccount>().await.unwrap();
    remote.control().disconnect_from(1).await;
    c.control().disconnect().await;
    remote.deposit(5.into()).await.unwrap();
    drop(c);
    remote.control().reconnect().await;
    await_status(a.control(), |it| it.leader.is_some_and(|leader| leader != 3)).await;
    a.control().remove_node(3).await.unwrap();
    assert_eq!(refusal(remote.flush().await), Cause::CallsLost);
    remote.flush().await.unwrap();
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub enum DoorError {
    Locked,
}

impl fmt::Display for DoorError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the door is locked")
    }
}

impl std::error::Error for DoorError {}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Door {
    is_unlocked: bool,
}

#[replicated]
impl Door {
    pub fn enter(&mut self) -> Result<(), DoorError> {
        if self.is_unlocked { Ok(()) } else { Err(DoorError::Locked) }
    }
}

#[test]
fn the_users_own_error_is_the_source_with_its_display() {
    let error = Door::default().try_call(Door::calls().enter()).unwrap_err();
    assert_eq!(error.source().unwrap().to_string(), "the door is locked");
    let boxed: Box<dyn std::error::Error + Send + Sync> = error.with_source().into();
    assert_eq!(boxed.to_string(), "rejected: the door is locked");
    assert_eq!(boxed.source().unwrap().downcast_ref(), Some(&DoorError::Locked));
}

#[test]
fn an_error_is_a_std_error_whatever_the_users_own_is() {
    // It has neither `Display` nor `'static`, so a further bound on the impl would not compile.
    fn text_of<E: fmt::Debug>(error: &Error<E>) -> String {
        let error: &dyn std::error::Error = error;
        error.to_string()
    }
    assert_eq!(text_of(&Error::Method(())), "rejected: the update returned Err(())");
}

#[tokio::test]
async fn changes_are_a_stream_that_ends_with_its_replica() {
    fn keeps_its_traits(
        changes: Changes<BankAccount>,
    ) -> impl futures_util::Stream<Item = Change<BankAccount>> + Send + Sync + Unpin {
        changes
    }
    let [a] = Cluster::local(BankAccount::default()).await.unwrap();
    let mut changes = keeps_its_traits(a.control().watch());
    assert!(matches!(changes.next().await, Some(Change::State(_))));
    a.deposit(2.into()).await.unwrap();
    a.withdraw(1.into()).await.unwrap();
    a.control().shutdown().await;
    let name = |change| if let Change::Call(call) = change { call.name() } else { "a state" };
    assert_eq!(changes.by_ref().map(name).collect::<Vec<_>>().await, ["deposit", "withdraw"]);
    assert!(changes.next().await.is_none());
}

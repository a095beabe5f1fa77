//! Metrics, spans, and the comparison of states.

use crate::objects::BankAccount;
use crate::site::{Site, await_status, start};
use hamsaz::{Config, Policy, replicated};
use metrics_exporter_prometheus::PrometheusBuilder;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use tracing::Instrument;
use tracing_subscriber::fmt::format::FmtSpan;

/// The recorder and the subscriber are global, so these nodes have ids that no other test uses.
const IDS: [u64; 2] = [71, 72];

async fn await_text(text: impl Fn() -> String, parts: &[&str]) {
    let started = Instant::now();
    while let Some(missing) = parts.iter().find(|part| !text().contains(**part)) {
        assert!(started.elapsed() < Duration::from_secs(20), "no {missing:?} in:\n{}", text());
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

/// Keeps the lines about this test's nodes.
struct Log(Arc<Mutex<String>>);

impl std::io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        let line = String::from_utf8_lossy(bytes);
        if IDS.iter().any(|id| line.contains(&format!("={id}"))) {
            self.0.lock().unwrap().push_str(&line);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[tokio::test]
async fn a_node_reports_its_calls_peers_and_permits() {
    let page = PrometheusBuilder::new().install_recorder().unwrap();
    let log = Arc::new(Mutex::new(String::new()));
    let lines = log.clone();
    let subscriber = tracing_subscriber::fmt().with_max_level(tracing::Level::DEBUG);
    subscriber.with_span_events(FmtSpan::CLOSE).with_writer(move || Log(lines.clone())).init();

    let site = Site::new();
    let config = |id: u64| {
        let own = Config::new(id, site.path(&id.to_string())).listen(site.address(id - 70));
        let own = own.tick(Duration::from_millis(20)).timeout(Duration::from_secs(20));
        IDS.into_iter().fold(own, |config, peer| config.peer(peer, site.address(peer - 70)))
    };
    let a = start::<BankAccount>(config(71)).await;
    let b = start::<BankAccount>(config(72)).await;
    a.deposit(100.into()).await.unwrap();
    a.deposit(100.into()).await.unwrap();
    a.withdraw(1.into()).instrument(tracing::info_span!("request", at = 71)).await.unwrap();
    a.withdraw(1000.into()).await.unwrap_err();
    let labels = |update| format!(r#"{{node="71",type="BankAccount",update="{update}""#);
    let expected = [
        &format!(r#"hamsaz_calls_total{},path="free"}} 2"#, labels("deposit")),
        &format!(r#"hamsaz_calls_total{},path="ordered"}} 2"#, labels("withdraw")),
        &format!(r#"hamsaz_rejections_total{},reason="invariant"}} 1"#, labels("withdraw")),
        &format!(r#"hamsaz_call_seconds_count{},path="free"}} 2"#, labels("deposit")),
        r#"hamsaz_sync_seconds_count{node="71"}"#,
        r#"hamsaz_has_leader{node="71"} 1"#,
        r#"hamsaz_peer_reachable{node="71",peer="72"} 1"#,
        r#"hamsaz_peer_lag_entries{node="71",peer="72"} 0"#,
        r#"hamsaz_recalls_total{node="71"} 0"#,
    ];
    await_text(|| page.render(), &expected).await;

    a.control().set_policy(Policy::migrating()).await.unwrap();
    while a.control().status().await.unwrap().members[0].permits == 0 {
        a.deposit(1.into()).await.unwrap();
        a.withdraw(1.into()).await.unwrap();
    }
    await_text(|| page.render(), &[r#"hamsaz_permits{node="71"} 1"#]).await;
    b.withdraw(1.into()).await.unwrap();
    await_text(|| page.render(), &[r#"hamsaz_recalls_total{node="71"} 1"#]).await;

    a.control().add_node(73, site.address(3)).await.unwrap();
    let third = r#"hamsaz_peer_reachable{node="71",peer="73"}"#;
    await_text(|| page.render(), &[third]).await;
    a.control().remove_node(73).await.unwrap();
    await_text(|| page.render(), &[&format!("{third} NaN")]).await;

    b.control().shutdown().await;
    let stopped = page.render();
    for gauge in ["up", "has_leader", "is_leader"] {
        let line = format!(r#"hamsaz_{gauge}{{node="72"}} 0"#);
        assert!(stopped.contains(&line), "{stopped}");
    }
    assert!(stopped.contains(r#"hamsaz_up{node="71"} 1"#), "{stopped}");
    await_text(|| page.render(), &[r#"hamsaz_peer_reachable{node="71",peer="72"} 0"#]).await;
    let call = r#"request{at=71}:call{type="BankAccount" update="withdraw" path="ordered"}"#;
    let events = ["node{id=71}", "the leader has changed", "has fallen silent peer=72", call];
    await_text(|| log.lock().unwrap().clone(), &events).await;
    a.control().with_timeout(Duration::from_millis(1)).control().shutdown().await;
}

#[replicated]
#[derive(Clone, Debug, Default)]
struct Dice {
    face: u32,
}

#[replicated]
impl Dice {
    pub fn set(&mut self, face: u32) {
        self.face = face;
    }

    /// Breaks the promise of its attribute: each run gives another state.
    #[coordinated]
    pub fn roll(&mut self) {
        static ROLLS: AtomicU32 = AtomicU32::new(100);
        self.face = ROLLS.fetch_add(1, Ordering::Relaxed);
    }
}

#[tokio::test]
async fn states_that_differ_raise_an_alarm_until_they_agree_again() {
    let site = Site::new();
    let nodes = site.three::<Dice>(|it| it.compare_every(Duration::from_millis(50))).await;
    nodes[0].set(1).await.unwrap();
    for node in &nodes {
        await_status(node.control(), |status| {
            assert_eq!(status.alarms, [""; 0]);
            status.members.iter().filter(|it| it.compared_at == Some(status.log_index)).count() == 2
        })
        .await;
    }
    nodes[0].roll().await.unwrap();
    for node in &nodes {
        let names_it = |alarm: &String| alarm.contains("differ in their states of `Dice`");
        await_status(node.control(), |status| status.alarms.iter().any(names_it)).await;
    }
    nodes[0].set(2).await.unwrap();
    for node in &nodes {
        await_status(node.control(), |status| status.alarms.is_empty()).await;
    }
}

//! Operates real nodes, which run in the test's process, over TLS on loopback.

use crate::project::{Project, assert_has};
use hamsaz::{Config, Node, Replicated};
use hamsaz_objects::bank::{Bank, BankHandle};
use hamsaz_objects::versions::{Till, v1};
use serde_json::{Value, json};
use std::net::TcpListener;
use std::time::{Duration, Instant};

/// Files for the nodes 1 to 5, of which 1 to 3 found the cluster, and for an admin and a client.
struct Site {
    project: Project,
    addresses: Vec<String>,
}

impl Site {
    fn new() -> Self {
        let listeners = [(); 5].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let addresses = Vec::from_iter(listeners.map(|it| it.local_addr().unwrap().to_string()));
        let project = Project::new("");
        project.output("certs 1,2,3,4,5 --admin ops --client web");
        let tls = |name: &str| {
            format!("[tls]\nca='certs/ca.pem'\ncert='certs/{name}.pem'\nkey='certs/{name}.key'\n")
        };
        let founders =
            String::from_iter((1..=3).map(|id| format!("{id}='{}'\n", addresses[id - 1])));
        for (id, listen) in (1..).zip(&addresses) {
            let own = format!("id={id}\ndata_dir='data-{id}'\nlisten='{listen}'\njoin={}", id > 3);
            let times = "tick_ms=20\ntimeout_ms=20000";
            let tls = tls(&format!("node-{id}"));
            project
                .write(&format!("{id}.toml"), format!("{own}\n{times}\n[peers]\n{founders}{tls}"));
        }
        for (file, name) in [("ops.toml", "admin-ops"), ("web.toml", "client-web")] {
            project.write(file, format!("timeout_ms=1500\n[nodes]\n{founders}{}", tls(name)));
        }
        Self { project, addresses }
    }

    async fn start(&self, id: u64) -> BankHandle {
        self.start_as::<Bank>(id).await
    }

    async fn start_as<T: Replicated + Default>(&self, id: u64) -> T::Handle {
        let config = Config::from_file(self.project.path(&format!("{id}.toml"))).unwrap();
        Node::start(config, T::default()).await.unwrap()
    }

    async fn founders(&self) -> [BankHandle; 3] {
        let nodes = [self.start(1).await, self.start(2).await, self.start(3).await];
        for node in &nodes {
            node.latest().await.unwrap();
        }
        nodes
    }

    /// The exit status and the document of a command that the admin gives.
    fn json(&self, command: &str) -> (Option<i32>, Value) {
        let run = self.project.run(&format!("{command} --config ops.toml --json"));
        (run.status, serde_json::from_str(&run.stdout).expect(&run.stderr))
    }

    fn await_json(&self, command: &str, holds: impl Fn(Option<i32>, &Value) -> bool) {
        let started = Instant::now();
        while let (status, document) = self.json(command)
            && !holds(status, &document)
        {
            assert!(started.elapsed() < Duration::from_secs(30), "{document:#}");
        }
    }

    fn await_members(&self, expected: &[(u64, bool)]) {
        self.await_json("members", |_, document| {
            let members = document["members"].as_array().into_iter().flatten();
            let members = members.map(|it| (it["id"].as_u64().unwrap(), it["reachable"] == true));
            members.eq(expected.iter().copied())
        });
    }
}

#[tokio::test]
async fn status_shows_each_node_and_fails_when_one_is_down() {
    let site = Site::new();
    site.project.refuses("status", "--config");
    site.project.refuses("status -c none.toml", "none.toml");
    let nodes = site.founders().await;
    site.await_json("status", |status, it| status == Some(0) && it["healthy"] == true);
    let own = site.project.output("status -c 2.toml");
    assert_has(&own, "node 2: log index");
    assert_has(&own, "type Bank: version 1, 1 object\n");
    site.project.refuses("status -c web.toml", "certificate of an admin");
    assert_eq!(site.project.output("upgrade -c ops.toml"), "Bank is at version 1.\n");

    nodes[2].control().shutdown().await;
    let (status, document) = site.json("status");
    assert_eq!((status, &document["nodes"][0]["status"]["id"]), (Some(1), &json!(1)));
    assert_has(document["nodes"][2]["error"].as_str().unwrap(), &site.addresses[2]);

    let (status, document) = site.json("members add 4 nowhere");
    assert_eq!((status, &document["version"]), (Some(2), &json!(1)));
    assert_has(document["error"].as_str().unwrap(), "nowhere");
}

#[tokio::test]
async fn members_are_added_retired_evicted_and_replaced() {
    let site = Site::new();
    let [a, b, c] = site.founders().await;
    let d = site.start(4).await;
    site.project.output(&format!("members add 4 {} -c ops.toml", site.addresses[3]));
    d.deposit(7, 4).await.unwrap();
    site.await_members(&[(1, true), (2, true), (3, true), (4, true)]);

    site.project.refuses("evict 4 -c ops.toml", "node 4 still answers");
    let replace = format!("members replace 4 5 {} -c ops.toml", site.addresses[4]);
    site.project.refuses(&replace, "node 4 still answers");
    site.project.refuses(&format!("members add 5 {} -c ops.toml", site.addresses[0]), "of node 1");
    site.project.refuses("members remove 4 -c 1.toml", "that node's own file");
    d.control().disconnect().await;
    site.await_members(&[(1, true), (2, true), (3, true), (4, false)]);
    site.project.refuses("evict 4 -c ops.toml", "node 4 still answers");
    d.control().reconnect().await;
    assert_eq!(site.json("members remove 4"), (Some(0), json!({ "version": 1, "removed": 4 })));
    assert_eq!(a.latest().await.unwrap().accounts[&7], 4);

    c.control().shutdown().await;
    site.await_members(&[(1, true), (2, true), (3, false)]);
    site.project.refuses("members remove 3 -c ops.toml", "cargo hamsaz evict 3");
    let e = site.start(5).await;
    site.project.output(&format!("members replace 3 5 {} -c 1.toml", site.addresses[4]));
    assert_eq!(e.latest().await.unwrap().accounts[&7], 4);
    site.await_json("members", |_, it| it["members"][2]["votes"] == true);

    e.control().shutdown().await;
    site.await_members(&[(1, true), (2, true), (5, false)]);
    assert_eq!(site.project.output("evict 5 -c ops.toml"), "Removed node 5.\n");

    // A node's own file reaches only that node, which stops once it is removed.
    b.deposit(7, 1).await.unwrap();
    assert_eq!(site.project.output("members remove 2 -c 2.toml"), "Removed node 2.\n");
    assert_eq!(a.latest().await.unwrap().accounts[&7], 5);
    site.project.refuses("evict 9 -c 1.toml", "node 9");
}

#[tokio::test]
async fn a_backup_restores_as_a_new_cluster_and_never_over_data() {
    let site = Site::new();
    let [a, b, c] = site.founders().await;
    a.deposit(7, 10).await.unwrap();
    a.withdraw(7, 1).await.unwrap();
    let (status, saved) = site.json("backup bank.backup");
    let length = std::fs::metadata(site.project.path("bank.backup")).unwrap().len();
    assert_eq!((status, &saved["bytes"]), (Some(0), &json!(length)));
    site.project.refuses("backup none/x -c ops.toml", "cannot write the backup none/x");
    site.project.refuses("backup web.toml -c ops.toml", "something other than a backup");
    site.project.output("backup bank.backup -c ops.toml");
    site.project.refuses("restore bank.backup -c web.toml", "is a client's file");
    site.project.refuses("restore bank.backup -c 1.toml", "another node has it open");

    b.control().shutdown().await;
    c.control().shutdown().await;
    a.deposit(7, 100).await.unwrap();
    site.project.refuses("backup late.backup -c ops.toml --timeout 1", "no backup was written");
    site.project.output("backup late.backup --salvage 1 -c ops.toml");
    a.control().with_timeout(Duration::from_millis(1)).control().shutdown().await;
    site.project.refuses("restore bank.backup -c 1.toml", "never replaces");

    for (file, balance) in [("bank.backup", 9), ("late.backup", 109)] {
        let fresh = Site::new();
        let file = site.project.path(file).display().to_string();
        fresh.project.refuses("restore Cargo.toml -c 1.toml", "no usable backup");
        (1..=3).for_each(|id| drop(fresh.project.output(&format!("restore {file} -c {id}.toml"))));
        assert_eq!(fresh.founders().await[2].read().accounts[&7], balance);
    }
}

#[tokio::test]
async fn an_upgrade_is_not_done_while_any_member_has_newer_code() {
    let site = Site::new();
    let old = async |id| site.start_as::<v1::Till>(id).await;
    let [a, _b, c] = [old(1).await, old(2).await, old(3).await];
    for node in [&a, &c] {
        node.latest().await.unwrap();
    }
    a.control().shutdown().await;
    let _a = site.start_as::<Till>(1).await;
    site.await_json("members", |_, it| it["members"][0]["has_newer_code"] == true);
    site.project.refuses("upgrade -c 3.toml", "node 1 has newer code than node 3");
    site.project.refuses("upgrade -c ops.toml --timeout 1", "waits for node 2, node 3");
}

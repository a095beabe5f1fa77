//! The service as its callers meet it: three real processes, over HTTP.

use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};
use std::net::TcpListener;
use std::process::{self, Child, Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{fs, thread};
use ureq::http::Request;

const NODES: [u16; 3] = [1, 2, 3];
const TENANTS: [&str; 2] = ["north", "south"];
const PATIENCE: Duration = Duration::from_secs(90);
const STOCK: u64 = 100_000;
const PRICE: u64 = 7;
const DEPOSIT: u64 = 50;

struct Service {
    port: u16,
    data: tempfile::TempDir,
    processes: Mutex<BTreeMap<u16, Child>>,
    agent: ureq::Agent,
    requests: AtomicUsize,
}

fn eventually<V>(what: &str, mut attempt: impl FnMut() -> Option<V>) -> V {
    let started = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(started.elapsed() < PATIENCE, "no sign of {what}");
        thread::sleep(Duration::from_millis(20));
    }
}

impl Service {
    fn new() -> Self {
        let is_free =
            |first: &u16| (0..6).all(|it| TcpListener::bind(("127.0.0.1", first + it)).is_ok());
        let first = 27_000 + (process::id() % 200) as u16 * 6;
        let agent = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .timeout_global(Some(PATIENCE));
        let service = Self {
            port: (first..30_000).step_by(6).find(is_free).expect("six free ports"),
            data: tempfile::tempdir().unwrap(),
            processes: Mutex::default(),
            agent: agent.build().into(),
            requests: 0.into(),
        };
        NODES.into_iter().for_each(|node| service.start(node));
        service
    }

    fn start(&self, node: u16) {
        let mut command = Command::new(env!("CARGO_BIN_EXE_billing"));
        command
            .args([&node.to_string(), &format!("--port={}", self.port), "--data"])
            .arg(self.data.path());
        let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        self.processes.lock().unwrap().insert(node, child);
    }

    fn kill(&self, node: u16) {
        if let Some(mut child) = self.processes.lock().unwrap().remove(&node) {
            child.kill().unwrap();
            child.wait().unwrap();
        }
    }

    /// Tries the nodes in turn until one gives a verdict, and gives its status and body.
    fn ask(&self, method: &str, path: &str, key: Option<&str>, body: &Value) -> (u16, Value) {
        eventually("a verdict", || {
            let port = self.port + (self.requests.fetch_add(1, SeqCst) % NODES.len()) as u16;
            let request = Request::builder()
                .method(method)
                .uri(format!("http://127.0.0.1:{port}/tenants{path}"));
            let request =
                key.into_iter().fold(request, |it, key| it.header("Idempotency-Key", key));
            let request =
                request.header("Content-Type", "application/json").body(body.to_string()).unwrap();
            let mut response = self.agent.run(request).ok()?;
            let body = serde_json::from_str(&response.body_mut().read_to_string().ok()?).unwrap();
            Some((response.status().as_u16(), body))
                .filter(|(status, _)| ![503, 504].contains(status))
        })
    }

    fn get(&self, path: &str) -> Value {
        self.ask("GET", path, None, &Value::Null).1
    }

    /// Makes each request twice, as a caller that has lost the first answer would.
    fn post(&self, path: &str, key: &str, body: Value) -> (u16, Value) {
        let [first, second] = [(); 2].map(|()| self.ask("POST", path, Some(key), &body));
        assert_eq!(first, second);
        first
    }

    /// The notices that were mailed, by id.
    fn mail(&self) -> BTreeMap<u64, Value> {
        let mut mail = BTreeMap::new();
        let text = fs::read_to_string(self.data.path().join("mail.jsonl")).unwrap();
        for line in text.split_inclusive('\n').filter(|line| line.ends_with('\n')) {
            let sent: Value = serde_json::from_str(line).unwrap();
            let earlier = mail.insert(sent["id"].as_u64().unwrap(), sent.clone());
            assert!(earlier.is_none_or(|it| it == sent), "two mails have one id");
        }
        mail
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        NODES.into_iter().for_each(|node| self.kill(node));
    }
}

fn refusal((status, body): (u16, Value)) -> (u16, String) {
    (status, body["code"].as_str().unwrap_or_default().to_owned())
}

/// Opens a tenant with one item and one customer, and gives the customer.
fn open_tenant(service: &Service, tenant: &str) -> Value {
    assert_eq!(service.ask("PUT", &format!("/{tenant}"), None, &Value::Null).0, 200);
    // Both tenants use the same keys.
    let post = |what: &str, body| service.post(&format!("/{tenant}/{what}"), what, body);
    assert_eq!(post("items", json!({ "sku": "tea", "price_cents": PRICE })).0, 200);
    assert_eq!(post("deliveries", json!({ "sku": "tea", "quantity": STOCK })).0, 200);
    assert_eq!(post("deposits", json!({ "cents": DEPOSIT })).0, 200);
    post("customers", json!({ "email": "Ann@example.com" })).1["customer"].clone()
}

fn check_refusals(service: &Service) {
    let again = service.post("/north/customers", "again", json!({ "email": " ann@example.com" }));
    assert_eq!(refusal(again), (409, "duplicate_email".into()));
    let reused = service.post("/north/deposits", "deposits", json!({ "cents": 1 }));
    assert_eq!(refusal(reused), (422, "idempotency_key_reused".into()));
    let transfer = json!({ "to": "south", "cents": DEPOSIT + 1 });
    assert_eq!(
        refusal(service.ask("POST", "/north/transfers", None, &transfer)),
        (400, "no_idempotency_key".into())
    );
    assert_eq!(
        refusal(service.post("/north/transfers", "large", transfer)),
        (409, "insufficient_funds".into())
    );
    let nothing = json!({ "sku": "tea", "quantity": 0, "seconds": 1 });
    assert_eq!(
        refusal(service.post("/north/holds", "nothing", nothing.clone())),
        (409, "guard".into())
    );
    assert_eq!(refusal(service.post("/east/holds", "nothing", nothing)), (404, "not_found".into()));
}

#[test]
fn no_money_stock_or_mail_is_lost_or_doubled_while_each_node_in_turn_is_killed() {
    let service = &Service::new();
    let customers = TENANTS.map(|tenant| open_tenant(service, tenant));
    check_refusals(service);

    // Each hold, with whether it became an order.
    let holds = Mutex::new(BTreeMap::<String, bool>::new());
    let buy = |caller: usize, round: usize| {
        let [own, other] = [caller % 2, (caller + 1) % 2].map(|it| TENANTS[it]);
        let post = |what: &str, body| {
            service.post(&format!("/{own}/{what}"), &format!("{what}-{caller}-{round}"), body)
        };
        let hold =
            post("holds", json!({ "sku": "tea", "quantity": 1, "seconds": 2 })).1["hold"].clone();
        let order = json!({ "hold": hold, "customer": customers[caller % 2] });
        let is_ordered = !round.is_multiple_of(3) && post("orders", order).0 == 200;
        assert!([200, 409].contains(&post("transfers", json!({ "to": other, "cents": 20 })).0));
        holds.lock().unwrap().insert(hold.as_str().unwrap().to_owned(), is_ordered);
    };
    thread::scope(|scope| {
        let faults = scope.spawn(|| {
            let let_callers_work = || {
                let before = holds.lock().unwrap().len();
                eventually("progress", || {
                    (holds.lock().unwrap().len() >= before + 12).then_some(())
                });
            };
            for node in NODES {
                let_callers_work();
                service.kill(node);
                let_callers_work();
                service.start(node);
            }
        });
        thread::scope(|callers| {
            for caller in 0..4 {
                let faults = &faults;
                callers.spawn(move || {
                    (0..).take_while(|_| !faults.is_finished()).for_each(|round| buy(caller, round))
                });
            }
        });
    });

    let holds = holds.into_inner().unwrap();
    let tenants = eventually("all holds expiring", || {
        let tenants = TENANTS.map(|tenant| service.get(&format!("/{tenant}")));
        tenants.iter().all(|it| it["holds"] == json!({})).then_some(tenants)
    });
    let total =
        |of: fn(&Value) -> &Value| tenants.iter().map(|it| of(it).as_u64().unwrap()).sum::<u64>();
    let ordered = BTreeSet::from_iter(holds.iter().filter(|it| *it.1).map(|it| it.0));
    let sold = ordered.len() as u64;
    assert!(sold > 0);
    assert_eq!(
        BTreeSet::from_iter(tenants.iter().flat_map(|it| it["orders"].as_object().unwrap().keys())),
        ordered
    );
    assert_eq!(total(|it| &it["items"]["tea"]["available"]), 2 * STOCK - sold);
    assert_eq!(total(|it| &it["balance_cents"]), 2 * DEPOSIT + sold * PRICE);

    let mail = eventually("all mail", || Some(service.mail()).filter(|it| it.len() >= holds.len()));
    let told = |sent: &Value| match sent["notice"].get("OrderPlaced") {
        Some(placed) => (placed["order"].as_str().unwrap().to_owned(), true),
        None => (sent["notice"]["HoldExpired"]["hold"].as_str().unwrap().to_owned(), false),
    };
    assert_eq!((mail.len(), BTreeMap::from_iter(mail.values().map(told))), (holds.len(), holds));

    assert_eq!(service.ask("DELETE", "/north", None, &Value::Null).0, 200);
    assert_eq!(service.get("/north")["code"], "not_found");
    eventually("a shorter list", || {
        (service.get("") == json!({ "tenants": ["south"] })).then_some(())
    });
}

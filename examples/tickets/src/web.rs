//! One node's HTTP interface.

use crate::NODES;
use crate::hall::{Hall, HallHandle};
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use hamsaz::{Call, CallOptions, Error, Replicated};
use serde::Deserialize;
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::Arc;
use std::time::{Instant, SystemTime};
use tokio::sync::Mutex;

/// The most characters of a name, or of an entry in the guest book.
const TEXT_LIMIT: usize = 80;

const ENTRIES_SHOWN: usize = 4;

struct Shop {
    hall: HallHandle,
    /// Each node's port for HTTP.
    ports: [u16; 3],
    /// The peers that this node has been told to cut off.
    cut: Mutex<BTreeSet<u64>>,
}

type Reply = (StatusCode, Json<Value>);

pub fn router(hall: HallHandle, ports: [u16; 3]) -> Router {
    let shop = Arc::new(Shop { hall, ports, cut: Mutex::default() });
    Router::new()
        .route("/", get(Html(include_str!("page.html"))))
        .route("/hall", get(show))
        .route("/calls", post(call))
        .route("/links", post(link))
        .layer(middleware::from_fn_with_state(shop.clone(), share_with_siblings))
        .with_state(shop)
}

fn failure(status: StatusCode, why: impl ToString) -> Reply {
    (status, Json(json!({ "error": why.to_string() })))
}

/// This replica's own state, which it has even when it is cut off.
async fn show(State(shop): State<Arc<Shop>>) -> Result<Json<Value>, Reply> {
    let status = shop.hall.control().status().await;
    let status = status.map_err(|why| failure(StatusCode::SERVICE_UNAVAILABLE, why))?;
    let hall = shop.hall.read();
    Ok(Json(json!({
        "ports": shop.ports,
        "leader": status.leader,
        "log_index": status.log_index,
        "cut": *shop.cut.lock().await,
        "seats": hall.seats,
        "sold": hall.sold,
        "programmes": hall.programmes.to_string(),
        "guest_book": Vec::from_iter(hall.guest_book.iter().rev().take(ENTRIES_SHOWN)),
    })))
}

#[derive(Deserialize)]
#[serde(tag = "call", rename_all = "snake_case", deny_unknown_fields)]
enum Order {
    /// With a `key`, it is safe to send again, to any node.
    Buy {
        seat: u32,
        name: String,
        key: Option<String>,
    },
    Refund {
        seat: u32,
        name: String,
    },
    BuyProgrammes {
        count: u8,
    },
    PrintProgrammes {
        count: u8,
    },
    Sign {
        name: String,
        text: String,
    },
}

fn checked(field: &str, text: String) -> Result<String, Reply> {
    if text.trim().is_empty() || text.chars().count() > TEXT_LIMIT {
        let why = format!("the {field} must have 1 to {TEXT_LIMIT} characters");
        return Err(failure(StatusCode::BAD_REQUEST, why));
    }
    Ok(text)
}

async fn call(State(shop): State<Arc<Shop>>, Json(order): Json<Order>) -> Result<Reply, Reply> {
    let calls = Hall::calls();
    let plain = CallOptions::new();
    Ok(match order {
        Order::Buy { seat, name, key } => {
            let options = key.into_iter().fold(plain, CallOptions::idempotency_key);
            shop.make(calls.buy(seat, checked("name", name)?), options).await
        }
        Order::Refund { seat, name } => {
            shop.make(calls.refund(seat, checked("name", name)?), plain).await
        }
        Order::BuyProgrammes { count } => shop.make(calls.buy_programmes(count), plain).await,
        Order::PrintProgrammes { count } => shop.make(calls.print_programmes(count), plain).await,
        Order::Sign { name, text } => {
            // An update has no clock, so the time is an argument.
            let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |it| it.as_millis() as u64);
            shop.make(calls.sign(now, checked("name", name)?, checked("text", text)?), plain).await
        }
    })
}

impl Shop {
    async fn make<E: Debug>(&self, call: Call<Hall, (), E>, options: CallOptions) -> Reply {
        let start = Instant::now();
        let (result, path) = self.hall.control().call_with_path(call, options).await;
        let status = match &result {
            Ok(()) => StatusCode::OK,
            Err(Error::Argument { .. }) => StatusCode::BAD_REQUEST,
            Err(error) if error.is_rejection() => StatusCode::CONFLICT,
            Err(Error::Unavailable { .. }) => StatusCode::SERVICE_UNAVAILABLE,
            Err(_) => StatusCode::GATEWAY_TIMEOUT,
        };
        let answer = json!({
            "error": result.err().map(|error| error.to_string()),
            "path": path.map(|path| format!("{path:?}")),
            "milliseconds": start.elapsed().as_secs_f64() * 1e3,
        });
        (status, Json(answer))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Link {
    peer: u64,
    cut: bool,
}

async fn link(State(shop): State<Arc<Shop>>, Json(Link { peer, cut }): Json<Link>) -> Reply {
    let control = shop.hall.control();
    let mut peers = shop.cut.lock().await;
    if !NODES.contains(&peer) || peer == control.id() {
        return failure(
            StatusCode::BAD_REQUEST,
            format!("node {} has no peer {peer}", control.id()),
        );
    }
    if cut {
        peers.insert(peer);
    } else if peers.remove(&peer) {
        control.reconnect().await;
    }
    for &peer in peers.iter() {
        control.disconnect_from(peer).await;
    }
    (StatusCode::OK, Json(json!({ "cut": *peers })))
}

/// Lets the page of one node talk to the other two. No other site may.
async fn share_with_siblings(
    State(shop): State<Arc<Shop>>,
    request: Request,
    next: Next,
) -> Response {
    let Some(origin) = request.headers().get(header::ORIGIN).cloned() else {
        return next.run(request).await;
    };
    let is_at = |host| shop.ports.iter().any(|port| origin == format!("http://{host}:{port}"));
    if !is_at("127.0.0.1") && !is_at("localhost") {
        return failure(StatusCode::FORBIDDEN, "only the shop's own page may call it")
            .into_response();
    }
    let mut response = match *request.method() {
        Method::OPTIONS => StatusCode::NO_CONTENT.into_response(),
        _ => next.run(request).await,
    };
    let headers = response.headers_mut();
    headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
    headers.insert(header::ACCESS_CONTROL_ALLOW_HEADERS, HeaderValue::from_static("content-type"));
    response
}

//! The JSON API. Every node serves all of it.

use crate::tenant::{BillingError, CustomerId, HoldId, Tenant};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Json, Router};
use hamsaz::web::{IdempotencyKey, Problem};
use hamsaz::{AtomicError, Call, Node, Replicated, WriteHandle};
use serde::Deserialize;
use serde_json::{Value, json};

/// A tenant's object is named by this and the tenant's own name.
pub const PREFIX: &str = "tenant/";
const PAGE_TENANTS: usize = 100;

type Answer = Result<Json<Value>, Problem>;

pub fn router(node: Node) -> Router {
    Router::new()
        .route("/tenants", get(list))
        .route("/tenants/{tenant}", get(show).put(create).delete(delete))
        .route("/tenants/{tenant}/customers", post(register))
        .route("/tenants/{tenant}/items", post(add_item))
        .route("/tenants/{tenant}/deliveries", post(restock))
        .route("/tenants/{tenant}/holds", post(hold))
        .route("/tenants/{tenant}/orders", post(check_out))
        .route("/tenants/{tenant}/deposits", post(deposit))
        .route("/tenants/{tenant}/transfers", post(transfer))
        .with_state(node)
}

impl From<BillingError> for Problem {
    fn from(error: BillingError) -> Self {
        let (status, code) = match error {
            BillingError::NoCustomer => (StatusCode::NOT_FOUND, "no_customer"),
            BillingError::NoItem => (StatusCode::NOT_FOUND, "no_item"),
            BillingError::NoHold => (StatusCode::NOT_FOUND, "no_hold"),
            BillingError::DuplicateSku => (StatusCode::CONFLICT, "duplicate_sku"),
            BillingError::DuplicateEmail => (StatusCode::CONFLICT, "duplicate_email"),
            BillingError::OutOfStock => (StatusCode::CONFLICT, "out_of_stock"),
            BillingError::InsufficientFunds => (StatusCode::CONFLICT, "insufficient_funds"),
        };
        Problem::new(status, code, error)
    }
}

fn object_name(tenant: &str) -> String {
    format!("{PREFIX}{tenant}")
}

fn no_tenant() -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "not_found", "there is no such tenant")
}

async fn handle(node: &Node, tenant: &str) -> Result<WriteHandle<Tenant>, Problem> {
    Ok(node.write_handle(&object_name(tenant)).await?)
}

/// Makes a call of a tenant once, however often and wherever its request is repeated.
async fn call_once<R, E: Into<Problem>>(
    node: &Node,
    tenant: &str,
    key: IdempotencyKey,
    call: Call<Tenant, R, E>,
) -> Result<R, Problem> {
    Ok(handle(node, tenant).await?.call(call, key.options()).await?)
}

#[derive(Deserialize)]
struct Page {
    after: Option<String>,
}

async fn list(State(node): State<Node>, Query(page): Query<Page>) -> Answer {
    let after = page.after.as_deref().map(object_name);
    let objects = node.objects_page(PREFIX, after.as_deref(), PAGE_TENANTS).await?;
    let tenants = Vec::from_iter(objects.iter().filter_map(|it| it.name.strip_prefix(PREFIX)));
    Ok(Json(json!({ "tenants": tenants })))
}

async fn show(State(node): State<Node>, Path(tenant): Path<String>) -> Answer {
    let tenant = node.find::<Tenant>(&object_name(&tenant)).await?.ok_or_else(no_tenant)?;
    Ok(Json(json!(*tenant.latest().await?)))
}

async fn create(State(node): State<Node>, Path(tenant): Path<String>) -> Answer {
    node.open(&object_name(&tenant), Tenant::default()).await?;
    Ok(Json(json!({})))
}

async fn delete(State(node): State<Node>, Path(tenant): Path<String>) -> Answer {
    Ok(Json(json!({ "existed": node.delete(&object_name(&tenant)).await? })))
}

#[derive(Deserialize)]
struct NewCustomer {
    email: String,
}

async fn register(
    State(node): State<Node>,
    Path(tenant): Path<String>,
    key: IdempotencyKey,
    Json(new): Json<NewCustomer>,
) -> Answer {
    let customer = call_once(&node, &tenant, key, Tenant::calls().register(new.email)).await?;
    Ok(Json(json!({ "customer": customer })))
}

#[derive(Deserialize)]
struct NewItem {
    sku: String,
    price_cents: u32,
}

async fn add_item(
    State(node): State<Node>,
    Path(tenant): Path<String>,
    key: IdempotencyKey,
    Json(new): Json<NewItem>,
) -> Answer {
    call_once(&node, &tenant, key, Tenant::calls().add_item(new.sku, new.price_cents)).await?;
    Ok(Json(json!({})))
}

#[derive(Deserialize)]
struct NewStock {
    sku: String,
    quantity: u32,
}

async fn restock(
    State(node): State<Node>,
    Path(tenant): Path<String>,
    key: IdempotencyKey,
    Json(new): Json<NewStock>,
) -> Answer {
    call_once(&node, &tenant, key, Tenant::calls().restock(new.sku, new.quantity)).await?;
    Ok(Json(json!({})))
}

#[derive(Deserialize)]
struct NewHold {
    sku: String,
    quantity: u16,
    seconds: u32,
}

async fn hold(
    State(node): State<Node>,
    Path(tenant): Path<String>,
    key: IdempotencyKey,
    Json(new): Json<NewHold>,
) -> Answer {
    let hold =
        call_once(&node, &tenant, key, Tenant::calls().hold(new.sku, new.quantity, new.seconds))
            .await?;
    Ok(Json(json!({ "hold": hold })))
}

#[derive(Deserialize)]
struct NewOrder {
    hold: HoldId,
    customer: CustomerId,
}

async fn check_out(
    State(node): State<Node>,
    Path(tenant): Path<String>,
    key: IdempotencyKey,
    Json(new): Json<NewOrder>,
) -> Answer {
    let total =
        call_once(&node, &tenant, key, Tenant::calls().check_out(new.hold, new.customer)).await?;
    Ok(Json(json!({ "order": new.hold, "total_cents": total })))
}

#[derive(Deserialize)]
struct NewDeposit {
    cents: u64,
}

/// Without a key, this node answers by itself, even when it is cut off. It is then not safe to repeat.
async fn deposit(
    State(node): State<Node>,
    Path(tenant): Path<String>,
    key: Option<IdempotencyKey>,
    Json(new): Json<NewDeposit>,
) -> Answer {
    let options = key.map(|key| key.options()).unwrap_or_default();
    handle(&node, &tenant).await?.call(Tenant::calls().deposit(new.cents), options).await?;
    Ok(Json(json!({})))
}

#[derive(Deserialize)]
struct NewTransfer {
    to: String,
    cents: u64,
}

async fn transfer(
    State(node): State<Node>,
    Path(tenant): Path<String>,
    key: IdempotencyKey,
    Json(new): Json<NewTransfer>,
) -> Answer {
    let mut transfer = node.atomic();
    transfer.add(&handle(&node, &tenant).await?, Tenant::calls().withdraw(new.cents));
    transfer.add(&handle(&node, &new.to).await?, Tenant::calls().deposit(new.cents));
    transfer.call(key.options()).await.map_err(AtomicError::into_error::<BillingError>)?;
    Ok(Json(json!({})))
}

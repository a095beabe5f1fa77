//! What a service on [axum](https://docs.rs/axum) needs round its calls. It takes the feature `axum`.
//!
//! ```
//! use axum::extract::{Path, State};
//! use hamsaz::web::{IdempotencyKey, Problem};
//! use hamsaz::{Node, Replicated};
//! use hamsaz_objects::bank::Bank;
//!
//! async fn withdraw(
//!     State(node): State<Node>,
//!     Path((bank, account, amount)): Path<(String, u32, u32)>,
//!     key: IdempotencyKey,
//! ) -> Result<(), Problem> {
//!     let bank = node.write_handle::<Bank>(&bank).await?;
//!     Ok(bank.call(Bank::calls().withdraw(account, amount), key.options()).await?)
//! }
//!
//! let route = axum::routing::post(withdraw);
//! let _: axum::Router<Node> = axum::Router::new().route("/{bank}/{account}/{amount}", route);
//! ```

use crate::{CallOptions, Cause, Error};
use axum::extract::{FromRequestParts, OptionalFromRequestParts};
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER};
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::{Map, Value};
use std::convert::Infallible;
use std::fmt;

const KEY_HEADER: &str = "idempotency-key";
const KEY_BYTES_LIMIT: usize = 256;

/// The header `Idempotency-Key`, of 1 to 256 bytes, with or without quotes round it.
///
/// A request that lacks it is answered with 400. Extract an `Option` of it to allow that.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IdempotencyKey(Vec<u8>);

impl IdempotencyKey {
    /// Options under which a repeated request gets the first answer, at any node. The key counts
    /// within the call's object, so the keys of tenants do not collide.
    pub fn options(&self) -> CallOptions {
        CallOptions::new().object_idempotency_key(&self.0)
    }

    fn of(parts: &Parts) -> Result<Option<Self>, Problem> {
        let mut values = parts.headers.get_all(KEY_HEADER).iter();
        let Some(value) = values.next() else { return Ok(None) };
        let written = value.as_bytes();
        let unquoted = written.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\""));
        let key = unquoted.unwrap_or(written);
        if values.next().is_some() || !(1..=KEY_BYTES_LIMIT).contains(&key.len()) {
            let detail =
                format!("a request has one Idempotency-Key, of 1 to {KEY_BYTES_LIMIT} bytes");
            return Err(Problem::new(StatusCode::BAD_REQUEST, "bad_idempotency_key", detail));
        }
        Ok(Some(Self(key.to_vec())))
    }
}

impl<S: Sync> FromRequestParts<S> for IdempotencyKey {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        Self::of(parts)?.ok_or_else(|| {
            let detail =
                "this request needs the header Idempotency-Key, so that it is safe to repeat";
            Problem::new(StatusCode::BAD_REQUEST, "no_idempotency_key", detail)
        })
    }
}

impl<S: Sync> OptionalFromRequestParts<S> for IdempotencyKey {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Option<Self>, Problem> {
        Self::of(parts)
    }
}

/// An error as a response: JSON in the form of RFC 9457, with a `code` that programs can match on.
///
/// `?` makes one of an [`Error`], if the update's own error is `Into<Problem>`.
///
/// | From | Status | `code` |
/// |---|--:|---|
/// | A guard, an invariant or a promise | 409 | `guard`, `invariant` or `promise`, with its text as `rule` |
/// | A required call that was dropped | 409 | `required_call_dropped` |
/// | A panic or an overflow | 422 | `unprocessable` |
/// | An object that is missing or deleted | 404 | `not_found` |
/// | A key that was used for another call | 422 | `idempotency_key_reused` |
/// | A limit, or another refusal of the request | 400 | `limit` or `invalid` |
/// | A refusal that is the service's own fault | 500 | `internal` |
/// | [`Error::Unavailable`]: not applied | 503 | `unavailable` |
/// | [`Error::Unknown`]: repeat it under its key | 504 | `outcome_unknown` |
///
/// The reasons of the last three and of a panic can name nodes and data, so they go to `tracing` and not to the caller.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    status: StatusCode,
    code: &'static str,
    detail: String,
    members: Map<String, Value>,
}

impl Problem {
    /// `detail` says in words what `code` says to programs.
    pub fn new(status: StatusCode, code: &'static str, detail: impl fmt::Display) -> Self {
        Self { status, code, detail: detail.to_string(), members: Map::new() }
    }

    /// Adds a member to the JSON, such as how much of something is left.
    #[must_use]
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.members.insert(name.to_owned(), value.into());
        self
    }

    fn of_rule(code: &'static str, rule: String) -> Self {
        Self::new(StatusCode::CONFLICT, code, format!("the {code} `{rule}` does not allow it"))
            .with("rule", rule)
    }

    fn hiding(status: StatusCode, code: &'static str, detail: &str, reason: &str) -> Self {
        tracing::warn!(code, "a request has failed: {reason}");
        Self::new(status, code, detail)
    }

    fn of_refusal(cause: Cause, reason: String) -> Self {
        match cause {
            Cause::NotFound | Cause::Deleted => {
                Self::new(StatusCode::NOT_FOUND, "not_found", reason)
            }
            Cause::KeyReused => {
                Self::new(StatusCode::UNPROCESSABLE_ENTITY, "idempotency_key_reused", reason)
            }
            Cause::Limit => Self::new(StatusCode::BAD_REQUEST, "limit", reason),
            Cause::Invalid | Cause::OtherCluster => {
                Self::new(StatusCode::BAD_REQUEST, "invalid", reason)
            }
            _ => Self::hiding(
                StatusCode::INTERNAL_SERVER_ERROR,
                "internal",
                "it was not applied",
                &reason,
            ),
        }
    }
}

impl<E: Into<Problem>> From<Error<E>> for Problem {
    fn from(error: Error<E>) -> Self {
        match error {
            Error::Method(own) => own.into(),
            Error::Guard { condition, .. } => Self::of_rule("guard", condition),
            Error::Invariant { name, .. } => Self::of_rule("invariant", name),
            Error::Promise { condition, .. } => Self::of_rule("promise", condition),
            Error::Required => Self::new(
                StatusCode::CONFLICT,
                "required_call_dropped",
                "a call that it requires was dropped",
            ),
            Error::Panic { message, .. } => {
                let detail = "it cannot be carried out with these values";
                Self::hiding(StatusCode::UNPROCESSABLE_ENTITY, "unprocessable", detail, &message)
            }
            Error::Argument { cause, reason, .. } => Self::of_refusal(cause, reason),
            Error::Unavailable { reason, .. } => {
                let detail = "it was not applied, and can be made again";
                Self::hiding(StatusCode::SERVICE_UNAVAILABLE, "unavailable", detail, &reason)
            }
            Error::Unknown { reason, .. } => Self::of_unknown_outcome(&reason),
            _ => Self::of_unknown_outcome("its error is of a kind that this module does not know"),
        }
    }
}

impl Problem {
    fn of_unknown_outcome(reason: &str) -> Self {
        let detail = "it may have been applied: make it again under the same Idempotency-Key";
        Self::hiding(StatusCode::GATEWAY_TIMEOUT, "outcome_unknown", detail, reason)
    }
}

impl From<Infallible> for Problem {
    fn from(never: Infallible) -> Self {
        match never {}
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.code, self.detail)
    }
}

impl std::error::Error for Problem {}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let Self { status, code, detail, mut members } = self;
        members.insert("status".into(), status.as_u16().into());
        members.insert("code".into(), code.into());
        members.insert("detail".into(), detail.into());
        let body = Value::Object(members).to_string();
        let mut response =
            (status, [(CONTENT_TYPE, "application/problem+json")], body).into_response();
        if status == StatusCode::SERVICE_UNAVAILABLE {
            response.headers_mut().insert(RETRY_AFTER, HeaderValue::from(1));
        }
        response
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use axum::http::Request;

    fn key_of(values: &[&str]) -> Result<Option<IdempotencyKey>, Problem> {
        let request = values
            .iter()
            .fold(Request::builder(), |it, &value| it.header("Idempotency-Key", value));
        IdempotencyKey::of(&request.body(()).unwrap().into_parts().0)
    }

    #[test]
    fn a_key_is_the_same_with_quotes_and_a_bad_one_is_refused() {
        assert_eq!(key_of(&["\"a-1\""]), Ok(Some(IdempotencyKey(b"a-1".to_vec()))));
        assert_eq!(key_of(&["a-1"]), key_of(&["\"a-1\""]));
        assert_eq!(key_of(&[]), Ok(None));
        for bad in [&[""][..], &["\"\""], &["a", "b"], &[&"x".repeat(257)]] {
            assert_eq!(key_of(bad).unwrap_err().code, "bad_idempotency_key");
        }
    }

    #[tokio::test]
    async fn a_call_that_finds_no_majority_is_unavailable_and_names_no_node() {
        let [node, _other] = crate::Cluster::host(crate::Types::new()).await.unwrap();
        node.disconnect().await;
        let error =
            node.with_timeout(std::time::Duration::from_millis(50)).delete("x").await.unwrap_err();
        assert!(error.to_string().contains("node 1"), "{error}");
        let problem = Problem::from(error);
        assert!(!problem.detail.contains("node"));
        let response = problem.into_response();
        assert_eq!(
            (response.status().as_u16(), &response.headers()[RETRY_AFTER]),
            (503, &1.into())
        );
    }
}

//! Small values that an application carries from one node to another, as text.

use crate::format::client::SessionToken;
use crate::format::encoding;
use crate::format::ids::LogIndex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::fmt;
use std::str::FromStr;

const TOKEN_BYTES_LIMIT: usize = 4096;

/// All that one replica had applied at some moment. Another can wait until it has applied as much.
///
/// It prints and parses as text that is safe in a URL or a cookie.
///
/// ```
/// # use hamsaz_objects::bank::Bank;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let [a, b, c] = hamsaz::Cluster::local(Bank::default()).await?;
/// a.deposit(7, 100).await?;
/// let cookie = a.control().session().await?.to_string();
/// let state = b.control().read_after(&cookie.parse()?).await?;
/// assert_eq!(state.accounts[&7], 100);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Session(pub(crate) SessionToken);

/// The name of one call, which makes it safe to retry at any node.
///
/// Unlike an idempotency key it knows its age, so a retry that comes after the cluster has
/// forgotten the first answer is refused rather than run again. It prints and parses as text.
///
/// ```
/// # use hamsaz::{CallOptions, Replicated};
/// # use hamsaz_objects::bank::Bank;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let [a, b, c] = hamsaz::Cluster::local(Bank::default()).await?;
/// let once = CallOptions::new().ticket(a.control().ticket().await?);
/// a.control().call(Bank::calls().deposit(7, 100), once.clone()).await?;
/// b.control().call(Bank::calls().deposit(7, 100), once).await?;
/// assert_eq!(c.latest().await?.accounts[&7], 100);
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket(pub(crate) (LogIndex, u128));

/// The text is not that of a [`Session`], a [`Ticket`] or a [`CallId`](crate::CallId).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the text is not a whole hamsaz {0}")]
pub struct ParseTokenError(pub(crate) &'static str);

fn print(f: &mut fmt::Formatter<'_>, kind: &str, value: &impl Serialize) -> fmt::Result {
    write!(f, "{kind}1-")?;
    let bytes = encoding::seal(kind.as_bytes(), encoding::encode(value));
    bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
}

fn parse<V: DeserializeOwned>(kind: &'static str, text: &str) -> Result<V, ParseTokenError> {
    let parsed = || {
        let hex = text.trim().strip_prefix(kind)?.strip_prefix("1-")?;
        let pairs = (0..hex.len()).step_by(2).take(TOKEN_BYTES_LIMIT);
        let bytes = pairs.map(|at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok());
        let bytes = bytes.collect::<Option<Vec<u8>>>()?;
        encoding::decode(encoding::unseal(kind.as_bytes(), &bytes).ok()?).ok()
    };
    parsed().ok_or(ParseTokenError(kind))
}

macro_rules! as_text {
    ($($token:ident $kind:literal)*) => {$(
        impl fmt::Display for $token {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                print(f, $kind, &self.0)
            }
        }

        impl FromStr for $token {
            type Err = ParseTokenError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                parse($kind, text).map(Self)
            }
        }
    )*};
}

as_text!(Session "session" Ticket "ticket");

//! Opens a TCP connection to a name, of whose addresses some may be dead.

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use std::io;
use std::time::Duration;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::timeout;

/// How long one address has before the next is tried beside it, as in RFC 8305.
const HEAD_START: Duration = Duration::from_millis(250);

pub async fn dial(address: &str) -> io::Result<TcpStream> {
    first_to_succeed(lookup_host(address).await?.map(TcpStream::connect)).await
}

async fn first_to_succeed<V>(
    attempts: impl IntoIterator<Item = impl Future<Output = io::Result<V>>>,
) -> io::Result<V> {
    let mut waiting = attempts.into_iter();
    let mut running = FuturesUnordered::new();
    let mut failure = io::Error::new(io::ErrorKind::NotFound, "the name has no address");
    loop {
        running.extend(waiting.next());
        match timeout(HEAD_START, running.next()).await {
            Ok(Some(Ok(value))) => return Ok(value),
            Ok(Some(Err(why))) => failure = why,
            Ok(None) => return Err(failure),
            Err(_still_running) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use io::ErrorKind::ConnectionRefused;

    async fn attempt(outcome: &str) -> io::Result<&str> {
        match outcome {
            "silent" => std::future::pending().await,
            "refused" => Err(ConnectionRefused.into()),
            address => Ok(address),
        }
    }

    #[tokio::test]
    async fn an_address_that_refuses_or_never_answers_is_passed() {
        let reached = first_to_succeed(["silent", "refused", "third", "fourth"].map(attempt)).await;
        assert_eq!(reached.unwrap(), "third");
        let failure = first_to_succeed(["refused", "refused"].map(attempt)).await.unwrap_err();
        assert_eq!(failure.kind(), ConnectionRefused);
    }
}

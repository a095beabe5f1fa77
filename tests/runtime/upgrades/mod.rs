//! Changing the code of a running cluster.

mod derived;
mod migrations;
mod processes;
mod programs;
mod reads;
mod rollout;
mod start_up;

use crate::site::{Site, start};
use hamsaz::{Node, Replicated, TypeStatus};

const ALL: [u64; 3] = [1, 2, 3];

/// Stops a member of a cluster of three, and starts it with the program that has `T`.
async fn restart_as<T: Replicated + Default>(site: &Site, node: &Node) -> T::Handle {
    node.shutdown().await;
    start::<T>(site.config(node.id(), &ALL)).await
}

/// The same for all three, one after the other.
async fn roll_out<T: Replicated + Default>(site: &Site, [a, b, c]: [&Node; 3]) -> [T::Handle; 3] {
    [restart_as::<T>(site, a).await, restart_as::<T>(site, b).await, restart_as::<T>(site, c).await]
}

async fn only_type(node: &Node) -> TypeStatus {
    node.status().await.unwrap().types.remove(0)
}

#[track_caller]
fn assert_says(words: impl ToString, expected: &str) {
    let words = words.to_string();
    assert!(words.contains(expected), "{expected:?} is not in {words:?}");
}

//! Objects that take every call at once, and settle the order later.

mod faults;
mod plans;
mod resolve;
mod search;
mod vote;

use hamsaz::{Replica, Replicated};

/// Cuts every replica off from the others.
async fn part<T: Replicated>(replicas: &[impl AsRef<Replica<T>>]) {
    for replica in replicas {
        replica.as_ref().latest().await.unwrap();
    }
    for replica in replicas {
        replica.as_ref().control().disconnect().await;
    }
}

async fn heal<T: Replicated>(replicas: &[impl AsRef<Replica<T>>]) {
    for replica in replicas {
        replica.as_ref().control().reconnect().await;
    }
}

//! Objects that take every call at once, and settle the order later.

mod contracts;
mod faults;
mod majority;
mod plans;
mod resolve;
mod search;
mod steady;
mod text;
mod textbook;
mod vote;

use hamsaz::sim::{Made, Script};
use hamsaz::{Call, Replica, Replicated};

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

/// Makes calls at nodes that are all cut off, and then lets them settle.
fn race<T: Replicated>(
    cluster: &mut Script<T>,
    calls: Vec<(u64, Call<T, ()>)>,
) -> Vec<&'static str> {
    cluster.cut(1, [2, 3]);
    cluster.cut(2, [3]);
    let made: Vec<Made> = calls.into_iter().map(|(node, call)| cluster.call(node, call)).collect();
    assert!(made.iter().all(|&call| cluster.answer(call) == "tentative"));
    cluster.settle();
    made.into_iter().map(|call| cluster.fate(3, call)).collect()
}

//! An add-wins set with a counter beside it, under each way to commit.

use super::worker::{Caller, Driver};
use super::workload::Turn;
use crate::tally::Answer;
use anyhow::Result;
use hamsaz::types::{AddWinsSet, Counter};
use hamsaz::{Replicated, replicated};
use serde::{Deserialize, Serialize};

/// An edit adds or removes a tag. A like is related to nothing.
pub const METHODS: [&str; 2] = ["edit", "like"];

const TAGS: u32 = 256;
const CALLS_PER_LIKE: u32 = 5;

/// What a caller waits for.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Until {
    /// It makes only edits then.
    Receipt,
    Settled,
}

macro_rules! post {
    ($post:ident, $driver:ident, $commit:ident) => {
        #[replicated]
        #[derive(Clone, Debug, Default)]
        pub struct $post {
            tags: AddWinsSet<u32>,
            likes: Counter,
        }

        #[replicated(order = resolve, commit = $commit)]
        impl $post {
            pub fn add(&mut self, tag: u32) {
                self.tags.insert(tag);
            }

            pub fn remove(&mut self, tag: u32) {
                self.tags.remove(&tag);
            }

            pub fn like(&mut self) {
                self.likes.increment(1);
            }
        }

        #[derive(Clone, Copy)]
        pub struct $driver(pub Until);

        impl Driver for $driver {
            type Object = $post;

            fn initial() -> $post {
                $post::default()
            }

            async fn drive(self, turn: Turn, caller: &Caller<$post>) -> Result<Answer> {
                let calls = $post::calls();
                let tag = fastrand::u32(..TAGS);
                let edit = if fastrand::bool() { calls.add(tag) } else { calls.remove(tag) };
                match (self.0, turn.number % CALLS_PER_LIKE) {
                    (Until::Receipt, _) => caller.make(0, edit).await,
                    (Until::Settled, 0) => caller.settle(1, calls.like()).await,
                    (Until::Settled, _) => caller.settle(0, edit).await,
                }
            }
        }
    };
}

post!(StablePost, Stable, stable);
post!(VotedPost, Voted, vote);
post!(MajorityPost, Majority, majority);

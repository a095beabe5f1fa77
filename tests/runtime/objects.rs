//! The types that these tests replicate.
#![allow(deprecated, reason = "`Byte` has a conflict from overflow on purpose")]

use hamsaz::replicated;
use std::collections::BTreeSet;

pub use hamsaz_objects::bank::Bank;
pub use hamsaz_objects::reference::{BankAccount, BankAccountHandle, Courseware};

/// Its deposits conflict, because they can overflow.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Byte {
    pub value: u8,
}

#[replicated]
impl Byte {
    pub fn deposit(&mut self, n: u8) {
        self.value += n;
    }
}

/// Both its updates are free, and one depends on the other.
#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Forum {
    pub topics: BTreeSet<u32>,
    pub posts: BTreeSet<(u32, String)>,
}

#[replicated]
impl Forum {
    #[invariant]
    fn posts_have_topics(&self) -> bool {
        self.posts.iter().all(|(topic, _)| self.topics.contains(topic))
    }

    #[expect_free]
    pub fn open(&mut self, topic: u32) {
        self.topics.insert(topic);
    }

    #[expect_free]
    pub fn post(&mut self, topic: u32, text: String) {
        self.posts.insert((topic, text));
    }
}

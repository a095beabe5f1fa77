//! Objects whose invariants a replica can check in part.

use hamsaz::replicated;

#[replicated]
pub mod objects {
    use hamsaz::Int;
    use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

    /// Sums and counts over every kind of collection.
    #[derive(Clone, Debug, Default)]
    pub struct Budget {
        pub grants: HashMap<u8, u8>,
        pub moves: BTreeMap<u8, i8>,
        pub queue: VecDeque<u8>,
        pub stack: Vec<Int>,
        pub tags: HashSet<u8>,
    }

    impl Budget {
        #[invariant]
        fn grants_fit(&self) -> bool {
            self.granted() <= 12
        }

        #[invariant]
        fn moves_fit(&self) -> bool {
            self.moves.values().sum::<i8>() >= -3
        }

        #[invariant]
        fn queue_fits(&self) -> bool {
            self.queue.iter().map(|&size| u64::from(size)).sum::<u64>() <= 9
        }

        #[invariant]
        fn stack_fits(&self) -> bool {
            self.stack.iter().copied().sum::<Int>() <= 7
        }

        #[invariant]
        fn few_tags_are_odd(&self) -> bool {
            self.tags.iter().filter(|tag| **tag % 2 == 1).count() <= 1
        }

        fn granted(&self) -> u8 {
            self.grants.values().sum()
        }

        pub fn grant(&mut self, to: u8, amount: u8) {
            *self.grants.entry(to).or_default() += amount;
        }

        pub fn revoke(&mut self, to: u8, all: bool) {
            self.grants.remove(&to);
            if all {
                self.grants.clear();
            }
        }

        pub fn shift(&mut self, key: u8, by: i8) {
            self.moves.insert(key, by);
        }

        pub fn join(&mut self, size: u8, in_front: bool) {
            if in_front { self.queue.push_front(size) } else { self.queue.push_back(size) }
        }

        pub fn swap_in(&mut self, size: u8) {
            self.queue.pop_front();
            if let Some(next) = self.queue.front_mut() {
                *next = size;
            }
        }

        pub fn restack(&mut self, top: Option<Int>) {
            if let Some(top) = top {
                self.stack.push(top);
            } else {
                self.stack.pop();
            }
        }

        pub fn retag(&mut self, old: u8, new: u8) {
            self.tags.remove(&old);
            self.tags.insert(new);
        }
    }

    #[derive(Clone, Debug, Default)]
    pub struct Room {
        pub limit: u8,
        pub guests: BTreeMap<u8, u8>,
    }

    #[replicated(nested)]
    impl Room {
        #[invariant]
        fn guests_keep_the_limit(&self) -> bool {
            self.guests.values().all(|noise| *noise <= self.limit)
        }
    }

    /// Scans within scans, in a loop, and in the invariant of a part.
    #[derive(Clone, Debug, Default)]
    pub struct Inn {
        pub rooms: BTreeMap<u8, Room>,
        pub banned: BTreeSet<u8>,
        pub waiting: VecDeque<u8>,
    }

    impl Inn {
        #[invariant]
        fn no_guest_is_banned(&self) -> bool {
            self.rooms.values().all(|room| room.guests.keys().all(|g| !self.banned.contains(g)))
        }

        #[invariant]
        fn nobody_waits_in_vain(&self) -> bool {
            for guest in &self.waiting {
                if self.banned.contains(guest) {
                    return false;
                }
            }
            true
        }

        pub fn admit(&mut self, room: u8, guest: u8, noise: u8) {
            self.rooms.entry(room).or_default().guests.insert(guest, noise);
        }

        pub fn set_limit(&mut self, room: u8, limit: u8) {
            self.rooms.entry(room).or_default().limit = limit;
        }

        pub fn ban(&mut self, guest: u8) {
            self.banned.insert(guest);
        }

        pub fn requeue(&mut self, guest: u8) {
            self.waiting.push_front(guest);
            self.waiting.push_back(guest / 2);
            self.waiting.pop_front();
        }
    }

    /// Invariants that a look at the touched entries alone would get wrong.
    #[derive(Clone, Debug, Default)]
    pub struct Team {
        pub ranks: BTreeMap<u8, u8>,
    }

    impl Team {
        #[invariant]
        fn has_a_leader(&self) -> bool {
            self.ranks.values().any(|rank| *rank == 0)
        }

        #[invariant]
        fn ranks_differ(&self) -> bool {
            self.ranks.iter().all(|(a, x)| self.ranks.iter().all(|(b, y)| a == b || x != y))
        }

        pub fn rank(&mut self, member: u8, rank: u8) {
            self.ranks.insert(member, rank);
        }
    }
}
